"""Positions for places that have only links: linked ones near each other, and none on another."""

import math

import numpy as np

from mpcm_core.model import Links
from mpcm_core.numerics import Array, Indices

# Up to so many places are few: they get a circle if most are linked, and else an exact layout.
_ON_A_CIRCLE, _EXACTLY = 30, 150
_PIVOTS, _ROUNDS = 40, 150
_CELLS_FOR_A_PLACE = 4


def positions(links: Links) -> Array:
    """Of shape (places, 2), in any unit. The same links always give the same picture."""
    from scipy.sparse.csgraph import connected_components

    count = links.count
    graph = (links.matrix + links.matrix.T).astype(bool).astype(float)
    pairs = graph.nnz - np.count_nonzero(graph.diagonal())
    if count <= 4 or (count <= _ON_A_CIRCLE and not 0 < pairs < count * (count - 1) / 2):
        angles = math.pi * (0.5 + (1 - 2 * np.arange(count)) / count)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    _, labels = connected_components(graph, directed=False)
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    groups.sort(key=len, reverse=True)
    parts = [
        _connected(graph[own][:, own]) if len(own) > 2 else np.eye(2)[: len(own)] * [1, 0]
        for own in groups
    ]
    found = np.empty((count, 2))
    found[np.concatenate(groups)] = _shelved(parts)
    return found if count <= _EXACTLY else _apart(found)


def _connected(graph: "Array") -> Array:
    """Distances in the plane follow the number of links between places, with a link about 1."""
    from scipy.sparse.csgraph import shortest_path

    count, random = graph.shape[0], np.random.default_rng(0)
    pivots = np.arange(count) if count <= _EXACTLY else random.choice(count, _PIVOTS, False)
    steps = shortest_path(graph, "D", unweighted=True, indices=pivots).T
    # Classical scaling: the two leading directions of the doubly centred squared distances.
    squares = steps**2 - (steps**2).mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    found = vectors[:, :2] * np.sqrt(sizes[:2])
    found *= steps.max() / np.ptp(found, axis=0).max()
    found += random.normal(0, 0.05, found.shape)  # or equal neighbours would never part
    if count > _EXACTLY:
        return np.asarray(found * max(1.0, math.sqrt(count) / steps.max()))
    # Stress majorisation, in which near pairs count most.
    weights = np.divide(1, steps**2, out=np.zeros_like(steps), where=steps > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_ROUNDS):
        offsets = found[:, None] - found
        pulls = weights * steps / np.maximum(np.linalg.norm(offsets, axis=2), 1e-9)
        found = inverse @ np.einsum("pq,pqk->pk", pulls, offsets)
    return np.asarray(found)


def _shelved(parts: list[Array]) -> Array:
    """Unlinked parts side by side, in rows from the top."""
    sizes = [np.ptp(part, axis=0) + 1 for part in parts]
    width = max(1.2 * math.sqrt(sum(size.prod() for size in sizes)), sizes[0][0])
    left = top = tallest = 0.0
    placed = []
    for part, (across, down) in zip(parts, sizes, strict=True):
        if left + across > width:
            left, top, tallest = 0.0, top - tallest, 0.0
        placed.append(part - [part[:, 0].min() - left, part[:, 1].max() - top])
        left, tallest = left + across, max(tallest, down)
    return np.concatenate(placed)


def _apart(points: Array) -> Array:
    """Each point in its own cell, by halving the picture and moving what a half cannot hold."""
    side = math.ceil(math.sqrt(_CELLS_FOR_A_PLACE * len(points)))
    spans = np.ptp(points, axis=0)
    wanted = (points - points.min(axis=0) + (spans.max() - spans) / 2) * (side - 1) / spans.max()
    found = np.empty_like(points)

    def place(own: Indices, low: list[int], high: list[int]) -> None:
        if len(own) <= 1:
            found[own] = wanted[own].round().clip(low, [end - 1 for end in high])
            return
        axis = int(high[1] - low[1] > high[0] - low[0])
        middle, depth = (low[axis] + high[axis]) // 2, high[1 - axis] - low[1 - axis]
        own = own[np.argsort(wanted[own, axis], kind="stable")]
        below = int(np.searchsorted(wanted[own, axis], middle - 0.5))
        below = min(
            max(below, len(own) - (high[axis] - middle) * depth), (middle - low[axis]) * depth
        )
        place(own[:below], low, [middle if k == axis else end for k, end in enumerate(high)])
        place(own[below:], [middle if k == axis else end for k, end in enumerate(low)], high)

    place(np.arange(len(points)), [0, 0], [side, side])
    return found
