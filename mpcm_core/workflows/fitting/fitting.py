"""`fit`: the stages from a model and its data to estimates, intervals and warnings."""

import os
import secrets
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import ModelError, Stop, quote
from ...methods import Method, Progress, check_model, check_takes
from ...model import Model, Observation, fields, head_count_notice
from ...numerics import Array
from . import cautions, goodness, variations
from .accuracy import Settled, first_method, settle
from .crew import Crew
from .design import Scatter, scatter
from .evidence import Data, Evidence, gather
from .forecast import Probes
from .leader import Improved, Leader
from .problem import Problem, Trial, Trials, free_parameters
from .profiles import Reach, reach
from .result import FitResult
from .scales import rescaled
from .search import PRECISE, ROUGH, Summit, climb, climb_from, leaders, starting_points
from .terms import Series, Wave

MAX_STARTS = 1_000
_MAX_SEED = 2**53
# A profile that finds this much more log-likelihood has found a better maximum.
_BETTER, _MOST_RESTARTS = 0.05, 3
# A start that ends this far below the best on the blurred waves is not followed further.
_HOPELESS = 100.0
_MOST_RESCALINGS = 10


def default_starts(free: int) -> int:
    """For that many free parameters."""
    return free + 3


def _check_enough(problem: Problem) -> None:
    """A series that the model can match exactly has no spread, and an infinite likelihood."""
    for term in problem.terms:
        if type(term) is Series and len(term.values) <= max(len(problem.free), 1):
            raise ModelError(
                f"{term.name} has too few values ({len(term.values)}) to tell their spread beside "
                f"{len(problem.free)} free parameters. Add values, or free fewer parameters."
            )


def _seconds_per_solve(trials: Trials) -> float:
    """From the second of two solves, since the first may have to load the solver."""
    values = np.array([part.value for part in trials.problem.free])
    trials(values)
    started = time.thread_time()
    trials(values)
    return time.thread_time() - started


def _summits(crew: Crew, problem: Problem, starts: int, seed: int) -> list[Summit]:
    """Where each start ends. Starts that meet on the blurred waves go on as one."""
    if not crew.is_chosen:
        count, seconds = len(problem.free), _seconds_per_solve(Trials(problem, crew.stop))
        crew.choose(seconds * (count + 1) * (8 * starts + 6 * count))
    points = starting_points(problem, starts, seed)
    followed, enough = list(range(len(points))), [PRECISE] * len(points)
    blurred = tuple(term.blurred() if isinstance(term, Wave) else term for term in problem.terms)
    if problem.free and blurred != problem.terms:
        rough = replace(problem, terms=blurred)
        found = crew.run([(climb_from, rough, [own, ROUGH]) for own in points], until=0.45)
        hills = [each for each in found if each]
        points, followed = [each.trial.values[None] for each in hills], leaders(rough, hills)
        least = max((each.height for each in hills), default=0.0) - _HOPELESS
        enough = [PRECISE if each.height > least else np.inf for each in hills]
    distinct = sorted(set(followed))
    found = crew.run([(climb_from, problem, [points[at], enough[at]]) for at in distinct], 0.6)
    if summits := [each for at in followed if (each := found[distinct.index(at)])]:
        return summits
    raise ModelError(
        f"The model could not be held against the data at any of {crew.tally.solves} trial "
        f"points. With its own values: {crew.tally.cause}"
    )


def _to_scale(crew: Crew, problem: Problem, summits: list[Summit]) -> tuple[Problem, list[Summit]]:
    """While the best summit shows that the scales are wrong, all climb on with better ones."""
    for _ in range(0 if problem.is_noisy else _MOST_RESCALINGS):
        best = max(summits, key=lambda each: each.height)
        free, longest = crew.run([(rescaled, problem, [best.trial])], until=0.6)[0]
        if (free, longest) == (problem.free, problem.longest_steps):
            break
        problem = replace(problem, free=free, longest_steps=longest)
        distinct = {id(each): (climb, problem, [each.trial]) for each in summits}
        found = dict(zip(distinct, crew.run(list(distinct.values()), until=0.6), strict=True))
        summits = [found[id(each)] for each in summits]
    return problem, summits


