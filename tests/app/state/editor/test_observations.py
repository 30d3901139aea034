"""A model's observations survive the editor, links and exports, which never hold their rows."""

from dataclasses import replace

import pytest

from mpcm_app.export.script import Recipe, write_script
from mpcm_app.jobs.solving import Request
from mpcm_app.state import links
from mpcm_app.state.editor import unfinished
from mpcm_app.state.workspace import Workspace
from mpcm_core import Galerkin, Model, load_model

MODEL = """\
[parameters]
scale = 3
[[subsystem]]
name = "people"
initial = 1
[[observation]]
subsystem = "people"
samples = "panel.csv"
column = "view"
time = 2020-01-02
id = "who"
[[observation]]
quantity = "scale * mean(people)"
times = [1, 2]
values = [1.5, nan]
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "panel.csv").write_text("who,view\nAda Lovelace,0.654321\n")
    (tmp_path / "model.toml").write_text(MODEL)
    return load_model(tmp_path / "model.toml")


def test_observations_follow_renames_in_the_form(open_editor, model):
    page = open_editor(model)
    page.editing.type("subsystems.1.name", "voters")
    page.editing.type("parameters.1.name", "factor")
    page.visit.wait()
    survey, series = page.model.observations
    assert survey == model.observations[0].changed(subsystem="voters")
    assert series["quantity"] == "factor * mean(voters)"
    assert Model.from_toml(page.editing.file).observations == (survey, series)


def test_an_uploaded_model_keeps_them(open_editor, model):
    page = open_editor()
    page.upload("model", MODEL.encode())
    assert page.model.observations == model.observations
    assert page.model.observations[0].folder is None
    assert 'The Fit view asks for its data: "panel.csv"' in page.editing.message


def test_a_subsystem_takes_its_observations_along_and_undo_brings_them_back(open_editor, model):
    page = open_editor(model)
    page.send("subsystems.add")
    page.send("subsystems.2.remove")
    assert page.model.observations == model.observations
    page.send("subsystems.add")
    page.send("subsystems.1.remove")
    assert page.model.observations == ()
    assert "with it 2 observations" in page.editing.message
    page.send("undo")
    assert page.model.observations == model.observations


def unfinished_rename(page):
    page.send("subsystems.1.mass", "(")
    page.send("subsystems.1.name", "voters")
    assert page.model.names == ("people",)


def subjects(model):
    return [own.get("subsystem") or own["quantity"] for own in model.observations]


def test_they_follow_a_rename_that_was_unfinished_at_a_reload(open_editor, model):
    before, page = open_editor(model), open_editor(model)
    unfinished_rename(before)
    page.send("resume", unfinished.note(before.editing))
    page.send("subsystems.1.mass", "1")
    assert subjects(page.model) == ["voters", "scale * mean(voters)"]


def test_data_from_the_fit_view_join_unfinished_edits(open_editor, model):
    page = open_editor(replace(model, observations=()))
    unfinished_rename(page)
    page.workspace.observe(model.observations)
    page.send("subsystems.1.mass", "1")
    assert subjects(page.model) == ["voters", "scale * mean(voters)"]


def test_an_exported_script_keeps_them(model):
    many = model.observations[0].changed(where={"land": ["No, or yes"] * 20}, edges=[0.5] * 60)
    model = replace(model, observations=[*model.observations, many])
    recipe = Recipe(Request(model, Galerkin(), 1.0), (), 1.0, model.names, False, False, "")
    exec(write_script(recipe).partition("\ntimes = ")[0], names := {})
    assert names["model"].observations == model.observations


def test_links_and_exports_hold_no_rows(model, tmp_path):
    values = Workspace(model, "").values()
    assert links.unpack(links.pack(values))["model"] == model
    recipe = Recipe(Request(model, Galerkin(), 1.0), (), 1.0, model.names, False, False, "")
    for text in (links.to_file(values).decode(), model.to_toml(), write_script(recipe)):
        assert not any(secret in text for secret in ("Ada", "654321", tmp_path.name))
