"""The Fit view without a browser. It gets a browser's messages, and renders after each."""

import runpy
import threading
from base64 import b64encode
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mpcm_app.jobs import fitting as jobs
from mpcm_app.jobs.limits import Limits
from mpcm_app.jobs.visit import Visit
from mpcm_app.state import links
from mpcm_app.state.editor.upload import PIECE
from mpcm_app.state.page_state import PageState
from mpcm_app.state.solver import Solver
from mpcm_app.state.workspace import Workspace
from mpcm_app.views import chart_export
from mpcm_app.views.export import ExportDialog
from mpcm_app.views.fit import Fit
from mpcm_core import Interaction, Model, ModelError, Parameter, Subsystem, Survey, load_model
from tests.app.hostile import NAMES, TITLE, hostile_model
from tests.app.views.test_views import Parsed, send
from tests.core.workflows.fitting.models import RATE, cdf, panel, quick, still

# `AFRESH`, for incomes up to 80,000: f = s · 2u / top² + (1 - s) / top, with s = exp(-rate · t).
TOP = 80_000
INCOMES = Model(
    [Subsystem("people", "u", (0, TOP), 1.0, label="Income in euros")],
    [Interaction("people", phi=f"{TOP} * z", rate="rate")],
    [Parameter("rate", 1.0, 0, 3)],
    "Incomes",
)


def incomes(count=300, years=(2015, 2017, 2019)):
    random = np.random.default_rng(0)
    waves, weights = panel(random, count, np.subtract(years, years[0])), random.uniform(1, 3, count)
    people = [f"Respondent{k}" for k in range(count)]
    return pd.concat(
        pd.DataFrame({"person": people, "year": year, "income": TOP * own, "weight": weights})
        for year, own in zip(years, waves, strict=True)
    ).round(2)


def csv(table):
    return table.to_csv(index=False).encode()


class Page:
    def __init__(self, model=INCOMES, served=None, values=None, **limits):
        self.visit = Visit.local(Limits(**limits))
        self.visit.models = served or self.visit.models
        self.workspace = Workspace(**values) if values else Workspace(model, view="fit")
        # The solver has a visit of its own, which is never run.
        self.state = PageState(self.visit, self.workspace, Solver(self.workspace, Visit.local()))
        self.view = Fit(self.state)
        self.fitting, self.dialog = self.view.fitting, self.view.dialog
        self.visit.wait()

    def send(self, name, value=""):
        send(self.view, name, value)
        self.visit.wait()

    def upload(self, content, name="panel.csv", purpose="data"):
        self.send("upload", {"token": "t", "purpose": purpose, "name": name, "size": len(content)})
        for offset in range(0, len(content), PIECE):
            piece = b64encode(content[offset : offset + PIECE]).decode()
            self.send("upload", {"token": "t", "offset": offset, "piece": piece})

    def add(self, content, name="panel.csv", **choices):
        self.upload(content, name)
        for key, value in choices.items():
            self.send(f"data.{key}", value)
        self.send("data.use")
        assert not self.dialog.is_open, self.text
        return self

    def fit(self):
        self.send("start")
        assert self.fitting.runner.record, self.text
        return self.fitting.runner.record.result

    @property
    def html(self):
        return self.view.__panel__().content["html"]

    @property
    def text(self):
        return " ".join(Parsed(self.html).text.split())

    @property
    def observations(self):
        return [dict(own) for own in self.workspace.model.observations]


@pytest.fixture
def downloads(monkeypatch):
    files = {}
    monkeypatch.setattr(chart_export, "send_file", files.__setitem__)
    return files


def outbreak(**limits):
    page = Page(**limits)
    page.send("example", "influenza")
    return page


def test_the_outbreak_is_one_click_away_with_its_credit_and_gives_the_published_fit():
    page = outbreak()
    assert "British Medical Journal" in page.text
    page.fit()
    assert page.workspace.model.values == pytest.approx(
        {"contagion": 1.669, "recovery": 0.443}, abs=1e-3
    )
    for words in ("1.616 to 1.725", "25.2 better", "125.3", "Log-likelihood −59.66"):
        assert words in page.text
    for plot, count in (("residuals", 1), ("profiles", 2), ("forecast", 1)):
        page.send("plot", plot)
        assert page.html.count("<figure") == count
    assert "fit-band" in page.html
    page.send("undo")
    assert page.workspace.model == INCOMES


