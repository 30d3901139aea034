"""One explicit time step, and the form that every step's result takes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45

from ..numerics import Array

# Writes the rate of change of a state, at a time, into its last argument.
Slope = Callable[[float, Array, Array], None]

# Each stage's weights of the earlier ones, and the share of the step at which it is.
WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
SHARES = np.append(RK45.C, 1.0)
# The shares of an explicit step at which its error estimate reads the rates.
WEIGHED = SHARES[[0, 2, 3, 4, 5]]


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
        states = (self.length * weights @ self.stages).reshape(-1, *self.start.shape)
        states += self.start
        return states


def explicit_step(slope: Slope, time: float, state: Array, first: Array, length: float) -> Step:
    """A step of Dormand and Prince. `first` is the slope at the start."""
    stages, weights, end = np.empty((7, state.size)), length * WEIGHTS, state
    slopes = stages.reshape(7, *state.shape)
    slopes[0] = first
    for stage in range(1, 7):
        before, end = end, state + (weights[stage, :stage] @ stages[:stage]).reshape(state.shape)
        slope(time + length * SHARES[stage], end, slopes[stage])
    error = ((length * RK45.E) @ stages).reshape(state.shape)
    # The last two stages share a time, so they show the fastest rate.
    apart = np.abs(end - before).sum()
    fastest = np.abs(slopes[6] - slopes[5]).sum() / apart if apart else 0.0
    return Step(length, state, end, error, 5, RK45.P.T, stages, slopes[6], fastest)


def with_defect(
    step: Step, slope: Slope, time: float, share: float = 0.5,
    damped: Callable[[Array], Array] = np.asarray,
) -> Step:  # fmt: skip
    """The step with an error that includes how far it misses the slope at a share of its length.

    If the slope jumps within a step of Dormand and Prince, the usual estimate can be 170 times too
    small. With the defect halfway, it is at least half the true error. An implicit step passes
    how fast changes are `damped`. The slope at the end is read last, as in the step itself.
    """
    degrees, found = np.arange(1, len(step.powers) + 1), np.empty_like(step.start)
    slope(time + share * step.length, step.within(np.array([share]))[0], found)
    taken = (degrees * share ** (degrees - 1) @ step.powers @ step.stages).reshape(found.shape)
    error = step.error + damped(step.length * (taken - found))
    slope(time + step.length, step.end, found)
    return step._replace(error=error)
