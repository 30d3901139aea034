"""Galerkin's part in each time step: its error, the meshes that it needs, and the rules' checks."""

from functools import partial

import numpy as np

from ....analysis import time_stops
from ....errors import SolveError
from ....model import Rule
from ....numerics import Array, Indices, kernel
from ...abrupt import Windows, is_abrupt
from ...explicit import WEIGHED, Step
from ...places import Pace, PlaceStepper, wrong_value
from ...times import timed_formulas
from ..adaptivity import Gauge, distinct
from ..blocks import NOBODY
from ..cluster_edges import cluster_edge, reaches
from ..limits import MAX_ATOMS, ModelFault
from ..mesh import Mesh
from ..simd import ORDER
from ..stepping import COARSEN_EVERY, OVERSHOOT, check_growth, step_error
from ..timeline import unseen_rate
from .equations import PlaceEquations, Share
from .linear import fast_moves
from .meshing import coarsened_for_all, refined_for_all

_OWED = 8


@kernel(_nrt=False)
def _masses(
    start: Array, end: Array, starts: Indices, weights: Array, least: Array, young: Array,
    masses: Array,
) -> None:  # fmt: skip
    """The mass that each subsystem's errors are measured against in each place, in `masses[0]`."""
    masses[:] = 0.0
    for index in range(len(starts) - 1):
        before, after = masses[0, index], masses[1, index]
        for row in range(starts[index], starts[index + 1]):
            for place in range(len(before) if weights[row] else 0):
                before[place] += start[row, 0, place]
                after[place] += end[row, 0, place]
        for place in range(len(before)):
            mass = max(abs(before[place]), abs(after[place]), least[index, place])
            before[place] = max(mass, np.sqrt(mass * young[index, place]))


@kernel(_nrt=False, fastmath={"reassoc"})
def _mixture_error(error: Array, rows: Indices, owners: Indices, masses: Array) -> float:
    """The largest error in those rows, as a share of their subsystems' masses."""
    worst = total = 0.0
    for row, owner in zip(rows, owners):  # noqa: B905
        for place in range(masses.shape[1]):
            size = (abs(error[row, 0, place]) + abs(error[row, 1, place])) / masses[owner, place]
            worst, total = size if size > worst else worst, total + size
    return worst / 2 if total < np.inf else np.inf


@kernel
def _error_in_places(
    error: Array, end: Array, cells: Array, masses: Array, units: Array, centres: Array,
    accuracy: float,
) -> float:  # fmt: skip
    """The largest `step_error` of one subsystem in any place."""
    count, worst = len(cells), 0.0
    own, after, leverage = np.empty((2, count, ORDER)), np.empty((2, count, ORDER)), np.empty(count)
    starts, curves = np.array([0, count]), np.empty((3, count + 1))
    for place in range(len(masses)):
        for cell in range(count):
            far = max(abs(cells[cell, 0] - centres[place]), abs(cells[cell, 1] - centres[place]))
            leverage[cell] = max(far / (2 * units[place]), 1.0)
            after[0, cell, 0] = end[ORDER * cell, 0, place]
            for k in range(ORDER):
                own[0, cell, k] = error[ORDER * cell + k, 0, place]
                own[1, cell, k] = error[ORDER * cell + k, 1, place]
        scales = masses[place : place + 1], units[place : place + 1]
        found = step_error(
            own, after, cells, starts, scales[0], scales[1], leverage, accuracy, curves
        )
        worst = max(worst, found)
    return worst


