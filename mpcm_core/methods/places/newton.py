"""The matrix of an implicit step: what moves do to every row in every place, as sparse factors."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, eye_array, kron
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ...model import Links
from ...numerics import Array, Indices
from .flows import Flows


def _groups(moves: Array, size: int) -> list[tuple[Array, Indices]]:
    """Rows that moves connect form a group. Groups with the same moves share a matrix.

    For each matrix: its moves, numbered within a group, and its rows by position and group.
    """
    ends = moves[:, 1:3].astype(np.int64)
    graph = coo_array((np.ones(len(moves)), (ends[:, 0], ends[:, 1])), shape=(size, size))
    labels = connected_components(graph, directed=False)[1]
    found: dict[bytes, tuple[Array, list[Indices]]] = {}
    for label in np.unique(owners := labels[ends[:, 0]]):
        rows, own = np.flatnonzero(labels == label), moves[owners == label]
        own[:, 1:3] = rows.searchsorted(own[:, 1:3])
        found.setdefault(own.tobytes(), (own, []))[1].append(rows)
    return [(own, np.array(groups).T) for own, groups in found.values()]


@lru_cache(maxsize=4)
def _factoring_work(links: Links) -> float:
    """For one row in every place. Links that lie in no plane make the factors nearly full."""
    either = csr_array(links.matrix + links.matrix.T)
    position = np.argsort(reverse_cuthill_mckee(either, symmetric_mode=True))
    ends, reach = (position[links.origins], position[links.ends]), np.zeros(links.count)
    np.maximum.at(reach, np.maximum(*ends), np.abs(np.subtract(*ends)))
    return float(3e-7 * (links.count + len(links.weights)) + 5e-11 * reach @ reach)


class Newton:
    """Solves (1 - length × moves) x = b.

    `moves` has a table for each lane, or one for all, with a row for each `Move` that starts with
    its flow. `work` is about what factoring takes, and `solving` what each solve does.
    """

    def __init__(self, flows: Flows, moves: Sequence[Array]) -> None:
        self._flows, lanes = flows, len(flows.masses[0]) // len(moves)
        self._groups = [
            (slice(lane, lane + lanes), *group)
            for lane, own in enumerate(moves)
            for group in _groups(own, flows.size)
        ]
        self.work = self.solving = 0.0
        unit, places = _factoring_work(flows.links), flows.links.count
        for _, own, rows in self._groups:
            coupled = np.clip(len(own) / len(rows) / 2, 1, len(rows))  # rows to each row
            self.work += 1.5e-3 + unit * len(rows) * coupled**2
            self.solving += 2e-5 + (unit / 60 + 1e-8 * places) * lanes * rows.size * coupled

    def factor(self, length: float) -> bool:
        """With the rates of the flows' last state. False if there is no solution."""
        flows, self._factors = self._flows, []
        spreads: dict[tuple[int, bool], csr_array] = {}
        for lanes, moves, rows in self._groups:
            matrix = eye_array(len(rows) * flows.links.count, format="csr")
            for flow, travels in np.unique(moves[:, [0, 4]], axis=0):
                own, key = (
                    moves[(moves[:, 0] == flow) & (moves[:, 4] == travels)],
                    (int(flow), bool(travels)),
                )
                if key not in spreads:
                    spreads[key] = self._spread(*key)
                source, target = own[:, 1:3].astype(np.int64).T
                within = coo_array((length * own[:, 3], (target, source)), shape=(len(rows),) * 2)
                matrix = matrix - kron(within, spreads[key], format="csr")
            try:
                self._factors.append((lanes, rows, splu(matrix.tocsc(), "MMD_AT_PLUS_A")))
            except RuntimeError:
                return False
        return True

    def _spread(self, flow: int, travels: bool) -> csr_array:
        """A flow's rate from the place of each column to that of each row."""
        flows = self._flows
        rates = diags_array(flows.rates[flow, 0], format="csr")
        if not travels:
            return rates
        liked, shares = flows.routes[flow, :, 0]
        arrives = diags_array(liked) @ flows.links.matrix.T @ diags_array(shares)
        return csr_array((arrives + diags_array((shares == 0) * 1.0)) @ rates)

    def solve(self, wanted: Array) -> Array:
        """In place."""
        for lanes, rows, lu in self._factors:
            columns = wanted[rows, lanes].transpose(1, 2, 0, 3)
            found = lu.solve(columns.reshape(-1, lu.shape[0]).T)
            wanted[rows, lanes] = found.T.reshape(columns.shape).transpose(2, 0, 1, 3)
        return wanted
