"""Whether the fitted model explains its data, and whether it beats "nothing changes"."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...model import Model
from ...numerics import Array
from ...results import Solution
from .evidence import Evidence, Origin
from .problem import Problem, Trial, Trials
from .search import climb
from .terms import CountSeries, Series, Term, Wave
from .whereabouts import in_words, seen_in

# A model that is right fails one of its checks about this often.
_LEVEL = 0.01
# To be worse than "nothing changes" is to lose this many standard errors, or so much at least.
_MARGIN = 2.0


@dataclass(frozen=True, eq=False)
class Check:
    """One wave or series beside the fitted model.

    For a wave, `observed` and `expected` are shares of the answers between the edges `at`. For a
    series they are values at the times `at`. `residuals` are in standard deviations. `p_value` is
    the chance of so large a misfit if the model is right, and NaN if the data are too few to tell.
    """

    name: str
    at: Array
    observed: Array
    expected: Array
    residuals: Array
    p_value: float


@dataclass(frozen=True)
class Baseline:
    """The model's log-likelihood less that of "nothing changes", which is `gain`.

    If the data were `held_out`, the model was fitted without them for this. The model is
    `worse` if it loses by more than chance would explain.
    """

    name: str
    held_out: bool
    gain: float
    worse: bool


def _chance(statistic: float, freedom: float) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(freedom, statistic)) if freedom > 0 else math.nan


def _inherited(wave: Wave, origins: Sequence[Origin], evidence: Evidence) -> float:
    """The most that a subsystem's initial sample adds to a wave's variance, as a share of that.

    People who are in both add nothing, since their errors cancel. If the wave's place has a sample
    of its own, that one counts, and otherwise those of all places do together.
    """
    ours, fresh = (rows := evidence.rows.get(wave)) and rows.people, 0.0
    origins = [own for own in origins if own.place == wave.place] or origins
    size = sum(own.size for own in origins)
    for own in origins:
        theirs = own.rows and own.rows.people
        shared = 0.0 if ours is None or theirs is None else float(np.isin(theirs, ours).mean())
        fresh += (1 - shared) * own.size / size
    return fresh * wave.size / size


def inflations(evidence: Evidence) -> dict[Wave, float]:
    """For each wave, the factor on its variance from the errors of all initial samples."""
    samples: dict[str, list[Origin]] = {}
    for origin in evidence.origins:
        samples.setdefault(origin.subsystem, []).append(origin)
    return {
        term: 1 + sum(_inherited(term, origins, evidence) for origins in samples.values())
        for term in evidence.terms
        if isinstance(term, Wave)
    }


def _check_wave(wave: Wave, predicted: Array, model: Model, inflation: float) -> Check:
    firsts = wave.groups
    counts, squares, expected = (
        np.add.reduceat(own, firsts)
        for own in (wave.counts, wave.squares, wave.expected(predicted))
    )
    residuals = (counts - expected) / np.sqrt(expected * squares / counts * inflation)
    low, high = model.domains[model.index(wave.subsystem)]
    edges = np.array([low, *wave.cells.edges[firsts[1:] - 1], high])
    chance = _chance(residuals @ residuals, len(firsts) - 1)
    return Check(wave.name, edges, counts / wave.size, expected / wave.size, residuals, chance)


def _check_series(series: Series, predicted: Array, count: int) -> Check:
    from scipy.special import ndtr, xlogy

    expected, values = series.expected(predicted), series.values
    if isinstance(series, CountSeries):
        deviances = 2 * (xlogy(values, values / expected) - values + expected)
        residuals = np.sign(values - expected) * np.sqrt(np.maximum(deviances, 0.0))
        chance = _chance(residuals @ residuals, len(values) - count)
    else:
        # Any size of misfit passes for noise here, but runs of one sign do not: von Neumann's test.
        residuals, n = (values - expected) / series.spread(predicted), len(values)
        chance = math.nan
        if n >= 5 and residuals @ residuals > 0.99 * n:
            ratio = np.sum(np.diff(residuals) ** 2) / (residuals @ residuals)
            chance = float(ndtr((ratio / 2 - 1) / math.sqrt((n - 2) / (n * n - 1))))
    return Check(series.name, series.times, values, expected, residuals, chance)


def check_terms(problem: Problem, best: Trial, inflated: Mapping[Wave, float]) -> dict[Term, Check]:
    return {
        term: _check_wave(term, own, problem.model, inflated[term])
        if isinstance(term, Wave)
        else _check_series(term, own, len(problem.free))
        for term, own in zip(problem.terms, best.predicted, strict=True)
    }


def failed(checks: dict[Term, Check]) -> dict[Term, Check]:
    return {term: own for term, own in checks.items() if own.p_value < _LEVEL / len(checks)}


def dispersions(checks: dict[Term, Check], count: int) -> dict[Term, float]:
    """For counts that plainly scatter more than Poisson's do, the factor on their variance."""
    return {
        term: float(own.residuals @ own.residuals) / (len(term.values) - count)
        for term, own in failed(checks).items()
        if isinstance(term, CountSeries)
    }


