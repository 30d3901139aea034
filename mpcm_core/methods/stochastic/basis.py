"""A crowd of agents in bounded memory: its cumulative mass on a graded mesh, and its moments."""

import math
from functools import cached_property, partial

import numpy as np

from ...numerics import Array, Basis, PanelBasis, cell_averages, kernel
from ...results import Profile
from .mesh import UNWEIGHTED, graded_mesh, histogram_edges

MOMENTS = 8
_POWERS = np.arange(MOMENTS + 1)
_BINOMIALS = np.array([[math.comb(k, j) for j in _POWERS] for k in _POWERS], float)


@kernel(_nrt=False)
def _add_moved(moments: Array, offset: float, factor: float, sums: Array) -> None:
    """From the moments 0 to 8 of v, add those of factor * v + offset to `sums`."""
    for k in range(MOMENTS + 1):
        for j in range(k + 1):
            sums[k] += _BINOMIALS[k, j] * offset ** (k - j) * factor**j * moments[j]


class AgentBasis(Basis):
    """The mass at or below each edge, then the moments 1 to 8 of the agents themselves.

    The edges are those of a `graded_mesh` with the unit 2^`order`, and the cumulative mass is exact
    on them. The moments are of (u - origin) / length, as given by `frame`. The density is a
    histogram on a coarser part of the same mesh.
    """

    kind = "agent-mesh"

    @property
    def size(self) -> int:
        return len(self.edges) + MOMENTS

    @cached_property
    def frame(self) -> tuple[float, float]:
        """The origin and the length. The middle edge is among the agents, so no digits are lost."""
        return float(self.edges[len(self.edges) // 2]), float(self.edges[-1] - self.edges[0])

    @cached_property
    def histogram(self) -> PanelBasis:
        """The cells on which the density is constant."""
        return PanelBasis(histogram_edges(np.array(self.edges, np.float64), self.order), 1)

    def averages(self, coefficients: Array, edges: Array) -> Array:
        """The mean density between `edges`, which span the basis: shape (snapshots, cells)."""
        return np.maximum(cell_averages(partial(self.cdf, coefficients), edges), 0.0)

    def density(self, coefficients: Array, u: Array) -> Array:
        return self.histogram.density(self.averages(coefficients, self.histogram.edges), u)

    def cdf(self, coefficients: Array, u: Array) -> Array:
        return np.array([np.interp(u, self.edges, row[:-MOMENTS], 0.0) for row in coefficients])

    def moment(self, coefficients: Array, k: int, centre: float = 0.0) -> Array:
        (origin, length), sums = self.frame, coefficients[:, -MOMENTS - 1 :]
        if k == 0:
            return sums[:, 0].copy()
        if k > MOMENTS:
            cells = PanelBasis(self.edges, 1)
            return cells.moment(self.averages(coefficients, self.edges), k, centre)
        j = _POWERS[: k + 1]
        return sums[:, j] @ (_BINOMIALS[k, j] * (origin - centre) ** (k - j) * length**j)

    def panels(self, coefficients: Array) -> tuple[Array, Array]:
        masses = np.diff(coefficients[:, :-MOMENTS], prepend=0.0)
        return np.append(self.edges[0], self.edges), masses[:, :, None]

    def grid(self) -> Array:
        return self.histogram.grid()


class DomainAgentBasis(AgentBasis):
    """The basis of agents in older saved solutions, whose edges come from halving the domain."""

    kind = "agents"

    @cached_property
    def frame(self) -> tuple[float, float]:
        low, high = self.edges[[0, -1]].tolist()
        return min(max(0.0, low), high), high - low

    @cached_property
    def histogram(self) -> PanelBasis:
        """The domain halved 6 to 14 times, until no cell holds more than 20 edges."""
        edges = self.edges[[0, -1]]
        for depth in range(14):
            held = np.diff(np.searchsorted(self.edges, edges[1:], "right"), prepend=0)
            edges = np.union1d(edges, (edges[:-1] + np.diff(edges) / 2)[(held > 20) | (depth < 6)])
        return PanelBasis(edges, 1)


def lay_out(
    states: Array, domain: tuple[float, float], width: float, cells: int
) -> tuple[AgentBasis, Array]:
    """A basis for agents at the sorted `states`, and their number at or below each of its edges.

    Its unit is the distance between their 1% and 99% quantiles, or `width` if that is more.
    """
    low, high = domain
    if not len(states):
        start = min(max(0.0, low), high - min(1.0, high - low))
        return AgentBasis(np.array([start, min(start + 1, high)]), 0), np.zeros(2)
    tail = len(states) // 100
    least, first, median, last, most = states[[0, tail, len(states) // 2, -1 - tail, -1]].tolist()
    width = max(width, last - first) or most - least or abs(median) or 1.0
    order = math.ceil(math.log2(max(width, 1e-9 * abs(median), 1e-200)))
    # Room to spread, so that later snapshots can use the same edges.
    room = 2.0 ** max(math.floor(math.log2(max(most - least, 1e-200))) - 1, order - 3)
    span = (
        max(low, (math.floor(least / room) - 1) * room),
        min(high, (math.ceil(most / room) + 1) * room),
    )
    edges, below = graded_mesh(states, UNWEIGHTED, span, median, order, cells)
    return AgentBasis(edges, order), below


def moved_moments(basis: Basis, stack: Array, other: AgentBasis) -> Array:
    """The moments 1 to 8 in each row of coefficients, in the frame of another basis."""
    assert isinstance(basis, AgentBasis)
    (own, size), (origin, length) = basis.frame, other.frame
    matrix = np.zeros((MOMENTS + 1, MOMENTS + 1))
    for unit, row in zip(np.eye(MOMENTS + 1), matrix, strict=True):
        _add_moved(unit, (own - origin) / length, size / length, row)
    return stack[:, -MOMENTS - 1 :] @ matrix[:, 1:]


def combine(first: Profile, second: Profile, cells: int) -> Profile:
    """The profile of two crowds together, no larger than that of one."""
    crowds = [each for each in (first, second) if each.coefficients[-MOMENTS - 1] > 0]
    if len(crowds) < 2:
        return crowds[0] if crowds else first
    edges = np.union1d(first.basis.edges, second.basis.edges)
    below = np.add(*(np.interp(edges, own.edges, values[:-MOMENTS], 0.0) for own, values in crowds))
    median, order = edges[below.searchsorted(below[-1] / 2)], first.basis.order
    edges, below = graded_mesh(edges, below, (edges[0], edges[-1]), median, order, cells)
    both, sums = AgentBasis(edges, order), np.zeros(MOMENTS + 1)
    origin, length = both.frame
    for basis, values in crowds:
        assert isinstance(basis, AgentBasis)
        own, size = basis.frame
        _add_moved(values[-MOMENTS - 1 :], (own - origin) / length, size / length, sums)
    return Profile(both, np.concatenate([below, sums[1:]]))
