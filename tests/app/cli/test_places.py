"""The commands on a model with places."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mpcm_app.cli.sweep_journal import Journal
from mpcm_core import Galerkin, load_model, load_solution, sweep
from mpcm_core.workflows.sweeps import make_plan, run_points
from tests.core.io.maps import collection, feature, square

MODEL = """
[parameters]
leaving = 1

[places]
map = "map.geojson"

[[subsystem]]
name = "people"
initial = { samples = "survey.csv", place = "district" }

[[interaction]]
agent = "people"
effect = "death"
rate = "leaving * k"

[run]
t_end = 1
method = "galerkin"
"""
RATES = np.array([1, 2, 3])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shapes = zip(("west", "east", "isle"), (0, 1, 5), RATES.tolist(), strict=True)
    (tmp_path / "map.geojson").write_bytes(
        collection(*(feature(n, square(at, 0), k=k) for n, at, k in shapes))
    )
    rows = [
        f"{name},{at + 0.03 * k:.2f}\n"
        for name, at in (("west", 0.1), ("east", 0.5))
        for k in range(9)
    ]
    (tmp_path / "survey.csv").write_text("district,answer\n" + "".join(rows))
    (tmp_path / "m.toml").write_text(MODEL)


def test_check_reports_the_files_and_packs_them(command, tmp_path):
    said = command("check m.toml --out packed.toml").out
    for part in (
        "Places: 3",
        "Value k: from 1 to 3",
        'No link leads to or from "isle"',
        'answers in "isle"',
        "all 18 rows used",
    ):
        assert part in said
    model = load_model("m.toml", fits=[], places=[])
    (tmp_path / "map.geojson").unlink()
    assert load_model("packed.toml") == model
    assert "Data for people in west" in command("check packed.toml").out
    assert "a periodic grid of 32 × 32" in command("check hot-spots").out


def test_run_shows_and_saves_every_place(command, tmp_path):
    said = command("run m.toml --snapshots 3 --out a.nc").out
    assert "all 3 places pooled" in said
    assert float(
        next(line for line in said.splitlines() if line.startswith("east")).split()[1]
    ) == pytest.approx(np.exp(-2), abs=1e-4)
    assert load_solution("a.nc").by_place("mass()")[-1] == pytest.approx(np.exp(-RATES), abs=1e-4)
    command("run m.toml --snapshots 3 --out a.csv")
    assert pd.read_csv("a.csv").place.unique().tolist() == ["west", "east", "isle"]
    command("run m.toml --snapshots 3 --quantity k*mass() --out a.geojson")
    found = [
        own["properties"]["k*mass()"]
        for own in json.loads((tmp_path / "a.geojson").read_text())["features"]
    ]
    assert found == pytest.approx(RATES * np.exp(-RATES), abs=1e-4)


def test_run_for_one_place(command):
    assert "Figures in isle" in command("run m.toml --snapshots 3 --place isle --out a.nc").out
    assert load_solution("a.nc").mass()[-1] == pytest.approx(np.exp(-3), abs=1e-4)
    assert 'Did you mean "isle"' in command("run m.toml --place ilse", 2).err
    assert "--place needs a model with [places]" in command("run left --place a", 2).err
    assert "needs a model with [places]" in command("run left --out a.geojson", 2).err


def test_a_large_model_gets_fewer_snapshots_and_only_its_extremes(command, tmp_path):
    text = MODEL.replace('map = "map.geojson"', "grid = [20, 20]").replace(
        "* k", "* (east + north) * x"
    )
    (tmp_path / "m.toml").write_text(
        text.replace('{ samples = "survey.csv", place = "district" }', "1")
    )
    said = command("run m.toml").out
    assert "51 snapshots" in said
    row = next(line for line in said.splitlines() if line.startswith("mass(people)")).split()
    assert (row[4], row[-1]) == ("20,20", "1,1")


def test_sweeps_pool_places_and_read_single_ones(command):
    asked = "--quantity at(east,mass()) --quantity highest(mass())"
    said = command(
        f"sweep m.toml --vary leaving=1,2 --snapshots 3 --workers 1 {asked} --out s.nc"
    ).out
    assert "pool all 3 places" in said
    masses, saved = np.exp(-np.outer([1, 2], RATES)), xr.load_dataset("s.nc")
    np.testing.assert_allclose(saved.mass[:, 0], masses.sum(axis=1), atol=1e-4)
    assert (np.abs(saved.quantity - masses[:, [1, 0]]) <= saved.quantity_error).all()
    assert saved.quantity_error.max() < 1e-3
    model = load_model("m.toml", fits=[], places=[])
    direct = sweep(
        model, None, {"leaving": [1, 2]}, [0, 0.5, 1], quantities=asked.split()[1::2], workers=1
    )
    np.testing.assert_array_equal(direct.quantity, saved.quantity)


def test_a_journal_resumes_only_the_same_places(tmp_path):
    def journal():
        model = load_model("m.toml", fits=[], places=[])
        return Journal(
            tmp_path / "s.nc", make_plan(model, Galerkin(), {"leaving": [1, 2]}, [0, 1]), None
        )

    first = journal()
    first.add(*run_points(first.plan, [0], workers=1))
    assert [point.mass[0] for point in journal().points()] == pytest.approx(
        [np.exp(-RATES).sum()], abs=1e-4
    )
    (tmp_path / "m.toml").write_text(
        MODEL.replace("[places]", '[places]\nlinks = [["east", "isle"]]')
    )
    assert not list(journal().points())
