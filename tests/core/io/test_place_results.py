"""Solutions with places as labelled arrays, saved files, tables and GeoJSON, and as a new start."""

import io
import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from mpcm_core import (
    Agents,
    Galerkin,
    Interaction,
    Model,
    ModelError,
    Places,
    Subsystem,
    load_solution,
    save_solution,
    solve,
)
from mpcm_core.io import place_geojson, place_table, read_map, to_csv
from mpcm_core.model import limits
from tests.core.io.maps import collection, feature, square

NAMES = ["0301", "=Tromsø", 'the "end"']
START = np.array([0.2, 0.5, 0.7])
TIMES = np.linspace(0, 2, 5)
STATES = np.linspace(0, 1, 17)
# In each place, people halve their state at rate 1, and guests leave at the place's own rate.
MODEL = Model(
    [Subsystem("people", "normal(u, mean, 0.03)", mass="size"), Subsystem("guests", 1)],
    [Interaction("people", phi="x / 2"), Interaction("guests", effect="death", rate="size")],
    quantities={"crowd": "mass(guests) / size", "most": "highest(mass(guests))"},
    places=Places(NAMES, [NAMES[:2]], {"mean": START, "size": [1, 2, 3]}),
)
MEANS = START * np.exp(-TIMES[:, None] / 2)
GUESTS = np.exp(-TIMES[:, None] * [1, 2, 3])
METHODS = {"galerkin": Galerkin(1e-4), "agents": Agents(20_000, runs=2, seed=1)}


@cache
def solved(method="galerkin"):
    return solve(MODEL, METHODS[method], TIMES)


@pytest.mark.parametrize("method", METHODS)
def test_arrays_by_place_hold_the_exact_answers_within_their_errors(method):
    solution = solved(method)
    dataset = solution.to_xarray()
    assert dataset.density.dims == ("time", "place", "subsystem", "point")
    assert dataset.place.values.tolist() == NAMES
    assert dataset.coords["size"].values.tolist() == [1, 2, 3]
    assert dataset.coords["value_mean"].values.tolist() == START.tolist()
    people, guests = (dataset.sel(subsystem=name) for name in solution.names)
    crowd = dataset.sel(quantity_name="crowd")
    for found, error, exact in (
        (people["mean"], people.mean_error, MEANS),
        (guests.mass, guests.mass_error, GUESTS),
        (crowd.quantity, crowd.quantity_error, GUESTS / [1, 2, 3]),
        (people.pooled_mean, people.pooled_mean_error, MEANS @ [1, 2, 3] / 6),
    ):
        assert (np.abs(found - exact) <= error + 1e-10).all()
        assert error.max() < (1e-3 if method == "galerkin" else 0.05)
    part, own = solution.at(NAMES[1]), people.sel(place=NAMES[1])
    np.testing.assert_allclose(own.cdf, part.cdf("people", own.state), atol=1e-12)
    if method == "agents":
        np.testing.assert_allclose(own.band_high, part.band("people", own.state)[1], atol=1e-9)
    assert np.isnan(solution.to_xarray(errors=False).mean_error).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "text",
    ["mean(people)", "variance(people)", "crowd", "most", "average(people, u > mean(people))"],
)
def test_errors_of_all_places_at_once_are_those_of_each(method, text):
    solution = solved(method)
    values, errors = solution.estimate_by_place(text)
    each = np.stack([solution.at(name).estimate(text) for name in NAMES], axis=-1)
    np.testing.assert_allclose(values, each[0], rtol=1e-9, atol=1e-12)
    # Galerkin's blur is that of the worst place, and an agent's width is measured otherwise.
    assert (0.9 * each[1] <= errors).all()
    assert (errors <= 2.6 * each[1]).all()


