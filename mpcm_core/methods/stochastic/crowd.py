"""The agents of one run, and the work that the kernel hands back between encounters."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ... import analysis
from ...errors import SolveError, Stop, check_stop
from ...model import InitialDensity, Model, Noise, Rule
from ...numerics import Array, Indices, spread_over
from . import events, limits
from .bounds import Span, banded
from .population import Population, Thinning, reachable_mass
from .process import Plan, Reach, reach_around
from .readings import Readings, allowance
from .sampling import new_bits

_CANDIDATES_PER_CALL = 200_000  # Some milliseconds, between looks at the stop flag.
_NEVER = 2**62


def initial_quantiles(initial: InitialDensity, count: int = 8192) -> tuple[Array, Array]:
    """Shares of the mass from 0 to 1 and the states below which they lie, close enough to join."""
    edges = initial.basis.edges
    points = np.linspace(-1, 1, max(8, count // len(edges)), endpoint=False)
    states = np.append(spread_over(edges, points), edges[-1])
    below = np.maximum.accumulate(np.maximum(initial.cdf(states), 0.0))
    return below / (below[-1] or 1.0), states


def _sample(noise: Noise, random: np.random.Generator, count: int) -> Array:
    if noise.kind == "beta":  # Its quantiles take fifty times as long.
        return random.beta(noise.arguments[0], noise.arguments[1], count)
    return noise.quantile(random.random(count))


def refill(
    noises: Sequence[tuple[int, Noise]], draws: Array, drawn: Indices, random: np.random.Generator
) -> None:
    """New `draws` for the rules that have `drawn` them all. Each noise comes with its rule."""
    for row, (rule, noise) in enumerate(noises):
        if drawn[rule] == draws.shape[1]:
            draws[row] = _sample(noise, random, draws.shape[1])
    drawn[drawn == draws.shape[1]] = 0


def where_and_what(rule: Rule, clock: Any) -> str:
    """The value at which a kernel stopped, with the states if it has any."""
    value = "no number" if np.isnan(clock["value"]) else f"{clock['value']:.10g}"
    where = f" at x = {clock['x']:.10g}" + f", y = {clock['y']:.10g}" * (rule.partner is not None)
    return value if np.isnan(clock["x"]) else value + where


def bad_outcome(model: Model, rule: Rule, by_partner: bool, clock: Any) -> str:
    """Why a value of phi, or of partner_phi, ends a run."""
    found = f"gives {where_and_what(rule, clock)}"
    key, index = ("partner_phi", rule.partner) if by_partner else ("phi", rule.target)
    low, high = model.domains[index or 0]
    if low <= clock["value"] <= high:
        return (
            f"the states explode. {rule.label}: {key} {found}, and the limit is "
            f"{limits.MAX_AGENT_STATE:g}. Lower the final time, or bound it with clip(...)."
        )
    return f"{rule.label}: {key} {found}, outside its target's domain. Wrap it in clip(...)."


class Crowd:
    """One run. `quantiles` are the `initial_quantiles` of each subsystem."""

    process: events.Process

    def __init__(
        self,
        plan: Plan,
        population: Population,
        quantiles: Sequence[tuple[Array, Array]],
        random: np.random.Generator,
    ) -> None:
        self._plan, self._model, self._random = plan, plan.model, random
        model, bits = plan.model, new_bits(random)
        sizes = population.draw(population.masses[:, None], random)[:, 0].astype(np.int64)
        agents, members = int(sizes.sum()), []
        for size, known in zip(sizes.tolist(), quantiles, strict=True):
            # One agent at random in each of `size` equal shares of the mass: in order, unbiased,
            # and with far less noise than independent draws.
            shares = random.random(size)
            shares += np.arange(size)
            shares /= size
            states = np.interp(shares, *known)
            members.append(np.minimum(states, known[1][-1], out=states))
        self._thinning = Thinning(model, plan.groups, sizes)
        most = int(1.125 * self._thinning.most.sum()) + 4 * len(sizes)
        room = agents if model.conserves_mass else most
        self.readings = Readings(model, plan.locals, agents)
        draws = max(min(agents, 2**14, 2**20 // (len(plan.noises) or 1)), 256)
        self.run = events.Run(
            states=np.empty(room),
            offsets=np.zeros(1, np.int64),
            weights=population.weights.copy(),
            allowance=np.full(len(sizes), _NEVER),
            journal=np.empty((len(sizes), 2, min(agents // 8, 2**18) + 1)),
            entries=np.zeros((len(sizes), 2), np.int64),
            constants=plan.programs.constants.copy(),
            nodes=self.readings.nodes,
            tables=self.readings.tables,
            draws=np.empty((len(plan.noises), draws)),
            drawn=np.full(len(model.rules), draws),
            clocks=np.zeros(1, events.CLOCK),
            bits=bits,
            sums=np.zeros((len(model.rules), 3)),
            rows=np.zeros(len(plan.programs.code)),
        )
        self._clock, self._masses = self.run.clocks[0], population.masses
        self._dip, self._peaks = limits.DIP / math.sqrt(agents), np.zeros(len(model.rules))
        self._bands: dict[int, Span] = {}
        self._sizes = dict.fromkeys(plan.rate_inputs, 0.0)  # the largest of each so far
        self._share = 0.25  # of that, by which a band extends
        # The time of the last measurement of the quantities, and that of the next.
        self._measured, self._expiry = 0.0, math.inf
        self._granted = self.run.allowance.copy()
        self.reviews = 0
        if plan.is_reviewed:
            self._measure(members, 0.0)
            self._grant(sizes)
        self._refill()
        self._renew(members, 0.0)

    @property
    def candidates(self) -> int:
        return int(self._clock["candidates"])

    @property
    def time(self) -> float:
        return float(self.process.windows[self._clock["window"]] + self._clock["now"])

    def members(self) -> list[Array]:
        """The states of each subsystem's agents. Valid until the run goes on."""
        ends = self.run.offsets[self.process.first_cell].tolist()
        return [self.run.states[start:end] for start, end in pairwise(ends)]

    def changes(self) -> dict[int, tuple[Array, Array] | None]:
        """By subsystem that changed since the last call: the states gone and come, unless many."""
        journal, entries = self.run.journal, self.run.entries
        room, found = journal.shape[2], {}
        for index, (gone, come) in enumerate(entries.tolist()):
            if gone or come:
                known = gone < room and come < room
                found[index] = (
                    (journal[index, 0, :gone], journal[index, 1, :come]) if known else None
                )
        entries.fill(0)
        return found

    def advance(
        self, until: float, most: float, stop: Stop | None, reviews: float = np.inf
    ) -> bool:
        """Go on to a time. False if that takes more than `most` candidates since the start."""
        while self.candidates <= most and self.reviews <= reviews:
            check_stop(stop)
            end = min(until, self._expiry)
            status = events.simulate(self.process, self.run, end, self._budget)
            if status >= events.BAD_RATE:
                raise SolveError(self.time, self._fault(status))
            if status == events.REACHED and end < self._expiry:
                return True
            if status != events.PAUSED:
                self._attend(status, end if status == events.REACHED else self.time)
        return False

    def _attend(self, status: int, time: float) -> None:
        self._refill()
        members, renew = self.members(), status == events.OUTGROWN
        if status == events.REACHED or self.run.allowance.min() <= 0:
            self.reviews += 1
            if not self._model.conserves_mass:
                members = self._resample(members, time)
            self._measure(members, time)
            spans = self.readings.spans(self._plan.rate_inputs)
            renew |= not all(
                a <= spans[k][0] <= spans[k][1] <= b for k, (a, b) in self._bands.items()
            )
            self._grant(np.array([len(each) for each in members]))
        if renew:
            self._renew(members, time)

    def _refill(self) -> None:
        refill(self._plan.noises, self.run.draws, self.run.drawn, self._random)

    def _grant(self, sizes: np.ndarray) -> None:
        """Set the changes in each subsystem after which the run is reviewed, at the latest."""
        granted = np.where(self.readings.watched, 2 * allowance(sizes) - 1, _NEVER)
        if not self._model.conserves_mass:
            granted = np.minimum(granted, sizes // 8 + 4)
        self._granted[:] = self.run.allowance[:] = granted

    def _measure(self, members: Sequence[Array], time: float) -> None:
        """Renew the quantities, and plan for how long: until about `allowance` changes."""
        if not (watched := self.readings.watched).any():
            return
        elapsed, wanted = time - self._measured, allowance(np.array([len(m) for m in members]))
        pace = max(((self._granted - self.run.allowance) / wanted)[watched].max(), 0.5)
        # With few agents every change is measured, and nothing is left to foresee.
        ahead = min(0.5 / pace, 1.0) * (1 - 1 / wanted[watched].max()) if elapsed > 0 else 0.0
        with np.errstate(all="ignore"):
            self.readings.update(members, self.run.weights, ahead)
        for number, rows in self._plan.rows.items():
            self.run.constants[rows] = self.readings.values[number]
        self._measured, self._expiry = time, time + elapsed / pace
        if not self._expiry > time:
            self._expiry = math.inf

    def _resample(self, members: list[Array], time: float) -> list[Array]:
        """Halve a group that has doubled, and double one that is down to a quarter."""
        weights, sizes = self.run.weights, np.array([len(each) for each in members])
        left = min(self.process.windows[self._clock["window"] + 1], self._plan.t_end) - time
        growth = weights @ sizes / self._model.total_mass
        limits.check_growth(time, growth, self._clock["total"] * left, sizes.sum())
        thinned, doubled = self._thinning.choose(sizes, weights)
        if not (thinned | doubled).any():
            return members
        for index in np.flatnonzero(thinned):
            # Every other agent, in order of state, adds next to no noise.
            members[index] = np.sort(members[index])[self._random.integers(2) :: 2]
        for index in np.flatnonzero(doubled):
            members[index] = np.repeat(members[index], 2)
        weights *= self._thinning.gains(sizes, [len(each) for each in members])
        self.run.entries[thinned | doubled] = self.run.journal.shape[2]
        self._arrange(members, time)
        return self.members()

    def _set_bands(self, reaches: Sequence[Reach], masses: Array, time: float) -> None:
        """Bands as wide as can be without raising any ceiling much."""
        plan, spans = self._plan, self.readings.spans(self._plan.rate_inputs)
        self._sizes = {k: max(self._sizes[k], -low, high) for k, (low, high) in spans.items()}
        paces = reachable_mass(self._model, masses=masses) * plan.t_end
        rules = [(i, rule) for i, rule in enumerate(self._model.rules) if rule.rate.inputs]

        def bounds(bands: dict[int, Span]) -> Array:
            boxes = [(banded(rule.rate, bands), plan.box(rule, reaches)) for _, rule in rules]
            return np.array([analysis.bounds_over(*each) for each in boxes])

        if not np.isfinite(list(spans.values())).all():
            raise SolveError(time, "a quantity in a rate is not finite. Look for a division by 0.")
        tight, indices = bounds(spans)[:, 1], [index for index, _ in rules]
        self._peaks[indices] = np.fmax(self._peaks[indices], np.where(tight < np.inf, tight, 0))
        for (index, rule), highest in zip(rules, tight, strict=True):
            if highest < -self._dip * self._peaks[index] - events.ROUND_OFF:
                raise SolveError(time, limits.bad_rate(rule.label, f"{highest:.4g} or less"))
        allowed = 2 * np.maximum(tight, 0) + 0.1 * self._peaks[indices]
        allowed += 1 / np.maximum(paces[indices], 1e-200)
        self._share = min(4 * self._share, 0.25)
        fallen = [max(-a, b) / self._sizes[k] for k, (a, b) in spans.items() if a or b]
        least = 1e-12 * min(fallen, default=1.0)
        while True:
            room = {k: self._share * size for k, size in self._sizes.items()}
            self._bands = {k: (low - room[k], high + room[k]) for k, (low, high) in spans.items()}
            if self._share <= least or not (bounds(self._bands)[:, 1] > allowed).any():
                return
            self._share /= 4

    def _renew(self, members: Sequence[Array], time: float) -> None:
        """New ceilings, for the agents and the quantities as they are now."""
        plan = self._plan
        self.process = plan.lasting or self._process(members, time)
        # A candidate costs more in a model with many rules, cells or operations.
        size = self.process.ceilings[0].size + len(self.process.code)
        self._budget = _CANDIDATES_PER_CALL // (1 + size // 64)
        self._arrange(members, time)

    def _process(self, members: Sequence[Array], time: float) -> events.Process:
        plan, domains = self._plan, self._model.domains
        reaches = [Reach(*domain) for domain in domains]
        for index in plan.open:
            reaches[index] = reach_around(members[index], domains[index], plan.poles[index])
        masses = self._masses
        if time > 0 and not self._model.conserves_mass:
            masses = self.run.weights * [len(each) for each in members]
        if plan.rate_inputs:
            self._set_bands(reaches, masses, time)
        process = plan.process(reaches, self._bands, masses, members)
        process.rules["slack"] += self._dip * self._peaks
        return process

    def _arrange(self, members: Sequence[Array], time: float) -> None:
        """Put the agents into their cells, and draw the next candidate afresh."""
        process, offsets, done = self.process, [], 0
        cells = [process.cell_starts[a:b] for a, b in pairwise(process.first_cell.tolist())]
        # At the start they are in order, and in arrays of their own.
        fresh = len(self.run.offsets) == 1
        for own, starts in zip(members if fresh else [*map(np.sort, members)], cells, strict=True):
            self.run.states[done : done + len(own)] = own
            offsets += [done, *(done + own.searchsorted(starts[1:]))]
            done += len(own)
        self.run = self.run._replace(offsets=np.array([*offsets, done], np.int64))
        window = process.windows.searchsorted(time, "right") - 1
        self._clock["window"], self._clock["now"] = window, time - process.windows[window]
        self._clock["due"] = -1.0

    def _fault(self, status: int) -> str:
        rule = self._model.rules[self._clock["rule"]]
        if status == events.BAD_RATE:
            return limits.bad_rate(rule.label, where_and_what(rule, self._clock))
        return bad_outcome(self._model, rule, status == events.BAD_PARTNER_PHI, self._clock)
