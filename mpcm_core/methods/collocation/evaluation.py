"""Kernels that evaluate a polynomial of high degree at many scattered points.

Within a step, that has to cost O(1) a point. In the angle θ = arccos(u), a density is a cosine
series, so it is evaluated as in a non-uniform Fourier transform: as a sum of shifted copies of one
narrow window, whose weights are a matrix times the nodes' values. That sum is then tabulated as
short polynomials on equal panels of θ.
"""

from functools import lru_cache
from threading import Lock

import numpy as np
from cachetools import LRUCache, cached
from scipy.special import i0

from ...numerics import Array, Indices, kernel
from .basis import dct, node_angles, on_values

# With two windows to a node and two panels to a window, the highest mode is good to 2e-10, and
# resolved densities to about 1e-13.
WIDTH = 14  # of the Kaiser-Bessel window, in spacings between its copies
TERMS = 8  # of the polynomial on a panel
_BEFORE = WIDTH // 2 - 1  # windows centred below θ = 0
_SHAPE = 0.75 * np.pi * WIDTH
# Lets sums be reordered for vector instructions, and keeps the meaning of NaN and infinity.
VECTORISED = {"_nrt": False, "fastmath": {"reassoc", "contract"}}
# For look-ups: vector instructions would gather from the table, which measured slower.
SCALAR = {"_nrt": False, "fastmath": {"contract"}}


def table_size(nodes: int) -> int:
    return (4 * nodes + 2) * TERMS  # θ = π starts a panel of its own.


def positions(scaled: Array, nodes: int) -> Array:
    """States in [-1, 1], as a panel's index plus the share of that panel."""
    result = np.arccos(scaled)
    result *= 4 * nodes / np.pi
    return result


def _window_transform(nodes: int) -> Array:
    """The window's Fourier transform at each mode: the factor by which it damps that mode."""
    frequencies = np.arange(nodes) * np.pi / (2 * nodes)
    root = np.sqrt(_SHAPE**2 - (frequencies * WIDTH / 2) ** 2)
    return WIDTH * np.sinh(root) / root / i0(_SHAPE)


@cached(LRUCache(80 * 2**20, getsizeof=lambda matrix: matrix.nbytes), lock=Lock())
def window_weights(nodes: int) -> Array:
    """The matrix from the nodes' values to the weights of the windows at θ = π m / 2N."""
    # The product m k is reduced exactly, which keeps the cosines accurate for large N.
    turns = np.outer(np.arange(2 * nodes + WIDTH) - _BEFORE, np.arange(nodes))
    cosines = np.cos(np.arange(4 * nodes) * np.pi / (2 * nodes))[turns % (4 * nodes)]
    return np.ascontiguousarray(on_values(cosines / _window_transform(nodes)))


@lru_cache(maxsize=1)
def window_pieces() -> Array:
    """Entry [half * TERMS + power, w]: what window w gives to a panel's coefficient."""
    shares = (np.cos(node_angles(TERMS)) + 1) / 2
    halves = []
    for half in range(2):
        offsets = (half + shares[:, None]) / 2 + _BEFORE - np.arange(WIDTH)
        window = i0(_SHAPE * np.sqrt(1 - (2 * offsets / WIDTH) ** 2)) / i0(_SHAPE)
        halves.append(np.linalg.solve(np.vander(shares, increasing=True), window))
    return np.concatenate(halves)


@kernel(**VECTORISED)
def dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel(**VECTORISED)
def multiply(matrix: Array, vector: Array, result: Array) -> None:
    """A matrix times a vector. BLAS would bring its own threads."""
    for row in range(len(matrix)):
        total = 0.0
        for column in range(len(vector)):
            total += matrix[row, column] * vector[column]
        result[row] = total


@kernel(**VECTORISED)
def tabulate(windows: Array, pieces: Array, row: Array, table: Array) -> None:
    """Fill `table`, TERMS coefficients a panel, from the windows' weights. `row` is scratch."""
    count = len(windows) - WIDTH + 1
    for piece in range(2 * TERMS):
        for m in range(count):
            total = 0.0
            for w in range(WIDTH):
                total += pieces[piece, w] * windows[np.uint64(m + w)]
            row[m] = total
        for m in range(count):
            table[np.uint64(2 * TERMS * m + piece)] = row[m]


@kernel(inline="always")
def look_up(table: Array, position: float) -> float:
    """The tabulated density at one of `positions`."""
    panel = np.int64(position)
    share, total = position - panel, 0.0
    for power in range(TERMS - 1, -1, -1):
        total = total * share + table[np.uint64(TERMS * panel + power)]
    return total


@kernel(**SCALAR)
def look_up_all(table: Array, positions: Array, result: Array) -> None:
    for i in range(len(positions)):
        result[i] = look_up(table, positions[i])


def windows_at(scaled: Array, nodes: int) -> tuple[Indices, Array]:
    """For states in [-1, 1]: the first window that reaches each, and the heights of all that do."""
    places = positions(scaled, nodes)
    panels = places.astype(np.int64)
    powers, heights = np.vander(places - panels, TERMS, True), np.empty((len(panels), WIDTH))
    for half, pieces in enumerate(np.split(window_pieces(), 2)):
        heights[panels % 2 == half] = powers[panels % 2 == half] @ pieces
    return panels // 2, heights


def values_at(values: Array, scaled: Array) -> Array:
    """The polynomial with these values at the nodes, at states in [-1, 1]."""
    nodes, result = len(values), np.empty(len(scaled))
    (windows, row), table = np.empty((2, 2 * nodes + WIDTH)), np.empty(table_size(nodes))
    multiply(window_weights(nodes), values, windows)
    tabulate(windows, window_pieces(), row, table)
    look_up_all(table, positions(scaled, nodes), result)
    return result


@kernel(**VECTORISED)
def _spread(
    rows: Indices, starts: Indices, positions: Array, weights: Array, pieces: Array, windows: Array
) -> None:
    """The transpose of `tabulate` and `look_up`: add each point's weight to its windows."""
    for arc in range(len(rows)):
        for i in range(starts[arc], starts[arc + 1]):
            panel = np.int64(positions[i])
            share, weight = positions[i] - panel, weights[i]
            own, half = windows[rows[arc], panel // 2 :], pieces[panel % 2 * TERMS :]
            for w in range(WIDTH):
                total = 0.0
                for power in range(TERMS - 1, -1, -1):
                    total = total * share + half[power, w]
                own[w] += weight * total


def summing_matrix(
    rows: Indices, starts: Indices, scaled: Array, weights: Array, nodes: int
) -> Array:
    """The matrix from values at the nodes to sums Σ weight · polynomial(state).

    The states and weights from `starts[i]` to `starts[i + 1]` add to row `rows[i]`.
    """
    windows = np.zeros((nodes, 2 * nodes + WIDTH))
    _spread(rows, starts, positions(scaled, nodes), weights, window_pieces(), windows)
    # Times `window_weights`, by transforms. Cosines are even about 0 and π, so the windows beyond
    # those fold back; a DCT-I then counts all but the two ends twice.
    folded = windows[:, _BEFORE : _BEFORE + 2 * nodes + 1]
    for column in (*range(_BEFORE), *range(_BEFORE + 2 * nodes + 1, 2 * nodes + WIDTH)):
        turn = (column - _BEFORE) % (4 * nodes)
        folded[:, min(turn, 4 * nodes - turn)] += windows[:, column]
    folded[:, 1:-1] /= 2
    return on_values(dct(folded, 1)[:, :nodes] / _window_transform(nodes))
