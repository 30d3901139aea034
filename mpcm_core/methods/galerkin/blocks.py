"""One term's blocks: kept across changes of mesh, and packed for the present state."""

from functools import cached_property
from operator import is_

import numpy as np
from numpy.typing import NDArray

from ...errors import SolveError
from ...numerics import Array, Flags, Indices, kernel
from .adaptivity import TWIN_ORDER
from .limits import MAX_PAIRS, Budget
from .mesh import Mesh
from .quadrature import (
    AGENT,
    BOX_ERROR,
    COLUMNS,
    PARTNER,
    ROWS,
    START,
    TABLE,
    TARGET,
    Integrand,
    Job,
)
from .simd import ORDER, load, store
from .tensor import Tensor, add_rates, pack
from .terms import Term
from .timeline import Clock, bounds_on_pairs
from .weights import WHOLE, Load, Weights

Meshes = tuple[Mesh, Mesh, Mesh]

# Stands for the partner in a term that does not depend on the partner's state.
NOBODY = Mesh(
    np.zeros(1), np.zeros(1, np.int64), np.zeros(0, bool), np.zeros(1), (0.0, 0.0), np.empty(0)
)
# One unit of the quadrature's work, in the budget's seconds.
_UNIT = 6e-9
# The error allowed in the lightest pair, as a share of its own flow.
_CRUDEST = 1e-3
# Which of a pair's blocks are missing: all, those of new targets, or none.
_ALL, _NEW, _NONE = range(3)
# What each pair may leave out of its tensor over a whole run, as a share of the tolerance.
_LEFT_OUT = 0.5
# A tensor with fewer entries than this is quick enough whole.
_SMALL = 8000
# Another subsystem may be fed by this small a share of an encounter, and by nothing else.
_TRICKLE = 1e-9
SPARE = 2**20


@kernel(_nrt=False)
def _sum_over_partner(
    table: Indices, pool: Array, partner: Array, slots: Indices, sums: Array
) -> None:
    """Sum blocks over a partner that never changes, each into its slot of `sums`.

    That has shape (slots, 2, ORDER, ORDER): a row for the partner's moments that the twin knows,
    and a row for the rest.
    """
    for block in range(len(table)):
        at = table[block, START]
        for j in range(table[block, ROWS]):
            moment = partner[table[block, PARTNER], j]
            for i in range(table[block, COLUMNS]):
                into = (slots[block], int(j >= TWIN_ORDER), i, 0)
                store(sums, into, load(sums, into) + load(pool, at) * moment)
                at += ORDER


@kernel(_nrt=False)
def _renumber(
    table: Indices, landings: Array, agent: Indices, partner: Indices, target: Indices,
    missing: NDArray[np.int8],
) -> int:  # fmt: skip
    """Move the blocks that still hold to the front, with their cells' new places; count them."""
    count = 0
    for block in range(len(table)):
        i, j = agent[table[block, AGENT]], partner[table[block, PARTNER]]
        k = target[table[block, TARGET]]
        if i < 0 or j < 0 or missing[i, j] == _ALL:
            continue
        if k < 0:
            missing[i, j] = _NEW
            continue
        for column in range(START, TABLE):
            table[count, column] = table[block, column]
        table[count, AGENT], table[count, PARTNER], table[count, TARGET] = i, j, k
        landings[count], count = landings[block], count + 1
    return count


@kernel(_nrt=False)
def _compact(table: Indices, pool: Array, packed: Array) -> int:
    """Move the blocks to the front of `packed`, which may be `pool`. Returns what they take."""
    used = 0
    for block in range(len(table)):
        size = ORDER * table[block, ROWS] * table[block, COLUMNS]
        for row in range(0, size, ORDER):
            store(packed, used + row, load(pool, table[block, START] + row))
        table[block, START], used = used, used + size
    return used


