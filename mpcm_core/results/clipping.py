"""Warnings about a bound in a rule that changes the results, as a cap at a domain's end often does.

What the bound takes from the mean and the variance is integrated over the snapshots' densities, and
then over time. That needs no second solve, and is good to some tens of percent.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..errors import quote
from ..formula import Formula, Tape, Term
from ..formula import operations as ops
from ..model import Domain, Rule
from ..numerics import Array
from .accuracy import percent, widths
from .densities import Densities
from .quantities import local_average

_TIMES, _POINTS = 9, 4096
# States are interpolated between quantiles that are evenly spaced in the logarithm of the odds.
_LOG_ODDS = np.linspace(-28.0, 28.0, 225)
_SWITCHES = (ops.MIN, ops.MAX, ops.LESS, ops.LESS_EQUAL)


class _Freed(NamedTuple):
    """A rule's formulas without their bounds. `clips` are the `bounds` around all of phi."""

    rate: Formula
    phi: Formula
    bounds: tuple[float, ...]
    clips: tuple[float, ...]


def _unclipped(phi: Formula) -> tuple[Formula, tuple[float, ...]]:
    """Phi without the constant bounds on its result, and those bounds."""
    terms, bounds, done = Tape().replay(phi.steps), set(), dict[int, Term]()

    def free(row: int) -> Term:
        if row not in done:
            operation, a, b, c, _ = phi.steps[row]
            done[row] = terms[row]
            if operation == ops.WHERE:
                done[row] = terms[a].where(free(b), free(c))
            elif operation in (ops.MIN, ops.MAX):
                for bound, other in ((a, b), (b, a)):
                    if (value := terms[bound].value) is not None:
                        bounds.add(value)
                        done[row] = free(other)
        return done[row]

    return Formula.of(free(len(terms) - 1)), tuple(sorted(bounds))


def _without_ends(formula: Formula, domain: Domain) -> tuple[Formula, set[float]]:
    """The formula with infinity wherever it compares with a chosen end, and those ends."""
    tape, terms, found = Tape(), list[Term](), set()
    beyond: dict[float | None, float] = {
        end: math.inf if end == domain.high else -math.inf for end in domain.chosen_ends
    }
    for row, step in enumerate(formula.steps):
        operands = [terms[each] for each in ops.operands(step)]
        if step[0] in _SWITCHES and any(each.value in beyond for each in operands):
            found |= {end for end in domain.chosen_ends for each in operands if each.value == end}
            moved = (beyond.get(each.value, each) for each in operands)
            terms.append(tape.apply(step[0], *moved))
        else:
            terms = tape.replay(formula.steps[: row + 1], done=terms)
    return Formula.of(terms[-1]), found


@lru_cache(maxsize=256)
def _freed(rate: Formula, phi: Formula, domain: Domain) -> _Freed:
    phi, clips = _unclipped(phi)
    (rate, gates), (phi, caps) = (_without_ends(each, domain) for each in (rate, phi))
    return _Freed(rate, phi, tuple(sorted({*clips, *gates, *caps})), clips)


@lru_cache(maxsize=8)
def _points(dimensions: int) -> tuple[Array, Array]:
    """Even points of a cube, stretched toward its faces where clips act: log-odds, and weights."""
    golden = 2.0
    for _ in range(40):  # The root of g^(d + 1) = g + 1, whose powers fill a cube most evenly.
        golden = (1 + golden) ** (1 / (dimensions + 1))
    steps = golden ** -np.arange(1.0, dimensions + 1)
    even = ((0.5 + steps[:, None] * np.arange(1, _POINTS + 1)) % 1).clip(1e-4, 1 - 1e-4)
    stretch = 3.0 if dimensions <= 4 else 2.0 if dimensions == 5 else 1.0
    log_odds = stretch * np.log(even / (1 - even))
    weights = (np.cosh(log_odds / 2) ** -2 / (even * (1 - even))).prod(axis=0)
    return log_odds, weights / weights.sum()


def _shares(log_odds: Array) -> Array:
    return 1 / (1 + np.exp(-log_odds))


