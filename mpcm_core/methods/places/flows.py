"""The rate of each rule in each place, and all that needs no integral over states.

That is every loss at an even rate, all travel that keeps the state, and all that happens among
the `mixtures`. One kernel does it, so a model whose states never matter costs little more than
the equations for its masses.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import quote
from ...formula import Code, Formula
from ...model import Model, Rule, landing_shape
from ...numerics import Array, Indices, kernel
from .readings import Readings, evaluate_rows
from .travel import Network, link_sums, prepare, send, send_rows

# The columns of a flow's row in the kernel's table.
FACTOR, AGENT, PARTNER, FROM, PREFERENCE, ROUTE_VARIES, CHECKED = range(7)
_ORIGINS = "here", "neighbours", "visitors"
# A rate may be this far below 0 by round-off, or by the error of a mass that is about 0.
_NEGATIVE = -1e-6


class Move(NamedTuple):
    """Row `target` gains `scale` times the flow's rate times row `source`.

    If it `travels`, it gains that in the places where the rule's agents land.
    """

    source: int
    target: int
    scale: float = 1.0
    travels: bool = False


class Flow(NamedTuple):
    """A rule's encounters at the rate `factor`, a formula of time, values and quantities.

    If it is `by_mass`, the rate is multiplied by the partner's mass.
    """

    rule: Rule
    factor: Formula
    by_mass: bool = True


def plain_moves(
    model: Model, rule: Rule, starts: Sequence[int], weights: Array
) -> list[Move] | None:
    """All that a one-sided rule does, or None if that takes integrals.

    Subsystem k begins at row `starts[k]`, and a mixture has a row for the mass of each shape.
    `weights` turn rows into masses.
    """
    rows, mixtures = range(starts[rule.agent], starts[rule.agent + 1]), model.mixtures
    if not rule.has_even_rate:
        return None
    losses = [] if rule.effect == "birth" else [Move(row, row, -1.0) for row in rows]
    travels, copies = rule.preference is not None, rule.keeps_state
    if rule.effect == "death":
        return losses
    if copies and rule.target == rule.agent:
        return [*losses, *(Move(row, row, 1.0, travels) for row in rows)]
    if rule.target not in mixtures:
        return None
    own: Mapping[Hashable, int] = {
        key: starts[rule.target] + k for k, key in enumerate(mixtures[rule.target].shapes)
    }
    if copies:  # A subsystem that stays empty has a shape that it never passes on.
        pairs = zip(rows, mixtures[rule.agent].shapes, strict=True)
        return [*losses, *(Move(row, own[key], 1.0, travels) for row, key in pairs if key in own)]
    landing = landing_shape(rule, model.domains[rule.target])
    assert landing is not None
    into = own[landing[0]]
    return [*losses, *(Move(row, into, weights[row], travels) for row in rows if weights[row])]


@kernel(_nrt=False)
def _weigh(state: Array, starts: Indices, weights: Array, masses: Array) -> None:
    """`state` and `masses` have a single axis for lanes and places. The last mass is the total."""
    masses[:] = 0.0
    for index in range(len(starts) - 1):
        own, total = masses[index], masses[-1]
        for row in range(starts[index], starts[index + 1]):
            weight = weights[row]
            for n in range(len(own) if weight != 0 else 0):
                own[n] += weight * state[row, n]
        for n in range(len(own)):
            total[n] += own[n]


@kernel(_nrt=False)
def _find_rate(
    flow: Indices, factor: Array, masses: Array, runs: Indices, pairs: Indices, weights: Array,
    rate: Array, scratch: Array,
) -> None:  # fmt: skip
    """A factor has no value where nobody is, as 1 / mass() has not, and counts as 0 there."""
    partner, origin = flow[PARTNER], flow[FROM]
    own = scratch[0] if partner >= 0 and origin == 2 else rate
    for lane in range(len(rate)):
        given, found = factor[lane], own[lane]
        for n in range(len(found)):
            found[n] = given[n] if abs(given[n]) < np.inf else 0.0
    if partner < 0:
        return
    met = masses[partner]
    if origin == 1:
        link_sums(runs, pairs, weights, np.int64(0), met, scratch[1])
        met = scratch[1]
    for lane in range(len(rate)):
        given, found = met[lane], own[lane]
        for n in range(len(found)):
            found[n] *= given[n]
    if origin == 2:
        link_sums(runs, pairs, weights, np.int64(1), own, rate)


@kernel
def flows_slope(
    time: float, state: Array, change: Array, spans: Indices, mass_weights: Array, masses: Array,
    code: Code, changing: Indices, rows: Array, mass_rows: Indices, table: Indices, moves: Indices,
    scales: Array, runs: Indices, pairs: Indices, weights: Array, rates: Array, routes: Array,
    scratch: Array,
) -> None:  # fmt: skip
    _, lanes, places = state.shape
    size = lanes * places
    flat, gains, totals = (
        state.reshape(-1, size),
        change.reshape(-1, size),
        masses.reshape(-1, size),
    )
    _weigh(flat, spans, mass_weights, totals)
    for k in range(len(mass_rows)):
        read, mass = rows[mass_rows[k, 0]], totals[mass_rows[k, 1]]
        for n in range(size):
            read[n] = mass[n]
    evaluate_rows(code, changing, rows, time)
    gains[:] = 0.0
    readings, amounts = rows.reshape(-1, lanes, places), scratch[2].reshape(size)
    for index, flow in enumerate(table):
        if flow[FACTOR] >= 0:
            factor = readings[flow[FACTOR]]
            _find_rate(flow, factor, masses, runs, pairs, weights, rates[index], scratch)
        if flow[ROUTE_VARIES]:
            prepare(runs, pairs, weights, readings[flow[PREFERENCE]], routes[index])
    all_rates = rates.reshape(-1, size)
    for move in range(len(moves)):
        index, row, into, travels = moves[move, 0], moves[move, 1], moves[move, 2], moves[move, 3]
        source, target, rate, scale = flat[row], gains[into], all_rates[index], scales[move]
        if travels:
            for n in range(size):
                amounts[n] = scale * rate[n] * source[n]
            send(runs, pairs, weights, routes[index], scratch[2], change[into], scratch)
        else:
            for n in range(size):
                target[n] += scale * rate[n] * source[n]


@kernel(_nrt=False)
def _first_fault(table: Indices, rows: Array, masses: Array) -> tuple[int, int, int]:
    """The flow, column and place of a rate or a preference that is not allowed, or -1."""
    places = masses.shape[2]
    for index in range(len(table)):
        if not table[index, CHECKED]:
            continue
        for column in (FACTOR, PREFERENCE):
            row = table[index, column]
            if row < 0:
                continue
            wrong = 0
            for place in range(places):
                wrong += not _NEGATIVE < rows[row, place] < np.inf
            for place in range(places if wrong else 0):
                value, matters = rows[row, place], masses[table[index, AGENT], 0, place] > 0
                if column == PREFERENCE:  # It is read at the destination, which may be empty.
                    matters = masses[-1, 0, place] > 0 or value < 0
                elif table[index, PARTNER] >= 0 and table[index, FROM] == 0:
                    matters &= masses[table[index, PARTNER], 0, place] > 0
                if matters and not _NEGATIVE < value < np.inf:
                    return index, column, place
    return -1, 0, 0


@kernel(_nrt=False, fastmath=True)
def _fastest(table: Indices, takes: Indices, rates: Array, totals: Array) -> float:
    """`takes` is 1 for a flow that takes agents away, and 2 if they travel.

    Travel evens out two places at the sum of their rates. Other losses add to that, but spread
    over all the places that it links.
    """
    totals[:] = 0.0
    for index in range(len(table)):
        own, rate = totals[max(takes[index] - 1, 0), table[index, AGENT]], rates[index, 0]
        for place in range(len(own) if takes[index] else 0):
            own[place] += abs(rate[place])
    fastest = 0.0
    for index in range(totals.shape[1]):
        losses, travel, lost, moved, both = totals[0, index], totals[1, index], 0.0, 0.0, 0.0
        for place in range(len(losses)):
            lost, moved = lost + losses[place], max(moved, travel[place])
            both = max(both, losses[place] + travel[place])
        fastest = max(fastest, both, 2 * moved + lost / len(losses))
    return fastest


class Flows:
    """Call `lay_out` first. After `slope`, `rates` and `masses` are those of its state.

    Both have shape (..., lanes, places), and the last of `masses` is the total.
    """

    def __init__(self, model: Model, flows: Sequence[Flow], lanes: int) -> None:
        assert model.places is not None
        self.model, self.flows, self.links = model, flows, model.places.network
        self.network, shape = Network.of(self.links), (lanes, len(model.places))
        formulas = [each for flow in flows for each in (flow.factor, flow.rule.preference) if each]
        self.readings = readings = Readings(model, formulas, lanes)
        self.rates, self.routes = np.zeros((len(flows), *shape)), np.zeros((len(flows), 2, *shape))
        self.masses = np.zeros((len(model.subsystems) + 1, *shape))
        self._scratch, self._totals = np.empty((3, *shape)), np.empty((2, *self.masses[:, 0].shape))
        self._table, outputs = np.zeros((len(flows), CHECKED + 1), np.int64), iter(readings.outputs)
        for index, (rule, factor, by_mass) in enumerate(flows):
            row, preference = next(outputs), next(outputs) if rule.preference else -1
            partner = rule.partner if by_mass and rule.partner is not None else -1
            origin, varies = _ORIGINS.index(rule.partner_from), readings.varies[preference]
            if partner < 0 and not readings.varies[row]:  # This rate is found once and for all.
                self.rates[index] = np.nan_to_num(readings.rows[row], posinf=0).reshape(shape)
                row = -1
            if preference >= 0:
                prepare(*self.network, readings.rows[preference].reshape(shape), self.routes[index])
            how = preference >= 0 and varies, factor == rule.rate and origin < 2
            self._table[index] = row, rule.agent, partner, origin, preference, *how

    def lay_out(
        self, starts: Sequence[int], weights: Array, moves: Sequence[Sequence[Move]]
    ) -> None:
        """Say where each subsystem's rows begin, what mass each row has, and each flow's moves."""
        self.size = len(weights)
        idle = (self._table[:, FACTOR] < 0) & ~self.rates.any(axis=(1, 2))
        listed = np.array(
            [(k, *move) for k, own in enumerate(moves) if not idle[k] for move in own]
        ).reshape(-1, 5)
        listed = listed[np.argsort(listed[:, 1], kind="stable")]  # Each row is then fetched once.
        births = [k for k, flow in enumerate(self.flows) if flow.rule.effect == "birth"]
        self.linear = listed[~np.isin(listed[:, 0], births)]  # An implicit step would damp growth.
        takes = [
            any(move.scale < 0 for move in own) * (1 + any(move.travels for move in own))
            for own in moves
        ]
        self._takes = np.array(takes, np.int64)
        readings, rows = self.readings, np.ascontiguousarray(listed[:, [0, 1, 2, 4]], np.int64)
        self.arguments = (
            np.array(starts, np.int64), weights, self.masses, readings.code, readings.changing,
            readings.rows, readings.masses, self._table, rows, listed[:, 3].copy(), *self.network,
            self.rates, self.routes, self._scratch,
        )  # fmt: skip
        passes = len(listed) + 3 * len(moves) + len(weights) + len(readings.changing)
        crossings = listed[:, 4].sum() + self._table[:, ROUTE_VARIES].sum()
        self.work = 5e-6 + self.masses[0].size * 3e-10 * passes
        self.work += crossings * len(self.masses[0]) * 5e-10 * len(self.links.weights)

    def give(self, lane: int, known: Mapping[int, Array]) -> None:
        """Supply the quantities in `readings.others` for every place. NaN counts as 0."""
        for number, row in self.readings.others.items():
            self.readings.rows[row].reshape(self.masses[0].shape)[lane] = np.nan_to_num(
                known[number]
            )

    def slope(self, time: float, state: Array, change: Array) -> None:
        """Write what the moves do into `change`."""
        flows_slope(time, state, change, *self.arguments)

    def factors(self, index: int) -> Array:
        """A flow's factor in the last state, without the partner's mass."""
        row = self._table[index, FACTOR]
        return (
            self.rates[index] if row < 0 else self.readings.rows[row].reshape(self.rates[0].shape)
        )

    def partners(self, rule: Rule, densities: Array) -> Array:
        """The densities that agents meet, from those in each place: (rows, lanes, places)."""
        if rule.partner_from == "here":
            return densities
        way, sums = int(rule.partner_from == "visitors"), np.empty(densities.shape)
        rows = (
            np.ascontiguousarray(each).reshape(-1, self.links.count) for each in (densities, sums)
        )
        link_sums(*self.network, way, *rows)
        return sums

    def send(self, index: int, leaving: Array, change: Array) -> None:
        """Add to `change` what arrives by a flow's route. Both have shape (rows, lanes, places)."""
        send_rows(*self.network, self.routes[index], leaving, change, self._scratch)

    def fastest(self) -> float:
        """About how fast the moves let a disturbance die out."""
        return _fastest(self._table, self._takes, self.rates, self._totals)

    def fault(self) -> str | None:
        """What is wrong with an even rate or a preference in the last state, if anything."""
        index, column, place = _first_fault(self._table, self.readings.rows, self.masses)
        if index < 0:
            return None
        value = self.readings.rows[self._table[index, column], place]
        key = "rate" if column == FACTOR else "preference"
        return wrong_value(self.model, self.flows[index].rule, key, place, value)


def wrong_value(model: Model, rule: Rule, key: str, place: int, value: float) -> str:
    """The cause of a stop, where a rate or a preference has come to be negative or not finite."""
    assert model.places is not None
    return (
        f"{rule.label}: with the population of {quote(model.places.names[place])} as it is now, "
        f"{key} gives {value:.6g}, and must be finite and not negative. Wrap it in clip(...)."
    )
