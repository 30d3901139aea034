"""The arithmetic of an explicit step for large states, where NumPy's copies cost the most."""

import numpy as np

from ...numerics import Array, kernel
from ..explicit import Sums

_STRETCH = 1024


@kernel
def _weighed(weights: Array, stages: Array, start: Array | None) -> Array:
    """A stretch at a time, which then stays in the processor's cache."""
    found = np.empty(stages.shape[1])
    for first in range(0, len(found), _STRETCH):
        own = found[first : first + _STRETCH]
        if start is None:
            own[:] = 0.0
        else:
            given = start[first:]
            for n in range(len(own)):
                own[n] = given[n]
        for stage, weight in enumerate(weights):
            slope = stages[stage, first:]
            for n in range(len(own) if weight != 0 else 0):
                own[n] += weight * slope[n]
    return found


@kernel(_nrt=False, fastmath={"reassoc"})
def _apart(first: Array, second: Array) -> float:
    total = 0.0
    for n in range(len(first)):
        total += abs(first[n] - second[n])
    return total


COMPILED = Sums(_weighed, _apart)
