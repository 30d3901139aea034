"""Kernels that keep a place's agents, and its quantities, up to date."""

import math

from ....formula import evaluate
from ....formula import operations as ops
from ....numerics import kernel
from ..sampling import inlined
from .records import (
    ALL,
    AVERAGE,
    CIRCULAR_MEAN,
    COUNTS,
    MASS,
    TOTAL,
    VARIANCE,
    Process,
    Run,
)

# For a part of the kernel that is seldom needed, or that is called from several places.
called = kernel(_nrt=False, noinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@inlined
def load(process: Process, run: Run, program: int, place: int) -> slice:
    """Give a program's inputs their values in a place. Returns its rows."""
    start, end = process.starts[program], process.starts[program + 1]
    for row in range(start, end):
        if process.code[row, 0] == ops.INPUT:
            run.constants[row] = run.known[place, process.code[row, 1]]
    return slice(start, end)


@inlined
def value_of(
    process: Process, run: Run, program: int, place: int, x: float, y: float, z: float, t: float
) -> float:
    own = load(process, run, program, place)
    return evaluate(process.code[own], run.constants[own], run.rows, x, y, z, t)


@inlined
def mark(run: Run, place: int, bits: int) -> None:
    """Have a place's rates made anew before the next candidate."""
    if not run.stale[place]:
        run.queue[run.clocks[0]["queued"]] = place
        run.clocks[0]["queued"] += 1
    run.stale[place] |= bits


@called
def recount(process: Process, run: Run, place: int, subsystem: int) -> None:
    """Take a bucket's sums afresh, and draw its range close around its agents again."""
    bucket, own = run.buckets[place, subsystem], process.subsystems[subsystem]
    least, most = math.inf, -math.inf
    for k in range(own["first_sum"], own["end_sum"]):
        run.sums[place, k] = 0.0
    for agent in range(bucket["start"], bucket["start"] + bucket["count"]):
        state = run.states[agent]
        least, most = min(least, state), max(most, state)
        for k in range(own["first_sum"], own["end_sum"]):
            run.sums[place, k] += value_of(
                process, run, process.terms[k], place, 0.0, state, 0.0, 0.0
            )
    bucket["least"], bucket["most"], bucket["wear"] = least, most, 2 * bucket["count"] + 16


@inlined
def account(
    process: Process, run: Run, place: int, subsystem: int, state: float, sign: int, counts: bool
) -> bool:
    """Take in that a state has come (`sign` 1) or gone (-1). True if the caller has work to do.

    The bucket has changed already. Unless it `counts`, the agent has only moved within it.
    """
    bucket, own = run.buckets[place, subsystem], process.subsystems[subsystem]
    bits, attend, summed = 0, False, own["first_sum"] < own["end_sum"]
    if counts or summed:
        bits = 1 << subsystem
    worn = False
    for k in range(own["first_sum"], own["end_sum"]):
        term = value_of(process, run, process.terms[k], place, 0.0, state, 0.0, 0.0)
        run.sums[place, k] += sign * term
        # A term that dwarfs the others takes their digits with it.
        worn |= sign < 0 and not abs(term) <= 1e8 * abs(run.sums[place, k])
    if sign > 0 and not bucket["least"] <= state <= bucket["most"]:
        bits = ALL if own["is_read"] or bucket["least"] > bucket["most"] else bits
        bucket["least"], bucket["most"] = min(bucket["least"], state), max(bucket["most"], state)
    if summed or own["is_read"]:
        bucket["wear"] = 0 if worn else bucket["wear"] - 1
        if bucket["wear"] <= 0 and (counts or sign > 0):
            recount(process, run, place, subsystem)
            bits = ALL
    if bucket["count"] == 0:
        recount(process, run, place, subsystem)
    if own["is_met"] and (counts or bits == ALL):
        for link in range(process.back_starts[place], process.back_starts[place + 1]):
            other = process.back_ends[link]
            run.buckets[other, subsystem]["near"] += counts * sign * process.back_weights[link]
            mark(run, other, ALL if bits == ALL else COUNTS)
    if counts:
        heads = run.headcounts[subsystem]
        heads["total"] += sign
        attend = not heads["fewest"] <= heads["total"] <= heads["most"]
    if counts or sign > 0:
        bucket["allowance"] -= 1
    if bucket["allowance"] <= 0:
        bits, attend = bits | COUNTS, True
    if bits:
        mark(run, place, bits)
    return attend


@inlined
def widen(run: Run, place: int, subsystem: int) -> bool:
    """Move a full bucket to twice the room. False if there is none."""
    bucket, end = run.buckets[place, subsystem], run.clocks[0]["end"]
    if end + 2 * bucket["room"] > len(run.states):
        return False
    for k in range(bucket["count"]):
        run.states[end + k] = run.states[bucket["start"] + k]
    bucket["start"], bucket["room"] = end, 2 * bucket["room"]
    run.clocks[0]["end"] = end + bucket["room"]
    return True


@inlined
def read_gauges(process: Process, run: Run, place: int, bits: int) -> None:
    """Renew a place's quantities of the subsystems in `bits`. An empty one's count as 0."""
    for index in range(len(process.gauges)):
        gauge = process.gauges[index]
        kind, subsystem, value = gauge["kind"], gauge["subsystem"], 0.0
        count = run.buckets[place, subsystem]["count"]
        if kind == TOTAL:
            for each in range(len(run.headcounts)):
                value += run.buckets[place, each]["count"] * run.headcounts[each]["weight"]
        elif not bits >> subsystem & 1:
            continue
        elif kind == MASS:
            value = count * run.headcounts[subsystem]["weight"]
        elif count > 0:
            a, b = run.sums[place, gauge["first"]] / count, run.sums[place, gauge["second"]] / count
            if kind == AVERAGE:
                value = gauge["origin"] + a
            elif kind == VARIANCE:
                value = max(b - a * a, 0.0)
            elif kind == CIRCULAR_MEAN:
                turns = math.atan2(b, a) / (2 * math.pi)
                value = gauge["origin"] + gauge["period"] * (turns + (turns < 0))
            else:
                value = max(1 - math.sqrt(a * a + b * b), 0.0)
        run.known[place, gauge["column"]] = value
