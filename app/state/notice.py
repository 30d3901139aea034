"""How far the plot can be trusted, in plain words."""

import math
from dataclasses import dataclass
from typing import Literal

from mpcm_core import Agents, Galerkin, ModelError, SolveError
from mpcm_core.methods import Method
from mpcm_core.model import head_count_notice
from mpcm_core.results import NOTICEABLE, percent

from ..jobs.picture import VISIBLE, Gap
from ..jobs.solving import Request
from .method_controls import capitalised
from .numbers import written
from .solver import IN_EXPLORE, Solver

_GENERAL = ((), ("run",))
_LIMIT = f"{percent(VISIBLE)} of the plot's height"
_RUNAWAY = "a rate is too large for any time step, as when the states explode."
_BINNED = "Raise Agents or Runs against noise, and Bins for a sharp peak."
NOISY_BY_PLACE = "Each place has only some of the agents, so it is noisier than the whole."
_BY_PLACE = f"{NOISY_BY_PLACE} Raise Agents or Runs."
# What makes each method more accurate, by the names of its controls.
_ADVICE = {
    "mpcm": "Raise Nodes N, or change the method.",
    "galerkin": "Lower the Tolerance.",
    "agents": "Raise Agents or Runs against noise, and tick Cumulative for a sharp peak.",
    "tau-leaping": _BINNED,
    "hybrid": _BINNED,
}


@dataclass(frozen=True)
class Notice:
    level: Literal["busy", "plain", "good", "warning", "error"]
    headline: str
    detail: str = ""
    offer: type[Method] | None = None  # the method to switch to
    tolerance: float | None = None  # or Galerkin's to switch to


def explain(error: Exception) -> str:
    """An error's message, unless it is one that only a developer could read."""
    if isinstance(error, ModelError | SolveError):
        return str(error)
    return f"The server failed unexpectedly ({type(error).__name__}). Try other settings."


def compiling_notice(what: str) -> Notice:
    detail = "This is needed only the first time. The view will fill in by itself."
    return Notice("busy", f"Compiling {what}.", detail)


def notice(solver: Solver) -> Notice:
    method = solver.request.method
    name = capitalised(method.label)
    if (solver.problem or solver.solution is None) and (
        crowd := head_count_notice(solver.request.model)
    ):
        state = f"Not solved. {explain(solver.problem)}" if solver.problem else "Solving…"
        return Notice("warning", state, f"{crowd} The Model view can turn them into shares.")
    if solver.problem:
        kept = "" if solver.result is None or solver.current else "The plot is the last good one. "
        # Another method is no remedy for a limit on the final time or on the model's size.
        general = isinstance(solver.problem, ModelError) and solver.problem.place[:1] in _GENERAL
        offer = None if general else _remedy(solver.request, explain(solver.problem))
        # The reason comes last, since it may end in a command to copy.
        return Notice("error", "Not solved.", kept + _with_advice(explain(solver.problem)), offer)
    if "result" in solver.compiling:
        return compiling_notice(method.label)
    if solver.solution is None:
        return Notice("busy", "", f"Solving with {method.label}…{_progress(solver)}")

    result = solver.result
    if result.exploded:
        return Notice("error", "The model explodes.", result.breakdown)
    if result.breakdown:
        headline = f"{name} broke down."
        detail = _with_advice(result.breakdown.replace(f": {headline}", ".")) + _about_reference(
            solver
        )
        return Notice("error", headline, detail, _remedy(solver.request, result.breakdown))
    warnings = "".join(f" {sentence}" for sentence in result.warnings[:2])
    if solver.readings_problem:
        warnings += f" The quantities' errors are unknown. {explain(solver.readings_problem)}"
    if solver.estimate_problem:
        detail = explain(solver.estimate_problem) + warnings + _about_reference(solver)
        detail += " Try a shorter Final time."
        offer = _remedy(solver.request) if solver.doubtful else None
        return Notice("warning", "The error could not be estimated.", detail, offer)
    if "estimate" in solver.compiling:
        return compiling_notice("the error estimate")
    if solver.estimate is None:
        return Notice("busy", "", f"Estimating the error…{warnings}")

    return _verdict(solver, name, warnings)


def _verdict(solver: Solver, name: str, warnings: str) -> Notice:
    """The line for a finished run with an estimate. It has a tick only if the picture is right."""
    check, estimate = solver.checked, solver.estimate
    advice, offer = f" {_advice(solver.request)}", _remedy(solver.request)
    if check is None and "reference" in solver.compiling:
        return compiling_notice("Galerkin, to check the curves")
    if check is None:
        return Notice("busy", "", f"Checking the curves…{_about_reference(solver)}{warnings}")
    if gap := solver.gap:
        headline = f"{name} is visibly off."
        if solver.request.stochastic:
            headline = f"{name}: the {'map is noisy' if gap.place else 'curves are rough'}."
            advice = f" {_BY_PLACE}" if gap.place else advice
        detail = difference(gap, solver.elsewhere) + _about_reference(solver)
        if not gap.sure:
            headline, offer = "This is finer than can be checked.", None
            advice = " Either may be at fault."
            advice += "" if gap.place else " Zoom out, turn Log scale off, or tick Cumulative."
        elif not solver.reference_complete and not offer:
            advice = " Shorten the Final time, and lower the Tolerance."
        detail += f"{advice} Estimated error in areas and positions: {_amount(estimate)}."
        finer = solver.reference if gap.sure and solver.reference_complete and not offer else None
        tolerance = finer.request.method.settings()["tolerance"] if finer else None
        return Notice("warning", headline, detail + warnings, offer, tolerance)

    words = f"Estimated error: {_amount(estimate)}"
    words += " of the population or of its width" * (estimate < 1) + _where(solver.request) + "."
    unchecked = check.share is None or check.share > VISIBLE or not solver.reference_complete
    curves = "The densities" if solver.elsewhere else "The curves"
    the_map = "The map in Explore" if solver.elsewhere == IN_EXPLORE else "The map"
    if unchecked:
        curves = the_map if check.axes.map else curves
        words += f" {curves} could not be checked against a reference."
        words += f" {_BY_PLACE}" * bool(check.axes.map and solver.request.stochastic)
    elif check.axes.map:
        words += f" {the_map} is right to within {percent(VISIBLE)} of its scale."
    else:
        words += f" {curves} are right to within {_LIMIT}."
    if solver.doubtful or not estimate <= 10 * NOTICEABLE:
        least = NOTICEABLE if solver.doubtful else 10 * NOTICEABLE
        headline = f"{name} is off by more than {percent(least)} in areas and positions."
        detail = words + _about_reference(solver) + advice + warnings
        return Notice("warning", headline, detail, offer)
    if warnings:
        return Notice("warning", f"{name}.", f"{warnings} {words}".strip())
    return Notice("plain" if unchecked or estimate > NOTICEABLE else "good", f"{name}.", words)