def _losses(solution: Densities, rule: Rule, free: _Freed) -> Iterator[list[float]]:
    """At each time, per agent of the target and unit of time: the encounters, those that meet each
    bound, and the bounds' effects on the mean, on the mean without signs, and on the variance."""
    names, bounds = solution.names, np.array(free.bounds)
    arrives, leaves = rule.effect != "death", rule.effect != "birth" and rule.agent == rule.target
    log_odds, weights = _points(3 + len(rule.draws))
    inputs = {
        number: noise.quantile(_shares(log_odds[axis]))
        for axis, (number, noise) in enumerate(rule.draws.items(), 3)
    }
    local = {number: each for number, each in rule.quantities.items() if each.is_local}
    known = solution.measure_all({k: rule.quantities[k] for k in rule.quantities.keys() - local})
    pair = [names[index] for index in (rule.agent, rule.partner) if index is not None]
    tables = [np.nan_to_num(solution.quantiles(name, _shares(_LOG_ODDS))) for name in pair]
    target = names[rule.target]
    scales = np.prod([solution.mass(name) for name in pair], axis=0) / solution.mass(target)
    means, variances = solution.mean(target), solution.variance(target)
    for row, snapshot in enumerate(solution.snapshots):
        now = {number: np.nan_to_num(values[row]) for number, values in known.items()}
        inputs |= now
        for number, quantity in local.items():
            found = local_average(quantity, snapshot.profiles, now, tables[0][row])
            inputs[number] = np.interp(log_odds[0], _LOG_ODDS, np.nan_to_num(found))
        states = [np.interp(log_odds[axis], _LOG_ODDS, own[row]) for axis, own in enumerate(tables)]
        point = states[0], states[-1], _shares(log_odds[2]), snapshot.time
        rate, phi, free_rate, free_phi = (
            each.at(point, inputs) for each in (rule.rate, rule.phi, free.rate, free.phi)
        )
        lost, moved = free_rate - rate, np.where(rate > 0, phi - free_phi, 0.0)
        nearest = np.abs(np.subtract.outer(bounds, free_phi + 0 * weights)).argmin(axis=0)
        met = np.where(np.isfinite(moved) & (moved != 0), rate, 0.0) + np.abs(lost)
        start, end = states[0] - means[row], free_phi - means[row]
        # Encounters that end elsewhere, less those that do not happen.
        shift = rate * moved - lost * (arrives * end - leaves * start)
        squeeze = rate * moved * (2 * end + moved) - lost * (
            arrives * (end**2 - variances[row]) - leaves * (start**2 - variances[row])
        )
        counts = [met * (nearest == index) for index in range(len(bounds))]
        terms = [np.fmax(rate, free_rate), *counts, shift, np.abs(shift), squeeze]
        yield [
            scales[row] * np.nan_to_num(each * weights, posinf=0, neginf=0).sum() for each in terms
        ]


def _warning(solution: Densities, rule: Rule) -> str | None:
    free = _freed(rule.rate, rule.phi, solution.model.domains[rule.target])
    if not free.bounds:
        return None
    name, times = solution.names[rule.target], solution.times
    losses = np.array(list(_losses(solution, rule, free)))
    encounters, *counts, shift, size, squeeze = np.trapezoid(losses, times, axis=0) + (
        times[0] * losses[0]
    )
    error = solution.method.nominal_error * widths(solution)[rule.target, -1]
    # Clips at both ends may cancel in the mean, but for the quadrature's own error.
    if abs(shift) > max(error, size / 5):
        figure, change = "mean", shift
    elif abs(squeeze) > 2 * error * np.sqrt(np.fmax.reduce(solution.variance(name))):
        figure, change = "variance", squeeze
    else:
        return None
    met = [at for at, n in zip(free.bounds, counts, strict=True) if n > max(counts) / 99]
    at = " and ".join(f"{each:g}" for each in met)
    cause = f"phi is clipped at {at}" if {*met} <= {*free.clips} else f"the bound at {at} is met"
    amount = f"about {float(f'{abs(change):.2g}'):g}"
    effect = f"adds {amount} to" if change > 0 else f"takes {amount} from"
    return (
        f"{rule.label}: {cause} in about {percent(sum(counts) / encounters)} of "
        f"encounters. Summed over the run, that {effect} the {figure} of {quote(name)}, which may "
        "be more than its error. This is fine if the bound belongs to the model. If it only keeps "
        "phi inside the domain, remove it and widen the domain: an end may be inf."
    )


def clip_warnings(solution: Densities) -> tuple[str, ...]:
    """A sentence for each interaction whose bound moves a mean or a variance beyond its error."""
    found, few = [], solution.thinned(_TIMES)
    if few.places:  # Rules act within a place, so the fullest one stands for all.
        few = few.at(few.places[int(few.by_place("mass()").sum(axis=0).argmax())])
    with np.errstate(all="ignore"):
        for rule in solution.model.rules:
            sentences = (_warning(few, side) for side in rule.one_sided())
            found.append(next(filter(None, sentences), None))
    return tuple(filter(None, found))
