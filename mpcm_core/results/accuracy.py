"""How far apart two solutions are, and what such a distance means in words."""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import groupby

import numpy as np

from ..errors import ModelError
from ..model import InitialDensity, Model
from ..numerics import Array, Basis, cell_masses, curve_gap
from .densities import Densities
from .quantities import EMPTY
from .snapshot import Profile

# An error above this is visible in a plot, and is worth a notice.
NOTICEABLE = 1e-3
# The quantiles that give a density's width and its centre.
SHARES = (0.01, 0.5, 0.99)
# A density is a single point if it is narrower than this share of its state, or than this at 0.
_POINT, _AT_ZERO = 1e-13, 1e-25
# A place that starts empty counts as having this share of the smallest other one's mass.
_DESERTED = 1e-2


def _check_comparable(first: Densities, second: Densities) -> int:
    count = min(len(first.snapshots), len(second.snapshots))
    if first.names != second.names or not np.allclose(first.times[:count], second.times[:count]):
        raise ModelError("Only solutions with the same subsystems and times can be compared.")
    return count


@lru_cache(maxsize=32)
def _initial_curve(basis: Basis, coefficients: bytes) -> tuple[Array, Array]:
    """States, and the cumulative share there. Moving a slider seldom changes them."""
    grid = basis.grid()
    (below,) = basis.cdf(np.frombuffer(coefficients)[None], grid)
    return grid, below / below[-1]


class Ruler:
    """The unit L of one subsystem's errors: the widest that it has been so far.

    Its width is the distance between its 1% and 99% quantiles. While it has only ever been a
    single point, L is that point's size, or else 1.
    """

    def __init__(self, initial: InitialDensity) -> None:
        self.widest, self.centre = 0.0, 0.0
        if initial.mass > 0:
            self.read(*_initial_curve(initial.basis, initial.coefficients.tobytes()))

    def note(self, low: float, median: float, high: float) -> float:
        """Take in the quantiles at `SHARES` of a later density, and return L."""
        if high - low > _POINT * abs(median) + _AT_ZERO:
            self.widest = max(self.widest, float(high - low))
        self.centre = float(median)
        return self.unit

    def read(self, grid: Array, below: Array) -> float:
        """Take in a later cumulative curve, as a share of the model's mass, and return L."""
        if below[-1] > EMPTY:
            below = np.maximum.accumulate(below)
            self.note(*np.interp(below[-1] * np.array(SHARES), below, grid))
        return self.unit

    @staticmethod
    def units(marks: Array) -> Array:
        """L over time for many densities, from their quantiles: shape (times, ..., `SHARES`)."""
        low, median, high = np.moveaxis(np.nan_to_num(marks), -1, 0)
        widest = np.maximum.accumulate(
            (high - low) * (high - low > _POINT * abs(median) + _AT_ZERO)
        )
        return np.where(widest > 0, widest, np.where(median != 0, abs(median), 1.0))

    @property
    def unit(self) -> float:
        return self.widest or abs(self.centre) or 1.0


def _same(first: Profile, second: Profile) -> bool:
    return first is second or (
        first.basis is second.basis and bool((first.coefficients == second.coefficients).all())
    )


def place_totals(model: Model) -> Array:
    """The mass that each place's errors are a share of at first, though it may start empty."""
    totals = np.sum([each.masses for each in model.place_initials], axis=0)
    return np.where(totals > 0, totals, _DESERTED * totals[totals > 0].min())


def _totals(solution: Densities) -> Array:
    """The mass that errors are a share of: the model's total, or more once it has grown."""
    model = solution.model
    total = model.total_mass if model.place is None else float(place_totals(model)[model.place])
    if solution.model.conserves_mass:
        return np.full(len(solution.snapshots), total)
    return np.maximum.accumulate(np.maximum(solution.mass(), total))


