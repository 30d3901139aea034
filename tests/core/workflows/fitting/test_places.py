"""Fits of a model with two places, whose agents can be drawn exactly."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from mpcm_core import (
    Galerkin,
    Interaction,
    Model,
    ModelError,
    Parameter,
    Places,
    Subsystem,
    Survey,
    TimeSeries,
    load_model,
)
from mpcm_core.workflows.fitting import Digest, gather
from mpcm_core.workflows.fitting.cautions import about_small_samples
from mpcm_core.workflows.fitting.crew import Crew
from mpcm_core.workflows.fitting.problem import Problem, Trials
from mpcm_core.workflows.fitting.search import climb_from
from mpcm_core.workflows.fitting.variations import noise_bias, redrawn_starts

from .models import quick, said, width

# The north starts with the density 2u and the south with 2(1 - u). Agents change places at the
# rate `travel`, and take a uniform state at `rate`.
TOWNS = Model(
    [Subsystem("people", "2 * (high * u + (1 - high) * (1 - u))")],
    [
        Interaction("people", phi="z", rate="rate"),
        Interaction("people", rate="travel", to="neighbour"),
    ],
    [Parameter("rate", 1.0, 0, 3), Parameter("travel", 1.0, 0, 3)],
    places=Places(["north", "south"], [("north", "south")], {"high": [1, 0]}),
)
# The south is empty at first, and fills as (1 - exp(-2 · travel · t)) / 2.
FILLING = replace(TOWNS, subsystems=(Subsystem("people", "high"),))
RATE, TRAVEL = 0.3, 0.4


def drawn(random, count, time, place):
    native = random.random(count) < (1 + np.exp(-2 * TRAVEL * time)) / 2
    states = np.sqrt(random.random(count))
    states = np.where(native == (place == "north"), states, 1 - states)
    return np.where(random.random(count) < np.exp(-RATE * time), states, random.random(count))


def survey(count, times, **keys):
    random = np.random.default_rng(3)
    waves = [(time, place) for time in times for place in ("south", "north")]
    answers = np.concatenate([drawn(random, count, *wave) for wave in waves])
    time, place = (np.repeat(own, count) for own in zip(*waves, strict=True))
    return Survey("people", answers, time, place=place, edges=np.linspace(0, 1, 9), **keys)


def in_south(times):
    return (1 - np.exp(-2 * TRAVEL * np.asarray(times))) / 2


def test_a_travel_rate_and_a_rule_s_rate_are_recovered():
    # The south starts flat here. From mirrored starts the two rates would only show their sum.
    model = replace(TOWNS, subsystems=(Subsystem("people", "2 * u * high + 1 - high"),))
    random, count, data = np.random.default_rng(0), 20_000, []
    for time in (0.5, 1.5):
        for place, sign in (("north", 1), ("south", -1)):
            rising = (1 + sign * np.exp(-2 * TRAVEL * time)) / 2 * np.exp(-RATE * time)
            answers = random.random(count) ** np.where(random.random(count) < rising, 0.5, 1)
            data.append(Survey("people", answers, time, edges=np.linspace(0, 1, 9), place=place))
    result = quick(model, data)
    for name, truth in (("rate", RATE), ("travel", TRAVEL)):
        assert result.intervals[name][0] < truth < result.intervals[name][1]
        assert width(result, name) < 0.2
    assert not result.warnings
    assert result.checks[0].name == 'Survey of "people" at 0.5 in "north"'
    (baseline,) = result.baselines
    assert (baseline.name, baseline.held_out) == ('Survey of "people" at 1.5 in 2 places', True)
    assert baseline.gain > 20
    rate, travel = result.values.values()
    exact = 0.5 + (1 - np.exp(-2 * travel * 3)) * np.exp(-rate * 3) / 12
    assert result.forecast([3.0]).quantity("mean(people)", "south").values == pytest.approx(
        exact, abs=1e-4
    )


def test_a_series_is_of_its_place_or_else_of_all():
    times = np.arange(1.0, 7)
    south = 1e4 * in_south(times)
    for data in (
        TimeSeries("1e4 * mass(people)", times, south.round(), "poisson", place="South"),
        TimeSeries("1e4 * at(south, mass(people))", times, south.round(), "poisson"),
        TimeSeries(
            "1e4 * mass(people)",
            [*times, *times],
            np.append(south, 1e4 - south).round(),
            "poisson",
            place=["south"] * 6 + ["north"] * 6,
        ),
    ):
        assert quick(FILLING, data, "travel").values["travel"] == pytest.approx(TRAVEL, abs=2e-3)
    pooled = quick(FILLING, TimeSeries("mass(people)", times, np.ones(6), "poisson"), [])
    assert pooled.checks[0].expected == pytest.approx(1.0)


def test_the_first_wave_starts_each_place_and_its_error_widens_the_interval():
    known = TOWNS.with_parameters(rate=RATE)
    flat = replace(known, subsystems=(Subsystem("people", "1 + 0 * high"),))
    result = quick(flat, survey(3000, [0, 0.4], initial=True), "travel")
    starts = result.model.place_initials[0]
    assert starts.masses == pytest.approx([1, 1])
    assert [starts.at(k).quantiles([0.5]).item() for k in (0, 1)] == pytest.approx(
        [0.5**0.5, 1 - 0.5**0.5], abs=0.02
    )
    assert result.intervals["travel"][0] < TRAVEL < result.intervals["travel"][1]
    assert not said(result, "small samples")
    # The gap between the places' means falls from 1/3 by the factor f, and the states' variance
    # goes from 1/18 to about 0.072. So the first wave adds f² / 18 / 0.072 to the variance.
    fallen = np.exp(-(2 * TRAVEL + RATE) * 0.4)
    exact = quick(known, survey(3000, [0.4]), "travel")
    ratio = width(result, "travel") / width(exact, "travel")
    assert ratio == pytest.approx(np.sqrt(1 + fallen**2 / 18 / 0.072), rel=0.1)
    again = gather(result.model, survey(3000, [0.4]))
    assert [(own.place, own.size) for own in again.origins] == [("north", 3000), ("south", 3000)]


def test_the_noise_of_small_first_waves_is_seen_to_mimic_travel():
    # The places are alike and nobody travels, so whatever sets new samples apart has to fade.
    names = [f"ward {k}" for k in range(4)]
    ring = Places(names, list(zip(names, [*names[1:], names[0]], strict=True)), {"high": 0.5})
    model = replace(TOWNS.with_parameters(rate=0, travel=0), places=ring)
    answers, place = np.tile((np.arange(20) + 0.5) / 20, 8), np.repeat(names, 40)
    times = np.tile(np.repeat([0, 1], 20), 4)
    data = Survey("people", answers, times, edges=[0, 0.5, 1], place=place, initial=True)
    evidence = gather(model, data)
    problem = Problem(evidence.model, Galerkin(), model.parameters[1:], tuple(evidence.terms))
    best = Trials(problem)(np.zeros(1))
    assert np.exp(best.predicted) == pytest.approx(0.5, abs=1e-3)
    with closing(Crew(None, 1, None, None)) as crew:
        bias = noise_bias(crew, problem, evidence, best, seed=1)
    assert bias[0] > 1
    assert "too high" in about_small_samples(problem, bias, np.eye(1))[0]


def noisy_wards(contrast, errors):
    """Four wards in a ring, whose upper halves hold 1/2 ± contrast by turns.

    Their first waves of 25 are off by those `errors`, and the later wave is exact.
    """
    names = [f"ward {k}" for k in range(4)]
    ring = Places(names, list(zip(names, [*names[1:], names[0]], strict=True)), {"high": 0.5})
    leans = contrast * np.array([1, -1, 1, -1])
    first, later = 25 * (0.5 + leans + errors), 1000 * (0.5 + leans * np.exp(-2 * TRAVEL))
    counts = np.transpose([25 - first, first, 1000 - later, later]).ravel()
    answers, times = np.resize([0.25, 0.75], 16), np.resize([0, 0, 1, 1], 16)
    keys = {"counts": True, "initial": True, "place": np.repeat(names, 4)}
    data = Survey("people", answers, times, counts, [0, 0.5, 1], **keys)
    return replace(TOWNS.with_parameters(rate=0, travel=0.5), places=ring), data


ERRORS = np.array([0.1, 0.1, -0.1, -0.1])


def summit(evidence, redrawn=()):
    free, terms = evidence.model.parameters[1:], tuple(evidence.terms)
    trials = Trials(Problem(evidence.model, Galerkin(), free, terms, redrawn))
    return climb_from(trials, np.array([[0.5]])).trial.values[0]


def test_the_allowance_undoes_noise_of_a_known_size():
    evidence = gather(*noisy_wards(0.2, ERRORS))
    again = gather(*noisy_wards(0.2, ERRORS + np.roll(ERRORS, 1))).model.subsystems
    assert summit(evidence) > TRAVEL + 0.1
    assert summit(evidence, (again,)) == pytest.approx(TRAVEL, abs=0.02)


def test_redrawn_starts_vary_as_samples_of_their_size_do():
    evidence = gather(*noisy_wards(0.0, 0.0))
    starts = [replace(evidence.model, subsystems=own) for own in redrawn_starts(evidence)]
    tables = [table for own in starts for table in own.subsystems[0].initial.values()]
    lower = [np.mean(own(np.linspace(0, 0.5, 99))) / 2 for own in tables]
    assert np.sqrt(np.mean((np.array(lower) - 0.5) ** 2)) == pytest.approx(0.1, rel=0.4)


def test_a_fit_and_a_slider_allow_for_small_first_waves_alike():
    model, data = noisy_wards(0.1, ERRORS)
    result, evidence = quick(model, data, "travel"), gather(model, data)
    assert result.values["travel"] < summit(evidence) - 0.2
    assert result.intervals["travel"][0] < TRAVEL < result.intervals["travel"][1]
    assert said(result, "is their noise")
    overlay = Digest.of(evidence).overlay(result.model.parameters, result.method)
    assert overlay.log_likelihood == pytest.approx(result.log_likelihood)


def test_a_first_wave_keeps_every_place_s_mass():
    model = replace(TOWNS, subsystems=(Subsystem("people", "1 + 2 * high"),))
    answers = np.random.default_rng(0).random(200)
    for place in (None, "south"):
        first = Survey("people", answers, 0, initial=True, place=place)
        evidence = gather(model, first, complete=False)
        assert evidence.model.place_initials[0].masses == pytest.approx([3, 1])
        assert len(said(evidence, 'fewer than 5 answers in "north"')) == bool(place)


def test_unknown_places_are_named():
    with pytest.raises(ModelError, match=r'"nort" is not a place.*north'):
        quick(TOWNS, Survey("people", [0.1, 0.2], 1, place=["south", "nort"]))
    with pytest.raises(ModelError, match='"north", and the model has no places'):
        quick(load_model("left"), TimeSeries("mass()", [1, 2], [1, 1], place="north"))
    with pytest.raises(ModelError, match="2 values but 3 places"):
        Survey("people", [0.1, 0.2], 1, place=["a", "b", "c"])
    assert "2 without a place" in Survey("people", [0.1] * 3, 1, place=["a", None, ""]).note


def test_an_observation_s_place_is_a_column_or_a_name(tmp_path):
    (tmp_path / "a.csv").write_text("town,t,south\nNorth,1,0.5\nsouth,1,0.25\nsouth,2,0.75\n,2,1\n")

    def terms(place):
        keys = {"subsystem": "people", "samples": "a.csv", "column": "south", "time": "t"}
        text = replace(TOWNS, observations=(keys | {"place": place},)).to_toml()
        (tmp_path / "m.toml").write_text(text)
        return [
            (own.place, own.time, own.size) for own in gather(load_model(tmp_path / "m.toml")).terms
        ]

    assert terms("town") == [("north", 1, 1), ("south", 1, 1), ("south", 2, 1)]
    assert terms("south") == [("south", 1, 2), ("south", 2, 2)]
    with pytest.raises(ModelError, match='"twon" is neither a column nor a place'):
        terms("twon")
    (tmp_path / "a.csv").write_text("town,t,south\nnorth,1,0.5\nwest,1,0.25\n")
    with pytest.raises(ModelError, match='"west" is not a place'):
        terms("town")
