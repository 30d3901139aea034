"""`explicit_step` for many places, where NumPy's copies and Python's calls would cost the most."""

from typing import Any

import numpy as np
from scipy.integrate import RK45

from ...numerics import Array, kernel
from ..explicit import SHARES, WEIGHTS, Slope, Step
from .flows import Flows, flows_slope

_STRETCH = 1024
_ERRORS, _POWERS = np.array(RK45.E), RK45.P.T


@kernel(_nrt=False, noinline=True)
def _add_stages(start: Array, scale: float, weights: Array, stages: Array, found: Array) -> None:
    """A stretch at a time, which then stays in the processor's cache. `start` may be empty."""
    for first in range(0, len(found), _STRETCH):
        own, given, slope = found[first : first + _STRETCH], start[first:], stages[0, first:]
        weight = scale * weights[0]
        for n in range(len(own)):
            own[n] = weight * slope[n] + (given[n] if len(start) else 0.0)
        for stage in range(1, len(weights)):
            slope, weight = stages[stage, first:], scale * weights[stage]
            for n in range(len(own) if weight != 0 else 0):
                own[n] += weight * slope[n]


@kernel(_nrt=False, noinline=True, fastmath={"reassoc"})
def _finish(length: float, stages: Array, ends: Array) -> float:
    """`ends` has the last two stages' states. The error replaces the first.

    Those stages share a time, so they show the fastest rate, which is returned.
    """
    apart = change = 0.0
    for n in range(stages.shape[1]):
        apart += abs(ends[1, n] - ends[0, n])
        change += abs(stages[6, n] - stages[5, n])
    _add_stages(ends[0, :0], length, _ERRORS, stages, ends[0])
    return change / apart if apart else 0.0


@kernel
def _plain_step(
    time: float, low: float, high: float, length: float, state: Array, stages: Array, ends: Array,
    *flows: Any,
) -> float:  # fmt: skip
    for stage in range(1, 7):
        end, now = ends[1 - stage % 2], min(max(time + length * SHARES[stage], low), high)
        _add_stages(state.reshape(-1), length, WEIGHTS[stage, :stage], stages, end)
        flows_slope(now, end.reshape(state.shape), stages[stage].reshape(state.shape), *flows)
    return _finish(length, stages, ends)


def explicit_step(
    slope: Slope | Flows, time: float, within: tuple[float, float], state: Array, first: Array,
    length: float,
) -> Step:  # fmt: skip
    """If the flows are all that happens, pass them: one kernel then does every stage."""
    stages, ends = np.empty((7, state.size)), np.empty((2, *state.shape))
    slopes, flat = stages.reshape(7, *state.shape), ends.reshape(2, -1)
    slopes[0] = first
    if isinstance(slope, Flows):
        fastest = _plain_step(time, *within, length, state, stages, flat, *slope.arguments)
    else:
        for stage in range(1, 7):
            _add_stages(state.ravel(), length, WEIGHTS[stage, :stage], stages, flat[1 - stage % 2])
            slope(time + length * SHARES[stage], ends[1 - stage % 2], slopes[stage])
        fastest = _finish(length, stages, flat)
    return Step(length, state, ends[1], ends[0], 5, _POWERS, stages, slopes[6], fastest)