def test_a_panel_is_recognised_and_fitted_as_the_library_fits_it():
    table = incomes()
    page = Page().add(csv(table), initial="yes")
    keys = {
        "column": "income",
        "weights": "weight",
        "time": "year",
        "id": "person",
        "initial": True,
    }
    assert page.observations == [{"subsystem": "people", "samples": "panel.csv", **keys}]
    assert "people, 2019" in page.text
    result = page.fit()
    survey = Survey(
        "people", table.income, table.year, table.weight, ids=table.person, initial=True
    )
    expected = quick(INCOMES, survey, starts=4)
    assert result.values == pytest.approx(expected.values)
    assert result.intervals["rate"] == pytest.approx(expected.intervals["rate"])
    assert result.intervals["rate"][0] < RATE < result.intervals["rate"][1]

    page.send("explore")
    workspace = page.workspace
    assert (workspace.view, workspace.t_end, workspace.method) == ("explore", 4, "galerkin")
    assert workspace.model.subsystems == expected.model.subsystems
    assert workspace.model.values == result.values
    workspace.change(view="fit")
    page.visit.wait()
    assert page.fitting.runner.record.result is result
    workspace.reset()
    assert len(workspace.model.observations) == 1


def test_a_slider_redraws_the_intervals_with_their_likelihood_before_it_is_let_go():
    table, edges = incomes().query("year == 2017")[["income"]], np.array([0, 2e4, 5e4, TOP])
    page = Page()
    page.upload(csv(table))
    assert "When was this asked?" in page.text
    page.add(csv(table), time="2", edges="0, 20000; 50000 inf")
    counts = np.histogram(table.income, edges)[0]
    for rate, message in ((0.2, "dragging"), (0.6, "parameter.rate")):
        dragged = message == "dragging"
        page.send(message, {"key": "parameter.rate", "value": str(rate)} if dragged else str(rate))
        shares, overlay = np.diff(cdf(edges / TOP, 2, rate)), page.fitting.overlayer.overlay
        assert overlay.traces[0].values == pytest.approx(shares / np.diff(edges), rel=1e-3)
        assert overlay.log_likelihood == pytest.approx(counts @ np.log(shares), abs=0.02)
        assert f"−{-overlay.log_likelihood:.2f}" in page.text
        assert page.workspace.model.values["rate"] == (1.0 if dragged else rate)


def test_a_dated_series_is_recognised_and_forecast_in_its_own_calendar():
    weeks = np.arange(12)
    sales = 100 + 7 * weeks + np.random.default_rng(1).normal(0, 3, 12)
    table = pd.DataFrame(
        {"date": pd.date_range("2024-01-01", periods=12, freq="7D"), "sold": sales}
    )
    page = Page(still(a=50.0, b=1.0)).add(csv(table), quantity="a + b * time", unit="weeks")
    slope, intercept = np.polyfit(weeks, sales, 1)
    assert page.fit().values == pytest.approx({"a": intercept, "b": slope}, rel=1e-3)
    page.send("plot", "forecast")
    page.send("forecast.ahead", "4")
    assert "Weeks ahead" in page.text
    assert f"{intercept + 15 * slope:.1f} at 2024-04-15" in page.text


def test_answers_in_words_are_asked_about_and_numbered_waves_start_at_the_first():
    words = np.array(["Bad", "So-so", "Fine", "Grand"])[
        np.random.default_rng(2).integers(4, size=200)
    ]
    model = replace(INCOMES, subsystems=[Subsystem("people", 1.0, (0.5, 4.5))], interactions=())
    page = Page(model)
    page.upload(csv(pd.DataFrame({"wave": [1, 2] * 100, "mood": words})))
    assert page.dialog.question.key == "levels"
    page.send("data.use")
    assert page.observations == []
    page.send("data.levels", "Bad < So-so < Fine < Grand")
    page.send("data.initial", "yes")
    page.send("data.use")
    assert page.observations[0]["start"] == 1
    first, second = page.fitting.overlayer.digest.data
    assert (first.time, second.time) == (0, 1)
    assert first.heights[0] == pytest.approx(np.mean(words[::2] == "Bad"))


def test_editing_keeps_every_key_and_two_files_of_one_name_stay_apart():
    page = Page().add(csv(incomes()), filter="year", where="2017", start="2015", missing="-9")
    before = page.observations
    page.send("edit", "0")
    page.send("data.use")
    assert page.observations == before
    page.add(csv(incomes(100)))
    assert [own["samples"] for own in page.observations] == ["panel.csv", "panel (2).csv"]
    assert [own.count for own in page.fitting.overlayer.digest.data] == [100, 300, 100, 100]
    page.send("remove", "0")
    page.send("restore")
    assert page.observations[1:] == before


