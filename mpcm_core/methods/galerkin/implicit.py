"""An implicit time step, for a stiff stretch of a run."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lu_factor, lu_solve

from ...numerics import Array
from ..explicit import Slope, Step
from .equations import Equations

# ROS34PW2 of Rang and Angermann (2005). It keeps order 3 with any matrix in place of the Jacobian.
_DIAGONAL = 0.435866521508459
_ALPHA = np.array([
    [0, 0, 0, 0],
    [0.87173304301691801, 0, 0, 0],
    [0.84457060015369423, -0.11299064236484185, 0, 0],
    [0, 0, 1, 0],
])  # fmt: skip
_GAMMA = np.array([
    [0, 0, 0, 0],
    [-0.87173304301691801, 0, 0, 0],
    [-0.90338057013044082, 0.054180672388095326, 0, 0],
    [0.24212380706095346, -1.2232505839045147, 0.54526025533510214, 0],
])  # fmt: skip
_THIRD = np.array([0.24212380706095346, -1.2232505839045147, 1.545260255335102, _DIAGONAL])
_SECOND = np.array([0.37810903145369372, -0.096042292212423178, 0.5, 0.2179332607542295])
# The weights of θ (θ - 1) that give order 2 at the share θ of a step.
_BEND = np.linalg.pinv([np.ones(4), _ALPHA.sum(axis=1), _GAMMA.sum(axis=1)]) @ [0, 0.5, 0]


def implicit_work(equations: Equations) -> float:
    """The work of an implicit step, beyond its slopes."""
    size = equations.system.unknowns
    return 5e-4 + 6 * equations.work + 5e-8 * size**2 + 5e-11 * size**3


def implicit_step(
    equations: Equations, slope: Slope, time: float, state: Array, first: Array, length: float
) -> Step | None:
    """A Rosenbrock step. None if something grows so fast that the step would damp it instead."""
    equations.system.budget.spend(implicit_work(equations))
    jacobians = equations.jacobians(time, state)
    factors: list[tuple[Array, NDArray[np.integer]]] = []
    for used, jacobian in jacobians:
        matrix = np.eye(len(used)) - length * _DIAGONAL * jacobian
        lu, pivots = lu_factor(matrix, overwrite_a=True, check_finite=False)
        swaps = np.count_nonzero(pivots != np.arange(len(used)))
        # A negative determinant shows growth. The twin's tilts alone can cause that in the twin.
        if not factors and (swaps + np.count_nonzero(lu.diagonal() < 0)) % 2:
            return None
        factors.append((lu, pivots))
    stages, change = np.zeros((4, state.size)), first.copy()
    for stage in range(4):
        if stage:
            trial = state + (length * _ALPHA[stage] @ stages).reshape(state.shape)
            slope(time + length * _ALPHA[stage].sum(), trial, change)
        # With this shift, no product with the Jacobian is needed.
        shift = (_GAMMA[stage] @ stages / _DIAGONAL).reshape(2, -1)
        wanted, found = change.reshape(2, -1) + shift, stages[stage].reshape(2, -1)
        for which, (used, _) in enumerate(jacobians):
            solved = lu_solve(factors[which], wanted[which, used], check_finite=False)
            found[which, used] = solved - shift[which, used]
    end = state + (length * _THIRD @ stages).reshape(state.shape)
    error = (length * (_SECOND - _THIRD) @ stages).reshape(state.shape)
    return Step(length, state, end, error, 3, np.array([_THIRD - _BEND, _BEND]), stages)
