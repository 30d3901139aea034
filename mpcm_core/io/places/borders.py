"""Which shapes of a map share a border.

On a clean map, neighbours have the same edges, which sorting finds. The edges that are left over
are the coast, and borders that were drawn twice. Only those need geometry.
"""

import numpy as np
import shapely

from ...numerics import Array, Flags, Indices

# Two borders are one if they are closer than this share of the smaller place's width.
_GAP = 0.003
# What is shorter than so many gaps is a corner.
_SHORTEST = 4.0
_BATCH = 20_000


def gaps_of(shapes: np.ndarray) -> Array:
    """How far each shape's neighbours may be from it."""
    return np.asarray(_GAP * np.sqrt(shapely.area(shapes)))


def _edges(lines: np.ndarray) -> tuple[Array, Indices]:
    """The two ends of each edge of some lines, in order, and the line that it is from."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    kept = (line[:-1] == line[1:]) & (points[:-1] != points[1:]).any(axis=1)
    return np.stack([points[:-1][kept], points[1:][kept]], axis=1), line[:-1][kept]


def _lengths(edges: Array) -> Array:
    return np.asarray(np.hypot(*(edges[:, 1] - edges[:, 0]).T))


def _twins(edges: Array) -> tuple[Indices, Indices]:
    """The pairs of edges that have the same ends."""
    ends = np.sort(edges[:, :, 0] + 1j * edges[:, :, 1], axis=1)
    order = np.lexsort((ends[:, 1], ends[:, 0]))
    same = np.flatnonzero((ends[order[:-1]] == ends[order[1:]]).all(axis=1))
    return order[same], order[same + 1]


def _coarse(edges: Array, rings: Indices, loose: Flags, slack: Array) -> tuple[Array, Indices]:
    """The `loose` edges, joined where that moves them by less than their ring's `slack`."""
    begins = loose & ~np.append(False, loose[:-1] & (rings[:-1] == rings[1:]))
    runs = np.cumsum(begins)[loose] - 1
    kept = np.column_stack([begins[loose], np.ones(len(runs), bool)])
    lines = shapely.linestrings(edges[loose][kept], indices=np.column_stack([runs, runs])[kept])
    ring = rings[begins]
    found, line = _edges(np.asarray(shapely.simplify(lines, slack[ring], preserve_topology=False)))
    return found, ring[line]


def _alongside(first: Array, second: Array, gap: Array) -> Array:
    """The length of each first edge that has the second beside it, at most `gap` away."""
    length = _lengths(first)
    way = (first[:, 1] - first[:, 0]) / length[:, None]
    ends = second - first[:, :1]
    along = np.einsum("ijk,ik->ji", ends, way)
    across = np.einsum("ijk,ik->ji", ends, way[:, ::-1] * [-1, 1])
    low, high = np.zeros(len(gap)), np.ones(len(gap))  # shares of the second edge
    for (start, end), least, most in ((along, 0.0, length), (across, -gap, gap)):
        step = np.where(np.abs(end - start) > 1e-12 * gap, end - start, 1e-12 * gap)
        shares = (least - start) / step, (most - start) / step
        low, high = np.maximum(low, np.minimum(*shares)), np.minimum(high, np.maximum(*shares))
    return np.asarray(np.maximum(high - low, 0) * np.abs(along[1] - along[0]))


def _near(edges: Array, owners: Indices, gaps: Array) -> tuple[Indices, Indices, Array]:
    """Two places for each pair of edges that run side by side, and the length that counts.

    Two places that meet in a sharp corner are side by side too, but for twice as far if the gap is
    doubled. A border is not. So the length is extrapolated to a gap of 0.
    """
    reach = 2 * gaps[owners, None]
    lines = np.asarray(shapely.linestrings(edges))
    boxes = np.hstack([edges.min(axis=1) - reach, edges.max(axis=1) + reach])
    tree, found = shapely.STRtree(lines), []
    for start in range(0, len(edges), _BATCH):
        first, second = tree.query(shapely.box(*boxes[start : start + _BATCH].T))
        kept = owners[first + start] < owners[second]
        first, second = first[kept] + start, second[kept]
        gap = np.minimum(gaps[owners[first]], gaps[owners[second]])
        narrow, wide = (_alongside(edges[first], edges[second], k * gap) for k in (1, 2))
        found.append((owners[first], owners[second], 2 * narrow - wide))
    firsts, seconds, lengths = map(np.concatenate, zip(*found, strict=True))
    return firsts, seconds, lengths


def _overlapping(shapes: np.ndarray, among: Indices, linked: Indices, gaps: Array) -> Indices:
    """The pairs that overlap by more than a corner, as an enclave does whose host has no hole."""
    first, second = among[shapely.STRtree(shapes[among]).query(shapes[among])]
    kept = (first < second) & ~np.isin(first * len(shapes) + second, linked)
    first, second = first[kept], second[kept]
    kept = shapely.intersects(shapes[first], shapes[second])
    first, second = first[kept], second[kept]
    areas = shapely.area(shapely.intersection(shapes[first], shapes[second]))
    least = (2 * _SHORTEST * np.minimum(gaps[first], gaps[second])) ** 2
    return np.asarray((first * len(shapes) + second)[areas > least])


def borders(shapes: np.ndarray) -> Indices:
    """A row for each pair of valid shapes that share a border, and not only a corner."""
    count, gaps = len(shapes), gaps_of(shapes)
    polygons, shape_of = shapely.get_parts(shapes, return_index=True)
    rings, polygon_of = shapely.get_rings(polygons, return_index=True)
    (edges, ring_of), owner = _edges(rings), shape_of[polygon_of]
    one, other = _twins(edges)
    # An edge that both have is no accident, so it counts even if it is short.
    found = [(owner[ring_of[one]], owner[ring_of[other]], _SHORTEST * 10 * _lengths(edges[one]))]
    loose = np.ones(len(edges), bool)
    loose[one] = loose[other] = False
    if loose.any():
        coarse, ring = _coarse(edges, ring_of, loose, gaps[owner] / 8)
        found += [_near(coarse, owner[ring], gaps)] if len(coarse) else []
    first, second, lengths = map(np.concatenate, zip(*found, strict=True))
    keys = np.minimum(first, second) * count + np.maximum(first, second)
    pairs, slots = np.unique(keys, return_inverse=True)
    first, second = np.divmod(pairs, count)
    long = np.bincount(slots, lengths) > _SHORTEST * np.minimum(gaps[first], gaps[second])
    linked = pairs[long & (first != second)]
    linked = np.union1d(
        linked, _overlapping(shapes, np.unique(owner[ring_of[loose]]), linked, gaps)
    )
    return np.column_stack(np.divmod(linked, count))
