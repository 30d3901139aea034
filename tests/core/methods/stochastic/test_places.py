"""Agents with places, against exact answers, runs without places, and Galerkin."""

import pickle

import numpy as np
import pytest
from scipy.linalg import expm

from mpcm_core import (
    Agents,
    Galerkin,
    Hybrid,
    Interaction,
    Model,
    ModelError,
    SolveError,
    Subsystem,
    TauLeaping,
    solve,
)
from mpcm_core.methods import binned_limit, exact_cdf, has_exact_solution, method_for
from mpcm_core.methods.stochastic import estimate
from mpcm_core.methods.stochastic.places import simulation
from mpcm_core.results import distance

NAMES = ["a", "b", "c", "island"]
# A link both ways, a circle of one-way links, a link of a place to itself, and an island.
WEIGHTS = np.array([[0, 2, 0, 0], [2, 0, 0.5, 0], [1.5, 0, 0.7, 0], [0, 0, 0, 0]])
SIZES, CENTRES = np.array([1, 0.5, 2, 0.7]), np.array([0.3, 0.45, 0.7, 0.5])
TIMES = np.linspace(0, 2, 5)
PEOPLE = Subsystem("people", "normal(u, centre, 0.07)", mass="size")
OTHERS = Subsystem("others", "beta(u, 2, 3)", mass="centre")
CROWD = Agents(100_000, seed=1)


def network(**values):
    return {
        "names": NAMES,
        "links": [["a", "b", 2], ["c", "c", 0.7]],
        "one_way": [["b", "c", 0.5], ["c", "a", 1.5]],
        "values": {"size": SIZES, "centre": CENTRES, **values},
    }


def travel_model():
    travel = Interaction("people", to="neighbour", rate="haste", preference="charm")
    return Model([PEOPLE], [travel], places=network(haste=[1, 2, 0.5, 3], charm=[1, 3, 0.5, 1]))


def travelled(amounts):
    liked = WEIGHTS * [1, 3, 0.5, 1] + np.diag([0, 0, 0, 1])
    jumps = np.array([[1], [2], [0.5], [3]]) * (liked / liked.sum(axis=1)[:, None] - np.eye(4))
    return np.array([amounts @ expm(jumps * time) for time in TIMES])


def test_travel_follows_the_matrix_exponential():
    solution, masses = solve(travel_model(), CROWD, TIMES), travelled(SIZES)
    assert solution.by_place("mass()") == pytest.approx(masses, abs=0.02)
    means = travelled(SIZES * CENTRES) / masses
    assert solution.by_place("mean(people)") == pytest.approx(means, abs=0.004)
    assert solution.mass() == pytest.approx(SIZES.sum(), rel=1e-12)


def test_partners_from_neighbours_move_the_means_as_the_equations_say():
    meet = Interaction("people", "people", "(x + y) / 2", partner_from="neighbours")
    solution, pull = solve(Model([PEOPLE], [meet], places=network()), CROWD, TIMES), WEIGHTS * SIZES
    exact = [expm((pull - np.diag(pull.sum(axis=1))) * t / 2) @ CENTRES for t in TIMES]
    assert solution.by_place("mean(people)") == pytest.approx(np.array(exact), abs=0.003)


def test_a_partner_from_another_place_moves_by_the_agents_rule():
    zeal, steps = np.array([1, 0.2, 2, 1]), np.array([0.1, 0.3, 0.5, 0.2])
    moves = {"phi": "x + 0.2 * (y - x)", "partner_phi": "y + step * (x - y)"}
    meet = Interaction("people", "people", rate="zeal / mass()", partner_from="neighbours", **moves)
    solution = solve(Model([PEOPLE], [meet], places=network(zeal=zeal, step=steps)), CROWD, TIMES)
    met = zeal[:, None] * WEIGHTS * SIZES
    pull = (0.2 * met + (met * steps[:, None]).T) / SIZES[:, None]
    exact = [expm((pull - np.diag(pull.sum(axis=1))) * t) @ CENTRES for t in TIMES]
    assert solution.by_place("mean(people)") == pytest.approx(np.array(exact), abs=0.003)


