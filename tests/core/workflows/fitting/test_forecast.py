"""Bands against textbook formulas, and what a fit tells those who watch or draw it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

from mpcm_core import (
    Galerkin,
    Interaction,
    Model,
    ModelError,
    Parameter,
    Subsystem,
    Survey,
    TimeSeries,
    load_model,
)
from mpcm_core.workflows.fitting import Digest, gather
from tests.core.workflows.fitting.models import AFRESH, SHRINK, answers, cdf, quick, still
from tests.test_docs import ROOT


def test_a_straight_line_gets_students_band():
    t, later = np.arange(1.0, 9), np.array([0.0, 4.5, 20])
    y = 2 + 0.5 * t + np.random.default_rng(0).normal(0, 0.3, len(t))
    result = quick(still(a=1.0, b=1.0), TimeSeries("a + b * time", t, y))
    band, line = result.forecast(later).quantity("a + b * time"), stats.linregress(t, y)
    spread = np.sqrt(np.sum((y - line.intercept - line.slope * t) ** 2) / 6)
    leverage = 1 / 8 + (later - t.mean()) ** 2 / np.sum((t - t.mean()) ** 2)
    reach = stats.t.ppf(0.975, 6) * spread * np.sqrt(leverage)
    assert band.values == pytest.approx(line.intercept + line.slope * later, rel=1e-4)
    assert band.high - band.values == pytest.approx(reach, rel=1e-3)
    assert band.values - band.low == pytest.approx(reach, rel=1e-3)


def test_the_outbreaks_band_is_that_of_least_squares_on_the_sir_equations():
    model = load_model(ROOT / "docs/examples/influenza.toml")
    days, cases = (model.observations[0][key] for key in ("times", "values"))

    def in_bed(times, contagion, recovery):
        def slopes(_, y):
            return [-contagion * y[0] * y[1], (contagion * y[0] - recovery) * y[1]]

        start = [762 / 763, 1 / 763]
        return 763 * solve_ivp(slopes, (0, 20), start, t_eval=times, rtol=1e-10, atol=1e-13).y[1]

    best, covariance = curve_fit(in_bed, days, cases, [1.7, 0.4])
    later = [4.0, 10.0, 20.0]
    steps = 1e-4 * np.eye(2)
    slopes = np.array([in_bed(later, *best + h) - in_bed(later, *best - h) for h in steps]) / 2e-4
    reach = stats.t.ppf(0.975, 12) * np.sqrt(np.diag(slopes.T @ covariance @ slopes))
    band = quick(model).forecast(later).quantity("763 * mass(ill)")
    assert band.values == pytest.approx(in_bed(later, *best), rel=2e-3)
    assert band.values - band.low == pytest.approx(reach, rel=0.01)
    # At the last time the curve bends upward in the rates, so the slowest recovery lies beyond.
    assert band.high - band.values == pytest.approx(reach * [1, 1, 1.04], rel=0.01)


def test_the_band_of_a_share_follows_from_the_binomial_error():
    values = answers(np.random.default_rng(1), 4000, 2.0)
    result = quick(AFRESH, Survey("people", values, 2.0, edges=[0, 0.5, 1]))
    band = result.forecast([2.0, 4.0]).shares("people", [0, 0.5, 1])
    # The lower half holds p = 1/2 - s/4 at t = 2, and 1/2 - s²/4 at t = 4.
    p = np.mean(values < 0.5)
    stayed, reach = 2 - 4 * p, 1.96 * np.sqrt(p * (1 - p) / 4000)
    assert band.values[:, 0] == pytest.approx([p, 0.5 - stayed**2 / 4], rel=1e-3)
    assert (band.high - band.values)[:, 0] == pytest.approx([reach, 2 * stayed * reach], rel=0.01)


def test_what_the_data_determine_has_a_narrow_band_though_the_parameters_are_loose():
    t = np.linspace(0.5, 4, 12)
    means = np.exp(-0.3 * t) / 2 + np.random.default_rng(2).normal(0, 0.003, 12)
    forecast = quick(SHRINK, TimeSeries("mean(people)", t, means)).forecast(6.0)
    mean, variance = forecast.quantity("mean(people)"), forecast.quantity("variance(people)")
    assert mean.low < np.exp(-1.8) / 2 < mean.high < mean.low + 0.02
    assert variance.high - variance.low > variance.values


@pytest.mark.parametrize("times", [[], [2, 1], [-1], [np.nan], [1, np.nan, 2], [np.inf], "soon"])
def test_bad_times_are_refused(times):
    result = quick(AFRESH, Survey("people", [0.2, 0.5, 0.9], 1.0), free=[])
    with pytest.raises(ModelError, match="The forecast's times"):
        result.forecast(times)


def test_each_better_point_is_reported_with_the_likelihood_of_the_real_waves():
    survey, heard = Survey("people", answers(np.random.default_rng(3), 2000, 2.0), 2.0), []
    result = quick(AFRESH, survey, starts=3, improved=lambda *point: heard.append(point))
    heights = [height for _, height in heard]
    assert len(heights) > 2
    assert heights == sorted(heights)
    assert heard[0][0] == {"rate": 1.0}
    assert heights[0] == pytest.approx(quick(AFRESH, survey, free=[]).log_likelihood)
    assert heights[-1] == pytest.approx(result.log_likelihood, abs=0.01)


def test_an_overlay_has_the_exact_shares_and_their_multinomial_likelihood():
    values, edges = answers(np.random.default_rng(4), 500, 2.0), np.array([0, 0.2, 0.7, 1])
    digest = Digest.of(gather(AFRESH, Survey("people", values, 2.0, edges=edges)))
    overlay = digest.overlay(AFRESH.with_parameters(rate=0.3).parameters, Galerkin())
    counts, shares = np.histogram(values, edges)[0], np.diff(cdf(edges, 2.0, 0.3))
    assert digest.data[0].heights == pytest.approx(counts / 500 / np.diff(edges))
    assert overlay.traces[0].values == pytest.approx(shares / np.diff(edges), rel=1e-3)
    assert overlay.log_likelihood == pytest.approx(counts @ np.log(shares), abs=0.05)


def test_digests_have_one_mark_only_if_their_likelihoods_can_be_compared():
    def mark(model, values, **keys):
        return Digest.of(gather(model, Survey("people", values, 2.0, **keys))).mark

    values = answers(np.random.default_rng(5), 100, 2.0)
    assert mark(AFRESH, values) == mark(SHRINK, values)
    assert mark(AFRESH, values) != mark(AFRESH, values[1:])
    assert mark(AFRESH, values) != mark(AFRESH, values, edges=[0, 0.5, 1])


def test_a_model_that_was_not_opened_from_disk_reads_from_a_folder(tmp_path):
    values = answers(np.random.default_rng(6), 200, 2.0)
    (tmp_path / "wave.csv").write_text("view\n" + "\n".join(map(repr, values.tolist())))
    entry = {"subsystem": "people", "samples": "wave.csv", "time": 2}
    model = Model.from_dict(AFRESH.to_dict() | {"observation": [entry]})
    expected = quick(AFRESH, Survey("people", values, 2.0)).values
    assert quick(model, folder=tmp_path).values == pytest.approx(expected)


def test_a_band_keeps_to_what_its_quantity_can_be():
    times = np.arange(8.0)
    counts = np.random.default_rng(7).poisson(40 * np.exp(-0.5 * times))
    model = Model(
        [Subsystem("people", 1.0, mass="start")],
        [Interaction("people", rate="rate", effect="death")],
        [Parameter("start", 30.0, 0), Parameter("rate", 0.4, 0)],
    )
    result = quick(model, TimeSeries("mass(people)", times, counts, "poisson"))
    forecast = result.forecast([0.0, 30.0])
    left, signed = forecast.quantity("100 * mass(people)"), forecast.quantity("1 - mass(people)")
    assert left.low[1] == 0
    assert (signed.low[0], signed.high[1]) == pytest.approx((1 - left.high[0] / 100, 1))
    # The decay is far from straight in its rate, and the band must hold the slowest.
    assert left.high[1] > 100 * counts[0] / 2 * np.exp(-30 * result.intervals["rate"][0])


def test_a_band_is_not_cut_at_a_total_that_is_estimated():
    model = replace(
        AFRESH, subsystems=[Subsystem("people", 1.0, mass="rate")], parameters={"rate": 50.0}
    )
    result = quick(model, TimeSeries("mass(people)", [1, 2, 3, 4], [95, 105, 98, 102], "poisson"))
    assert result.forecast(5).quantity("mass(people)").high == pytest.approx(110, abs=0.3)


def test_the_band_of_an_estimate_at_its_bound_holds_the_other_end_of_its_interval():
    result = quick(AFRESH, Survey("people", (np.arange(300) + 0.5) / 300, 3, edges=[0, 0.5, 1]))
    band = result.forecast([0.1, 10]).quantity("mean(people)")
    assert band.high[1] == pytest.approx(0.5 + np.exp(-10 * result.intervals["rate"][0]) / 6)
    assert 0 <= band.low[0] < band.high[0] <= 1
