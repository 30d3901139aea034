"""Solving again from other initial samples, to see what the real ones' errors do to a fit."""

from dataclasses import replace

import numpy as np

from ...numerics import Array
from .crew import Crew
from .evidence import Evidence, Origin
from .problem import Problem, Trial, Trials, change
from .sampled import started
from .search import climb

_REDRAWS = 8


def tilted(crew: Crew, problem: Problem, evidence: Evidence, best: Trial) -> list[Array]:
    """For each initial sample, how the predictions change under each of its tilts."""
    found = []
    for origin in evidence.origins if problem.free else ():
        tasks = []
        for table in origin.hats.tilted():
            model = started(problem.model, origin.subsystem, {origin.place: table})
            tasks.append((Trials.__call__, replace(problem, model=model), [best.values]))
        trials = crew.run(tasks, until=0.7)
        if None in trials:
            evidence.warnings.append(
                "The model could not be solved from some variations of its initial sample, so "
                "the intervals allow for only part of that sample's error."
            )
        found.append(np.array([change(best, each or best) for each in trials]))
    return found


def _refitted(trials: Trials, origins: list[Origin], values: Array, seed: list[int]) -> Array:
    """The estimates from new samples of all those initial densities."""
    model, random = trials.problem.model, np.random.default_rng(seed)
    for name in dict.fromkeys(own.subsystem for own in origins):
        domain = model.domains[model.index(name)]
        tables = {
            own.place: own.hats.redrawn(own.size, domain, own.intervals, random)
            for own in origins
            if own.subsystem == name
        }
        model = started(model, name, tables)
    trials = trials.of(model=model)
    start = trials(values)
    return climb(trials, start, enough=0.005).trial.values if start else values


def noise_bias(crew: Crew, problem: Problem, evidence: Evidence, best: Trial, seed: int) -> Array:
    """How far the noise in the places' initial samples has moved the estimates.

    Noise makes places look more different than they are, and a fit puts the later fading of that
    down to the rules. More places narrow the interval, but do not lessen this. It is judged by
    what the same noise does a second time.
    """
    origins = [own._replace(rows=None) for own in evidence.origins if own.place]
    if len(origins) < 2 or not problem.free:
        return np.zeros(len(problem.free))
    tasks = [(_refitted, problem, (origins, best.values, [seed, k])) for k in range(_REDRAWS)]
    return np.asarray(np.mean(crew.run(tasks, until=0.99), axis=0) - best.values)