UNLINKED = {
    "a value in phi": Interaction("people", "people", "toward(x, y, centre, 0.5)"),
    "a threshold": Interaction("people", "others", "(x + y) / 2", "3 * (abs(x - y) < centre / 2)"),
    "a mean": Interaction("people", None, "x + centre * (mean(others) - x)"),
    "a variance": Interaction("people", None, "x / 2", "40 * variance(people) * (1 + x)"),
    "an average": Interaction("people", None, "x / 2", "average(people, u > centre / 2)"),
    "a quantile": Interaction("people", None, "x * quantile(people, 0.8)"),
    "a gini": Interaction("people", None, "x * z", "4 * gini(people)"),
    "a nested average": Interaction("people", None, "x * average(people, u > mean(people) / 2)"),
    "a local average": Interaction(
        "people", None, "x", "average(people, exp(-50 * size * (u - x)^2))", "others"
    ),
    "a limit in the rate": Interaction("people", "people", "x * y", "sin(x - y + 1) / (x - y + 1)"),
    "a pulse": Interaction("people", "people", "x * y", "size * (1 < t < 1.001) * 500"),
    "a front": Interaction("people", None, "x", "size * (x < t / 2)", "others"),
    "growth that is thinned": Interaction("people", None, "(x + z) / 2", "1 + x", effect="birth"),
    "decline that is doubled": Interaction("people", None, rate="2 * x", effect="death"),
}


@pytest.mark.parametrize("case", UNLINKED)
def test_unlinked_places_match_runs_without_places(case):
    parts, rules = [PEOPLE, OTHERS][: 1 if "that is" in case else 2], [UNLINKED[case]]
    places = {"names": NAMES[:3], "values": {"size": SIZES[:3], "centre": CENTRES[:3]}}
    solution = solve(Model(parts, rules, places=places), CROWD, TIMES)
    for name, size, centre in zip(NAMES[:3], SIZES, CENTRES, strict=False):
        alone = Model(parts, rules, {"size": size, "centre": centre})
        assert distance(solution.at(name), solve(alone, Galerkin(1e-3), TIMES)) < 0.025


def test_several_draws_on_the_line_add_their_variances():
    shaken = Interaction("a", "a", "(x + y) / 2 + size * (first + second)", "1 / mass()")
    noise = {"first": "normal(0, 0.3)", "second": "normal(0, 0.4)"}
    line = Subsystem("a", "normal(u, 0, 1)", (-np.inf, np.inf), mass="centre")
    solution = solve(Model([line], [shaken], noise=noise, places=network()), CROWD, TIMES)
    exact = SIZES**2 / 2 + (1 - SIZES**2 / 2) * np.exp(-TIMES[:, None] / 2)
    assert solution.by_place("variance(a)") == pytest.approx(exact, rel=0.04)


