"""Rules that switch with a quantity or a front meet the tolerance, and say how far off they are."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from mpcm_core import MPCM, Galerkin, Interaction, Model, SolveError, Subsystem, load_model, solve
from mpcm_core.methods.abrupt import Windows, is_abrupt
from mpcm_core.methods.galerkin.limits import Budget
from mpcm_core.methods.galerkin.solver import checked_snapshots

TIMES = np.linspace(0, 10, 11)
PLACES = pytest.mark.parametrize("places", [None, {"grid": [3, 3], "periodic": True}])


def check(model, found, exact, times=TIMES):
    solution = solve(model, Galerkin(), times)
    error = np.abs(found(solution) - exact).max()
    assert error <= np.clip(3 * solution.error_estimate(), 1e-5, 1e-4)


def survivors(solution):
    return solution.mass("b") / solution.mass()[0]


def epidemic(rate, places=None):
    parts = [Subsystem("s", 1, mass=0.99), Subsystem("i", 1, mass=0.01), Subsystem("r", 0)]
    rules = [Interaction("s", "i", "x", rate, "i"), Interaction("i", None, "x", 0.2, "r")]
    return Model(parts, rules, places=places)


@pytest.mark.parametrize("travel", [None, 1, 1e5])
@settings(max_examples=5)
@given(st.floats(0.5, 8))
def test_deaths_begin_when_a_mass_passes_a_threshold(travel, at):
    rules = [
        Interaction("c", rate=0.1, effect="death"),
        Interaction("b", rate=f"0.3 * (mass(c) < exp(-0.1 * {at}))", effect="death"),
        *([Interaction("b", to="neighbour", rate=travel)] if travel else []),
    ]
    places = travel and {"grid": [3, 3], "periodic": True}
    model = Model([Subsystem("b", "2 * u"), Subsystem("c", 1)], rules, places=places)
    check(model, survivors, np.exp(-0.3 * np.maximum(TIMES - at, 0)) / 2)


@pytest.mark.parametrize("mixing", [0, 1e5])
@PLACES
@pytest.mark.parametrize(
    "window", ["abs(mass(c) - {0}) < 0.003", "(mass(c) > {0} - 0.003) * (mass(c) < {0} + 0.003)"]
)
def test_a_mass_passes_through_a_narrow_window(places, mixing, window):
    for at in (0.55, 0.7):
        rules = [
            Interaction("c", rate=0.1, effect="death"),
            Interaction("b", rate=window.format(at), effect="death"),
            Interaction("b", rate=mixing, **{"to": "neighbour"} if places else {"phi": "z"}),
        ]
        model = Model([Subsystem("b", "2 * u"), Subsystem("c", 1)], rules, places=places)
        enters, leaves = -10 * np.log([at + 0.003, at - 0.003])
        check(model, survivors, np.exp(enters - np.clip(TIMES, enters, leaves)) / 2)


@pytest.mark.parametrize("at", [1.3, 6.2])
@pytest.mark.parametrize("front", ["mean(c)", "0.9 * exp(-0.1 * t)"])
def test_a_falling_threshold_passes_a_narrow_group(at, front):
    parts = [
        Subsystem("b", f"abs(u - 0.9 * exp(-0.1 * {at})) < 1e-6", mass=1),
        Subsystem("c", "abs(u - 0.9) < 0.05", mass=1),
    ]
    rules = [
        Interaction("c", None, "x * z", 0.2),
        Interaction("b", rate=f"0.3 * (x > {front})", effect="death"),
    ]
    check(Model(parts, rules), survivors, np.exp(-0.3 * np.maximum(TIMES - at, 0)) / 2)


@PLACES
@pytest.mark.parametrize("rate", ["mean(a)", "mean(a) + (abs(mean(a) - 0.3) < 0.01)"])
def test_a_subsystem_that_starts_empty_has_its_mean_at_once(places, rate):
    parts = [Subsystem("a", 0), Subsystem("b", "beta(u, 3, 3)"), Subsystem("c", "beta(u, 3, 3)")]
    rules = [
        Interaction("c", None, "x", 0.1, "a"),
        Interaction("b", rate=rate, effect="death"),
    ]
    check(Model(parts, rules, places=places), survivors, np.exp(-TIMES / 2) / 2)


@PLACES
@pytest.mark.parametrize(
    ("rate", "same"),
    [
        ("0.5 - 0.1 * (mass(i) > 0.1)", lambda ill: 0.5 - 0.1 * (ill > 0.1)),
        ("0.5 - 2 * max(mass(i) - 0.1, 0)", lambda ill: 0.5 - 2 * max(ill - 0.1, 0)),
        (
            "0.45 - 0.05 * tanh(3000 * (mass(i) - 0.1))",
            lambda ill: 0.45 - 0.05 * np.tanh(3000 * (ill - 0.1)),
        ),
    ],
)
def test_a_lockdown_follows_the_equations_for_the_masses(places, rate, same):
    def slope(_, masses):
        infections = same(masses[1]) * masses[0] * masses[1]
        return -infections, infections - 0.2 * masses[1]

    exact = solve_ivp(slope, (0, 40), [0.99, 0.01], t_eval=4 * TIMES, rtol=1e-11, atol=1e-13).y[0]
    check(epidemic(rate, places), lambda own: own.mass("s") / own.mass(), exact, 4 * TIMES)


def test_a_switch_that_flips_without_end_is_named_with_a_remedy_that_works():
    strict = epidemic("0.5 - 0.4 * (mass(i) > 0.1)")
    with pytest.raises(SolveError, match="soften the switch"):
        solve(strict, MPCM(8), 4 * TIMES)
    with pytest.raises(SolveError, match="soften the switch") as stopped:
        list(checked_snapshots(strict, 4 * TIMES, 1e-4, Budget(None, 1.0)))
    soft = str(stopped.value).rpartition("write ")[2][:-1].replace("(S)", "(i)")
    held = solve(epidemic(f"0.5 - 0.4 * {soft}"), Galerkin(), [12, 16, 20]).mass("i")
    assert held == pytest.approx(0.1, abs=2e-3)


@pytest.mark.parametrize(
    "name", ["hot-spots", "local-mean", "epidemic", "campaign", "town-and-country"]
)
def test_arithmetic_on_quantities_takes_no_further_slopes(name):
    assert not is_abrupt(load_model(name))
    assert not Windows(load_model(name), 1.0).quantities
