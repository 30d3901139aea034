"""Densities at a series of times, and the numbers that follow from them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, Stop, quote
from ..model import Domain, Model, OverPlaces, Quantity, fields
from ..numerics import Array, Basis, Flags
from .by_place import over_places, read_places
from .plot_range import MARKS, plot_range
from .quantities import EMPTY, Reading, measure_stack
from .shapes import panel_quantiles
from .snapshot import PlaceProfiles, Profile, Snapshot

# Consecutive snapshots that share a basis, with their coefficients stacked.
Block = tuple[Basis, Array]


def stacked(profiles: Iterable[Profile]) -> list[Block]:
    """Consecutive profiles that share a basis, with their coefficients as one array."""
    return [
        (basis, np.array([profile.coefficients for profile in group]))
        for basis, group in groupby(profiles, key=lambda profile: profile.basis)
    ]


class MethodProtocol(Protocol):
    """What a result knows of the method that made it."""

    @property
    def name(self) -> str: ...
    @property
    def label(self) -> str: ...
    @property
    def nominal_error(self) -> float: ...
    def settings(self) -> dict[str, Any]: ...
    def compare(self, solution: Any, stop: Stop | None = None) -> Any: ...
    def compare_place(self, whole: Any, part: Any, stop: Stop | None = None) -> Any: ...


class Densities:
    """Densities at a series of times. Every array that it returns has time as its first axis.

    A stochastic method gives the mean of its `runs`, in the model's units of mass. Tables,
    figures and distances are computed from this class. `Solution` adds the methods that call them.
    """

    rows_per_time = 1  # see `PlaceRows`

    def __init__(
        self,
        model: Model,
        method: MethodProtocol,
        snapshots: Sequence[Snapshot],
        runs: int = 1,
        error: float | None = None,
    ) -> None:
        self.model = model
        self.method = method
        self.snapshots = tuple(snapshots)
        self.runs = runs
        self.known_error = error
        self.whole: Densities | None = None  # that this is one place of
        self._stacked: dict[int, list[Block]] = {}
        self._measured: dict[Quantity, Array] = {}
        self._ranges: dict[str, tuple[float, float]] = {}

    @property
    def names(self) -> tuple[str, ...]:
        """The subsystems' names."""
        return self.model.names

    @property
    def places(self) -> tuple[str, ...]:
        """The places' names. There are none without places, or in the solution of a single one."""
        places = self.model.places
        return tuple(places.names) if places and self.model.place is None else ()

    def _place(self, name: object) -> int:
        if self.model.place is not None or self.model.places is None:
            having = "is that of one place" if self.model.places else "is of a model without places"
            raise ModelError(f"There is no place {quote(name)}: this solution {having}.")
        return self.model.places.index(name)

    def at(self, name: str) -> Self:
        """The same for one place."""
        place = self._place(name)
        snapshots = [item.at(place) for item in self.snapshots]
        part = type(self)(self.model.at(place), self.method, snapshots, self.runs)
        part.whole = self
        return part

    def _layers(self) -> list[tuple[PlaceProfiles, ...]]:
        if self.snapshots[0].by_place is None:
            raise ModelError("Only the solution of all places can be read place by place.")
        return [item.by_place.profiles for item in self.snapshots if item.by_place is not None]

    def by_place(self, text: str) -> Array:
        """`quantity` in every place, of shape (times, places)."""
        return self.in_places(Reading(*self.model.read_quantity(text)))

    def in_places(self, reading: Reading) -> Array:
        """`by_place` for a formula that has been read."""
        return np.array([read_places(reading, layer, self.model) for layer in self._layers()])

    @property
    def times(self) -> Array:
        """The snapshot times."""
        return np.array([snapshot.time for snapshot in self.snapshots])

    @property
    def correction(self) -> Array | None:
        """C(t), or None where the method has none."""
        values = [snapshot.correction for snapshot in self.snapshots]
        return None if None in values else np.array(values)

    @property
    def seed(self) -> int | None:
        """The seed used, also when none was given. None for a deterministic method."""
        return getattr(self.method, "seed", None)

    @cached_property
    def method_warnings(self) -> tuple[str, ...]:
        """What the method said as it ran, such as that a density turned negative."""
        return tuple(dict.fromkeys(text for item in self.snapshots for text in item.warnings))

    def profile(self, row: int, index: int) -> Profile:
        return self.snapshots[row].profiles[index]

    def blocks(self, name: str, spreads: bool = False) -> Iterable[Block]:
        """A subsystem's coefficients over time, or those of its `spreads` if it has any."""
        index = self.model.index(name)
        if spreads:
            return stacked(item.spreads[index] for item in self.snapshots if item.spreads)
        if index not in self._stacked:
            self._stacked[index] = stacked(item.profiles[index] for item in self.snapshots)
        return self._stacked[index]

    def _at_states(
        self,
        u: ArrayLike,
        blocks: Iterable[Block],
        evaluate: Callable[[Basis, Array, Array], Array],
        beyond: bool = False,
    ) -> Array:
        """The result is 0 below a basis, and above it too unless `beyond`."""
        states = np.asarray(u, dtype=np.float64)
        if np.isnan(states).any():
            raise ModelError("The states u hold NaN. Pass numbers only.")
        flat, parts = states.ravel(), []
        for basis, stack in blocks:
            inside = np.clip(flat, basis.edges[0], basis.edges[-1])
            parts.append(evaluate(basis, stack, inside))
            parts[-1][:, flat < inside if beyond else flat != inside] = 0.0
        values = np.concatenate(parts)
        return values.reshape(len(values), *states.shape)

    def density(self, name: str, u: ArrayLike) -> Array:
        """f(t, u), of shape (times, *u.shape). It is 0 outside the subsystem's domain."""
        return self._at_states(u, self.blocks(name), _density)

    def cdf(self, name: str, u: ArrayLike) -> Array:
        """The subsystem's mass at or below u, of shape (times, *u.shape); not divided by it."""
        return self._at_states(u, self.blocks(name), _cdf, beyond=True)

    def band(self, name: str, u: ArrayLike) -> tuple[Array, Array] | None:
        """Where about 95% of an ensemble's runs lie: the density ± two standard deviations.

        None unless there are several runs.
        """
        if len(spreads := list(self.blocks(name, spreads=True))) == 0:
            return None
        mean, spread = self.density(name, u), self._at_states(u, spreads, _density)
        return np.maximum(mean - 2 * spread, 0.0), mean + 2 * spread

    def grid(self, name: str) -> Array:
        """Increasing states that show all of a subsystem's detail, at every time."""
        bases, (low, high) = [basis for basis, _ in self.blocks(name)], self.domain(name)
        grid = np.unique(np.concatenate([basis.grid() for basis in bases]))
        # Where a basis ends inside the domain, the density drops to 0 just beyond.
        drops = np.nextafter([basis.edges[[0, -1]] for basis in bases], [-np.inf, np.inf]).ravel()
        if len(drops := drops[(low < drops) & (drops < high)]):
            grid = np.union1d(grid, [*drops, *self.state_range(name)])
        return grid

    def domain(self, name: str) -> Domain:
        """A subsystem's domain, which unpacks as its two ends. Either may be infinite."""
        return self.model.domains[self.model.index(name)]

    def quantiles(self, name: str, shares: ArrayLike) -> Array:
        """The states below which those shares of the agents are: (times, shares)."""
        wanted = np.asarray(shares, dtype=np.float64)
        found = [panel_quantiles(*own.panels(stack), wanted) for own, stack in self.blocks(name)]
        return np.where(self._empty(name)[:, None], np.nan, np.concatenate(found))

    def state_range(self, name: str | None = None) -> tuple[float, float]:
        """The states worth plotting, for one subsystem or for all: always finite.

        It is the whole domain, unless the agents keep to a small part of it. Then it holds at
        least 98% of them at every time, and more unless a tail is long.
        """
        if name is None:
            return self.shared_range(self.names)
        if name not in self._ranges:
            if self.domain(name).periodic or self._fills_domain(name):
                self._ranges[name] = self.domain(name).low, self.domain(name).high
            else:
                marks = self.thinned(17).quantiles(name, MARKS)
                self._ranges[name] = plot_range(marks, *self.domain(name))
        return self._ranges[name]

    def shared_range(self, names: Sequence[str]) -> tuple[float, float]:
        """`state_range` for several subsystems on one axis, without those that are always empty."""
        occupied = [name for name in names if not self._empty(name).all()]
        lows, highs = zip(*map(self.state_range, occupied or names), strict=True)
        return min(lows), max(highs)

    def _fills_domain(self, name: str) -> bool:
        """Whether the agents plainly reach over a fifth of it. Quantiles take far longer."""
        if not self.domain(name).is_finite:
            return False
        below = self.cdf(name, np.linspace(*self.domain(name), 41))[~self._empty(name)]
        begun, unfinished = below > 0.01 * below[:, -1:], below < 0.99 * below[:, -1:]
        return bool((begun.any(axis=0) & unfinished.any(axis=0)).sum() > 8)

    def thinned(self, count: int) -> Densities:
        """At most `count` of the snapshots, closer together early on, when most happens."""
        if len(self.snapshots) <= count:
            return self
        rows = np.rint(np.linspace(0, 1, count) ** 1.5 * (len(self.snapshots) - 1)).astype(int)
        return self.only(self.times[rows])

    def only(self, times: Array) -> Densities:
        """Those snapshots whose times are among `times`."""
        kept = [self.snapshots[row] for row in np.flatnonzero(np.isin(self.times, times))]
        few = Densities(self.model, self.method, kept, self.runs)
        few.whole = self.whole and self.whole.only(times)
        return few

    def _empty(self, name: str) -> Flags:
        return ~(self.mass(name) > EMPTY * np.maximum(self.mass(), self.model.place_mass))

    def _moment(self, name: str, k: int) -> Array:
        return np.concatenate([basis.moment(stack, k) for basis, stack in self.blocks(name)])

    def moment(self, name: str, k: int) -> Array:
        """The integral of u^k f; not divided by the subsystem's mass."""
        return self._moment(name, fields.whole(k, "The moment's order k", (), 0, 100))

    def mass(self, name: str | None = None) -> Array:
        """The mass of one subsystem, or the total."""
        return self._masses.sum(axis=0) if name is None else +self._masses[self.model.index(name)]

    @cached_property
    def _masses(self) -> Array:
        return np.array([self._moment(name, 0) for name in self.names])

    def measure(self, quantity: Quantity, known: Mapping[int, Array]) -> Array:
        """A quantity over time, given those that it uses. NaN while its subsystem is empty."""
        if quantity.over is not None:
            layers = (self.whole or self)._layers()
            return np.array([over_places(quantity, layer, self.model) for layer in layers])
        if (value := quantity.value) is not None:
            column, place = self.model.place_values[value.name], self.model.place
            return np.full(len(self.snapshots), value.mean if place is None else column[place])
        name = None if quantity.subsystem is None else self.names[quantity.subsystem]
        if name is None or quantity.kind == "mass":
            return self.mass(name)
        if quantity in self._measured:
            return self._measured[quantity].copy()
        used = quantity.formula.inputs if quantity.formula else ()
        start, values = 0, np.empty(len(self.snapshots))
        for basis, stack in self.blocks(name):
            rows = slice(start, start := start + len(stack))
            own = {number: known[number][rows] for number in used}
            values[rows] = measure_stack(quantity, basis, stack, own)
        values[self._empty(name) | np.isnan(sum(known[number] for number in used))] = np.nan
        if not used:
            self._measured[quantity] = values.copy()
        return values

    def measure_all(self, quantities: Mapping[int, Quantity]) -> dict[int, Array]:
        """Quantities over time by their numbers. Each may use those with lower ones."""
        known: dict[int, Array] = {}
        for number in sorted(quantities):
            known[number] = self.measure(quantities[number], known)
        return known

    def _whole_reading(self, text: str) -> Reading:
        reading = Reading(*self.model.read_quantity(text))
        if self.places and any(each.value for each in reading.quantities.values()):
            over = OverPlaces(reading.formula, tuple(reading.quantities.items()))
            return Reading.of(Quantity("typical", over=over))
        return reading

    def quantity(self, text: str) -> Array:
        """A name from the model's `quantities`, or a formula such as `gini(traders)`, over time.

        It is measured on all places pooled. But a formula that uses their values has a meaning
        only in each place, and gives its mean over them.
        """
        reading = self._whole_reading(text)
        return reading.value(self.measure_all(reading.quantities), self.times)

    def _plain(self, kind: str, name: str | None) -> Quantity:
        if name is None:
            return Quantity(kind)
        index = self.model.index(name)
        return Quantity.of(kind, index, self.model.domains[index])

    def mean(self, name: str) -> Array:
        """The mean state of the subsystem's agents. NaN at times when it has none.

        On a circle it is their mean direction.
        """
        return self.measure(self._plain("mean", name), {})

    def variance(self, name: str) -> Array:
        """The variance of the state of the subsystem's agents. NaN at times when it has none.

        On a circle it is 1 - R, where R is the length of the mean of their unit vectors.
        """
        return self.measure(self._plain("variance", name), {})


def _density(basis: Basis, coefficients: Array, u: Array) -> Array:
    return basis.density(coefficients, u)


def _cdf(basis: Basis, coefficients: Array, u: Array) -> Array:
    return basis.cdf(coefficients, u)
