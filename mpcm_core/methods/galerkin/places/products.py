"""A term's tensor applied to many places at once: each entry is read once for eight of them."""

import numpy as np

from ....numerics import Array, Indices, kernel
from ..adaptivity import TWIN_ORDER
from ..simd import ORDER, load, splat, store
from ..tensor import Places


@kernel(_nrt=False, forceinline=True)
def _add(sums: Array, row: int, vector: Array) -> None:
    store(sums, (row, 0), load(sums, (row, 0)) + vector)


@kernel(_nrt=False, noinline=True)
def _contract(
    runs: Indices, places: Places, entries: Array, column: int, f: Array, g: Array, gains: Array,
    taken: Array, stays: bool,
) -> None:  # fmt: skip
    """`f`, `g` and the sums have a row of eight places for each moment, and `taken` for each cell.

    With `stays`, the mass that lands in the cell that it left is neither gained nor taken.
    """
    start = np.uint64(0)
    for run in range(len(runs)):
        m0 = m1 = m2 = m3 = m4 = m5 = m6 = m7 = splat(0.0)
        end = np.uint64(runs[run, 2])
        for entry in range(start, end):
            pair = load(f, (places[entry, 0], 0)) * load(g, (places[entry, column], 0))
            m0, m1 = m0 + pair * entries[entry, 0], m1 + pair * entries[entry, 1]
            m2, m3 = m2 + pair * entries[entry, 2], m3 + pair * entries[entry, 3]
            m4, m5 = m4 + pair * entries[entry, 4], m5 + pair * entries[entry, 5]
            m6, m7 = m6 + pair * entries[entry, 6], m7 + pair * entries[entry, 7]
        into, start = ORDER * runs[run, 1], end
        if not (stays and runs[run, 0] == runs[run, 1]):
            _add(gains, into, m0)
            _add(taken, runs[run, 0], m0)
        _add(gains, into + 1, m1)
        _add(gains, into + 2, m2)
        _add(gains, into + 3, m3)
        _add(gains, into + 4, m4)
        _add(gains, into + 5, m5)
        _add(gains, into + 6, m6)
        _add(gains, into + 7, m7)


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
def _aligned(rows: int) -> Array:
    """Zeros whose every row is one line of the processor's cache."""
    room = np.zeros(ORDER * (rows + 1))
    start = np.int64(-np.int64(room.ctypes.data) // 8 % ORDER)
    return room[start : start + ORDER * rows].reshape(rows, ORDER)


@kernel(_nrt=False, noinline=True)
def _gather(given: Array, lane: int, tile: Indices, own: Array) -> None:
    is_whole = len(tile) == ORDER and tile[-1] - tile[0] == ORDER - 1
    for row in range(len(given)):
        if is_whole:
            store(own, (row, 0), load(given, (row, lane, tile[0])))
        for k in range(0 if is_whole else len(tile)):
            own[row, k] = given[row, lane, tile[k]]


@kernel(_nrt=False, noinline=True)
def _scatter(found: Array, lane: int, tile: Indices, total: Array) -> None:
    is_whole = len(tile) == ORDER and tile[-1] - tile[0] == ORDER - 1
    for row in range(len(found)):
        if is_whole:
            at = row, lane, tile[0]
            store(total, at, load(total, at) + load(found, (row, 0)))
        for k in range(0 if is_whole else len(tile)):
            total[row, lane, tile[k]] += found[row, k]
        store(found, (row, 0), splat(0.0))


@kernel
def apply_in_places(
    runs: Indices, places: Places, entries: Array, lane: int, members: Indices, agent: Array,
    partner: Array, gains: Array, taken: Array, stays: bool,
) -> None:  # fmt: skip
    """Add a term's `gains` in one lane of some places, and the mass `taken` from each cell.

    Moments and sums have shape (rows, 2, places). `partner` includes the rate's factor, and is only
    that if the partner's state does not matter.
    """
    f, g = _aligned(len(agent)), _aligned(max(len(partner), ORDER))
    sums, losses = _aligned(len(gains)), _aligned(len(taken))
    for first in range(0, len(members), ORDER):
        tile = members[first : first + ORDER]
        _gather(agent, lane, tile, f)
        _gather(partner, lane, tile, g)
        _contract(runs, places, entries, 1 + lane, f, g, sums, losses, stays)
        _scatter(sums, lane, tile, gains)
        _scatter(losses, lane, tile, taken)
