"""Cells that follow the agents, whatever the domain around them.

Every mesh comes from halving the same interval, -2^k to 2^k. So two meshes share their edges
wherever they are equally fine, and one can be added to the other without loss.
"""

import math

import numpy as np

from ...numerics import Array, kernel

UNWEIGHTED = np.empty(0)
# However few agents a cell holds, it is no wider than this share of the unit, or else of its
# distance from the middle of the crowd. Empty cells are that fine up to so many units away.
_OF_UNIT, _OF_DISTANCE, _NEAR = 1 / 64, 1 / 16, 1024.0
# The unit is halved at most so many times: for the cumulative mass, and for the density.
FINE_DEPTH, _COARSE_DEPTH = 100, 14
# The density is averaged over up to this many fine cells, which would each be mostly noise.
_FINE_PER_COARSE = 20.0
_DEEPEST = 2200  # More halvings than any two floats are apart.


@kernel
def _halve(
    points: Array, cumulative: Array, span: tuple[float, float], centre: float,
    widths: tuple[float, float, float], heaviest: float, mesh: Array,
) -> int:  # fmt: skip
    """Halve until no cell (a, b] of `span` is too wide or too heavy. Returns the number of edges.

    The rows of `mesh` get the edges and the weight at or below each; if it is too short the result
    is -1. `points` are sorted, and weigh 1 each. Or else they are themselves the edges of a mesh,
    with `cumulative` weights, whose cells are not divided. `widths` are the unit, the finest cell,
    and the share of its distance from `centre` that a cell may be wide.
    """
    (low, high), (unit, finest, of_distance), weighted = span, widths, len(cumulative) > 0
    ends, lasts = np.empty(_DEEPEST), np.empty(_DEEPEST, np.int64)
    ends[0], lasts[0] = math.ldexp(1.0, math.frexp(max(-low, high))[1]), len(points)
    start, first, top, count = -ends[0], 0, 0, 1
    while first < len(points) and points[first] <= low:
        first += 1
    mesh[0, 0], mesh[1, 0] = low, cumulative[0] if weighted else first
    while start < high:
        end, last = ends[top], lasts[top]
        middle, upto = start + (end - start) / 2, float(last)
        if weighted and end > low:
            upto = cumulative[last - 1]
            if last < len(points):
                share = (end - points[last - 1]) / (points[last] - points[last - 1])
                upto += share * (cumulative[last] - upto)
        weight, distance = upto - mesh[1, count - 1], max(start - centre, centre - end)
        wide = end - start > max(_OF_UNIT * unit, of_distance * distance)
        wanted = weight > heaviest or (wide and (weight > 0 or distance < _NEAR * unit))
        if weighted and not (first < last and points[first] < end):
            wanted = False
        if wanted and end > low and end - start > finest and start < middle < end:
            split, beyond = first, last
            while split < beyond:
                probe = (split + beyond) >> 1
                if points[probe] <= middle:
                    split = probe + 1
                else:
                    beyond = probe
            top += 1
            ends[top], lasts[top] = middle, split
            continue
        if end > low:
            if count == mesh.shape[1]:
                return -1
            mesh[0, count], mesh[1, count], count = min(end, high), upto, count + 1
        start, first, top = end, last, top - 1
    return count


def heaviest_cell(agents: float, cells: int) -> float:
    """The most agents that a new mesh has in a cell that can be halved."""
    return max(agents / cells, 1.0)


def graded_mesh(
    points: Array, cumulative: Array, span: tuple[float, float], centre: float, order: int,
    cells: int, depth: int = FINE_DEPTH,
) -> tuple[Array, Array]:  # fmt: skip
    """Edges of cells with at most 1 / `cells` of the weight each, and the weight up to them."""
    heaviest = cumulative[-1] / cells if len(cumulative) else heaviest_cell(len(points), cells)
    mesh, unit, share = np.empty((2, 4 * cells + 1024)), 2.0**order, _OF_DISTANCE
    span, centre = (float(span[0]), float(span[1])), float(centre)
    while True:
        widths = unit, unit * 2.0**-depth, share
        if (count := _halve(points, cumulative, span, centre, widths, heaviest, mesh)) > 0:
            return mesh[0, :count].copy(), mesh[1, :count].copy()
        # Each cluster at a single point takes some fifty edges. If there are too many, lump them.
        heaviest, share = 2 * heaviest, 1.5 * share


def histogram_edges(edges: Array, order: int) -> Array:
    """Those edges of a `graded_mesh` between which the density is more than noise."""
    mesh, unit = np.empty((2, len(edges))), 2.0**order
    span, centre = (float(edges[0]), float(edges[-1])), float(edges[len(edges) // 2])
    widths = unit, unit * 2.0**-_COARSE_DEPTH, _OF_DISTANCE
    ranks = np.arange(1.0, len(edges) + 1)
    count = _halve(edges, ranks, span, centre, widths, _FINE_PER_COARSE, mesh)
    coarse, keep = mesh[0, :count], np.ones(count, dtype=bool)
    if count > 4:  # The domain's ends can cut slivers off, which hold too few agents.
        lengths = np.diff(coarse)
        keep[[1, -2]] = lengths[[0, -1]] >= lengths[[1, -2]] / 2
    return coarse[keep]
