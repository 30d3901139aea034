"""Every view and figure, on infinite, wide and moving domains, with noise, births and deaths."""

import math
import re

import numpy as np
import pytest

from mpcm_app.charts import rule_frame
from mpcm_app.charts.rule import RulePicture
from mpcm_app.charts.text import as_axis_label
from mpcm_app.charts.thumbnail import initial_thumbnail, solution_thumbnail
from mpcm_app.export import pictures, scene
from mpcm_app.export.heat_map import heat_map
from mpcm_app.jobs.visit import Visit
from mpcm_app.state.form import ModelForm
from mpcm_app.state.notice import notice
from mpcm_app.state.page_state import PageState
from mpcm_app.state.workspace import Workspace
from mpcm_app.views.compare import Compare
from mpcm_app.views.explore import Explore
from mpcm_core import Model, Subsystem
from tests.app import wider
from tests.app.export.test_exports import Desk
from tests.app.jobs.test_frames import unpack
from tests.app.views.test_views import Parsed, send


def explore(model, **settings):
    state = PageState.start(Visit.local(), Workspace(model, **settings))
    view = Explore(state)
    send(view, "drawn", True)
    state.visit.wait()
    return state, view


def words(view):
    return " ".join(Parsed(view.__panel__().content["html"]).text.split())


@pytest.mark.parametrize("high", [math.inf, 1e9])
def test_the_plots_show_the_population_and_not_the_empty_domain(high):
    state, view = explore(wider.exchange(high), method="galerkin")
    [part] = unpack(state.solver.result.frames)["subsystems"]
    assert part["range"][0] == 0
    assert 4.6 < part["range"][1] < 12  # 1% are above 4.6
    u = part["u"]
    assert (u < part["range"][1]).mean() > 0.7
    np.testing.assert_allclose(part["values"][-len(u) :], np.exp(-u), atol=2e-3)
    assert view.player.playback.charts["density"].below[0].axis_label == "Wealth"

    state.workspace.change(tab="heat")
    state.visit.wait()
    heat = unpack(state.solver.result.frames)["heat"]
    exact = -np.diff(np.exp(-heat["edges"])) / np.diff(heat["edges"])
    np.testing.assert_allclose(heat["values"][-len(exact) :], exact, atol=2e-3)
    assert heat["edges"][-1] < 12
    assert RulePicture(state.workspace.model, 0).landing.x_range.end < 20
    keys = [control.key for control in ModelForm(state.workspace, state.visit.limits).controls()]
    assert "subsystem.0.initial" in keys


def test_figures_the_animation_and_thumbnails_show_a_population_far_out_on_the_line():
    desk = Desk(wider.herd(), time=1)
    shown = scene.capture(desk.state)
    for draw in (pictures.snapshot, heat_map, pictures.grid, pictures.rule):
        low, high = draw(shown).axes[0].get_xlim()
        assert 1970 < low < 1986 < 1994 < high < 2010
    assert "Year" in desk.words("snapshot")
    assert b'data-state="Year"' in desk.file("animation.html")
    for picture in (solution_thumbnail(desk.solution), initial_thumbnail(wider.herd())):
        points = np.array(re.findall(r"([\d.]+),([\d.]+)", picture.splitlines()[-2]), float)
        assert points[points[:, 1].argmin(), 0] == pytest.approx(300, abs=10)

    desk.state.workspace.change(zoom=(1989, 1991))
    desk.state.visit.wait()
    assert pictures.snapshot(scene.capture(desk.state)).axes[0].get_xlim() == (1989, 1991)


def test_a_pole_does_not_flatten_the_rest_of_its_density():
    desk = Desk(Model([Subsystem("a", "beta(u, 0.5, 0.5)")]), method="galerkin", t_end=1)
    first_cell = 2 / np.pi * np.arcsin(np.sqrt(0.005)) / 0.005
    [part] = unpack(desk.state.solver.result.frames)["subsystems"]
    assert part["values"].max() > 10 * first_cell
    np.testing.assert_allclose(part["ceilings"], 2 * first_cell, rtol=0.02)
    assert pictures.snapshot(scene.capture(desk.state)).axes[0].get_ylim()[1] < 3 * first_cell


