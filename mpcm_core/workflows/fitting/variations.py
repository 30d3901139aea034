"""Solving again from other initial samples, to see what the real ones' errors do to a fit.

Noise in the samples of several places makes those look more different than they are. A plain
likelihood then favours whatever wipes differences out, such as fast travel. More places narrow the
interval, but do not lessen this bias.
"""

from dataclasses import replace

import numpy as np

from ...model import Model, Subsystem
from ...numerics import Array
from .crew import Crew
from .evidence import Evidence, Origin
from .problem import Problem, Trial, Trials, change
from .sampled import started
from .search import climb

_REDRAWS = 8
# Each costs a solve at every trial point. With four, their own noise adds some 5% to a variance.
_STARTS = 4


def tilted(crew: Crew, problem: Problem, evidence: Evidence, best: Trial) -> list[Array]:
    """For each initial sample, how the predictions change under each of its tilts."""
    found = []
    for origin in evidence.origins if problem.free else ():
        tasks = []
        for table in origin.hats.tilted():
            model = started(problem.model, origin.subsystem, {origin.place: table})
            varied = replace(problem, model=model, redrawn=())
            tasks.append((Trials.__call__, varied, [best.values]))
        trials = crew.run(tasks, until=0.7)
        if None in trials:
            evidence.warnings.append(
                "The model could not be solved from some variations of its initial sample, so "
                "the intervals allow for only part of that sample's error."
            )
        alike = [each._replace(allowance=best.allowance) if each else best for each in trials]
        found.append(np.array([change(best, each) for each in alike]))
    return found


def _of_places(evidence: Evidence) -> list[Origin]:
    """The samples of places, without their rows, if there are several."""
    origins = [own._replace(rows=None) for own in evidence.origins if own.place]
    return origins if len(origins) > 1 else []


def _redrawn(model: Model, origins: list[Origin], seed: list[int]) -> Model:
    """The model as it starts from new samples of all those initial densities."""
    random = np.random.default_rng(seed)
    for name in dict.fromkeys(own.subsystem for own in origins):
        domain = model.domains[model.index(name)]
        tables = {
            own.place: own.hats.redrawn(own.size, domain, own.intervals, not own.blur.any(), random)
            for own in origins
            if own.subsystem == name
        }
        model = started(model, name, tables)
    return model


def redrawn_starts(evidence: Evidence) -> tuple[tuple[Subsystem, ...], ...]:
    """What a `Problem` needs to allow for the noise in the places' samples. Only waves can.

    The data seed the draws, so that the likelihood is the same for a slider and for any fit.
    """
    origins = _of_places(evidence)
    if not origins or evidence.calendars:
        return ()
    seed = [round(count) for own in evidence.waves if own.term for count in own.term.rows]
    return tuple(_redrawn(evidence.model, origins, [k, *seed]).subsystems for k in range(_STARTS))


def _slopes_of_shares(trials: Trials, values: Array) -> tuple[Array, Array] | None:
    if (trial := trials(values)) is None:
        return None
    shares = np.exp(trial.rows)
    return shares, shares[:, None] * trials.slopes(trial, range(len(values)))


def false_information(crew: Crew, problem: Problem, best: Trial, slopes: Array) -> Array:
    """The part of the information JᵀJ that is only the noise of the places' samples in J."""
    count = len(problem.free)
    tasks = [(_slopes_of_shares, own, [best.values]) for own in problem.variants if count]
    if not (found := list(filter(None, crew.run(tasks, until=0.7) if tasks else ()))):
        return np.zeros((count, count))
    shares, others = np.exp(np.concatenate(best.predicted)), np.array([own for _, own in found])
    scales = problem.linearised(best)[0][:-1] / np.mean([shares, *(own for own, _ in found)], 0)
    noise = scales[:, None] * (others - shares[:, None] * slopes[:-1])
    return np.asarray(np.einsum("bri,brj->ij", noise, noise) / len(found))


def _refitted(trials: Trials, origins: list[Origin], values: Array, seed: list[int]) -> Array:
    """The estimates from new samples of all those initial densities."""
    trials = trials.of(model=_redrawn(trials.problem.model, origins, seed))
    start = trials(values)
    return climb(trials, start, enough=0.005).trial.values if start else values


def noise_bias(crew: Crew, problem: Problem, evidence: Evidence, best: Trial, seed: int) -> Array:
    """How far the noise in the places' samples has moved estimates that do not allow for it.

    It is judged by what the same noise does a second time. That is too rough to correct them.
    """
    origins = _of_places(evidence)
    if not origins or not problem.free or problem.redrawn:
        return np.zeros(len(problem.free))
    tasks = [(_refitted, problem, (origins, best.values, [seed, k])) for k in range(_REDRAWS)]
    return np.asarray(np.mean(crew.run(tasks, until=0.99), axis=0) - best.values)
