"""Small pictures of densities as SVG paths, for the editor, which shows many and redraws often.

Paths run over a unit square 100 wide and 100 high, which the page stretches to fit.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from mpcm_core import Solution, Table
from mpcm_core.errors import Stop
from mpcm_core.model import Domain, InitialDensity, Span
from mpcm_core.model.samples import Histogram
from mpcm_core.numerics import Array, cell_averages
from mpcm_core.results import initial_range, state_label

from ..state.numbers import scientific, written
from .palette import subsystem_colour

# Curves are averages over this many cells, so that no spike falls between two points.
_CELLS = 96

Tick = tuple[float, str]  # how far along the axis, in percent, and the text


class Curve(NamedTuple):
    colour: str
    path: str


class Sketch(NamedTuple):
    curves: list[Curve]
    states: list[Tick]
    densities: list[Tick]
    bars: str = ""
    stray_bars: str = ""  # those outside the domain
    axis: str = "State u"


class Outcome(NamedTuple):
    """A run's first and last snapshot, and each subsystem's name and mass in both."""

    sketches: dict[str, Sketch]
    masses: list[tuple[str, float, float]]


def ticks(low: float, high: float, most: int = 6) -> list[Tick]:
    """Round values from `low` to `high`, with at most `most` steps between them."""
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(k * power for k in (1, 2, 5, 10) if (high - low) / (k * power) <= most + 1e-9)
    counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    values = [k * step for k in counts]
    texts = [f"{value:.8g}" for value in values]
    if not 1e-3 <= max(map(abs, values), default=1.0) < 1e5:  # as in assets/web/js/ticks.js
        texts = [scientific(value, 8) if value else "0" for value in values]
    found = [
        (100 * (at - low) / (high - low), text) for at, text in zip(values, texts, strict=True)
    ]
    crowded = most > 2 and sum(len(text) + 1 for _, text in found) > 26
    return ticks(low, high, most - 2) if crowded else found


def _points(states: Array, values: Array, span: Span, top: float) -> list[str]:
    across = 100 * (states - span[0]) / (span[1] - span[0])
    down = 100 - 100 * np.clip(np.nan_to_num(values) / top, -0.04, 1.0)
    return [f"{x:.1f},{y:.1f}" for x, y in zip(across.tolist(), down.tolist(), strict=True)]


def _curve(edges: Array, values: Array, span: Span, top: float) -> str:
    states = np.concatenate([edges[:1], (edges[:-1] + edges[1:]) / 2, edges[-1:]])
    return "M" + " ".join(_points(states, np.pad(values, 1, "edge"), span, top))


def _top(*values: Array) -> float:
    highest = max(float(np.nan_to_num(some).max(initial=0.0)) for some in values)
    return 1.08 * highest if highest > 1e-300 else 1.0


def _heights(cdf: Callable[[Array], Array], edges: Array, domain: Span) -> Array:
    """The mean density in each cell. The tail below the cells is not piled into the first."""
    if edges[0] <= domain[0]:
        return cell_averages(cdf, edges)
    return np.diff(cdf(edges)) / np.diff(edges)


@lru_cache(maxsize=256)
def sparkline(density: InitialDensity, domain: Domain) -> str:
    """The area under an initial density."""
    span = domain if domain.is_finite else initial_range(density, domain)
    edges = np.linspace(*span, _CELLS + 1)
    values = _heights(density.cdf, edges, domain)
    return _curve(edges, values, span, _top(values)) + "V100H0Z"


def drawing_outcome(solution: Solution, *, stop: Stop) -> Iterator[Outcome]:
    """A job, since a solution's numbers come from its method's kernels."""
    yield outcome(solution)


def outcome(solution: Solution) -> Outcome:
    ends = solution.snapshots[0], solution.snapshots[-1]
    both = Solution(solution.model, solution.method, ends)
    parts = solution.model.subsystems
    domains = [both.state_range(name) for name in both.names]
    span = min(low for low, _ in domains), max(high for _, high in domains)
    grids = [np.linspace(*domain, _CELLS + 1) for domain in domains]
    values = [
        _heights(partial(both.cdf, part.name), edges, both.domain(part.name))
        for part, edges in zip(parts, grids, strict=True)
    ]
    axis = state_label(solution.model)
    if min(high - low for low, high in domains) < 0.05 * (span[1] - span[0]):
        # On one scale, the subsystem with the narrow domain would be a line.
        span, axis = (0.0, 1.0), "Share of its domain"
        values = [own * np.ptp(edges) for own, edges in zip(values, grids, strict=True)]
        grids = [np.linspace(*span, _CELLS + 1)] * len(parts)
    sketches = {}
    for frame, snapshot in enumerate(ends):
        top = _top(*(own[frame] for own in values))
        curves = [
            Curve(subsystem_colour(index), _curve(edges, own[frame], span, top))
            for index, (edges, own) in enumerate(zip(grids, values, strict=True))
        ]
        sketches[f"t = {written(snapshot.time)}"] = Sketch(
            curves, ticks(*span, 4), ticks(0, top, 4), axis=axis
        )
    # What is left of an emptied subsystem is round-off, of either sign.
    least = 1e-9 * solution.model.total_mass
    masses = np.array([both.mass(name) for name in both.names])
    masses[np.abs(masses) < least] = 0.0
    return Outcome(sketches, list(zip(both.names, masses[:, 0], masses[:, 1], strict=True)))


def over_histogram(
    parts: Sequence[tuple[str, float, Table]], domain: Domain, histogram: Histogram | None
) -> Sketch:
    """Densities, each with a colour and a share, over the bars of their data, if there are any.

    The picture shows the domain, unless the data take up little of it.
    """
    edges, heights, _ = histogram or Histogram(np.array(parts[0][2].states)[[0, -1]], np.zeros(1))
    length = edges[-1] - edges[0]
    near = max(domain[0], edges[0] - length / 4), min(domain[1], edges[-1] + length / 4)
    shown = domain if domain[1] - domain[0] <= 3 * length else near
    span = (min(shown[0], edges[0]), max(shown[1], edges[-1])) if histogram else shown
    lines = []
    for colour, share, table in parts:
        states = np.array(table.states)
        states = np.union1d(shown, states[(shown[0] < states) & (states < shown[1])])
        lines.append((colour, states, share * table(states)))
    top = _top(heights, *(values for _, _, values in lines))
    if heights.any():  # A spike, as of many zeros, would flatten the bars.
        top = min(top, 1.5 * _top(heights))
    curves = [
        Curve(colour, "M" + " ".join(_points(states, values, span, top)))
        for colour, states, values in lines
    ]

    def bars(chosen: Sequence[int] | np.ndarray) -> str:
        corners = (
            (edges[[k, k, k + 1, k + 1]], heights[k] * np.array([0, 1, 1, 0])) for k in chosen
        )
        return "".join(f"M{' '.join(_points(*bar, span, top))}Z" for bar in corners)

    middles = (edges[:-1] + edges[1:]) / 2
    inside = (domain[0] <= middles) & (middles <= domain[1])
    drawn = [bars(np.flatnonzero(own & (heights > 0))) for own in (inside, ~inside)]
    return Sketch(curves, ticks(*span, 8), ticks(0, top, 4), drawn[0], drawn[1])
