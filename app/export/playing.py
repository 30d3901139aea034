"""The curves of every frame, and the vertical axis: what both kinds of animation play."""

from typing import NamedTuple

import numpy as np

from mpcm_core import Solution
from mpcm_core.formula import Formula
from mpcm_core.model import Span
from mpcm_core.numerics import Array

from ..charts.figures import LOG_DEPTH, colour_of, highest_shown, row_at
from ..charts.palette import CLOSED_FORM
from ..jobs import states
from ..jobs.closed_form import closed_form_curve
from .scene import Scene

POINTS = 501

Curves = dict[str, tuple[Array, Array]]


class Line(NamedTuple):
    colour: str
    dashes: str  # as Matplotlib writes them: "-" for the result, "-." for a pinned run, or "--"
    states: Array
    heights: Array  # a row for each frame that its run reached


def played(scene: Scene) -> tuple[list[Line], Array]:
    """The lines, and the ends of the axis in each frame: their logarithms, on such a scale."""

    def lines_of(solution: Solution, dashes: str, curves: Curves) -> list[Line]:
        return [Line(colour_of(solution, name), dashes, *curve) for name, curve in curves.items()]

    curves = _curves(scene, scene.solution)
    lines, axis = lines_of(scene.solution, "-", curves), _axis(scene, scene.solution, curves)
    if scene.reference:  # it takes over the axis where the result has broken down
        curves = _curves(scene, scene.reference)
        lines += lines_of(scene.reference, "--", curves)
        axis = np.concatenate([axis, _axis(scene, scene.reference, curves)[len(axis) :]])
    if scene.pinned and (curves := _curves(scene, scene.pinned)):
        # Its final time, and so its snapshots, may be others.
        found = (row_at(scene.pinned, time) for time in scene.request.times[: len(axis)])
        rows = [row for row in found if row is not None]
        own = {name: (u, values[rows]) for name, (u, values) in curves.items()}
        lines += lines_of(scene.pinned, "-.", own)
        tops = _axis(scene, scene.pinned, curves)[rows, 1]
        axis[:, 1] = np.maximum(axis[:, 1], np.pad(tops, (0, len(axis) - len(tops)), "edge"))
    if scene.closed_form is not None:
        lines.append(Line(CLOSED_FORM, "--", *_closed_form(scene, scene.closed_form, len(axis))))
    if scene.locked:
        axis[:] = np.log10(scene.locked) if scene.log else scene.locked
    return lines, axis


def _curves(scene: Scene, solution: Solution) -> Curves:
    evaluate = solution.cdf if scene.cumulative else solution.density
    points = {name: _points(solution, name, scene.span) for name in scene.names_in(solution)}
    return {name: (u, evaluate(name, u)) for name, u in points.items()}


def _closed_form(scene: Scene, formula: Formula, frames: int) -> tuple[Array, Array]:
    times = scene.request.times[:frames]
    u, rows = closed_form_curve(formula, scene.solution, times, scene.span, scene.cumulative)
    kept = np.linspace(0, len(u) - 1, POINTS).round().astype(int)
    return u[kept], np.broadcast_to(np.nan_to_num(rows[:, kept]), (frames, POINTS))


def _points(solution: Solution, name: str, span: Span) -> Array:
    """`POINTS` states: about half evenly spaced, and half where the detail is."""
    grid = states.within(states.detail(solution, name), span, solution.domain(name), 2)
    u = np.union1d(states.thinned(grid, POINTS // 2), np.linspace(grid[0], grid[-1], POINTS // 2))
    return np.pad(u, (0, POINTS - len(u)), "edge")


def _axis(scene: Scene, solution: Solution, curves: Curves) -> Array:
    """The ends of the vertical axis in each frame. It grows, and never jumps back."""
    values = np.hstack([values for _, values in curves.values()])
    highest = values.max(axis=1)
    shown = highest if scene.cumulative else highest_shown(solution, list(curves), scene.span)
    peaks = np.maximum.accumulate(highest if scene.log else shown)
    peaks[peaks <= 0] = peaks[peaks > 0].min(initial=1.0)
    if scene.log:
        floor = (shown[0] if shown[0] > 0 else peaks[0]) * LOG_DEPTH
        return np.log10(np.column_stack([np.full_like(peaks, floor), 2 * peaks]))
    lows = np.minimum.accumulate(values.min(axis=1)).clip(-peaks, 0)
    return 1.08 * np.column_stack([lows, peaks])