class Stepper(PlaceStepper):
    """`young` is the mass below which a subsystem that starts empty is judged more gently."""

    def __init__(self, equations: PlaceEquations, t_end: float, young: Array) -> None:
        system = self.system = equations.system
        self.equations, self._young = equations, young
        super().__init__(
            equations.flows, system.initial, time_stops(timed_formulas(system.model), t_end)
        )
        self._both = np.empty((2, *young.shape))
        self._masses, self._meshes, self._steps = self._both[0], system.meshes, 0
        self._reaches = reaches([share.blocks.term for share in equations.shares])
        self._reading: dict[int, tuple[Rule, bool]] = {}
        for share in sorted(equations.shares, key=lambda share: -len(share.lanes)):
            for rule in (self.flows.flows[flow].rule for flow in share.flows):
                measures = not all(quantity.value for quantity in rule.quantities.values())
                if measures and rule.partner_from != "visitors":
                    self._reading[id(rule)] = rule, len(share.lanes) == 1
        self.is_abrupt, self._windows = is_abrupt(system.model), Windows(system.model, t_end)
        self.is_plain = not (system.evolving or self.flows.readings.others or self.is_abrupt)
        self._owed = 0
        self._pace = Pace(system.budget.allowed, t_end, system.budget.spent)
        self._lay_out()

    def _lay_out(self) -> None:
        system = self.system
        self._starts = np.array(system.starts)
        owners = np.repeat(np.arange(len(system.spans)), np.diff(self._starts))
        rows = np.flatnonzero(np.isin(owners, list(system.shapes)))
        self._mixed = rows, owners[rows]

    def _remesh(self, meshes: list[Mesh], state: Array) -> Array:
        state = self.system.remesh(meshes, state)
        self.equations.lay_out()
        self._lay_out()
        return state

    def slope(self, time: float, state: Array, change: Array) -> None:
        self.equations.slope(time, state, change)
        self.work = self.equations.work

    def spend(self, work: float) -> None:
        self.system.budget.spend(work)

    def fault(self, cause: str) -> SolveError:
        return ModelFault(self.time, cause)

    def fast_moves(self, length: float) -> list[Array]:
        return fast_moves(self.equations, length)

    def excess(self, error: Array, end: Array) -> float:
        system, floors = self.system, (self.equations.least_masses, self._young)
        _masses(self.state, end, self._starts, system.weights, *floors, self._both)
        worst = _mixture_error(error, *self._mixed, self._masses)
        for k in system.evolving:
            span, cells = system.spans[k], system.meshes[k].cells[:, :2].copy()
            scales = self._masses[k], system.units[k], system.centres[k], system.accuracy
            worst = max(worst, _error_in_places(error[span], end[span], cells, *scales))
        return worst / system.accuracy

    def _per_mass(self, index: int, state: Array) -> Array:
        return self.system.by_place(index, state) / self._masses[index][:, None, None]

    def _plain_gauge(self, index: int) -> Gauge:
        """What the panels must meet in every place."""
        system, twins = self.system, self.equations.feedbacks[1:]
        misfits = [own.misfits[index] for each in twins for own in each if index in own.misfits]
        scales = system.units[index].min(), system.rulers[index].centre, system.magnified
        return Gauge(system.accuracy, *scales, (), np.max(misfits, axis=0) if misfits else None)

    def _gauge(self, index: int, state: Array, time: float, place: int) -> Gauge:
        """What the panels must meet in one place, given where its partners are."""
        system, edges, links = self.system, [], self.flows.links
        unit, near = (
            system.units[index, place],
            links.ends[links.starts[place] : links.starts[place + 1]],
        )
        for (agent, partner), reach in self._reaches.items():
            if agent == index:
                cells = system.moments(partner, state)[::ORDER, 0]
                masses = cells[:, place] + cells[:, near].sum(axis=1) / max(len(near), 1) / 4
                shares, least = masses / (np.abs(masses).sum() + 1e-300), 4 * system.accuracy
                left = (self.stops[-1] - time) / self.step
                mesh = system.meshes[partner]
                edges.append(cluster_edge(reach, mesh, shares, unit, least, time, left))
        scales = unit, system.centres[index, place], system.magnified
        return Gauge(system.accuracy, *scales, list(filter(None, edges)))

    def _largest_flow(self, share: Share, target: int) -> float:
        """What a term's mean rate is multiplied by at most, as a share of the target's mass."""
        flows, partner, total = self.flows, share.blocks.partner, 0.0
        for flow in share.flows:
            rule = flows.flows[flow].rule
            rates = flows.rates[flow, 0] * flows.masses[rule.agent, 0]
            if partner is not None:
                rates = rates * flows.partners(rule, flows.masses[partner][None])[0, 0]
            total += float(np.abs(rates / self._masses[target]).max())
        return total

    def _new_atoms(self, index: int, length: float) -> Array:
        """A subsystem's single states, not yet atoms, that gain mass at a rate that matters."""
        system, envelopes, found = self.system, self.equations.envelopes, [np.empty(0)]
        known = system.meshes[index].atoms
        for share in self.equations.shares if len(known) < MAX_ATOMS else ():
            blocks, term, partner = share.blocks, share.blocks.term, share.blocks.partner
            if term.target == index and not term.is_loss and blocks.has_strays(system.meshes):
                others = np.ones(1) if partner is None else envelopes[partner][:, 0]
                states, rates = blocks.strays(envelopes[term.rule.agent][:, 0], others)
                points, group = np.unique(states, return_inverse=True)
                shares = np.bincount(group, rates) * length
                shares *= self._largest_flow(share, index)
                order = np.argsort(-shares)
                found.append(points[order[shares[order] > 0.01 * system.accuracy]])
        return distinct(np.concatenate(found), known)

    def _may_have_missed(self, length: float) -> bool:
        """Whether a front may have passed a narrow group between two stages of a step."""
        system, envelopes = self.system, self.equations.envelopes
        for share in self.equations.shares:
            blocks, term = share.blocks, share.blocks.term
            partner, agent = blocks.partner, term.rule.agent
            if (
                blocks.unsteady
                and (term.is_loss or term.rule.effect == "birth")
                and not term.inputs
            ):
                instants = np.clip(self.time + length * WEIGHED, *self.within)
                cells = (NOBODY if partner is None else system.meshes[partner]).cells
                rates = unseen_rate(term.rate_within, system.meshes[agent].cells, cells, instants)
                others = np.ones(1) if partner is None else envelopes[partner][:, 0]
                missed = envelopes[agent][:, 0] @ rates @ others * length
                if missed * self._largest_flow(share, agent) > system.accuracy:
                    return True
        return False

    def reconsider(self, step: Step) -> Array | None:
        system = self.system
        if wanted := self._windows.quantities:
            ends = (self.equations.quantities(each, 0, wanted) for each in (step.start, step.end))
            if self._windows.is_leapt(self.time, step.length, *ends):
                return self.state
        if not system.evolving:
            return None
        if self._may_have_missed(step.length):
            return self.state
        meshes, stands, time = list(system.meshes), True, self.time + step.length
        for index in system.evolving:
            if len(atoms := self._new_atoms(index, step.length)):
                meshes[index], stands = meshes[index].with_atoms(atoms), False
                continue
            gauges = self._plain_gauge(index), partial(self._gauge, index, step.end, time)
            moments = self._per_mass(index, step.end)
            meshes[index], excess = refined_for_all(meshes[index], moments, *gauges)
            stands &= excess <= OVERSHOOT
        self._meshes = meshes
        return None if stands else self._remesh(meshes, self.state)

    def _check_rules(self, state: Array) -> None:
        """Stop if, with the present quantities, a rule has no meaning where there are agents."""
        system, equations = self.system, self.equations
        for rule, has_own_integrals in self._reading.values():
            x, y = (self._typical(index) for index in (rule.agent, rule.partner))
            peopled = self.flows.masses[rule.agent, 0] > 1e3 * equations.least_masses[rule.agent]
            if has_own_integrals:
                slack = 100 * system.accuracy * system.rulers[rule.target].unit
                low, high = system.model.domains[rule.target]
                for place in np.flatnonzero(peopled):
                    states = x[:, place], y[:, place], (low - slack, high + slack)
                    equations.feedbacks[0][place].check(rule, self.time, *states)
                continue
            found = equations.quantities(state, 0, rule.quantities)
            known = {number: np.nan_to_num(each) for number, each in found.items()}
            rates = rule.rate.at((x[:, None], y, 0.5, self.time), known).reshape(-1, system.count)
            if rule.partner is not None and rule.partner_from == "here":
                peopled &= self.flows.masses[rule.partner, 0] > 0
            if (wrong := peopled & ~((rates > -1e-9) & (rates < np.inf))).any():
                row, place = np.argwhere(wrong)[0]
                raise self.fault(wrong_value(system.model, rule, "rate", place, rates[row, place]))

    def _typical(self, index: int | None) -> Array:
        """A few states of a subsystem's agents in each place: shape (states, places)."""
        system = self.system
        return (
            system.tails[index]
            if index in system.tails
            else (
                np.zeros((1, system.count)) if index is None else system.centres[index : index + 1]
            )
        )

    def _check_pace(self) -> None:
        """Stop early if the rest of the run would take far more work than is allowed."""
        if self._pace.is_hopeless(self.time, self.system.budget.spent):
            raise SolveError(
                self.time,
                f"with {self.system.count:,} places and time steps of {self.step:.1e}, the run "
                "would take far more work than is allowed. Fewer places or lower rates would help.",
            )

    def accept(self, step: Step) -> Array:
        system, after, meshes = self.system, step.end, list(self._meshes)
        # The twin takes the step of lower order. Near the limit of stability it would then swing,
        # unless it gets a new slope. So there it takes several steps' errors at once.
        self._owed += 1
        if not self.is_near_limit or self._owed == _OWED:
            after = after.copy() if self.is_near_limit else after
            after[:, 1] += self._owed * step.error[:, 1]
            self._owed = 0
        system.budget.time, self._steps = self.time, self._steps + 1
        system.budget.spend(5e-5 + 2e-8 * after.size + 2e-3 * len(system.evolving))
        self._check_pace()
        if self._steps % COARSEN_EVERY == 0 and not system.model.conserves_mass:
            growth = self.flows.masses[-1, 0].sum() / system.model.total_mass
            check_growth(self.time, growth, step.length)
        if not system.evolving:
            return after
        system.note_widths(after)
        self._check_rules(after)
        for index in system.evolving if self._steps % COARSEN_EVERY == 0 else ():
            if (plain := self._plain_gauge(index)).misfits is None:
                mesh, old = meshes[index], system.meshes[index]
                before, now = (
                    mesh.take(old, self._per_mass(index, each)) for each in (step.start, after)
                )
                gauge_of = partial(self._gauge, index, after, self.time)
                meshes[index] = coarsened_for_all(mesh, before, now, plain, gauge_of)
        return after if meshes == system.meshes else self._remesh(meshes, after)
