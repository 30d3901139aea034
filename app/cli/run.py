"""`mpcm run`: solve a model, say how far to trust the result, and save it."""

import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

from . import options
from .cluster import Scheduler, connected
from .models import show_data_notes
from .places import show_by_place
from .terminal import progress, say, show_table

if TYPE_CHECKING:
    from mpcm_core import Model, Solution
    from mpcm_core.numerics import Array


Quantities = Annotated[
    list[str] | None,
    Option(
        "--quantity",
        metavar="FORMULA",
        help="Report this too, such as 'gini(traders)', beside the model's quantities. Repeatable.",
    ),
]


def _show_figures(solution: "Solution", texts: Sequence[str]) -> None:
    from mpcm_core.results import UNRESOLVED

    ends, end = solution.ends(), f"t = {solution.times[-1]:g}"
    rows = []
    for name in solution.names:
        start = solution.model.initials[solution.model.index(name)].mass
        rows.append([name, f"{start:.7g}", *(each.text() for each in ends.summary(name).values())])
    show_table(["Subsystem", "Mass at t = 0", f"Mass at {end}", "Mean", "Variance"], rows)
    others = [[text, (found := ends.estimate(text)).text(0), found.text()] for text in texts]
    if others:
        say()
        show_table(["Quantity", "At t = 0", f"At {end}"], others)
    if any(UNRESOLVED in row[1:] for row in rows + others):
        say()
        say(
            f"A number that is {UNRESOLVED} may be infinite, as the variance of a Pareto tail is, "
            "or else this run cannot tell its error."
        )


def _show_summary(solution: "Solution", texts: Sequence[str]) -> None:
    from mpcm_core.results import places_shown

    say()
    if where := places_shown(solution):
        say(f"Figures {'of ' * bool(solution.places)}{where}:")
    _show_figures(solution, texts)
    say()
    if solution.places:
        show_by_place(solution, texts)
        say()
    total = solution.mass()
    if solution.model.conserves_mass:
        drift = abs(total / total[0] - 1).max()
        say(f"Total mass {total[0]:.7g}; it drifts by {drift:.1e} of that.")
    else:
        last = solution.ends().summary()["mass"].text()
        causes = "births and deaths" if solution.model.place is None else "arrivals and departures"
        say(f"Total mass {total[0]:.7g} at first; after {causes} it is {last}.")
    if (correction := solution.correction) is not None:
        say(f"C(t) stays between {correction.min():.6g} and {correction.max():.6g}.")
    for warning in solution.warnings:
        say(f"Warning: {warning}", "yellow")


def _in(solution: "Solution", place: str | None) -> "Solution":
    return solution if place is None else solution.at(place)


def _save(solution: "Solution", texts: Sequence[str], out: Path, errors: bool) -> None:
    from mpcm_core import save_solution
    from mpcm_core.io import place_geojson, write_bytes

    if out.suffix.lower() == ".geojson":
        write_bytes(out, place_geojson(solution, also=texts, errors=errors))
    else:
        save_solution(solution, out, errors)


def _offer_galerkin(
    model: "Model", times: "Array", texts: Sequence[str], place: str | None, trouble: str
) -> None:
    from mpcm_core import Galerkin, ModelError, SolveError, solve
    from mpcm_core.results import describe_error

    say()
    try:
        with progress("Solving with Galerkin") as report:
            better = solve(model, Galerkin(), times, progress=report)
    except (ModelError, SolveError) as error:
        say(f"Notice: {trouble} Galerkin cannot replace it. {error}", "bold yellow")
        return
    better = _in(better, place)
    say(f"Notice: {trouble} Pass --method galerkin, which gives:", "bold yellow")
    _show_figures(better, texts)
    say(f"For Galerkin: {describe_error(better.error_estimate())}")


