"""Kernels that give each place its rate of candidates.

A rule's ceiling in a place comes from interval arithmetic over the states of the agents there,
with the place's own quantities. The places' rates are the leaves of a tree of sums.
"""

import math

import numpy as np

from ....analysis import UNBOUNDED, search_highest
from ....formula import enclose, evaluate
from ..events import BIRTH, ROUND_OFF
from ..limits import DIP
from ..sampling import inlined
from .buckets import called, load, read_gauges, recount, value_of
from .records import (
    ALL,
    ALWAYS,
    BAD_RATE,
    NONE,
    PAUSED,
    USES_T,
    USES_X,
    USES_Y,
    Process,
    Run,
)

# A ceiling so many times above every rate seen so far may be an artefact of interval arithmetic.
_LOOSE = 32.0


@inlined
def fault(run: Run, status: int, rule: int, place: int, x: float, y: float, value: float) -> int:
    clock = run.clocks[0]
    clock["rule"], clock["place"], clock["x"], clock["y"], clock["value"] = rule, place, x, y, value
    return status


@inlined
def dip(process: Process, run: Run, rule: int, place: int, peak: float) -> float:
    """How far below 0 the noise in a place's quantities may take a rate or a preference."""
    if process.rules[rule]["reads"] == ALWAYS:
        return ROUND_OFF
    agents = 1
    for subsystem in range(len(run.headcounts)):
        agents += run.buckets[place, subsystem]["count"]
    return ROUND_OFF + DIP * peak / math.sqrt(agents)


@called
def _searched(process: Process, run: Run, rule: int, rows: slice) -> float:
    """A closer ceiling over the box. For a limit such as sin(x) / x it is a guess from samples."""
    code, constants, box = process.bounding[rows], run.constants[rows], run.boxes[0]
    search_highest(code, constants, run.boxes, False, 0.0, run.search, run.found)
    ceiling, seen = run.found[0, 0], run.found[0, 1]
    if ceiling > UNBOUNDED:
        for k in range(9 * 9 * 3):
            x = box[0, 0] + (box[0, 1] - box[0, 0]) * (k % 9 / 8)
            y = box[1, 0] + (box[1, 1] - box[1, 0]) * (k // 9 % 9 / 8)
            t = box[3, 0] + (box[3, 1] - box[3, 0]) * (k // 81 / 2)
            value = evaluate(code, constants, run.rows, x, y, 0.0, t)
            seen = value if value > seen else seen
        ceiling = 2 * seen
    if seen < math.inf:
        run.peaks[rule]["seen"] = max(run.peaks[rule]["seen"], seen)
    return ceiling


@inlined
def _ceiling(process: Process, run: Run, r: int, place: int) -> float:
    """The most that a rule's rate can be in a place. It is 0 where nobody can meet."""
    rule, box = process.rules[r], run.boxes[0]
    own, uses = run.buckets[place, rule["agent"]], rule["uses"]
    least, most, partner = 0.0, 0.0, rule["partner"]
    if rule["across"]:
        least, most, near = math.inf, -math.inf, 0.0
        for link in range(process.link_starts[place], process.link_starts[place + 1]):
            other = run.buckets[process.link_ends[link], partner]
            least, most = min(least, other["least"]), max(most, other["most"])
            near += process.link_weights[link] * other["count"]
        run.buckets[place, partner]["near"] = near  # without the round-off of its updates
    elif partner != NONE:
        least, most = run.buckets[place, partner]["least"], run.buckets[place, partner]["most"]
    if own["least"] > own["most"] or least > most:
        return 0.0
    if not uses:
        return value_of(process, run, rule["rate"], place, 0.0, 0.0, 0.0, 0.0)
    box[0, 0], box[0, 1] = (own["least"], own["most"]) if uses & USES_X else (0.0, 0.0)
    box[1, 0], box[1, 1] = (least, most) if uses & USES_Y else (0.0, 0.0)
    box[3, 0] = box[3, 1] = 0.0
    if uses & USES_T:
        window = run.clocks[0]["window"]
        closing = np.nextafter(process.windows[window + 1], 0.0)
        box[3, 0], box[3, 1] = process.windows[window], min(closing, process.t_end)
    rows = load(process, run, rule["bound"], place)
    ceiling = enclose(process.bounding[rows], run.constants[rows], run.search[0], box)[1]
    if ceiling > _LOOSE * run.peaks[r]["seen"]:
        return _searched(process, run, r, rows)
    return ceiling


@inlined
def _renew(process: Process, run: Run, place: int, bits: int) -> int:
    """A place's quantities, ceilings and rates. Returns a status."""
    read_gauges(process, run, place, bits)
    total, status = 0.0, PAUSED
    for r in range(len(process.rules)):
        rule, peaks = process.rules[r], run.peaks[r]
        agent, partner = rule["agent"], rule["partner"]
        if rule["reads"] & bits:
            run.ceilings[place, r] = _ceiling(process, run, r, place)
            if run.ceilings[place, r] < math.inf:
                peaks["rate"] = max(peaks["rate"], run.ceilings[place, r])
            if rule["preference"] != NONE:
                t = process.windows[run.clocks[0]["window"]] + run.clocks[0]["now"]
                appeal = value_of(process, run, rule["preference"], place, 0.0, 0.0, 0.0, t)
                run.appeals[place, r] = appeal
                if appeal < math.inf:
                    peaks["preference"] = max(peaks["preference"], appeal)
        rate = float(run.buckets[place, agent]["count"])
        if rule["across"]:
            near = run.buckets[place, partner]["near"]
            rate *= near * run.headcounts[partner]["weight"] * (near > process.lightest / 2)
        elif partner != NONE:
            rate *= run.buckets[place, partner]["count"] * run.headcounts[partner]["weight"]
        if rate > 0:
            ceiling = run.ceilings[place, r]
            if rule["effect"] == BIRTH:
                rate *= run.headcounts[agent]["weight"] / run.headcounts[rule["target"]]["weight"]
            if 0 <= ceiling < math.inf:
                total += rate * ceiling
            elif not -dip(process, run, r, place, peaks["rate"]) <= ceiling < 0:
                status = fault(run, BAD_RATE, r, place, math.nan, math.nan, ceiling)
        run.rates[place, r] = total
    node = len(run.tree) // 2 + place
    while node > 0:
        run.tree[node] = total
        total += run.tree[node ^ 1]
        node >>= 1
    return status


@inlined
def settle(process: Process, run: Run) -> int:
    """Renew the places in the queue. Returns a status."""
    clock, status = run.clocks[0], PAUSED
    for entry in range(clock["queued"]):
        place = run.queue[entry]
        status = max(status, _renew(process, run, place, run.stale[place]))
        run.stale[place] = 0
    clock["queued"] = 0
    return status


@inlined
def mark_all(process: Process, run: Run, afresh: bool) -> None:
    """Put every place in the queue. With `afresh`, their buckets are recounted too."""
    for place in range(len(run.stale)):
        run.stale[place], run.queue[place] = ALL, place
        for subsystem in range(len(run.headcounts) * afresh):
            recount(process, run, place, subsystem)
    run.clocks[0]["queued"] = len(run.stale)
