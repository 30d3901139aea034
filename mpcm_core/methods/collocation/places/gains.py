"""The gain of one part of a rule, in all the places that share it.

Where the partner is a few fixed shapes, it is a matrix for each. Otherwise the paper's tensor is
kept as its factors: one matrix from the nodes to the weights of `evaluation`'s windows, and sparse
ones from those to the points of the curves. They cost N² a place, where the tensor would cost N³.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ....numerics import Array, Indices, kernel
from ...galerkin.places.tiles import aligned, gather, scatter
from ...galerkin.simd import ORDER as TILE
from ...galerkin.simd import load, splat, store
from .. import evaluation
from ..assembly import share_y
from ..coefficients.curves import Curves
from ..evaluation import WIDTH

# From the agent's values and the partner's rows, each with a column for a place.
Gain = Callable[[Array, Array], Array]


def _by_matrices(matrices: list[Array], f: Array, g: Array) -> Array:
    """There is a matrix for each of the partner's rows."""
    return np.sum([matrix @ f * row for matrix, row in zip(matrices, g, strict=True)], axis=0)


@kernel(_nrt=False, forceinline=True)
def _at_point(windows: Array, first: int, heights: Array, point: int) -> Array:
    even = odd = splat(0.0)
    for w in range(0, WIDTH, 2):
        even = even + load(windows, TILE * (first + w)) * heights[np.uint64(point), w]
        odd = odd + load(windows, TILE * (first + w + 1)) * heights[np.uint64(point), w + 1]
    return even + odd


@kernel(_nrt=False, noinline=True)
def _to_windows(matrix: Array, f: Array, g: Array, own: Array, other: Array) -> None:
    """The matrix times two tiles. It has an even number of rows."""
    for row in range(0, len(matrix), 2):
        f0 = f1 = g0 = g1 = splat(0.0)
        for node in range(len(f)):
            agents, partners = load(f, (node, 0)), load(g, (node, 0))
            f0, g0 = f0 + agents * matrix[row, node], g0 + partners * matrix[row, node]
            f1, g1 = f1 + agents * matrix[row + 1, node], g1 + partners * matrix[row + 1, node]
        store(own, (row, 0), f0)
        store(own, (row + 1, 0), f1)
        store(other, (row, 0), g0)
        store(other, (row + 1, 0), g1)


@kernel
def _along_curves(
    matrix: Array, nodes: Indices, starts: Indices, y_starts: Indices, x_firsts: Indices,
    x_heights: Array, y_firsts: Indices, y_heights: Array, agent: Array, partner: Array,
    gains: Array,
) -> None:  # fmt: skip
    """The last three have shape (nodes, 1, places)."""
    f, g, sums = aligned(len(agent)), aligned(len(agent)), aligned(len(agent))
    own, other, partners = aligned(len(matrix)), aligned(len(matrix)), aligned(len(y_firsts))
    places = np.arange(agent.shape[2])
    for first in range(0, len(places), TILE):
        tile = places[first : first + TILE]
        gather(agent, np.int64(0), tile, f)
        gather(partner, np.int64(0), tile, g)
        _to_windows(matrix, f, g, own, other)
        for point in range(len(y_firsts)):
            store(partners, (point, 0), _at_point(other, y_firsts[point], y_heights, point))
        for arc in range(len(nodes)):
            total, shift = load(sums, (nodes[arc], 0)), y_starts[arc] - starts[arc]
            for point in range(starts[arc], starts[arc + 1]):
                agents = _at_point(own, x_firsts[point], x_heights, point)
                total = total + agents * load(partners, (point + shift, 0))
            store(sums, (nodes[arc], 0), total)
        scatter(sums, np.int64(0), tile, gains)


class _ByCurves:
    def __init__(self, arcs: Curves, nodes: int) -> None:
        y, y_starts = share_y(arcs)
        x_firsts, x_heights = evaluation.windows_at(arcs.x, nodes)
        x_heights *= arcs.weights[:, None]
        by_y = evaluation.windows_at(y, nodes)
        self._points = arcs.nodes, arcs.starts, y_starts, x_firsts, x_heights, *by_y
        self.size = WIDTH * (len(x_firsts) + len(y))

    def __call__(self, f: Array, g: Array) -> Array:
        gains = np.zeros(f.shape)
        rows = (np.ascontiguousarray(each)[:, None] for each in (f, g, gains))
        _along_curves(evaluation.window_weights(len(f)), *self._points, *rows)
        return gains


def gain_of(arcs: Curves, nodes: int, has_y: bool, shapes: Array | None) -> tuple[Gain, int]:
    """A gain, and the numbers that it holds: about its multiplications for one place.

    Unless it `has_y`, the partner's one row is its mass. `shapes` are those of a mixture.
    """
    if not len(arcs.nodes):
        return lambda f, g: np.zeros_like(f), 0
    if has_y and shapes is None:
        return (gain := _ByCurves(arcs, nodes)), gain.size
    weights = [arcs.weights]
    if has_y and shapes is not None:
        weights = [arcs.weights * evaluation.values_at(shape, arcs.y) for shape in shapes]
    summed = partial(evaluation.summing_matrix, arcs.nodes, arcs.starts, arcs.x)
    return partial(_by_matrices, [summed(own, nodes) for own in weights]), len(weights) * nodes**2
