"""How far the estimates would scatter over repeated samples, given how the data were collected.

The likelihood treats answers as independent, and the initial densities as known. Where they are
not, the estimates have the covariance H⁻¹ V H⁻¹. H is the information, and V is the variance of
the score, in which all that one person adds, to any wave or initial density, counts as one draw.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...numerics import Array
from .evidence import Evidence, Origin
from .problem import Problem, Trial
from .sampled import TILT
from .terms import CountSeries, Series, Term, Wave

Z = 1.959963984540054  # 95% of a normal distribution lies within this many standard deviations
# Where the data say nothing, a parameter's standard error is this many of its slider's lengths.
_VAGUE = 100.0
_LEAST_RATIO = 0.01
_MOST_NOISE = 0.9  # of the information


class Scatter(NamedTuple):
    """`inverse` is H⁻¹. An interval ends where the root of the likelihood ratio is at `levels`.

    `bias` is what smoothing the initial samples did to the estimates. With `covariance`, whatever
    is linear in the estimates lies within Z standard deviations in 95% of samples.

    Where the likelihood allows for the noise in the places' samples, `noise` is that noise's share
    of the information on each parameter, and `bias` includes what the allowance may have left.
    """

    inverse: Array
    covariance: Array
    levels: Array
    bias: Array
    noise: Array


def inverse_information(problem: Problem, jacobian: Array) -> Array:
    """H⁻¹, which is finite even for parameters that the data do not determine."""
    scaled = np.vstack([jacobian * problem.lengths, np.eye(len(problem.free)) / _VAGUE])
    _, sizes, axes = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray((axes.T / sizes**2) @ axes * np.outer(problem.lengths, problem.lengths))


def _student(freedom: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(max(freedom, 1), 0.975))


def _inflation(term: Term, count: int, dispersion: float) -> tuple[float, float]:
    """How much more a term's score varies than its information says, with `count` parameters.

    The first is for the likelihood ratio, and the second for a distance in standard deviations.
    """
    if isinstance(term, Wave | CountSeries):
        return dispersion, dispersion
    # With these an interval is Student's for a linear model, although the spread is estimated.
    assert isinstance(term, Series)
    freedom = len(term.values) - count
    ratio, scale = _student(freedom) ** 2 / freedom, len(term.values) / Z**2
    return scale * math.log1p(ratio), scale * ratio


class _Variance:
    """V, added up from independent answers and from the people who have an id."""

    def __init__(self, count: int) -> None:
        self.independent = np.zeros((count, count))
        self._people: list[np.ndarray] = []
        self._scores: list[Array] = []

    def add(self, scores: Array, weights: Array, people: np.ndarray | None) -> None:
        scores = weights[:, None] * (scores - weights @ scores / weights.sum())
        if people is None:
            self.independent += scores.T @ scores * (len(scores) / max(len(scores) - 1, 1))
        else:
            self._people.append(people)
            self._scores.append(scores)

    def total(self) -> Array:
        if not self._people:
            return self.independent
        people, scores = np.concatenate(self._people), np.concatenate(self._scores)
        sums = np.array([np.bincount(people, column) for column in scores.T])
        count = int(np.count_nonzero(np.bincount(people)))
        few = count / max(count - 1, 1) * (_student(count - 1) / Z) ** 2
        return np.asarray(self.independent + few * sums @ sums.T)


def _add_origin(variance: _Variance, origin: Origin, responses: Array) -> Array:
    """`responses` are the score's changes under each tilt. Returns its change by smoothing."""
    hats = origin.hats
    # What the score gains from the average of each hat. The last is the rest, and gains 0.
    gains = np.linalg.lstsq(hats.covariance, responses / TILT, rcond=1e-10)[0]
    if origin.rows is None:
        variance.independent += gains.T @ hats.covariance @ gains / origin.size
    else:
        states, weights, people = origin.rows
        scores = [np.interp(states, hats.corners, np.append(own, 0.0)) for own in gains.T]
        variance.add(np.transpose(scores), weights / weights.sum(), people)
    return np.asarray(origin.blur[:-1] @ gains)


def _without_noise(inverse: Array, false: Array) -> Array:
    """(H - false)⁻¹ from H⁻¹. Some of H is kept in every direction."""
    if not false.any():
        return inverse
    errors = np.sqrt(np.diag(inverse))
    sizes, axes = np.linalg.eigh(inverse / np.outer(errors, errors))
    root = errors[:, None] * axes * np.sqrt(np.maximum(sizes, 0.0))
    shares, axes = np.linalg.eigh(root.T @ false @ root)
    return np.asarray((root @ axes / (1 - np.minimum(shares, _MOST_NOISE))) @ (root @ axes).T)


def scatter(
    problem: Problem,
    evidence: Evidence,
    best: Trial,
    slopes: Array,
    tilted: Sequence[Array],
    dispersions: Mapping[Term, float],
    false: Array,
) -> Scatter:
    """`tilted` has, for each origin, how the predictions change under each of its tilts.

    `false` is the part of the information that is only noise.
    """
    count, scales = len(problem.free), problem.linearised(best)[0]
    jacobian = scales[:, None] * slopes
    variance, bias, further = _Variance(count), np.zeros(count), np.zeros((count, count))
    parts = problem.by_term(best, slopes), problem.by_term(best, jacobian)
    for term, own, scaled in zip(problem.terms, *parts, strict=True):
        if isinstance(term, Wave) and (rows := evidence.rows.get(term)) and len(rows.at) > 1:
            variance.add(own[rows.at], rows.weights, rows.people)
        else:
            for_ratio, for_distance = _inflation(term, count, dispersions.get(term, 1.0))
            variance.independent += scaled.T @ scaled * for_ratio
            further += scaled.T @ scaled * (for_distance - for_ratio)
    for origin, changes in zip(evidence.origins if count else (), tilted, strict=True):
        bias += _add_origin(variance, origin, -(changes * scales) @ jacobian)
    plain = inverse_information(problem, jacobian)
    inverse = _without_noise(plain, false)
    covariance = inverse @ (variance.total() + np.diag((_VAGUE * problem.lengths) ** -2)) @ inverse
    ratios = np.maximum(np.diag(covariance) / np.diag(inverse), _LEAST_RATIO)
    covariance += inverse @ further @ inverse
    # The allowance is of first order in the noise. The next order is about its effect, the shift
    # of inverse @ slope, times the noise's share.
    left = (plain - inverse) @ slopes[-1] if best.allowance else 0.0
    noise = 1 - np.diag(plain) / np.diag(inverse)
    return Scatter(inverse, covariance, Z * np.sqrt(ratios), inverse @ bias + left, noise)
