import pkgutil
import re
from functools import cache
from importlib import import_module
from pathlib import Path

import matplotlib
import numpy as np
import pytest

from mpcm_core import Model, load_model

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def read(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", read(page), re.DOTALL)


def run(page):
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    return names


def test_the_python_page_runs():
    names = run("docs/python.md")
    assert names["solution"].error_estimate() < 1e-6
    assert names["so_far"][-1].time == 2


def test_the_tutorial_prints_and_draws_what_it_shows(capsys, monkeypatch, tmp_path):
    """To draw docs/tutorial.png again, run the page's code in docs/."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    names = run("docs/tutorial.md")
    plt = names["plt"]
    plt.close(names["figure"])
    assert capsys.readouterr().out == "".join(blocks("docs/tutorial.md", "text"))
    camps = np.diff(names["solutions"][0.2].cdf("people", [0, 0.4, 0.6, 1])[-1])
    assert camps == pytest.approx([0.5, 0, 0.5], abs=0.03)
    assert np.diff(names["solutions"][0.4].cdf("people", [0.4, 0.6])[-1]) > 0.98
    drawn, shown = (plt.imread(folder / "tutorial.png") for folder in (tmp_path, ROOT / "docs"))
    assert np.abs(drawn - shown).mean() < 0.005


def test_the_data_page_runs(tmp_path):
    assert run("docs/data.md")["model"].total_mass == pytest.approx(1)
    (tmp_path / "survey.csv").write_text("country,left_right,weight\nNO,2,3\nNO,6,1\nSE,9,1\n")
    (tmp_path / "model.toml").write_text(blocks("docs/data.md", "toml")[0])
    fits = []
    load_model(tmp_path / "model.toml", fits=fits)
    assert fits[0].density.mean == pytest.approx(3, abs=0.01)


def test_the_page_on_places_runs(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "places.toml").write_text(blocks("docs/places.md", "toml")[0])
    assert 0.35 < run("docs/places.md")["north"].mean("people")[-1] < 0.5


def test_the_page_on_places_from_files_runs(tmp_path):
    assert "place" in run("docs/place-data.md")["arrays"].dims
    (tmp_path / "places.csv").write_text("name,size\nyoung,3\nold,1\n")
    (tmp_path / "flows.csv").write_text(blocks("docs/place-data.md", "csv")[0])
    (tmp_path / "survey.csv").write_text("district,left_right\n" + "young,0.2\nold,0.7\n" * 5)
    _, tables, _, survey = blocks("docs/place-data.md", "toml")
    (tmp_path / "model.toml").write_text(f'{tables}[[subsystem]]\nname = "a"\n{survey}')
    places = load_model(tmp_path / "model.toml").places
    assert places.network.matrix.toarray().tolist() == [[8, 1.5], [2, 4]]


def test_the_fitting_pages_run_and_print_what_they_show(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    matplotlib.use("agg")
    names = run("docs/fitting-tutorial.md")
    names["plt"].close(names["figure"])
    assert capsys.readouterr().out == "".join(blocks("docs/fitting-tutorial.md", "text"))
    names = run("docs/fitting.md")
    assert 0 < names["result"].intervals["afresh"][0] < names["result"].values["afresh"]
    text = "\n".join([names["model"].to_toml(), *blocks("docs/fitting.md", "toml")])
    assert len(Model.from_toml(text).observations) == 3
    assert load_model("docs/examples/wages.toml").observations[0]["initial"]


def test_the_model_page_shows_a_valid_model():
    model = Model.from_toml(blocks("docs/models.md", "toml")[0])
    assert model.initials[0].mass == pytest.approx(0.5)
    wealth = Model.from_toml(blocks("docs/models.md", "toml")[1])
    assert wealth.features.keys() == {"unbounded", "noise", "quantities"}


@cache
def constants(package):
    """The names of all its modules, so that a limit may move within its package."""
    found = pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
    modules = [import_module(each.name) for each in found if not each.name.endswith("__main__")]
    return {name: at for module in modules for name, at in vars(module).items()}


# Each row of docs/limits.md: how it begins, and its value in the terms of a package.
LIMITS = {
    "mpcm_core.model": {
        "Subsystems": "MAX_SUBSYSTEMS",
        "Interactions": "MAX_INTERACTIONS",
        "Parameters in": "MAX_PARAMETERS",
        "Entries in": "MAX_DEFINITIONS",
        "Different means": "MAX_MEASURED",
        "Alternatives in": "MAX_CHOICES",
        "Characters in a name": "MAX_NAME_LENGTH",
        "Characters in the title": "MAX_TITLE_LENGTH",
        "Characters in the description": "MAX_DESCRIPTION_LENGTH",
        "An encounter rate": "MAX_RATE",
        "The final time": "MAX_TIME",
        "The distance": "MAX_STATE",
        "That distance": "round(1 / MIN_RELATIVE_WIDTH)",
        "A model file": "MAX_FILE_BYTES",
        "A data file": "MAX_DATA_BYTES",
        "Data files in a zip": "MAX_ZIP_MEMBERS",
        "The unpacked contents": "MAX_UNPACKED_BYTES",
        "Rows": "MAX_DATA_ROWS",
        "Cells": "MAX_WORKBOOK_CELLS",
        "Points of an initial": "MAX_TABLE_POINTS",
        "Places in a model": "MAX_PLACES",
        "Links, both": "MAX_LINKS",
        "Named values": "MAX_PLACE_VALUES",
        "Characters in a place's": "MAX_PLACE_NAME_LENGTH",
        "A map file": "MAX_MAP_BYTES",
        "Corners in a map": "MAX_MAP_CORNERS",
        "Corners of all": "MAX_CORNERS",
        "Places that each": "MAX_RESOLVED",
        "Observations in": "MAX_OBSERVATIONS",
        "Values in a time series": "MAX_SERIES_POINTS",
    },
    "mpcm_core.formula": {
        "Characters in a formula": "MAX_FORMULA_LENGTH",
        "Levels": "MAX_NESTING",
    },
    "mpcm_core.analysis": {"Smooth branches": "MAX_BRANCHES"},
    "mpcm_core.methods": {
        "Snapshots in a run": "MAX_SNAPSHOTS",
        "Galerkin and MPCM: numbers": "MAX_STATE_NUMBERS",
        "Galerkin and MPCM: versions": "MAX_VERSIONS",
        "Galerkin and MPCM: work": "MAX_WORK_IN_PLACES",
    },
    "mpcm_core.methods.collocation": {
        "Nodes": "MAX_NODES",
        "Quadrature points": "MAX_POINTS",
        "Values": "MAX_VALUES",
        "Adaptive": "MAX_ADAPTIVE_STEPS",
        "Fixed": "MAX_FIXED_STEPS",
        "Stages": "MAX_FROZEN_STAGES",
    },
    "mpcm_core.methods.galerkin": {
        "Work": "MAX_WORK",
        "Panels": "MAX_PANELS",
        "Pairs": "MAX_PAIRS",
        "Memory": "MAX_BYTES",
        "Restarts": "MAX_ATTEMPTS - 1",
        "Conditions": "MAX_CONDITIONS",
        "Atoms": "MAX_ATOMS",
        "Galerkin: memory": "MAX_RESULT_BYTES",
        "Galerkin: integrals": "MAX_BYTES_IN_PLACES",
        "Galerkin: places": "MAX_OWN_INTEGRALS",
    },
    "mpcm_core.methods.stochastic": {
        "Runs": "MAX_RUNS",
        "Encounters in a run": "MAX_RUN_WORK",
        "Encounters in an ensemble": "MAX_ENSEMBLE_WORK",
        "Growth of": "MAX_GROWTH",
        "`Agents`: the size": "MAX_AGENT_STATE",
        "`Agents`: agents": "MAX_AGENTS",
        "`Agents`: encounters": "MAX_ENCOUNTERS_EACH",
        "`Agents`: snapshots": "MAX_PROFILES",
        "`Agents`: numbers": "MAX_PLACE_VALUES",
        "`Agents`: places": "MAX_REVIEWED_PLACES",
        "Binned: agents": "MAX_BINNED_AGENTS",
        "Binned: bins": "MAX_BINS",
        "Binned: time steps": "MAX_STEPS",
        "Binned: entries": "MAX_TABLE_ENTRIES",
        "Binned: snapshots": "MAX_HISTOGRAM_VALUES",
    },
    "mpcm_core.workflows.sweeps": {
        "Parameters varied": "MAX_PARAMETERS",
        "Points in a sweep": "MAX_POINTS",
        "Quantities kept": "MAX_QUANTITIES",
        "Local workers": "MAX_WORKERS",
    },
    "mpcm_core.workflows": {"Encounters of an agent under": "MAX_ROUNDS"},
    "mpcm_core.workflows.fitting": {
        "Different times": "MAX_WAVES",
        "Waves of a survey": "MAX_PLACE_WAVES",
        "Places whose initial": "MAX_SAMPLED_PLACES",
        "Edges": "MAX_EDGES",
        "Starts": "MAX_STARTS",
    },
    "mpcm_app.export": {"Characters in a QR code": "QR_CAPACITY"},
    "mpcm_app.state": {
        "Characters in a link": "MAX_LINK_LENGTH",
        "Characters in a quantity": "MAX_QUANTITY_LENGTH",
        "Points in a drawn": "DRAWN_POINTS",
        "A workspace file": "MAX_STATE_BYTES",
    },
}


def test_every_stated_limit_is_the_one_in_the_code():
    rows = re.findall(r"(?m)^\| (?!What \|)(.*) \| (.*?)( MB)? \|$", read("docs/limits.md"))
    stated = {what: float(at.replace(",", "")) * (2**20 if mb else 1) for what, at, mb in rows}
    assert stated == {
        next(what for what in stated if what.startswith(start)): eval(code, {}, constants(package))
        for package, limits in LIMITS.items()
        for start, code in limits.items()
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", read(path).lower())
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_named_source_files_exist(page):
    paths = re.findall(r"`((?:app|mpcm_core|tests|assets|benchmarks|deploy)/[\w/.-]*)`", read(page))
    assert [path for path in paths if not (ROOT / path).exists()] == []
