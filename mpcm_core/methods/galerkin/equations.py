"""The weak form on a system's meshes, as ordinary differential equations."""

import numpy as np

from ...analysis import timed_parts
from ...numerics import Array, Indices, kernel
from .adaptivity import distinct
from .blocks import NOBODY, Blocks
from .feedback import Feedback
from .limits import MAX_ATOMS
from .patches import TERMS
from .simd import ORDER
from .system import System
from .tensor import apply, differentiate
from .terms import WeakForm
from .timeline import Clock, bounds_in_time, unseen_rate
from .weights import Loads

_SPREAD = np.array([1e-3, 0.02, 0.2, 0.5, 0.8, 0.98, 1 - 1e-3])


@kernel(_nrt=False)
def _even_losses(state: Array, starts: Indices, rates: Array, masses: Array, change: Array) -> None:
    """Fill `masses` (2, subsystems + 1), and `change` with the losses at even rates.

    `rates` is indexed by solution or twin, move or death, agent and partner. The last partner is
    nobody, of mass 1. Of a move, this takes only the shape: its gains take the mass.
    """
    count = len(starts) - 1
    for which in range(2):
        masses[which, count] = 1.0
        for index in range(count):
            masses[which, index] = 0.0
            for cell in range(starts[index], starts[index + 1]):
                masses[which, index] += state[which, cell, 0]
        for index in range(count):
            moves = deaths = 0.0
            for partner in range(count + 1):
                moves += rates[which, 0, index, partner] * masses[which, partner]
                deaths += rates[which, 1, index, partner] * masses[which, partner]
            for cell in range(starts[index], starts[index + 1]):
                for k in range(ORDER):
                    change[which, cell, k] = (
                        -(deaths + (moves if k else 0.0)) * state[which, cell, k]
                    )


