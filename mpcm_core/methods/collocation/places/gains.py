"""The gain of one part of a rule, in all the places that share it.

Where the partner is a few fixed shapes, it is a matrix for each. Otherwise many places share the
paper's tensor, and meet it in one matrix product. A few places sum along the curves instead, as a
model without places does, since forming the tensor would cost them more than it saves.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ....numerics import Array, Indices, kernel
from .. import evaluation
from ..coefficients.curves import Curves
from ..evaluation import SCALAR, look_up, multiply, tabulate
from ..tensor import tensor_of

# From the agent's values and the partner's rows, each with a column for a place.
Gain = Callable[[Array, Array], Array]

# A tensor serves at least so many places, with at most so many nodes: it costs N³, and curves N².
FEWEST_SHARING, _MOST_NODES = 16, 128
_CHUNK = 128  # places in one product


def _by_matrices(matrices: Array, f: Array, g: Array) -> Array:
    """`matrices` has shape (nodes, partner's rows × nodes)."""
    gain = np.empty_like(f)
    for first in range(0, f.shape[1], step := _CHUNK * len(f) // len(g) + 1):
        own = slice(first, first + step)
        gain[:, own] = matrices @ (g[:, None, own] * f[:, own]).reshape(matrices.shape[1], -1)
    return gain


def _by_tensor(tensor: Array, f: Array, g: Array) -> Array:
    """`tensor` has shape (nodes × nodes, nodes), and the partner's axis last."""
    gain, nodes = np.empty_like(f), len(f)
    for first in range(0, f.shape[1], _CHUNK):
        own = slice(first, first + _CHUNK)
        met = (tensor @ g[:, own]).reshape(nodes, nodes, -1)
        gain[:, own] = np.einsum("jpn,pn->jn", met, f[:, own])
    return gain


@kernel(**SCALAR)
def _along_curves(
    nodes: Indices, starts: Indices, x: Array, y: Array, weights: Array, window_weights: Array,
    pieces: Array, both: Array, scratch: Array, tables: Array, gains: Array,
) -> None:  # fmt: skip
    """`both` has the agent's and the partner's values in each place: (places, 2, nodes)."""
    for place in range(len(both)):
        for side in range(2):
            multiply(window_weights, both[place, side], scratch[0])
            tabulate(scratch[0], pieces, scratch[1], tables[side])
        f, g = tables[0], tables[1]
        for arc in range(len(nodes)):
            total = 0.0
            for i in range(starts[arc], starts[arc + 1]):
                total += weights[i] * look_up(f, x[i]) * look_up(g, y[i])
            gains[place, nodes[arc]] += total


def _by_curves(arcs: Curves, f: Array, g: Array) -> Array:
    """The points of `arcs` are `evaluation.positions`."""
    windows, gains = evaluation.window_weights(len(f)), np.zeros(f.shape[::-1])
    scratch = np.empty((2, len(windows))), np.empty((2, evaluation.table_size(len(f))))
    both = np.ascontiguousarray(np.stack([f.T, g.T], axis=1))
    _along_curves(*arcs, windows, evaluation.window_pieces(), both, *scratch, gains)
    return gains.T


def gain_of(
    arcs: Curves, nodes: int, has_y: bool, shapes: Array | None, places: int
) -> tuple[Gain, int, float]:
    """A gain, the numbers that it holds, and about its seconds of one core for a place.

    Unless it `has_y`, the partner's one row is its mass. `shapes` are those of a mixture.
    """
    if not has_y or not len(arcs.nodes) or shapes is not None:
        heights = [1.0] if not has_y else []
        if has_y and shapes is not None:
            heights = [evaluation.values_at(shape, arcs.y) for shape in shapes]  # type: ignore[misc]
        if not heights:
            return lambda f, g: np.zeros_like(f), 0, 0.0
        matrices = np.hstack(
            [
                evaluation.summing_matrix(arcs.nodes, arcs.starts, arcs.x, arcs.weights * g, nodes)
                for g in heights
            ]
        )
        return partial(_by_matrices, matrices), matrices.size, 1e-10 * matrices.size
    if places >= FEWEST_SHARING and nodes <= _MOST_NODES:
        tensor = tensor_of(arcs, nodes).reshape(-1, nodes)
        return partial(_by_tensor, tensor), tensor.size, 6e-11 * tensor.size
    x, y = (evaluation.positions(each, nodes) for each in (arcs.x, arcs.y))
    return partial(_by_curves, arcs._replace(x=x, y=y)), 2 * len(x), 1e-8 * len(x)
