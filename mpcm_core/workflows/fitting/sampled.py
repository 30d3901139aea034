"""Initial densities that come from a sample: making one from a wave, and how it could be off.

Such a density is described by the averages of a few hat functions, whose corners are at its
quantiles. Tilting it along each hat, and solving again, shows how an answer at any state moves the
fit. That is the bootstrap of the sample to first order, without its noise and in nine solves.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model import MAX_TABLE_POINTS, Domain, Model, Table
from ...model.samples import Sample, account, fit_sample, rows_used
from ...numerics import Array
from .cells import Cells

_CORNERS = np.array([0.0, 0.02, 0.1, 0.25, 0.42, 0.58, 0.75, 0.9, 0.98, 1.0])
TILT = 0.1
_POINTS = 96
_MOST_REDRAWN = 20_000


def sample_size(table: Table) -> float | None:
    """The size of the sample behind a table. An older one tells it only in its note."""
    if table.size is not None or "weighted" in table.note:
        return table.size
    return rows_used(table.note)


@dataclass(frozen=True, eq=False)
class Hats:
    """A table's density and its hat functions, all straight between the same `states`."""

    table: Table

    def quantiles(self, shares: Array) -> Array:
        states = np.array(self.table.states)
        fine = np.interp(np.arange(8 * len(states) - 7) / 8, np.arange(len(states)), states)
        heights = self.table(fine)
        below = np.append(0.0, np.cumsum(np.diff(fine) * (heights[:-1] + heights[1:])))
        return np.asarray(np.interp(shares * below[-1], below, fine))

    @cached_property
    def corners(self) -> Array:
        corners, states = self.quantiles(_CORNERS), np.array(self.table.states)
        if len(states) + len(corners) > MAX_TABLE_POINTS:
            corners = states[np.searchsorted(states, corners).clip(0, len(states) - 1)]
        return np.unique(corners)

    @cached_property
    def states(self) -> Array:
        return np.union1d(self.table.states, self.corners)

    @cached_property
    def density(self) -> Array:
        return self.table(self.states)

    def at(self, states: Array) -> Array:
        """Each hat's values, as (hats, states). They add up to 1."""
        return np.array([np.interp(states, self.corners, row) for row in np.eye(len(self.corners))])

    def integrals(self, density: Array) -> Array:
        """∫ hat · density for each hat, exactly."""
        hats, widths = self.at(self.states), np.diff(self.states) / 6
        left, right = density[:-1], density[1:]
        return np.asarray(
            hats[:, :-1] @ (widths * (2 * left + right))
            + hats[:, 1:] @ (widths * (left + 2 * right))
        )

    @cached_property
    def averages(self) -> Array:
        integrals = self.integrals(self.density)
        return np.asarray(integrals / integrals.sum())

    @cached_property
    def tilts(self) -> Array:
        """Changes of the density that keep its mass: one for each hat but the last."""
        return np.asarray(self.density * (self.at(self.states) - self.averages[:, None])[:-1])

    @cached_property
    def covariance(self) -> Array:
        """Of the hats but the last. It is also how each tilt changes their averages."""
        mass = self.integrals(self.density).sum()
        return np.array([self.integrals(tilt)[:-1] / mass for tilt in self.tilts])

    def with_density(self, density: Array) -> Table:
        return replace(self.table, states=self.states.tolist(), densities=density.tolist())

    def tilted(self) -> list[Table]:
        return [self.with_density(self.density + TILT * tilt) for tilt in self.tilts]

    def observed(self, values: Array, weights: Array | None) -> Array:
        """The hats' averages over a sample."""
        weights = np.ones(len(values)) if weights is None else weights
        places = np.interp(values, self.corners, np.arange(len(self.corners)))
        left = np.minimum(places.astype(int), len(self.corners) - 2)
        right, count = weights * (places - left), len(self.corners)
        totals = np.bincount(left, weights - right, count) + np.bincount(left + 1, right, count)
        return np.asarray(totals / weights.sum())

    def excess(self, other: Table) -> Array:
        """The hats' averages, less those that they have over another density."""
        shares = (np.arange(_MOST_REDRAWN) + 0.5) / _MOST_REDRAWN
        ours, theirs = (self.observed(own.quantiles(shares), None) for own in (self, Hats(other)))
        return ours - theirs

    def redrawn(
        self,
        size: float,
        domain: Domain,
        cells: Cells | None,
        corrected: bool,
        random: np.random.Generator,
    ) -> Table:
        """The density of a new sample from this one, whose answers may only tell their `cells`.

        It is `corrected` for smoothing as a first wave's is, or else only smoothed. A sample varies
        less than its population, by (size - 1) / size, and one answer fewer makes up for that.
        """
        sample = Sample(self.quantiles(random.random(max(min(round(size - 1), _MOST_REDRAWN), 2))))
        if not corrected:
            return _smoothed(sample.values, domain, cells)
        return from_cells(sample, cells, domain)[0] if cells else from_answers(sample, domain, 1.0)

    def blur(self, size: float, domain: Domain, scale: Cells | None) -> Array:
        """What smoothing did to the averages, judged by what it does to them a second time.

        If the later answers are on a `scale`, the sample is taken to have been on it too.
        """
        count = max(min(round(size), _MOST_REDRAWN), 2)
        states = self.quantiles((np.arange(count) + 0.5) / count)
        return -self.excess(_smoothed(states, domain, scale))


