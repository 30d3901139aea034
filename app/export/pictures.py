"""Each plot of Explore and Compare as a figure. One whose result is off always says so."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mpcm_core import Solution
from mpcm_core.results import Estimate, by_label

from ..charts import figures
from ..charts.figures import TIME_LABEL, literal, paper_style, state_axis
from ..charts.palette import CLOSED_FORM, NEUTRAL
from ..charts.rule_frame import RuleFrame, broken_at_wraps, jump_reach, jumps
from ..jobs import quantities as keys
from ..jobs.closed_form import closed_form_curve
from ..jobs.distribution import CURVES, TAIL_DEPTH, curve_labels
from ..jobs.frames import mass_drift
from ..jobs.states import shown_range
from ..state import families
from ..state.numbers import written
from .scene import Scene, Simulation, cells, describe_method, rule_grid

WIDTH = 5.5
_GHOSTS = 10
_FAINT: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.28}
_EARLIER = "Faint curves are earlier times."
_UNRESOLVED = "Bands are errors. A dotted line is not resolved: its true value may be infinite."


@paper_style()
def snapshot(scene: Scene) -> Figure:
    figure, [[axes]] = figures.new_figure(width=WIDTH, height=3.0)
    style: dict[str, Any] = {"fill": False, "cumulative": scene.cumulative}
    for time in _earlier(scene):
        figures.draw_snapshot(
            axes, scene.solution, time, scene.span, scene.names, **style, **_FAINT
        )
    _draw_curves(axes, scene)
    for run, dashes in ((scene.pinned, "-."), (scene.pinned_reference, ":")):
        if run is not None:
            shown = scene.time, scene.span, scene.names_in(run)
            figures.draw_snapshot(axes, run, *shown, **style, linestyle=dashes)
    legend, note = legend_of(scene), _EARLIER * (scene.time > 0)
    if scene.pinned_reference is not None:
        legend.append(("Reference of the pinned run", Line2D([], [], color=NEUTRAL, linestyle=":")))
    if scene.closed_form is not None:
        legend.append(("Closed form", _draw_closed_form(axes, scene)))
        note += f" Closed form: {scene.closed_form_text}."
    _scale(axes, scene)
    if scene.locked:
        axes.set_ylim(scene.locked)
    axes.set_ylabel(figures.quantity_label(scene.cumulative))
    axes.set_title(f"$t$ = {written(scene.time)}")
    return captioned(figure, scene, legend, note, about_pin(scene))


def _draw_closed_form(axes: Axes, scene: Scene) -> Line2D:
    assert scene.closed_form is not None
    (low, high), now = axes.get_ylim(), np.array([scene.time])
    u, [heights] = closed_form_curve(
        scene.closed_form, scene.solution, now, scene.span, scene.cumulative
    )
    (line,) = axes.plot(u, heights, ":", color=CLOSED_FORM)
    # A formula with a pole, or a wrong one, must not flatten the solution.
    axes.set_ylim(low, min(axes.get_ylim()[1], 2 * high))
    return line


def _scale(axes: Axes, scene: Scene) -> None:
    names = [*scene.names, *(scene.names_in(scene.pinned) if scene.pinned else ())]
    row = figures.Row("", scene.solution, names, pinned=scene.pinned)
    times = [*_earlier(scene), scene.time]
    figures.scale_axes(axes, row, times, scene.span, scene.log, scene.cumulative)


def _earlier(scene: Scene) -> list[float]:
    times = np.linspace(0, scene.request.t_end, _GHOSTS, endpoint=False)
    return list(times[times < scene.time])


def _drawn_over(scene: Scene) -> Iterator[tuple[Solution, str]]:
    """The runs beside the result, each with its kind of line."""
    for solution, dashes in ((scene.reference, "--"), (scene.pinned, "-.")):
        if solution is not None:
            yield solution, dashes


def legend_of(scene: Scene, curve: str | None = None) -> list[tuple[str, Any]]:
    """With one of `CURVES`, only of the subsystems that have it."""
    drawn = CURVES[curve].subsystems(scene.model) if curve else scene.names
    names = [name for name in scene.names if name in drawn]
    legend = figures.subsystem_legend(scene.solution, names, scene.reference)
    if scene.pinned is not None:
        legend.append(figures.pinned_entry(scene.pinned_label))
    return legend


def about_pin(scene: Scene) -> str:
    return scene.pinned_caution and f" About the pinned run: {scene.pinned_caution}"


@paper_style()
def lorenz(scene: Scene) -> Figure:
    figure, [[axes]] = figures.new_figure(width=4.2, height=3.9)
    axes.plot([0, 1], [0, 1], color=NEUTRAL, linewidth=1)
    row, ginis = _row(scene), []
    for name, line in _draw_distribution(axes, scene, "lorenz").items():
        shares, held = line.get_data()
        axes.fill_between(shares, held, shares, color=line.get_color(), alpha=0.12, linewidth=0)
        gini = _estimate(scene, keys.lines(scene.model, keys.GINI)[name])
        ginis.append(f"Gini coefficient of {name}: {gini.text(row)}.")
    axes.set(xlim=(0, 1), ylim=(0, 1))
    note = " ".join([*ginis, _EARLIER * (scene.time > 0)])
    return captioned(figure, scene, legend_of(scene, "lorenz"), note, about_pin(scene))


@paper_style()
def tail(scene: Scene) -> Figure:
    figure, [[axes]] = figures.new_figure(width=WIDTH, height=3.4)
    solution, row = scene.solution, _row(scene)
    for name, line in _draw_distribution(axes, scene, "tail").items():
        u, above = map(np.asarray, line.get_data())
        # The error is a share of all agents, and the heights of this subsystem's.
        least = (scene.verdict.estimate or 0.0) * solution.mass()[row]
        cut = int(np.argmin(np.append(above * solution.mass(name)[row] >= least, False)))
        line.set_data(u[:cut], above[:cut])
        axes.plot(u[max(cut - 1, 0) :], above[max(cut - 1, 0) :], ":", color=line.get_color())
    axes.set(ylim=(TAIL_DEPTH, 1.5), xmargin=0)
    axes.set_xscale("log")
    axes.set_yscale("log")
    note = "Dotted where the share is below the estimated error. " + _EARLIER * (scene.time > 0)
    return captioned(figure, scene, legend_of(scene, "tail"), note, about_pin(scene))


def _draw_distribution(axes: Axes, scene: Scene, kind: str) -> dict[str, Line2D]:
    """Draw one of `CURVES`, and return the result's lines at the time shown, if it got there."""
    compute, subsystems = CURVES[kind]
    lines = {}
    for solution, dashes in ((scene.solution, "-"), *_drawn_over(scene)):
        for name in scene.names_in(solution):
            if name not in subsystems(solution.model):
                continue
            (u, rows), colour = compute(solution, name), figures.colour_of(solution, name)
            for time in _earlier(scene) if solution is scene.solution else ():
                if (past := figures.row_at(solution, time)) is not None:
                    axes.plot(u, rows[past], color=colour, **_FAINT)
            if (row := figures.row_at(solution, scene.time)) is not None:
                (line,) = axes.plot(u, rows[row], dashes, color=colour)
                if solution is scene.solution:
                    lines[name] = line
    names = [name for name in scene.names if name in subsystems(scene.model)]
    across, upward = map(literal, curve_labels(kind, scene.model, names))
    axes.set(xlabel=across, ylabel=upward, title=f"$t$ = {written(scene.time)}")
    return lines


