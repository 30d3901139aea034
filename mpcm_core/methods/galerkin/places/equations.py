"""The weak form in every place, as ordinary differential equations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....formula import Formula
from ....model import Rule, needed_by
from ....numerics import Array, Indices, kernel
from ....results import measure_places
from ...places import Flow, Flows, Move, plain_moves
from ..blocks import Blocks
from ..feedback import Feedback, Localiser
from ..patches import TERMS
from ..simd import ORDER
from ..tensor import Tensor
from ..terms import Term, has_even_rate
from ..timeline import bounds_in_time
from ..weights import Load, Loads
from .groups import Group, is_plain
from .products import apply_in_places, for_twin
from .system import PlaceSystem


@kernel(_nrt=False)
def _envelope(moments: Array, scales: Array, largest: Array) -> None:
    """The largest size of each moment in any place, times that place's scale."""
    for row in range(len(largest)):
        size = 0.0
        for place in range(len(scales)):
            own = abs(moments[row, 0, place]) * scales[place]
            size = own if own > size else size
        largest[row] = size


class Share(NamedTuple):
    """A term's integrals for some places. Those of a single `lane` follow that lane's quantities."""

    blocks: Blocks
    flow: int
    members: Indices
    lane: int | None = None


class PlaceEquations:
    """A state's rate of change. `work` is what the last one took, without new integrals.

    `least_masses` are those below which a subsystem's errors no longer count against its own mass.
    """

    def __init__(
        self, system: PlaceSystem, groups: list[Group], localiser: Localiser, t_end: float,
        least_masses: Array,
    ) -> None:  # fmt: skip
        self.system, self.least_masses, model = system, least_masses, system.model
        self._even = [rule for rule in model.sides if has_even_rate(rule)]
        flows = [Flow(rule, rule.rate) for rule in self._even]
        numbers: dict[tuple[int, Formula, bool], int] = {}
        for term, _ in groups:
            if (key := self._key(term)) not in numbers:
                numbers[key] = len(flows)
                flows.append(Flow(term.rule, *key[1:]))
        self.flows = Flows(model, flows, 2)
        factors = [each for flow in flows for each in (flow.factor, flow.rule.preference) if each]
        self._measured = needed_by(factors, model.measured)
        self.feedbacks = [
            [
                Feedback(model.at(place), localiser, system.accuracy, TERMS - lane, system.budget)
                for place in range(system.count)
            ]
            for lane in range(2 * any(term.inputs for term, _ in groups))
        ]
        self._loads, self._scaled = Loads(len(system.meshes)), dict[int, tuple[Load, Load]]()
        self._twins: dict[Blocks, tuple[Tensor, Tensor]] = {}
        self.envelopes: list[Array] = []
        self.by_rule: dict[int, list[Share]] = {}
        self.work, system.budget.bytes = 0.0, 0
        self.lay_out()
        self.slope(0.0, system.initial, np.empty_like(system.initial))
        for term, members in groups:
            shares = self._shares(term, numbers[self._key(term)], members, t_end)
            self.by_rule.setdefault(id(term.rule), []).extend(shares)
        self.shares = [share for own in self.by_rule.values() for share in own]

    @staticmethod
    def _key(term: Term) -> tuple[int, Formula, bool]:
        return id(term.rule), term.factor, "y" not in term.variables

    def _shares(self, term: Term, flow: int, members: Indices, t_end: float) -> Iterator[Share]:
        system, rule = self.system, term.rule
        met = (
            self.flows.partners(rule, self.flows.masses[-1:]).max()
            if rule.partner is not None
            else 1
        )
        if term.factor.inputs:
            largest = max(np.abs(self.flows.rates[flow]).max() * max(met, 1.0), 1.0)
        else:
            largest = np.abs(bounds_in_time(term.factor, 0.0, t_end, np.empty(0))).max() * met
        # A rate this small gives one encounter in the whole run.
        settings = term, None, system.accuracy / 4, 1 / (t_end * largest + 1e-100), system.budget
        if not term.inputs:
            yield Share(Blocks(*settings), flow, members)
        for k in range(len(members) * bool(term.inputs)):
            yield from (Share(Blocks(*settings), flow, members[k : k + 1], lane) for lane in (0, 1))

    def _moves(self, rule: Rule) -> list[Move]:
        """Of a move with integrals, this takes only the shape: its gains take the mass."""
        system, span = self.system, self.system.spans[rule.agent]
        if is_plain(system.model, rule):
            return plain_moves(system.model, rule, system.starts, system.weights) or []
        rows = range(span.start, span.stop) if rule.effect == "move" else ()
        return [Move(row, row, -1.0) for row in rows if not system.weights[row]]

    def lay_out(self) -> None:
        """Go to the system's present meshes."""
        system, moves = self.system, [self._moves(rule) for rule in self._even]
        moves += [[]] * (len(self.flows.flows) - len(moves))
        self.flows.lay_out(system.starts, system.weights, moves)
        self._cell_starts = np.cumsum([0, *map(len, system.meshes)])

    def quantities(self, state: Array, lane: int, rule: Rule | None = None) -> dict[int, Array]:
        """Those that a rule uses, or else those of the flows, in every place."""
        system = self.system
        profiles = [system.profiles(index, state, lane) for index in range(len(system.meshes))]
        wanted = self._measured if rule is None else rule.quantities
        slow = sum(quantity.formula is not None for quantity in wanted.values())
        system.budget.spend(2e-4 + system.count * (2e-8 * len(state) + 5e-5 * slow))
        return measure_places(wanted, profiles, system.model.place_values)

    def _read(self, time: float, state: Array) -> None:
        system, everyone = self.system, range(len(self.system.meshes))
        for lane in range(2 * bool(self.flows.readings.others)):
            self.flows.give(lane, self.quantities(state, lane))
        for lane, feedbacks in enumerate(self.feedbacks):
            moments = [system.by_place(index, state, lane) for index in everyone]
            for place, feedback in enumerate(feedbacks):
                system.budget.spend(1e-4 * len(feedback.quantities))
                profiles = [system.display(k)[0].profile(moments[k][place]) for k in everyone]
                masses = [own[place, :, 0] for own in moments]
                feedback.read(time, masses, profiles, system.meshes, system.units[:, place])

    def _weigh(self, moments: list[Array]) -> list[Load]:
        """Each subsystem's load: every cell counts as much as in the place where it matters most."""
        system, starts = self.system, self._cell_starts
        scales = 1 / np.maximum(np.abs(self.flows.masses[:-1, 0]), self.least_masses)
        envelope, leverage = np.empty((starts[-1], ORDER)), []
        self.envelopes = np.split(envelope, starts[1:-1])
        for own, scale, largest, mesh, ruler in zip(
            moments, scales, self.envelopes, system.meshes, system.rulers, strict=True
        ):
            _envelope(own, scale, largest.reshape(-1))
            leverage.append(np.abs(mesh.cells[:, :2] - ruler.centre).max(axis=1) / (2 * ruler.unit))
        far = np.maximum(np.concatenate(leverage), 1.0)
        self._loads.refresh(system.meshes, starts, envelope, far, system.rulers)
        for index, load in enumerate(self._loads.each):
            if index not in self._scaled or self._scaled[index][0] is not load:
                sizes, total = load.sizes.copy(), self.envelopes[index][:, 0].sum()
                sizes[:, 0] *= np.clip(np.nan_to_num(total), 1.0, len(sizes))
                unit = float(system.units[index].min())
                self._scaled[index] = load, load._replace(sizes=sizes, unit=unit)
        return [scaled for _, scaled in self._scaled.values()]

    def _tensors(
        self, share: Share, time: float, loads: list[Load]
    ) -> Iterator[tuple[int, Tensor]]:
        """A share's tensor for each of its lanes."""
        blocks, lane, inputs = share.blocks, share.lane, np.zeros((1, 0))
        if lane is not None:
            inputs = self.feedbacks[lane][share.members[0]].inputs(blocks.term.rule.agent)
        blocks.update(self.system.meshes, time, inputs, loads)
        tiles = -(-len(share.members) // ORDER)
        self.work += 2e-5 + blocks.work * tiles * (0.9 if lane is None else 0.5)
        if lane is not None:
            yield lane, blocks.ready
            return
        if blocks not in self._twins or self._twins[blocks][0] is not blocks.ready:
            self._twins[blocks] = blocks.ready, Tensor(*for_twin(*blocks.ready))
        yield from enumerate(self._twins[blocks])

    def _add(
        self, shares: list[Share], time: float, state: Array, moments: list[Array], change: Array,
        loads: list[Load],
    ) -> None:  # fmt: skip
        """Add one rule's terms. The very mass that arrives is what leaves, so none is ever lost."""
        system, flows, rule = self.system, self.flows, shares[0].blocks.term.rule
        agent, own = moments[rule.agent], change[system.spans[rule.agent]]
        target, nobody = change[system.spans[rule.target]], agent[:0]
        gains = target if rule.preference is None else np.zeros_like(target)
        taken, unused = np.zeros((2, len(agent) // ORDER, *agent.shape[1:]))
        met, losses = None, None
        stays = rule.effect == "move" and rule.target == rule.agent and rule.preference is None
        for share in shares:
            term, members, factors = share.blocks.term, share.members, flows.rates[share.flow]
            if not factors.any():
                continue
            partner = nobody
            if rule.partner_from == "visitors":
                partner, members, factors = self._visitors(share, moments)
            elif share.blocks.partner is not None:
                met = flows.partners(rule, moments[share.blocks.partner]) if met is None else met
                partner = met
            if term.is_loss and losses is None:
                losses = np.zeros_like(agent)
            sums = (
                (losses, unused, rule.effect == "move") if term.is_loss else (gains, taken, stays)
            )
            for lane, tensor in self._tensors(share, time, loads):
                apply_in_places(*tensor, lane, members, factors, agent, partner, *sums)
        if losses is not None:
            own -= losses
        if rule.effect == "move" and rule.agent in system.shapes:
            masses = flows.masses[rule.agent]
            own -= state[system.spans[rule.agent]] * (
                taken.sum(axis=0) / np.where(masses, masses, 1)
            )
        elif rule.effect == "move":
            own[::ORDER] -= taken
        if rule.preference is not None:
            flows.send(shares[0].flow, gains, target)
        self.work += 4e-9 * (agent.size + gains.size)

    def _visitors(self, share: Share, moments: list[Array]) -> tuple[Array, Indices, Array]:
        """For the partner's side of a meeting across links: whom it meets, where, and the factors.

        The rule is that of the places where the visitors are.
        """
        flows, rule = self.flows, share.blocks.term.rule
        assert rule.partner is not None
        chosen = np.zeros((1, *flows.masses.shape[1:]))
        chosen[:, :, share.members] = 1.0
        visited = np.flatnonzero(flows.partners(rule, chosen)[0, 0])
        rates = np.nan_to_num(flows.factors(share.flow), posinf=0.0, neginf=0.0) * chosen
        if share.blocks.partner is None:
            return chosen[:0], visited, flows.partners(rule, rates * flows.masses[rule.partner])[0]
        return flows.partners(rule, rates * moments[rule.partner]), visited, np.ones_like(chosen[0])

    def slope(self, time: float, state: Array, change: Array) -> None:
        """Write the state's rate of change into `change`."""
        system = self.system
        if self.feedbacks or self.flows.readings.others:
            self._read(time, state)
        self.flows.slope(time, state, change)
        self.work = self.flows.work
        if self.by_rule:
            moments = [system.moments(index, state) for index in range(len(system.meshes))]
            loads = self._weigh(moments)
            for shares in self.by_rule.values():
                self._add(shares, time, state, moments, change, loads)
        system.restrict(change)
        system.budget.spend(self.work)
