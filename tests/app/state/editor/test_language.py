"""Half-lines, circles, noise, quantities, births and deaths on the page: typed, shown and kept."""

import json
from dataclasses import replace
from math import inf, pi
from pathlib import Path

import numpy as np
import pytest

from mpcm_app.charts.rule import RulePicture
from mpcm_app.export.script import Recipe, write_script
from mpcm_app.jobs.limits import Limits
from mpcm_app.jobs.solving import Request
from mpcm_app.state import links
from mpcm_app.state.editor import presets, unfinished
from mpcm_app.state.editor.draft import Draft
from mpcm_app.state.editor.review import Review
from mpcm_app.state.editor.rows import InteractionRow
from mpcm_app.state.form import ModelForm
from mpcm_app.state.introduction import introduce
from mpcm_app.state.workspace import Workspace
from mpcm_core import Agents, Interaction, Model, Subsystem, load_model
from mpcm_core.model import Domain

MODEL = load_model(Path(__file__).parents[3] / "fixtures" / "every-key.toml")


def test_a_draft_keeps_every_key():
    assert Review(Draft.of(MODEL), MODEL.run).model == MODEL


def test_a_workspace_file_and_a_script_keep_every_key():
    workspace = Workspace(MODEL, "")
    content = links.to_file(workspace.values())
    json.loads(content, parse_constant=pytest.fail)
    assert links.from_file(content)["model"] == MODEL

    recipe = Recipe(Request(MODEL, Agents(), 1.0), (), 0.0, MODEL.names, False, False, "")
    names = {}
    exec(write_script(recipe).split("times =")[0].replace("import matplotlib", "#"), names)
    assert names["model"] == MODEL


def test_formulas_follow_every_rename(open_editor):
    page = open_editor(MODEL)
    page.send("subsystems.1.name", "sigma")
    page.send("subsystems.2.name", "Ann's birds")
    page.send("parameters.1.name", "spread")
    page.send("parameters.2.name", "turns")
    page.send("noise.1.name", "kick")
    page.send("quantities.2.name", "floor")
    assert not page.faults
    assert page.model.quantities == {
        "poor": "average(sigma, u < floor)",
        "floor": "0.6 * quantile(sigma, 0.5)",
    }
    assert page.model.noise == {"kick": "normal(0, spread)"}
    assert page.model.interactions[1].phi == """x + kick + average("Ann's birds", sin(u - x))"""
    assert page.model.subsystems[1].domain == ("-pi", "turns * pi / 2")


@pytest.mark.parametrize(
    ("field", "text", "words"),
    [
        ("noise.1.formula", "normal(0)", "Write normal(mean, sd)"),
        ("noise.1.name", "top", "Another parameter"),
        ("quantities.2.formula", "mean(nobody)", "not a subsystem"),
        ("interactions.1.partner_phi", "x - y", "The partner's φ gives"),
        ("interactions.1.rate", "poor - 1", "must not be negative"),
        ("interactions.2.phi", "x + randn()", "under Noise"),
        ("subsystems.2.high", "inf", "a circle needs ends"),
        ("subsystems.2.low", "-pie", "Did you mean"),
        ("subsystems.1.initial", "1", "mass is infinite"),
        ("subsystems.1.label", "w" * 65, "limit is 64"),
    ],
)
def test_a_fault_is_shown_at_its_field_alone_and_outlives_a_reload(open_editor, field, text, words):
    page, again = open_editor(MODEL), open_editor(MODEL)
    page.send(field, text)
    assert list(page.faults) == [field]
    assert words in page.faults[field]
    assert page.model == MODEL
    again.send("resume", unfinished.note(page.editing))
    assert again.editing.draft == page.editing.draft


def test_a_death_sets_phi_aside_and_a_move_brings_it_back(open_editor):
    page = open_editor()
    before = page.model.interactions
    page.send("interactions.1.effect", "death")
    assert page.model.interactions == (Interaction("agents", "environment", effect="death"),)
    assert 'name="interactions.1.phi"' not in page.html
    assert "interaction 1: a death" in page.html
    page.send("interactions.1.effect", "move")
    assert page.model.interactions == before


def test_an_unknown_name_becomes_noise_and_the_domain_makes_room(open_editor):
    page = open_editor(Model([Subsystem("s", "normal(u, 0.5, 0.1)")], [Interaction("s")]))
    page.send("interactions.1.phi", "x + kick")
    page.take("Add noise kick")
    page.take("Use the whole line")
    assert (page.model.domains, page.model.noise) == (((-inf, inf),), {"kick": "normal(0, 0.1)"})


@pytest.mark.parametrize(
    "domain",
    [Domain(0, inf), Domain(2, inf), Domain(-inf, 3), Domain(-inf, inf), Domain(-pi, pi, True)],
)
def test_every_preset_makes_a_model(domain):
    rules = presets.rules(InteractionRow("1", "1", "1"), {"1": domain})
    interactions = [Interaction("s", "s", rule.formula) for rule in rules.values()]
    shapes = [shape for name, shape in presets.densities(domain).items() if name != "empty"]
    assert len(rules) >= 3
    for shape in shapes:
        model = Model(
            [Subsystem("s", shape.formula, domain)], interactions, {"mu": 0.3, "sigma": 1}
        )
        assert model.total_mass > 0.99


def test_the_sidebar_edits_noise_and_the_partner_and_keeps_the_rest():
    workspace = Workspace(MODEL, "")
    form = ModelForm(workspace, Limits())
    form.edit(form.controls(), "noise.shock", "uniform(-1, 1)")
    form.edit(form.controls(), "interaction.0.partner_phi", "y / 2")
    first = replace(MODEL.interactions[0], partner_phi="y / 2")
    changes = {
        "interactions": (first, *MODEL.interactions[1:]),
        "noise": {"shock": "uniform(-1, 1)"},
    }
    assert workspace.model == replace(MODEL, **changes)
    assert "interaction.2.phi" not in {control.key for control in form.controls()}


def test_the_equation_has_births_and_deaths():
    equation = "".join(introduce(MODEL, MODEL).equation)
    assert all(
        rf"\sum_{{\text{{{word}}}}}" in equation for word in ("partners", "births", "deaths")
    )
    wealth = load_model("wealth")
    assert r"\delta(u - \varphi_*) - \delta(u - y)" in "".join(introduce(wealth, wealth).equation)


def test_a_rule_is_pictured_with_its_initial_quantities_and_its_noise():
    rule = Interaction("s", phi="(x + mean(s)) / 2 + w")
    model = Model(
        [Subsystem("s", "exponential(u, 4)", (0, inf))], [rule], noise={"w": "uniform(0, 2)"}
    )
    middle = RulePicture(model, 0).landing.renderers[2].data_source.data
    nearly_all = 4 * np.log(1000)  # One agent in 1000 starts above it.
    assert nearly_all < middle["x"][-1] < 2 * nearly_all
    np.testing.assert_allclose(middle["phi"], middle["x"] / 2 + 3)