def _row(scene: Scene) -> int:
    row = figures.row_at(scene.solution, scene.time)
    return -1 if row is None else row


@paper_style()
def quantities(scene: Scene) -> Figure:
    count = len(scene.quantities)
    rows, columns = (2, 2) if count == 4 else (1, count)
    width = figures.PAGE_WIDTH if count == 3 else WIDTH
    figure, panels = figures.new_figure(rows, columns, width, height=0.7 + 1.8 * rows)
    for axes, key in zip(panels.flat, scene.quantities, strict=True):
        _draw_quantity(axes, scene, key)
    return captioned(figure, scene, legend_of(scene), _UNRESOLVED, about_pin(scene))


def grid(scene: Scene) -> Figure:
    solution = scene.solution
    rows = [
        figures.Row(
            name,
            solution,
            [name],
            scene.reference,
            scene.zoom or shown_range(solution, group),
            scene.pinned,
        )
        for group in by_label(scene.model, scene.names)
        for name in group
    ]
    return figures.snapshot_grid(
        rows,
        scene.grid_times,
        log=scene.log,
        cumulative=scene.cumulative,
        title=scene.title * scene.captioned,
        note=scene.note * scene.captioned,
        caution=(scene.verdict.caution + about_pin(scene)).strip(),
        pinned_label=scene.pinned_label,
    )


