"""What is on screen, with how far it can be trusted: all that an export is made from."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mpcm_core import Model, Solution
from mpcm_core.formula import Formula
from mpcm_core.model import Span
from mpcm_core.numerics import Array
from mpcm_core.results import (
    NOTICEABLE,
    MethodProtocol,
    describe_error,
    histogram_difference,
    histogram_edges,
    percent,
)

from ..charts.rule_frame import RuleFrame, landings
from ..jobs import states
from ..jobs.maps.colours import MapDisplay
from ..jobs.solving import Request
from ..state import plots
from ..state.comparison import Entry
from ..state.introduction import introduce
from ..state.map_choices import map_display
from ..state.method_controls import capitalised
from ..state.notice import difference, explain, notice
from ..state.numbers import written
from ..state.page_state import PageState
from ..state.pin import Pin
from ..state.solver import Solver

# The paper's columns, as shares of the final time.
GRID_SHARES = (0, 0.25, 0.5, 1)


@dataclass(frozen=True)
class Verdict:
    estimate: float | None = None
    caution: str = ""  # sentences, unless the result can be trusted
    flag: str = ""  # the same in a few words, for each row of a table


@dataclass(frozen=True, eq=False)
class Simulation:
    """One of Compare's methods, with the runs that it has finished."""

    label: str
    solution: Solution
    seconds: float


@dataclass(frozen=True, eq=False)
class Scene:
    title: str
    request: Request
    solution: Solution
    second: bytes  # what its errors came from; see `judging.recall`
    broke_down: bool
    verdict: Verdict
    reference: Solution | None  # Galerkin's, where MPCM is off
    reference_flag: str
    pinned: Solution | None
    pinned_label: str
    pinned_caution: str
    pinned_estimate: float | None
    pinned_reference: Solution | None  # Galerkin's, where the pinned curves are visibly off
    closed_form: Formula | None
    closed_form_text: str
    quantities: tuple[str, ...]  # the keys of the Quantities plot
    map: MapDisplay | None
    map_checked: bool  # whether the verdict covers it
    simulations: tuple[Simulation, ...]
    bins: int
    seed: int  # of the individual agents
    names: tuple[str, ...]  # of the subsystems that are not hidden
    subsystem: str
    interaction: int
    time: float
    grid_times: tuple[float, ...]
    log: bool
    cumulative: bool
    zoom: Span | None
    locked: Span | None  # the ends of the densities' vertical axis
    speed: float
    captioned: bool  # whether figures have their title and their note on the method

    @property
    def model(self) -> Model:
        return self.request.model

    @property
    def span(self) -> Span:
        """The states on screen."""
        spans = [states.shown_range(self.solution, self.names)]
        if self.pinned is not None and (names := self.names_in(self.pinned)):
            spans.append(states.shown_range(self.pinned, names))
        return self.zoom or (min(low for low, _ in spans), max(high for _, high in spans))

    def names_in(self, solution: Solution) -> list[str]:
        """Its subsystems that are not hidden. A pinned run may be of another model."""
        hidden = set(self.model.names) - set(self.names)
        return [name for name in solution.names if name not in hidden]

    @property
    def note(self) -> str:
        """Under any figure but those that go place by place."""
        return "All places together. " * (self.model.places is not None) + self.making

    @property
    def making(self) -> str:
        """How the result was made and, unless the caution says so, how large its error is."""
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self.model.values.items())
        sentences = [values + "." if values else "", describe_method(self.request.method) + "."]
        if self.verdict.estimate is not None and not self.verdict.caution:
            sentences.append(describe_error(self.verdict.estimate))
        return " ".join(filter(None, sentences))

    def difference(self, simulation: Simulation) -> float | None:
        """The paper's D, unless the curve stops early."""
        if self.broke_down:
            return None
        return histogram_difference(self.solution, simulation.solution, self.bins)


def settled(solver: Solver) -> bool:
    """Whether the result is finished and judged. Until then, a wrong one would look right."""
    if solver.solution is None or notice(solver).level == "busy":
        return False
    if solver.estimate is not None and solver.second is None:
        return False
    if not solver.doubtful or solver.reference_problem:
        return True
    return solver.reference is not None and solver.reference.finished