def _earlier(wave: Wave, evidence: Evidence) -> list[float]:
    return [at for at in evidence.answers[wave.subsystem, wave.place] if at < wave.time]


def _has_past(wave: Wave, evidence: Evidence, solution: Solution) -> bool:
    """A subsystem that starts empty has no first state to keep."""
    start = seen_in(solution.only(solution.times[:1]), wave.place)
    return bool(_earlier(wave, evidence) or start.mass(wave.subsystem)[0] > 1e-100)


def _unchanged(wave: Wave, evidence: Evidence, solution: Solution) -> Array:
    """The shares of a wave's groups in the wave before it, or else in the initial density."""
    firsts = wave.groups
    if not (earlier := _earlier(wave, evidence)):
        return np.add.reduceat(wave.shares(solution, 0.0), firsts)
    counts = np.full(len(firsts), 0.5)  # so that an empty group is not impossible
    for states, weights, _ in evidence.answers[wave.subsystem, wave.place][max(earlier)]:
        groups = np.searchsorted(wave.cells.edges[firsts[1:] - 1], states, side="right")
        counts += np.bincount(groups, weights, len(firsts))
    return np.asarray(counts / counts.sum())


def last_waves(problem: Problem) -> list[Wave]:
    waves = [term for term in problem.terms if isinstance(term, Wave) and term.time > 0]
    latest = max((wave.time for wave in waves), default=0.0)
    return [wave for wave in waves if wave.time == latest]


def forecast(trials: Trials, best: Trial) -> Trial | None:
    """The predictions of a fit to the data before the last waves. None if there are no such."""
    problem, last = trials.problem, last_waves(trials.problem)
    earlier = tuple(term for term in problem.terms if last and term.times.max() < last[0].time)
    if not any(term.times.max() > 0 for term in earlier):
        return None
    shorter = trials.of(terms=earlier)
    start = shorter(best.values)
    return start and trials(climb(shorter, start, enough=0.005).trial.values)


def baselines(
    problem: Problem, evidence: Evidence, best: Trial, ahead: Trial | None, solution: Solution
) -> list[Baseline]:
    """The last waves against those before them, and each series against its own mean.

    Each place is held against its own past. Their gains are added up, since among many places some
    would lose by chance.
    """
    last, gains = set(last_waves(problem)), dict[object, list[tuple[Term, float, float]]]()
    for index, term in enumerate(problem.terms):
        if isinstance(term, Series):
            mean = np.full(len(term.values), term.values.mean())
            level = np.log(np.maximum(mean, 1e-300)) if isinstance(term, CountSeries) else mean
            gain = term.log_likelihood(best.predicted[index]) - term.log_likelihood(level)
            variance = 1.0
        elif (
            term in last and len(firsts := term.groups) > 1 and _has_past(term, evidence, solution)
        ):
            shares = np.add.reduceat(np.exp((ahead or best).predicted[index]), firsts)
            ratios = np.log(shares / _unchanged(term, evidence, solution))
            gain = float(np.add.reduceat(term.counts, firsts) @ ratios)
            squares = np.add.reduceat(term.squares, firsts)
            variance = float(squares @ (ratios - gain / term.size) ** 2)
        else:
            continue
        whole = term.name.removesuffix(in_words(term.place)) if term.place else index
        gains.setdefault(whole, []).append((term, gain, variance))
    found = []
    for key, parts in gains.items():
        first, gain, variance = parts[0][0], sum(p[1] for p in parts), sum(p[2] for p in parts)
        name = first.name if len(parts) == 1 else f"{key} in {len(parts):,} places"
        worse = gain < -_MARGIN * max(math.sqrt(variance), 1.0)
        found.append(Baseline(name, isinstance(first, Wave) and ahead is not None, gain, worse))
    return found
