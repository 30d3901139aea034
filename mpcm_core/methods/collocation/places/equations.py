"""The right-hand side a' = gain - C loss in every place, for one stage.

All that needs no curves is left to `Flows`. Travel of that kind is exact at the nodes, so it has
no part in C. Every other move is corrected in the place that it starts from, before it travels.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import iadd
from typing import NamedTuple

import numpy as np

from ....errors import Stop, check_stop
from ....formula import Formula, Tape
from ....model import Rule
from ....numerics import Array, Indices, kernel
from ...places import Flow, Flows, Move, plain_moves
from .. import evaluation
from ..assembly import MAX_POINTS, concatenated, gain_integrands, loss_integrand, too_large
from ..coefficients import curves
from ..coefficients.curves import Curves, Integrand, TooLarge
from ..right_hand_side import correction_for
from ..schedule import ONE, Part
from ..settings import Settings
from .gains import Gain, gain_of
from .layout import Layout
from .versions import Version

# The places of a term: all of them, or their numbers.
Members = slice | Indices


class _Source(NamedTuple):
    """A flow that feeds a term, at `scale` times the term's rate."""

    rule: Rule
    flow: int
    scale: float


class _Term(NamedTuple):
    """A part of a rule in the places `chosen`, which changes the places `members`.

    Those differ only for the partner's side of a meeting across links. A term that `is_plain` is
    carried out by its flow, and only counts toward C. Parts that differ only in their factors and
    in where the partners are share a term, as its `sources`.
    """

    part: Part
    sources: list[_Source]
    group: int
    chosen: Array
    members: Members
    rates: Array  # r at the nodes, or at any one if it is even: a column
    losses: Array | None  # if r has y, the matrix from the partner's rows to that
    gain: Gain | None
    has_y: bool
    is_plain: bool


class _Loss(NamedTuple):
    """What a move takes, to be corrected once its group's flows are known."""

    term: _Term
    paces: Array
    defect: Array  # mass gained less mass lost, over ∫ |f|


@kernel(_nrt=False)
def _correct(flows: Array, found: Array) -> None:
    """`correction_for` in each place. `flows` has its three arguments, and `found` its results."""
    for place in range(flows.shape[1]):
        found[0, place], found[1, place] = correction_for(
            flows[0, place], flows[1, place], flows[2, place]
        )


def _corrections(flows: Array) -> Array:
    found = np.empty((2, flows.shape[1]))
    _correct(flows, found)
    return found


def _ratio(amounts: Array, sizes: Array) -> Array:
    return np.divide(amounts, sizes, out=np.zeros_like(amounts), where=sizes > 0)


