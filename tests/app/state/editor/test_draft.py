"""Drafts, their faults and the remedies for those."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpcm_app.state.editor import presets
from mpcm_app.state.editor.draft import Draft
from mpcm_app.state.editor.review import Review
from mpcm_app.state.editor.rows import InteractionRow
from mpcm_app.state.editor.texts import read_formula, substituted, text_of
from mpcm_core import Run, example_names, load_model
from mpcm_core.model import Domain


@pytest.mark.parametrize("name", example_names())
def test_a_draft_gives_back_its_model(name):
    model = load_model(name)
    again = Review(Draft.of(model), model.run).model
    assert (again.rules, again.parameters) == (model.rules, model.parameters)
    assert [own.mass for own in again.initials] == [own.mass for own in model.initials]


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_keep_every_digit(value):
    assert read_formula(text_of(value)) == value


@pytest.mark.parametrize(
    ("text", "renamed"),
    [
        ("beta * beta (u, 2, beta)", "k * beta (u, 2, k)"),
        ("β² + beta2 + alphabeta", "k² + beta2 + alphabeta"),
        ("1e3 * e3", "1e3 * k"),
        ("(beta * ", "(k * "),
    ],
)
def test_a_rename_touches_only_the_name(text, renamed):
    assert substituted(text, {"beta": "k", "e3": "k"}) == renamed


def test_references_follow_a_rename_through_bad_names(open_editor):
    page = open_editor()
    for name in ("", "environment"):
        page.send("subsystems.1.name", name)
        assert [field for field in page.faults if field.endswith("name")]
    for name in ("x", "2 fast"):
        page.send("parameters.1.name", name)
        assert "parameters.1.name" in page.faults
    assert page.model == load_model("left")
    page.send("subsystems.1.name", "voters")
    page.send("parameters.1.name", "λ")
    (part,) = page.model.interactions
    assert (part.agent, part.partner, part.phi) == ("voters", "environment", "left(x, y, lambda)")


def test_two_parameters_can_swap_names(open_editor):
    page = open_editor("toward")
    before = page.model
    page.send("parameters.1.name", "a")
    assert "Another parameter" in page.faults["parameters.1.name"]
    page.send("parameters.2.name", "gamma")
    assert page.model.interactions[0].phi == "toward(x, y, a, gamma)"
    assert page.model.rules == before.rules


def test_every_fault_is_at_its_own_field(open_editor):
    page = open_editor("five-subsystems")
    wrong = {
        "title": ("t" * 201, "limit is 200"),
        "subsystems.1.initial": ("u - 1", "must not be negative"),
        "subsystems.1.mass": ("u", "no meaning here"),
        "subsystems.3.low": ("0,5", "decimals with a point"),
        "interactions.1.rate": ("-1", "must not be negative"),
        "interactions.1.phi": ("x y", "Write * for a product"),
        "interactions.6.phi": ("2 * x", "outside the domain"),
        "parameters.2.value": ("", "is empty"),
    }
    for field, (text, _) in wrong.items():
        page.send(field, text)
    assert page.faults.keys() == wrong.keys()
    for field, (_, words) in wrong.items():
        assert words in page.faults[field]
    assert page.model == load_model("five-subsystems")


def test_a_model_without_mass_and_a_rate_that_fails_later_are_faults(open_editor):
    page = open_editor()
    page.send("interactions.1.rate", "5 - t")
    assert "t = 20" in page.faults["interactions.1.rate"]
    page.send("undo")
    page.send("subsystems.1.shape", "empty")
    page.send("subsystems.2.shape", "empty")
    assert "no mass" in page.faults["subsystems.1.mass"]
    page.send("subsystems.2.shape", "bell")
    assert page.model.total_mass == pytest.approx(1)


def test_a_name_without_a_parameter_is_offered_one(open_editor):
    page = open_editor()
    page.send("interactions.1.rate", "beta * (abs(x - y) < reach) + z")
    labels = [remedy.label for remedy in page.editing.remedies]
    assert labels == ["Add parameter beta", "Add parameter reach"]
    page.send("interactions.1.rate", "beta * (abs(x - y) < reach)")
    page.take("Add parameter reach")
    page.take("Add parameter beta")
    page.send("parameters.3.value", "3")  # past the slider's end, which gives way
    assert page.model.rules[0].rate(x=[0.1, 0.9], y=0.2).tolist() == [3, 0]


def test_a_whole_model_moves_to_a_survey_scale(open_editor):
    page, before = open_editor(), load_model("left")
    page.send("subsystems.1.low", "1")
    assert "subsystems.1.high" in page.faults
    page.send("subsystems.1.high", "7")
    page.take("Stretch")
    page.send("subsystems.1.everywhere")
    page.take("Stretch")
    page.take("Rescale")
    u, v = np.linspace(0, 1, 11), np.linspace(1, 0, 11) ** 2
    moved = page.model.rules[0].phi(x=1 + 6 * u, y=1 + 6 * v)
    np.testing.assert_allclose(moved, 1 + 6 * (u - 0.4 * u * v))
    for old, new in zip(before.initials, page.model.initials, strict=True):
        np.testing.assert_allclose(new.cdf(1 + 6 * u), old.cdf(u), atol=1e-6)
    assert page.editing.remedies == []


@pytest.mark.parametrize("remedy", ["Give them all", "Rescale", "Clip"])
def test_each_remedy_for_an_escaping_rule_mends_it(open_editor, remedy):
    page = open_editor()
    page.send("interactions.1.phi", "(x + y) / 2")
    page.send("subsystems.1.high", "7")
    page.send("subsystems.1.low", "1")
    assert "interactions.1.phi" in page.faults
    page.take(remedy)
    assert page.model.subsystems[0].domain == (1, 7)


@pytest.mark.parametrize("partner", ["2", ""])
@pytest.mark.parametrize(
    "domains",
    [[(0, 1)] * 3, [(1, 7)] * 3, [(-1, 1), (1990, 2000), (0, 0.3)], [(0.1, 0.7), (0, 5), (-4, -3)]],
)
def test_every_preset_is_valid_on_any_domains(domains, partner):
    domains = [Domain(*ends) for ends in domains]
    draft = Draft.of(load_model("left")).with_subsystem()
    for row, (low, high) in zip(draft.subsystems, domains, strict=True):
        draft = draft.with_row("subsystems", row, low=str(low), high=str(high), initial="1")
    row = InteractionRow("1", "1", partner, "3")
    draft = replace(draft, interactions=(row,))
    for preset in presets.rules(row, dict(zip("123", domains, strict=True))).values():
        assert Review(presets.with_rule(draft, row, preset.formula), Run()).faults == {}
    for preset in presets.densities(domains[0]).values():
        shaped = presets.with_density(draft, draft.subsystems[0], preset.formula)
        assert Review(replace(shaped, interactions=()), Run()).faults == {}


def test_a_rules_parameters_come_and_go_with_it(open_editor):
    page = open_editor()
    page.send("interactions.1.rule", "toward")
    assert list(page.model.values) == ["gamma", "a"]
    page.send("interactions.1.rule", "approach")
    assert list(page.model.values) == ["mu"]


def test_a_subsystem_takes_its_interactions_along_and_a_double_click_removes_one(open_editor):
    page = open_editor("five-subsystems")
    before = page.model
    for _ in range(2):
        page.send("subsystems.3.remove")
    assert page.model.names == before.names[:2] + before.names[3:]
    assert page.model.interactions == tuple(before.interactions[k] for k in (0, 4, 5))
    assert "3 interactions" in page.editing.message


def test_the_servers_limit_on_subsystems_holds_in_the_form_and_the_text(open_editor):
    page = open_editor(subsystems=2)
    page.send("subsystems.add")
    assert "--max-subsystems" in page.editing.message
    page.send("text", load_model("five-subsystems").to_toml())
    assert "--max-subsystems" in page.editing.text_fault
    assert page.model == load_model("left")