def _curves(
    solution: Densities, reference: Densities, index: int, count: int
) -> Iterator[tuple[Array, Array, Array, float]]:
    """For each snapshot of a subsystem: states, both cumulative shares there, and the unit L."""
    both = list(zip(solution.snapshots[:count], reference.snapshots, strict=False))
    pairs = [(first.profiles[index], second.profiles[index]) for first, second in both]
    if all(_same(own, pairs[0][0]) and _same(other, pairs[0][1]) for own, other in pairs):
        pairs = pairs[:1]  # A subsystem that never changes.
    ruler, rows = (
        Ruler(reference.model.initials[index]),
        zip(both, _totals(reference), strict=False),
    )
    # Snapshots that share both bases are evaluated together.
    for bases, group in groupby(pairs, key=lambda pair: (pair[0].basis, pair[1].basis)):
        grid = np.union1d(bases[0].grid(), bases[1].grid())
        own, other = (
            basis.cdf(
                np.array([item.coefficients for item in side]), grid.clip(*basis.edges[[0, -1]])
            )
            * (grid >= basis.edges[0])
            for basis, side in zip(bases, zip(*group, strict=True), strict=True)
        )
        for values, exact, (snapshots, total) in zip(own, other, rows, strict=False):
            # A method that follows the width between snapshots knows it better.
            known = [item.widths[index] for item in snapshots if item.widths is not None]
            unit = known[-1] if known else ruler.read(grid, exact / total)
            yield grid, values / total, exact / total, unit


def widths(solution: Densities) -> Array:
    """The unit L of errors (see `Ruler`), of shape (subsystems, snapshots)."""
    count = len(solution.snapshots)
    if all(item.widths is not None for item in solution.snapshots):
        return np.array([item.widths for item in solution.snapshots]).T
    found = np.empty((len(solution.names), count))
    for index in range(len(found)):
        found[index] = [curve[-1] for curve in _curves(solution, solution, index, count)]
    return found


def distance(solution: Densities, reference: Densities) -> float:
    """The error measure: the largest `curve_gap` in any subsystem and snapshot that both share.

    Mass is counted as a share of the model's total, and states in units of each subsystem's width
    so far. Empty states around a density therefore make no difference.
    """
    count = _check_comparable(solution, reference)
    return max(
        curve_gap(*curve)
        for index in range(len(reference.names))
        for curve in _curves(solution, reference, index, count)
    )


def histogram_edges(binned: Densities, name: str, bins: int) -> Array:
    """Equal bins: across the domain for a method that has bins, or else across `state_range`."""
    own = hasattr(binned.method, "bins")
    return np.linspace(*(binned.domain(name) if own else binned.state_range(name)), bins + 1)


def histogram_difference(curve: Densities, binned: Densities, bins: int | None = None) -> float:
    """The paper's D: max over t of Σ_i Σ_j |f_i(t, u_j) - histogram_ij(t)| Δu, at bin centres u_j.

    `bins` defaults to those of the binned solution's method, or else to 100.
    """
    count = _check_comparable(curve, binned)
    bins = bins or getattr(binned.method, "bins", 100)
    difference = np.zeros(count)
    for name in curve.names:
        edges = histogram_edges(binned, name, bins)
        smooth = curve.density(name, (edges[:-1] + edges[1:]) / 2) * np.diff(edges)
        counted = cell_masses(partial(binned.cdf, name), edges, binned.domain(name).low)
        difference += np.abs(smooth[:count] - counted[:count]).sum(axis=1)
    return float(difference.max())


def percent(share: float) -> str:
    """A share as a percentage with two significant digits, and no exponent."""
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"


def describe_error(error: float) -> str:
    """An error estimate in plain words.

    The measure mixes errors in mass and in position. It hardly notices the height of a narrow
    peak, so the words promise nothing about how a plot looks.
    """
    if not error < 1:
        return "Estimated error: as large as the population itself. Do not rely on this result."
    amount = "below 0.000001%" if error < 1e-8 else f"about {percent(error)}"
    size = f"Estimated error: {amount} of the population or of its width"
    return f"{size}." if error <= 1e-2 else f"{size}. Do not rely on this result."