def _reaches(
    crew: Crew, problem: Problem, best: Trial, summits: Sequence[Summit], spread: Scatter
) -> tuple[list[tuple[Reach, Reach]], Trial | None]:
    """Both ends of each interval, and the forecast of the last waves.

    An interval goes on from the outermost maximum that the data do not rule out.
    """
    tasks: list[tuple] = []
    top = best.log_likelihood
    for index, level in enumerate(spread.levels.tolist()):
        apart = np.sqrt(spread.inverse[index, index])
        rivals = [
            each.trial
            for each in summits
            if 2 * (top - each.height) < 0.9 * level**2
            and abs(each.trial.values[index] - best.values[index]) > apart
        ]
        for side in (-1, 1):
            origin = max([best, *rivals], key=lambda each: side * each.values[index])
            tasks.append((reach, problem, (origin, top, index, side, level, spread.inverse[index])))
    *ends, ahead = crew.run([*tasks, (goodness.forecast, problem, [best])], until=0.99)
    return list(zip(ends[::2], ends[1::2], strict=True)), ahead


def _intervals(
    problem: Problem, reaches: Sequence[tuple[Reach, Reach]], bias: Array
) -> dict[str, tuple[float, float]]:
    """Each is stretched to where it would lie without its `bias`. An endless one is open."""
    found = {}
    for index, (name, ends) in enumerate(zip(problem.names, reaches, strict=True)):
        own = []
        for at, (side, end) in enumerate(zip((-1, 1), ends, strict=True)):
            stretch = max(-side * bias[index], 0.0) * (end.set_by == "data")
            value = float(np.clip(end.end + side * stretch, *problem.bounds[:, index]))
            endless = end.set_by == "bound" and problem.unbounded[at, index]
            own.append(side * np.inf if endless else value)
        found[name] = own[0], own[1]
    return found


def _profile(best: Trial, index: int, ends: Sequence[Reach]) -> tuple[Array, Array]:
    points = [(best.values[index], best.log_likelihood), *ends[0].points, *ends[1].points]
    values, heights = np.transpose(sorted(points))
    return values, heights


def _fit(crew: Crew, problem: Problem, evidence: Evidence, starts: int, seed: int) -> FitResult:
    problem, summits = _to_scale(crew, problem, _summits(crew, problem, starts, seed))
    summit, count = max(summits, key=lambda each: each.height), len(problem.free)
    inflated = goodness.inflations(evidence)
    for attempt in range(_MOST_RESTARTS + 1):
        if crew.leader:
            crew.leader.offer(summit.trial)
        settled: Settled = crew.run([(settle, problem, [summit])], until=0.65)[0]
        problem, best = replace(problem, method=settled.method), settled.summit.trial
        # A finer method shifts all heights alike, or nearly so.
        shift = best.log_likelihood - summit.height
        summits = [
            each._replace(trial=each.trial._replace(log_likelihood=each.height + shift))
            for each in summits
        ]
        checks = goodness.check_terms(problem, best, inflated)
        dispersions = goodness.dispersions(checks, count)
        tilted = variations.tilted(crew, problem, evidence, best)
        false = variations.false_information(crew, problem, best, settled.slopes)
        spread = scatter(problem, evidence, best, settled.slopes, tilted, dispersions, false)
        reaches, ahead = _reaches(crew, problem, best, summits, spread)
        found = [best, *(end.best for ends in reaches for end in ends)]
        better = max(found, key=lambda each: each.log_likelihood)
        gain = better.log_likelihood - best.log_likelihood
        if gain < _BETTER or attempt == _MOST_RESTARTS or problem.is_noisy:
            break
        summit = crew.run([(climb, problem, [better])], until=0.99)[0]

    drift = variations.noise_bias(crew, problem, evidence, best, seed)
    solution = problem.solve(best.values, crew.stop)
    baselines = goodness.baselines(problem, evidence, best, ahead, solution)
    jacobian = problem.linearised(best)[0][:, None] * settled.slopes
    nearby = 2 * np.sqrt(np.diag(spread.inverse)) + problem.steps(best.values)
    warnings = [
        *cautions.about_parameters(problem, best, jacobian, spread.inverse, reaches),
        *cautions.about_starts(problem, settled.summit, summits, nearby),
        *cautions.about_small_samples(problem, drift, spread.covariance),
        *cautions.about_noise(problem, spread.noise),
        *cautions.about_impossible(problem, best),
        *cautions.about_misfit(goodness.failed(checks), dispersions, baselines),
        *([] if settled.is_accurate else [settled.caution]),
        *([cautions.about_failures(crew.tally)] if crew.tally.failures else []),
        *evidence.warnings,
        *solution.warnings,
        *filter(None, [head_count_notice(solution.model)]),
    ]
    crew.report(1.0)
    estimated = count + sum(type(term) is Series for term in problem.terms)
    return FitResult(
        model=solution.model,
        values=dict(zip(problem.names, best.values.tolist(), strict=True)),
        intervals=_intervals(problem, reaches, spread.bias + drift),
        covariance=spread.covariance,
        log_likelihood=best.log_likelihood,
        aic=2 * estimated - 2 * best.log_likelihood,
        warnings=tuple(dict.fromkeys(warnings)),
        notes=tuple(evidence.notes),
        checks=tuple(checks.values()),
        baselines=tuple(baselines),
        profiles={name: _profile(best, at, reaches[at]) for at, name in enumerate(problem.names)},
        method=problem.method,
        seed=seed,
        solves=crew.tally.solves,
        failures=crew.tally.failures,
        _probes=Probes(problem.steps(best.values), [end.values for own in reaches for end in own]),
    )


