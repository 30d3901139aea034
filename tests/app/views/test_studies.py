"""The Studies view and its files, without a browser."""

import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from mpcm_app.jobs.limits import Limits
from mpcm_app.jobs.visit import Visit
from mpcm_app.state.page_state import PageState
from mpcm_app.state.studies_plans import STUDIES
from mpcm_app.state.sweep_choices import sweep_slider
from mpcm_app.state.workspace import Workspace
from mpcm_app.views import chart_export
from mpcm_app.views.export import ExportDialog
from mpcm_app.views.studies import Studies
from mpcm_core import MPCM, Galerkin, Interaction, Model, Subsystem, load_model, solve
from mpcm_core.workflows.studies.paper.experiment import with_unit_mass
from tests.app.hostile import hostile_model

SMALL = {"nodes": 24, "compare_runs": 3, "agents": 2000, "bins": 20, "tau": 0.1}


class Page:
    def __init__(self, model=None, study="convergence", limits=None, **values):
        self.visit = Visit.local(limits)
        self.workspace = Workspace(
            model or load_model("left"), view="studies", study=study, **SMALL | values
        )
        self.view = Studies(PageState(self.visit, self.workspace, None))
        self.runner = self.view.runner

    def send(self, name, value=""):
        self.view.__panel__()._receive({"name": name, "value": value})

    def finished(self):
        self.visit.wait()
        return self

    @property
    def html(self):
        return self.view.__panel__().content["html"]

    def drawn(self, column, slot="log-0"):
        return self.view.pictures[slot].plot.select_one({"name": "points"}).data_source.data[column]


@pytest.fixture
def files(monkeypatch):
    sent = {}
    monkeypatch.setattr(chart_export, "send_file", sent.__setitem__)
    return sent


def test_points_are_drawn_as_they_come_and_are_the_models_own():
    page = Page()
    for count in (1, 2):
        page.visit.step()
        assert len(page.drawn("x")) == count
        assert f"{count} of 8 points" in page.html
    assert "Finished." in page.finished().html
    u, model = (np.arange(2000) + 0.5) / 2000, page.workspace.model
    coarse, fine = (solve(model, MPCM(nodes)) for nodes in (24, 48))
    gaps = sum(np.abs(fine.density(name, u) - coarse.density(name, u)) for name in model.names)
    assert page.drawn("x")[-1] == 24
    assert page.drawn("y")[-1] == pytest.approx(gaps.mean(axis=1).max(), rel=0.5)


@pytest.mark.parametrize("study", STUDIES)
def test_stop_keeps_the_points_and_resume_ends_as_an_unbroken_run_does(study):
    page = Page(study=study)
    for _ in range(3):
        page.visit.step()
    page.send("stop")
    assert (page.visit.busy, len(page.runner.points), "Resume" in page.html) == (False, 3, True)
    page.send("start")
    assert page.finished().drawn("y") == Page(study=study).finished().drawn("y")
    assert "Finished." in page.html


def test_a_change_starts_afresh_and_another_tab_keeps_what_was_measured():
    page = Page().finished()
    before = page.drawn("y")
    page.send("study", "mass")
    page.visit.step()
    page.send("study", "convergence")
    assert (page.drawn("y"), page.visit.busy) == (before, False)
    page.workspace.change(model=page.workspace.model.with_parameters(gamma=0.1))
    assert page.drawn("y") == []
    assert page.finished().drawn("y") != before


def test_nothing_starts_while_another_view_is_open():
    page = Page()
    page.workspace.change(view="explore", nodes=30)
    page.send("start")
    assert not page.visit.busy
    page.workspace.change(view="studies")
    assert page.finished().drawn("x")[-1] == 30


@pytest.mark.parametrize("study", STUDIES)
def test_a_model_that_mpcm_refuses_gets_the_reason(study):
    model = Model([Subsystem("a", 1)], [Interaction("a", "a", 0.25, rate=0.05)])
    page = Page(model, study).finished()
    assert "Not run." in page.html
    assert "Interaction 1" in page.html
    assert ("Switch to Galerkin" in page.html) == (study == "stochastic")
    if study == "stochastic":
        page.send("method", "galerkin")
        assert "D against Galerkin" in page.finished().html


