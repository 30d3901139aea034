from dataclasses import replace

import numpy as np
import pytest

from mpcm_core import fit, load_model
from tests.core.workflows.fitting.test_places import FILLING, TRAVEL, in_south

MODEL = """\
[parameters]
rate = { value = 1, min = 0, max = 3 }
power = { value = 2, min = 0.2, max = 3 }
[[subsystem]]
name = "[bold]people"
initial = "u^power"
[[interaction]]
agent = "[bold]people"
phi = "z"
rate = "rate"
[[observation]]
subsystem = "[bold]people"
samples = "data/waves.csv"
column = "view"
time = "year"
"""


@pytest.fixture
def mpcm(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("data", "out"):
        (tmp_path / folder).mkdir()
    random = np.random.default_rng(0)
    first = np.sqrt(random.random(600))
    last = np.where(random.random(600) < 0.5, np.sqrt(random.random(600)), random.random(600))
    rows = [f"{year},{u:.5f}\n" for year, wave in ((2020, first), (2021, last)) for u in wave]
    (tmp_path / "data/waves.csv").write_text("".join(["year,view\n", *rows]))
    (tmp_path / "model.toml").write_text(MODEL)
    return command


@pytest.mark.parametrize("free", ["rate power", "rate,power", "rate --free power"])
def test_the_fitted_model_is_written_and_still_finds_its_data(mpcm, free):
    shown = mpcm(f"fit model.toml --free {free} --starts 1 --workers 1 --out out/fit.toml").out
    fitted = load_model("out/fit.toml")
    assert fitted.values == fit(load_model("model.toml"), starts=1, workers=1).values
    assert 'Survey of "[bold]people" at 2021' in shown
    assert "The model starts at 2020." in shown
    assert f"Log-likelihood {fit(fitted, free=[]).log_likelihood:.2f}" in shown


def test_check_reads_the_observations(mpcm, tmp_path):
    assert "all 1,200 rows used" in mpcm("check model.toml").out
    (tmp_path / "data/waves.csv").write_text("year,view\n2020,0.5\n2021,7\n")
    assert "outside the domain" in mpcm("check model.toml", 2).err
    mpcm("run model.toml --t-end 1 --method galerkin")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit model.toml --free rate pwer", 'no parameter "pwer"'),
        ("fit model.toml rate", "Put --free before"),
        ("fit left --free gamma", "no data to fit"),
        ("fit model.toml --out fit.nc", ".toml"),
        ("fit model.toml --workers 0", "The number of workers"),
        ("fit model.toml --workers 1 --scheduler tcp://127.0.0.1:1", "not both"),
    ],
)
def test_bad_input(mpcm, line, message):
    assert message in mpcm(line, 2).err


def test_a_cluster_gives_the_same_fit(mpcm):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", protocol="tcp",
        dashboard_address="127.0.0.1:0",
    ) as cluster:  # fmt: skip
        line = "fit model.toml --free rate --starts 2 --seed 1"
        there = mpcm(f"{line} --scheduler {cluster.scheduler_address}").out
    assert there == mpcm(f"{line} --workers 1").out


def test_a_series_by_place_is_fitted(mpcm, tmp_path):
    keys = {"quantity": "1e4 * mass(people)", "table": "a.csv", "time": "t", "place": "town"}
    model = replace(FILLING, observations=(keys | {"noise": "poisson"},))
    (tmp_path / "towns.toml").write_text(model.to_toml())
    rows = [f"south,{time},{1e4 * in_south(time):.0f}" for time in (1, 2, 3)]
    (tmp_path / "a.csv").write_text("\n".join(["town,t,people", *rows]))
    assert 'in "south"' in mpcm("fit towns.toml --free travel --workers 1 --out fit.toml").out
    assert load_model("fit.toml").values["travel"] == pytest.approx(TRAVEL, abs=1e-3)
