"""Matplotlib figures fit for a paper. They need no browser and leave no pyplot state.

Make a figure inside `paper_style()`, which also works as a decorator, and pass every text that
comes from a user through `literal`. `caption` does that by itself.
"""

import io
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from mpcm_core import Model, Solution
from mpcm_core.model import Span
from mpcm_core.numerics import Array
from mpcm_core.results import state_label

from ..jobs.states import ceilings, shown_range, within
from ..state.numbers import written
from .palette import NEUTRAL, subsystem_colour

PAGE_WIDTH = 7.0  # inches: both columns of a journal's page
PNG_DPI = 300
INK, FAINT, ALARM = "#1c2533", "#566274", "#b0261c"
STATE_LABEL, TIME_LABEL = "State $u$", "Time $t$"
# How far a logarithmic axis reaches below the first snapshot's peak, as in the dashboard.
LOG_DEPTH = 1e-5

_STYLE = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.edgecolor": FAINT,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "text.color": INK,
    "axes.labelcolor": INK,
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    **{f"{axis}tick.color": FAINT for axis in "xy"},
    **{f"{axis}tick.labelsize": 7.5 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    # Text stays text, which an editor can change and a viewer can show in any alphabet.
    "svg.fonttype": "none",
    "svg.hashsalt": "mpcm",
}


@dataclass(frozen=True, eq=False)
class Row:
    """One row of a grid of snapshots."""

    label: str
    solution: Solution
    names: Sequence[str] | None = None  # the subsystems drawn; all of them if None
    reference: Solution | None = None  # drawn dashed
    span: Span | None = None  # the states shown; those of all subsystems if None
    pinned: Solution | None = None  # drawn with dashes and dots, as far as it has those names


