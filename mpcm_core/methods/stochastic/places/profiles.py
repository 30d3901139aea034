"""The agents of every place as `PlaceProfiles`, for one run and for an ensemble.

All places share a mesh, which is that of their sum or a coarser part of it. Each keeps its
cumulative mass at the edges, and the moments of its agents themselves.
"""

import numpy as np

from ....numerics import Array, PanelBasis, kernel
from ....results import PlaceProfiles, Profile
from ..agents import Pool
from ..basis import MOMENTS, AgentBasis, moved_moments
from ..mesh import graded_mesh
from ..simulation import RunningMoments
from .crowd import Members

# A coarser mesh halves its unit at most so often, lest a few single points take all its edges.
_DEPTH = 14


def shared_basis(pooled: Profile, most: int) -> AgentBasis:
    """The basis of all places together, or else a part of it with at most `most` edges."""
    basis, below = pooled.basis, pooled.coefficients[:-MOMENTS]
    assert isinstance(basis, AgentBasis)
    edges, order, cells, depth = basis.edges, basis.order, most // 2, _DEPTH
    median = edges[below.searchsorted(below[-1] / 2)]
    while len(edges) > most:
        span = basis.edges[0], basis.edges[-1]
        edges = graded_mesh(basis.edges, below, span, median, order, cells, depth)[0]
        if len(edges) > most:
            order, cells, depth = order + 1, max(2 * cells // 3, 1), max(depth - 1, 0)
    return basis if edges is basis.edges else AgentBasis(edges, order)


@kernel(_nrt=False)
def _count(
    states: Array, counts: np.ndarray, edges: Array, origin: float, length: float, weight: float,
    rows: Array,
) -> None:  # fmt: skip
    """Add each place's agents to its row of coefficients."""
    first = 0
    for place in range(len(counts)):
        row = rows[place]
        for state in states[first : first + counts[place]]:
            cell, size = 0, len(edges)
            while size > 1:
                cell += size // 2 * (edges[cell + size // 2 - 1] < state)
                size -= size // 2
            row[cell] += 1.0
            power, scaled = 1.0, (state - origin) / length
            for k in range(MOMENTS):
                power *= scaled
                row[len(edges) + k] += power
        first += counts[place]
        for cell in range(1, len(edges)):
            row[cell] += row[cell - 1]
        for k in range(len(row)):
            row[k] *= weight


def _unit(pooled: Profile) -> Array:
    """The density of all places together with mass 1, as the one row of `shapes`."""
    return pooled.coefficients[None] / (pooled.coefficients[-MOMENTS - 1] or 1.0)


def one_shape(pooled: Profile, masses: Array) -> PlaceProfiles:
    """For a subsystem whose density is known to have the same shape in every place."""
    return PlaceProfiles(pooled.basis, masses[:, None], _unit(pooled))


def counted(members: Members, weight: float, pooled: Profile, most: int) -> PlaceProfiles:
    """Each place's own agents, on at most `most` edges."""
    basis = shared_basis(pooled, most)
    rows = np.zeros((len(members.counts), basis.size))
    _count(members.states, members.counts, basis.edges, *basis.frame, weight, rows)
    return PlaceProfiles(basis, rows)


def _below(profiles: PlaceProfiles, states: Array) -> Array:
    """Each place's mass at or below some states."""
    edges, rows = profiles.basis.edges, profiles.weights
    cells = edges.searchsorted(states, "right").clip(1, len(edges) - 1) - 1
    shares = ((states - edges[cells]) / np.diff(edges)[cells]).clip(0, 1)
    return (rows[:, cells] * (1 - shares) + rows[:, cells + 1] * shares) * (states >= edges[0])


class ShapePool:
    """The runs of a subsystem with `one_shape`, at one time."""

    def __init__(self, count: int) -> None:
        self._masses = RunningMoments((count,))

    def add(self, profiles: PlaceProfiles, pool: Pool) -> None:
        self._masses.add(profiles.weights[:, 0])

    def mean(self, pooled: Profile) -> PlaceProfiles:
        return one_shape(pooled, self._masses.mean.copy())

    def spread(self, pooled: Profile) -> PlaceProfiles:
        basis = pooled.basis
        assert isinstance(basis, AgentBasis)
        shape = basis.averages(_unit(pooled), basis.histogram.edges)
        return PlaceProfiles(basis.histogram, self._masses.deviation()[:, None], shape)


class CountedPool:
    """The runs of any other subsystem at one time, on at most `most` edges."""

    def __init__(self, count: int, most: int) -> None:
        self._sum: PlaceProfiles | None = None
        self._most, self._edges, self._densities = most, np.empty(0), RunningMoments((count, 0))

    def add(self, profiles: PlaceProfiles, pool: Pool) -> None:
        """`pool` is that of all places together, and has this run already."""
        basis = profiles.basis
        assert isinstance(basis, AgentBasis)
        if not profiles.weights.any():
            self._densities.add(np.zeros(self._densities.mean.shape))
            self._sum = self._sum or profiles
            return
        self._edges = self._densities.cover(self._edges, basis)
        masses = np.diff(_below(profiles, self._edges[1:]), prepend=0.0)
        self._densities.add(masses / np.diff(self._edges))
        if self._sum is None or not self._sum.weights.any():
            self._sum = profiles
            return
        both, parts = shared_basis(pool.mean(), self._most), (self._sum, profiles)
        below = sum(_below(each, both.edges) for each in parts)
        sums = sum(moved_moments(each.basis, each.weights, both) for each in parts)
        self._sum = PlaceProfiles(both, np.hstack([below, sums]))

    def mean(self, pooled: Profile) -> PlaceProfiles:
        assert self._sum is not None
        return PlaceProfiles(self._sum.basis, self._sum.weights / self._densities.count)

    def spread(self, pooled: Profile) -> PlaceProfiles:
        if not len(self._edges):
            nobody = np.zeros((len(self._densities.mean), 1))
            return PlaceProfiles(PanelBasis(pooled.basis.edges[[0, -1]], 1), nobody)
        return PlaceProfiles(PanelBasis(self._edges, 1), self._densities.deviation())