def test_many_places_get_fewer_states():
    model = Model([Subsystem("a", "1 + east * u")], places=Places(grid=[32, 32]))
    dataset = solve(model, Galerkin(), np.linspace(0, 1, 201)).to_xarray(errors=False)
    assert dataset.density.shape == (201, 1024, 1, 21)
    np.testing.assert_allclose(dataset.mass[-1, :, 0], 1 + dataset.east / 2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("place", [None, NAMES[1]])
def test_a_saved_solution_opens_whole(tmp_path, method, place):
    solution = solved(method).at(place) if place else solved(method)
    save_solution(solution, tmp_path / "result.nc")
    opened = load_solution(tmp_path / "result.nc")
    assert (opened.model, opened.places) == (solution.model, solution.places)
    assert opened.error_estimate() == solution.error_estimate()
    xr.testing.assert_allclose(opened.to_xarray(), solution.to_xarray(), rtol=1e-9)
    for first, second in zip(opened.snapshots, solution.snapshots, strict=True):
        own, other = (item if place else item.at(2) for item in (first, second))
        assert (own.error, own.widths) == (other.error, other.widths)
        np.testing.assert_array_equal(own.profiles[1].coefficients, other.profiles[1].coefficients)


def test_a_file_with_places_of_format_1_still_opens():
    solution = load_solution(Path(__file__).parents[2] / "fixtures" / "solution-1-places.nc")
    assert solution.places == tuple(NAMES)
    np.testing.assert_allclose(solution.by_place("mean(people)"), MEANS[[0, -1]], atol=2e-3)
    np.testing.assert_allclose(solution.at("0301").mass("guests"), GUESTS[[0, -1], 0], atol=2e-3)


def test_a_file_whose_places_do_not_match_is_refused(tmp_path):
    save_solution(solved(), tmp_path / "a.nc")
    fewer = replace(MODEL, places=Places(["a"], values={"mean": 0.5, "size": 1}))
    xr.load_dataset(tmp_path / "a.nc").assign_attrs(model=fewer.to_toml()).to_netcdf(
        tmp_path / "b.nc"
    )
    with pytest.raises(ModelError, match="do not match the places"):
        load_solution(tmp_path / "b.nc")


def test_tables_by_place(tmp_path):
    table = pd.read_csv(io.BytesIO(to_csv(place_table(solved()))), dtype={"place": str})
    assert table.place[:3].tolist() == ["0301", "'=Tromsø", 'the "end"']
    np.testing.assert_allclose(table["mean(people)"], MEANS.ravel(), atol=1e-4)
    assert table["size"][:3].tolist() == [1, 2, 3]
    one = place_table(solved().at("0301"), ["2 * crowd"], time=0.9)
    assert one.columns.tolist() == ["time", "place", "2 * crowd", "2 * crowd_error"]
    assert one.iloc[0, :3].tolist() == [1, "0301", pytest.approx(2 / np.e, abs=1e-4)]
    save_solution(solved(), tmp_path / "densities.csv")
    rows = pd.read_csv(tmp_path / "densities.csv").query("subsystem == 'guests'")
    np.testing.assert_allclose(
        rows.groupby(["time", "place"], sort=False).cdf.max(), GUESTS.ravel(), atol=1e-4
    )


def features(places, **keys):
    model = Model([Subsystem("a", 1), Subsystem("nobody", 0)], places=places)
    return json.loads(place_geojson(solve(model, Galerkin(), [0, 1]), **keys))["features"]


def test_geojson_of_a_map_is_read_again():
    ring = square(10.5, 59.5, 0.25)[::-1]
    places = read_map(
        collection(feature("=ø", ring, k=2), feature("b", square(10.75, 59.5), k=3))
    ).places
    found = features(places)
    assert found[0]["properties"]["mean(nobody)"] is None
    assert shapely.geometry.shape(found[0]["geometry"]).exterior.is_ccw
    again = read_map(collection(*found), name="place", columns=["k"]).places
    assert (again.names, again.links, again.values) == (places.names, places.links, places.values)


def test_geojson_of_grids_and_networks():
    cell = features(Places(grid=[4, 2]), texts=["east * mass(a)"], time=0)[5]
    assert shapely.geometry.shape(cell["geometry"]).bounds == (0.25, 0.25, 0.5, 0.5)
    assert [cell["properties"][key] for key in ("place", "time", "east * mass(a)")] == [
        "2,2",
        0,
        0.375,
    ]
    points = features(Places(["a", "b"]), positions=np.array([[0, 1], [2, 3]]))
    assert points[1]["geometry"] == {"type": "Point", "coordinates": [2, 3]}
    with pytest.raises(ModelError, match="no places"):
        features(None)


def test_plots_and_notebooks_say_which_places_they_show():
    assert solved().plot().axes[0].get_title() == "All 3 places pooled"
    assert solved().at("0301").plot().axes[0].get_title() == "In 0301"
    assert "all 3 places pooled" in solved()._repr_html_()
    assert "in the &quot;end&quot; alone" in solved().at(NAMES[2])._repr_html_()


@pytest.mark.parametrize(("method", "tolerance"), [("galerkin", 1e-4), ("agents", 1e-2)])
def test_a_model_starts_from_each_place_by_name(method, tolerance):
    solution = solved(method)
    turned = replace(MODEL, places=Places(NAMES[::-1], values={"mean": 0.5, "size": 1}))
    model = Model.from_toml(turned.starting_from(solution).starting_from(solution).to_toml())
    assert len(model.place_values) <= 3
    start = solve(model, Galerkin(1e-6), [0])
    for place in NAMES:
        for name in model.names:
            found, last = (own.at(place).cdf(name, STATES)[-1] for own in (start, solution))
            np.testing.assert_allclose(found, last, atol=tolerance * 3)


def test_other_starts_from_places(monkeypatch):
    plain = Model([Subsystem("guests", 1)])
    assert plain.starting_from(solved()).total_mass == pytest.approx(GUESTS[-1].sum(), abs=1e-3)
    other = replace(plain, places=Places(["0301", "new"]))
    masses = other.starting_from(solved().at("0301")).place_initials[0].masses
    assert masses == pytest.approx([np.exp(-2)] * 2, abs=1e-3)
    with pytest.raises(ModelError, match='no place "new"'):
        other.starting_from(solved())
    monkeypatch.setattr(limits, "MAX_RESOLVED", 2)
    with pytest.raises(ModelError, match="at most 2"):
        MODEL.starting_from(solved())
