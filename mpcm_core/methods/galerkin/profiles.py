"""From moments to the densities that users get, each checked against its twin."""

import numpy as np
from numpy.polynomial.legendre import legint, legvander

from ...numerics import Array, PanelBasis, gap_kernel, kernel, spread_over
from ...results import Profile
from .mesh import Mesh, grain, project
from .simd import ORDER, load, minimum, splat, store, summed

_SAMPLES = 3 * ORDER
_POINTS = -np.cos(np.linspace(0, np.pi, _SAMPLES))
_SHARES = np.gradient(np.pad(_POINTS, 1, "edge"))[1:-1] / 2
_SCALES = 2 * np.arange(ORDER) + 1.0
# From a panel's moments to its density times its width, and to the mass so far, at those points.
_HEIGHTS = np.ascontiguousarray((legvander(_POINTS, ORDER - 1) * _SCALES).T)
_BELOW = np.ascontiguousarray(
    (legvander(_POINTS, ORDER) @ legint(np.diag(_SCALES / 2), lbnd=-1)).T, np.float64
)


@kernel(_nrt=False)
def _sample(moments: Array, matrix: Array, cumulative: bool, values: Array) -> None:
    below = 0.0
    for panel in range(len(moments)):
        left = middle = right = splat(below)
        for k in range(ORDER):
            moment, at = moments[panel, k], _SAMPLES * k
            left = left + load(matrix, at) * moment
            middle = middle + load(matrix, at + ORDER) * moment
            right = right + load(matrix, at + 2 * ORDER) * moment
        store(values, _SAMPLES * panel, left)
        store(values, _SAMPLES * panel + ORDER, middle)
        store(values, _SAMPLES * panel + 2 * ORDER, right)
        below += moments[panel, 0] if cumulative else 0.0


@kernel(_nrt=False)
def _negative_mass(heights: Array, first: int, last: int) -> float:
    below = splat(0.0)
    for panel in range(first, last):
        for n in range(0, _SAMPLES, ORDER):
            own = minimum(0.0, load(heights, _SAMPLES * panel + n))
            below = below - own * load(_SHARES, n)
    return summed(below)


@kernel(_nrt=False)
def _fill_holes(moments: Array, states: Array, unit: float, allowed: float) -> float:
    """Make up for negative masses from the nearest panels. Returns the error that this may add.

    A time step leaves such holes where a narrow peak moves across panels.
    """
    moved = furthest = 0.0
    for panel in range(len(moments)):
        reach = 0 if moments[panel, 0] < -allowed else len(moments)
        while moments[panel, 0] < 0 and reach < len(moments):
            reach += 1
            for other in (panel - reach, panel + reach):
                if 0 <= other < len(moments) and min(moments[other, 0], -moments[panel, 0]) > 0:
                    taken = min(-moments[panel, 0], moments[other, 0])
                    moments[panel, 0] += taken
                    moments[other, 0] -= taken
                    low = states[_SAMPLES * min(panel, other)]
                    high = states[_SAMPLES * max(panel, other) + _SAMPLES - 1]
                    if (high - low) / unit < taken:
                        furthest = max(furthest, (high - low) / unit)
                    else:
                        moved += taken
    return max(moved, furthest)


@kernel(_nrt=False)
def _lift(moments: Array, heights: Array, allowed: float) -> float:
    """Flatten the panels that dip most below 0 until little negative mass is left; return that."""
    _sample(moments, _HEIGHTS, False, heights)
    negative, least = _negative_mass(heights, 0, len(moments)), allowed
    while negative > allowed and least > allowed / len(moments) / 4:
        for panel in range(len(moments)):
            if _negative_mass(heights, panel, panel + 1) > least:
                mass, lowest = max(moments[panel, 0], 0.0), 0.0
                for n in range(_SAMPLES):
                    lowest = min(lowest, heights[_SAMPLES * panel + n])
                for k in range(1, ORDER):
                    moments[panel, k] *= mass / (mass - lowest)
        _sample(moments, _HEIGHTS, False, heights)
        negative, least = _negative_mass(heights, 0, len(moments)), least / 4
    return negative


@kernel(_nrt=False)
def _check(
    states: Array, moments: Array, units: Array, tolerance: float, scratch: Array, errors: Array
) -> None:
    """The likely error of each solution in `moments`, where each is followed by its twin."""
    values, twin = scratch[0], scratch[1]
    for row in range(len(errors)):
        filled = _fill_holes(moments[2 * row], states, units[row], tolerance / 100)
        _fill_holes(moments[2 * row + 1], states, units[row], tolerance / 100)
        negative = max(_lift(moments[2 * row], values, tolerance / 4), filled)
        _sample(moments[2 * row], _BELOW, True, values)
        _sample(moments[2 * row + 1], _BELOW, True, twin)
        errors[row] = max(gap_kernel(states, values, twin, units[row]), negative)


class Display:
    """A mesh as a `PanelBasis`, where each atom becomes a sliver that ends at its state."""

    def __init__(self, mesh: Mesh, sliver: float) -> None:
        low, high = mesh.domain
        self.mesh, self.lows, self.highs = mesh, mesh.edges[:-1], mesh.edges[1:]
        edges = mesh.edges
        if len(mesh.atoms):
            widths = np.maximum(sliver, grain(mesh.atoms))
            ends = np.clip(mesh.atoms, low + widths, high)
            self.lows = np.append(self.lows, np.where(ends == low + widths, low, ends - widths))
            self.highs = np.append(self.highs, ends)
            edges = np.union1d(self.lows, self.highs)
        self.basis = PanelBasis(edges, ORDER)
        self._scales = _SCALES / np.diff(edges)[:, None]

    def _on_panels(self, moments: Array) -> Array:
        if not len(self.mesh.atoms):
            return moments
        return project(self.lows, self.highs, moments, self.basis.edges, ORDER)

    def coefficients(self, moments: Array) -> Array:
        """A batch of densities just as they are."""
        return (self._on_panels(moments) * self._scales).reshape(len(moments), -1)

    def profile(self, moments: Array) -> Profile:
        return Profile(self.basis, self.coefficients(moments[None])[0])

    def show(
        self, states: Array, totals: Array, units: Array, tolerance: float
    ) -> tuple[Array, Array]:
        """For a batch of states: coefficients of shape (batch, 2, size), and likely errors."""
        totals, errors = totals[:, None, None, None], np.empty(len(states))
        shares = np.divide(states, totals, order="C")
        moments = self._on_panels(shares.reshape(-1, *states.shape[2:]))
        points = spread_over(self.basis.edges, _POINTS).ravel()
        _check(points, moments, units, tolerance, np.empty((2, len(points))), errors)
        moments = moments.reshape(len(states), 2, -1, ORDER)
        moments *= totals * self._scales
        return moments.reshape(len(states), 2, -1), errors
