"""The weak form in every place, as ordinary differential equations."""

from collections.abc import Hashable, Iterator, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from ....model import Quantity, Rule, needed_by
from ....numerics import Array, Indices, kernel
from ....results import measure_places
from ...places import Flow, Flows, Move, plain_moves
from ..blocks import SPARE, Blocks
from ..feedback import Feedback, Localiser
from ..patches import TERMS
from ..simd import ORDER
from ..tensor import Tensor
from ..terms import Term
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
    """A term's integrals for some places, and the flows of all rules that have that term.

    Those of a single lane follow that lane's quantities.
    """

    blocks: Blocks
    flows: tuple[int, ...]
    members: Indices
    lanes: tuple[int, ...] = (0, 1)


def _channel(rule: Rule) -> Hashable:
    """The same for rules whose gains and losses can be added up before they are booked."""
    return rule.agent, rule.target, rule.effect, rule.preference


def _integrals(group: Group) -> Hashable:
    """The same for groups that can share their integrals, as at home and next door."""
    term, rule = group.term, group.term.rule
    partner = rule.partner if "y" in term.variables else None
    where = group.members.tobytes(), rule.partner_from == "visitors"
    return _channel(rule), partner, term.is_loss, term.phi, term.rate, term.conditions, where


class PlaceEquations:
    """A state's rate of change. `work` is what the last one took, without new integrals.

    `least_masses` are those below which a subsystem's errors no longer count against its own mass.
    """

    def __init__(
        self, system: PlaceSystem, groups: list[Group], localiser: Localiser, t_end: float,
        least_masses: Array,
    ) -> None:  # fmt: skip
        self.system, self.least_masses, model = system, least_masses, system.model
        self._even = [rule for rule in model.sides if rule.has_even_rate]
        flows = [Flow(rule, rule.rate) for rule in self._even]
        numbers: dict[Hashable, int] = {}
        sharing: dict[Hashable, list[tuple[Group, int]]] = {}
        for group in groups:
            term = group.term
            flow = Flow(term.rule, term.factor, "y" not in term.variables)
            if (number := numbers.setdefault((id(term.rule), *flow[1:]), len(flows))) == len(flows):
                flows.append(flow)
            sharing.setdefault(_integrals(group), []).append((group, number))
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
        self._channels: dict[Hashable, list[Share]] = {}
        self.work, system.budget.bytes = 0.0, 0
        self.lay_out()
        self.slope(0.0, system.initial, np.empty_like(system.initial))
        for alike in sharing.values():
            (term, members), _ = alike[0]
            shares = self._shares(term, tuple(number for _, number in alike), members, t_end)
            self._channels.setdefault(_channel(term.rule), []).extend(shares)
        self.shares = [share for own in self._channels.values() for share in own]

    def _largest_rate(self, flow: int, t_end: float) -> float:
        """About the most that a flow multiplies its integrals by, with the partner's mass."""
        rule, factor, _ = self.flows.flows[flow]
        met = 1.0
        if rule.partner is not None:
            met = self.flows.partners(rule, self.flows.masses[-1:]).max()
        if factor.inputs:
            return float(max(np.nanmax(np.abs(self.flows.rates[flow])) * max(met, 1.0), 1.0))
        return float(np.abs(bounds_in_time(factor, 0.0, t_end, np.empty(0))).max() * met)

    def _shares(
        self, term: Term, flows: tuple[int, ...], members: Indices, t_end: float
    ) -> Iterator[Share]:
        # A rate this small gives one encounter in the whole run.
        least = 1 / (t_end * sum(self._largest_rate(flow, t_end) for flow in flows) + 1e-100)
        settings = term, None, self.system.accuracy / 4, least, self.system.budget
        # Places may have thousands of terms, and each keeps room to grow for its own places.
        spare = SPARE * (1 if term.inputs else len(members)) // self.system.count
        if not term.inputs:
            yield Share(Blocks(*settings, spare), flows, members)
        for k in range(len(members) * bool(term.inputs)):
            for lane in (0, 1):
                yield Share(Blocks(*settings, spare), flows, members[k : k + 1], (lane,))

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

    def quantities(
        self, state: Array, lane: int, wanted: Mapping[int, Quantity]
    ) -> dict[int, Array]:
        """Their values in every place."""
        system = self.system
        profiles = [system.profiles(index, state, lane) for index in range(len(system.meshes))]
        slow = sum(quantity.formula is not None for quantity in wanted.values())
        system.budget.spend(2e-4 + system.count * (2e-8 * len(state) + 5e-5 * slow))
        return measure_places(wanted, profiles, system.model)

    def _read(self, time: float, state: Array) -> None:
        system, everyone = self.system, range(len(self.system.meshes))
        for lane in range(2 * bool(self.flows.readings.others)):
            self.flows.give(lane, self.quantities(state, lane, self._measured))
        for lane, feedbacks in enumerate(self.feedbacks):
            moments = [system.by_place(index, state, lane) for index in everyone]
            for place, feedback in enumerate(feedbacks):
                system.budget.spend(1e-4 * len(feedback.quantities))
                profiles = [system.display(k)[0].profile(moments[k][place]) for k in everyone]
                masses = [own[place, :, 0] for own in moments]
                feedback.read(time, masses, profiles, system.meshes, system.units[:, place])

    def _weigh(self, moments: list[Array]) -> list[Load]:
        """Each subsystem's load: every cell counts as much as where it matters most."""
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

    def _met(self, share: Share, moments: list[Array]) -> Array:
        """The partners' moments times the factors, summed over a share's flows.

        For the partner's side of a meeting across links, the rule is that of the visitors' places.
        """
        flows, partner, found = self.flows, share.blocks.partner, []
        for flow in share.flows:
            rule, rates = flows.flows[flow].rule, flows.rates[flow][None]
            if rule.partner_from == "visitors":
                assert rule.partner is not None
                own, factors = np.zeros_like(rates), flows.factors(flow)[:, share.members]
                own[0][:, share.members] = np.nan_to_num(factors, posinf=0.0, neginf=0.0)
                visitors = flows.masses[rule.partner] if partner is None else moments[partner]
                found.append(flows.partners(rule, own * visitors))
            else:
                found.append(
                    rates if partner is None else rates * flows.partners(rule, moments[partner])
                )
        self.work += 3e-9 * sum(each.size for each in found)
        return reduce(np.add, found)

    def _for_twin(self, blocks: Blocks) -> Tensor:
        if blocks not in self._twins or self._twins[blocks][0] is not blocks.ready:
            self._twins[blocks] = blocks.ready, Tensor(*for_twin(*blocks.ready))
        return self._twins[blocks][1]

    def _add(
        self, shares: list[Share], time: float, state: Array, moments: list[Array], change: Array,
        loads: list[Load],
    ) -> None:  # fmt: skip
        """Add one channel's terms. The very mass that arrives is what leaves, so none is lost."""
        system, flows, rule = self.system, self.flows, shares[0].blocks.term.rule
        agent, own = moments[rule.agent], change[system.spans[rule.agent]]
        target, moves = change[system.spans[rule.target]], rule.effect == "move"
        gains = target if rule.preference is None else np.zeros_like(target)
        taken, unused = np.zeros((2, len(agent) // ORDER, *agent.shape[1:]))
        stays = moves and rule.target == rule.agent and rule.preference is None
        known: dict[Hashable, Array] = {}
        for share in shares:
            blocks, members, term = share.blocks, share.members, share.blocks.term
            if not any(flows.rates[flow].any() for flow in share.flows):
                continue
            if term.rule.partner_from == "visitors":
                met = self._met(share, moments)
                members = np.flatnonzero(met.any(axis=(0, 1)))
            elif share.flows in known:
                met = known[share.flows]
            else:
                met = known[share.flows] = self._met(share, moments)
            inputs = np.zeros((1, 0))
            if term.inputs:
                inputs = self.feedbacks[share.lanes[0]][share.members[0]].inputs(rule.agent)
            blocks.update(system.meshes, time, inputs, loads)
            sums = (own, unused, moves) if term.is_loss else (gains, taken, stays)
            given = members, agent, -met if term.is_loss else met, *sums
            for lane in share.lanes:
                tensor = self._for_twin(blocks) if lane and not term.inputs else blocks.ready
                apply_in_places(tensor.runs, tensor.places, tensor.entries, lane, *given)
                self.work += 2e-5 + 3e-9 * len(tensor.entries) * -(-len(members) // ORDER)
        if moves and rule.agent in system.shapes:
            masses = flows.masses[rule.agent]
            own -= state[system.spans[rule.agent]] * (
                taken.sum(axis=0) / np.where(masses, masses, 1)
            )
        elif moves:
            own[::ORDER] -= taken
        if rule.preference is not None:
            flows.send(shares[0].flows[0], gains, target)
        self.work += 2e-9 * (agent.size + gains.size)

    def slope(self, time: float, state: Array, change: Array) -> None:
        """Write the state's rate of change into `change`."""
        system = self.system
        if self.feedbacks or self.flows.readings.others:
            self._read(time, state)
        self.flows.slope(time, state, change)
        self.work = self.flows.work
        if self._channels:
            moments = [system.moments(index, state) for index in range(len(system.meshes))]
            loads = self._weigh(moments)
            for shares in self._channels.values():
                self._add(shares, time, state, moments, change, loads)
        system.restrict(change)
        system.budget.spend(self.work)
