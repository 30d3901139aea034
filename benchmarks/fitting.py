"""Fitting: what a fit costs, and how often its 95% intervals hold the truth.

People average their opinions when they meet, and now and then think afresh. Each data set is a
survey of a new run of `Agents`. In the setting `by-place` they live in six wards, think afresh and
move house, and only 30 answers tell how each ward starts. Times are processor times, on one core.
To run only a part, name it: `speed`, or settings of the coverage such as `panel`.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpcm_core import (
    Agents,
    Galerkin,
    Interaction,
    Model,
    Parameter,
    Places,
    Samples,
    Subsystem,
    Survey,
    fit,
    solve,
)
from mpcm_core.methods.stochastic.agents import AgentSimulation
from mpcm_core.workflows.fitting import gather
from mpcm_core.workflows.fitting.accuracy import MOST_SHIFT, solver_errors
from mpcm_core.workflows.fitting.problem import Problem, Trials

from .timing import report, seconds

TRUTH = Model(
    [Subsystem("people", "beta(u, 2, 2)")],
    [
        Interaction("people", "people", "x + mu * (y - x)"),
        Interaction("people", phi="z", rate="afresh"),
    ],
    [Parameter("mu", 0.2, 0, 0.5), Parameter("afresh", 0.2, 0, 1)],
)
GUESS = TRUTH.with_parameters(mu=0.3, afresh=0.3)
WARDS = [f"ward {k}" for k in range(1, 7)]
TOWN = Model(
    [Subsystem("people", "beta(u, 1 + 4 * lean, 5 - 4 * lean)")],
    [
        Interaction("people", phi="z", rate=0.2),
        Interaction("people", rate="travel", to="neighbour"),
    ],
    [Parameter("travel", 0.2, 0, 2)],
    places=Places(
        WARDS,
        list(zip(WARDS, [*WARDS[1:], WARDS[0]], strict=True)),
        {"lean": [0.2, 0.7, 0.4, 0.8, 0.3, 0.6]},
    ),
)
TIMES = np.array([0.0, 1.0, 2.0, 3.0])
POPULATION, ANSWERS, DATA_SETS = 100_000, 1_000, 200
Random = np.random.Generator


def population(random: Random, agents: int = POPULATION) -> np.ndarray:
    """Each agent's state at each time. With one subsystem and even rates, it keeps its row."""
    crowd, states = AgentSimulation(TRUTH, TIMES, agents, 1, None).crowd(random), []
    for at in TIMES.tolist():
        crowd.advance(at, np.inf, None)
        states.append(crowd.members()[0].copy())
    stayed = np.mean(states[0] == states[1])
    if abs(stayed - np.exp(-1 - TRUTH.values["afresh"])) > 0.02:
        raise RuntimeError("The agents changed rows, so a panel would not follow the same people.")
    return np.array(states)


def independent(states: np.ndarray, random: Random, count: int = ANSWERS) -> list[Survey]:
    return [Survey("people", random.choice(states[at], count), at) for at in (1, 2, 3)]


def weighted(states: np.ndarray, random: Random) -> list[Survey]:
    """High opinions are six times as likely to be asked for. Weights add up to a population."""
    waves = []
    for at in (1, 2, 3):
        chances = (0.2 + states[at]) / (0.2 + states[at]).sum()
        asked = random.choice(len(chances), ANSWERS, p=chances)
        waves.append(Survey("people", states[at, asked], at, 1 / chances[asked]))
    return waves


def panel(states: np.ndarray, random: Random, initial: bool = False) -> list[Survey]:
    asked = random.choice(states.shape[1], ANSWERS, replace=False)
    return [
        Survey("people", states[at, asked], at, ids=asked, initial=at == 0)
        for at in range(0 if initial else 1, 4)
    ]


def first_wave(states: np.ndarray, random: Random) -> list[Survey]:
    first = Survey("people", random.choice(states[0], ANSWERS), 0, initial=True)
    return [first, *independent(states, random)]


def from_samples(states: np.ndarray, random: Random) -> tuple[Model, list[Survey]]:
    people = Subsystem("people", Samples(random.choice(states[0], ANSWERS)))
    return replace(GUESS, subsystems=(people,)), independent(states, random)


def by_place(random: Random) -> tuple[Model, list[Survey]]:
    """Answers in five intervals: 30 in each ward at the start, and 100 in each of two waves."""
    run = solve(TOWN, Agents(POPULATION, seed=int(random.integers(2**32))), TIMES[:3])
    rows = [
        (state, at, ward)
        for ward in WARDS
        for at, count in enumerate((30, 100, 100))
        for state in run.at(ward).quantiles("people", np.sort(random.random(count)))[at]
    ]
    states, times, places = zip(*rows, strict=True)
    survey = Survey("people", states, times, edges=np.linspace(0, 1, 6), place=places, initial=True)
    return TOWN.with_parameters(travel=0.3), [survey]