def difference(gap: Gap, elsewhere: str = "") -> str:
    """What differs most between the curves and their reference, as a sentence."""
    when = f"{f'{elsewhere}, at' if elsewhere else 'At'} t = {written(gap.time)}"
    if gap.place:
        return f"{when} {_in_a_place(gap)}."
    near = f"near u = {written(gap.state)}"
    if not gap.sure:
        return f"{when} the curve of “{gap.name}” and its reference part {near}."
    if gap.peak is None:
        size = f"{percent(gap.share)} of" if gap.share < 1 else "more than"
        where = f"too {'high' if gap.too_high else 'low'} {near}"
        return f"{when} the curve of “{gap.name}” is {where}, by {size} the plot's height."
    size = f"{percent(abs(gap.peak - 1))} too {'high' if gap.peak > 1 else 'low'}"
    if not 0.01 < gap.peak < 2:
        size = f"far too {'high' if gap.peak > 1 else 'low'}"
    return f"{when} the peak of “{gap.name}” is {size}."


def _in_a_place(gap: Gap) -> str:
    if math.isinf(gap.share):
        return f"“{gap.place}” has too few agents to have a value"
    size = f"{percent(gap.share)} of" if gap.share < 1 else "more than"
    how = (
        f"is too {'high' if gap.too_high else 'low'}" if gap.sure else "differs from its reference"
    )
    if math.isnan(gap.state):
        return f"the value in “{gap.place}” {how}, by {size} the colour scale"
    near = f"near u = {written(gap.state)}"
    return f"the density in “{gap.place}” {how} {near}, by {size} the plot's height"


def _where(request: Request) -> str:
    """Which places an estimate is of."""
    if request.model.places is None:
        return ""
    return (
        ", in the worst place"
        if isinstance(request.method, Galerkin)
        else ", for all places together"
    )


def _amount(estimate: float) -> str:
    if not estimate < 1:
        return "as large as the population itself"
    return "below 0.000001%" if estimate < 1e-8 else f"about {percent(estimate)}"


def _advice(request: Request) -> str:
    if request.method.settings().get("correction") == "none":
        return "Turn the Correction on, or change the method."
    return _ADVICE[request.method.name]


def _with_advice(trouble: str) -> str:
    """Galerkin ends every failure with the same advice, but no tolerance tames a runaway rate."""
    before, cause, _ = trouble.partition(_RUNAWAY)
    advice = " Cap Rate η, as in 10 * tanh(your rate / 10), or change the rule φ."
    return before + cause + advice if cause else trouble


def _remedy(request: Request, trouble: str = "") -> type[Method] | None:
    """Galerkin; or else Agents, if Galerkin cannot take the model or its message says so."""
    refused = Galerkin().refusal(request.model) is not None
    if not refused and not isinstance(request.method, Galerkin):
        return Galerkin
    named = refused or Agents.label in trouble
    return Agents if named and not isinstance(request.method, Agents) else None


def _progress(solver: Solver) -> str:
    if not solver.current:
        return ""
    solution = solver.result.solution
    if (runs := solver.request.method.settings().get("runs", 1)) > 1:
        return f" {solution.runs} of {runs} runs."
    return f" t = {written(solution.snapshots[-1].time)} of {written(solver.request.t_end)}."


def _about_reference(solver: Solver) -> str:
    # The remedy for a finer run of Galerkin that fails would be the opposite of this run's.
    finer = isinstance(solver.request.method, Galerkin)
    if solver.reference_problem:
        reason = explain(solver.reference_problem)
        return " A finer run failed." if finer else f" Galerkin failed too: {reason}"
    if not solver.doubtful or not solver.has_reference:
        return ""
    if "reference" in solver.compiling:
        return " Galerkin is being compiled, and its curves will follow."
    if solver.reference is None:
        return " Galerkin's curves are on their way."
    if finer:
        early = ", which stops early" * bool(solver.reference.breakdown)
        return f" The dashed curves are a finer run's{early}."
    own = [text for text in solver.reference.warnings if text not in solver.result.warnings]
    if trouble := solver.reference.breakdown or " ".join(own[:1]):
        return f" The dashed curves are Galerkin's, which has its own trouble: {trouble}"
    return " The dashed curves are Galerkin's."
