from dataclasses import replace

import numpy as np
import pytest

from mpcm_app.jobs.limits import Limits
from mpcm_app.jobs.solving import Request
from mpcm_app.jobs.visit import Visit
from mpcm_app.state import links
from mpcm_app.state.form import ModelForm
from mpcm_app.state.page_state import PageState
from mpcm_app.state.pin import as_pin, differences
from mpcm_app.state.workspace import Workspace
from mpcm_app.views.explore import Explore
from mpcm_core import MPCM, Agents, Galerkin, ModelError, load_model, solve
from tests.app.jobs.test_frames import unpack
from tests.app.views.test_views import MARKUP, Parsed, send

LEFT = load_model("left")


def opened(workspace, limits=None):
    visit = Visit.local(limits)
    explore = Explore(PageState.start(visit, workspace))
    visit.wait()
    return visit, explore


def pinned_curves(explore):
    agents = unpack(explore.player.playback.sources["pinned"].frames)["subsystems"][0]
    return agents["u"], agents["values"].reshape(201, -1)


def request(workspace):
    return Request(workspace.model, workspace.make_method(), workspace.t_end)


def test_a_pin_keeps_the_run_on_screen_through_changes_and_a_link():
    workspace = Workspace(LEFT, "left")
    visit, explore = opened(workspace)
    assert "pinned" not in explore.player.playback.sources
    first = explore._solver.solution
    send(explore, "pin", "")
    assert explore.pin.result.solution is first  # it is not solved again
    workspace.change(model=LEFT.with_parameters(gamma=0.7), cumulative=True)
    visit.wait()
    _, reloaded = opened(Workspace(**links.unpack(links.pack(workspace.values()))))
    for view in (explore, reloaded):
        u, values = pinned_curves(view)
        np.testing.assert_allclose(values, solve(LEFT).cdf("agents", u), atol=1e-7)
        assert "Pinned: γ = 0.4" in Parsed(view.__panel__().content["html"]).text
    send(explore, "unpin", "")
    assert (workspace.pinned, explore.player.playback.sources["pinned"].frames) == (None, None)


def test_a_stochastic_pin_is_the_same_run_after_a_reload():
    pin = as_pin(Request(LEFT, Agents(500, seed=5), 20.0))
    _, explore = opened(Workspace(**links.unpack(links.pack(Workspace(LEFT, pinned=pin).values()))))
    u, values = pinned_curves(explore)
    expected = solve(LEFT, Agents(500, seed=5)).density("agents", u)
    np.testing.assert_allclose(values, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("example", "edits", "expected"),
    [
        ("left", {}, []),
        ("left", {"interaction.0.gamma": 0.6, "nodes": 50}, ["γ = 0.4", "N = 100"]),
        ("left", {"interaction.0.family": "right"}, ["φ = left"]),
        ("left", {"interaction.0.rate": "2"}, ["η = 1"]),
        ("left", {"subsystem.0.position": 0.6}, ["position of agents = 0.8"]),
        ("left", {"correction": "none", "t_end": 5}, ["global C(t)", "final time 20"]),
        ("left", {"method": "galerkin"}, ["MPCM"]),
        ("two-subsystems", {"interaction.0.gamma": 0.6}, ["γ = 0.4"]),
        ("bounded-confidence", {"parameter.reach": 0.3}, ["reach = 0.2"]),
    ],
)
def test_the_legend_names_what_differs(example, edits, expected):
    workspace = Workspace(load_model(example))
    pinned, form = request(workspace), ModelForm(workspace, Limits())
    for key, value in edits.items():
        form.edit(form.controls(), key, value)
    assert differences(pinned, request(workspace)) == expected


def test_another_model_is_named_by_its_title_which_stays_text():
    pin = as_pin(Request(replace(LEFT, title=MARKUP), MPCM(), 20.0))
    _, explore = opened(Workspace(load_model("right"), pinned=pin))
    parsed = Parsed(explore.__panel__().content["html"])
    assert f"Pinned: {MARKUP}" in parsed.text
    assert "img" not in parsed.tags


@pytest.mark.parametrize(
    ("example", "method", "caution"),
    [
        ("naive-drift", MPCM(correction="none"), "off by about 1.6%"),
        ("breakdown", MPCM(), "broke down"),
        ("left", MPCM(nodes=400), "--max-nodes"),
    ],
)
def test_a_wrong_or_refused_pin_says_so(example, method, caution):
    pin = as_pin(Request(load_model(example), method, 20.0))
    _, explore = opened(Workspace(LEFT, pinned=pin), Limits(nodes=200))
    assert caution in Parsed(explore.__panel__().content["html"]).text


@pytest.mark.parametrize(
    "damage",
    [{"model": "left"}, {"method": "guess"}, {"t_end": -1}, {"settings": {"pinned": None}}],
)
def test_a_damaged_pin_is_refused(damage):
    with pytest.raises(ModelError):
        Workspace(LEFT, pinned=as_pin(Request(LEFT, MPCM(), 20.0)) | damage)


def test_the_tick_waits_for_the_pinned_curves_and_goes_if_they_are_visibly_off():
    model = load_model("five-subsystems")
    workspace = Workspace(LEFT, pinned=as_pin(Request(model, MPCM(), 20.0)))
    visit, explore = opened(workspace)
    html = explore.__panel__().content["html"]
    assert explore.pin.estimate < 1e-3
    assert "notice good" not in html
    assert "The pinned ones are not. At t = " in html
    assert "It is visibly off." in html

    workspace.change(cumulative=True)  # where a narrow peak's height does not show
    assert "It is visibly off." not in explore.__panel__().content["html"]
    visit.wait()
    assert "notice good" in explore.__panel__().content["html"]


def test_a_right_pin_leaves_the_tick_and_a_broken_one_takes_it():
    for example, ticked in (("right", True), ("breakdown", False)):
        pin = as_pin(Request(load_model(example), MPCM(), 20.0))
        _, explore = opened(Workspace(LEFT, pinned=pin))
        assert ("notice good" in explore.__panel__().content["html"]) == ticked


def test_a_pin_that_is_visibly_off_has_its_reference_drawn_on_the_densities():
    model = load_model("toward").with_parameters(gamma=0.9)
    workspace = Workspace(LEFT, pinned=as_pin(Request(model, MPCM(nodes=30), 20.0)))
    visit, explore = opened(workspace)
    source = explore.player.playback.sources["pinnedReference"]
    agents = unpack(source.frames)["subsystems"][0]
    expected = solve(model, Galerkin(1e-6), [20]).density("agents", agents["u"])[0]
    np.testing.assert_allclose(agents["values"].reshape(201, -1)[-1], expected, atol=0.03)
    assert "The dotted curves are their reference." in explore.__panel__().content["html"]

    own = {"model": model, "nodes": 30, "tab": "density"}  # whose reference is the dashed one
    for change in ({"tab": "moments"}, own, {"model": LEFT, "pinned": None}):
        workspace.change(**change)
        visit.wait()
        assert source.frames is None
        assert "dotted" not in explore.__panel__().content["html"]
