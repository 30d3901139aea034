"""The numbers behind a map's colours, and the densities of the places that are picked on it."""

from dataclasses import dataclass, replace

import numpy as np

from mpcm_core import Model
from mpcm_core.model import Span
from mpcm_core.numerics import Array
from mpcm_core.results import Densities

from .. import quantities, states

DENSITY_CELLS = 160
# Round-off must look even, so a scale spans at least this share of its numbers' size.
_LEAST_SPAN = 0.01


@dataclass(frozen=True)
class MapDisplay:
    """What the map is to show."""

    quantity: str
    picked: tuple[str, ...] = ()
    subsystem: str | None = None  # whose densities are drawn for the picked places
    rescaled: bool = False  # whether the colours are fitted to each time

    def in_model(self, model: Model) -> "MapDisplay | None":
        """As much of it as means something there. A pinned run may be of any model."""
        if model.places is None or quantities.problem(model, self.quantity):
            return None
        picked = tuple(name for name in self.picked if name in model.places.names)
        subsystem = self.subsystem if self.subsystem in model.names else None
        return replace(self, picked=picked, subsystem=subsystem)


def state_matters(model: Model, name: str) -> bool:
    """Whether a subsystem's density can differ between places or times by more than its mass."""
    mixture = model.mixtures.get(model.index(name))
    return mixture is None or len(mixture.shapes) > 1


def values(solution: Densities, quantity: str) -> Array:
    """Of shape (times, places), with NaN wherever there is no finite number."""
    with np.errstate(all="ignore"):
        found = solution.by_place(quantity)
    return np.where(np.abs(found) < 1e38, found, np.nan)


def period(model: Model, quantity: str) -> float | None:
    """The length of the circle, if the quantity is a mean direction."""
    formula, used = model.read_quantity(quantity)
    for number, each in used.items():
        if each.kind == "mean" and each.circle and formula.inputs == {number}:
            length = each.circle.high - each.circle.low
            trial = each.circle.low + length * np.array([0.2, 0.7])
            return length if np.allclose(formula.at((0, 0, 0, 0), {number: trial}), trial) else None
    return None


def scale(*tables: Array) -> Span:
    """The ends of a colour bar for all these values."""
    known = np.concatenate([table[~np.isnan(table)] for table in tables])
    if not len(known):
        return 0.0, 1.0
    low, high = float(known.min()), float(known.max())
    if low == high == 0:
        return 0.0, 1.0
    lacking = max(_LEAST_SPAN * max(abs(low), abs(high)) - (high - low), 0.0)
    # Round-off below 0 would label the bar with a negative mass.
    return (0.0 if abs(low) < 1e-6 * high else low - lacking / 2), high + lacking / 2


def scales(table: Array, rescaled: bool) -> Array:
    """The ends at each time. Unless `rescaled` they stay put, so that times can be compared."""
    return np.array([scale(row) for row in table] if rescaled else [scale(table)] * len(table))


def average(table: Array) -> Array:
    """Over the places that have a value, at each time."""
    counts = np.count_nonzero(~np.isnan(table), axis=1)
    return np.asarray(np.nansum(table, axis=1) / np.where(counts, counts, np.nan))


def density_edges(solution: Densities, subsystem: str) -> Array:
    return np.linspace(*solution.state_range(subsystem), DENSITY_CELLS + 1)


def densities(solution: Densities, place: str, subsystem: str, edges: Array) -> Array:
    """The mean density in each cell, of shape (times, cells)."""
    return states.mean_densities(solution.at(place), subsystem, edges)