@paper_style()
def trends(scene: Scene) -> Figure:
    solution = scene.solution
    change = "Drift" if scene.model.conserves_mass else "Change"
    wholes = [(f"{change} of the total mass", mass_drift(solution), 0, 1e-12)]
    if solution.correction is not None:
        wholes.append(("Correction $C(t)$", solution.correction, 1, 1e-4))
    figure, [[blank]] = figures.new_figure(height=3.7)
    blank.remove()
    halves = figure.add_gridspec(2)
    [[mass, mean, variance]] = halves[0].subgridspec(1, 3).subplots(squeeze=False)

    for axes, key in ((mass, keys.MASS), (mean, keys.MEAN), (variance, keys.VARIANCE)):
        _draw_quantity(axes, scene, key)

    [panels] = halves[1].subgridspec(1, len(wholes)).subplots(squeeze=False)
    if (pinned := scene.pinned) is not None:
        for axes, series in zip(panels, (mass_drift(pinned), pinned.correction), strict=False):
            if series is not None:
                axes.plot(pinned.times, series, "-.", color=NEUTRAL, linewidth=1)
    for axes, (label, values, centre, least) in zip(panels, wholes, strict=True):
        axes.plot(solution.times, values, color=NEUTRAL)
        axes.set_ylabel(label)
        _at_least(axes, centre, least)
        _over_time(axes, scene)
    return captioned(figure, scene, legend_of(scene), _UNRESOLVED, about_pin(scene))


def _over_time(axes: Axes, scene: Scene) -> None:
    axes.set(xlabel=TIME_LABEL, xlim=(0, scene.request.t_end))
    axes.ticklabel_format(axis="y", useOffset=False)


def _estimate(scene: Scene, line: keys.Line) -> Estimate:
    """As on the page, a run whose error is unknown has no errors for its numbers either."""
    if scene.verdict.estimate is not None:
        return scene.solution.estimate(line)
    values = keys.values(scene.solution, line)
    return Estimate(values, np.full_like(values, np.nan))


def _draw_quantity(axes: Axes, scene: Scene, key: str) -> None:
    def lines(solution: Solution) -> Iterator[tuple[keys.Line, str, np.ndarray]]:
        for name, line in keys.lines(solution.model, key).items():
            if key in keys.EACH and name not in scene.names_in(solution):
                continue
            values = keys.values(solution, line)
            if key == keys.MEAN:
                values = broken_at_wraps(values, solution.domain(name))
            owners = [name] if key in keys.EACH else solution.names
            colour = figures.colour_of(solution, owners[0]) if len(owners) == 1 else NEUTRAL
            yield line, colour, np.where(np.isfinite(values), values, np.nan)

    times, drawn = scene.solution.times, list[np.ndarray]()
    for line, colour, values in lines(scene.solution):
        errors = _estimate(scene, line).errors
        unresolved = np.isinf(errors)
        # A line that would cover an earlier one is broken, so that both show.
        covers = any(np.allclose(values, other, rtol=5e-3, atol=0) for other in drawn)
        dashes = (0, (2, 2)) if covers else "-"
        axes.plot(times, np.where(unresolved, np.nan, values), linestyle=dashes, color=colour)
        if unresolved.any():
            axes.plot(times, np.where(unresolved, values, np.nan), ":", color=colour)
        errors = np.where(unresolved, np.nan, errors)
        axes.fill_between(times, values - errors, values + errors, color=colour, alpha=0.2, lw=0)
        drawn.append(values)
    for solution, kind in _drawn_over(scene):
        for _, colour, values in lines(solution):
            axes.plot(solution.times, values, kind, color=colour, linewidth=1)

    low, high = axes.get_ylim()
    middle = (low + high) / 2
    if key == keys.MEAN:
        spread = max(np.nan_to_num(scene.solution.variance(name)).max() for name in scene.names)
        _at_least(axes, middle, 0.05 * np.sqrt(spread) or 1e-2 * (abs(middle) or 1))
    elif key in keys.EACH:
        axes.set_ylim(0, 1.05 * high)
    else:
        _at_least(axes, middle, 1e-2 * (abs(middle) or 1))
    axes.set_ylabel(literal(keys.title(scene.model, key), 36))
    _over_time(axes, scene)