class Equations:
    """A state's rate of change. `work` is what the last one took, without new integrals."""

    def __init__(self, system: System, form: WeakForm, t_end: float) -> None:
        self.system, self.work, model, accuracy = system, 0.0, system.model, system.accuracy
        self.even = [(rule, Clock(rule.rate)) for rule in form.even]
        self._keeps_masses = all(
            rule.effect == "move" and rule.agent == rule.target for rule in model.rules
        )
        self._reading = [
            side for rule in model.rules for side in rule.one_sided() if side.quantities
        ]
        self._feedbacks = [
            Feedback(model, form.localiser, accuracy, TERMS - n, system.budget) for n in range(2)
        ]
        self.feedback, self._loads = self._feedbacks[0], Loads(len(system.meshes))
        self._masses = np.empty((2, len(system.meshes) + 1))
        self._even_rates: Array | None = None
        # For the blocks that have been brought up to the present meshes and loads.
        self._routes: dict[Blocks, tuple[int, int, int]] = {}
        # Integrals that depend on the population are not shared, or the twin would miss how errors
        # feed back through them.
        self._twins: dict[Blocks, Blocks] = {}
        self.blocks, system.budget.bytes = [], 0
        self._read(0.0, system.initial)
        for term in form.terms:
            partner, fixed = term.rule.partner, None
            if partner is not None and partner not in system.moving:
                fixed = system.initial[0, system.spans[partner]].copy()
            largest = np.abs(bounds_in_time(term.factor, 0.0, t_end, self.feedback.steady)).max()
            # A rate this small gives one encounter in the whole run.
            least = 1 / (t_end * largest * (1 if partner is None else model.total_mass) + 1e-100)
            least = min(least, 1 / t_end) if term.factor.inputs and t_end else least
            settings = term, fixed, accuracy / 4, least, system.budget
            self.blocks.append(Blocks(*settings))
            if term.inputs:
                self._twins[self.blocks[-1]] = Blocks(*settings)
        self.unsteady = any(blocks.unsteady for blocks in self.blocks)

    @property
    def misfits(self) -> dict[int, Array]:
        """Those of the twin's local averages, which are the larger."""
        return self._feedbacks[1].misfits

    def _read(self, time: float, state: Array) -> None:
        """Bring the quantities that the rules use up to a state."""
        if not self.feedback.quantities:
            return
        system = self.system
        system.budget.spend(2e-4 * len(self.feedback.quantities))
        for feedback, own in zip(self._feedbacks, state, strict=True):
            shaped = enumerate(system.spans) if feedback.needs_shapes else ()
            profiles = [system.display(index).profile(own[span]) for index, span in shaped]
            masses = [own[span, 0] for span in system.spans]
            feedback.read(time, masses, profiles, system.meshes, system.units)

    def quantities(self, time: float, state: Array) -> dict[int, float]:
        self._read(time, state)
        return dict(enumerate(self.feedback.values.tolist()))

    def _even(self, time: float) -> Array:
        """The `rates` of `_even_losses`."""
        if self._even_rates is not None:
            return self._even_rates
        count = len(self.system.meshes)
        rates = np.zeros((2, 2, count, count + 1))
        for rule, clock in self.even:
            partner = count if rule.partner is None else rule.partner
            found = [clock.at(time, feedback.values) for feedback in self._feedbacks]
            rates[:, int(rule.effect == "death"), rule.agent, partner] += found
        if all(clock.constant is not None for _, clock in self.even):
            self._even_rates = rates
        return rates

    def _factors(self, blocks: Blocks, time: float) -> tuple[float, float]:
        """What a term's blocks are multiplied by, in the solution and in its twin."""
        clock, partner = blocks.factor, blocks.term.rule.partner
        own = clock.at(time, self.feedback.values)
        twin = clock.at(time, self._feedbacks[1].values) if clock.input_rows else own
        if blocks.partner is None and partner is not None:
            own, twin = own * self._masses[0, partner], twin * self._masses[1, partner]
        return (-own, -twin) if blocks.term.is_loss else (own, twin)

    def _add(
        self, blocks: Blocks, feedback: Feedback, factors: tuple[float, float], time: float,
        state: Array, change: Array,
    ) -> None:  # fmt: skip
        term, route = blocks.term, self._routes.get(blocks)
        if blocks.unsteady or route is None:
            first, agent = self.system.first, term.rule.agent
            blocks.update(self.system.meshes, time, feedback.inputs(agent), self._loads.each)
            live = blocks.partner is not None and blocks.fixed is None
            partner = first[blocks.partner or 0] if live else -1
            route = self._routes[blocks] = first[agent], partner, first[term.target]
        apply(*blocks.ready, state, change, *route, *factors, *term.use_of_mass)
        self.work += blocks.work

    def slope(self, time: float, state: Array, change: Array) -> None:
        """Write the state's rate of change into `change`."""
        system, flat = self.system, (state.reshape(-1), change.reshape(-1))
        self._read(time, state)
        _even_losses(state, system.starts, self._even(time), self._masses, change)
        if self._loads.refresh(
            system.meshes, system.starts, state[0], system.leverage, system.rulers
        ):
            self._routes.clear()
        self.work = 5e-5
        for blocks in self.blocks:
            own, twin = self._factors(blocks, time)
            if blocks in self._twins and (own or twin):
                self._add(blocks, self.feedback, (own, 0.0), time, *flat)
                self._add(self._twins[blocks], self._feedbacks[1], (0.0, twin), time, *flat)
            elif own or twin:
                self._add(blocks, self.feedback, (own, twin), time, *flat)
        system.restrict(change)
        system.budget.spend(self.work)

    def jacobians(self, time: float, state: Array) -> list[tuple[Indices, Array]]:
        """For the solution and its twin: the moments in use, and nearly the slope's Jacobian.

        It leaves out how rules depend on quantities other than masses.
        """
        system, size, changes = self.system, state[0].size, np.empty((2, *state.shape))
        self.slope(time, state, changes[0])
        found = np.zeros((size, size))  # Row n is the derivative by moment n.
        moves, deaths = (self._even(time)[0] @ self._masses[0])[:, system.owner, None]
        np.fill_diagonal(found, -moves * (np.arange(ORDER) > 0) - deaths)
        for blocks in self.blocks:
            if factor := self._factors(blocks, time)[0]:
                how = *self._routes[blocks], factor, *blocks.term.use_of_mass
                runs, places, entries = blocks.ready
                differentiate(runs, places, entries, state.reshape(-1), found, *how)
        # What is missing depends on the subsystems' masses, and shows when one of them grows.
        for index in [] if self._keeps_masses else system.moving:
            span, growth = system.spans[index], np.zeros_like(state)
            if mass := 1e-6 * state[0, span, 0].sum():
                growth[:, span] = 1e-6 * state[:, span]
                self.slope(time, state + growth, changes[1])
                missed = (changes[1, 0] - changes[0, 0]).ravel() - growth[0].ravel() @ found
                found.reshape(-1, ORDER, size)[span, 0] += missed / mass
        tilted = np.flatnonzero(system.tilts)
        found[:, ORDER * tilted + 1] = found[:, ORDER * tilted] * system.tilts[tilted]
        used = [np.flatnonzero(each) for each in system.restrict(np.ones_like(state))]
        return [(each, found[np.ix_(each, each)].T) for each in used]

    def check_rules(self, time: float, state: Array) -> None:
        """Stop if, with the present quantities, a rule has no meaning where there are agents."""
        for rule in self._reading:
            x, y = (self._typical(index, state) for index in (rule.agent, rule.partner))
            slack = 100 * self.system.accuracy * self.system.rulers[rule.target].unit
            low, high = self.system.model.domains[rule.target]
            self.feedback.check(rule, time, x, y, (low - slack, high + slack))

    def _typical(self, index: int | None, state: Array) -> Array:
        found = None if index is None else self.system.quantiles(index, state[:1], _SPREAD)
        return np.zeros(int(index is None)) if found is None else found[0]

    def _partner_masses(self, blocks: Blocks, masses: Array) -> Array:
        partner = blocks.term.rule.partner
        if partner is None:
            return np.ones(1)
        found = masses[self.system.spans[partner]]
        return found.sum(keepdims=True) if blocks.partner is None else found

    def new_atoms(self, index: int, state: Array, time: float, least_flow: float) -> Array:
        """A subsystem's single states, not yet atoms, that gain mass at a rate that matters."""
        known, states, flows = self.system.meshes[index].atoms, [], []
        for blocks in self.blocks if len(known) < MAX_ATOMS else ():
            term = blocks.term
            if term.target != index or term.is_loss or not blocks.has_strays(self.system.meshes):
                continue
            masses = state[0, :, 0]
            agent, partner = (
                masses[self.system.spans[term.rule.agent]],
                self._partner_masses(blocks, masses),
            )
            points, rates = blocks.strays(agent, partner)
            states.append(points)
            flows.append(rates * abs(blocks.factor.at(time, self.feedback.values)))
        if not states:
            return np.empty(0)
        points, group = np.unique(np.concatenate(states), return_inverse=True)
        total = np.bincount(group, np.concatenate(flows))
        order = np.argsort(-total)
        return distinct(points[order[total[order] > least_flow]], known)

    def unseen_flow(self, state: Array, instants: Array) -> Array:
        """For each subsystem, a bound on the rate of encounters that `instants` may have missed."""
        flows, masses = np.zeros(len(self.system.meshes)), np.abs(state[0, :, 0])
        for blocks in self.blocks:
            rule = blocks.term.rule
            seen = blocks.term.is_loss or rule.effect == "birth"
            if blocks.unsteady and seen and not blocks.term.whole_rate.inputs:
                partner = NOBODY if blocks.partner is None else self.system.meshes[blocks.partner]
                rate = blocks.term.whole_rate
                rates = unseen_rate(
                    rate, self.system.meshes[rule.agent].cells, partner.cells, instants
                )
                agent = masses[self.system.spans[rule.agent]]
                flows[rule.agent] += agent @ rates @ self._partner_masses(blocks, masses)
                self.system.budget.spend(1e-4 + 1e-6 * rates.size)
        return flows

    def is_autonomous(self, start: float, end: float) -> bool:
        """Whether no rate changes between two times."""
        inputs = self.feedback.steady
        formulas = [clock.formula for each in self.blocks for clock in (each.factor, *each.clocks)]
        formulas += [rule.rate for rule, _ in self.even]
        formulas += [part for _, each in self.feedback.parts for part in timed_parts(each)]
        return all(np.ptp(bounds_in_time(each, start, end, inputs)) == 0 for each in formulas)
