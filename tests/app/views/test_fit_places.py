"""The Fit view with a model that has places."""

import runpy
from dataclasses import replace
from threading import Event

import numpy as np
import pandas as pd
import pytest

from mpcm_app.export.fit import report_file
from mpcm_app.state.fit.forecaster import forecast_arguments
from mpcm_app.views import chart_export
from tests.app.views.test_fit import ExportDialog, Page, csv, send
from tests.core.workflows.fitting.test_places import FILLING, RATE, TOWNS, TRAVEL, drawn, in_south


def answers(count=400, times=(0, 0.5, 1)):
    random = np.random.default_rng(1)
    return pd.concat(
        pd.DataFrame({"town": town, "time": time, "view": drawn(random, count, time, town)})
        for time in times
        for town in ("north", "south")
    ).round(4)


def html(page):
    return page.view.__panel__().content["html"]


def test_a_survey_is_fitted_drawn_and_forecast_by_place():
    page = Page(TOWNS.with_parameters(rate=RATE))
    page.add(csv(answers()), initial="yes")
    assert (
        dict(page.workspace.model.observations[0]).items()
        >= {"place": "town", "column": "view"}.items()
    )
    page.send("free.rate", False)
    page.send("start")
    record = page.fitting.runner.record
    low, high = record.result.intervals["travel"]
    assert low < TRAVEL < high < 1
    assert all(f"{town}: people, t = 0.5" in html(page) for town in ("north", "south"))
    means = [
        np.average(own.at[1:], weights=own.values) for own in page.fitting.overlayer.overlay.traces
    ]
    assert [means[0], means[3]] == pytest.approx([2 / 3, 1 / 3], abs=0.04)
    page.send("plot", "forecast")
    assert "south: mean(people)" in html(page)
    arguments = forecast_arguments(record, 1.0, page.visit.limits)
    assert b"north: people at 2" in b"".join(report_file(record, [], arguments, "html", Event()))


def test_the_script_repeats_a_fit_by_place(monkeypatch, tmp_path):
    files = {}
    monkeypatch.setattr(chart_export, "send_file", files.__setitem__)
    page = Page(TOWNS.with_parameters(rate=RATE)).add(table := csv(answers(100, (0.5, 1))))
    page.send("free.rate", False)
    result = page.fit()
    send(ExportDialog(page.state, charted=lambda: page.view), "file", "chart.py")
    page.visit.wait()
    (tmp_path / "panel.csv").write_bytes(table)
    (script := tmp_path / "fit.py").write_bytes(*files.values())
    again = runpy.run_path(script, run_name="__main__")["result"]
    assert (again.values, again.model.places) == (result.values, TOWNS.places)


def test_a_series_takes_a_column_of_places_or_one_place():
    times = np.arange(1, 7)
    south = in_south(times)
    table = pd.DataFrame({"day": [*times, *times], "town": ["south"] * 6 + ["north"] * 6})
    page = Page(FILLING)
    page.upload(csv(table.assign(people=np.append(south, 1 - south))))
    assert [own.term.place for own in page.dialog.preview.data] == ["north", "south"]
    page.send("data.place_column", " ")
    page.send("data.place", "west")
    assert '"west" is neither a column nor a place' in page.dialog.problem
    page.send("data.place", "south")
    assert [own.term.place for own in page.dialog.preview.data] == ["south"]


def test_other_places_are_other_data():
    files = Page(TOWNS).fitting.files
    unlinked = replace(TOWNS, places=replace(TOWNS.places, links=()))
    assert files.key(TOWNS) == files.key(TOWNS.with_parameters(rate=2)) != files.key(unlinked)
