"""A solved population between one snapshot and the next, as a single agent meets it.

`homes` are the numbers of the agents' places, and all 0 in a model without places.
"""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..model import Links, Rule
from ..numerics import Array, Indices
from ..results import ByPlace, Densities, local_average, measure_places

PARTNERS = 32  # stand for a density in each rate, and are drawn afresh for each
Random = np.random.Generator


class Partners(NamedTuple):
    """Those of some agents, and their `mass`. All broadcast to (agents, PARTNERS).

    `sites` are the places whose quantities hold in each encounter.
    """

    states: Array
    mass: Array | float
    sites: Indices


def _shares(count: int, random: Random) -> Array:
    """One at random in each of `count` equal parts of [0, 1]."""
    return (np.arange(count) + random.random(count)) / max(count, 1)


class Background(ABC):
    """It is the mean of the snapshots in `rows`."""

    def __init__(self, solution: Densities) -> None:
        self._solution, self.rows = solution, slice(0, 1)
        self._used = {k: q for rule in solution.model.rules for k, q in rule.quantities.items()}

    @abstractmethod
    def mass(self, subsystem: int) -> float:
        """Of those who can be followed."""

    @abstractmethod
    def sample(self, subsystem: int, count: int, random: Random) -> tuple[Array, Indices]:
        """A state and a home from each of `count` equal shares of that mass."""

    @abstractmethod
    def partners(self, rule: Rule, homes: Indices, random: Random) -> Partners:
        """For a rule that has a partner."""

    @abstractmethod
    def quantities(self, rule: Rule, x: Array, sites: Indices) -> dict[int, Array]:
        """Those of a rule, for agents at `x`."""

    def landings(self, rule: Rule, homes: Indices, times: Array, random: Random) -> Indices:
        """Where a rule takes agents."""
        return homes


class OnePlace(Background):
    def __init__(self, solution: Densities) -> None:
        super().__init__(solution)
        self._grids = [solution.grid(name) for name in solution.names]
        self._below = [
            np.maximum.accumulate(np.maximum(solution.cdf(name, grid), 0.0), axis=1)
            for name, grid in zip(solution.names, self._grids, strict=True)
        ]
        self._known = solution.measure_all({k: q for k, q in self._used.items() if not q.is_local})

    def mass(self, subsystem: int) -> float:
        return float(self._below[subsystem][self.rows, -1].mean())

    def sample(self, subsystem: int, count: int, random: Random) -> tuple[Array, Indices]:
        below = self._below[subsystem][self.rows].mean(axis=0)
        states = np.interp(_shares(count, random) * below[-1], below, self._grids[subsystem])
        return states, np.zeros(count, np.int64)

    def partners(self, rule: Rule, homes: Indices, random: Random) -> Partners:
        assert rule.partner is not None
        states, _ = self.sample(rule.partner, PARTNERS, random)
        return Partners(states, self.mass(rule.partner), homes[:, None])

    def quantities(self, rule: Rule, x: Array, sites: Indices) -> dict[int, Array]:
        known = {k: float(values[self.rows].mean()) for k, values in self._known.items()}
        profiles = self._solution.snapshots[self.rows.start].profiles
        return {
            k: local_average(each, profiles, known, x) if each.is_local else np.array(known[k])
            for k, each in rule.quantities.items()
        }


def _choose(links: Links, amounts: Array, home: int, shares: Array) -> tuple[Indices, float]:
    """Linked places at some shares of weight times amount, and the total of that."""
    own = slice(links.starts[home], links.starts[home + 1])
    ends = links.ends[own]
    sums = np.cumsum(links.weights[own] * amounts[ends])
    if not (len(sums) and sums[-1] > 0):
        return np.full(len(shares), home), 0.0
    return ends[sums.searchsorted(shares * sums[-1], "right").clip(max=len(ends) - 1)], sums[-1]


