import pickle
import subprocess
import sys
import threading
from itertools import islice

import numpy as np
import pytest

from mpcm_core import (
    Cancelled,
    Galerkin,
    Interaction,
    Model,
    ModelError,
    Solution,
    Subsystem,
    load_model,
    snapshots,
    solve,
)
from mpcm_core.methods.registry import METHODS, make_method

# Agents on [10, 14] leave for [-1, 1] on their own, so every figure has a closed form.
LEAVING = Model(
    [Subsystem("<b>old", 0.5, (10, 14)), Subsystem("new", 0, (-1, 1))],
    [Interaction("<b>old", None, "(x - 12) / 2", rate=0.5, target="new")],
)
TIMES = np.array([0, 0.5, 2])
STAYING = np.exp(-0.5 * TIMES)


@pytest.fixture(scope="module", params=METHODS)
def solution(request):
    seeded = {"seed": 1} if "seed" in METHODS[request.param]().settings() else {}
    return solve(LEAVING, make_method(request.param, **seeded), TIMES)


def test_every_method_gives_the_same_figures(solution):
    close = {"abs": 1e-4 if solution.seed is None else 0.02}
    assert solution.times.tolist() == TIMES.tolist()
    assert solution.mass() == pytest.approx(2)
    assert solution.mass("<b>old") == pytest.approx(2 * STAYING, **close)
    assert solution.cdf("new", 0.5) == pytest.approx(1.5 * (1 - STAYING), **close)
    assert solution.moment("new", 2) == pytest.approx(2 * (1 - STAYING) / 3, **close)
    assert solution.mean("<b>old") == pytest.approx(12, **close)
    assert solution.variance("<b>old") == pytest.approx(4 / 3, **close)
    heights = solution.density("new", np.linspace(-0.99, 0.99, 400)).mean(axis=1)
    assert heights == pytest.approx(1 - STAYING, **close)
    assert np.isnan(solution.mean("new")).tolist() == [True, False, False]


def test_shapes_and_states_outside_the_domain(solution):
    assert solution.density("new", np.zeros((4, 5))).shape == (3, 4, 5)
    assert not solution.density("new", [-1.1, 1.1]).any()
    below, above = solution.cdf("new", [-np.inf, 5]).T
    assert not below.any()
    assert above == pytest.approx(solution.mass("new"))
    with pytest.raises(ModelError, match='Did you mean "new"'):
        solution.mass("nw")


def test_a_solution_pickles(solution):
    copy = pickle.loads(pickle.dumps(solution))
    assert (copy.cdf("new", 0.3) == solution.cdf("new", 0.3)).all()


def test_a_notebook_shows_a_picture_and_names_as_text(solution):
    html = solution._repr_html_()
    assert "data:image/png" in html
    assert "&lt;b&gt;old" in html


def test_snapshots_stream_and_can_be_cancelled():
    model, method, stop = load_model("left"), make_method("mpcm"), threading.Event()
    stream = snapshots(model, method, stop=stop)
    first = Solution(model, method, list(islice(stream, 3)))
    assert first.mean("agents") == pytest.approx(solve(model).mean("agents")[:3])
    stop.set()
    with pytest.raises(Cancelled):
        next(stream)


@pytest.mark.parametrize("name", METHODS)
def test_times_need_not_start_at_zero(name):
    late = solve(LEAVING, make_method(name), [2])
    assert late.mass("<b>old") == pytest.approx(2 * STAYING[-1:], abs=0.03)
    assert solve(LEAVING, make_method(name), [0]).mass("new") == 0


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([], "1 to"),
        ([0, 2, 1], "1 follows 2"),
        ([-1, 0], "at least 0"),
        ([0, np.nan], "finite"),
        ("soon", "numbers"),
        ([[0, 1]], "shape"),
    ],
)
def test_bad_times(times, message):
    with pytest.raises(ModelError, match=message):
        solve(LEAVING, times=times)


def test_the_library_needs_no_dashboard():
    script = (
        "import sys, mpcm_core as core; core.solve(core.load_model('left')).to_xarray();"
        "print({'panel', 'bokeh', 'holoviews', 'mpcm_app'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_a_plot_has_the_label_and_shows_where_the_agents_are_despite_a_pole():
    people = Subsystem("a", "gamma(u, 0.5, 100)", (0, np.inf), label="Debt in $ or US$")
    (axes,) = solve(Model([people]), Galerkin(), [0, 1]).plot().axes
    assert (axes.get_xlabel(), axes.get_xlim()[0]) == ("Debt in $ or US$", 0)
    assert 300 < axes.get_xlim()[1] < 1000
    assert axes.get_ylim()[1] < 0.2
    assert "cut off" in axes.get_ylabel()


def test_subsystems_with_different_labels_are_plotted_in_their_own_units():
    parts = [
        Subsystem("firms", "exponential(u, 1e5)", (0, np.inf), label="Size"),
        Subsystem("clocks", "1 / 24", (0, 24), label="Hour"),
    ]
    sizes, hours = solve(Model(parts), Galerkin(), [0, 1]).plot().axes
    assert (sizes.get_xlabel(), hours.get_xlabel(), hours.get_xlim()) == ("Size", "Hour", (0, 24))
    assert sizes.get_ylim()[1] == pytest.approx(1e-5, rel=0.1)


def test_quantiles_take_their_shares_in_any_order():
    shares = np.random.default_rng(0).random(30)
    solution = solve(Model([Subsystem("a", "2 * u")], []), Galerkin(), [0, 1])
    assert solution.quantiles("a", shares)[-1] == pytest.approx(np.sqrt(shares), abs=1e-6)
