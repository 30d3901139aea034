"""A computed density as a `Table`, so that a model can start from it and still be a plain file.

The density is cut into cells that each keep their mass and their mean. They are as narrow as the
method's own at a point mass, and reach as far into the tails.
"""

import heapq
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import count
from typing import Protocol

import numpy as np
from numpy.polynomial.legendre import legvander

from ..errors import ModelError, quote, quote_some
from ..numerics import Array, Basis, gauss
from . import limits
from .domain import Domain
from .parts import Subsystem, Table
from .places import Places

_MOST_CELLS, _MOST_PIECES = limits.MAX_TABLE_POINTS // 2, 20_000
# The share of the mass that a cell may misplace. A histogram is only followed to this part of its
# method's error, since its detail is noise that the next method would have to resolve.
_TOLERANCE, _OF_NOISE = 1e-7, 1 / 3
_IN_PLACES = 0.1  # The same for the densities of single places, of which there may be many.
# A jump between two cells is a ramp over this share of the narrower one.
_RAMP = 1e-6


class _PlaceProfiles(Protocol):
    @property
    def shapes(self) -> Array | None: ...
    def at(self, place: int) -> tuple[Basis, Array]: ...
    def masses(self) -> Array: ...


class _ByPlace(Protocol):
    @property
    def profiles(self) -> Sequence[_PlaceProfiles]: ...


class _Snapshot(Protocol):
    @property
    def time(self) -> float: ...
    @property
    def profiles(self) -> Sequence[tuple[Basis, Array]]: ...
    @property
    def by_place(self) -> _ByPlace | None: ...


class _Method(Protocol):
    @property
    def nominal_error(self) -> float: ...


