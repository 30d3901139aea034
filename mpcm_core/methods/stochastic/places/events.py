"""The kernel of the exact simulation with places: Gillespie's direct method, with thinning.

A candidate's place comes from the tree of their rates, and its agents from that place's buckets.
So it costs the logarithm of the number of places, and a step for each link of its own place.
"""

import math

import numpy as np

from ....numerics import kernel
from ..bounds import HIGHEST
from ..events import BIRTH, DEATH, ROUND_OFF, admitted, look_up
from ..sampling import inlined, uniform
from .buckets import account, value_of, widen
from .ceilings import dip, fault, mark_all, settle
from .records import (
    ATTEND,
    BAD_PARTNER_PHI,
    BAD_PHI,
    BAD_PREFERENCE,
    BAD_RATE,
    NONE,
    PAUSED,
    REACHED,
    Process,
    Run,
)


@inlined
def _place(run: Run) -> int:
    """A place, in proportion to its rate."""
    tree, node = run.tree, 1
    position = uniform(run.bits) * tree[1]
    while node < len(tree) // 2:
        left = tree[2 * node]
        right = (position >= left) & (tree[2 * node + 1] > 0)
        position -= left * right
        node = 2 * node + right
    return node - len(tree) // 2


@inlined
def _agent(run: Run, place: int, subsystem: int) -> int:
    bucket = run.buckets[place, subsystem]
    return int(bucket["start"] + int(uniform(run.bits) * bucket["count"]))


@inlined
def _partner_place(process: Process, run: Run, place: int, subsystem: int) -> int:
    """A linked place, in proportion to weight times count."""
    position, found = uniform(run.bits) * run.buckets[place, subsystem]["near"], NONE
    for link in range(process.link_starts[place], process.link_starts[place + 1]):
        count = run.buckets[process.link_ends[link], subsystem]["count"]
        if count:
            found = process.link_ends[link]
            position -= process.link_weights[link] * count
            if position < 0:
                break
    return found


@inlined
def _destination(process: Process, run: Run, r: int, place: int, t: float) -> int:
    """A linked place in proportion to weight times preference, or else this one. NONE: a fault."""
    rule, total = process.rules[r], 0.0
    first, last = process.link_starts[place], process.link_starts[place + 1]
    for link in range(first, last):
        other = process.link_ends[link]
        if rule["timed_preference"]:
            run.appeals[other, r] = value_of(
                process, run, rule["preference"], other, 0.0, 0.0, 0.0, t
            )
        appeal = run.appeals[other, r]
        if appeal >= 0:
            # 1 / mass() is infinite in a place that chance has emptied.
            total += process.link_weights[link] * min(appeal, HIGHEST)
        elif not appeal >= -dip(process, run, r, other, run.peaks[r]["preference"]):
            fault(run, BAD_PREFERENCE, r, other, math.nan, math.nan, appeal)
            return NONE
    position, found = uniform(run.bits) * total, place
    for link in range(first, last):
        appeal = run.appeals[process.link_ends[link], r]
        if appeal > 0:
            found = process.link_ends[link]
            position -= process.link_weights[link] * min(appeal, HIGHEST)
            if position < 0:
                break
    return found


