"""Parameters whose sliders are off by powers of ten, and estimates far from 1."""

import numpy as np
import pytest
from scipy import optimize, stats

from mpcm_core import Interaction, Model, Parameter, Subsystem, Survey, TimeSeries
from mpcm_core.workflows.fitting import Band
from tests.core.workflows.fitting.models import quick, said, still

TIMES = np.arange(1.0, 9)
NOISE = np.random.default_rng(0).normal(0, 0.01, 8)


def through_zero(values):
    """The slope of a line through the origin, and Student's interval."""
    slope = TIMES @ values / (TIMES @ TIMES)
    error = np.sqrt(np.sum((values - slope * TIMES) ** 2) / 7 / (TIMES @ TIMES))
    return slope, stats.t.interval(0.95, 7, slope, error)


@pytest.mark.parametrize("truth", [201.9, 1e5, -3e9])
def test_an_estimate_far_beyond_a_slider_without_bounds(truth):
    values = truth * (TIMES + 10 * NOISE)
    result = quick(still(a=1.0), TimeSeries("a * time", TIMES, values))
    slope, interval = through_zero(values)
    assert result.values["a"] == pytest.approx(slope, rel=1e-4)
    assert result.intervals["a"] == pytest.approx(interval, rel=1e-3)
    assert result.warnings == ()


def test_a_tiny_parameter_between_wide_bounds():
    counts = np.random.default_rng(1).poisson(1e4 * np.tanh(3e-8 * 1e7 * TIMES))

    def loss(b):
        return -stats.poisson.logpmf(counts, 1e4 * np.tanh(b * TIMES)).sum()

    best = optimize.minimize_scalar(loss, bounds=(0.1, 1), options={"xatol": 1e-9})
    high = optimize.brentq(lambda b: loss(b) - best.fun - 1.92, best.x, 1)
    data = TimeSeries("1e4 * tanh(1e7 * b * time)", TIMES, counts, "poisson")
    result = quick(still(b=(1e-8, 0, 1)), data)
    assert 1e7 * result.values["b"] == pytest.approx(best.x, rel=2e-4)
    assert 1e7 * result.intervals["b"][1] == pytest.approx(high, rel=5e-4)
    assert result.warnings == ()


def test_a_parameter_whose_usual_step_is_wider_than_the_density():
    model = Model(
        [Subsystem("people", "normal(u, born, 1)", (-np.inf, np.inf))],
        [Interaction("people", phi="x", rate=1)],
        [Parameter("born", 1984.0)],
    )
    years = np.random.default_rng(2).normal(1985, 1, 400)
    result = quick(model, Survey("people", years, 0))
    assert result.values["born"] == pytest.approx(years.mean(), abs=0.005)
    assert result.covariance[0, 0] == pytest.approx(1 / 400, rel=0.15)
    band = result.forecast(0).shares("people", [-np.inf, 1985, np.inf])
    assert (band.values - band.low)[0, 0] == pytest.approx(1.96 * 0.4 / 20, rel=0.1)


def test_the_limit_of_the_search_in_one_parameter_does_not_end_another_s_interval():
    result = quick(still(a=1.0, b=1.0), TimeSeries("(a + b) * time", TIMES, 2 * TIMES + NOISE))
    assert result.intervals == dict.fromkeys("ab", (-np.inf, np.inf))


def test_a_parameter_that_tends_to_infinity_leaves_another_its_interval():
    values = 2 * TIMES + 0.01 * TIMES**2 + 10 * NOISE
    model = still(a=1.0, k=(1000.0, 100))
    result = quick(model, TimeSeries("a * time * (1 - time / k)", TIMES, values))
    assert result.intervals["a"] == pytest.approx(through_zero(values)[1], abs=0.03)
    assert result.intervals["k"][1] == np.inf
    assert not said(result, "at its upper bound")


@pytest.mark.parametrize(
    ("size", "texts"),
    [
        (1e-20, ("3.00090e-20", "3.00006e-20", "3.00174e-20")),
        (1e3, ("3000.90", "3000.06", "3001.74")),
        (1e8, ("300090000", "300006000", "300174000")),
        (1e20, ("3.00090e20", "3.00006e20", "3.00174e20")),
    ],
)
def test_estimates_are_written_with_the_digits_that_they_have(size, texts):
    result = quick(still(a=size), TimeSeries("a * time", TIMES, size * (3 * TIMES + NOISE)))
    assert result.rounded("a") == texts


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        ((1984.974, 1984.905, 1985.044), ("1984.974", "1984.905", "1985.044")),
        ((0.204, 0, 24), ("0.2", "0.0", "24.0")),
        ((0.5, 0.5, 0.5 + 1e-16), ("0.50", "0.50", "0.50")),
        ((np.nan, np.nan, np.nan), ("nan", "nan", "nan")),
    ],
)
def test_a_forecast_is_written_so_that_its_ends_can_be_told_apart(numbers, texts):
    assert Band(*np.array(numbers)[:, None]).rounded() == texts


@pytest.mark.filterwarnings("error")
def test_head_counts_are_not_warned_of_for_the_sake_of_a_trial_point():
    model = Model(
        [Subsystem("well", 1e6), Subsystem("ill", 100.0)],
        [Interaction("well", "ill", "x", rate="b", target="ill")],
        [Parameter("b", 4e-7, 0, 0.01)],
    )
    counts = np.round(1_000_100 / (1 + 1e4 * np.exp(-0.50005 * TIMES)))
    result = quick(model, TimeSeries("mass(ill)", TIMES, counts, "poisson"), starts=2)
    assert result.values["b"] == pytest.approx(5e-7, rel=1e-3)
    assert not said(result, "head counts")
