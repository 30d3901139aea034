"""Rates that depend on time, as stages in which each is a sum of smooth h(t) times r(x, y).

Only r needs level curves. A rate such as `(t > 5) * x` or `1 + x * t` splits exactly. Any other is
interpolated in t between a few frozen copies, on stages short enough for that to be accurate.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ...analysis import has_moving_jump, separate_time, split_off_time, time_stops
from ...errors import ModelError, Stop, check_stop
from ...formula import SLOTS, Formula, Tape
from ...model import Model, Rule
from ...numerics import Array, gauss, legendre_projector
from ..times import timed_formulas

MAX_FROZEN_STAGES = 500
_COPIES = 4
# The mean error of the interpolated rate, as a share of its mean. The copies are taken at Gauss
# points, so the error mostly cancels over a stage, and the solution's is far smaller. A jump that
# moves cannot be interpolated point by point at all, but its integral against a density can.
_TOLERANCE, _TOLERANCE_FOR_MOVING_JUMPS = 1e-4, 1e-2
# Times within a stage, scaled to [-1, 1], at which the interpolation is tried.
_TRIALS = np.linspace(-1, 1, 33)[1::2]
ONE = Formula.number(1.0)


class Side(NamedTuple):
    """What interaction `number` does to its agent, or to its partner."""

    number: int
    rule: Rule


class Part(NamedTuple):
    """A part of a side's rate: factor(t) rate(x, y). A factor with masses in it may use x too."""

    side: Side
    factor: Formula
    rate: Formula


class Stage(NamedTuple):
    start: float
    end: float
    parts: tuple[Part, ...]


class _Entangled:
    """A rate that is not a short sum of products h(t) r(x, y)."""

    def __init__(self, model: Model, side: Side, t_end: float) -> None:
        rule = side.rule
        self.side, self.rate = side, rule.rate
        partner = rule.agent if rule.partner is None else rule.partner
        # A Fibonacci lattice has as many different x, and y, as it has points.
        counts = np.arange(987)
        (a, b), (c, d) = model.domains[rule.agent], model.domains[partner]
        self.x = a + (b - a) * (counts + 0.5) / 987
        self.y = c + (d - c) * (counts * 610 % 987 + 0.5) / 987
        moves = has_moving_jump(self.rate)
        self.tolerance = _TOLERANCE_FOR_MOVING_JUMPS if moves else _TOLERANCE
        self.typical = self._values(0.0, t_end, _TRIALS).mean()
        self.longest = t_end / 8 if moves else t_end

    def _values(self, start: float, end: float, points: Array) -> Array:
        return self.rate(self.x, self.y, t=start + (end - start) * (points[:, None] + 1) / 2)

    def fits(self, start: float, end: float) -> bool:
        exact, copies = (self._values(start, end, at) for at in (_TRIALS, gauss(_COPIES)[0]))
        fitted = legvander(_TRIALS, _COPIES - 1) @ legendre_projector(_COPIES).T @ copies
        allowed = self.tolerance * max(self.typical, exact.mean())
        return end - start <= self.longest and bool(np.abs(fitted - exact).mean() <= allowed)

    def parts(self, start: float, end: float) -> Iterator[Part]:
        times = (start + (end - start) * (gauss(_COPIES)[0] + 1) / 2).tolist()
        copies = [self.rate.substitute(t=time) for time in times]
        if len(set(copies)) == 1:
            yield Part(self.side, ONE, copies[0])
            return
        for time, copy in zip(times, copies, strict=True):
            tape = Tape()
            lagrange, t = tape.constant(1.0), tape.variable(SLOTS["t"])
            for other in times:
                if other != time:
                    lagrange = lagrange * ((t - other) / (time - other))
            yield Part(self.side, Formula.of(lagrange), copy)


def sides_of(model: Model) -> list[Side]:
    return [Side(k, each) for k, rule in enumerate(model.rules) for each in rule.one_sided()]


def steady_parts(side: Side) -> list[Part]:
    """Parts that hold for all time. Masses are not known ahead, so a rate with them needs these."""
    rate = side.rule.rate
    if products := separate_time(rate):
        return [Part(side, *product) for product in products]
    factor, rest = split_off_time(rate) if "y" in rate.variables else (rate, ONE)
    if "y" in factor.variables:
        raise ModelError(
            f"{side.rule.label}: MPCM needs mass() apart from the states of the two agents in the "
            "rate, as a factor or a term. Use the Galerkin method.",
            ("interaction", side.number, "rate"),
        )
    return [Part(side, factor, rest)]


def schedule(
    model: Model, t_end: float, stop: Stop | None = None, sides: Sequence[Side] | None = None
) -> list[Stage]:
    """Stages that cover the time from 0 to `t_end`, for some `sides` or else the model's own."""
    steady: list[Part] = []
    entangled = []
    for side in sides_of(model) if sides is None else sides:
        rate = side.rule.rate
        if rate.inputs:
            steady += steady_parts(side)
        elif products := separate_time(rate if t_end > 0 else rate.substitute(t=0.0)):
            steady += (Part(side, *product) for product in products)
        else:
            entangled.append(_Entangled(model, side, t_end))
    # The same jump, found in two formulas, may differ by round-off.
    shortest, edges = 1e-13 * t_end, time_stops(timed_formulas(model), t_end).tolist()
    inner = [b for a, b in pairwise(edges) if b - a > shortest and t_end - b > shortest]
    pending, stages = list(pairwise([0.0, *inner, t_end]))[::-1], list[Stage]()
    while pending:
        check_stop(stop)
        start, end = pending.pop()
        misfit = next((rate for rate in entangled if not rate.fits(start, end)), None)
        if misfit is None or end - start < 1e4 * shortest:
            frozen = (part for rate in entangled for part in rate.parts(start, end))
            stages.append(Stage(start, end, (*steady, *frozen)))
        elif len(stages) + len(pending) < MAX_FROZEN_STAGES:
            pending += [((start + end) / 2, end), (start, (start + end) / 2)]
        else:
            raise ModelError(
                f"{misfit.side.rule.label}: the rate changes its shape too often for "
                f"MPCM, which follows it in at most {MAX_FROZEN_STAGES} stages. Write it as a "
                "function of t times a function of the states, shorten the run, or use the "
                "Galerkin method.",
                ("interaction", misfit.side.number, "rate"),
            )
    return stages
