"""Climbing to a maximum of the likelihood: Fisher scoring, in SciPy's bounded trust region."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np

from ...numerics import Array
from .problem import Problem, Trial, Trials, change

# A search ends when the next step promises less log-likelihood than this. That is 1% of a
# standard error from the maximum.
PRECISE = 5e-5
# Enough for a search that only has to find the right hill.
ROUGH = 0.05
_NEAR = 0.05  # of a slider's length
_MOST_STEPS = 40
_CANDIDATES = 8
# A search resolves a billionth of its unit of length, so that is at most this many steps.
_LONGEST = 1e6


class Summit(NamedTuple):
    """Where a search ended, and how much more log-likelihood its next step promised."""

    trial: Trial
    promise: float

    @property
    def height(self) -> float:
        return self.trial.log_likelihood


class _Arrived(Exception):
    """Ends SciPy's search. Its own tests are relative, and a log-likelihood has no scale."""


def _loss(z: Array) -> Array:
    """Has SciPy take its cost from the last residual alone, and its steps from the others."""
    cost = np.zeros_like(z)  # z holds the squared residuals
    cost[-1] = z[-1]
    return np.array([cost, np.ones_like(z), np.zeros_like(z)])


def _best_step(jacobian: Array, residuals: Array, room: Array) -> tuple[Array, float]:
    """The step within `room` that the linearised problem favours, and what it promises."""
    from scipy.optimize import lsq_linear

    # Slight damping, so that a ridge does not promise gains from the errors of its slopes.
    damped = np.vstack([jacobian, np.diag(1e-3 * np.linalg.norm(jacobian, axis=0) + 1e-6)])
    target = np.append(-residuals, np.zeros(jacobian.shape[1]))
    step = lsq_linear(damped, target, tuple(room), method="bvls").x
    moved = damped @ step
    return step, float(target @ moved - moved @ moved / 2)


def _units(problem: Problem, values: Array) -> Array:
    """The sliders' lengths, unless they dwarf the values."""
    return np.minimum(problem.lengths, _LONGEST * problem.steps(values))


class _Search:
    """In coordinates that are 1 at the start, and that count `_units`."""

    def __init__(self, trials: Trials, start: Trial, indices: list[int], enough: float) -> None:
        self.trials, self.start, self.indices, self.enough = trials, start, indices, enough
        self.lengths = _units(trials.problem, start.values)[indices]
        self.ends = trials.problem.bounds[:, indices]
        self.bounds = 1 + (self.ends - start.values[indices]) / self.lengths
        self.last: Trial | None = start
        self.summit, self.target = Summit(start, np.inf), start.values

    def values(self, point: Array) -> Array:
        values = self.start.values.copy()
        moved = values[self.indices] + (point - 1) * self.lengths
        on_bounds = np.abs(point - self.bounds) < 1e-12
        values[self.indices] = np.select(on_bounds, self.ends, np.clip(moved, *self.ends))
        return values

    def residuals(self, point: Array) -> Array:
        at_start = np.abs(point - 1).max() < 1e-9  # SciPy moves a start off its bounds.
        self.last = self.start if at_start else self.trials(self.values(point))
        if self.last is None:
            return np.full(len(self.start.rows) + 1, np.inf)
        problem = self.trials.problem
        deviance = 2 * (problem.ceiling - self.last.log_likelihood)
        return np.append(problem.linearised(self.last)[1], np.sqrt(max(deviance + 1, 0.0)))

    def jacobian(self, point: Array) -> Array:
        """SciPy asks for it at each point that it accepts, which is the last that it tried."""
        assert self.last is not None
        scales, residuals = self.trials.problem.linearised(self.last)
        jacobian = scales[:, None] * self.trials.slopes(self.last, self.indices) * self.lengths
        step, promise = _best_step(jacobian, residuals, self.bounds - point)
        self.summit, self.target = Summit(self.last, promise), self.values(point + step)
        if promise < self.enough:
            raise _Arrived
        return np.vstack([jacobian, np.zeros(len(point))])


def climb(
    trials: Trials, start: Trial, indices: Sequence[int] | None = None, enough: float = PRECISE
) -> Summit:
    """The nearest maximum over the parameters at `indices`, or over all."""
    from scipy.optimize import least_squares

    moving = list(range(len(start.values)) if indices is None else indices)
    if not moving:
        return Summit(start, 0.0)
    search = _Search(trials, start, moving, enough)
    smallest = (trials.problem.steps(start.values)[moving] / search.lengths).min()
    with suppress(_Arrived), np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        least_squares(
            search.residuals,
            np.ones(len(moving)),
            search.jacobian,
            tuple(search.bounds),
            loss=cast(Any, _loss),
            ftol=None,
            gtol=None,
            xtol=max(1e-3 * smallest, 1e-14),
            max_nfev=_MOST_STEPS + 5 * len(moving),
        )
    summit, target = search.summit, search.target
    if (100 * _units(trials.problem, summit.trial.values)[moving] < search.lengths).any():
        return climb(trials, summit.trial, moving, enough)
    # The last step is taken here, also because SciPy's own never reach a bound.
    worth_it = enough <= PRECISE or (target[moving] == search.ends).any()
    last = trials(target) if worth_it and (target != summit.trial.values).any() else None
    if last and last.log_likelihood > summit.height - enough:
        return Summit(last, summit.promise - max(last.log_likelihood - summit.height, 0.0))
    return summit


def starting_points(problem: Problem, count: int, seed: int) -> list[Array]:
    """For each start, points to try until one is valid. The first begins at the model's values.

    The others begin on a Latin hypercube over the sliders' ranges.
    """
    random, own = np.random.default_rng(seed), np.array([part.value for part in problem.free])
    shares = random.random((count, _CANDIDATES, len(own)))
    for index in range(len(own)):
        shares[1:, 0, index] = (random.permutation(count - 1) + shares[1:, 0, index]) / (count - 1)
    points = problem.ranges[0] + shares * problem.lengths
    points[0, 0] = own
    return list(points if len(own) else points[:1, :1])


def climb_from(trials: Trials, candidates: Array, enough: float = PRECISE) -> Summit | None:
    """The maximum that is reached from the first of the candidates that is valid."""
    start = next(filter(None, map(trials, candidates)), None)
    return start and climb(trials, start, enough=enough)


def leaders(problem: Problem, summits: Sequence[Summit]) -> list[int]:
    """For each summit, the position of the highest one that has nearly the same predictions."""

    def alike(first: Trial, second: Trial) -> bool:
        apart = problem.linearised(first)[0] * change(first, second)
        near = np.abs(first.values - second.values) < _NEAR * problem.lengths
        return bool(apart @ apart < 1 and near.all())

    order = sorted(range(len(summits)), key=lambda at: -summits[at].height)
    return [next(at for at in order if alike(summits[at].trial, own.trial)) for own in summits]
