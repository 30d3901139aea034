"""Long time steps where agents travel far faster than anything else changes.

Each stage of the step is an equation for the state, which Newton's method solves. Its matrix holds
only moves, and so is sparse. Whatever else changes is slow, and needs only a few more
iterations. So the step keeps its order also when rates and preferences follow the population.
"""

from collections.abc import Callable

import numpy as np

from ...numerics import Array
from ..explicit import Slope, Step
from .newton import Newton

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
# At this share of a step, its defect shows a jump anywhere within it.
TELLING = 0.9


def implicit_step(
    newton: Newton, slope: Slope, size: Callable[[Array], float], time: float, state: Array,
    first: Array, length: float,
) -> Step | None:  # fmt: skip
    """None if the iterations fail. `size` measures a change against the error that is allowed.

    The slope's last state must have been near `state`.
    """
    if not newton.factor(_DIAGONAL * length):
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