SETTINGS: dict[str, Callable[[Random], tuple[Model, list[Survey]]]] = {
    "independent": lambda random: (GUESS, independent(population(random), random)),
    "weighted": lambda random: (GUESS, weighted(population(random), random)),
    "panel": lambda random: (GUESS, panel(population(random), random)),
    "first-wave": lambda random: (GUESS, first_wave(population(random), random)),
    "panel-first-wave": lambda random: (GUESS, panel(population(random), random, initial=True)),
    "samples": lambda random: from_samples(population(random), random),
    "by-place": by_place,
}


def coverage(setting: str) -> None:
    """One start is enough here, since this likelihood has one maximum."""
    truth = (TOWN if setting == "by-place" else TRUTH).values
    held, totals, doubted = dict.fromkeys(truth, 0), dict.fromkeys(truth, 0.0), 0
    for seed in range(DATA_SETS):
        random = np.random.default_rng([list(SETTINGS).index(setting), seed])
        result = fit(*SETTINGS[setting](random), starts=1, workers=1, seed=seed)
        for name, (low, high) in result.intervals.items():
            held[name] += low <= truth[name] <= high
            totals[name] += result.values[name]
        doubted += any("fits badly" in text for text in result.warnings)
    for name, count in held.items():
        what, mean = f"Coverage of {name}, {setting}", totals[name] / DATA_SETS
        detail = f"estimates average {mean:.3f} for {truth[name]:g}; {doubted} called a bad fit"
        report(what, 100 * count / DATA_SETS, at_least=90, at_most=99, unit="%", detail=detail)


def agents_needed(waves: list[Survey], values: np.ndarray) -> tuple[int, float]:
    """The agents at which a run moves the estimates as little as a fit allows Galerkin to.

    Also returns how far Galerkin does move them. The error of `Agents` falls as 1 / sqrt(agents).
    """
    trials = Trials(
        Problem(GUESS, Galerkin(1e-7), GUESS.parameters, tuple(gather(GUESS, waves).terms))
    )
    exact = trials(values)
    slopes = trials.slopes(exact, [0, 1], central=True)

    def shift(method: Agents | Galerkin) -> float:
        return solver_errors(trials.problem, exact, slopes, trials.of(method=method)(values))[0]

    squares = [shift(Agents(POPULATION, seed=seed)) ** 2 for seed in range(20)]
    return round(POPULATION * np.mean(squares) / MOST_SHIFT**2), shift(Galerkin())


def speed() -> None:
    random = np.random.default_rng(0)
    states = population(random)
    data = [independent(states, random) for _ in range(6)]
    results = []

    def one_fit(repeat: int) -> None:
        results.append(fit(GUESS, data[repeat], seed=repeat, workers=1))

    def one_solve(repeat: int) -> None:
        solve(TRUTH.with_parameters(mu=0.2 + repeat / 1000), Galerkin(), TIMES)

    whole, one = seconds(one_fit, 5, time.process_time), seconds(one_solve, 25, time.process_time)
    detail = f"{whole:.2f} s; {np.median([each.solves for each in results]):.0f} solves"
    report("Fit with intervals, in solves' time", whole / one, at_most=300, detail=detail)

    many = independent(population(random, 3_000_000), random, 1_000_000)
    reading = seconds(lambda _: gather(GUESS, many), 3, time.process_time)
    large = seconds(lambda seed: fit(GUESS, many, seed=seed, workers=1), 3, time.process_time)
    detail = f"{large:.2f} s, of which {reading:.2f} s to count them"
    report("Waves of a million answers against a thousand", large / whole, detail=detail)

    agents, shift = agents_needed(data[1], np.array(list(results[1].values.values())))
    started = time.process_time()
    simulated = fit(GUESS, data[1], seed=1, workers=1, method=Agents(agents))
    taken = time.process_time() - started
    detail = (
        f"{agents:,} agents for {MOST_SHIFT} standard errors, {simulated.solves} runs, "
        f"{taken:.0f} s; Galerkin is off by {shift:.1g}"
    )
    report("Speed-up over the same search on Agents", taken / whole, at_least=20, detail=detail)


def main() -> None:
    for part in sys.argv[1:] or ["speed", *SETTINGS]:
        speed() if part == "speed" else coverage(part)


if __name__ == "__main__":
    main()