LINKED = {
    "crowding": (
        [PEOPLE, Subsystem("marks", 0)],
        [
            Interaction("people", rate=3, to="neighbour", preference="mass(marks) + t * size"),
            Interaction("people", None, 0.5, "size", "marks", effect="birth"),
            Interaction("marks", "people", rate=0.3, effect="death", partner_from="neighbours"),
        ],
    ),
    "sorting": (
        [PEOPLE, OTHERS],
        [
            Interaction("people", None, "x", "2 * x", to="neighbour", preference="mean(others)^3"),
            Interaction("others", "people", "(x + y) / 2", "1 + x * y", partner_from="neighbours"),
            Interaction("others", None, "clip(x + kick, 0, 1)", effect="birth", to="neighbour"),
            Interaction("others", "others", rate="x", effect="death"),
        ],
    ),
    "exchange": (
        [PEOPLE, OTHERS],
        [
            Interaction(
                "people", "others", "(x + y) / 2", "size * (x < y + 0.2) / mass()", "others",
                partner_phi="y * (1 - centre * z)", partner_from="neighbours", to="neighbour",
            ),
            Interaction("others", None, "x", "average(others, abs(u - x))", "people"),
        ],
    ),
    "a circle": (
        [Subsystem("people", "1 + cos(6.2832 * (u - centre))", periodic=True, mass="size")],
        [
            Interaction("people", None, "z / 2", "2 * variance(people)"),
            Interaction("people", None, "x + 0.1", "1 + sin(6.2832 * mean(people))"),
            Interaction("people", None, "x + centre", 0.5, to="neighbour"),
        ],
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", LINKED)
def test_galerkin_agrees_in_every_place(case):
    model = Model(*LINKED[case], noise={"kick": "normal(0, 0.05)"}, places=network())
    solution, limit = solve(model, CROWD, TIMES), solve(model, Galerkin(1e-3), TIMES)
    assert distance(solution, limit) < 0.012
    for name in NAMES:
        assert distance(solution.at(name), limit.at(name)) < 0.03


def test_a_coarse_mesh_keeps_each_places_moments_and_their_sum(monkeypatch):
    model = Model([PEOPLE], [Interaction("people", "people", "x * y")], places=network())
    for method in Agents(4000, seed=1), Agents(4000, runs=3, seed=1):
        fine = solve(model, method, TIMES)
        with monkeypatch.context() as patch:
            patch.setattr(simulation, "_VALUES", 1)
            coarse = solve(model, method, TIMES)
        assert all(item.by_place.profiles[0].weights.shape[1] <= 32 for item in coarse.snapshots)
        for text in "mass()", "mean(people)", "variance(people)":
            assert coarse.by_place(text) == pytest.approx(fine.by_place(text), rel=1e-9)
        sums = coarse.by_place("mass() * mean(people)").sum(axis=1)
        assert sums == pytest.approx(coarse.moment("people", 1), rel=1e-12)
        assert coarse.at("a").density("people", coarse.at("a").grid("people")).min() >= 0


def test_an_ensembles_band_is_each_places_own():
    leave = Interaction("people", to="neighbour")
    places = {
        "names": ["from", "to", "void"],
        "one_way": [["from", "to"]],
        "values": {"size": [1, 0, 0]},
    }
    model = Model([Subsystem("people", 1, mass="size")], [leave], places=places)
    solution = solve(model, Agents(400, runs=200, seed=1), [0, 1])
    assert solution.snapshots[-1].by_place.profiles[0].weights.shape == (3, 1)
    share, u = 1 - np.exp(-1), np.linspace(0.1, 0.9, 50)
    low, high = solution.at("to").band("people", u)
    assert (high + low)[-1].mean() / 2 == pytest.approx(share, abs=0.01)
    assert (high - low)[-1].mean() / 4 == pytest.approx(
        (share * (1 - share) / 400) ** 0.5, rel=0.15
    )
    assert not np.any(solution.at("void").band("people", u))


def test_the_band_of_a_density_is_the_spread_of_its_runs():
    model, u = travel_model(), np.linspace(0.25, 0.5, 30)
    runs = [solve(model, Agents(2000, seed=seed), [0, 1]).at("b") for seed in range(30)]
    low, high = solve(model, Agents(2000, runs=30, seed=1), [0, 1]).at("b").band("people", u)
    heights = np.array([run.density("people", u)[-1] for run in runs])
    assert 0.9 < np.mean((low[-1] <= heights) & (heights <= high[-1])) < 0.995


@pytest.fixture(params=["against Galerkin", "against agents"])
def reference(request, monkeypatch):
    if request.param == "against agents":
        monkeypatch.setattr(estimate, "_equation", lambda *_: None)


def test_each_place_has_an_honest_error_however_few_its_agents(reference):
    meet = Interaction("people", "people", "(x + y) / 2", partner_from="neighbours")
    sizes = [1, 0.01, 2, 1e-6]
    model = Model([PEOPLE], [meet], places=network(size=sizes))
    solution, exact = solve(model, Agents(10_000, seed=1), TIMES), solve(model, None, TIMES)
    assert 'place "island" starts with about 0.0033' in solution.warnings[0]
    for name in NAMES:
        own, true = solution.at(name), exact.at(name)
        assert 0.5 < own.error_estimate() / distance(own, true) < 3
        for text in "mass()", "mean(people)":
            assert not (
                abs(own.quantity(text) - true.quantity(text)) > own.quantity_error(text)
            ).any()
    assert solution.at("island").error_estimate() > 0.5
    assert solution.at("c").quantity_error("mean(people)").max() < 0.02


def test_the_highest_of_many_equal_places_is_known_to_be_too_high(reference):
    rules = [Interaction("a", None, "z"), Interaction("a", to="neighbour")]
    model = Model([Subsystem("a", 1)], rules, places={"grid": [12, 12], "periodic": True})
    solution = solve(model, Agents(14_400, seed=1), TIMES)
    for text, exact in ("highest(mass())", 1), ("lowest(mean(a))", 0.5):
        values, errors = solution.estimate(text)
        assert abs(values[-1] - exact) > 0.05
        assert (np.abs(values - exact) <= errors).all()
        assert errors[-1] < 5 * abs(values[-1] - exact)


def test_a_seed_fixes_the_path_whatever_the_times_and_results_pickle():
    model = Model(*LINKED["exchange"], places=network())
    first, second = (solve(model, Agents(2000, seed=3), times) for times in (TIMES, [2.0]))
    assert (first.by_place("mean(others)")[-1] == second.by_place("mean(others)")[-1]).all()
    mean = solve(model, Agents(500, runs=2, seed=3), TIMES)
    copy = pickle.loads(pickle.dumps(mean))
    assert (copy.at("b").band("people", 0.4)[1] == mean.at("b").band("people", 0.4)[1]).all()


def test_an_empty_place_fills_though_a_rate_divides_by_its_mass():
    rules = [
        Interaction("people", "people", "(x + y) / 2", "(1 + 0 * x + (y < 2)) / (2 * mass())"),
        Interaction("people", to="neighbour"),
    ]
    solution = solve(Model([PEOPLE], rules, places=network(size=[1, 0, 0, 0])), CROWD, TIMES)
    assert np.isnan(solution.at("island").mean("people")).all()
    spread = 0.07**2 * np.exp(-TIMES[1:] / 2)
    assert solution.at("b").variance("people")[1:] == pytest.approx(spread, rel=0.04)


def test_chance_may_take_a_logistic_rate_below_zero():
    rules = [
        Interaction("a", None, "x", "1 - mass()", effect="birth"),
        Interaction("a", to="neighbour"),
    ]
    solution = solve(
        Model([Subsystem("a", 1)], rules, places={"grid": [3, 3], "periodic": True}),
        CROWD,
        [0, 0.5],
    )
    assert solution.mass()[-1] == pytest.approx(9, abs=0.06)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (Interaction("people", None, "x", "0.35 - mass(gone)"), "rate gives -"),
        (Interaction("people", None, "x", "x * (0.35 - mass(gone))"), "rate gives -"),
        (
            Interaction("people", to="neighbour", preference="0.35 - mass(gone)"),
            "preference gives -",
        ),
        (Interaction("people", None, "mass(gone)"), "phi gives 1.0"),
    ],
)
def test_a_rule_that_goes_wrong_stops_the_run_and_names_the_place(rule, cause):
    growth = Interaction("people", None, "x", "size == 2", "gone", effect="birth")
    model = Model([PEOPLE, Subsystem("gone", 0)], [growth, rule], places=network())
    with pytest.raises(SolveError, match=f'place "c", Interaction 2 .*{cause}') as caught:
        solve(model, CROWD, TIMES)
    assert caught.value.solution.places == tuple(NAMES)


