"""All places of a solution as one long series, so that what works over time works on them too."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from ..model import Quantity
from ..numerics import Array, Basis
from .accuracy import SHARES, Ruler
from .axes import sample_states
from .by_place import measure_rows
from .comparison import Comparison
from .densities import Densities
from .snapshot import Profile

# Widths that the method did not give are measured at so many times. Only their size matters.
_MEASURED = 9


class PlaceRows(Densities):
    """The first axis of every array runs through the places at the first time, then the next."""

    def __init__(self, solution: Densities) -> None:
        super().__init__(solution.model, solution.method, solution.snapshots, solution.runs)
        self._pooled, self._profiles = solution, solution._layers()
        self.whole, self.rows_per_time = solution, len(solution.places)

    def shaped(self, values: Array) -> Array:
        """An array with time as its first axis, and the place as its second."""
        return values.reshape(-1, self.rows_per_time, *values.shape[1:])

    @property
    def times(self) -> Array:
        return np.repeat(self._pooled.times, self.rows_per_time)

    def blocks(self, name: str, spreads: bool = False) -> Iterator[tuple[Basis, Array]]:
        index = self.model.index(name)
        for item in self.snapshots:
            if item.by_place and (
                layer := item.by_place.spreads if spreads else item.by_place.profiles
            ):
                yield layer[index].basis, layer[index].rows()

    def profile(self, row: int, index: int) -> Profile:
        time, place = divmod(row, self.rows_per_time)
        return self._profiles[time][index].at(place)

    @cached_property
    def _masses(self) -> Array:
        return np.hstack([[own.masses() for own in layer] for layer in self._profiles])

    def measure(self, quantity: Quantity, known: Mapping[int, Array]) -> Array:
        if quantity.over is not None:
            return np.repeat(self._pooled.measure(quantity, {}), self.rows_per_time)
        if quantity.value is not None:
            return np.tile(self.model.place_values[quantity.value.name], len(self.snapshots))
        if (index := quantity.subsystem) is None or quantity.kind == "mass":
            return self.mass(None if index is None else self.names[index])
        if quantity in self._measured:
            return self._measured[quantity].copy()
        used = {
            k: self.shaped(known[k]) for k in (quantity.formula.inputs if quantity.formula else ())
        }
        with np.errstate(all="ignore"):
            values = np.concatenate([
                measure_rows(quantity, layer[index], {k: own[time] for k, own in used.items()})
                for time, layer in enumerate(self._profiles)
            ])  # fmt: skip
        values[self._empty(self.names[index]) | np.isnan(sum(known[k] for k in used))] = np.nan
        if not used:
            self._measured[quantity] = values.copy()
        return values

    @cached_property
    def widths(self) -> Array:
        """The unit of errors (see `Ruler`), of shape (subsystems, rows)."""
        given = [item.by_place and item.by_place.widths for item in self.snapshots]
        if len(known := [own for own in given if isinstance(own, np.ndarray)]) == len(given):
            return np.hstack(known)
        few = PlaceRows(self._pooled.thinned(_MEASURED))
        later = np.searchsorted(few._pooled.times, self._pooled.times)
        marks = (few.shaped(few.quantiles(name, SHARES)) for name in self.names)
        return np.array([Ruler.units(own)[later].ravel() for own in marks])


def compared_by_place(comparison: Comparison) -> Comparison:
    """A comparison of all places together, with its solutions as `PlaceRows`."""
    reference, twin = (own and PlaceRows(own) for own in (comparison.reference, comparison.twin))
    if (sampling := comparison.sampling) is not None:
        runs = sampling.runs
        sampling = sampling._replace(runs=lambda stop: [PlaceRows(run) for run in runs(stop)])
    return comparison._replace(reference=reference, twin=twin, sampling=sampling)


def places_shown(solution: Densities) -> str:
    """Which places a solution's numbers are about, for a title. Empty if the model has none."""
    places, place = solution.model.places, solution.model.place
    if places is None:
        return ""
    return f"all {len(places):,} places pooled" if place is None else f"in {places.names[place]}"


def place_states(solution: Densities, name: str, most: int) -> Array:
    """`sample_states`, but fewer if all places and times would have more than `most` numbers."""
    curves = len(solution.snapshots) * len(solution.names) * max(len(solution.places), 1)
    return sample_states(solution, name, int(np.clip(most // curves, 21, 401)) | 1)
