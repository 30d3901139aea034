"""How far the curves that are drawn lie from those of a second solution, as the eye sees it.

The error estimate measures areas and positions, so it hardly notices a narrow peak that is a third
too low. This measures heights, on the axes that assets/web/js/charts.js draws.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpcm_core.model import Span
from mpcm_core.numerics import Array
from mpcm_core.results import Densities

from . import states
from .frames import drawn_states
from .maps.check import differences
from .maps.colours import MapDisplay

# Of the plot's height: the most by which a curve with a tick may be off.
VISIBLE = 0.02
# Of its width, about half a pixel: two jumps that are closer than this are drawn alike.
_SLACK = 5e-4
# The vertical axis, in units of the highest peak so far; a logarithmic one ends below the first.
_HEADROOM, _FOOTROOM, _LOG_HEADROOM, _LOG_DEPTH = 1.08, 0.015, 2.0, 1e-5


@dataclass(frozen=True)
class Axes:
    """The choices that decide what the plot of the densities shows."""

    hidden: tuple[str, ...] = ()
    zoom: Span | None = None
    log: bool = False
    cumulative: bool = False
    locked: Span | None = None  # the ends of the vertical axis
    map: MapDisplay | None = None  # checked as well, while it is on screen


@dataclass(frozen=True)
class Gap:
    """The largest difference in one snapshot, as a `share` of the plot's height, and where."""

    name: str
    share: float
    time: float
    state: float
    too_high: bool
    peak: float | None  # the drawn peak over the other's, if that is where they differ
    sure: bool  # that the fault is the drawn curve's, since the other is far closer to its twin
    place: str = ""  # on the map. Its colour is meant if `state` is NaN, and else its density.


def gaps(
    drawn: Densities, other: Densities, axes: Axes, twin: Densities | None = None
) -> list[Gap]:
    """For each time that both have, over the subsystems and states that are on screen.

    `twin` is a rougher run of `other`, with the same times.
    """
    found = _curve_gaps(drawn, other, axes, twin)
    if (display := axes.map and axes.map.in_model(drawn.model)) is None:
        return found
    # What is on screen comes first.
    on_map = map_gaps(drawn, other, display, twin)
    pairs = zip(on_map, found or on_map, strict=True)
    return [pair[0] if pair[0].share > VISIBLE else max(pair, key=_rank) for pair in pairs]


def map_gaps(
    drawn: Densities, other: Densities, display: MapDisplay, twin: Densities | None = None
) -> list[Gap]:
    """As `gaps`, over all places' colours and the densities of those that are picked."""
    found, times = [], np.intersect1d(drawn.times, other.times).tolist()
    for shares, doubts, place, cells in differences(drawn, other, twin, display) if times else ():
        own = []
        for time, row, doubt in zip(times, shares, np.abs(doubts).max(axis=1), strict=True):
            at = int(np.abs(row).argmax())
            name = display.subsystem if place and display.subsystem else display.quantity
            state, share = math.nan if cells is None else float(cells[at]), abs(float(row[at]))
            where, sure = place or drawn.places[at], bool(2 * doubt < share)
            own.append(Gap(name, share, time, state, bool(row[at] > 0), None, sure, where))
        found.append(own)
    return [max(each, key=_rank) for each in zip(*found, strict=True)]


def _curve_gaps(
    drawn: Densities, other: Densities, axes: Axes, twin: Densities | None
) -> list[Gap]:
    names = [name for name in drawn.names if name not in axes.hidden]
    shared, rows, other_rows = np.intersect1d(drawn.times, other.times, return_indices=True)
    if not names or not len(shared):
        return []
    span = axes.zoom or states.shown_range(drawn, states.occupied(drawn, names))
    lines = {name: _line(drawn, name, span, axes) for name in names}
    bottom, top = (end[rows, None] for end in _vertical_axis(drawn, lines, span, axes))

    def on_screen(values: Array) -> Array:
        if axes.log:
            return np.log(np.maximum(values, bottom) / bottom) / np.log(top / bottom)
        return (np.maximum(values, bottom) - bottom) / (top - bottom)

    found = []
    for name, (u, values) in lines.items():
        if not len(u):
            continue
        x, slack = np.union1d(u, states.detail(other, name)), _SLACK * (span[1] - span[0])
        x = x[(u[0] <= x) & (x <= u[-1])]
        own, others = _along(u, values[rows], x), _heights(other, name, x, axes)[other_rows]
        first = np.minimum(_along(u, on_screen(values[rows]), x), 1.0)
        highest = np.where(first < 1, math.inf, 1.0)  # it is no matter where both leave the plot
        second = np.minimum(on_screen(others), highest)
        apart, doubts = _apart(x, first, second, slack), np.zeros(len(shared))
        if twin is not None:
            third = np.minimum(on_screen(_heights(twin, name, x, axes)[other_rows]), highest)
            doubts = _apart(x, second, third, slack).max(axis=1)
        where = np.arange(len(shared)), apart.argmax(axis=1)
        excess, peaks = (own - others)[where], np.array([own.max(axis=1), others.max(axis=1)])
        # The peak is the plainest thing to name, if it stands out and has a fair part in the gap.
        tops = on_screen(peaks.T)
        by_peak = (tops[:, 0] <= 1) & (tops[:, 1] > 0.5)
        by_peak &= np.ptp(tops, axis=1) > np.maximum(apart[where] / 4, VISIBLE)
        by_peak &= (peaks.min(axis=0) > 0) & (not axes.cumulative)
        ratios = np.where(by_peak, peaks[0] / np.where(by_peak, peaks[1], 1.0), None)
        columns = apart[where], shared, x[where[1]], excess > 0, ratios, 2 * doubts < apart[where]
        found.append([Gap(name, *row) for row in zip(*map(_plain, columns), strict=True)])
    return [max(each, key=_rank) for each in zip(*found, strict=True)]