class Solved(Protocol):
    """What a model needs of a solution."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def places(self) -> tuple[str, ...]: ...
    @property
    def method(self) -> _Method: ...
    @property
    def snapshots(self) -> Sequence[_Snapshot]: ...


def _spread(states: Array, shares: Array) -> float:
    """The mean distance from the mean. A cell wider than this matters more than its mass."""
    return float(np.abs(states - states @ shares) @ shares) or np.inf


def _least_width(states: Array) -> Array:
    """Narrower cells have no room for a ramp."""
    return 2e-9 * np.abs(states) + 1e-24


def _widened(edges: Array) -> Array:
    """Edges that give each point mass a sliver: below its state, or above it at the lowest edge."""
    wide, widths = edges.copy(), 4 * _least_width(edges)
    for panel in np.flatnonzero(np.diff(edges) == 0).tolist():
        if edges[panel] > edges[0]:
            wide[panel] = max(edges[panel] - widths[panel], (edges[panel - 1] + edges[panel]) / 2)
        elif panel + 2 < len(edges):
            wide[panel + 1] = min(edges[0] + widths[0], (edges[0] + edges[panel + 2]) / 2)
    return wide


def _pieces(edges: Array, series: Array) -> tuple[Array, Array, Array]:
    """Pieces on which the density is nearly straight: their edges, masses and centres of mass."""
    spread = _spread((edges[:-1] + edges[1:]) / 2, np.abs(series[:, 0]))
    bends = np.abs(series[:, 2:]) @ np.arange(2, series.shape[1]) ** 2.0
    wanted = np.cbrt(bends * np.maximum(np.diff(edges) / spread, 1.0) / _TOLERANCE)
    counts = 1 + (wanted * min(_MOST_PIECES / (wanted.sum() + 1), 1.0)).astype(int)
    panel = np.repeat(np.arange(len(series)), counts)
    first = (np.arange(len(panel)) - (np.cumsum(counts) - counts)[panel]) / counts[panel]
    points, weights = gauss(series.shape[1] // 2 + 1)
    shares = first[:, None] + (points + 1) / (2 * counts[panel, None])
    heights = np.einsum("cnk,ck->cn", legvander(2 * shares - 1, series.shape[1] - 1), series[panel])
    parts = np.maximum(heights, 0.0) * weights / (2 * counts[panel, None])
    starts, widths, masses = edges[panel], np.diff(edges)[panel], parts.sum(axis=1)
    centres = starts + widths * (parts * shares).sum(axis=1) / np.where(masses > 0, masses, 1.0)
    return np.append(starts + widths * first, edges[-1]), masses, centres


def _cells(edges: Array, masses: Array, centres: Array, tolerance: float) -> Array:
    """Rows of start, end, mass and tilt. The worst cell is cut where it is worst, until all fit."""
    spread, (first, last) = _spread(centres, masses), np.flatnonzero(masses)[[0, -1]]

    def fitted(start: int, end: int) -> tuple[float, int, int, int, float, float]:
        low, high, inner = edges[start], edges[end], edges[start + 1 : end]
        width, below = high - low, np.cumsum(masses[start:end])
        if not (below[-1] > 0 and width > 0):
            return 0.0, start, end, start, below[-1], 0.0
        offset = masses[start:end] @ (centres[start:end] - low) / (below[-1] * width) - 0.5
        tilt, shares = min(max(6 * offset, -1.0), 1.0), (inner - low) / width
        gaps = np.abs(below[:-1] - below[-1] * shares * (1 - tilt * (1 - shares)))
        gaps *= np.minimum(inner - low, high - inner) > _least_width(inner)
        misfit = gaps.max(initial=0.0) * max(width / spread, 1.0)
        return -misfit, start, end, start + 1 + int(misfit and gaps.argmax()), below[-1], tilt

    heap = [fitted(first, last + 1)]
    while -heap[0][0] > tolerance and len(heap) < _MOST_CELLS:
        _, start, end, middle, *_ = heapq.heappop(heap)
        heapq.heappush(heap, fitted(start, middle))
        heapq.heappush(heap, fitted(middle, end))
    return np.array(sorted((edges[a], edges[b], mass, tilt) for _, a, b, _, mass, tilt in heap))


def _table(edges: Array, series: Array, domain: Domain, tolerance: float, note: str) -> Table:
    total = series[:, 0].sum()
    starts, ends, masses, tilts = _cells(*_pieces(_widened(edges), series / total), tolerance).T
    if ends[-1] - starts[0] < (least := _least_width(starts[:1])):  # a single point
        starts, ends = np.clip(starts - least, *domain), np.clip(ends + least, *domain)
    widths = ends - starts
    lefts, rights = (masses / widths * (1 + side * tilts) for side in (-1, 1))
    # A slight jump between two cells is levelled, which misplaces about a tenth of this.
    weights = widths * np.maximum(widths / _spread(starts + widths / 2, masses), 1.0)
    jumps = np.abs(lefts[1:] - rights[:-1]) * np.maximum(weights[:-1], weights[1:]) > 8 * tolerance
    states = starts[1:, None] + np.outer(_RAMP * np.minimum(widths[:-1], widths[1:]), [-1, 1])
    heights = np.column_stack([rights[:-1], lefts[1:]])
    level = (rights[:-1] * widths[:-1] + lefts[1:] * widths[1:]) / (widths[:-1] + widths[1:])
    states[~jumps, 0], heights[~jumps, 0] = starts[1:][~jumps], level[~jumps]
    used = np.column_stack([np.ones(len(jumps), bool), jumps])
    u = np.concatenate([starts[:1], states[used], ends[-1:]])
    f = np.concatenate([lefts[:1], heights[used], rights[-1:]])
    within = np.abs(u) <= limits.MAX_STATE
    u, f = u[within], f[within]
    return Table(u.tolist(), (f * (total / np.trapezoid(f, u))).tolist(), note)


def _initial(
    profile: tuple[Basis, Array],
    domain: Domain,
    solution: Solved,
    what: str,
    index: int,
    of_error: float = 0.0,
) -> Table | float:
    basis, coefficients = profile
    edges, (series,) = basis.panels(coefficients[None])
    if not (total := series[:, 0].sum()) > 1e-200:
        return 0.0
    ends = np.clip(domain, basis.edges[0], basis.edges[-1])
    below, above = basis.cdf(coefficients[None], ends)[0] / total
    if (outside := below * (domain.low > edges[0]) + 1 - above) > 1e-6:
        raise ModelError(
            f"The solution has {outside:.2g} of the mass of {what} outside this "
            f"model's domain {domain}. Widen the domain.",
            ("subsystem", index, "domain"),
        )
    noise = solution.method.nominal_error * (_OF_NOISE if series.shape[1] == 1 else of_error)
    note = f"From a solution at t = {solution.snapshots[-1].time:g}."
    return _table(edges, series, domain, max(noise, _TOLERANCE), note)


def _rows(places: Places, solution: Solved) -> list[int]:
    """Where each of the model's places is in the solution."""
    known = {name: row for row, name in enumerate(solution.places)}
    if absent := [name for name in places.names if name not in known]:
        raise ModelError(
            f"The solution has no place {quote_some(absent)}. To start every place from the same "
            "densities, pass solution.at(name)."
        )
    return [known[name] for name in places.names]