class PlaceEquations:
    """`versions` are by the `id` of their rules. `work` is a slope's, in seconds of one core."""

    def __init__(
        self, layout: Layout, method: Settings, parts: Sequence[Part],
        versions: Mapping[int, Version], stop: Stop | None,
    ) -> None:  # fmt: skip
        self.layout, self._method, self._stop = layout, method, stop
        self._model, self._room, self.work = layout.model, MAX_POINTS, 0.0
        parts = [part for part in parts if part.rate.constant != 0]
        moves = [self._moves(part, versions[id(part.side.rule)]) for part in parts]
        flows, scaled = [], []
        for part, own in zip(parts, moves, strict=True):
            # Flows judge by its factor whether travel is fast, so that takes the rate's size.
            travels = own and part.side.rule.preference
            size = max(abs(move.scale) for move in own or ()) if travels else 0.0
            flows.append(self._flow(part, size or 1.0))
            scaled.append([move._replace(scale=move.scale / (size or 1.0)) for move in own or ()])
        self.flows = Flows(layout.model, flows, 1)
        self.flows.lay_out(layout.starts, layout.weights, scaled)
        # A plain move is multiplied by the C of any others in its group.
        is_shared = any(
            own is None and part.side.rule.effect == "move"
            for part, own in zip(parts, moves, strict=True)
        )
        terms: dict[Hashable, _Term] = {}
        try:
            for flow, (part, own) in enumerate(zip(parts, moves, strict=True)):
                rule, is_plain = part.side.rule, own is not None
                if not is_plain or (is_shared and rule.effect == "move" and not rule.preference):
                    version, scale = versions[id(rule)], part.rate.constant
                    unit = part if scale is None else part._replace(rate=ONE)
                    key = flow if is_plain else self._likeness(unit, version) or flow
                    if key not in terms:
                        terms[key] = self._term(unit, version, is_plain)
                    terms[key].sources.append(_Source(rule, flow, scale or 1.0))
        except TooLarge:
            raise too_large(layout.nodes) from None
        self._terms = [term for term in terms.values() if term.chosen[term.members].size]
        self.work += self.flows.work
        has_travel = any(move.travels for own in moves for move in own or ())
        self._is_levelled = has_travel and layout.model.conserves_mass
        self._groups = 1 + max((term.group for term in self._terms), default=0)
        self._totals = np.zeros((self._groups, 3, layout.count))

    def _moves(self, part: Part, version: Version) -> list[Move] | None:
        """All that a part does, if that takes no curves."""
        model, layout, rule = self._model, self.layout, part.side.rule
        if len(version.members) < layout.count or "x" in part.factor.variables:
            return None
        spans, scale = layout.spans, part.rate.constant
        alike = model.domains[rule.agent] == model.domains[rule.target]
        if scale is not None and (found := plain_moves(model, rule, layout.starts, layout.weights)):
            return [move._replace(scale=move.scale * scale) for move in found]
        is_nodal = not {rule.agent, rule.target} & model.mixtures.keys()
        is_travel = rule.preference is not None and rule.effect == "move"
        if not (is_travel and is_nodal and alike and rule.keeps_state):
            return None
        if "y" in part.rate.variables:
            return None
        rates = part.rate(curves.levels(layout.bases[rule.agent])).tolist()
        source, target = spans[rule.agent].start, spans[rule.target].start
        return [
            move
            for node, rate in enumerate(rates)
            for move in (
                Move(source + node, source + node, -rate),
                Move(source + node, target + node, rate, True),
            )
        ]

    def _flow(self, part: Part, size: float) -> Flow:
        """A factor with x in it is read at the nodes instead.

        The flow has the rate as typed, since a version's holds only in some places.
        """
        factor = ONE if "x" in part.factor.variables else part.factor
        rule = replace(part.side.rule, rate=self._model.rules[part.side.number].rate)
        return Flow(rule, Formula.of(factor.on(Tape()) * size))

    def _curves(self, integrand: Integrand) -> Curves:
        check_stop(self._stop)
        arcs = curves.cache.get(integrand, self._room, self._stop)
        self._room -= max(len(arcs.weights), self.layout.nodes**2 // 2)
        return arcs

    def _group(self, version: Version) -> int:
        return version.origin if self._method.correction == "per_interaction" else 0

    def _likeness(self, part: Part, version: Version) -> Hashable | None:
        """The same for parts that can share a term, as at home and next door."""
        rule = part.side.rule
        if rule.effect != "move" or rule.partner_from == "visitors" or "x" in part.factor.variables:
            return None
        who = rule.agent, rule.partner, rule.target, rule.preference, version.members.tobytes()
        return who, self._group(version), *gain_integrands(self._model, part, self.layout.nodes)

    def _term(self, part: Part, version: Version, is_plain: bool) -> _Term:
        layout, rule, nodes = self.layout, part.side.rule, self.layout.nodes
        chosen, members = np.zeros(layout.count), version.members
        chosen[members] = 1.0
        if rule.partner_from == "visitors":
            members = np.flatnonzero(self.flows.partners(rule, chosen[None, None]))
        shapes = None if rule.partner is None else layout.shapes.get(rule.partner)
        gain, losses, has_y = None, None, "y" in part.rate.variables
        work = 5e-9 * len(layout.weights[layout.spans[rule.agent]])
        if not is_plain and (integrands := gain_integrands(self._model, part, nodes)):
            arcs, has_y = (
                concatenated([*map(self._curves, integrands)]),
                bool(integrands[0].partner),
            )
            self._room -= 2 * len(arcs.weights) * (has_y and shapes is None)  # for the windows
            if self._room < 0:
                raise TooLarge
            gain, size = gain_of(arcs, nodes, has_y, shapes)
            work += 1e-10 * size * (1 + 8 / max(len(members), 1))
        if "y" in part.rate.variables:
            lines = self._curves(loss_integrand(self._model, part, nodes))
            losses = evaluation.summing_matrix(
                lines.nodes, lines.starts, lines.y, lines.weights, nodes
            )
            losses = losses if shapes is None else losses @ shapes.T
            work += 1e-10 * losses.size
        self.work += 1e-4 + work * len(members)
        states = curves.levels(layout.bases[rule.agent])[
            : None if "x" in part.rate.variables else 1
        ]
        own: Members = slice(None) if len(members) == layout.count else members
        rates = part.rate(states)[:, None]
        return _Term(
            part, [], self._group(version), chosen, own, rates, losses, gain, has_y, is_plain
        )

    def inputs(self, rule: Rule) -> dict[int, Array]:
        """A rule's values and masses in every place, in the last state."""
        values, masses = self._model.place_values, self.flows.masses[:, 0]
        return {
            number: values[each.value.name]
            if each.value
            else np.maximum(masses[-1 if each.subsystem is None else each.subsystem], 0.0)
            for number, each in rule.quantities.items()
        }

    def _met(self, term: _Term, source: _Source, state: Array) -> Array:
        """The partner's rows, or else its mass, times the factor: for the term's members."""
        rule, factor = source.rule, source.scale * self.flows.factors(source.flow)[0]
        rows = np.ones((1, self.layout.count))
        if rule.partner is not None:
            rows = (
                self.layout.rows(rule.partner, state)
                if term.has_y
                else self.flows.masses[rule.partner]
            )
        # A factor has no value where nobody is, as 1 / mass() has not.
        factor = np.where(np.isfinite(factor), factor, 0.0)
        if rule.partner_from == "visitors":
            return self.flows.partners(rule, (rows * factor * term.chosen)[:, None])[
                :, 0, term.members
            ]
        return self.flows.partners(rule, rows[:, None])[:, 0, term.members] * factor[term.members]

    def _heights(self, term: _Term, time: float) -> Array:
        """A factor with x in it, at the nodes of the term's members."""
        rule = term.part.side.rule
        inputs = {number: own[term.members] for number, own in self.inputs(rule).items()}
        states = curves.levels(self.layout.bases[rule.agent])[:, None]
        heights = term.part.factor.at((states, 0.0, 0.0, time), inputs)
        return np.where(np.isfinite(heights), heights, 0.0)

    def _deliver(self, term: _Term, gain: Array, change: Array) -> None:
        rule = term.part.side.rule
        target = change[self.layout.spans[rule.target]]
        if rule.preference is None:
            target[:, 0, term.members] += gain
            return
        leaving = np.zeros_like(target)
        leaving[:, 0, term.members] = gain
        self.flows.send(term.sources[0].flow, leaving, target)

    def _add(self, term: _Term, time: float, state: Array, change: Array) -> _Loss | None:
        """Add a term's gain, and its flows to those of its group."""
        layout, rule, members = self.layout, term.part.side.rule, term.members
        rows = layout.rows(rule.agent, state)[:, members]
        met = reduce(iadd, (self._met(term, source, state) for source in term.sources))
        if term.losses is not None:
            paces = term.losses @ met
        else:
            is_rows = term.has_y and rule.partner is not None
            paces = term.rates * (layout.mass(rule.partner or 0, met) if is_rows else met[0])
        fastest, heights = np.abs(paces).max(axis=0), None
        if "x" in term.part.factor.variables:
            heights = self._heights(term, time)
            paces, fastest = paces * heights, fastest * np.abs(heights).max(axis=0)
        if rule.effect == "death":
            change[layout.spans[rule.agent], 0, members] -= paces * rows
            return None
        if term.gain is None:
            gained = lost = paces[0] * layout.mass(rule.agent, rows)
        else:
            f, weights = layout.values(rule.agent, rows), layout.bases[rule.target].weights
            gain = term.gain(f if heights is None else f * heights, met)
            gained, lost = weights @ gain, layout.bases[rule.agent].weights @ (paces * f)
            if rule.effect == "birth" and self._method.correction != "none":
                gain += np.abs(gain) * _ratio(lost - gained, weights @ np.abs(gain))
            self._deliver(term, gain, change)
        if rule.effect == "birth":
            return None
        present = layout.mass(rule.agent, np.abs(rows))
        self._totals[term.group][:, members] += gained, lost, fastest * present
        return _Loss(term, paces, _ratio(gained - lost, present))

    def slope(self, time: float, state: Array, change: Array) -> None:
        """Write the state's rate of change into `change`."""
        self.flows.slope(time, state, change)
        if self._is_levelled:
            # Travel at a rate of 1e6 would add up its round-off a million times in a unit of time.
            weights = self.layout.weights
            change -= state * ((weights @ change[:, 0]).sum() / self.flows.masses[-1].sum())
        if not self._terms:
            return
        self._totals.fill(0.0)
        losses = [loss for term in self._terms if (loss := self._add(term, time, state, change))]
        found = {
            group: _corrections(self._totals[group])
            for group in {each.term.group for each in losses}
        }
        for term, paces, defect in losses:
            span = self.layout.spans[term.part.side.rule.agent]
            rows, (excess, rest) = state[span, 0, term.members], found[term.group][:, term.members]
            if self._method.correction == "none":
                excess = rest = np.zeros_like(excess)
            share = excess if term.is_plain else 1 + excess
            change[span, 0, term.members] -= paces * share * rows
            if rest.any():
                change[span, 0, term.members] -= rest * defect * np.abs(rows)

    def correction(self, time: float, state: Array) -> Array:
        """C in each place: all that is gained there, over all that is lost."""
        if not self._terms or self._method.correction == "none":
            return np.ones(self.layout.count)
        self.slope(time, state, np.empty_like(state))
        return 1 + _corrections(self._totals.sum(axis=0))[0]