def worst(found: Iterable[Gap]) -> Gap | None:
    return max(
        found, key=lambda gap: (bool(gap.place) and gap.share > VISIBLE, _rank(gap)), default=None
    )


def _plain(column: ArrayLike) -> list[Any]:
    return list(np.asarray(column).tolist())


def _rank(gap: Gap) -> tuple[bool, float]:
    return gap.sure and gap.share > VISIBLE, gap.share


def _line(solution: Densities, name: str, span: Span, axes: Axes) -> tuple[Array, Array]:
    """The corners of a subsystem's line within the span, and its heights there over time."""
    u = drawn_states(solution, name, states.shown_range(solution), axes.zoom)
    values = _heights(solution, name, u, axes)
    low, high = max(span[0], u[0]), min(span[1], u[-1])
    if not low < high:
        return u[:0], values[:, :0]
    x = np.concatenate([[low], u[(low < u) & (u < high)], [high]])
    return x, _along(u, values, x)


def _heights(solution: Densities, name: str, u: Array, axes: Axes) -> Array:
    return solution.cdf(name, u) if axes.cumulative else solution.density(name, u)


def _along(u: Array, values: Array, x: Array) -> Array:
    """Each row of `values`, joined by straight lines, at the states x."""
    right = np.searchsorted(u, x).clip(1, len(u) - 1)
    share = ((x - u[right - 1]) / (u[right] - u[right - 1])).clip(0, 1)
    return values[:, right - 1] * (1 - share) + values[:, right] * share


def _vertical_axis(
    solution: Densities, lines: dict[str, tuple[Array, Array]], span: Span, axes: Axes
) -> tuple[Array, Array]:
    """Its ends at each time. It grows with the curves, and never shrinks."""
    if axes.locked:
        bottom, top = (np.full(len(solution.snapshots), end) for end in axes.locked)
        return bottom, top
    least, most, uncut = np.zeros((3, len(solution.snapshots)))
    for name, (u, values) in lines.items():
        cut = None if axes.cumulative else states.ceilings(solution, name, span, u, values)
        ceiling = math.inf if cut is None else np.where(cut > 0, cut, math.inf)
        peaks = values.max(axis=1, initial=0.0)
        least = np.minimum(least, np.maximum(values.min(axis=1, initial=0.0), -ceiling))
        most, uncut = np.maximum(most, np.minimum(peaks, ceiling)), np.maximum(uncut, peaks)
    peak = np.maximum.accumulate(uncut if axes.log else most)
    peak[peak == 0] = 1.0
    if axes.log:
        return _LOG_DEPTH * np.where(most[0] > 0, most[0], peak), _LOG_HEADROOM * peak
    return np.minimum(_HEADROOM * np.minimum.accumulate(least), -_FOOTROOM * peak), _HEADROOM * peak


def _apart(x: Array, first: Array, second: Array, slack: float) -> Array:
    """How far each line is above or below all that the other reaches within `slack` of there."""
    apart = np.abs(first - second)
    columns = np.flatnonzero(apart.max(axis=0) > VISIBLE / 2)
    if not len(columns):
        return apart
    ends = x[columns] - slack, x[columns] + slack
    windows = np.column_stack([np.searchsorted(x, end) for end in ends]).ravel()

    def beyond(line: Array, other: Array) -> Array:
        padded, edges = np.pad(other, ((0, 0), (0, 1))), [_along(x, other, end) for end in ends]
        lowest, highest = (
            extreme.reduce([extreme.reduceat(padded, windows, axis=1)[:, ::2], *edges])
            for extreme in (np.minimum, np.maximum)
        )
        return np.maximum(line[:, columns] - highest, lowest - line[:, columns])

    # Only a jump is excused. On a mere slope, the slack would hide part of a real difference.
    left = np.maximum(beyond(first, second), beyond(second, first)).clip(0)
    apart[:, columns] = np.where(2 * left < apart[:, columns], left, apart[:, columns])
    return apart