def _report(solution: "Solution", texts: Sequence[str], out: Path | None) -> float:
    """Show the figures and their errors, and save the solution. Returns the error estimate."""
    from mpcm_core import SolveError
    from mpcm_core.results import describe_error

    estimate, estimated = math.nan, False
    try:
        try:
            estimate = solution.error_estimate()
            verdict = describe_error(estimate)
        except SolveError as error:
            verdict = f"The error could not be estimated, so do not rely on this result. {error}"
        _show_summary(solution, texts)
        say(verdict)
        estimated = True
    finally:  # Even if the estimate is interrupted, the run itself is kept.
        if out is not None:
            _save(solution, texts, out, estimated)
            say(f"Wrote {out}")
    return estimate


def run(
    context: Context,
    source: options.ModelSource,
    method: options.MethodName = None,
    t_end: options.FinalTime = None,
    assignments: options.Assignments = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="FILE.nc for the whole result, FILE.csv for the densities, FILE.geojson for a map "
            "of the final figures.",
        ),
    ] = None,
    place: Annotated[
        str | None, Option(metavar="NAME", help="Report and save this place. Default: all of them.")
    ] = None,
    snapshots: options.Snapshots = None,
    quantities: Quantities = None,
    nodes: options.Nodes = None,
    correction: options.Correction = None,
    dt: options.Step = None,
    tolerance: options.Tolerance = None,
    agents: options.AgentCount = None,
    bins: options.Bins = None,
    tau: options.Tau = None,
    threshold: options.Threshold = None,
    runs: options.Runs = None,
    seed: options.Seed = None,
    scheduler: Scheduler = None,
) -> None:
    """Solve a model and print a summary with its estimated error."""
    from mpcm_core import MPCM, ModelError, SolveError, solve
    from mpcm_core.io import check_destination
    from mpcm_core.results import NOTICEABLE, percent

    from .compiling import announced_compiling, start_compiling

    if out is not None:
        check_destination(out, (".nc", ".csv", ".geojson"))
    compiling = context.with_resource(announced_compiling())
    compile_ahead = context.with_resource(start_compiling(method))
    model = options.open_model(source, assignments)
    if model.places is None and (place or (out and out.suffix.lower() == ".geojson")):
        asked = "--place" if place else "A .geojson file"
        raise ModelError(f"{asked} needs a model with [places], and this one has none.")
    if model.places is not None and place is not None:
        model.places.index(place)
    chosen = options.choose_method(
        model, method, nodes=nodes, correction=correction, dt=dt, tolerance=tolerance,
        agents=agents, bins=bins, tau=tau, threshold=threshold, runs=runs, seed=seed,
    )  # fmt: skip
    times = options.choose_times(model, t_end, snapshots)
    texts = model.reported(quantities or ())
    finish_compiling = compile_ahead(chosen.name)
    values = ", ".join(f"{name} = {value:g}" for name, value in model.values.items())
    say((model.title or source) + (f" ({values})" if values else ""), "bold")
    show_data_notes(model)
    start = time.perf_counter() - compiling.seconds
    try:
        with connected(scheduler) as executor, progress("Solving") as report:
            solution = solve(model, chosen, times, executor=executor, progress=report)
    except SolveError as error:
        if (part := error.solution) is not None and len(part.snapshots) > 1:
            say(f"{chosen.label} stopped early, after {len(part.snapshots)} snapshots.", "yellow")
            finish_compiling()
            # Under another name, so that nobody takes it for the whole run.
            _report(_in(part, place), texts, out and out.with_suffix(f".partial{out.suffix}"))
        if isinstance(chosen, MPCM):
            _offer_galerkin(model, times, texts, place, f"MPCM broke down at t = {error.time:.4g}.")
        raise
    seconds, method_used = time.perf_counter() - compiling.seconds - start, solution.method
    settings = ", ".join(
        f"{k} = {at}" for k, at in method_used.settings().items() if at is not None
    )
    say(f"{method_used.label} ({settings}): {len(times)} snapshots in {seconds:.2g} s")
    finish_compiling()
    estimate = _report(_in(solution, place), texts, out)
    if isinstance(chosen, MPCM) and estimate > NOTICEABLE:
        _offer_galerkin(model, times, texts, place, f"MPCM is off by {percent(estimate)} here.")