def _smoothed(states: Array, domain: Domain, scale: Cells | None) -> Table:
    if scale is not None and len(edges := scale.edges) > 1:
        states = np.clip(edges[0] + (scale.of(states) - 0.5) * (edges[1] - edges[0]), *domain)
    return fit_sample(Sample(states), domain).table


def _with_mass(table: Table, mass: float) -> Table:
    scale = mass / np.trapezoid(table.densities, table.states)
    return replace(table, densities=(scale * np.array(table.densities)).tolist())


def started(model: Model, subsystem: str, tables: Mapping[str, Table]) -> Model:
    """The model with those initial densities in those places, and with the masses that it had.

    The table of the empty name is for every place.
    """
    parts, index = list(model.subsystems), model.index(subsystem)
    old, names = parts[index], model.places.names if model.places else [""]
    masses = model.place_initials[index].masses if model.places else [model.initials[index].mass]
    if "" in tables and (old.mass is not None or not np.ptp(masses)):
        mass = (float(masses[0]) or 1.0) if old.mass is None else old.mass
        parts[index] = replace(old, initial=tables[""], mass=mass)
        return replace(model, subsystems=tuple(parts))
    each = dict(
        old.initial if isinstance(old.initial, Mapping) else dict.fromkeys(names, old.initial)
    )
    for name, own in zip(names, masses, strict=True):
        if table := tables.get(name) or tables.get(""):
            each[name] = (
                table if old.mass is not None else _with_mass(table, own if any(masses) else 1)
            )
    parts[index] = replace(old, initial=each)
    return replace(model, subsystems=tuple(parts))


def from_answers(sample: Sample, domain: Domain, smoothing: float) -> Table:
    """A smooth density whose hats have the sample's averages.

    Smoothing alone widens a sample, and a fit would put that down to the model's rules.
    """
    hats = Hats(fit_sample(sample, domain, smoothing).table)
    wanted, density = hats.observed(sample.values, sample.weights), hats.density
    shapes = hats.at(hats.states)
    for _ in range(100):
        density = density * ((wanted / np.maximum(hats.integrals(density), 1e-300)) @ shapes)
    return hats.with_density(density)


def from_cells(sample: Sample, cells: Cells, domain: Domain) -> tuple[Table, Array]:
    """A smooth density with the sample's share in each cell, and a typical state for each cell."""
    from scipy.interpolate import PchipInterpolator

    edges = cells.drawn_ends(domain, sample.values)
    counts = np.bincount(cells.of(sample.values), sample.weights, len(edges) - 1)
    below = PchipInterpolator(edges, np.append(0.0, np.cumsum(counts)) / counts.sum())
    pieces = max(_POINTS // len(counts), 4)
    states = np.interp(np.arange(pieces * len(counts) + 1) / pieces, np.arange(len(edges)), edges)
    note = account(sample.title, len(sample.values), sample.left_out, sample.reading)
    table = Table(states.tolist(), np.maximum(below(states, 1), 0.0).tolist(), note)
    return table, (edges[:-1] + edges[1:]) / 2
