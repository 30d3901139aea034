"""The examples with places: what theory says of them, and what their descriptions promise."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy.optimize import brentq, fixed_point

from benchmarks.lattice import EAST, NORTH, SIDE, hot_spots, peaks
from mpcm_core import Agents, Galerkin, load_model, solve
from tests.validation.gallery.solved import solved

PATROLLED = (EAST - 0.5) ** 2 + (NORTH - 0.5) ** 2 < 0.06


def marks(**parameters):
    return solved("hot-spots", **parameters).by_place("mass(marks)")[-1]


def test_hot_spots_follow_the_lattice_equations_within_each_places_error():
    solution = solved("hot-spots")
    for name, exact in zip(("burglars", "marks"), hot_spots(solution.times), strict=True):
        found = solution.estimate_by_place(f"mass({name})")
        assert (np.abs(found.values - exact) <= found.errors).all()
        assert found.errors.max() < 2e-3


def test_seventeen_hot_spots_stand_unless_marks_spread_fast():
    assert len(peaks(marks())) == 17
    assert np.ptp(marks(spread=12)) < 1e-4


def growth(spread, east, north):
    """The rates and shapes of a small wave in (burglars, marks), about the even state (0.8, 2).

    The mean over a place's neighbours multiplies a wave by s. A wave in the attractiveness
    A = 2.5 draws 60 × 0.8 × (1 - s²) / A burglars to each unit of its height.
    """
    s = (np.cos(2 * np.pi * east / SIDE) + np.cos(2 * np.pi * north / SIDE)) / 2
    drawn = 60 * 0.8 * (1 - s**2) / 2.5
    rates, shapes = np.linalg.eig(
        [[-60 * (1 - s) - 2.5, drawn - 0.8], [2.5, -0.2 - spread * (1 - s)]]
    )
    return rates.real.max(), shapes[:, rates.real.argmax()].real


def fastest_wave(spread):
    waves = [(east, north) for east in range(SIDE // 2 + 1) for north in range(east + 1)]
    return max(waves, key=lambda wave: growth(spread, *wave)[0])


@pytest.mark.parametrize("share", [0.4, 0.98, 1.02])
def test_hot_spots_set_in_where_linear_stability_says(share):
    onset = brentq(lambda spread: growth(spread, *fastest_wave(spread))[0], 1.8, 12)
    east, north = fastest_wave(spread := share * onset)
    rate, shape = growth(spread, east, north)
    model, wave = load_model("hot-spots"), f"1e-4 * cos(2 * pi * ({east} * east + {north} * north))"
    even = zip(model.subsystems[1:], (0.8, 2), shape, strict=True)
    parts = [replace(part, mass=f"{mass} + {size} * {wave}") for part, mass, size in even]
    model = replace(model, subsystems=[model.subsystems[0], *parts]).with_parameters(spread=spread)
    heights = solve(model, Galerkin(1e-8), [0, 2]).by_place("mass(marks)").std(axis=1)
    assert np.log(heights[1] / heights[0]) / 2 == approx(rate, abs=1e-4)
    assert (heights[1] > heights[0]) == (share < 1)


def test_patrols_move_burglaries_and_only_arrests_remove_them():
    before, moved, removed = (
        solved("hot-spots", **each).by_place("burglaries")[-1]
        for each in ({}, {"police": 1}, {"police": 1, "arrests": 5})
    )
    assert moved[PATROLLED].sum() < before[PATROLLED].sum() / 2
    assert moved.sum() == approx(before.sum(), rel=2e-3)
    assert removed.sum() < 0.93 * before.sum()


def test_the_epidemic_reaches_the_final_size_of_each_age_group():
    """Who escapes has u with chance exp(-(0.5 + u) pressure), and the pressure sums all cases."""
    model, (points, weights) = load_model("age-groups"), np.polynomial.legendre.leggauss(20)
    u = (points + 1) / 2
    weights, values = 15 * weights * u**2 * (1 - u) ** 2, model.place_values

    def ill(pressure):
        return 1 - (1 - values["first_cases"][:, None]) * np.exp(-np.outer(pressure, 0.5 + u))

    def exerted(pressure):
        cases = values["share"] * (ill(pressure) @ (weights * (0.5 + u)))
        return 0.04 / 0.25 * (model.places.network.matrix @ cases)

    exact = ill(fixed_point(exerted, np.ones(4), method="iteration")) @ weights
    assert solved("age-groups", t_end=300).by_place("ever_ill")[-1] == approx(exact, abs=5e-5)


def test_the_epidemic_reaches_the_young_first_and_can_be_slowed_or_stopped():
    ill = solve(load_model("age-groups")).by_place("ill")
    assert (np.diff(ill.argmax(axis=0)) > 0).all()
    assert (np.diff(ill.max(axis=0)) < 0).all()
    usual, slowed = (
        solved("age-groups", **each).quantity("ill") for each in ({}, {"schools": 0.6})
    )
    assert usual.argmax() < slowed.argmax() < len(slowed) - 1
    assert slowed.max() < 0.6 * usual.max()
    assert solved("age-groups", contagion=0.015).quantity("ever_ill")[-1] < 0.002


def opinions(**parameters):
    return solved("town-and-country", **parameters).by_place("opinion")[-1]


def test_town_and_country_stay_apart_unless_people_listen_or_move():
    solution = solved("town-and-country")
    urban = solution.model.place_values["urban"]
    assert solution.by_place("disagreement")[-1].max() < 0.05
    assert opinions()[urban == 1].min() > 0.6
    assert opinions()[urban == 0].max() < 0.4
    assert np.ptp(opinions(confidence=0.6)[:-1]) < 0.4 * np.ptp(opinions()[:-1])
    assert np.ptp(opinions(moving=0.5)) < 0.04


def test_agents_agree_in_town_and_country():
    crowd = solved("town-and-country", Agents(60_000, seed=1), moving=0.1)
    assert crowd.by_place("opinion")[-1] == approx(opinions(moving=0.1), abs=0.012)
