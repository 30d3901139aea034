"""The paper's N × N × N tensor of coefficients, for those who gain by forming it."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...numerics import Array
from .basis import on_values
from .coefficients.curves import Curves


def tensor_of(curves: Curves, nodes: int) -> Array:
    """T[j, p, q] = Σ w B_p(x) B_q(y) over the points of node j's curve."""
    tensor, block = (
        np.zeros((nodes, nodes, nodes)),
        max(len(curves.nodes) * 2**16 // (len(curves.x) + 1), 1),
    )
    for first in range(0, len(curves.nodes), block):
        starts = curves.starts[first : first + block + 1]
        points = slice(starts[0], starts[-1])
        x, y = chebvander(curves.x[points], nodes - 1), chebvander(curves.y[points], nodes - 1)
        x *= curves.weights[points, None]
        starts = starts - starts[0]
        for node, start, end in zip(curves.nodes[first:], starts, starts[1:], strict=False):
            tensor[node] += x[start:end].T @ y[start:end]
    for node in range(nodes):
        tensor[node] = on_values(on_values(tensor[node].T).T)
    return tensor
