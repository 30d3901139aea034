"""Single agents must be draws from the densities that they are drawn under."""

import numpy as np
import pytest

from mpcm_core import Galerkin, Interaction, Model, ModelError, Subsystem, load_model, solve
from mpcm_core.workflows import follow_agents, paths

TIMES = np.linspace(0, 2, 41)
START = [Subsystem("a", 1.0)]


def follow(model, count=3000, times=TIMES):
    return follow_agents(solve(model, Galerkin(1e-3), times), count, seed=1)


def test_halving_at_rate_one_gives_the_exact_mean_and_share_of_unmoved_agents():
    states = follow(Model(START, [Interaction("a", None, "x / 2")])).states[:, :3000]
    assert states[-1].mean() == pytest.approx(np.exp(-1) / 2, abs=0.012)
    assert np.mean(states[-1] == states[0]) == pytest.approx(np.exp(-2), abs=0.02)


def test_a_partner_who_moves_too_doubles_the_pace():
    rule = Interaction("a", "a", "(x + y) / 2", partner_phi="(x + y) / 2")
    assert np.nanvar(follow(Model(START, [rule])).states[-1]) == pytest.approx(
        np.exp(-2) / 12, rel=0.15
    )


def test_quantities_in_a_rule_come_from_the_population():
    states = follow(Model(START, [Interaction("a", None, "(x + mean(a)) / 2")])).states
    assert np.nanvar(states[-1]) == pytest.approx(np.exp(-1.5) / 12, rel=0.12)


def test_agents_pass_between_subsystems_as_the_masses_do():
    solution = solve(load_model("epidemic"))
    found = follow_agents(solution, 2000, seed=1).subsystems[100]
    shares = np.bincount(found[found != paths.NOBODY]) / np.sum(found != paths.NOBODY)
    np.testing.assert_allclose(shares, [solution.mass(n)[100] for n in solution.names], atol=0.04)


@pytest.mark.parametrize(("effect", "rate"), [("birth", "x"), ("death", "1 - x")])
def test_births_and_deaths_select_and_leave_enough_agents_to_watch(effect, rate):
    rule = Interaction("a", None, "x", rate, effect=effect)
    found = follow(Model(START, [rule]), 1500)
    # The density is proportional to exp(u t).
    assert np.nanmean(found.states[-1]) == pytest.approx(1 / (1 - np.exp(-2)) - 0.5, abs=0.03)
    assert np.isfinite(found.states).sum(axis=1).min() >= 750
    assert found.agents.max() > 2000


def test_too_many_encounters_are_refused(monkeypatch):
    monkeypatch.setattr(paths, "MAX_ROUNDS", 50)
    with pytest.raises(ModelError, match="too many encounters to follow"):
        follow(Model(START, [Interaction("a", None, "x", 40)]), 10)


def two_places(*rules, one_way=(("low", "high"),)):
    places = {"names": ["low", "high"], "one_way": one_way, "values": {"shift": [0, 0.5]}}
    return Model([Subsystem("a", "uniform(u, shift, shift + 0.5)")], rules, places=places)


@pytest.mark.parametrize(
    "rules",
    [
        [Interaction("a", to="neighbour"), Interaction("a", None, "(x + 2 * shift) / 2")],
        [Interaction("a", "a", "(x + y) / 2", "1 / mass()", partner_from="neighbours")],
        [
            Interaction(
                "a", "a", "x", "1 - shift", partner_phi="y * mean(a)", partner_from="neighbours"
            )
        ],
        [Interaction("a", None, "x / 2", "average(a, abs(u - x) < 0.1 + shift)")],
    ],
)
def test_agents_in_places_are_draws_from_the_sum_of_the_densities(rules):
    solution = solve(two_places(*rules), Galerkin(1e-3), TIMES[::4])
    states = follow_agents(solution, 1500, seed=1).states[-1]
    assert abs(solution.mean("a")[-1] - 0.5) > 0.07
    assert np.nanmean(states) == pytest.approx(solution.mean("a")[-1], abs=0.02)
    assert np.nanvar(states) == pytest.approx(solution.variance("a")[-1], rel=0.15)


def test_one_place_has_paths_unless_agents_travel():
    meet = Interaction("a", "a", "(x + y) / 2", partner_from="neighbours")
    low = solve(two_places(meet), Galerkin(1e-3), TIMES[::4]).at("low")
    states = follow_agents(low, 1000, seed=1).states[-1]
    assert np.nanmean(states) == pytest.approx(0.75 - 0.5 * np.exp(-1), abs=0.02)
    with pytest.raises(ModelError, match="travel in and out"):
        follow_agents(solve(two_places(Interaction("a", to="neighbour")), None, TIMES).at("low"))