@inlined
def _candidate(process: Process, run: Run, t: float) -> int:
    """Draw a candidate at the time t, and carry it out if it is kept. Returns a status."""
    place, states, status = _place(run), run.states, PAUSED
    position, r = uniform(run.bits) * run.rates[place, len(process.rules) - 1], 0
    for earlier in range(len(process.rules) - 1):
        r += run.rates[place, earlier] <= position
    rule, peaks = process.rules[r], run.peaks[r]
    own, other, target = rule["agent"], rule["partner"], rule["target"]
    agent, partner, there = _agent(run, place, own), NONE, place
    x, y = states[agent], 0.0
    if other != NONE:
        there = _partner_place(process, run, place, other) if rule["across"] else place
        if there == NONE:
            return status
        partner = _agent(run, there, other)
        y = states[partner]
    if rule["locals"] < rule["draws"]:
        averages = process.inputs[rule["locals"] : rule["draws"]]
        look_up(averages, run.nodes[place, own], run.tables[place], x, run.known[place])
    if rule["thinned"]:
        ceiling = run.ceilings[place, r]
        value = value_of(process, run, rule["rate"], place, x, y, 0.0, t)
        if not value <= ceiling * (1 + ROUND_OFF) + 1e-14 or (
            value < 0 and value < -dip(process, run, r, place, peaks["rate"])
        ):
            return fault(run, BAD_RATE, r, place, x, y, value)
        peaks["seen"] = max(peaks["seen"], value)
        if uniform(run.bits) * ceiling >= value:
            return status
    if rule["partner_phi"] != NONE and partner == agent:  # It cannot end up at both outcomes.
        return status
    if rule["draws"] < rule["inputs_end"]:
        for entry in range(rule["draws"], rule["inputs_end"]):
            column, row = process.inputs[entry, 0], process.inputs[entry, 1]
            run.known[place, column] = run.draws[row, peaks["drawn"]]
        peaks["drawn"] += 1
        status = ATTEND if peaks["drawn"] == run.draws.shape[1] else status

    # All outcomes come from the states and the quantities before any of them.
    z, landing, moved = uniform(run.bits), place, 0.0
    value = value_of(process, run, rule["phi"], place, x, y, z, 0.0)
    state = admitted(value, process.subsystems[target], x, y)
    if state != state:
        return fault(run, BAD_PHI, r, place, x, y, value)
    if rule["partner_phi"] != NONE:
        value = value_of(process, run, rule["partner_phi"], place, x, y, z, 0.0)
        moved = admitted(value, process.subsystems[other], x, y)
        if moved != moved:
            return fault(run, BAD_PARTNER_PHI, r, place, x, y, value)
    if rule["preference"] != NONE:
        landing = _destination(process, run, r, place, t)
    if landing == NONE:
        return BAD_PREFERENCE

    # The partner goes and comes, and then the agent. One loop keeps the compiled code small.
    effect = rule["effect"]
    stays = effect != BIRTH and effect != DEATH and landing == place and target == own
    for step in range(0 if rule["partner_phi"] != NONE else 2, 3 if effect == DEATH else 4):
        if step == 0:
            where, subsystem, at, counts = there, other, y, False
        elif step == 1:
            where, subsystem, at, counts = there, other, moved, False
            states[partner] = moved
        elif step == 2:
            if effect == BIRTH:
                continue
            where, subsystem, at, counts = place, own, x, not stays
            if counts:
                bucket = run.buckets[place, own]
                bucket["count"] -= 1
                states[agent] = states[bucket["start"] + bucket["count"]]
        else:
            where, subsystem, at, counts = landing, target, state, not stays
            bucket = run.buckets[landing, target]
            states[agent if stays else bucket["start"] + bucket["count"]] = state
            bucket["count"] += counts
            if bucket["count"] == bucket["room"] and not widen(run, landing, target):
                status = ATTEND
        if account(process, run, where, subsystem, at, 2 * (step & 1) - 1, counts):
            status = ATTEND
    return status


@kernel(_nrt=False)
def simulate(process: Process, run: Run, until: float, budget: int, afresh: bool) -> int:
    """Go on to the time `until`, or for `budget` candidates, or until the caller has work to do.

    With `afresh`, everything is first made anew from the agents' states. The next candidate's time
    is kept between calls, so pauses do not change the path. After ATTEND, the queue holds the
    places that the last event changed.
    """
    clock, windows = run.clocks[0], process.windows
    end, everywhere = clock["candidates"] + budget, afresh
    while True:
        if everywhere:
            mark_all(process, run, afresh)
            everywhere = afresh = False
        status = settle(process, run)
        if status != PAUSED or clock["candidates"] >= end:
            return status
        if clock["due"] < 0:
            wait = -math.log(1 - uniform(run.bits))
            clock["due"] = clock["now"] + wait / run.tree[1] if run.tree[1] > 0 else math.inf
        opening, closing = windows[clock["window"]], windows[clock["window"] + 1]
        if clock["due"] >= closing - opening and closing <= until:
            clock["now"], clock["due"], everywhere = 0.0, -1.0, True
            clock["window"] += 1
            continue
        if clock["due"] > until - opening:
            return REACHED
        clock["now"], clock["due"] = clock["due"], -1.0
        clock["candidates"] += 1
        t = opening + clock["now"]
        t = t if t < closing else np.nextafter(closing, 0.0)
        status = _candidate(process, run, t)
        if status != PAUSED:
            return status