def capture(
    state: PageState,
    entries: Mapping[str, Entry] | None = None,
    grid_times: tuple[float, ...] = (),
    captioned: bool = True,
    pin: Pin | None = None,
) -> Scene:
    """The scene of a `settled` solver. `entries` are Compare's, and `pin` is Explore's."""
    workspace, solver = state.workspace, state.solver
    result, model, t_end = solver.result, workspace.model, workspace.t_end
    second = solver.reference if solver.doubtful and not solver.reference_problem else None
    trouble = second and (second.breakdown or " ".join(second.warnings[:1]))
    verdict = judge(solver)
    if trouble:
        caution = f"{verdict.caution} Galerkin has its own trouble: {trouble}"
        verdict = Verdict(verdict.estimate, caution, verdict.flag)
    pinned = pin.result if pin else None
    columns = grid_times or [share * t_end for share in GRID_SHARES]
    return Scene(
        title=introduce(model, state.visit.models.get(workspace.example, model)).title,
        request=result.request,
        solution=result.solution,
        second=solver.second or b"",
        broke_down=bool(result.breakdown),
        verdict=verdict,
        reference=second.solution if second else None,
        reference_flag="may be off" if trouble else "",
        pinned=pinned.solution if pinned else None,
        pinned_label=f"Pinned: {pin.label}" if pin and pinned else "",
        pinned_caution=pin.caution if pin and pinned else "",
        pinned_estimate=pin.estimate if pin and pinned else None,
        pinned_reference=pin.reference if pin else None,
        closed_form=plots.closed_form(workspace),
        closed_form_text=workspace.closed_form,
        quantities=plots.plottable_quantities(workspace),
        map=map_display(workspace) if model.places else None,
        map_checked=plots.axes(workspace).map is not None,
        simulations=tuple(
            Simulation(entry.label, entry.ensemble.solution, entry.seconds)
            for entry in (entries or {}).values()
            if entry.ensemble
        ),
        bins=workspace.bins,
        seed=workspace.seed,
        names=tuple(name for name in model.names if name not in workspace.hidden) or model.names,
        subsystem=workspace.subsystem,
        interaction=workspace.interaction,
        time=snapshot_time(workspace.time, result.request),
        grid_times=tuple(dict.fromkeys(snapshot_time(time, result.request) for time in columns)),
        log=workspace.log,
        cumulative=workspace.cumulative,
        zoom=workspace.zoom,
        locked=workspace.locked,
        speed=workspace.speed,
        captioned=captioned,
    )


def judge(solver: Solver) -> Verdict:
    """The dashboard's notice, for a file. It is a caution wherever the notice is one."""
    status = notice(solver)
    if solver.solution is None or status.level not in ("warning", "error"):
        return Verdict(solver.estimate)
    result, estimate = solver.result, solver.estimate
    if result.breakdown:
        ending = "exploded" if result.exploded else "broke down"
        reason, flag = result.breakdown, f"{ending} after t = {written(result.solution.times[-1])}"
    elif estimate is None:
        reason, flag = explain(solver.estimate_problem), "error unknown"
    elif solver.checked and (gap := solver.checked.gap_at()):
        reason, flag = difference(gap), "visibly off" if gap.sure else "may be off"
        if NOTICEABLE < estimate < 1:
            reason, flag = (
                f"{reason} {describe_error(estimate)}",
                f"off by about {percent(estimate)}",
            )
    else:
        reason, flag = describe_error(estimate), "may be off"
        if solver.doubtful or not result.warnings:
            flag = f"off by about {percent(estimate)}" if estimate < 1 else "wholly off"
    headline = [] if status.headline in reason else [status.headline]
    sentences = ("Caution:", *headline, reason, *result.warnings[:2])
    return Verdict(estimate, " ".join(sentences), flag)


def describe_method(method: MethodProtocol) -> str:
    given = {key: value for key, value in method.settings().items() if value is not None}
    settings = (f"{key}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{given[key]}" for key in given)
    return f"{capitalised(method.label)} ({', '.join(settings)})"


def snapshot_time(time: float, request: Request) -> float:
    times = request.times
    return float(times[np.abs(times - time).argmin()])


def cells(solution: Solution, name: str, count: int) -> tuple[Array, Array, Array]:
    """The edges of equal cells, the mean density in each, and the mass below its middle."""
    edges = histogram_edges(solution, name, count)
    averages = states.mean_densities(solution, name, edges)
    return edges, averages, solution.cdf(name, (edges[:-1] + edges[1:]) / 2)


def rule_grid(model: Model, index: int) -> tuple[Array, str, Array, Array]:
    """x; the name of phi's second variable, and its values; and phi, with a row for each."""
    frame = RuleFrame.of(model, index)
    levels = np.linspace(*frame.span, 101)
    return frame.x, frame.second, levels, landings(model, index, frame.x, levels)