def test_links_and_exports_hold_no_rows_and_a_link_asks_for_its_file(downloads):
    table = incomes()
    page = Page().add(csv(table), initial="yes")
    result = page.fit()
    for kind in ("html", "toml", "py"):
        page.send("export", kind)
    shown = page.html
    page.send("explore")
    values = page.workspace.values() | {"view": "fit"}
    linked = links.unpack(links.pack(values))
    texts = [shown, links.to_file(linked).decode(), *(own.decode() for own in downloads.values())]
    assert len(texts) == 5
    secrets = [repr(own) for own in table.income if len(repr(own)) == 8]
    for text in texts:
        assert "Respondent" not in text
        # The density's ends may be the lowest and highest answer.
        assert sum(secret in text for secret in secrets) <= 2

    other = Page(values=linked)
    assert 'This needs "panel.csv"' in other.text
    other.send("start")
    assert not other.fitting.runner.records
    other.upload(csv(table), "copy of panel.csv", "wanted")
    assert other.fitting.overlayer.overlay.log_likelihood == pytest.approx(
        result.log_likelihood, abs=0.3
    )


def test_the_script_repeats_the_fit_and_the_model_and_report_have_its_values(downloads, tmp_path):
    page = Page().add(csv(incomes()), initial="yes", edges="0 2e4 4e4 6e4 inf")
    page.send("search.starts", "2")
    result = page.fit()
    dialog = ExportDialog(page.state, charted=lambda: page.view)
    for kind in ("html", "toml", "py"):
        send(dialog, "file", f"chart.{kind}")
        page.visit.wait()
    (tmp_path / "panel.csv").write_bytes(csv(incomes()))
    (script := tmp_path / "fit.py").write_bytes(downloads["incomes-fit.py"])
    again = runpy.run_path(script, run_name="__main__")["result"]
    assert (again.values, again.intervals) == (result.values, result.intervals)
    assert Model.from_toml(downloads["incomes-fitted.toml"]) == result.model
    report = Parsed(downloads["incomes-fit.html"].decode()).text
    for words in ("{1} to {2}".format(*result.rounded("rate")), "Held out", "people at 2021"):
        assert words in report


def test_stop_keeps_the_best_values_so_far(monkeypatch):
    real, ended = jobs.fit, threading.Event()

    def held_up(*arguments, improved, stop, **keys):
        """The real search, which waits to be stopped at its first clearly better point."""

        def hear(values, height):
            improved(values, height)
            if height > -85:
                stop.wait()
                ended.set()

        return real(*arguments, improved=hear, stop=stop, **keys)

    monkeypatch.setattr(jobs, "fit", held_up)
    page = outbreak()
    send(page.view, "start", "")
    while page.fitting.tried.get("contagion", 1.0) < 1.01:
        page.visit.step()
    best = page.fitting.tried
    assert "Searching…" in page.text
    page.send("stop")
    assert ended.is_set()
    assert page.workspace.model.values == best
    assert page.fitting.overlayer.overlay.log_likelihood > -89
    assert "best values so far" in page.text
    assert page.view.downloadable()[1] == ("toml", "py")


def test_a_fit_is_a_long_job_which_a_change_of_model_cancels(monkeypatch):
    page, lanes = outbreak(), {}
    submit = page.visit._scheduler.submit

    def noting(work, *rest, **options):
        lanes[work] = options["lane"]
        return submit(work, *rest, **options)

    monkeypatch.setattr(page.visit._scheduler, "submit", noting)
    send(page.view, "start", "")
    assert lanes[jobs.fitting] == "long"
    page.workspace.open(INCOMES)
    page.visit.wait()
    assert (page.fitting.runner.records, page.workspace.model) == ([], INCOMES)


def test_fits_to_the_same_data_are_ranked_by_aic_and_can_be_brought_back():
    page = outbreak()
    page.send("free.recovery", False)
    fixed = page.fit()
    assert list(fixed.values) == ["contagion"]
    assert "the model fits badly" in page.text
    page.send("free.recovery", True)
    free = page.fit()
    assert f"+{fixed.aic - free.aic:.1f}" in page.text
    page.send("parameter.contagion", "2")
    assert "below the fit" in page.text
    page.send("best")
    assert page.workspace.model.values == free.values
    page.send("show", "1")
    assert page.fitting.runner.record.result is fixed
    assert page.workspace.model.values == fixed.model.values
    page.send("edit", "0")
    page.send("data.noise", "poisson")
    page.send("data.use")
    assert "Models by AIC" not in page.text


def test_a_bound_holds_the_search_and_a_bad_one_is_refused():
    page = outbreak()
    page.send("max.contagion", "1,2")
    assert "Write decimals with a point" in page.text
    page.send("max.contagion", "1.2")
    assert page.fit().values["contagion"] == 1.2
    assert "contagion is at its upper bound" in page.text