def on_grid(side, rule):
    return Model([Subsystem("a", "1 + u")], [rule], places={"grid": [side, side]})


def test_runs_past_the_limits_are_refused_with_the_cause():
    for rate in 1e6, "1e7 * (t > 1)":
        with pytest.raises(ModelError, match=r"trial encounters.*Interaction 1.*Galerkin"):
            solve(on_grid(4, Interaction("a", to="neighbour", rate=rate)), CROWD, TIMES)
    with pytest.raises(ModelError, match="at most 4,096 places, and the model has 4,225"):
        solve(on_grid(65, Interaction("a", None, "quantile(a, 0.5)")), CROWD, TIMES)
    with pytest.raises(ModelError, match="201 snapshots of 10,000 places"):
        solve(on_grid(100, Interaction("a", None, "x / 2")), CROWD, np.linspace(0, 1, 201))


def test_a_models_own_method_has_enough_agents_for_its_places():
    few, many = (on_grid(side, Interaction("a", None, "x / 2")) for side in (3, 100))
    assert method_for(few, "agents") == Agents()
    assert method_for(many, "agents").agents == 1_000_000
    assert method_for(many, "agents", agents=5000).agents == 5000


def test_what_knows_no_places_says_so():
    rule = Interaction("people", "others", "left(x, y, 0.4)")
    model = Model([PEOPLE, OTHERS], [rule], places=network())
    for method in TauLeaping(), Hybrid():
        for run in solve, binned_limit:
            with pytest.raises(ModelError, match=r"has places.*Galerkin or Agents"):
                run(model, method, TIMES)
    assert not has_exact_solution(model)
    assert not has_exact_solution(model.at(0))
    with pytest.raises(ModelError, match="without places"):
        exact_cdf(model, "people", TIMES, 0.5)
