"""Correcting a search's scales. They come from the sliders, which may be off by powers of ten."""

from dataclasses import replace

import numpy as np

from ...model import Parameter
from ...numerics import Array
from .problem import Trial, Trials, change

_FAR = 10.0  # lengths of a slider
# A change of the predictions by this many standard errors is neither chance nor the solver's.
_PLAIN = 2.0
# Slopes over a step and over a tenth of it may differ by this share.
_BENT = 0.05
_MOST_SHORTENINGS = 12


def _slopes(trials: Trials, best: Trial, index: int, step: float) -> Array:
    """How the residuals change with a parameter, over that step. 0 if none is possible."""
    problem = trials.problem
    for move in (step, -step):
        values = best.values.copy()
        values[index] += move
        low, high = problem.bounds[:, index]
        if low <= values[index] <= high and (other := trials(values)):
            return np.asarray(problem.linearised(best)[0] * change(best, other) / move)
    return np.zeros(len(best.rows))


def _shortened(trials: Trials, best: Trial, index: int, step: float) -> tuple[float, Array]:
    """A step over which the predictions are straight or change little, and its slopes."""
    slopes = _slopes(trials, best, index, step)
    usual = step, slopes
    for _ in range(_MOST_SHORTENINGS):
        if step * np.linalg.norm(slopes) < _PLAIN:
            return step, slopes
        finer = _slopes(trials, best, index, step / 10)
        # Where the finer step shows nothing, the predictions jump, and no step has a true slope.
        if not finer.any() or np.linalg.norm(finer - slopes) < _BENT * np.linalg.norm(finer):
            return step, slopes
        step, slopes = step / 10, finer
    return usual


def rescaled(trials: Trials, best: Trial) -> tuple[tuple[Parameter, ...], dict[str, float]]:
    """The problem's `free` and `longest_steps`, as they should be near that point.

    A parameter that the data hold or pull far beyond its slider gets a slider of its present size.
    """
    problem = trials.problem
    free, longest = list(problem.free), dict(problem.longest_steps)
    residuals = problem.linearised(best)[1]
    far = np.abs(best.values - np.clip(best.values, *problem.ranges)) > _FAR * problem.lengths
    for index, (part, usual) in enumerate(zip(free, problem.steps(best.values), strict=True)):
        step, slopes = _shortened(trials, best, index, usual)
        if step < usual:
            longest[part.name] = float(step)
        value, size = float(best.values[index]), np.linalg.norm(slopes)
        held, pulled = abs(value) * size > _PLAIN, abs(slopes @ residuals) > _PLAIN * size
        if far[index] and (held or pulled):
            free[index] = replace(part, value=value)
            longest.pop(part.name, None)
    return tuple(free), longest
