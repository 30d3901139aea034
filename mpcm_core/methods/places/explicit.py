"""`explicit_step` for many places, where NumPy's copies and Python's calls would cost the most."""

from typing import Any

import numpy as np

from ...numerics import Array, kernel
from ..explicit import Slope, Step
from .flows import Flows, flows_slope
from .schemes import Scheme

_STRETCH = 1024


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
def _finish(length: float, errors: Array, stages: Array, ends: Array) -> float:
    """`ends` has the last two stages' states. The error replaces the first.

    Those stages are close in time, so they show the fastest rate, which is returned.
    """
    apart = change = 0.0
    for n in range(stages.shape[1]):
        apart += abs(ends[1, n] - ends[0, n])
        change += abs(stages[6, n] - stages[5, n])
    _add_stages(ends[0, :0], length, errors, stages, ends[0])
    return change / apart if apart else 0.0


@kernel
def _plain_step(
    time: float, low: float, high: float, length: float, state: Array, stages: Array, ends: Array,
    weights: Array, errors: Array, *flows: Any,
) -> float:  # fmt: skip
    for stage in range(1, 7):
        end, now = ends[1 - stage % 2], min(max(time + length * weights[stage].sum(), low), high)
        _add_stages(state.reshape(-1), length, weights[stage, :stage], stages, end)
        flows_slope(now, end.reshape(state.shape), stages[stage].reshape(state.shape), *flows)
    return _finish(length, errors, stages, ends)


def explicit_step(
    slope: Slope | Flows, time: float, within: tuple[float, float], state: Array, first: Array,
    length: float, scheme: Scheme,
) -> Step:  # fmt: skip
    """If the flows are all that happens, pass them: one kernel then does every stage."""
    stages, ends = np.empty((7, state.size)), np.empty((2, *state.shape))
    slopes, flat = stages.reshape(7, *state.shape), ends.reshape(2, -1)
    slopes[0], (weights, errors, powers, order, _) = first, scheme
    if isinstance(slope, Flows):
        fastest = _plain_step(
            time, *within, length, state, stages, flat, weights, errors, *slope.arguments
        )
    else:
        for stage in range(1, 7):
            _add_stages(state.ravel(), length, weights[stage, :stage], stages, flat[1 - stage % 2])
            slope(time + length * weights[stage].sum(), ends[1 - stage % 2], slopes[stage])
        fastest = _finish(length, errors, stages, flat)
    return Step(length, state, ends[1], ends[0], order, powers, stages, slopes[6], fastest)