@paper_style()
def rule(scene: Scene) -> Figure:
    model, index = scene.model, scene.interaction
    x, second, levels, phi = rule_grid(model, index)
    frame, target = RuleFrame.of(model, index), model.domains[model.rules[index].target]
    before, after, upward = (literal(label) for label in frame.labels)
    figure, [[left, right]] = figures.new_figure(1, 2, height=2.9)
    rows = range(0, len(levels), len(levels) // 4) if frame.varies else [0]
    legend = []
    for shade, row in enumerate(rows):
        colour = colormaps["viridis"](60 + 40 * shade)
        (line,) = left.plot(x, broken_at_wraps(phi[row], target), color=colour)
        legend.append((f"{second} = {written(levels[row])}", line))
    left.plot(x, x, "--", color=NEUTRAL, linewidth=1)
    left.set(xlabel=before, ylabel=after, xlim=frame.before)
    moves = jumps(model, index, x, phi)
    image = right.imshow(
        moves,
        cmap="PuOr_r",
        norm=CenteredNorm(halfrange=jump_reach(moves)),
        origin="lower",
        aspect="auto",
        extent=(x[0], x[-1], levels[0], levels[-1]),
    )
    right.set(xlabel=before, ylabel=upward)
    figure.colorbar(image, label=r"Jump, $\varphi - x$", pad=0.02)
    part = model.interactions[index]
    values = "".join(f", {name} = {value:.6g}" for name, value in model.values.items())
    # The rule is exact, whatever the method made of it.
    return figures.caption(
        figure,
        families.title(part) * scene.captioned,
        legend if len(legend) > 1 else (),
        f"φ = {part.phi}{values}." * scene.captioned,
    )


@paper_style()
def histograms(scene: Scene) -> Figure:
    count = len(scene.simulations)
    figure, [panels] = figures.new_figure(1, count, height=2.5, sharex=True, sharey=True)
    for axes, simulation in zip(panels, scene.simulations, strict=True):
        _draw_bars(axes, scene, simulation)
        runs, difference = simulation.solution.runs, scene.difference(simulation)
        measured = "" if difference is None else f", $D$ = {difference:.3g}"
        axes.set_title(f"{simulation.label}\n{runs} run{'s' * (runs > 1)}{measured}", size=8.5)
        _draw_curves(axes, scene, fill=False)
    _scale(panels[0], scene)
    panels[0].set_ylabel(
        f"{figures.quantity_label(scene.cumulative)} at $t$ = {written(scene.time)}"
    )
    legend = figures.subsystem_legend(scene.solution, scene.names, scene.reference)
    methods = "; ".join(describe_method(each.solution.method) for each in scene.simulations)
    note = f"Bars are the mean of the runs, and whiskers two standard deviations: {methods}."
    doubts = "".join(
        f" {each.label}: {each.solution.warnings[0]}"
        for each in scene.simulations
        if each.solution.warnings
    )
    return captioned(figure, scene, legend, note, doubts)


def _draw_bars(axes: Axes, scene: Scene, simulation: Simulation) -> None:
    solution = simulation.solution  # It is counted only when it has reached the end.
    row = figures.row_at(solution, scene.time)
    for name in scene.names:
        edges, density, cdf = cells(solution, name, scene.bins)
        colour, middles = figures.colour_of(solution, name), (edges[:-1] + edges[1:]) / 2
        heights = (cdf if scene.cumulative else density)[row]
        axes.stairs(heights, edges, fill=True, color=colour, alpha=0.38, linewidth=0)
        if not scene.cumulative and (band := solution.band(name, middles)):
            axes.vlines(middles, band[0][row], band[1][row], color=colour, linewidth=0.35)


def _draw_curves(axes: Axes, scene: Scene, fill: bool = True) -> None:
    row = figures.Row("", scene.solution, scene.names, scene.reference)
    figures.draw_row(axes, row, scene.time, scene.span, cumulative=scene.cumulative, fill=fill)
    axes.set_xlabel(state_axis(scene.model, scene.names))


def _at_least(axes: Axes, centre: float, reach: float) -> None:
    """Widen the vertical axis, so that round-off looks flat."""
    low, high = axes.get_ylim()
    if axes.dataLim.height == 0:  # Matplotlib has made up a range around a constant
        low = high = axes.dataLim.y0
    axes.set_ylim(min(low, centre - reach), max(high, centre + reach))


def captioned(
    figure: Figure,
    scene: Scene,
    legend: Sequence[tuple[str, Any]] = (),
    note: str = "",
    doubts: str = "",
    by_place: bool = False,
) -> Figure:
    return figures.caption(
        figure,
        scene.title * scene.captioned,
        legend,
        f"{scene.making if by_place else scene.note} {note}".strip() * scene.captioned,
        (scene.verdict.caution + doubts).strip(),
    )
