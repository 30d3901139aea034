"""The line under the plot, against heights that the tests work out for themselves."""

import numpy as np
import pytest

from mpcm_app.jobs.picture import Axes, gaps
from mpcm_app.jobs.visit import Visit
from mpcm_app.state.notice import notice
from mpcm_app.state.page_state import PageState
from mpcm_app.state.workspace import Workspace
from mpcm_core import Galerkin, Interaction, Model, SolveError, Subsystem, load_model, solve
from tests.app.state.test_solver import toward


def opened(example, gamma=None, **values):
    model = load_model(example)
    model = model if gamma is None else model.with_parameters(gamma=gamma)
    state = PageState.start(Visit.local(), Workspace(model, **values))
    state.visit.wait()
    return state


def still(density):
    return solve(Model([Subsystem("S", density)], []), Galerkin(1e-6), [0, 1])


def test_a_gap_is_a_share_of_the_axis_that_is_drawn():
    flat, sloping = still("1"), still("0.9 + 0.2 * u")
    for axes, expected in {
        Axes(): 0.1 / 1.095,
        Axes(zoom=(0.4, 0.6)): 0.02 / 1.095,
        Axes(cumulative=True): 0.025 / 1.095,
        Axes(log=True): -np.log(0.9) / np.log(2e5),
    }.items():
        assert gaps(flat, sloping, axes)[0].share == pytest.approx(expected, rel=0.01)
    assert gaps(flat, sloping, Axes(hidden=("S",))) == []


def test_jumps_less_than_a_pixel_apart_look_alike_until_one_zooms_in():
    first, second = (still(f"where(u < {edge}, 2, 1)") for edge in (0.5, 0.5002))
    assert gaps(first, second, Axes())[0].share < 0.001
    assert gaps(first, second, Axes(zoom=(0.49, 0.51)))[0].share == pytest.approx(0.457, abs=0.01)


@pytest.mark.parametrize(
    ("example", "gamma", "nodes"), [("five-subsystems", None, 100), ("toward", 1, 300)]
)
def test_a_small_estimate_earns_no_tick_for_a_curve_that_looks_wrong(example, gamma, nodes):
    solver = opened(example, gamma, nodes=nodes).solver
    line = notice(solver)
    assert solver.estimate < 1e-3
    assert (line.level, line.headline, line.offer) == ("warning", "MPCM is visibly off.", Galerkin)
    assert solver.reference.solution.method.name == "galerkin"
    assert "small" not in line.detail


def test_the_line_follows_the_zoom_and_the_time_shown():
    state = PageState.start(Visit.local(), Workspace(toward(0.4, 0.5), playing=False))
    state.workspace.change(zoom=(0.45, 0.55))
    state.visit.wait()
    solver, u = state.solver, np.linspace(0.45, 0.55, 2001)
    exact = solve(state.workspace.model, Galerkin(1e-6))
    ratios = solver.solution.density("agents", u).max(1) / exact.density("agents", u).max(1)
    for frame in (200, 180):
        state.workspace.change(time=frame / 10)
        assert solver.gap.time == pytest.approx(frame / 10)
        assert solver.gap.peak == pytest.approx(ratios[frame], abs=0.02)

    state.workspace.change(zoom=(0.0, 1.0), cumulative=True)
    assert notice(solver).level == "busy"
    state.visit.wait()
    assert solver.gap is None
    assert "right to within 2%" in notice(solver).detail


def test_hiding_the_wrong_curves_brings_the_tick_and_takes_the_reference_away():
    state = opened("five-subsystems")
    state.workspace.change(hidden=state.workspace.model.names[1:])
    state.visit.wait()
    assert (notice(state.solver).level, state.solver.reference) == ("good", None)
    state.workspace.change(hidden=())
    state.visit.wait()
    assert state.solver.reference is not None


def test_galerkin_is_held_against_a_finer_run_and_its_remedy_works():
    state = opened("toward", 1, method="galerkin")
    assert "Lower the Tolerance" in notice(state.solver).detail
    assert state.solver.reference_label == "Finer Galerkin"
    state.workspace.change(tolerance=notice(state.solver).tolerance)
    state.visit.wait()
    assert (notice(state.solver).level, state.solver.reference) == ("good", None)


def test_noise_has_a_remedy():
    solver = opened("left", method="agents", agents=2000, t_end=2).solver
    assert notice(solver).level == "warning"
    assert "Raise Agents or Runs" in notice(solver).detail
    assert solver.reference_label == "Galerkin"


def test_there_is_no_tick_without_a_reference(monkeypatch):
    state = PageState.start(Visit.local(), Workspace(load_model("five-subsystems")))
    while state.solver.estimate is None:
        state.visit.step()

    def fail(*_):
        raise SolveError("No room.")

    monkeypatch.setattr(Galerkin, "snapshots", fail)
    state.visit.wait()
    assert notice(state.solver).level == "plain"
    assert "could not be checked" in notice(state.solver).detail


def test_a_right_curve_is_not_blamed_for_the_noise_of_its_reference():
    solver = opened("left", log=True).solver
    assert (notice(solver).level, solver.reference) == ("good", None)


def test_a_runaway_rate_has_a_remedy_that_works():
    def line(rate):
        people = Subsystem("a", "exp(-u^2)", domain=(0, np.inf))
        model = Model([people], [Interaction("a", None, "2 * x", rate=rate)])
        state = PageState.start(Visit.local(), Workspace(model, method="galerkin", t_end=0.2))
        state.visit.wait()
        return notice(state.solver)

    runaway = line("x^2")
    assert "Cap Rate η, as in 10 * tanh(your rate / 10)" in runaway.detail
    assert "Raise the tolerance" not in runaway.detail
    assert "Estimated error" in line("10 * tanh(x^2 / 10)").detail


@pytest.mark.parametrize("reach", [0.15, 0.2, 0.3])
def test_bounded_confidence_opens_with_a_tick_that_its_suggestions_keep(reach):
    workspace, model = Workspace(load_model("left")), load_model("bounded-confidence")
    workspace.open_example(model, "bounded-confidence")
    workspace.change(model=model.with_parameters(reach=reach))
    state = PageState.start(Visit.local(), workspace)
    state.visit.wait()
    assert notice(state.solver).level == "good"
