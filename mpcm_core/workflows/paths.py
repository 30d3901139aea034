"""The paths of a few agents who live in a solved population.

An agent at x meets partners at y at the rate η(x, y, t) f(t, y) dy, with f from the solution, and
then does what the rule says. So the agents are independent draws from the densities at every time,
and there can be as few as the eye can follow. Between two snapshots, f is the mean of both.
With places, an agent meets those of its own place or of the linked ones, and travels too.
"""

from typing import NamedTuple

import numpy as np

from ..errors import ModelError, Stop, check_stop
from ..model import Rule
from ..numerics import Array, Indices
from ..results import Solution
from .backgrounds import PARTNERS, Background, ManyPlaces, OnePlace, Partners

NOBODY = -1
_FEWEST = 3  # in a subsystem that has any mass
MAX_ROUNDS = 20_000


class Paths(NamedTuple):
    """Each array has a row for each snapshot, and a column for each slot that an agent can hold.

    A slot passes to another agent, with a new number, after a death or for a birth.
    """

    states: Array  # NaN in an empty slot
    subsystems: Indices  # NOBODY in an empty slot
    agents: Indices


def _background(solution: Solution) -> Background:
    model = solution.model
    if model.places is None:
        return OnePlace(solution)
    if solution.whole is None:
        return ManyPlaces(solution)
    if any(rule.preference for rule in model.rules):
        raise ModelError(
            "Agents travel in and out of this place, so their paths cannot be followed in it "
            "alone. Follow them in the solution of all places."
        )
    return ManyPlaces(solution.whole, model.place)


class _Followed:
    def __init__(self, solution: Solution, count: int, random: np.random.Generator) -> None:
        model = solution.model
        self._rules = [half for rule in model.rules for half in rule.one_sided()]
        self._moving = sorted(model.changing) or list(range(len(model.names)))
        self._random, self._born, self._rounds = random, 0, 0
        self.background = _background(solution)
        slots = count + max(count // 3, _FEWEST * len(self._moving))
        self.now = Paths(np.full(slots, np.nan), np.full(slots, NOBODY), np.full(slots, NOBODY))
        self._homes = np.zeros(slots, np.int64)

    def recruit(self, count: int, fewest: int) -> None:
        """Follow about `count` more, drawn from the subsystems that change."""
        masses = np.array([self.background.mass(index) for index in self._moving])
        if not masses.sum() > 0:
            return
        ends = np.floor(masses.cumsum() / masses.sum() * count + self._random.random())
        sizes = np.maximum(np.diff(ends, prepend=0), fewest * (masses > 0)).astype(int)
        for index, size in zip(self._moving, sizes.tolist(), strict=True):
            for state, home in zip(*self.background.sample(index, size, self._random), strict=True):
                self._add(index, state, home)

    def _add(self, subsystem: int, state: float, home: int) -> int:
        """With no slot free, one agent at random is no longer followed, which favours none."""
        free = np.flatnonzero(self.now.subsystems == NOBODY)
        slot = int(free[0] if len(free) else self._random.integers(len(self.now.states)))
        self._put(slot, state, subsystem, home)
        self.now.agents[slot], self._born = self._born, self._born + 1
        return slot

    def _put(
        self, slot: int | Indices, state: float | Array, subsystem: int, home: int | Indices
    ) -> None:
        self.now.states[slot], self.now.subsystems[slot], self._homes[slot] = state, subsystem, home

    def advance(self, start: float, end: float, stop: Stop | None) -> None:
        """In each round, every agent who has time left waits for its next encounter."""
        clocks, random = np.full(len(self.now.states), start), self._random
        while self._rules and len(due := np.flatnonzero(clocks < end)):
            check_stop(stop)
            self._rounds += 1
            if self._rounds > MAX_ROUNDS:
                raise ModelError(
                    f"An agent has too many encounters to follow beyond t = {start:.3g}. Lower the "
                    "highest rate or the final time."
                )
            partners, sites, rates = self._rates(due, start, end)
            sums = rates.reshape(len(due), -1).cumsum(axis=1)
            with np.errstate(divide="ignore", over="ignore"):
                clocks[due] += random.exponential(size=len(due)) / sums[:, -1]
            met = clocks[due] < end
            due, sums, partners, sites = due[met], sums[met], partners[met], sites[met]
            chosen = (sums > random.random((len(due), 1)) * sums[:, -1:]).argmax(axis=1)
            rules, columns = np.divmod(chosen, PARTNERS)
            births = []
            for number in np.unique(rules).tolist():
                rule, own = self._rules[number], np.flatnonzero(rules == number)
                slots, pairs = due[own], (own, number, columns[own])
                landed = self._outcomes(rule, slots, partners[pairs], sites[pairs])
                homes = self.background.landings(rule, self._homes[slots], clocks[slots], random)
                if rule.effect == "birth":
                    born = zip(landed, homes, clocks[slots], strict=True)
                    births += [(rule.target, *each) for each in born]
                elif rule.effect == "death":
                    self._put(slots, np.nan, NOBODY, homes)
                else:
                    self._put(slots, landed, rule.target, homes)
            for target, state, home, time in births:
                clocks[self._add(target, state, home)] = time

    def _rates(self, due: Indices, start: float, end: float) -> tuple[Array, Indices, Array]:
        """By agent and rule: the states and sites of its `Partners`, and the rate with each."""
        shape = len(due), len(self._rules), PARTNERS
        partners, sites, rates = np.zeros(shape), np.zeros(shape, np.int64), np.zeros(shape)
        for number, rule in enumerate(self._rules):
            if not (own := self.now.subsystems[due] == rule.agent).any():
                continue
            x, homes = self.now.states[due[own], None], self._homes[due[own]]
            met = Partners(np.zeros(1), 1.0, homes[:, None])
            if rule.partner is not None:
                met = self.background.partners(rule, homes, self._random)
            partners[own, number], sites[own, number] = met.states, met.sites
            inputs = self.background.quantities(rule, x, met.sites)
            times = self._random.uniform(start, end, PARTNERS)
            each = rule.rate.at((x, met.states, 0.0, times), inputs)
            # A rate such as 1 / mass() is infinite where there is nobody to meet.
            rates[own, number] = (
                np.where((each > 0) & (met.mass > 0), each, 0) * met.mass / PARTNERS
            )
        return partners, sites, rates

    def _outcomes(self, rule: Rule, slots: Indices, y: Array, sites: Indices) -> Array:
        x, uniform = self.now.states[slots], self._random.random
        inputs = self.background.quantities(rule, x, sites)
        inputs |= {k: noise.quantile(uniform(len(x))) for k, noise in rule.draws.items()}
        return rule.phi.at((x, y, uniform(len(x)), 0.0), inputs)


def follow_agents(
    solution: Solution, count: int = 36, seed: int | None = None, stop: Stop | None = None
) -> Paths:
    """The paths of about `count` agents. When half have died, others are followed instead."""
    followed = _Followed(solution, count, np.random.default_rng(seed))
    followed.recruit(count, _FEWEST)
    rows, times = [[each.copy() for each in followed.now]], solution.times.tolist()
    for row in range(len(times) - 1):
        followed.background.rows = slice(row, row + 2)
        followed.advance(times[row], times[row + 1], stop)
        if (living := np.count_nonzero(followed.now.subsystems != NOBODY)) < count / 2:
            followed.recruit(count - int(living), 0)
        rows.append([each.copy() for each in followed.now])
    return Paths(*map(np.array, zip(*rows, strict=True)))
