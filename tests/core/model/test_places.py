"""Places in a model: their messages, grids, text, initial densities and the checks on rules."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpcm_core import Interaction, Model, ModelError, Places, Subsystem, Table
from mpcm_core.model import limits

AB = ["a", "b"]
STATES = np.linspace(0, 1, 101)


def model_of(places, initial=1, *interactions, **keys):
    return Model([Subsystem("people", initial, **keys)], interactions, places=places)


def numbered(**values):
    count = len(next(iter(values.values())))
    return Places([f"p{k}" for k in range(count)], values=values)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "has no place"),
        ({"names": "ab"}, "names must be a list"),
        ({"names": ["a", " a "]}, 'Two places are named "a"'),
        ({"names": ["a", ""]}, "name 2 is empty"),
        ({"names": ["a", 1.5]}, "name 2 is 1.5"),
        ({"names": ["north"], "links": [["north", "nroth"]]}, '"nroth" is not a place.*"north"'),
        ({"names": AB, "links": [["a", "b", -1]]}, 'from "a" to "b" is -1'),
        ({"names": AB, "one_way": [["a", "b", float("nan")]]}, "finite"),
        ({"names": AB, "links": [["a", "b", "1"]]}, "must be a number"),
        ({"names": AB, "links": AB}, 'link 1 is "a"'),
        ({"names": AB, "links": [[["a"], "b"]]}, "link 1"),
        ({"names": AB, "links": [AB, AB[::-1]]}, "given twice"),
        ({"names": AB, "links": [AB], "one_way": [AB[::-1]]}, "given twice"),
        ({"names": AB, "values": {"k": [1, 2, 3]}}, '"k" has 3 entries, and there are 2 places'),
        ({"names": AB, "values": {"k": [1, "2"]}}, '"k" in "b"'),
        ({"names": AB, "values": {"x": 1}}, "formulas already use"),
        ({"names": AB, "values": {"k": [1, 0], "r": "1 / k"}}, 'not finite in "b"'),
        ({"names": AB, "values": {"r": "2 * k", "k": 1}}, '"k"'),
        ({"names": AB, "periodic": True}, "only a grid"),
        ({"names": AB, "outlines": ["POLYGON ((0 0, 1 0, 1 1, 0 0))"]}, "outlines has 1 entries"),
        ({"names": ["a"], "outlines": ["POINT (0 0)"]}, 'outline of "a"'),
        ({"names": ["a"], "outlines": ["POLYGON ((0 0, 1 0, inf 1, 0 0))"]}, 'outline of "a"'),
        ({"grid": [3]}, "columns, rows"),
        ({"grid": [3, 0]}, "at least 1"),
        ({"grid": [10**6, 10**6]}, "the limit is 65,536"),
        ({"grid": [2, 1], "names": AB}, "Leave names out"),
        ({"grid": [2, 1], "names": 2}, "names must be a list"),
        ({"grid": [2, 1], "values": {"east": 1}}, '"east" already'),
        ({"nams": AB}, 'Did you mean "names"'),
        ({"table": "places.csv"}, "only a model opened from disk"),
    ],
)
def test_faulty_places_are_explained(keys, message):
    with pytest.raises(ModelError, match=message) as caught:
        model_of(keys)
    assert caught.value.place[0] == "places"


def test_an_unknown_place_among_many_gets_a_short_message():
    with pytest.raises(ModelError, match='no place "nowhere"') as caught:
        Places(grid=[100, 100]).index("nowhere")
    assert len(str(caught.value)) < 1000


def test_links_as_a_matrix():
    places = Places([*AB, 301], [["a", "b", 2], ["b", "b", 3]], one_way=[[301, "a"], ["a", 301, 0]])
    expected = np.array([[0, 2, 0], [2, 3, 0], [1, 0, 0]])
    np.testing.assert_array_equal(places.network.matrix.toarray(), expected)
    np.testing.assert_array_equal(places.network.reversed.matrix.toarray(), expected.T)


def test_links_and_values_may_be_arrays():
    places = Places(np.array(AB), np.array([AB]), {"k": np.arange(2), "one": np.array(1.0)})
    assert places == Places(AB, [AB], {"k": [0, 1], "one": 1})
    assert Model.from_toml(model_of(places).to_toml()).places == places


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("grid", [(4, 3), (2, 5), (3, 1), (1, 1)])
def test_a_grid_links_four_neighbours(grid, periodic):
    def line(size):
        step = np.roll(np.eye(size), 1, axis=1) if periodic else np.eye(size, k=1)
        return step + step.T

    places, (columns, rows) = Places(grid=grid, periodic=periodic), grid
    expected = np.kron(np.eye(rows), line(columns)) + np.kron(line(rows), np.eye(columns))
    np.testing.assert_array_equal(places.network.matrix.toarray(), expected)
    corner, values = places.index(f"{columns},1"), model_of(places).place_values
    assert (values["east"][corner], values["north"][corner]) == pytest.approx(
        (1 - 0.5 / columns, 0.5 / rows)
    )


AWKWARD = [
    "by_place",
    "states",
    "samples",
    "domain",
    "inf",
    "0301",
    'a "b"',
    "c\\d",
    "'''",
    "“q”",
    "# ]",
    "γ",
    "a.b",
]
letters = st.characters(exclude_categories=["Cc", "Cs"])
names = (
    st.one_of(st.sampled_from(AWKWARD), st.text(letters, max_size=70))
    .map(lambda name: " ".join(name.split()))
    .filter(bool)
)


@settings(max_examples=60)
@given(st.lists(names, min_size=1, max_size=6, unique=True), st.data())
def test_any_names_survive_a_model_file(names, data):
    pairs = [(a, b) for k, a in enumerate(names) for b in names[k:]]
    chosen = data.draw(st.lists(st.sampled_from(pairs), unique=True))
    links = [(*pair, data.draw(st.floats(0, 1e6))) for pair in chosen]
    numbers = [data.draw(st.floats(-1e100, 1e100)) for _ in names]
    places = Places(names, links[::2], {"k": numbers, "twice": "2 * k"}, one_way=links[1::2])
    kinds = st.sampled_from([1, "2 * u", Table([0, 1], [1, 2], 'a "note"\nin two lines')])
    model = model_of(places, {name: data.draw(kinds) for name in names})
    again = Model.from_toml(model.to_toml().encode())
    assert (again, hash(again), again.places.names) == (model, hash(model), tuple(names))
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize(
    "initial",
    [
        "1 + K * u",
        "normal(u, K, 0.1)",
        "normal(u, K, 0.002)",
        "uniform(u, K / 2, K)",
        "beta(u, 0.5 + K, 2)",
        "K > 0.5",
        "1 + (abs(K - 0.4) < 0.02) * normal(u, 0.3123, 0.00001)",
        "1 + (abs(K - 0.4) < 0.02) * (u < 0.00001) * 1000",
    ],
)
def test_each_place_starts_as_it_would_by_itself(initial):
    values = np.linspace(0.1, 0.9, 60).tolist()
    together = model_of(numbered(K=values), initial)
    total = np.zeros(len(STATES))
    for place, value in enumerate(values):
        parts = [Subsystem("people", initial), Subsystem("others", 1)]
        expected = Model(parts, parameters={"K": value}).initials[0].cdf(STATES)
        np.testing.assert_allclose(together.at(place).initials[0].cdf(STATES), expected, atol=1e-9)
        total += expected
    np.testing.assert_allclose(together.initials[0].cdf(STATES), total, atol=1e-3)


def test_masses_by_place_share_one_shape():
    (found,) = model_of(numbered(n=[1, 0, 3]), "n * 2 * u + 0 * n", mass="2 * n").place_initials
    assert (len(found.shapes), found.masses.tolist()) == (1, [2, 0, 6])


@pytest.mark.parametrize(
    ("initial", "mass", "message"),
    [
        ({"p0": 1}, None, 'no density for "p1"'),
        ({"p0": 1, "p1": 1, "p2": 1}, None, '"p2" is not a place'),
        ({"p0": 1, "p1": 1, " p1": 2}, None, 'two densities for "p1"'),
        ("u - k", None, 'In the place "p1"'),
        (1, "0.2 - k", 'gives -0.3 in "p1"'),
        ("k", 1, 'in "p0", initial is 0'),
    ],
)
def test_a_faulty_start_names_its_place(initial, mass, message):
    with pytest.raises(ModelError, match=message):
        model_of(numbered(k=[0, 0.5]), initial, mass=mass)


def test_a_negative_density_is_found_in_one_place_among_many():
    with pytest.raises(ModelError, match='In the place "p37"'):
        model_of(numbered(k=np.arange(100.0)), "1 + k * u - 3 * (k == 37)")


def test_too_many_moving_jumps_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_RESOLVED", 10)
    with pytest.raises(ModelError, match="different jump"):
        model_of(Places(grid=[40, 1]), "u < east")


@pytest.mark.parametrize("count", [3, 200])
@pytest.mark.parametrize(
    "rule",
    [
        {"phi": "x * (1 + 0.1 * odd)"},
        {"phi": "x - 0.1 * odd * k"},
        {"phi": "x * sqrt(1 - 2 * odd)"},
        {"rate": "k - 2 * odd"},
        {"rate": "1 / (1 - odd)"},
        {"partner": "people", "partner_phi": "y + odd"},
        {"to": "neighbour", "preference": "1 - 2 * odd"},
    ],
    ids=str,
)
def test_a_rule_that_fails_in_one_place_names_it(rule, count):
    k = np.linspace(0.1, 1, count)
    model_of(numbered(k=k, odd=np.zeros(count)), 1, Interaction("people", **rule))
    with pytest.raises(ModelError, match=f'In the place "p{count // 3}"'):
        model_of(
            numbered(k=k, odd=1.0 * (np.arange(count) == count // 3)),
            1,
            Interaction("people", **rule),
        )


def test_a_rule_that_fails_only_between_the_extremes_is_found():
    rule = Interaction("people", rate="abs(k - 50) - 0.5")
    with pytest.raises(ModelError, match='In the place "p50"'):
        model_of(numbered(k=np.arange(100.0)), 1, rule)


def test_travel_and_densities_by_place_need_places():
    with pytest.raises(ModelError, match=r"\[places\]"):
        model_of(None, 1, Interaction("people", to="neighbour"))
    with pytest.raises(ModelError, match=r"\[places\]"):
        model_of(None, {"a": 1})