@contextmanager
def paper_style() -> Iterator[None]:
    """Matplotlib's settings for our figures, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def literal(text: str, most: int | None = None) -> str:
    """Text that Matplotlib shows as it is, on one line, cut to `most` characters."""
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    if most is not None and len(plain) > most:
        plain = plain[: most - 1] + "…"
    return plain.replace("$", r"\$")


def quantity_label(cumulative: bool) -> str:
    return "Cumulative mass $F(t, u)$" if cumulative else "Density $f(t, u)$"


def state_axis(model: Model, names: Sequence[str] | None = None) -> str:
    """The title of an axis of states."""
    return literal(state_label(model, names), 70).replace("State u", STATE_LABEL)


def new_figure(
    rows: int = 1, columns: int = 1, width: float = PAGE_WIDTH, height: float = 3.2, **sharing: Any
) -> tuple[Figure, Any]:
    """A figure, sized in inches, and its axes as an array of shape (rows, columns)."""
    figure = Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def _wrapped(text: str, points: float, font: FontProperties) -> list[str]:
    """The lines into which a text must break to be no wider than `points`."""
    letters = int(points / (0.45 * font.get_size_in_points()))
    while True:
        lines = textwrap.wrap(text, letters)
        sizes = (text_to_path.get_text_width_height_descent(line, font, False) for line in lines)
        widest = max((size[0] for size in sizes), default=0)
        if widest <= points or letters == 1:
            return lines
        letters = max(int(letters * points / widest), 1)


def caption(
    figure: Figure,
    title: str = "",
    legend: Mapping[str, Any] | Sequence[tuple[str, Any]] = (),
    note: str = "",
    caution: str = "",
) -> Figure:
    """Grow a figure by a title and a legend above it, and by a caution and a note below it.

    `legend` pairs labels with handles. All the texts are shown literally. Call this once, last.
    """
    width, height = figure.get_size_inches()
    entries = list(legend.items() if isinstance(legend, Mapping) else legend)
    longest = max((len(label) for label, _ in entries), default=0)
    columns = max(1, min(len(entries), int(width / (0.55 + 0.072 * longest))))

    def block(text: str, size: float, weight: Any, colour: str) -> tuple[str, float, Any]:
        lines = _wrapped(text, 72 * (width - 0.15), FontProperties(size=size, weight=weight))
        tall = len(lines) * size * 1.3 / 72 + 0.05 * bool(lines)
        style = {"size": size, "weight": weight, "color": colour}
        return "\n".join(map(literal, lines)), tall, style

    head = block(title, 10, "bold", INK)
    feet = [block(caution, 7.5, "bold", ALARM), block(note, 7, "normal", FAINT)]
    above = head[1] + 0.17 * -(-len(entries) // columns) + 0.08
    below = sum(tall for _, tall, _ in feet)
    total = height + above + below
    figure.set_size_inches(width, total)
    figure.set_layout_engine("constrained", rect=(0, below / total, 1, height / total))

    tops = (total - 0.06, below - 0.02, below - 0.02 - feet[0][1])
    for (text, _, style), top in zip((head, *feet), tops, strict=True):
        if text:
            figure.text(0.06 / width, top / total, text, va="top", **style)
    if entries:
        figure.legend(
            [handle for _, handle in entries],
            [literal(label) for label, _ in entries],
            loc="upper left",
            bbox_to_anchor=(0.06 / width, (total - 0.06 - head[1]) / total),
            ncols=columns,
            borderpad=0,
            borderaxespad=0,
            columnspacing=1.4,
        ).set_in_layout(False)
    return figure


def figure_bytes(figure: Figure, kind: str, dpi: int = PNG_DPI) -> bytes:
    """The content of an "svg" or a "png" file. The same figure gives the same bytes."""
    file = io.BytesIO()
    with paper_style():
        metadata = {"Date": None} if kind == "svg" else {}
        figure.savefig(file, format=kind, dpi=dpi, metadata=metadata)
    return file.getvalue()


def colour_of(solution: Solution, name: str) -> str:
    return subsystem_colour(solution.model.index(name))


def subsystem_legend(
    solution: Solution, names: Sequence[str], reference: Solution | None = None
) -> list[tuple[str, Any]]:
    """Entries for `caption`."""
    entries = [(name, Line2D([], [], color=colour_of(solution, name))) for name in names]
    if reference is not None:
        entries.append((reference.method.label, Line2D([], [], color=FAINT, linestyle="--")))
    return entries


def pinned_entry(label: str) -> tuple[str, Any]:
    return label[:80], Line2D([], [], color=NEUTRAL, linestyle="-.")


def row_at(solution: Solution, time: float) -> int | None:
    """The position of the nearest snapshot, or None if the run stopped before that time."""
    times = solution.times
    slack = (times[-1] - times[-2]) / 2 if len(times) > 1 else 0.0
    return None if time > times[-1] + slack else int(np.abs(times - time).argmin())


def at_time(solution: Solution, time: float) -> Solution | None:
    """The solution's nearest snapshot alone, or None if the run stopped before that time."""
    if (row := row_at(solution, time)) is None:
        return None
    return Solution(solution.model, solution.method, [solution.snapshots[row]], solution.runs)


def draw_snapshot(
    axes: Axes,
    solution: Solution,
    time: float,
    span: Span,
    names: Sequence[str] | None = None,
    *,
    cumulative: bool = False,
    fill: bool = True,
    **line: Any,
) -> bool:
    """Draw each subsystem's curve at a time, over `span`. False if the run stopped before it."""
    moment = at_time(solution, time)
    if moment is None:
        return False
    for name in solution.names if names is None else names:
        u, colour = within(moment.grid(name), span, moment.domain(name)), colour_of(solution, name)
        if cumulative or solution.seed is None:
            values = (moment.cdf if cumulative else moment.density)(name, u)[0]
        else:  # a histogram, with upright steps
            values = np.repeat(moment.density(name, (u[:-1] + u[1:]) / 2)[0], 2)
            u = np.repeat(u, 2)[1:-1]
        axes.plot(u, values, color=colour, **line)
        if fill:
            axes.fill_between(u, values, color=colour, alpha=0.12, linewidth=0)
    return True


def draw_row(
    axes: Axes, row: Row, time: float, span: Span, *, cumulative: bool = False, fill: bool = True
) -> None:
    """Draw a solution and its reference at a time, or say that the run stopped before it."""
    solution = row.solution
    if not draw_snapshot(axes, solution, time, span, row.names, cumulative=cumulative, fill=fill):
        stopped = f"{solution.method.label} stopped\nafter t = {written(solution.times[-1])}"
        text = axes.text(0.5, 0.3, stopped, color=ALARM, size=7, ha="center")
        text.set(transform=axes.transAxes, bbox={"color": "white", "alpha": 0.85, "pad": 1})
    if row.reference is not None:
        dashed: dict[str, Any] = {"fill": False, "linestyle": "--", "linewidth": 1}
        draw_snapshot(axes, row.reference, time, span, row.names, cumulative=cumulative, **dashed)
    if row.pinned is not None:
        names = [name for name in row.names or solution.names if name in row.pinned.names]
        style: dict[str, Any] = {"fill": False, "linestyle": "-.", "linewidth": 1}
        draw_snapshot(axes, row.pinned, time, span, names, cumulative=cumulative, **style)