class ManyPlaces(Background):
    """With `only`, the agents who are followed all start in that place."""

    def __init__(self, solution: Densities, only: int | None = None) -> None:
        super().__init__(solution)
        assert solution.model.places is not None
        self._links, self._only = solution.model.places.network, only
        self._measured = lru_cache(maxsize=2)(self._measure)
        self._curve = lru_cache(maxsize=256)(self._new_curve)

    def _layer(self, row: int) -> ByPlace:
        found = self._solution.snapshots[row].by_place
        assert found is not None
        return found

    def _measure(self, row: int) -> tuple[Array, dict[int, Array]]:
        """The masses and the quantities in every place. An empty subsystem's count as 0."""
        profiles = self._layer(row).profiles
        known = measure_places(self._used, profiles, self._solution.model)
        masses = np.maximum([own.masses() for own in profiles], 0.0)
        return masses, {k: np.where(np.isnan(each), 0.0, each) for k, each in known.items()}

    def _masses(self, subsystem: int) -> Array:
        first, last = self._measured(self.rows.start), self._measured(self.rows.stop - 1)
        return np.asarray(first[0][subsystem] + last[0][subsystem]) / 2

    def _known(self, number: int) -> Array:
        first, last = self._measured(self.rows.start), self._measured(self.rows.stop - 1)
        return (first[1][number] + last[1][number]) / 2

    def _new_curve(self, subsystem: int, place: int, first: int, last: int) -> tuple[Array, Array]:
        """Cumulative shares in one place, and their states."""
        ends = [self._layer(row).profiles[subsystem].at(place) for row in (first, last)]
        grid = np.union1d(*(own.basis.grid() for own in ends))
        below = sum(
            basis.cdf(row[None], grid.clip(*basis.edges[[0, -1]]))[0] * (grid >= basis.edges[0])
            for basis, row in ends
        )
        below = np.maximum.accumulate(np.maximum(below, 0.0))
        return below / (below[-1] or 1.0), grid

    def _states(self, subsystem: int, sites: Indices, shares: Array) -> Array:
        states = np.empty(sites.shape)
        for place in np.unique(sites).tolist():
            curve = self._curve(subsystem, place, self.rows.start, self.rows.stop - 1)
            states[sites == place] = np.interp(shares[sites == place], *curve)
        return states

    def mass(self, subsystem: int) -> float:
        masses = self._masses(subsystem)
        return float(masses.sum() if self._only is None else masses[self._only])

    def sample(self, subsystem: int, count: int, random: Random) -> tuple[Array, Indices]:
        shares = _shares(count, random)
        if self._only is None:
            sums = np.cumsum(self._masses(subsystem))
            homes = sums.searchsorted(shares * sums[-1], "right").clip(max=len(sums) - 1)
            shares = random.permutation(_shares(count, random))
        else:
            homes = np.full(count, self._only)
        return self._states(subsystem, homes, shares), homes

    def partners(self, rule: Rule, homes: Indices, random: Random) -> Partners:
        assert rule.partner is not None
        masses, shares = self._masses(rule.partner), _shares(PARTNERS, random)
        sites, totals = np.repeat(homes[:, None], PARTNERS, axis=1), masses[homes]
        if rule.partner_from != "here":
            links = self._links if rule.partner_from == "neighbours" else self._links.reversed
            for agent, home in enumerate(homes.tolist()):
                sites[agent], totals[agent] = _choose(links, masses, home, shares)
            shares = random.permutation(_shares(PARTNERS, random))
        states = np.zeros(sites.shape)
        if any("y" in formula.variables for formula in rule.formulas):
            states = self._states(rule.partner, sites, np.broadcast_to(shares, sites.shape))
        ruling = sites if rule.partner_from == "visitors" else homes[:, None]
        return Partners(states, totals[:, None], ruling)

    def quantities(self, rule: Rule, x: Array, sites: Indices) -> dict[int, Array]:
        known = {k: self._known(k) for k, each in rule.quantities.items() if not each.is_local}
        found = {k: values[sites] for k, values in known.items()}
        for number in rule.quantities.keys() - known.keys():
            found[number] = np.empty(x.shape)
            for place in np.unique(sites).tolist():
                profiles = [own.at(place) for own in self._layer(self.rows.start).profiles]
                inputs = {k: float(values[place]) for k, values in known.items()}
                own = local_average(rule.quantities[number], profiles, inputs, x[sites == place])
                found[number][sites == place] = np.where(np.isnan(own), 0.0, own)
        return found

    def landings(self, rule: Rule, homes: Indices, times: Array, random: Random) -> Indices:
        if rule.preference is None:
            return homes
        inputs, found = {k: self._known(k) for k in rule.preference.inputs}, homes.copy()
        for agent, (home, time) in enumerate(zip(homes.tolist(), times.tolist(), strict=True)):
            if not agent or "t" in rule.preference.variables:
                appeals = rule.preference.at((0, 0, 0, np.full(self._links.count, time)), inputs)
                appeals = np.where(appeals > 0, np.minimum(appeals, 1e120), 0.0)
            (found[agent],), _ = _choose(self._links, appeals, home, random.random(1))
        return found
