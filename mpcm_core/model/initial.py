"""Initial densities, resolved once into piecewise polynomials that every method can start from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import analysis
from ..errors import ModelError
from ..formula import Formula
from ..numerics import Array, PanelBasis, gauss, legendre_projector, spread_over
from .limits import STEEPEST_POLE
from .parts import Table

_ORDER = 16
# A panel is done when its last coefficients carry less than this share of the mass.
_TOLERANCE = 1e-14
_MAX_PANELS = 4096
# A panel hides a peak if its bounds span this many times what its samples do.
_HIDDEN_PEAK = 8.0
# On an infinite domain, mass is looked for this far out. A tail that holds no more mass, but does
# add to the mean, is followed less far.
_FARTHEST, _FARTHEST_FOR_MEAN = 2.0**330, 2.0**100
_NEAREST = 2.0**-70  # It is looked for this close to 0 if none is found: energies may be in joules.

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class InitialDensity:
    """f(0, u) for one subsystem, scaled to its mass.

    Calling it gives the density as typed. `basis` and `coefficients` hold the same density to
    about 1e-13 of its mass, on panels that end at `breakpoints`, its jumps and kinks. The panels
    are finite and cover only the part of the domain that holds the mass: beyond them there is none.
    """

    source: Callable[[Any], Array]
    scale: float
    basis: PanelBasis
    coefficients: Array
    breakpoints: Array

    def __call__(self, u: ArrayLike) -> Array:
        values = np.array(self.scale * self.source(u))
        if (undefined := ~np.isfinite(values)).any():  # at a pole, or at 0 / 0
            states = np.asarray(u, dtype=np.float64)[undefined].clip(*self.span)
            values[undefined] = self.basis.density(self.coefficients[None], states)[0]
        return values

    @property
    def span(self) -> Span:
        """The states between which the mass lies."""
        return float(self.basis.edges[0]), float(self.basis.edges[-1])

    @cached_property
    def mass(self) -> float:
        return float(self.basis.moment(self.coefficients[None], 0)[0])

    def cdf(self, u: Array) -> Array:
        """The mass at or below each of the states `u`, a one-dimensional array."""
        return self.basis.cdf(self.coefficients[None], np.clip(u, *self.span))[0]

    def quantiles(self, shares: ArrayLike) -> Array:
        """The least states at or below which those shares of the mass lie."""
        grid, wanted = self.basis.grid(), np.asarray(shares, dtype=np.float64)
        below = np.maximum.accumulate(self.cdf(grid))
        masses = wanted.ravel() * below[-1]
        cell = np.searchsorted(below, masses).clip(1, len(grid) - 1)
        low, high = grid[cell - 1], grid[cell]
        for _ in range(48):
            middle = (low + high) / 2
            short = self.cdf(middle) < masses
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return ((low + high) / 2).reshape(wanted.shape)

    def with_mass(self, mass: float) -> "InitialDensity":
        factor = mass / self.mass if mass else 0.0
        return replace(self, scale=self.scale * factor, coefficients=self.coefficients * factor)


def _pole_masses(formula: Formula, span: Span) -> dict[Span, float]:
    """A sliver on each side of each pole, and its mass. Floats are too coarse to sample there."""
    slivers = {}
    for point in {*span, *analysis.singular_points(formula, "x", span)}:
        width = 2.0 ** np.floor(np.log2(max(2.0**-32 * abs(point), 2.0**-60)))
        for step in (-width, width):
            if not span[0] < point + 4 * step < span[1]:
                continue
            at, near, middle, far = formula(point + step * np.array([0.0, 1.0, 2.0, 4.0]))
            if at <= near or not np.inf > near > 1.001 * middle > 1.002 * far > 0:
                continue
            power = np.log2(near / middle)
            if power > STEEPEST_POLE:
                raise ModelError(
                    f"it must be finite or have a finite integral, and its pole at u = {point:.6g} "
                    "has infinite mass. Look for a division by 0, or move the domain's end."
                )
            slivers[min(point, point + step), max(point, point + step)] = near * width / (1 - power)
    return slivers


def _refined(formula: Formula, edges: Array, slivers: dict[Span, float]) -> tuple[Array, Array]:
    """Panels on which the formula is a polynomial, and a row of coefficients for each."""
    edges = np.union1d(edges, [end for sliver in slivers for end in sliver])
    finest = 1e-25 * min(edges[-1] - edges[0], 1.0)
    while len(edges) <= _MAX_PANELS:
        states, widths = spread_over(edges, gauss(_ORDER)[0]), np.diff(edges)
        values = formula(states)
        at_pole = np.searchsorted(edges, [start for start, _ in slivers])
        values[at_pole] = (np.array(list(slivers.values())) / widths[at_pole])[:, None]
        if not np.isfinite(values).all():
            raise ModelError(f"it is not finite at u = {states[~np.isfinite(values)][0]:.6g}.")
        coefficients = values @ legendre_projector(_ORDER)
        masses, sizes = np.abs(coefficients[:, 0] * widths), np.abs(states).max(axis=1)
        # Far out in a tail, less mass is enough to move the mean.
        weights = np.minimum(sizes, _FARTHEST_FOR_MEAN)
        negligible = _TOLERANCE * np.minimum(masses.sum(), masses @ weights / weights)
        narrowest = 1e-14 * sizes + finest
        # Rounding the states blurs a steep density, and no refinement removes that.
        noise = 0.1 * narrowest * np.ptp(values, axis=1)
        rough = np.abs(coefficients[:, -3:]).max(axis=1) * widths > negligible + noise
        ceiling = analysis.bounds_between(
            formula, "x", edges[:-1] + narrowest, edges[1:] - narrowest
        )[:, 1]
        unseen = ceiling - values.max(axis=1)
        with np.errstate(over="ignore"):
            hidden = (unseen > _HIDDEN_PEAK * np.ptp(values, axis=1)) & (
                unseen * widths > negligible
            )
        # Bounds overestimate some flat formulas everywhere; stop trusting them if that spreads.
        split = (rough | (hidden & (hidden.sum() <= 64))) & (widths > 4 * narrowest)
        split[at_pole] = False
        if not split.any():
            return edges, coefficients
        edges = np.union1d(edges, (edges[:-1] + widths / 2)[split])
    raise ModelError(
        f"it varies too quickly to be resolved with the limit of {_MAX_PANELS} pieces. Smooth it."
    )


def _held(edges: Array, heights: Array) -> slice:
    """The panels, of those mean heights, without the ones at the ends that hold next to nothing."""
    masses = np.abs(heights) * np.diff(edges)
    sizes = np.maximum(-edges[:-1], edges[1:])
    needed = np.zeros(len(masses), dtype=bool)
    for amounts in (masses, masses * np.where(sizes <= _FARTHEST_FOR_MEAN, sizes, 0.0)):
        beyond = np.minimum(np.cumsum(amounts), np.cumsum(amounts[::-1])[::-1])
        needed |= beyond > _TOLERANCE * amounts.sum()
    kept = np.flatnonzero(needed)
    return slice(kept[0], kept[-1] + 1) if len(kept) else slice(0, len(masses))


def _ladder(formula: Formula, start: float, direction: int, nearest: float) -> Array:
    """States ever further from `start`, up to where the formula's terms overflow for good."""
    states = start + direction * 2.0 ** np.arange(np.log2(nearest), np.log2(_FARTHEST))
    values = formula(states)
    if np.isinf(values[-1]):
        raise _infinite_mass(direction)
    defined = np.flatnonzero(~np.isnan(values))
    return states[: defined[-1] + 1] if len(defined) else states


