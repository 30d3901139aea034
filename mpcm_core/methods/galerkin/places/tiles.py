"""A tile is eight places side by side, so that each of its rows is one `Vector`."""

import numpy as np

from ....numerics import Array, Indices, kernel
from ..simd import ORDER, load, splat, store


@kernel
def aligned(rows: int) -> Array:
    """Zeros whose every row is one line of the processor's cache."""
    room = np.zeros(ORDER * (rows + 1))
    start = np.int64(-np.int64(room.ctypes.data) // 8 % ORDER)
    return room[start : start + ORDER * rows].reshape(rows, ORDER)


@kernel(_nrt=False, noinline=True)
def gather(given: Array, lane: int | np.int64, tile: Indices, own: Array) -> None:
    """Copy the places `tile` out of an array of shape (rows, lanes, places)."""
    is_whole = len(tile) == ORDER and tile[-1] - tile[0] == ORDER - 1
    for row in range(len(given)):
        if is_whole:
            store(own, (row, 0), load(given, (row, lane, tile[0])))
        for k in range(0 if is_whole else len(tile)):
            own[row, k] = given[row, lane, tile[k]]


@kernel(_nrt=False, noinline=True)
def scatter(found: Array, lane: int | np.int64, tile: Indices, total: Array) -> None:
    """Add a tile to its places in `total`, and clear it."""
    is_whole = len(tile) == ORDER and tile[-1] - tile[0] == ORDER - 1
    for row in range(len(found)):
        if is_whole:
            at = row, lane, tile[0]
            store(total, at, load(total, at) + load(found, (row, 0)))
        for k in range(0 if is_whole else len(tile)):
            total[row, lane, tile[k]] += found[row, k]
        store(found, (row, 0), splat(0.0))
