"""Galerkin with places, against exact answers, independent equations and runs without places."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from mpcm_core import Galerkin, Interaction, Model, ModelError, SolveError, Subsystem, solve
from mpcm_core.methods.galerkin import limits
from mpcm_core.methods.places import stepping
from mpcm_core.results import distance

NAMES = ["a", "b", "c", "island"]
# A link both ways, a circle of one-way links, a link of a place to itself, and an island.
WEIGHTS = np.array([[0, 2, 0, 0], [2, 0, 0.5, 0], [1.5, 0, 0.7, 0], [0, 0, 0, 0]])
SIZES, CENTRES = np.array([1, 0.5, 2, 0.3]), np.array([0.3, 0.45, 0.7, 0.5])
TIMES = np.linspace(0, 3, 7)


def network(**values):
    return {
        "names": NAMES,
        "links": [["a", "b", 2], ["c", "c", 0.7]],
        "one_way": [["b", "c", 0.5], ["c", "a", 1.5]],
        "values": {"size": SIZES, "centre": CENTRES, **values},
    }


def people(name="people"):
    return Subsystem(name, "normal(u, centre, 0.07)", mass="size")


def shares(preference, weights=WEIGHTS):
    """The chance to land in each place, by row. Whoever has nowhere to go stays."""
    liked = weights * preference
    liked = liked + np.diag(liked.sum(axis=1) == 0)
    return liked / liked.sum(axis=1, keepdims=True)


def integrated(slope, start, times=TIMES, method="DOP853"):
    found = solve_ivp(slope, times[[0, -1]], start, method, times, rtol=1e-10, atol=1e-12)
    return found.y.T


@pytest.mark.parametrize("speed", [1, 1e3, 1e7])
def test_travel_follows_the_matrix_exponential(speed):
    rates, liked = speed * np.array([1, 2, 0.5, 3]), np.array([1, 3, 0.5, 1])
    travel = Interaction("people", to="neighbour", rate="haste", preference="charm")
    solution = solve(
        Model([people()], [travel], places=network(haste=rates, charm=liked)), None, TIMES
    )
    jumps = rates[:, None] * (shares(liked) - np.eye(4))
    means = solution.by_place("mean(people)")[0]
    for row, time in enumerate(TIMES):
        masses = SIZES @ expm(jumps * time)
        assert solution.by_place("mass()")[row] == pytest.approx(masses, abs=2e-5)
        expected = (SIZES * means) @ expm(jumps * time) / masses
        assert solution.by_place("mean(people)")[row] == pytest.approx(expected, abs=2e-5)
    assert solution.mass() == pytest.approx(SIZES.sum(), rel=1e-14 * speed)


def test_partners_from_neighbours_move_the_means_as_the_equations_say():
    meet = Interaction("people", "people", "(x + y) / 2", partner_from="neighbours")
    solution = solve(Model([people()], [meet], places=network()), Galerkin(1e-6), TIMES)
    found, pull = solution.by_place("mean(people)"), WEIGHTS * SIZES / 2
    exact = np.array([expm((pull - np.diag(pull.sum(axis=1))) * t) @ found[0] for t in TIMES])
    assert found == pytest.approx(exact, abs=3e-7)
    for column, name in enumerate(NAMES):
        assert (
            np.abs(found - exact)[:, column] <= solution.at(name).quantity_error("mean(people)")
        ).all()


@pytest.mark.parametrize("gamma", ["0.3", "step"])
def test_a_partner_from_another_place_moves_by_the_agents_rule(gamma):
    zeal, steps = np.array([1, 0.2, 2, 1]), np.array([0.1, 0.3, 0.5, 0.2])
    moves = {"phi": "x + 0.2 * (y - x)", "partner_phi": f"y + {gamma} * (x - y)"}
    meet = Interaction("people", "people", rate="zeal / mass()", partner_from="neighbours", **moves)
    solution = solve(Model([people()], [meet], places=network(zeal=zeal, step=steps)), None, TIMES)
    found, met = solution.by_place("mean(people)"), zeal[:, None] * WEIGHTS * SIZES
    pull = (0.2 * met + (met * (steps[:, None] if gamma == "step" else 0.3)).T) / SIZES[:, None]
    exact = [expm((pull - np.diag(pull.sum(axis=1))) * t) @ found[0] for t in TIMES]
    assert found == pytest.approx(np.array(exact), abs=2e-5)


UNLINKED = {
    "a value in phi": [Interaction("people", "people", "toward(x, y, centre, 0.5)")],
    "a value as a threshold": [
        Interaction("people", "people", "(x + y) / 2", "size * (abs(x - y) < centre / 4)")
    ],
    "a mean in phi": [Interaction("people", None, "x + centre * (mean(people) - x)")],
    "a local average": [
        Interaction("people", None, "x", "average(people, exp(-size * (u - x)^2))", "others")
    ],
    "a mean in a rate": [Interaction("people", "others", "x * y", "mean(others) * (1 + x)")],
    "an atom at a value": [Interaction("people", "people", "max(x - y / 4, centre / 2)")],
    "births and deaths": [
        Interaction("people", None, "(x + z) / 2", "x * size", effect="birth"),
        Interaction("people", "others", rate="x * y", effect="death"),
    ],
    "a pulse in time": [Interaction("people", "people", "x * y", "size * (1 < t < 1.01) * 50")],
    "a fixed shape that feeds a density": [
        Interaction("others", "people", "(x + y) / 2", "centre", "people")
    ],
    "landing on one state": [Interaction("people", None, 0.25, "size", "others")],
}


@pytest.mark.parametrize("case", UNLINKED)
def test_unlinked_places_match_runs_without_places(case):
    parts, times = [people(), Subsystem("others", "beta(u, 2, 3)", mass="centre")], TIMES[:5]
    places = {"names": NAMES[:3], "values": {"size": SIZES[:3], "centre": CENTRES[:3]}}
    solution = solve(Model(parts, UNLINKED[case], places=places), Galerkin(1e-4), times)
    for name, size, centre in zip(NAMES[:3], SIZES, CENTRES, strict=False):
        alone = Model(parts, UNLINKED[case], {"size": size, "centre": centre})
        error = distance(solution.at(name), solve(alone, Galerkin(2e-6), times))
        assert error < 1e-4
        assert error < 3 * solution.at(name).error_estimate() + 5e-6


def crowding(speed):
    """Walkers seek out marks, and leave them. Only their masses matter."""
    rules = [
        Interaction("walkers", to="neighbour", rate=speed, preference="0.2 + mass(marks) + t"),
        Interaction("walkers", None, 0.5, "size", "marks", effect="birth"),
        Interaction("marks", "walkers", rate=0.3, effect="death", partner_from="neighbours"),
    ]
    parts = [Subsystem("walkers", 1, mass="size"), Subsystem("marks", 0)]
    return Model(parts, rules, places=network())


@pytest.mark.parametrize("speed", [2, 1e6])
def test_preferences_follow_the_population_at_any_speed(speed):
    def slope(t, state):
        walkers, marks = state.reshape(2, -1)
        moved = speed * (walkers @ shares(0.2 + marks + t) - walkers)
        return np.append(moved, SIZES * walkers - 0.3 * marks * (WEIGHTS @ walkers))

    exact = integrated(slope, np.append(SIZES, 0 * SIZES), method="LSODA")
    solution = solve(crowding(speed), Galerkin(1e-5), TIMES)
    found = np.hstack([solution.by_place(f"mass({name})") for name in solution.names])
    assert found == pytest.approx(exact, abs=2e-5)
    assert solution.at("b").mean("marks")[-1] == pytest.approx(0.5)


def count_slopes(monkeypatch, model):
    calls, slope = [], stepping.PlaceStepper._slope
    with monkeypatch.context() as patch:
        patch.setattr(stepping.PlaceStepper, "_slope", lambda *given: calls.append(slope(*given)))
        solve(model, None, TIMES)
    return len(calls)


def test_fast_travel_takes_no_more_steps_the_faster_it_is(monkeypatch):
    def town(speed):
        rules = [
            Interaction("people", "people", "(x + y) / 2"),
            Interaction("people", to="neighbour", rate=speed),
        ]
        return Model([people()], rules, places=network())

    for make in (crowding, town):
        fast, faster = (count_slopes(monkeypatch, make(speed)) for speed in (1e4, 1e8))
        assert fast < 2500  # Explicit steps would take 100,000.
        assert faster < 1.6 * fast


@pytest.mark.parametrize("target", ["people", "away"])
def test_fast_travel_may_depend_on_the_state_and_change_the_subsystem(monkeypatch, target):
    rules = [
        Interaction("people", None, "x", "1e6 * (0.1 + x)", target, to="neighbour"),
        Interaction("away", None, "x", 2e6, "people"),
        Interaction("people", rate="size * x", effect="death"),
    ]
    model = Model([people(), Subsystem("away", 0)], rules, places=network())
    assert count_slopes(monkeypatch, model) < 2500
    solution, none, one = solve(model, None, [0, 3]), np.zeros((4, 4)), np.eye(4)
    for u in (0.3, 0.45, 0.7):  # Nobody changes state, so each state has its own linear equations.
        leaving = 1e6 * (0.1 + u)
        arriving = [leaving * shares(1), none][:: 1 if target == "people" else -1]
        jumps = np.block([arriving, [2e6 * one, none]])
        jumps -= np.diag(np.append(leaving + SIZES * u, [2e6] * 4))
        found = np.array([solution.at(p).density(s, u) for s in model.names for p in NAMES]).T
        assert found[1] == pytest.approx(found[0] @ expm(3 * jumps), abs=2e-3)


def test_a_front_that_passes_through_the_states_takes_those_behind_it():
    rules = [Interaction("people", None, "x", "size * (x < t / 4)", "behind")]
    parts = [Subsystem("people", 1), Subsystem("behind", 0)]
    solution = solve(Model(parts, rules, places=network()), None, TIMES[:3])
    exact = TIMES[:3, None] / 4 - (1 - np.exp(-np.outer(TIMES[:3], SIZES))) / (4 * SIZES)
    assert solution.by_place("mass(behind)") == pytest.approx(exact, abs=1e-5)


def test_travel_may_depend_on_the_state_and_change_it():
    rules = [Interaction("people", None, "x / 2", "2 * (x > 0.5)", "left", to="neighbour")]
    parts = [Subsystem("people", "2 * u", mass="size"), Subsystem("left", 0)]
    solution = solve(Model(parts, rules, places=network()), None, TIMES)
    gone = np.outer(1 - np.exp(-2 * TIMES), 0.75 * SIZES)
    assert solution.by_place("mass(people)") == pytest.approx(SIZES - gone, abs=2e-5)
    assert solution.by_place("mass(left)") == pytest.approx(gone @ shares(1), abs=2e-5)
    assert solution.by_place("mean(left)")[1:] == pytest.approx(7 / 18, abs=1e-5)
    assert solution.mass() == pytest.approx(SIZES.sum(), rel=1e-13)


def test_an_empty_place_fills_though_a_rate_divides_by_its_mass():
    rules = [
        Interaction("people", "people", "(x + y) / 2", "1 / mass()"),
        Interaction("people", to="neighbour"),
    ]
    model = Model([people()], rules, places=network(size=[1, 0, 0, 0]))
    solution = solve(model, None, TIMES)
    assert np.isnan(solution.at("island").mean("people")).all()
    spread = solution.at("a").variance("people")[0] * np.exp(-TIMES[1:] / 2)
    assert solution.at("c").variance("people")[1:] == pytest.approx(spread, rel=1e-3)
    assert solution.at("island").error_estimate() == 0


def test_a_population_that_has_died_out_has_no_mean_that_looks_known():
    dying = [Subsystem("a", "1 + u")], [Interaction("a", rate="pace * (1 + x)", effect="death")]
    solution = solve(Model(*dying, places=network(pace=[0.1, 0.1, 10, 30])), None, [0, 5, 10])
    assert np.isnan(solution.by_place("mean(a)")[1:]).tolist() == [[False, False, True, True]] * 2
    assert np.isnan(solution.at("island").mean("a")[1:]).all()
    alone = solve(Model(*dying, {"pace": 10}), Galerkin(), [0, 1, 3])
    assert np.isfinite(alone.quantity_error("mean(a)")).tolist() == [True, True, False]


def test_a_subsystem_whose_state_never_matters_is_one_number_a_place():
    rules = [Interaction("well", "ill", "x", 2, "ill", partner_from="neighbours")]
    parts = [Subsystem("well", "1 + east"), Subsystem("ill", "(east < 0.1) / 10")]
    last = solve(Model(parts, rules, places={"grid": [10, 3]}), None, [1.0]).snapshots[-1]
    assert [own.weights.shape for own in last.by_place.profiles] == [(30, 1), (30, 1)]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(2, 19))
def test_random_networks_match_the_equations_for_masses_and_means(seed, count):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0, 1, (count, count)) * (rng.random((count, count)) < 0.3)
    sizes, centres, rates, liked = rng.uniform(
        [[0.1], [0.3], [0], [0]], [[2], [0.7], [3], [1]], (4, count)
    )
    places = {
        "names": list(range(count)),
        "one_way": [[int(p), int(q), weights[p, q]] for p, q in np.argwhere(weights)],
        "values": {"size": sizes, "centre": centres, "haste": rates, "charm": liked},
    }
    rules = [
        Interaction("people", "people", "x + 0.3 * (y - x)", partner_from="neighbours"),
        Interaction("people", to="neighbour", rate="haste", preference="charm * mean(people)"),
    ]
    solution = solve(Model([people()], rules, places=places), None, TIMES[:3])

    def slope(t, state):
        masses, sums = both = state.reshape(2, -1)
        change = (both * rates) @ shares(liked * sums / masses, weights) - both * rates
        change[1] += 0.3 * (masses * (weights @ sums) - sums * (weights @ masses))
        return change.ravel()

    found = np.hstack([solution.by_place(f"mass() * {each}") for each in (1, "mean(people)")])
    assert found == pytest.approx(integrated(slope, found[0], TIMES[:3]), abs=5e-5)


def test_quantities_over_places_have_values_and_errors():
    solution = solve(crowding(2), None, TIMES)
    marks = solution.by_place("mass(marks)")
    assert solution.quantity("at(b, mass(marks))") == pytest.approx(marks[:, 1])
    assert solution.quantity("highest(mass(marks)) - lowest(size)") == pytest.approx(
        marks.max(axis=1) - 0.3
    )
    assert solution.quantity("total(size * mass(marks))") == pytest.approx(marks @ SIZES)
    assert solution.at("c").quantity("size * mass(marks)") == pytest.approx(2 * marks[:, 2])
    assert solution.quantity("size * mass(marks)") == pytest.approx(marks @ SIZES / 4)
    assert solution.mass("marks") == pytest.approx(marks.sum(axis=1))
    exact = solve(crowding(2), Galerkin(1e-9), TIMES)
    for text in (
        "highest(mass(marks))",
        "mass(marks) / total(mass(walkers))",
        "size * mass(marks)",
    ):
        for own, fine in ((solution, exact), (solution.at("a"), exact.at("a"))):
            errors = own.quantity_error(text)
            assert (np.abs(own.quantity(text) - fine.quantity(text)) <= errors).all()
            assert errors.max() < 1e-3


def test_results_cross_processes_whole_and_by_place():
    solution = solve(crowding(2), None, TIMES)
    whole, part = pickle.loads(pickle.dumps((solution, solution.at("b"))))
    assert whole.places == tuple(NAMES)
    assert part.places == ()
    assert (whole.at("b").mass() == part.mass()).all()
    assert part.error_estimate() == solution.at("b").error_estimate()
    with pytest.raises(ModelError, match=r'no place "islan". Did you mean "island"'):
        solution.at("islan")
    with pytest.raises(ModelError, match="one place"):
        solve(part.model)


@pytest.mark.parametrize(
    "rule",
    [
        Interaction("people", None, "x", "size - mass(gone)", "gone", effect="birth"),
        Interaction("people", None, "x", "x * (0.35 - mass(gone))", "gone", effect="birth"),
        Interaction("people", to="neighbour", preference="0.35 - mass(gone)"),
    ],
)
def test_a_rate_that_turns_negative_stops_the_run_and_names_the_place(rule):
    growth = Interaction("people", None, "x", "size == 0.3", "gone", effect="birth")
    model = Model([people(), Subsystem("gone", 0)], [growth, rule], places=network())
    with pytest.raises(SolveError, match=r'Interaction 2 .*population of "island".*not negative'):
        solve(model, None, TIMES)


def test_every_place_of_a_large_grid_can_have_a_rule_of_its_own():
    rule = Interaction("a", None, "(x + east * north) / 2", "1 + north")
    model = Model([Subsystem("a", "beta(u, 5, 5)")], [rule], places={"grid": [24, 24]})
    east, north = (model.place_values[name] for name in ("east", "north"))
    exact = east * north + (0.5 - east * north) * np.exp(-0.2 * (1 + north) / 2)
    assert solve(model, None, [0.2]).by_place("mean(a)")[0] == pytest.approx(exact, abs=1e-5)


def test_runs_past_the_limits_are_refused_with_the_cause(monkeypatch):
    def on_grid(side, phi):
        return Model(
            [Subsystem("a", "1 + u")], [Interaction("a", None, phi)], places={"grid": [side, side]}
        )

    with pytest.raises(
        ModelError, match=r"up to 1,024 places, and there are 1,089\. Use the method Agents"
    ):
        solve(on_grid(33, "(x + mean(a)) / 2"))
    with pytest.raises(ModelError, match="4,225 different rules"):
        solve(on_grid(65, "x * east + (1 - east) * north"))
    twice = [Interaction("a", None, "x * east"), Interaction("a", None, "x * east * north")]
    with pytest.raises(ModelError, match=r"Interaction 2.*4,096 different rules of it and 64 of"):
        solve(replace(on_grid(64, "x"), interactions=twice))
    with pytest.raises(SolveError, match="100,000 snapshots of 10,000 places"):
        solve(on_grid(100, "(x + z) / 2"), None, np.linspace(0, 1, 100_000))
    monkeypatch.setattr(limits, "MAX_WORK_IN_PLACES", 0.5)
    busy = on_grid(2, "(x + z) / 2")
    with pytest.raises(SolveError, match="far more work"):
        solve(replace(busy, interactions=[Interaction("a", None, "(x + z) / 2", "1e6 * x")]))