class Blocks:
    """A term's integrals on the current meshes. `ready` is the tensor to apply."""

    def __init__(
        self, term: Term, fixed: Array | None, tolerance: float, least_rate: float, budget: Budget,
        spare: int = SPARE,
    ) -> None:  # fmt: skip
        """`fixed` holds the partner's moments if they never change.

        Arrays are made with room to grow, which is about `spare` rows at most.
        """
        self._spare = spare
        self.term, self.fixed, self.budget = term, fixed, budget
        self.tolerance, self.least_rate = tolerance, least_rate
        self.partner = term.rule.partner if "y" in term.variables else None
        self.unsteady = "t" in term.variables
        self.factor = Clock(term.factor)
        self.clocks = [
            Clock(part) for part in term.timed_parts if not part.inputs or len(part.steps) > 1
        ]
        self.inputs = np.zeros((1, 0))
        self.integrand, self.time = Integrand(term), 0.0
        self.weights = Weights(BOX_ERROR * tolerance / _CRUDEST)
        self.table, self.landings = np.empty((0, TABLE), np.int64), np.empty(0)
        self.pool, self.used, self.held = np.empty(0), 0, 0
        self.ready = self._room = Tensor.with_room(0, 0)
        self.work = 0.0  # In applying it once.
        self.meshes: Meshes | None = None
        self._loads, self._rates = (WHOLE, WHOLE), np.empty((0, 0))  # The mean rate of each pair.
        self._to_pack, self._is_thinned = (self.table, self.pool), False
        self._is_transfer = term.target != term.rule.agent
        self._readings: list[float] = []

    def _own(self, meshes: list[Mesh]) -> Meshes:
        partner = NOBODY if self.partner is None else meshes[self.partner]
        return meshes[self.term.rule.agent], partner, meshes[self.term.target]

    def update(self, meshes: list[Mesh], time: float, inputs: Array, loads: list[Load]) -> None:
        """Compute the blocks that new cells need, and those that time or `inputs` have changed.

        Those have one row, or else a row for each of the agent's cells. So are the blocks of pairs
        that have grown too heavy for them, according to each subsystem's load.
        """
        new, stale = self._own(meshes), None
        if self.unsteady:
            before, self.time = self.time, float(time)
            clocks = [clock.at(time, inputs[0]) for clock in self.clocks]
            if used := self.term.inputs:
                same = self.inputs.size and np.array_equal(self.inputs[:, used], inputs[:, used])
                if not same or clocks != self._readings:
                    stale = np.ones((len(new[0]), len(new[1])), bool)
                self.inputs = inputs
            elif clocks != self._readings and self.meshes is not None:
                stale = self._stale(new, before, time)
            self._readings = clocks
        if len(new[0]) * len(new[1]) > MAX_PAIRS:
            cause = f"{self.term.rule.label} needs more than {MAX_PAIRS:,} pairs of panels."
            raise SolveError(self.budget.time, cause)
        own = loads[self.term.rule.agent], WHOLE if self.partner is None else loads[self.partner]
        same, same_loads = new == self.meshes, all(map(is_, own, self._loads))
        self._loads = own
        reweigh = self.integrand.is_weighed and not (same and same_loads)
        if reweigh and (crude := self._outgrown(new, loads[self.term.target].unit)).any():
            stale = crude if stale is None else crude | stale
        if not same or stale is not None:
            self._compute(new, stale)
        elif not same_loads and self._is_thinned:
            self._pack()

    def _compute(self, new: Meshes, stale: Flags | None) -> None:
        pairs, is_new = self._carry_over(new, stale)
        cells = new[0].cells, new[1].cells, new[2].targets
        job = Job(
            cells, new[2].panels, is_new, self.time, self.inputs, self.tolerance, self.least_rate
        )
        if self.integrand.is_weighed:
            pairs = self._assemble(job, pairs, self.weights.of(pairs))
        self._assemble(job, pairs, None)
        self.meshes, table, pool = new, self.table, self.pool
        self._rates = np.zeros((len(new[0]), len(new[1])))
        add_rates(table, pool, self._rates)
        if self.fixed is not None and self.partner is not None:
            table, pool = self._summed(self.fixed, len(new[2]))
        order = np.argsort(table[:, AGENT] * len(new[2]) + table[:, TARGET], kind="stable")
        self._to_pack, most = (table[order], pool), int(table[:, ROWS] @ table[:, COLUMNS])
        self._is_thinned = most > _SMALL and self.partner is not None and self.fixed is None
        if len(table) > len(self._room.runs) or most > len(self._room.entries):
            self._room = Tensor.with_room(2 * len(table), min(4 * most, most + self._spare))
        self._pack()
        self._hold()

    def _pack(self) -> None:
        (agent, partner), room, rate = self._loads, self._room, self.least_rate
        if self._is_transfer:
            rate = min(float(agent.shares @ self._rates @ partner.shares), rate)
        negligible = _LEFT_OUT * self.tolerance * rate if self._is_thinned else 0.0
        table, pool = self._to_pack
        runs = pack(table, pool, agent.sizes, partner.sizes, self._rates, negligible, *room)
        used = int(room.runs[runs - 1, 2]) if runs else 0
        self.ready = Tensor(room.runs[:runs], room.places[:used], room.entries[:used])
        self.work = 8e-6 + 2e-8 * runs + 4e-9 * used
        self.budget.spend(2e-5 + 1e-7 * len(self.table) + 2e-9 * self._rates.size)

    def _outgrown(self, new: Meshes, unit: float) -> Flags:
        """The pairs that have grown too heavy for their integrals."""
        (agent, partner), old = (each.shares for each in self._loads), self.meshes
        if old is None:
            self.weights.move(None, (len(agent), len(partner)))
            agent = partner = np.empty(0)
        elif old != new:
            places = new[0].places_of(old[0]), new[1].places_of(old[1])
            self.weights.move(places, (len(agent), len(partner)))
            # Cells that have changed add nothing to the rate, which errs on the safe side.
            agent, partner = np.append(agent, 0)[places[0]], np.append(partner, 0)[places[1]]
        self.budget.spend(5e-5 + 1e-8 * len(new[0]) * len(new[1]))
        least = self.least_rate * (_TRICKLE if self._is_transfer else 1.0)
        rate = max(self._plain_rate or float(agent @ self._rates @ partner), least)
        return self.weights.outgrown(*self._loads, unit, rate)

    @cached_property
    def _plain_rate(self) -> float:
        """The mean rate, if it ignores the states and agents stay in their subsystem. Or else 0."""
        term = self.term
        if term.rate.variables - {"z"} or self._is_transfer:
            return 0.0
        return float(np.nan_to_num(np.abs(term.rate(z=np.linspace(0.01, 0.99, 50)))).mean())

    def _stale(self, new: Meshes, before: float, now: float) -> Flags:
        """The pairs of cells where the term may differ between two times."""
        span = min(before, now), max(before, now)
        changed = np.full((len(new[0]), len(new[1])), "t" in self.term.rate.variables)
        possible = np.ones_like(changed)
        for formula, _ in self.term.conditions:
            if "t" in formula.variables:
                partner = new[1] if "y" in formula.variables else NOBODY
                found = bounds_on_pairs(formula, new[0].cells, partner.cells, span)
                changed |= found[..., 0] <= 0
                possible &= found[..., 1] >= 0
        return changed & possible

    def _carry_over(self, new: Meshes, stale: Flags | None) -> tuple[Indices, Flags]:
        """Keep the blocks whose cells remain. Returns the pairs to do, and the new targets."""
        missing = np.full((len(new[0]), len(new[1])), _ALL, np.int8)
        is_new = np.ones(len(new[2]), bool)
        if self.meshes is not None:
            agent, partner, target = (a.places_of(b) for a, b in zip(new, self.meshes, strict=True))
            if len(new[2].atoms) > len(self.meshes[2].atoms):
                # What landed on a single state within a panel may now have an atom to land on.
                landed = self.table[~np.isnan(self.landings), TARGET]
                target[landed[landed < self.meshes[2].panels]] = -1
            missing[agent[agent >= 0, None], partner[partner >= 0]] = _NONE
            if stale is not None:
                missing[stale] = _ALL
            is_new[target[target >= 0]] = False
            count = _renumber(self.table, self.landings, agent, partner, target, missing)
            self.table, self.landings = self.table[:count], self.landings[:count]
        rows, columns = np.nonzero(missing != _NONE)
        self.budget.spend(2e-4 + 1e-8 * missing.size)
        return np.column_stack([rows, columns, missing[rows, columns] == _NEW]), is_new

    def _hold(self) -> int:
        """Tell the budget of the memory in use. Returns how much of the pool that is."""
        live = ORDER * int(self.table[:, ROWS] @ self.table[:, COLUMNS])
        held = 8 * live + 3 * self.table.nbytes + sum(each.nbytes for each in self.ready)
        self.budget.hold(held - self.held)
        self.held = held
        return live

    def _make_room(self, needed: int) -> None:
        """Pages that are never written cost nothing, and old ones are quicker than new ones."""
        live, pool = self._hold(), self.pool
        if 1.25 * live + needed > len(pool):
            size = min(8 * live, live + max(16 * self._spare, live // 2))
            pool = np.empty(size + 2 * needed + self._spare)
        if pool is not self.pool or self.used > min(2 * live + 2**16, len(pool) - needed):
            self.used, self.pool = _compact(self.table, self.pool, pool), pool

    def _assemble(self, job: Job, pairs: Indices, weights: Array | None) -> Indices:
        """Add the blocks of some pairs. Returns those that the sweep has refused."""
        refused = [pairs[:0]]
        while len(pairs):
            self._make_room(ORDER**3 * len(job.is_new))
            batch = self.integrand.assemble(job, pairs, weights, self.pool, self.used)
            if (done := batch.pairs_done) < 0:
                cause = f"{self.term.rule.label} has a phi or a rate too intricate to integrate."
                raise SolveError(self.budget.time, cause)
            self.table = np.concatenate([self.table, batch.table])
            self.landings = np.concatenate([self.landings, batch.landings])
            refused.append(pairs[:done][batch.refused])
            self.used, pairs = batch.pool_used, pairs[done:]
            weights = None if weights is None else weights[done:]
            self.budget.spend(_UNIT * batch.work + 3e-8 * len(self.table))
        return np.concatenate(refused)

    def _summed(self, partner: Array, targets: int) -> tuple[Indices, Array]:
        keys = self.table[:, AGENT] * targets + self.table[:, TARGET]
        keys, slots = np.unique(keys, return_inverse=True)
        table = np.zeros((len(keys), TABLE), np.int64)
        sums = np.zeros((len(keys), 2, ORDER, ORDER))
        table[:, AGENT], table[:, TARGET] = np.divmod(keys, targets)
        table[:, START] = np.arange(len(keys)) * 2 * ORDER**2
        table[:, ROWS], table[:, COLUMNS] = 2, ORDER
        _sum_over_partner(self.table, self.pool, partner, slots, sums)
        self.budget.spend(1e-4 + 3e-7 * len(self.table))
        return table, sums.reshape(-1)

    def has_strays(self, meshes: list[Mesh]) -> bool:
        """Whether mass lands on single states. Not those that move with the population."""
        current = self.meshes == self._own(meshes) and not self.term.phi.inputs
        return current and not np.isnan(self.landings).all()

    def strays(self, agent: Array, partner: Array) -> tuple[Array, Array]:
        """The single states, not yet atoms, where mass lands, and at what rate for these masses."""
        assert self.meshes is not None
        chosen = ~np.isnan(self.landings) & (self.table[:, TARGET] < self.meshes[2].panels)
        table = self.table[chosen]
        flows = self.pool[table[:, START]] * agent[table[:, AGENT]] * partner[table[:, PARTNER]]
        return self.landings[chosen], np.abs(flows)