@pytest.mark.parametrize("study", STUDIES)
def test_a_breakdown_is_said_and_is_in_the_figure(study, files):
    page = Page(with_unit_mass("toward", gamma=0.9, a=0.3), study, t_end=100).finished()
    assert "broke down" in page.html
    page.send("export", "svg")
    page.finished()
    assert [b"broke" in content for content in files.values()] == [True] * (study != "stochastic")


def test_a_curve_that_is_off_is_not_passed_off_as_the_floor():
    page = Page(with_unit_mass("toward", gamma=0.9), "stochastic", nodes=40).finished()
    assert "curve is itself off" in page.html
    page.send("study", "convergence")
    assert "has not converged" in page.finished().html


@pytest.mark.parametrize("study", STUDIES)
def test_the_least_model_and_sizes_work(study):
    page = Page(Model([Subsystem("a", 1)]), study, nodes=2, compare_runs=1).finished()
    assert "Finished." in page.html
    assert "nan" not in page.html


def test_limits_refuse_at_once():
    page = Page(limits=Limits(nodes=40, runs=2))
    assert "2N = 48 nodes, and the limit is 40 (--max-nodes)" in page.html
    page.send("study", "stochastic")
    assert "--max-runs" in page.html
    assert not page.visit.busy


def test_bad_input_changes_nothing():
    page = Page().finished()
    for name, value in (
        ("study", ["mass"]),
        ("study", "x"),
        ("export", {}),
        ("method", 1),
        ("", 0),
    ):
        page.send(name, value)
    page.send("study.nodes", "many")
    assert "Type a number" in page.html
    assert (page.workspace.nodes, page.workspace.study, page.visit.busy) == (
        24,
        "convergence",
        False,
    )


@pytest.mark.parametrize(
    ("study", "column"),
    [("convergence", "difference"), ("mass", "largest_naive_drift"), ("stochastic", "difference")],
)
def test_files_hold_what_is_drawn_and_text_stays_text(study, column, files):
    page = Page(hostile_model(), study, t_end=2).finished()
    page.send("export", "csv")
    page.send("export", "svg")
    page.finished()
    table, drawing = files.values()
    assert pd.read_csv(io.BytesIO(table))[column][0] == pytest.approx(page.drawn("y")[0])
    assert "<img src=x" in "".join(ElementTree.fromstring(drawing).itertext())
    assert "<script" not in page.html


def test_studies_start_from_the_method_on_screen():
    workspace = Workspace(load_model("left"), study="mass")
    for method, study in [("agents", "stochastic"), ("galerkin", "convergence")]:
        workspace.change(method=method)
        assert workspace.study == study
    page = Page(method="galerkin", tolerance=1e-3, t_end=2.0).finished()
    assert "Galerkin&#39;s error" in page.html
    tolerances, errors = page.drawn("x"), page.drawn("y")
    assert (len(errors), tolerances[0], tolerances[-1]) == (5, 1e-2, 1e-3)
    assert (np.array(errors) < tolerances).all()


def test_export_offers_the_study_on_screen(files):
    page = Page().finished()
    dialog = ExportDialog(PageState.start(page.visit, page.workspace), charted=lambda: page.view)
    assert "Convergence study as CSV" in dialog.__panel__().content["html"]
    dialog._input("file", "chart.csv")
    page.visit.wait()
    assert list(files) == ["lowering-convergence.csv"]


@pytest.mark.parametrize("method", ["tau-leaping", "hybrid"])
def test_the_bins_slider_is_swept_in_a_study_of_the_method_on_screen(method, files):
    page = Page(study="stochastic", method=method, t_end=2, runs=2)
    sweep_slider(page.workspace, "bins")
    for _ in range(3):
        page.visit.step()
    page.send("stop")
    page.send("start")
    assert page.finished().drawn("x") == [5, 6, 7, 9, 11, 13, 16, 20]

    model, times = page.workspace.model, np.linspace(0, 2, 101)
    curve = solve(model, Galerkin(1e-6), times)
    binned, u = solve(model, page.workspace.make_method(bins=9), times), (np.arange(9) + 0.5) / 9
    gaps = sum(np.abs(curve.density(name, u) - binned.density(name, u)) for name in model.names)
    assert page.drawn("y")[3] == pytest.approx(gaps.mean(axis=1).max(), rel=0.01)
    assert "D against Galerkin is least with" in page.html
    page.send("export", "csv")
    page.finished()
    [table] = files.values()
    assert pd.read_csv(io.BytesIO(table))["bins"].tolist() == page.drawn("x")
