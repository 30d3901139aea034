"""Profile likelihoods: how far a parameter can go, while the others do their best to make up."""

import math
from typing import Literal, NamedTuple

import numpy as np

from ...numerics import Array
from .problem import Trial, Trials
from .search import climb

_MOST_POINTS = 20
# The signed root of the likelihood ratio is nearly straight, so a point this near the level,
# as a share of it, places the end far better than that.
_NEAR = 0.02
_ROUGH = 0.01


class Reach(NamedTuple):
    """One end of an interval, what set it, and the profile's (value, log-likelihood) on the way.

    `values` are those of all parameters at the end, or as near to it as the profile came.
    """

    end: float
    set_by: Literal["data", "bound", "validity"]
    points: list[tuple[float, float]]
    best: Trial
    values: Array


class _Point(NamedTuple):
    distance: float
    root: float  # of twice the loss of log-likelihood; infinite if the model is not valid
    values: Array


def _next_distance(before: _Point, inner: _Point, outer: _Point | None, level: float) -> float:
    if outer is None:
        slope = (inner.root - before.root) / (inner.distance - before.distance)
        further = (level - inner.root) / slope if slope > 0 else math.inf
        return inner.distance + min(further, 2 * inner.distance)
    share = (level - inner.root) / (outer.root - inner.root) if outer.root < math.inf else 0.5
    # Far beyond the level the root is seldom straight, and a secant would creep.
    least = 0.25 if outer.root > 2 * level else 0.0
    return inner.distance + max(share, least) * (outer.distance - inner.distance)


def _is_held_back(trials: Trials, point: _Point, others: list[int], top: float) -> bool:
    """Whether the profile only falls there because the search lets another parameter go no further.

    One that tends to infinity is at that limit too, but gains next to nothing beyond it.
    """
    problem = trials.problem
    at_limit = problem.unbounded & (np.abs(point.values - problem.bounds) < problem.lengths)
    if not at_limit[:, others].any():
        return False
    further = trials.of(reach=2 * problem.reach)
    start = further(point.values)
    height = climb(further, start, others, _ROUGH).height if start else -math.inf
    return 2 * (top - height) < (0.9 * point.root) ** 2


def reach(
    trials: Trials, origin: Trial, top: float, index: int, side: int, level: float, axis: Array
) -> Reach:
    """Follow a parameter's profile from `origin`, down to level² / 2 below the maximum `top`.

    `side` is -1 or 1. `axis` is the parameter's column of the inverse information, along which a
    quadratic likelihood has its profile.
    """
    problem, start = trials.problem, origin.values[index]
    others = [other for other in range(len(axis)) if other != index]
    bound = problem.bounds[(side + 1) // 2, index]
    room, best, points = abs(bound - start), origin, list[tuple[float, float]]()
    before = inner = _Point(
        0.0, math.sqrt(max(2 * (top - origin.log_likelihood), 0)), origin.values
    )
    outer: _Point | None = None
    direction = side * axis / axis[index]
    distance = min(level * math.sqrt(axis[index]), problem.lengths[index] / 4)
    for _ in range(_MOST_POINTS):
        if inner.distance >= room:
            return Reach(bound, "bound", points, best, inner.values)
        distance = min(distance, room)
        guess = np.clip(inner.values + (distance - inner.distance) * direction, *problem.bounds)
        plain = inner.values.copy()
        guess[index] = plain[index] = bound if distance == room else start + side * distance
        trial = trials(guess) or (trials(plain) if others else None)
        point = _Point(distance, math.inf, guess)
        if trial is not None:
            summit = climb(trials, trial, others, _ROUGH)
            height = summit.height + (summit.promise if 0 < summit.promise < _ROUGH else 0.0)
            point = _Point(distance, math.sqrt(max(2 * (top - height), 0.0)), summit.trial.values)
            points.append((float(guess[index]), height))
            best = max(best, summit.trial, key=lambda each: each.log_likelihood)
            direction = (point.values - inner.values) / (distance - inner.distance)
        if point.root < level:
            before, inner = inner, point
        else:
            outer = point
        distance = _next_distance(before, inner, outer, level)
        closed = outer is not None and outer.distance - inner.distance < 4e-3 * max(
            outer.distance, problem.steps(origin.values)[index]
        )
        if abs(point.root - level) < _NEAR * level or closed or distance <= inner.distance:
            break
    if outer is not None and outer.root == math.inf and inner.root < (1 - _NEAR) * level:
        return Reach(float(inner.values[index]), "validity", points, best, inner.values)
    if distance >= room or (outer is None and inner.root < (1 - _NEAR) * level):
        return Reach(bound, "bound", points, best, inner.values)
    if _is_held_back(trials, outer or inner, others, top):
        level_part = [own for own in points if own[1] > top - _ROUGH]
        return Reach(bound, "bound", level_part, best, inner.values)
    values = np.clip(inner.values + (distance - inner.distance) * direction, *problem.bounds)
    return Reach(start + side * distance, "data", points, best, values)
