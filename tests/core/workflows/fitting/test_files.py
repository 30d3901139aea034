"""`[[observation]]` in model files, and times as years and dates."""

import datetime
import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpcm_core import Model, ModelError, Subsystem, Survey, TimeSeries, load_model
from mpcm_core.workflows.fitting import gather
from tests.core.workflows.fitting.models import AFRESH, panel, quick, said, still

SURVEY = 'subsystem = "people"\nsamples = "data.csv"\ncolumn = "view"\ntime = "when"\n'


def opened(folder, entry, table, model=AFRESH):
    pd.DataFrame(table).to_csv(folder / "data.csv", index=False)
    (folder / "model.toml").write_text(f"{model.to_toml()}\n[[observation]]\n{entry}")
    return load_model(folder / "model.toml")


@pytest.mark.parametrize(
    ("times", "keys"),
    [
        ([0, 1, 2], ""),
        ([2018, 2019, 2020], ""),
        (["Wave 1", "Wave 2", "Wave 3"], "start = 1"),
        (["2020-02-24", "2020-03-02", "2020-03-09"], 'unit = "weeks"'),
        (["28.02.2020", "29.02.2020", "01.03.2020"], "start = 2020-02-28"),
    ],
)
def test_a_file_gives_the_fit_that_python_does(tmp_path, times, keys):
    random = np.random.default_rng(0)
    states = np.concatenate(panel(random, 200, [0, 1, 2])).round(6)
    ids, weights = np.tile([f"id{k}" for k in range(200)], 3), random.uniform(1, 3, 600).round(2)
    table = {"who": ids, "when": np.repeat(times, 200), "view": states, "w": weights}
    model = opened(tmp_path, f'{SURVEY}id = "who"\nweights = "w"\n{keys}', table)
    survey = Survey("people", states, np.repeat([0, 1, 2], 200), weights, ids=ids)
    assert quick(model).intervals["rate"] == pytest.approx(quick(AFRESH, survey).intervals["rate"])


def test_the_keys_of_the_data_reader_apply(tmp_path):
    words = ["Low"] * 20 + ["Middle"] * 30 + ["High"] * 50 + ["Refused"] * 3
    table = {"view": words * 2, "land": ["NO"] * 103 + ["SE"] * 103, "when": 1}
    keys = 'levels = ["Low", "Middle", "High"]\nwhere = { land = "NO" }\nmissing = ["Refused"]'
    model = Model([Subsystem("people", 1.0, (1, 3))])
    result = quick(opened(tmp_path, SURVEY + keys, table, model))
    assert result.log_likelihood == pytest.approx(70 * np.log(0.25) + 30 * np.log(0.5))
    assert said(result, "100 of 103 rows used")


def test_brackets_with_counts_are_intervals(tmp_path):
    table = {"view": ["0 to 10", "10 to 40", "40 to 100"], "n": [20, 30, 50], "when": 1}
    model = opened(
        tmp_path, SURVEY + 'weights = "n"', table, Model([Subsystem("people", 1, (0, 100))])
    )
    assert quick(model).log_likelihood == pytest.approx(np.log([0.1, 0.3, 0.6]) @ table["n"], 1e-6)


def test_the_end_that_is_given_to_an_open_bracket_is_not_taken_for_data(tmp_path):
    table = {"view": ["under 10", "10 to 40", "40 or more"], "n": [20, 30, 50], "when": 1}
    model = Model([Subsystem("people", 1, (-100, 100))])
    keys = 'weights = "n"\nbottom = 0\ntop = 50'
    result = quick(opened(tmp_path, SURVEY + keys, table, model))
    assert result.log_likelihood == pytest.approx(np.log([0.55, 0.15, 0.3]) @ table["n"], 1e-6)


