"""One explicit time step, and the form that every step's result takes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45

from ..numerics import Array

# Writes the rate of change of a state, at a time, into its last argument.
Slope = Callable[[float, Array, Array], None]

_A = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
_C = np.append(RK45.C, 1.0)
_SHARES = _C[1:].tolist()
# The shares of an explicit step at which its error estimate reads the rates.
WEIGHED = _C[[0, 2, 3, 4, 5]]


class Step(NamedTuple):
    """A step from `start`. At a share θ of it, `powers[n]` weighs the `stages` θⁿ⁺¹ times.

    `error` shrinks as the length to the power `order`. An explicit step also finds the slope at
    its end, and the fastest rate at which nearby states draw together.
    """

    length: float
    start: Array
    end: Array
    error: Array
    order: int
    powers: Array
    stages: Array
    slope: Array | None = None
    fastest: float = 0.0

    def within(self, shares: Array) -> Array:
        weights = shares[:, None] ** np.arange(1, len(self.powers) + 1) @ self.powers
        return self.start + (self.length * weights @ self.stages).reshape(-1, *self.start.shape)


class Sums(NamedTuple):
    """The arithmetic of a step, on flat arrays.

    `weighed(weights, stages, start)` adds the first stages, each times its weight, to a start if
    there is one. `apart(a, b)` is Σ |a - b|.
    """

    weighed: Callable[[Array, Array, Array | None], Array]
    apart: Callable[[Array, Array], float]


def _weighed(weights: Array, stages: Array, start: Array | None) -> Array:
    found = weights @ stages[: len(weights)]
    return found if start is None else start + found


_NUMPY = Sums(_weighed, lambda a, b: np.abs(a - b).sum())


def explicit_step(
    slope: Slope, time: float, state: Array, first: Array, length: float, sums: Sums = _NUMPY
) -> Step:
    """A step of Dormand and Prince. `first` is the slope at the start."""
    stages, weights, end = np.empty((7, state.size)), length * _A, state
    slopes, start = stages.reshape(7, *state.shape), state.ravel()
    slopes[0] = first
    for stage, share in enumerate(_SHARES, 1):
        before, end = end, sums.weighed(weights[stage, :stage], stages, start).reshape(state.shape)
        slope(time + length * share, end, slopes[stage])
    error = sums.weighed(length * RK45.E, stages, None).reshape(state.shape)
    # The last two stages share a time, so they show the fastest rate.
    apart = sums.apart(end.ravel(), before.ravel())
    fastest = sums.apart(stages[6], stages[5]) / apart if apart else 0.0
    return Step(length, state, end, error, 5, RK45.P.T, stages, slopes[6], fastest)
