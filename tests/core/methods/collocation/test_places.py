"""MPCM with places, against exact answers, runs without places, and Galerkin."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from mpcm_core import (
    MPCM,
    Galerkin,
    Interaction,
    Model,
    ModelError,
    SolveError,
    Subsystem,
    load_model,
    solve,
)
from mpcm_core.methods.collocation.places import equations, stepping
from mpcm_core.methods.collocation.places.equations import PlaceEquations
from mpcm_core.results import distance

NAMES = ["a", "b", "c", "island"]
# A link both ways, a circle of one-way links, a link of a place to itself, and an island.
WEIGHTS = np.array([[0, 2, 0, 0], [2, 0, 0.5, 0], [1.5, 0, 0.7, 0], [0, 0, 0, 0]])
SIZES, CENTRES = np.array([1, 0.5, 2, 0.7]), np.array([0.4, 0.45, 0.6, 0.5])
TIMES, STATES = np.linspace(0, 1.5, 4), np.linspace(0, 1, 41)
PEOPLE = Subsystem("people", "normal(u, centre, 0.08)", mass="size")
OTHERS = Subsystem("others", "beta(u, 4, 5)", mass="centre")
NOISE = {"kick": "normal(0, 0.03)"}
METHOD = MPCM(48)


def network(**values):
    return {
        "names": NAMES,
        "links": [["a", "b", 2], ["c", "c", 0.7]],
        "one_way": [["b", "c", 0.5], ["c", "a", 1.5]],
        "values": {"size": SIZES, "centre": CENTRES, **values},
    }


def assert_same(own, alone, tolerance):
    for name in alone.names:
        assert own.cdf(name, STATES) == pytest.approx(alone.cdf(name, STATES), abs=tolerance)


@pytest.mark.parametrize("correction", ["global", "per_interaction", "none"])
@pytest.mark.parametrize("dt", [None, 0.1])
def test_one_place_gives_the_run_without_places_and_its_correction(correction, dt):
    model, method = load_model("five-subsystems"), MPCM(30, correction, dt)
    alone = solve(model, method, TIMES)
    placed = solve(replace(model, places={"names": ["here"]}), method, TIMES)
    assert_same(placed, alone, 1e-12 if dt else 1e-8)
    assert placed.correction == pytest.approx(alone.correction, abs=1e-7)
    assert correction == "none" or np.abs(alone.correction - 1).max() > 1e-5


UNLINKED = {
    "a value in phi": [Interaction("people", "people", "x + centre * (y - x)")],
    "a value as a threshold": [
        Interaction("people", "people", "(x + y) / 2", "size * (abs(x - y) < centre / 4)")
    ],
    "a fixed partner": [Interaction("people", "others", "left(x, y, 0.4)", "size * (1 + x * y)")],
    "a mass with x": [Interaction("people", "people", "(x + y) / 2", "exp(-size * x * mass())")],
    "noise": [Interaction("people", None, "clip(0.1 + 0.8 * x + kick, 0, 1)", "centre")],
    "births and deaths": [
        Interaction("people", None, "(x + z) / 2", "x * size", effect="birth"),
        Interaction("others", None, "x", "x", "people", effect="birth"),
        Interaction("people", "others", rate="x * y", effect="death"),
    ],
    "a pulse in time": [Interaction("people", "people", "(x + y) / 2", "50 * (1 < t < 1.01)")],
    "a shape in time": [Interaction("people", None, "x", "exp(-size * x * t)", "others")],
    "a fixed shape that feeds a density": [
        Interaction("others", "people", "(x + y) / 2", "centre", "people"),
        Interaction("others", rate=0.3, effect="death"),
    ],
    "a plain move beside a corrected one": [
        Interaction("people", "people", "toward(x, y, 0.4, 0.5)"),
        Interaction("others", None, "z", "size"),
    ],
}


@pytest.mark.parametrize("case", UNLINKED)
def test_unlinked_places_match_runs_without_places(case):
    places = {"names": NAMES[:3], "values": {"size": SIZES[:3], "centre": CENTRES[:3]}}
    parts, rules, factors = [PEOPLE, OTHERS], UNLINKED[case], []
    solution = solve(Model(parts, rules, noise=NOISE, places=places), METHOD, TIMES)
    for name, size, centre in zip(NAMES[:3], SIZES, CENTRES, strict=False):
        model = Model(parts, rules, {"size": size, "centre": centre}, noise=NOISE)
        assert_same(solution.at(name), alone := solve(model, METHOD, TIMES), 2e-7)
        factors.append(alone.correction)
    furthest = np.abs(np.array(factors) - 1).max(axis=0)
    assert np.abs(solution.correction - 1) == pytest.approx(furthest, abs=1e-6)


@pytest.mark.parametrize("speed", [1, 1e3, 1e6])
def test_travel_follows_the_matrix_exponential(speed):
    rates, liked = speed * np.array([1, 2, 0.5, 3]), np.array([1, 3, 0.5, 1])
    rules = [
        Interaction("people", to="neighbour", rate="haste", preference="charm"),
        Interaction("people", "people", "(x + y) / 2", 0.1),
    ]
    model = Model([PEOPLE], rules, places=network(haste=rates, charm=liked))
    solution, shares = solve(model, METHOD, TIMES), WEIGHTS * liked + np.diag([0, 0, 0, 1])
    jumps = rates[:, None] * (shares / shares.sum(axis=1)[:, None] - np.eye(4))
    for text in "mass()", "mass() * mean(people)":
        found = solution.by_place(text)
        exact = np.array([found[0] @ expm(jumps * time) for time in TIMES])
        assert found == pytest.approx(exact, abs=1e-7)
    assert solution.mass() == pytest.approx(SIZES.sum(), rel=1e-13)


def test_partners_from_neighbours_move_the_means_as_the_equations_say():
    zeal, steps = np.array([1, 0.2, 2, 1]), np.array([0.1, 0.3, 0.5, 0.2])
    moves = {"phi": "x + 0.2 * (y - x)", "partner_phi": "y + step * (x - y)"}
    meet = Interaction("people", "people", rate="zeal / mass()", partner_from="neighbours", **moves)
    model = Model([PEOPLE], [meet], places=network(zeal=zeal, step=steps))
    solution, met = solve(model, MPCM(128), TIMES), zeal[:, None] * WEIGHTS * SIZES
    found, pull = solution.by_place("mean(people)"), (0.2 * met + (met * steps[:, None]).T)
    pull /= SIZES[:, None]
    exact = [expm((pull - np.diag(pull.sum(axis=1))) * t) @ found[0] for t in TIMES]
    assert found == pytest.approx(np.array(exact), abs=1e-7)
    assert solution.by_place("mass()") == pytest.approx(np.tile(SIZES, (4, 1)), rel=1e-13)


@pytest.mark.parametrize("rate", ["{}", "{} * (1 + x)"])
def test_fast_travel_takes_no_more_steps_the_faster_it_is(monkeypatch, rate):
    calls, slope = [], PlaceEquations.slope
    monkeypatch.setattr(PlaceEquations, "slope", lambda *given: calls.append(slope(*given)))
    counts = []
    for speed in 1e5, 1e7:
        travel = Interaction("people", to="neighbour", rate=rate.format(speed))
        rules = [Interaction("people", "people", "(x + y) / 2"), travel]
        calls.clear()
        solve(Model([PEOPLE], rules, places=network()), MPCM(12), TIMES[:2])
        counts.append(len(calls))
    assert counts[0] < 6000  # Explicit steps would take 200,000.
    assert counts[1] < 1.6 * counts[0]


LINKED = [
    Interaction("people", None, "x", "2 * x", to="neighbour", preference="mass(others) + t"),
    Interaction("others", "people", "(x + y) / 2", "1 + x * y", partner_from="neighbours"),
    Interaction("others", None, "0.2 + 0.3 * (x + z)", "centre", effect="birth", to="neighbour"),
    Interaction("others", "others", rate="x", effect="death"),
    Interaction("people", "others", "(x + y) / 2", "1 / mass()", "others", to="neighbour"),
]


@pytest.mark.parametrize("nodes", [14, 48])
def test_each_places_error_estimate_is_its_distance_from_galerkin(nodes):
    model = Model([PEOPLE, OTHERS], LINKED, places=network(size=[1, 0, 2, 0.01]))
    solution, exact = solve(model, MPCM(nodes), TIMES), solve(model, Galerkin(1e-6), TIMES)
    assert distance(solution, exact) < (0.01 if nodes == 14 else 1e-4)
    for own, true in [(solution, exact), *((solution.at(n), exact.at(n)) for n in NAMES)]:
        assert 0.6 * distance(own, true) < own.error_estimate() < 2 * distance(own, true) + 1e-5
        gaps = np.abs(own.mean("others") - true.mean("others"))
        assert (gaps <= own.quantity_error("mean(others)")).all()


@pytest.mark.parametrize("correction", ["global", "per_interaction"])
def test_rules_that_differ_in_their_rates_alone_share_their_gain(monkeypatch, correction):
    def run(*rates):
        rules = [
            Interaction("people", "others", "left(x, y, 0.4)", rate, partner_from=where)
            for rate, where in zip(rates, ("here", "neighbours", "here"), strict=True)
        ]
        rules.append(Interaction("others", "people", "left(x, y, 0.4)"))
        calls.clear()
        model = Model([PEOPLE, OTHERS], rules, places=network())
        return solve(model, MPCM(24, correction), TIMES), len(calls)

    calls, original = [], equations.gain_of
    monkeypatch.setattr(equations, "gain_of", lambda *own: calls.append(0) or original(*own))
    shared, gains = run(0.6, 0.2, "size * t")
    assert gains == (2 if correction == "global" else 4)
    apart, gains = run(0.6, "0.2 + 1e-14 * x", "size * t * (1 + 1e-14 * x * x)")
    assert gains == 4
    for name in NAMES:
        assert_same(shared.at(name), apart.at(name), 1e-9)
    assert shared.correction == pytest.approx(apart.correction, abs=1e-9)


def test_places_that_advance_together_keep_apart():
    rule = Interaction("a", "a", "x + 0.3 * (y - x)", "(1 + x) * (1 + east)")
    part, method = Subsystem("a", "normal(u, 0.3 + 0.4 * east, 0.1)"), MPCM(24)
    model = Model([part], [rule], places={"grid": [19, 1]})
    solution = solve(model, method, TIMES[:2])
    for place in 0, 7, 8, 18:
        alone = solve(Model([part], [rule], {"east": (place + 0.5) / 19}), method, TIMES[:2])
        assert_same(solution.at(solution.places[place]), alone, 1e-8)


def test_a_subsystem_whose_state_never_matters_is_one_number_a_place():
    model, times = load_model("hot-spots"), [0, 0.5]
    solution = solve(model, MPCM(), times)
    copy = pickle.loads(pickle.dumps(solution))
    assert [own.weights.shape for own in copy.snapshots[-1].by_place.profiles] == [(1024, 1)] * 3
    exact = solve(model, Galerkin(1e-7), times).by_place("burglaries")
    assert copy.by_place("burglaries") == pytest.approx(exact, rel=1e-6)


def test_what_goes_wrong_in_one_place_is_named():
    pile = Interaction("people", "others", "toward(x, y, 0.9, 0.3)", "20 * (size == 2)")
    with pytest.raises(SolveError, match=r'in the place "c", MPCM broke down.*"people"') as caught:
        solve(Model([PEOPLE, OTHERS], [pile], places=network()), METHOD, np.linspace(0, 9, 91))
    assert 'The density of "people" in "c" turns negative' in caught.value.solution.warnings[0]
    growth = Interaction("people", None, "x", "size == 2", "others", effect="birth")
    for rate in "1 - mass(others)", "x * (1 - mass(others))":
        rules = [growth, Interaction("people", "people", "(x + y) / 2", rate)]
        with pytest.raises(SolveError, match=r'Interaction 2 .*"c".*not negative'):
            solve(Model([PEOPLE, OTHERS], rules, places=network()), METHOD, TIMES)


def test_models_and_runs_past_the_limits_are_refused_with_the_cause(monkeypatch):
    def on_grid(side, phi, rate=1):
        rules = [Interaction("a", None, phi, rate)]
        return Model([Subsystem("a", "1 + u")], rules, places={"grid": [side, side]})

    with pytest.raises(ModelError, match=r"uses mean\(\) in phi.*Galerkin"):
        solve(on_grid(2, "(x + mean(a)) / 2"), METHOD)
    with pytest.raises(ModelError, match=r"Interaction 1.*Galerkin"):
        solve(on_grid(2, "east"), METHOD)
    with pytest.raises(ModelError, match="4,225 different rules"):
        solve(on_grid(65, "x * east + (1 - east) * north"), METHOD)
    with pytest.raises(ModelError, match="10,000 places with 1,000 numbers"):
        solve(on_grid(100, "(x + z) / 2"), MPCM(1000))
    with pytest.raises(ModelError, match="201 snapshots at 100 nodes"):
        solve(on_grid(100, "(x + z) / 2"), MPCM(), np.linspace(0, 1, 201))
    monkeypatch.setattr(stepping, "MAX_WORK_IN_PLACES", 0.5)
    with pytest.raises(SolveError, match="more work than MPCM allows"):
        solve(on_grid(2, "(x + z) / 2", "1e6 * (1 + x)"), METHOD)