@pytest.mark.parametrize("tabulated", [False, True])
def test_a_scale_on_a_circle_has_a_step_across_the_seam(tabulated):
    def shares(peak):
        return (1 + 0.8 * np.sinc(1 / 8) * np.cos(np.pi * (np.arange(8) - peak) / 4)) / 8

    people = Subsystem("people", "1 + 0.8 * cos(pi * (u - peak) / 4)", (0, 8), periodic=True)
    counts = np.round(4000 * shares(0.7)).astype(int)
    answers = (np.arange(8), 0, counts) if tabulated else (np.repeat(np.arange(8), counts), 0)
    result = quick(Model([people], parameters={"peak": 1.0}), Survey("people", *answers))
    assert result.values["peak"] == pytest.approx(0.7, abs=0.01)
    assert result.warnings == ()
    assert np.ptp(result.intervals["peak"]) == pytest.approx(0.13, abs=0.01)


def test_a_series_from_a_table_with_a_gap(tmp_path):
    entry = 'quantity = "rate * time"\ntable = "data.csv"\ntime = "day"\nnoise = "poisson"'
    table = {"day": [4, 1, 2, 3], "cases": [9, 2, None, 5]}
    result = quick(opened(tmp_path, entry, table, still(rate=1)))
    assert result.values["rate"] == pytest.approx(16 / 8, 1e-4)
    assert said(result, "3 of 4 rows used")


def test_a_model_holds_no_rows_and_an_upload_opens_no_file(tmp_path, monkeypatch):
    keys = "edges = [-inf, 0.5, inf]\nstart = 2020-01-01"
    model = opened(tmp_path, SURVEY + keys, {"view": [0.123456, 0.7], "when": "2020-01-02"})
    assert quick(model, free=[]).log_likelihood < 0
    text = json.dumps(model.to_dict(), allow_nan=False)
    assert "123456" not in text
    assert tmp_path.name not in text
    copies = Model.from_toml(model.to_toml()), Model.from_dict(json.loads(text))
    assert {model, *copies, pickle.loads(pickle.dumps(model))} == {model}
    assert model != replace(model, observations=[model.observations[0].changed(column="other")])
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ModelError, match="only a model opened from disk"):
        quick(copies[0])


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('time = "when"', 'needs the key "subsystem"'),
        (SURVEY + 'colum = "a"', 'Observation 1: unknown key "colum"'),
        (SURVEY.replace('time = "when"', ""), 'the key "time" is missing'),
        (SURVEY.replace("when", "whem"), 'Observation 1: in "data.csv": There is no column "whem"'),
        (SURVEY.replace("data.csv", "gone.csv"), "gone.csv"),
        (SURVEY + "id = 3", "id is 3, and must be text"),
        (SURVEY + "edges = 3", "edges must be a list"),
        (SURVEY + 'initial = "yes"', "must be true or false"),
        (SURVEY + "edges = [[0, 1]]", "must be a number"),
        ('quantity = "mass()"\ntimes = [1, 2]\nvalues = [1]', "1 values but 2 times"),
    ],
)
def test_bad_entries_are_named(tmp_path, entry, message):
    with pytest.raises(ModelError, match=re.escape(message)):
        quick(opened(tmp_path, entry, {"view": [0.2, 0.7], "when": 1}))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.dates(datetime.date(1800, 1, 1), datetime.date(2100, 1, 1)),
    st.lists(st.integers(0, 9999), min_size=2, max_size=6),
    st.sampled_from([list, pd.to_datetime, lambda days: list(map(str, days)), pd.Series]),
)
def test_dates_count_the_days_from_the_start(start, days, kind):
    dates = kind([start + datetime.timedelta(each) for each in days])
    (term,) = gather(AFRESH, TimeSeries("mass()", dates, days, start=start)).terms
    assert term.times.tolist() == term.values.tolist() == sorted(days)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.text('ab "\\\né-', min_size=20, max_size=120), min_size=2, max_size=7))
def test_answers_in_words_survive_being_saved(words):
    entry = {"subsystem": "people", "samples": "a.csv", "time": 1, "where": {words[0]: words}}
    model = replace(AFRESH, observations=[entry | {"levels": words}])
    assert Model.from_toml(model.to_toml()) == model


def test_answers_go_round_a_circle():
    model = Model([Subsystem("people", "2 * u", periodic=True)])
    result = quick(model, Survey("people", [1.2, -0.3, 0.9], 0, edges=[0, 0.5, 1]))
    assert result.log_likelihood == pytest.approx(np.log(0.25 * 0.75**2))