@pytest.mark.parametrize(
    ("limits", "flag"), [({"t_end": 10}, "--max-t-end"), ({"snapshots": 9}, "--max-snapshots")]
)
def test_data_beyond_the_servers_limits_are_refused_with_the_command(limits, flag):
    page = outbreak(**limits)
    page.send("start")
    assert flag in page.text
    assert "mpcm fit model.toml --free contagion recovery" in page.text
    assert not page.fitting.runner.records


def test_forecasts_and_all_files_together_obey_the_limits():
    page = outbreak(t_end=16, upload=1)
    page.fit()
    page.send("plot", "forecast")
    assert page.fitting.forecaster.outlook.parts[0].times[-1] == 16
    page.send("forecast.ahead", "3")
    assert "There is no forecast. This asks for 17" in page.text

    page = Page(upload=1).add(csv(incomes(6000)))
    page.upload(csv(incomes(6001)), "more.csv")
    page.send("data.use")
    assert "MB together" in page.text
    assert len(page.observations) == 1


def test_bad_data_get_their_cause_and_are_kept_while_the_model_is_mended():
    page = Page()
    page.upload(b"\x00\x01\x02", "photo.csv")
    assert '"photo.csv" was not opened' in page.text
    page.upload(csv(incomes().eval("income = 2 * income")))
    page.send("data.start", "soon")
    assert '"soon" is no time' in page.text
    page.send("data.start", "2016")
    assert "the time 2015 is before the start" in page.text
    page.send("data.start", "")
    page.send("data.use")
    assert "answers lie outside the domain" in page.text
    wider = [replace(INCOMES.subsystems[0], domain=(0, 2 * TOP))]
    page.workspace.change(model=replace(page.workspace.model, subsystems=wider))
    page.visit.wait()
    assert "Not fitted yet" in page.text


def test_a_labs_file_is_read_only_as_the_lab_wrote_it(tmp_path):
    (tmp_path / "panel.csv").write_bytes(csv(incomes()))
    entry = {"subsystem": "people", "samples": "panel.csv", "column": "income", "time": "year"}
    linked = replace(INCOMES, observations=[entry])
    (tmp_path / "lab.toml").write_text(linked.to_toml())
    served = {"lab": load_model(tmp_path / "lab.toml")}
    page = Page(linked, served)
    assert len(page.fitting.overlayer.digest.data) == 3
    page.send("edit", "0")
    assert page.dialog.controls() == []
    for changes in ({"column": "weight"}, {"samples": str(tmp_path / "panel.csv")}):
        other = Page(replace(INCOMES, observations=[entry | changes]), served)
        assert other.fitting.overlayer.digest is None
        assert "This needs" in other.text


def test_many_waves_come_a_page_at_a_time():
    page = Page().add(csv(incomes(40, range(2000, 2015))))
    assert page.html.count("<figure") == 12
    page.send("page", "1")
    assert page.html.count("<figure") == 3
    assert "people, 2014" in page.text


def test_users_text_stays_text_in_the_page_the_report_and_the_script(downloads, tmp_path):
    table = pd.DataFrame({"<img src=x>": np.random.default_rng(3).uniform(0.4, 0.8, 50)})
    page = Page(hostile_model()).add(csv(table), "<img src=y>'\".csv", time="1")
    result = page.fit()
    page.send("plot", "forecast")
    for kind in ("html", "py"):
        page.send("export", kind)
    report, script = downloads.values()
    for html in (page.html, report.decode()):
        parsed = Parsed(html)
        assert "img" not in parsed.tags
        assert "<script>hacked" not in html
        assert TITLE in parsed.text
        assert NAMES[0] in parsed.text
    (tmp_path / "fit.py").write_bytes(script)
    written = runpy.run_path(tmp_path / "fit.py")["model"]
    assert written.with_parameters(**result.values) == page.workspace.model


def test_nonsense_from_a_browser_or_a_link_changes_nothing():
    page = outbreak()
    before = page.workspace.values()
    names = "edit remove show page plot example export dragging upload free.x data.use data.noise"
    for name in [*names.split(), "search.starts", "forecast.ahead", "parameter.contagion"]:
        for value in (None, [], {"key": 1}, "-7", "nan", "²", True):
            if (name, value) != ("parameter.contagion", "-7"):
                page.send(name, value)
    assert page.workspace.values() == before
    for bad in (3, {"fixed": "a"}, {"starts": 0}, {"plot": "pie"}, {"ahead": -1}, {"other": 1}):
        with pytest.raises(ModelError):
            page.workspace.change(fit=bad)