def _infinite_mass(direction: int) -> ModelError:
    return ModelError(
        f"its mass is infinite, or its tail falls too slowly to follow as u goes to "
        f"{direction * np.inf}. Use a density such as exponential(u, 1) or uniform(u, 0, 1), or "
        "a finite domain."
    )


def _span_of_mass(formula: Formula, domain: Span, nearest: float = 1.0) -> Array:
    """Edges that double in distance, across the part of an infinite domain that holds the mass."""
    start = float(np.clip(0.0, *domain))
    sides = [side for side, end in zip((-1, 1), domain, strict=True) if np.isinf(end)]
    ladders = [_ladder(formula, start, side, nearest) for side in sides]
    rungs = np.unique(np.concatenate([[start], *ladders, [e for e in domain if np.isfinite(e)]]))
    near = max(rungs[0], start - 1024), min(rungs[-1], start + 1024)
    edges = np.union1d(rungs, analysis.breakpoints(formula, "x", near))
    edges, coefficients = _refined(formula, edges, _pole_masses(formula, near))
    masses = np.abs(coefficients[:, 0]) * np.diff(edges)
    for side, ladder in zip(sides, ladders, strict=True):
        outermost = side * (edges[:-1] + edges[1:]) / 2 > side * ladder[max(len(ladder) - 2, 0)]
        if masses[outermost].sum() > 1e-12 * masses.sum():
            raise _infinite_mass(side)
    if not masses.any() and nearest == 1 and formula.constant is None:
        return _span_of_mass(formula, domain, _NEAREST)
    if not masses.any():
        return np.array([max(domain[0], start - 1), min(domain[1], start + 1)])
    held = _held(edges, coefficients[:, 0])
    first = np.searchsorted(rungs, edges[held.start], side="right") - 1
    return rungs[first : np.searchsorted(rungs, edges[held.stop]) + 1]


def _trimmed(source: Formula | Table, edges: Array, rows: Array, jumps: Array) -> InitialDensity:
    held = _held(edges, rows[:, 0])
    basis = PanelBasis(edges[held.start : held.stop + 1], rows.shape[1])
    return InitialDensity(source, 1.0, basis, rows[held].ravel(), jumps)


def _resolve_formula(formula: Formula, domain: Span) -> InitialDensity:
    edges = np.array(domain) if np.isfinite(domain).all() else _span_of_mass(formula, domain)
    span = float(edges[0]), float(edges[-1])
    jumps = analysis.breakpoints(formula, "x", span)
    edges, rows = _refined(formula, np.union1d(edges, jumps), _pole_masses(formula, span))
    ends = [end for end in span if domain[0] < end < domain[1]]
    return _trimmed(formula, edges, rows, np.union1d(jumps, ends))


def _resolve_table(table: Table, domain: Span) -> InitialDensity:
    states = np.array(table.states)
    jumps = states[(domain[0] < states) & (states < domain[1])]
    low = domain[0] if np.isfinite(domain[0]) else min(states[0], domain[1]) - 1
    high = domain[1] if np.isfinite(domain[1]) else max(states[-1], domain[0]) + 1
    edges = np.unique([low, *jumps, high])
    rows = table(spread_over(edges, gauss(2)[0])) @ legendre_projector(2)
    return _trimmed(table, edges, rows, jumps)


@lru_cache(maxsize=128)
def resolve(source: Formula | Table, domain: Span) -> InitialDensity:
    """A density as typed, before any scaling."""
    if isinstance(source, Table):
        return _resolve_table(source, domain)
    return _resolve_formula(source, domain)