def highest_shown(solution: Solution, names: Sequence[str], span: Span) -> Array:
    """At each time, the highest density in a span, but for the tops of poles and spikes."""
    tops = []
    for name in names:
        u = within(solution.grid(name), span, solution.domain(name))
        densities = solution.density(name, u)
        cut = ceilings(solution, name, span, u, densities)
        tops.append(np.minimum(densities.max(axis=1), np.inf if cut is None else cut))
    return np.asarray(np.max(tops, axis=0))


def scale_axes(
    axes: Axes, row: Row, times: Sequence[float], span: Span, log: bool, cumulative: bool = False
) -> None:
    """Fit axes that hold snapshots at those times, and a pinned run at the last of them."""
    solution, top = row.solution, axes.get_ylim()[1]
    names = row.names or solution.names
    axes.set_xlim(span)
    if log:
        first = Solution(solution.model, solution.method, solution.snapshots[:1])
        peak = first.mass()[0] if cumulative else highest_shown(first, first.names, span)[0] or top
        axes.set_ylim(peak * LOG_DEPTH, 2 * max(top, peak))
        axes.set_yscale("log")
    elif not cumulative:
        moments = [at_time(solution, time) for time in times]
        moments.append(row.pinned and at_time(row.pinned, times[-1]))
        peak = 0.0
        for moment in filter(None, moments):
            if own := [name for name in names if name in moment.names]:
                peak = max(peak, highest_shown(moment, own, span)[0])
        if 0 < peak < top / 4:
            axes.set_ylim(max(axes.dataLim.y0, -peak) - 0.03 * peak, 1.08 * peak)


@paper_style()
def snapshot_grid(
    rows: Sequence[Row],
    times: Sequence[float],
    *,
    log: bool = False,
    cumulative: bool = False,
    title: str = "",
    note: str = "",
    caution: str = "",
    pinned_label: str = "",
) -> Figure:
    """The paper's grid: a row for each solution or subsystem, and a column for each time.

    Each panel has its own vertical scale, since a spike would flatten the earlier snapshots.
    """
    figure, grid = new_figure(len(rows), len(times), height=0.5 + 1.2 * len(rows))
    legend: dict[tuple[str, str], Any] = {}
    for row, panels in zip(rows, grid, strict=True):
        solution = row.solution
        names = solution.names if row.names is None else row.names
        shown = row.span or shown_range(solution)
        for time, axes in zip(times, panels, strict=True):
            draw_row(axes, row, time, shown, cumulative=cumulative)
            scale_axes(axes, row, [time], shown, log, cumulative)
            axes.locator_params("x", nbins=3, steps=[1, 2, 5, 10])
            if not log:
                axes.locator_params("y", nbins=4)
        lines = textwrap.wrap(row.label, 18, max_lines=3, placeholder="…")
        panels[0].set_ylabel("\n".join(map(literal, lines)))
        for label, handle in subsystem_legend(solution, names, row.reference):
            if label != row.label:
                legend[label, handle.get_color()] = handle
    titles = [state_axis(row.solution.model, row.names) for row in rows]
    for across, below, panels in zip(titles, [*titles[1:], None], grid, strict=True):
        for axes in panels if across != below else ():
            axes.set_xlabel(across)
    for time, top in zip(times, grid[0], strict=True):
        drawn = at_time(rows[0].solution, time)
        top.set_title(f"$t$ = {written(drawn.times[0] if drawn else time)}")
    figure.align_ylabels(grid[:, 0])
    figure.supylabel(quantity_label(cumulative), size=8.5)
    entries = [(label, handle) for (label, _), handle in legend.items()]
    entries += [pinned_entry(pinned_label)] if pinned_label else []
    return caption(figure, title, entries, note, caution)
