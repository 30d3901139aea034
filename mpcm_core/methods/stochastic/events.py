"""The kernel of the exact simulation: Gillespie's direct method, with thinning.

All states lie in one array, ordered by subsystem and then by cell. In each window of time, a
rule's rate is at most a[cell of x] b[cell of y], so candidates can be drawn at that ceiling in a
time that does not depend on the number of agents. The room for births is one more cell, the last.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...formula import Code, evaluate
from ...model import EFFECTS
from ...numerics import Array, Indices, kernel
from .sampling import Bits, inlined, uniform

# A rule's rate is rows `rate` to `phi` of the code. Its phi follows up to `partner_phi`, and that
# up to `end`. Entries `locals` to `draws` of the inputs are its local averages, and those from
# there to `inputs_end` its draws. A rate down to -`slack` counts as 0.
RULE = np.dtype(
    [(name, np.int64) for name in ("agent", "partner", "target", "effect", "thinned")]
    + [(name, np.int64) for name in ("rate", "phi", "partner_phi", "end")]
    + [(name, np.int64) for name in ("locals", "draws", "inputs_end")]
    + [("slack", np.float64)]
)
# A subsystem's domain, how far round-off may carry phi beyond it, and where the ceilings hold.
STATES = np.dtype([(name, np.float64) for name in ("low", "high", "slack", "least", "most")])
# Times count from the start of the window, so that a brief pulse keeps its digits.
CLOCK = np.dtype(
    [(name, np.float64) for name in ("now", "due", "total", "x", "y", "value")]
    + [(name, np.int64) for name in ("window", "candidates", "rule")]
)
REACHED, PAUSED, REVIEW, NO_DRAWS, OUTGROWN, BAD_RATE, BAD_PHI, BAD_PARTNER_PHI = range(8)
BIRTH, DEATH = EFFECTS.index("birth"), EFFECTS.index("death")
GONE, COME = 0, 1
ROUND_OFF = 1e-9
unsigned = np.uint64  # An index of this type is not tested for counting from the end.
_NEXT = unsigned(1)


class Process(NamedTuple):
    """A model as the kernel reads it."""

    rules: NDArray[Any]  # RULE; the partner is -1 where there is none
    code: Code
    inputs: Indices  # (entries, 2): a row of the code, and the row of `tables` or `draws` for it
    windows: Array  # their starts, then infinity
    ceilings: Array  # (windows, rules, 2, most cells): a and b
    ranges: NDArray[Any]  # STATES
    first_cell: Indices  # of each subsystem, then the number of cells
    cell_starts: Array


class Run(NamedTuple):
    """What changes in a run."""

    states: Array
    offsets: Indices  # Cell c holds states[offsets[c]:offsets[c + 1]].
    weights: Array  # the mass of an agent, by subsystem
    allowance: Indices  # by subsystem: the changes that are left before a review
    journal: Array  # (subsystems, 2, room): the states that have gone and come, as far as they fit
    entries: Indices  # (subsystems, 2): how many those are; `room` if they may be more
    constants: Array  # of the code, with the values of its inputs
    nodes: Array  # (subsystems, nodes): the states at which local averages are known
    tables: Array  # (local averages, nodes)
    draws: Array  # (noises of all rules, draws)
    drawn: Indices  # by rule: how many of those it has used
    clocks: NDArray[Any]  # CLOCK, just one
    bits: Bits
    sums: Array  # (rules, 3): scratch space, as is the next
    rows: Array


@inlined
def _weigh(ceilings: Array, offsets: Indices, first: int, last: int) -> float:
    total = 0.0
    for cell in range(first, last):
        count = offsets[unsigned(cell + 1)] - offsets[unsigned(cell)]
        total += ceilings[unsigned(cell - first)] * count
    return total


@inlined
def _pick(
    ceilings: Array, offsets: Indices, first: int, last: int, share: float, total: float
) -> tuple[int, float]:
    """The agent at a share of the total when each takes up its ceiling; and that ceiling."""
    if last == first + 1:
        start = offsets[unsigned(first)]
        return start + int(share * (offsets[unsigned(last)] - start)), ceilings[0]
    agent, ceiling, position = 0, 0.0, share * total
    for cell in range(first, last):
        start, end = offsets[unsigned(cell)], offsets[unsigned(cell + 1)]
        length = ceilings[unsigned(cell - first)] * (end - start)
        if length > 0:
            agent, ceiling = end - 1, ceilings[unsigned(cell - first)]
            if position < length:
                return min(start + int(position / ceiling), agent), ceiling
            position -= length
    return agent, ceiling


@inlined
def _cell_of(starts: Array, first: int, last: int, state: float) -> int:
    cell = first
    for other in range(first + 1, last):
        cell += starts[unsigned(other)] <= state
    return cell


@kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _relocate(
    states: Array, offsets: Indices, hole: int, source: int, target: int, watched: int
) -> tuple[int, int]:
    """Pass a vacant place from one cell to another, one boundary at a time.

    Returns where it ends up, and where the agent does who was at `watched`.
    """
    for cell in range(source + 1, target + 1):
        offsets[cell] -= 1
        states[hole] = states[offsets[cell]]
        hole, watched = offsets[cell], hole if offsets[cell] == watched else watched
    for cell in range(source, target, -1):
        states[hole] = states[offsets[cell]]
        hole, watched = offsets[cell], hole if offsets[cell] == watched else watched
        offsets[cell] += 1
    return hole, watched


@inlined
def _note(journal: Array, entries: Indices, subsystem: Any, side: int, state: float) -> None:
    count = entries[subsystem, side]
    if count < journal.shape[2]:
        journal[subsystem, side, unsigned(count)] = state
        entries[subsystem, side] = count + 1


@inlined
def admitted(state: float, own: Any, x: float, y: float) -> float:
    """A new state without the round-off that took it out of its domain. NaN if it was more."""
    if own["low"] <= state <= own["high"]:
        return state
    inside = own["low"] if state < own["low"] else own["high"]
    slack = own["slack"] + ROUND_OFF * max(abs(x), abs(y))
    return inside if abs(state - inside) <= slack else math.nan


@inlined
def look_up(inputs: Indices, nodes: Array, tables: Array, x: float, constants: Array) -> None:
    """Give a rule's local averages their values at x, by interpolation."""
    node, size = 0, len(nodes) - 1
    while size > 1:
        node += size // 2 * (nodes[node + size // 2] <= x)
        size -= size // 2
    gap = nodes[node + 1] - nodes[node]
    share = min(max((x - nodes[node]) / gap, 0.0), 1.0) if gap > 0 else 0.0
    for entry in range(len(inputs)):
        left, right = tables[inputs[entry, 1], node], tables[inputs[entry, 1], node + 1]
        constants[inputs[entry, 0]] = left + share * (right - left)


