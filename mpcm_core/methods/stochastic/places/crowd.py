"""The agents of one run with places, and the work that the kernel hands back between events."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....analysis import search_space
from ....errors import SolveError, Stop, check_stop, quote
from ....model import PlaceInitials
from ....numerics import Array, Indices
from .. import limits
from ..crowd import bad_outcome, initial_quantiles, refill, where_and_what
from ..population import Population, Thinning, groups_of
from ..sampling import new_bits
from . import events, records
from .plan import Plan
from .reviews import NEVER, Reviews

_CANDIDATES_PER_CALL = 50_000  # Some milliseconds, between looks at the stop flag.
_SWEEPS = 64  # So often in a run, the places that change slowly are reviewed all the same.
_POINTS_IN_ALL = 2**22  # of the quantile functions of a subsystem's shapes


class Members(NamedTuple):
    """A subsystem's states, place after place, and how many each place has."""

    states: Array
    counts: Indices

    @property
    def places(self) -> Indices:
        return np.repeat(np.arange(len(self.counts)), self.counts)


class Start:
    """Draws a subsystem's initial states: in each place, one from each equal share of its mass."""

    def __init__(self, initials: PlaceInitials) -> None:
        points = min(max(_POINTS_IN_ALL // len(initials.shapes), 128), 8192)
        self._quantiles = [initial_quantiles(shape, points) for shape in initials.shapes]
        self._which = initials.which

    def draw(self, counts: Indices, random: np.random.Generator) -> Members:
        places = np.repeat(np.arange(len(counts)), counts)
        ranks = np.arange(len(places)) - (np.cumsum(counts) - counts)[places]
        states = (ranks + random.random(len(places))) / counts[places]
        order = np.argsort(self._which[places], kind="stable")
        ends = np.cumsum(np.bincount(self._which[places], minlength=len(self._quantiles)))
        for own, known in zip(np.split(order, ends[:-1]), self._quantiles, strict=True):
            states[own] = np.minimum(np.interp(states[own], *known), known[1][-1])
        return Members(states, counts)


def _positions(starts: Indices, counts: Indices) -> Indices:
    """The indices of some buckets' agents, one bucket after the other."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


class Crowd:
    """One run. `starts` has an entry for each subsystem."""

    def __init__(
        self, plan: Plan, population: Population, starts: Sequence[Start],
        random: np.random.Generator,
    ) -> None:  # fmt: skip
        self._plan, self._model, self._random = plan, plan.model, random
        model, bits, count = plan.model, new_bits(random), len(plan.places)
        masses = np.array([each.masses for each in model.place_initials])
        counts = population.draw(masses, random).astype(np.int64)
        members = [start.draw(own, random) for start, own in zip(starts, counts, strict=True)]
        agents, rules, steps = int(counts.sum()), len(model.rules), len(plan.constants)
        self._thinning = Thinning(model, groups_of(model, by_birth=False), counts.sum(axis=1))
        self.reviews = Reviews(plan, agents)
        draws = max(min(agents, 2**14, 2**20 // (len(plan.noises) or 1)), 256)
        self.run = records.Run(
            states=np.empty(0),
            buckets=np.zeros((count, len(members)), records.BUCKET),
            headcounts=np.zeros(len(members), records.HEADCOUNT),
            sums=np.zeros((count, len(plan.process.terms))),
            known=np.zeros((count, len(plan.columns))),
            ceilings=np.zeros((count, rules)),
            appeals=np.zeros((count, rules)),
            rates=np.zeros((count, rules)),
            tree=np.zeros(2 << (count - 1).bit_length()),
            stale=np.zeros(count, np.int64),
            queue=np.zeros(count, np.int64),
            nodes=self.reviews.nodes,
            tables=self.reviews.tables,
            draws=np.empty((len(plan.noises), draws)),
            peaks=np.zeros(rules, records.PEAKS),
            clocks=np.zeros(1, records.CLOCK),
            bits=bits,
            constants=plan.constants.copy(),
            rows=np.zeros(steps),
            boxes=np.zeros((1, 4, 2)),
            found=np.zeros((1, 6)),
            search=search_space(steps),
        )
        for number, column in plan.values.items():
            self.run.known[:, plan.columns[number]] = column
        self._clock, self.weights = self.run.clocks[0], self.run.headcounts["weight"]
        self.run.buckets["allowance"], self.run.peaks["drawn"] = NEVER, draws
        refill(plan.noises, self.run.draws, self.run.peaks["drawn"], random)
        self._sweeps = 1 if plan.reviewed and plan.t_end > 0 else _SWEEPS
        links = len(plan.process.link_ends) // count
        self._budget = _CANDIDATES_PER_CALL // (1 + (steps + 4 * links) // 64)
        self._arrange(members)
        self.weights[:] = population.weights
        self.reviews.review_all(self.run, self.weights)
        # A rate such as 1 - mass() may start at 0. Half the masses show how large it can be.
        self.weights[:] = population.weights / 2
        events.simulate(plan.process, self.run, 0.0, 0, True)
        self.weights[:] = population.weights
        self._restart()

    @property
    def candidates(self) -> int:
        return int(self._clock["candidates"])

    @property
    def time(self) -> float:
        return float(self._plan.process.windows[self._clock["window"]] + self._clock["now"])

    def members(self, subsystem: int) -> Members:
        buckets = self.run.buckets[:, subsystem]
        counts = buckets["count"].copy()
        return Members(self.run.states[_positions(buckets["start"], counts)], counts)

    def forecast(self) -> Array:
        """Each rule's candidates in the time left, if the agents stayed as they are.

        The run cannot go on afterwards.
        """
        process, found = self._plan.process, np.zeros(len(self._model.rules))
        lengths = np.diff(process.windows.clip(self.time, self._plan.t_end))
        for window in np.flatnonzero(lengths > 0).tolist():
            self._clock["window"], self._clock["queued"] = window, len(self.run.queue)
            self.run.stale[:], self.run.queue[:] = records.ALL, np.arange(len(self.run.queue))
            events.simulate(process, self.run, 0.0, 0, False)
            found += lengths[window] * np.diff(self.run.rates.sum(axis=0), prepend=0.0)
        return found

    def advance(
        self, until: float, most: float, stop: Stop | None, reviews: float = np.inf
    ) -> bool:
        """Go on to a time. False if that takes more than `most` candidates since the start."""
        plan = self._plan
        while self.candidates <= most and self.reviews.count <= reviews:
            check_stop(stop)
            sweep = plan.t_end * self._sweeps / _SWEEPS if self._sweeps < _SWEEPS else math.inf
            status = self._simulate(min(until, sweep), self._budget)
            if status == records.REACHED and until < sweep:
                return True
            if status == records.REACHED:
                opening = plan.process.windows[self._clock["window"]]
                self._sweeps, self._clock["now"] = self._sweeps + 1, sweep - opening
                self.reviews.review_quiet(self.run, self.weights)
            elif status == records.ATTEND:
                self._attend()
        return False

    def _simulate(self, until: float, budget: int, afresh: bool = False) -> int:
        status = events.simulate(self._plan.process, self.run, until, budget, afresh)
        if status >= records.BAD_RATE:
            raise SolveError(self.time, self._fault(status))
        return status

    def _attend(self) -> None:
        run, heads = self.run, self.run.headcounts
        if self._plan.noises:
            refill(self._plan.noises, run.draws, run.peaks["drawn"], self._random)
        self.reviews.review_due(run, self.weights)
        changed = run.buckets[run.queue[: self._clock["queued"]]]
        if (changed["count"] == changed["room"]).any():
            self._arrange([self.members(index) for index in range(len(heads))])
        if ((heads["total"] < heads["fewest"]) | (heads["total"] > heads["most"])).any():
            self._resample()

    def _restart(self) -> None:
        """Make all rates anew, and draw the next candidate afresh."""
        self._set_headcounts()
        self._clock["due"] = -1.0
        self._simulate(0.0, 0, afresh=True)

    def _set_headcounts(self) -> None:
        heads, sizes = self.run.headcounts, self.run.buckets["count"].sum(axis=0)
        room = NEVER if self._model.conserves_mass else sizes // 8 + 4
        heads["total"], heads["fewest"], heads["most"] = sizes, sizes - room, sizes + room

    def _arrange(self, members: Sequence[Members]) -> None:
        """Put the agents into their buckets, with room for each to grow."""
        buckets = self.run.buckets
        counts = np.column_stack([own.counts for own in members])
        rooms = counts + counts // 4 + 4
        buckets["count"], buckets["room"] = counts, rooms
        buckets["start"] = np.cumsum(rooms).reshape(rooms.shape) - rooms
        self._clock["end"] = rooms.sum()
        self.run = self.run._replace(states=np.empty(2 * rooms.sum()))
        for index, own in enumerate(members):
            self.run.states[_positions(buckets["start"][:, index], own.counts)] = own.states

    def _resample(self) -> None:
        """Thin or double the groups that need it, in all places alike."""
        sizes, plan, time = self.run.headcounts["total"].copy(), self._plan, self.time
        left = min(plan.process.windows[self._clock["window"] + 1], plan.t_end) - time
        growth = float(self.weights @ sizes) / self._model.total_mass
        limits.check_growth(time, growth, self.run.tree[1] * left, int(sizes.sum()))
        thinned, doubled = self._thinning.choose(sizes, self.weights)
        if not (thinned | doubled).any():
            self._set_headcounts()
            return
        members = [self.members(index) for index in range(len(sizes))]
        for index in np.flatnonzero(thinned):
            # Every other agent, in order of place and state, adds next to no noise.
            (states, counts), places = members[index], members[index].places
            kept = np.lexsort((states, places))[self._random.integers(2) :: 2]
            members[index] = Members(states[kept], np.bincount(places[kept], minlength=len(counts)))
        for index in np.flatnonzero(doubled):
            members[index] = Members(np.repeat(members[index].states, 2), 2 * members[index].counts)
        self.weights *= self._thinning.gains(sizes, [len(own.states) for own in members])
        self._arrange(members)
        self.reviews.review_all(self.run, self.weights)
        self._restart()

    def _fault(self, status: int) -> str:
        clock = self._clock
        rule, name = self._model.rules[clock["rule"]], self._plan.places.names[clock["place"]]
        opening, found = f"in the place {quote(name)}, ", where_and_what(rule, clock)
        if status >= records.BAD_PHI:
            by_partner = status == records.BAD_PARTNER_PHI
            return opening + bad_outcome(self._model, rule, by_partner, clock)
        key = "rate" if status == records.BAD_RATE else "preference"
        advice = ""
        if any(quantity.value is None for quantity in rule.quantities.values()):
            advice = " If chance has left that place with few agents, use more."
        return opening + limits.bad_rate(rule.label, found, key) + advice