def test_a_grid_gives_subsystems_with_different_labels_their_own_axes():
    firms = Subsystem("firms", "exponential(u, 1e5)", (0, math.inf), label="Size")
    desk = Desk(Model([firms, Subsystem("clocks", "1 / 24", (0, 24), label="Hour")]), t_end=1)
    sizes, *_, hours = pictures.grid(scene.capture(desk.state)).axes
    assert (sizes.get_xlabel(), hours.get_xlabel(), hours.get_xlim()) == ("Size", "Hour", (0, 24))
    assert sizes.get_xlim()[1] > 4e5


def test_a_point_mass_does_not_flatten_the_rest_of_its_density():
    desk = Desk(wider.capped(), time=2)
    assert 1 <= pictures.snapshot(scene.capture(desk.state)).axes[0].get_ylim()[1] < 3


def test_a_jump_on_a_circle_is_the_short_way_round():
    model = wider.turning()
    x, _, _, phi = scene.rule_grid(model, 0)
    assert phi[0, -1] == pytest.approx(0.5 - np.pi)
    np.testing.assert_allclose(rule_frame.jumps(model, 0, x, phi), 0.5)
    assert np.isnan(rule_frame.broken_at_wraps(phi[0], model.domains[0])).sum() == 1


def test_births_and_deaths_are_no_drift_and_a_slider_moves_the_axis():
    state, view = explore(wider.selection(), tab="rule", interaction=1)
    assert notice(state.solver).level == "good"
    assert "Drift" not in words(view)
    assert "A death has no φ" in words(view)
    state.workspace.change(model=state.workspace.model.with_parameters(top=3), tab="density")
    state.visit.wait()
    [part] = unpack(state.solver.result.frames)["subsystems"]
    assert part["range"] == [0, 3]
    u = part["u"]
    np.testing.assert_allclose(part["values"][-len(u) :], np.exp(2 * (u - 1)), rtol=1e-2)


@pytest.mark.parametrize("method", ["mpcm", "galerkin", "agents"])
def test_an_explosion_shows_its_cause_and_its_snapshots(method):
    state, _ = explore(wider.boom(), method=method, agents=2000)
    status, frames = notice(state.solver), unpack(state.solver.result.frames)
    assert (status.headline, status.offer) == ("The model explodes.", None)
    assert state.solver.reference is None
    assert frames["subsystems"][0]["mass"][50] == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    ("model", "method", "reason", "able"),
    [
        (wider.exchange, "mpcm", "infinite domain", "Galerkin"),
        (wider.exchange, "hybrid", "infinite domain", "Galerkin"),
        (wider.two_draws, "galerkin", "more than one random number", "Agents"),
    ],
)
def test_a_refusal_gives_its_reason_and_a_method_that_can(model, method, reason, able):
    state, view = explore(model(), method=method, agents=2000)
    assert reason in words(view)
    assert f"Switch to {able}" in words(view)
    send(view, "method", notice(state.solver).offer.name)
    state.visit.wait()
    assert state.solver.solution.mean("traders")[-1] == pytest.approx(1, abs=0.1)


def test_compare_bins_the_agents_where_they_are_and_says_who_cannot_run():
    workspace = Workspace(wider.exchange(), view="compare", agents=20_000, compare_runs=1, bins=20)
    state = PageState.start(Visit.local(), workspace)
    view = Compare(state)
    state.visit.wait()
    assert words(view).count("infinite domain") == 2
    assert not view.comparison.stopped
    entry = view.comparison.entries["agents"]
    [part] = unpack(entry.ensemble.frames)["subsystems"]
    exact = -np.diff(np.exp(-part["edges"])) / np.diff(part["edges"])
    np.testing.assert_allclose(part["values"][-20:], exact, atol=0.03)
    assert 0 < entry.difference < 0.08


def test_a_label_is_never_typeset():
    label = as_axis_label(r"$$$a$$ \(b\) \[c\]")
    assert not re.search(r"\$\$|\\[(\[]", label)
    assert label.replace("\N{ZERO WIDTH SPACE}", "") == r"$$$a$$ \(b\) \[c\]"
