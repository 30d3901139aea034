"""A term's tensor applied to many places at once: each entry is read once for eight of them."""

import numpy as np

from ....numerics import Array, Indices, kernel
from ..adaptivity import TWIN_ORDER
from ..simd import ORDER, load, splat, store
from ..tensor import Places
from .tiles import aligned, gather, scatter


@kernel(_nrt=False, forceinline=True)
def _add(sums: Array, row: int, vector: Array) -> None:
    store(sums, (row, 0), load(sums, (row, 0)) + vector)


@kernel(_nrt=False, forceinline=True)
def _pair(places: Places, entry: int, lane: int, f: Array, g: Array) -> Array:
    agent, partner = np.int64(places[entry, 0]), np.int64(places[entry, 1 + lane])
    return load(f, ORDER * agent) * load(g, ORDER * partner)


@kernel(_nrt=False, noinline=True)
def _contract(
    runs: Indices, places: Places, entries: Array, lane: int, f: Array, g: Array, gains: Array,
    taken: Array, stays: bool,
) -> None:  # fmt: skip
    """`f`, `g` and the sums have a row of eight places for each moment, and `taken` for each cell.

    With `stays`, the mass that lands in the cell that it left is neither gained nor taken.
    Eight sums at once would not fit in AVX2's registers, and the twin has only the first six.
    """
    start = np.uint64(0)
    for run in range(len(runs)):
        m0 = m1 = m2 = m3 = m4 = m5 = m6 = m7 = splat(0.0)
        into, end = ORDER * runs[run, 1], np.uint64(runs[run, 2])
        for entry in range(start, end):
            pair = _pair(places, entry, lane, f, g)
            m0, m1 = m0 + pair * entries[entry, 0], m1 + pair * entries[entry, 1]
            m2, m3 = m2 + pair * entries[entry, 2], m3 + pair * entries[entry, 3]
            m4, m5 = m4 + pair * entries[entry, 4], m5 + pair * entries[entry, 5]
        if not (stays and runs[run, 0] == runs[run, 1]):
            _add(gains, into, m0)
            _add(taken, runs[run, 0], m0)
        _add(gains, into + 1, m1)
        _add(gains, into + 2, m2)
        _add(gains, into + 3, m3)
        _add(gains, into + 4, m4)
        _add(gains, into + 5, m5)
        if lane == 0:
            for entry in range(start, end):
                pair = _pair(places, entry, lane, f, g)
                m6, m7 = m6 + pair * entries[entry, 6], m7 + pair * entries[entry, 7]
            _add(gains, into + 6, m6)
            _add(gains, into + 7, m7)
        start = end


@kernel
def for_twin(runs: Indices, places: Places, entries: Array) -> tuple[Indices, Places, Array]:
    """A tensor without the entries that the twin multiplies by 0."""
    own_runs, own_places, own_entries = runs.copy(), np.empty_like(places), np.empty_like(entries)
    start = used = 0
    for run in range(len(runs)):
        for entry in range(start, runs[run, 2]):
            if max(places[entry, 0] % ORDER, places[entry, 2] % ORDER) < TWIN_ORDER:
                for column in range(3):
                    own_places[used, column] = places[entry, column]
                store(own_entries, (used, 0), load(entries, (entry, 0)))
                used += 1
        own_runs[run, 2], start = used, runs[run, 2]
    return own_runs, own_places[:used], own_entries[:used]


@kernel
def apply_in_places(
    runs: Indices, places: Places, entries: Array, lane: int, members: Indices, agent: Array,
    partner: Array, gains: Array, taken: Array, stays: bool,
) -> None:  # fmt: skip
    """Add a term's `gains` in one lane of some places, and the mass `taken` from each cell.

    Moments and sums have shape (rows, 2, places). `partner` includes the rate's factor, and is only
    that if the partner's state does not matter.
    """
    f, g = aligned(len(agent)), aligned(max(len(partner), ORDER))
    sums, losses = aligned(len(gains)), aligned(len(taken))
    for first in range(0, len(members), ORDER):
        tile = members[first : first + ORDER]
        gather(agent, lane, tile, f)
        gather(partner, lane, tile, g)
        _contract(runs, places, entries, lane, f, g, sums, losses, stays)
        scatter(sums, lane, tile, gains)
        scatter(losses, lane, tile, taken)