@inlined
def _value(
    code: Code, constants: Array, start: int, end: int, rows: Array, point: tuple[float, ...]
) -> float:
    own = slice(start, end)
    return evaluate(code[own], constants[own], rows, point[0], point[1], point[2], point[3])


@inlined
def _fault(clock: Any, status: int, rule: int, x: float, y: float, value: float) -> int:
    clock["rule"], clock["x"], clock["y"], clock["value"] = rule, x, y, value
    return status


@kernel(_nrt=False)
def simulate(process: Process, run: Run, until: float, budget: int) -> int:
    """Go on to the time `until`, or for `budget` candidates, or until the caller has work to do.

    The next candidate's time is kept between calls, so pauses do not change the path.
    """
    rules, code, inputs, windows, ceilings, ranges, first_cell, starts = process
    states, offsets, weights, allowance, journal, entries, constants = run[:7]
    nodes, tables, draws, drawn, clocks, bits, sums, rows = run[7:]
    clock, spare = clocks[0], len(starts)
    now, due, window = clock["now"], clock["due"], clock["window"]
    status, stale, total, candidates = PAUSED, True, 0.0, 0
    while candidates < budget and status == PAUSED:
        if stale:
            stale, total = False, 0.0
            for r in range(len(rules)):
                own, other = unsigned(rules[r]["agent"]), rules[r]["partner"]
                first, last = first_cell[own], first_cell[own + _NEXT]
                rate = _weigh(ceilings[window, r, 0], offsets, first, last)
                sums[r, 0] = rate
                if other >= 0:
                    first, last = first_cell[other], first_cell[other + 1]
                    sums[r, 1] = _weigh(ceilings[window, r, 1], offsets, first, last)
                    rate *= sums[r, 1] * weights[other]
                if rules[r]["effect"] == BIRTH and rate > 0:
                    rate *= weights[own] / weights[rules[r]["target"]]
                total += rate
                sums[r, 2] = total
        if due < 0:
            due = now - math.log(1 - uniform(bits)) / total if total > 0 else math.inf
        opening, closing = windows[window], windows[window + 1]
        if due >= closing - opening and closing <= until:
            now, due, window, stale = 0.0, -1.0, window + 1, True
            continue
        if due > until - opening:
            status = REACHED
            break
        now, due, candidates = due, -1.0, candidates + 1

        r = 0
        if len(rules) > 1:
            position = uniform(bits) * total
            for earlier in range(len(rules) - 1):
                r += sums[earlier, 2] <= position
        k, w = unsigned(r), unsigned(window)
        rule = rules[k]
        own, other, target = unsigned(rule["agent"]), rule["partner"], unsigned(rule["target"])
        first, last = first_cell[own], first_cell[own + _NEXT]
        agent, ceiling = _pick(ceilings[w, k, 0], offsets, first, last, uniform(bits), sums[k, 0])
        x, y, partner = states[unsigned(agent)], 0.0, -1
        if other >= 0:
            start, end = first_cell[other], first_cell[other + 1]
            partner, factor = _pick(
                ceilings[w, k, 1], offsets, start, end, uniform(bits), sums[k, 1]
            )
            y, ceiling = states[unsigned(partner)], ceiling * factor
        if rule["locals"] < rule["draws"]:
            look_up(inputs[rule["locals"] : rule["draws"]], nodes[own], tables, x, constants)
        if rule["thinned"]:
            t = opening + now if opening + now < closing else np.nextafter(closing, 0.0)
            value = _value(code, constants, rule["rate"], rule["phi"], rows, (x, y, 0.0, t))
            if not -rule["slack"] <= value <= ceiling * (1 + ROUND_OFF) + 1e-14:
                status = _fault(clock, BAD_RATE, r, x, y, value)
                break
            if uniform(bits) * ceiling >= value:
                continue
        if rule["draws"] < rule["inputs_end"]:
            for entry in range(rule["draws"], rule["inputs_end"]):
                constants[inputs[entry, 0]] = draws[inputs[entry, 1], drawn[r]]
            drawn[r] += 1
            status = NO_DRAWS if drawn[r] == draws.shape[1] else status

        # The partner moves first, if it does. Both outcomes come from the states before that.
        a, b, z = rule["phi"], rule["partner_phi"], uniform(bits)
        if b < rule["end"]:
            if partner == agent:  # One agent cannot end up at both outcomes.
                continue
            value = _value(code, constants, b, rule["end"], rows, (x, y, z, 0.0))
            state = admitted(value, ranges[other], x, y)
            if state != state:
                status = _fault(clock, BAD_PARTNER_PHI, r, x, y, value)
                break
            source = _cell_of(starts, first_cell[other], first_cell[other + 1], y)
            landing = _cell_of(starts, first_cell[other], first_cell[other + 1], state)
            if landing != source:
                partner, agent = _relocate(states, offsets, partner, source, landing, agent)
                stale = True
            states[partner] = state
            _note(journal, entries, other, GONE, y)
            _note(journal, entries, other, COME, state)
            allowance[other] -= 1
            status = max(status, REVIEW) if allowance[other] <= 0 else status
            status = (
                status if ranges[other]["least"] <= state <= ranges[other]["most"] else OUTGROWN
            )

        value = _value(code, constants, a, b, rows, (x, y, z, 0.0))
        state = admitted(value, ranges[target], x, y)
        if state != state:
            status = _fault(clock, BAD_PHI, r, x, y, value)
            break
        source = landing = spare
        if rule["effect"] == BIRTH:
            agent = offsets[spare]
        else:
            source = _cell_of(starts, first, last, x)
            _note(journal, entries, own, GONE, x)
            allowance[own] -= own != target
        if rule["effect"] != DEATH:
            landing = _cell_of(starts, first_cell[target], first_cell[target + _NEXT], state)
            _note(journal, entries, target, COME, state)
        if landing != source:
            agent, stale = _relocate(states, offsets, agent, source, landing, partner)[0], True
        states[unsigned(agent)] = state
        allowance[target] -= 1
        if not ranges[target]["least"] <= state <= ranges[target]["most"]:
            status = OUTGROWN
        elif min(allowance[own], allowance[target]) <= 0:
            status = max(status, REVIEW)
    clock["now"], clock["due"], clock["window"], clock["total"] = now, due, window, total
    clock["candidates"] += candidates
    return status