def _looking_in(model: Model, folder: str | os.PathLike[str]) -> Model:
    if not isinstance(folder, str | os.PathLike):
        raise ModelError(f"The folder is {quote(folder)}, and must be a path.", ("folder",))
    where = Path(folder).absolute()
    return replace(model, observations=tuple(Observation(own, where) for own in model.observations))


def fit(
    model: Model,
    data: Iterable[Data] | Data | None = None,
    free: Iterable[str] | str | None = None,
    *,
    folder: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    starts: int | None = None,
    method: Method | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    stop: Stop | None = None,
    progress: Progress | None = None,
    improved: Improved | None = None,
) -> FitResult:
    """Find the values of the `free` parameters under which the data are most likely.

    `data` are `Survey` and `TimeSeries` objects, by default the model's own observations, whose
    files are beside the model's file or else in `folder`. Without `free`, all parameters are. Each
    stays between its `min` and `max`. The search begins at the model's values, and at further
    `starts` that are drawn from `seed`.

    The result has `values`, their 95% `intervals`, the fitted `model`, `log_likelihood`, `aic`
    and `warnings`. Read those before you trust the rest.

    The method is Galerkin, whose tolerance is tightened as the data require. The work goes to
    `executor` or to `workers` local processes; by default to all cores, unless it is brief.
    `stop` and `progress` are as in `solve`. `improved(values, log_likelihood)` hears of each better
    point: at once and from another thread with `workers=1`, and otherwise after the search.
    """
    check_model(model)
    if folder is not None:
        model = _looking_in(model, folder)
    parts = free_parameters(model, free)
    seed = (
        secrets.randbits(32) if seed is None else fields.whole(seed, "The seed", (), 0, _MAX_SEED)
    )
    starts = default_starts(len(parts)) if starts is None else starts
    starts = fields.whole(starts, "The number of starts", ("starts",), 1, MAX_STARTS)
    method = first_method(model, method, seed)
    check_takes(method, model)
    evidence = gather(model, data)
    redrawn = variations.redrawn_starts(evidence)
    problem = Problem(evidence.model, method, parts, tuple(evidence.terms), redrawn)
    _check_enough(problem)
    leader = None if improved is None else Leader(problem, improved)
    with closing(Crew(executor, workers, stop, progress, leader)) as crew:
        return _fit(crew, problem, evidence, starts, seed)