def _with_masses(
    part: Subsystem, masses: Array, places: Places, taken: Collection[str]
) -> tuple[Subsystem, Places]:
    """The subsystem, with its mass in each place as a value of the places."""
    stem = "start_" + re.sub(r"[^A-Za-z0-9]+", "_", part.name)[:48]
    names = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
    name = next(own for own in names if own == part.mass or own not in {*taken, *places.values})
    values = {**places.values, name: np.maximum(masses, 0.0).tolist()}
    return replace(part, mass=name), replace(places, values=values)


def restarted(
    parts: Sequence[Subsystem], domains: Sequence[Domain], places: Places | None,
    taken: Collection[str], solution: Solved,
) -> tuple[list[Subsystem], Places | None]:  # fmt: skip
    """The subsystems, each with the last density of the same name if the solution has one.

    If both have places, those are matched by name too. Where a density has one shape in them all,
    the places get its masses as a value, under a name that is not `taken`.
    """
    if not hasattr(solution, "snapshots"):
        raise ModelError(f"starting_from takes what solve() returns, and not {quote(solution)}.")
    last, result = solution.snapshots[-1], list(parts)
    if not any(part.name in solution.names for part in parts):
        raise ModelError(
            f"The solution has the subsystems {', '.join(map(quote, solution.names))}, and the "
            "model has none of those names. Rename the model's to match."
        )
    rows = _rows(places, solution) if places and solution.places else []
    for index, (part, domain) in enumerate(zip(parts, domains, strict=True)):
        if part.name not in solution.names:
            continue
        number, what = solution.names.index(part.name), quote(part.name)
        own = last.by_place.profiles[number] if rows and last.by_place else None
        if places is None or own is None or (own.shapes is not None and len(own.shapes) == 1):
            initial = _initial(last.profiles[number], domain, solution, what, index)
            result[index] = replace(part, initial=initial, mass=None)
            if places is not None and own is not None and initial:
                part = replace(part, initial=initial)
                result[index], places = _with_masses(part, own.masses()[rows], places, taken)
            continue
        if len(rows) > limits.MAX_RESOLVED:
            raise ModelError(
                f"{what} has a density of its own in each of {len(rows):,} places, and a model can "
                f"start from at most {limits.MAX_RESOLVED:,}. Solve to a later time instead."
            )
        tables = {
            name: _initial(
                own.at(row), domain, solution, f"{what} in {quote(name)}", index, _IN_PLACES
            )
            for name, row in zip(places.names, rows, strict=True)
        }
        result[index] = replace(part, initial=tables, mass=None)
    return result, places
