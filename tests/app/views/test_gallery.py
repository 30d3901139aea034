import base64
import math
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from mpcm_app.jobs.gallery import examples
from mpcm_app.jobs.visit import Visit
from mpcm_app.state.page_state import PageState
from mpcm_app.views.gallery import Gallery, card, grouped
from mpcm_core import Model, Subsystem, load_model
from mpcm_core.io import EXAMPLE_GROUPS


@pytest.fixture
def state():
    state = PageState.start(Visit.local())
    state.workspace.change(view="gallery", log=True, tab="heat")
    yield state
    state.visit.close()


def send(gallery, name, value):
    gallery.__panel__()._receive({"name": name, "value": value})


def test_a_card_opens_its_model_in_explore_with_its_own_settings(state):
    send(Gallery(state), "open", "bounded-confidence")
    now = state.workspace
    assert now.model == load_model("bounded-confidence")
    assert (now.method, now.tolerance, now.t_end) == ("galerkin", 1e-3, 40)
    assert (now.view, now.tab, now.log) == ("explore", "density", False)


@pytest.mark.parametrize("value", ["missing", "", None, ["left"], {}])
def test_anything_but_a_models_name_changes_nothing(state, value):
    before = state.workspace.values()
    send(Gallery(state), "open", value)
    assert state.workspace.values() == before


def test_the_labs_group_comes_first_and_only_if_it_has_models():
    assert list(grouped(examples())) == list(EXAMPLE_GROUPS)
    first, *rest = grouped({**examples(), "ours": load_model("left")}).values()
    assert ([shown.name for shown in first], len(rest)) == (["ours"], len(EXAMPLE_GROUPS))


def test_only_paragraphs_that_begin_with_the_word_try_are_things_to_try():
    text = "First\nline.\n \nTry: this.\n\nTrying is not.\n\nTry that.\n"
    shown = card("ours", replace(load_model("left"), title="", description=text))
    assert (shown.title, shown.meaning) == ("ours", "First line. Trying is not.")
    assert shown.tries == ("Try: this.", "Try that.")


def test_a_labs_picture_shows_its_initial_densities_each_on_its_own_domain():
    parts = (
        Subsystem(name="years", initial="normal(u, 1992.5, 0.5)", domain=(1990, 2000)),
        Subsystem(name="empty", initial=0),
    )
    picture = card("ours", Model(subsystems=parts)).picture
    *_, bell, _, flat = ElementTree.fromstring(base64.b64decode(picture.partition(",")[2]))
    points = [tuple(map(float, point.split(","))) for point in bell.get("d")[1:].split()]
    assert min(points, key=lambda point: point[1]) == (150, 16)
    assert flat.get("d") == "M0,216 600,216"


def test_a_labs_picture_of_an_infinite_domain_shows_where_the_agents_are():
    part = Subsystem(name="speeds", initial="normal(u, 300, 20)", domain=(-math.inf, math.inf))
    picture = card("ours", Model(subsystems=(part,))).picture
    *_, bell = ElementTree.fromstring(base64.b64decode(picture.partition(",")[2]))
    points = [tuple(map(float, point.split(","))) for point in bell.get("d")[1:].split()]
    above_half = [across for across, down in points if down < 116]
    assert 150 < min(above_half) < 260
    assert 340 < max(above_half) < 450
