"""Long time steps where agents travel far faster than anything else changes.

Each stage of the step is an equation for the state, which Newton's method solves. Its matrix holds
only the flows' moves, and so is sparse. Whatever else changes is slow, and needs only a few more
iterations. So the step keeps its order also when rates and preferences follow the population.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...numerics import Array, Indices
from ..explicit import Slope, Step
from .flows import Flows

# The implicit half of ARK4(3)6L[2]SA, of Kennedy and Carpenter (2003). Its last stage is its end.
_DIAGONAL = 1 / 4
_A = np.array([
    [0, 0, 0, 0, 0, 0],
    [1 / 4, 1 / 4, 0, 0, 0, 0],
    [8611 / 62500, -1743 / 31250, 1 / 4, 0, 0, 0],
    [5012029 / 34652500, -654441 / 2922500, 174375 / 388108, 1 / 4, 0, 0],
    [15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768,
     2285395 / 8070912, 1 / 4, 0],
    [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, 1 / 4],
])  # fmt: skip
_THIRD = np.array([
    4586570599 / 29645900160, 0, 178811875 / 945068544, 814220225 / 1159782912,
    -3700637 / 11593932, 61727 / 225920,
])  # fmt: skip
_C = _A.sum(axis=1)
# States within a step are sums of the stages' states, since their slopes can be huge. The weights
# of θ, θ² and θ³ are right to order 3 both for what changes slowly and for what follows at once.
_CONDITIONS = np.array([_C, _C**2, _C**3, 3 * _A @ _C**2])[:, 1:]
_WITHIN = (np.linalg.pinv(_CONDITIONS) @ [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 1]]).T
_WITHIN[2] += np.eye(5)[4] - _WITHIN.sum(axis=0)

# A stage stands once its error is below this share of what a step may have.
_CONVERGED, _MOST_ITERATIONS = 0.02, 12
# About so many slopes are taken in a step.
SLOPES = 20

# A move between rows that are numbered within their group: flow, source, target, scale, travels.
_Pattern = tuple[tuple[int, int, int, float, bool], ...]


def _groups(flows: Flows) -> Iterator[tuple[_Pattern, Indices]]:
    """Rows that moves connect form a group. Those with the same moves share a matrix.

    For each pattern of moves, this gives its groups' rows: shape (rows in a group, groups).
    """
    moves = [
        (index, *move)
        for index, own in enumerate(flows.moves)
        for move in own
        if flows.flows[index].rule.effect != "birth"
    ]
    ends = [move[1] for move in moves], [move[2] for move in moves]
    graph = csr_array((np.ones(len(moves)), ends), shape=(flows.size, flows.size))
    labels = connected_components(graph, directed=False)[1]
    by_label: dict[int, list[tuple[int, int, int, float, bool]]] = {}
    for move in moves:
        by_label.setdefault(int(labels[move[1]]), []).append(move)
    patterns: dict[_Pattern, list[list[int]]] = {}
    for label, own in by_label.items():
        rows = np.flatnonzero(labels == label).tolist()
        pattern = tuple((k, rows.index(a), rows.index(b), *rest) for k, a, b, *rest in own)
        patterns.setdefault(pattern, []).append(rows)  # type: ignore[arg-type]
    return ((pattern, np.array(groups).T) for pattern, groups in patterns.items())


class _Newton:
    """Solves (1 - length × moves) x = b, with the rates of the flows' last state."""

    def __init__(self, flows: Flows, length: float) -> None:
        self._factors, places = [], flows.links.count
        for pattern, rows in _groups(flows):
            blocks = np.full((len(rows), len(rows)), None, object)
            for k in range(len(rows)):
                blocks[k, k] = eye_array(places, format="csr")
            for index, source, target, scale, travels in pattern:
                block = diags_array(-length * scale * flows.rates[index, 0])
                if travels:
                    liked, shares = flows.routes[index, :, 0]
                    arrives = diags_array(liked) @ flows.links.matrix.T @ diags_array(shares)
                    block = (arrives + diags_array((shares == 0) * 1.0)) @ block
                before = blocks[target, source]
                blocks[target, source] = block if before is None else before + block
            matrix = block_array(blocks, format="csc")
            self._factors.append((rows, splu(matrix, permc_spec="MMD_AT_PLUS_A")))
        self.entries = sum(lu.nnz for _, lu in self._factors)
        self.products = sum(lu.nnz * rows.shape[1] for rows, lu in self._factors)

    def solve(self, wanted: Array) -> Array:
        """In place."""
        for rows, lu in self._factors:
            columns = wanted[rows].transpose(1, 2, 0, 3)
            found = lu.solve(columns.reshape(-1, lu.shape[0]).T)
            wanted[rows] = found.T.reshape(columns.shape).transpose(2, 0, 1, 3)
        return wanted


def implicit_work(flows: Flows, slope_work: float) -> float:
    """About what a step costs, in seconds of one core."""
    size = flows.links.count + len(flows.links.weights)
    solving = 5e-5 + 1.5e-8 * size * flows.size * len(flows.masses[0]) / 2
    return 3e-3 + 1.5e-6 * size + SLOPES * (slope_work + solving)


def implicit_step(
    flows: Flows, slope: Slope, size: Callable[[Array], float], time: float, state: Array,
    first: Array, length: float,
) -> Step | None:  # fmt: skip
    """None if the iterations fail. `size` measures a change against the error that is allowed.

    The slope's last state must have been near `state`.
    """
    try:
        newton = _Newton(flows, _DIAGONAL * length)
    except RuntimeError:  # A singular matrix.
        return None
    slopes, offsets = np.empty((6, state.size)), np.zeros((6, state.size))
    slopes[0], change = first.ravel(), np.empty_like(state)
    for stage in range(1, 6):
        known = (length * _A[stage, :stage] @ slopes[:stage]).reshape(state.shape)
        nearest = 1 + np.abs(_C[1:stage] - _C[stage]).argmin() if stage > 1 else 0
        offset = offsets[stage].reshape(state.shape)
        offsets[stage] = offsets[nearest] * _C[stage] / (_C[nearest] or 1.0)
        before = np.inf
        for iteration in range(_MOST_ITERATIONS):
            slope(time + length * _C[stage], state + offset, change)
            correction = newton.solve(known + _DIAGONAL * length * change - offset)
            offset += correction
            now = size(correction)
            if now < _CONVERGED and (iteration or now < _CONVERGED / 10):
                break
            if iteration > 1 and not now < before:
                return None
            before = now
        else:
            return None
        slopes[stage] = (offset - known).ravel() / (_DIAGONAL * length)
    error = newton.solve((length * (_THIRD - _A[-1]) @ slopes).reshape(state.shape))
    end, last = state + offset, slopes[-1].reshape(state.shape)
    return Step(length, state, end, error, 4, _WITHIN, offsets[1:] / length, last)
