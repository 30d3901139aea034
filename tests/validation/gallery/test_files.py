"""What every example must have: a description, safe sliders, a picture and a row in the docs."""

import re
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from mpcm_app.state.introduction import introduce
from mpcm_app.views.gallery import card
from mpcm_core import example_names, load_model
from mpcm_core.io.models import EXAMPLES
from mpcm_core.results.accuracy import NOTICEABLE
from tests.validation.gallery import thumbnails
from tests.validation.gallery.solved import solved

REDRAW = "Run python -m tests.validation.gallery.thumbnails"
every_example = pytest.mark.parametrize("name", example_names())


def corners(model):
    ends = product(*(part.range for part in model.parameters))
    return [dict(zip(model.values, values, strict=True)) for values in ends]


def lines(svg):
    """Each path's look, and its height at every column, so that round-off does not matter."""
    for path in list(ElementTree.fromstring(svg))[1:]:
        points = np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", path.attrib.pop("d")), dtype=float)
        yield path.attrib, np.interp(np.arange(601), *points.T)


@every_example
def test_the_description_has_an_opening_a_meaning_and_two_things_to_try(name):
    model = load_model(name)
    opening, shown = introduce(model, model).sentence, card(name, model)
    assert len(opening) <= 100
    assert len(opening) + 50 < len(shown.meaning) <= 500
    assert len(shown.tries) == 2


@every_example
def test_the_model_is_valid_at_both_ends_of_every_slider(name):
    model = load_model(name)
    assert model.parameters
    for values in corners(model):
        changed = model.with_parameters(**values)
        changed.check_until(100)
        assert changed.values == values


@pytest.mark.parametrize("name", sorted({*example_names()} - {"naive-drift", "breakdown"}))
def test_the_chosen_method_is_fit_for_it(name):
    assert solved(name).error_estimate() < NOTICEABLE
    assert solved(name).warnings == ()


def patches(svg):
    """Each place of a map's thumbnail, with its colour."""
    return {
        (side, shape, path.get("fill"))
        for side, group in enumerate(ElementTree.fromstring(svg))
        for path in group
        for shape in path.get("d").split("M")
    }


@pytest.mark.parametrize("name", thumbnails.MAPPED)
def test_the_thumbnail_of_a_map_is_in_step(name):
    stored = patches((thumbnails.FOLDER / f"{name}.svg").read_text("utf-8"))
    # Round-off may tip a place into the next shade.
    assert len(stored ^ patches(thumbnails.draw(name))) <= len(stored) / 100, REDRAW


@pytest.mark.parametrize("name", [n for n in example_names() if n not in thumbnails.MAPPED])
def test_the_thumbnail_is_in_step(name):
    stored = lines((thumbnails.FOLDER / f"{name}.svg").read_text("utf-8"))
    for (look, heights), (new_look, new) in zip(stored, lines(thumbnails.draw(name)), strict=True):
        assert look == new_look, REDRAW
        assert np.abs(heights - new).max() < 1, REDRAW


def test_each_example_has_one_group_one_thumbnail_and_one_row_in_the_docs():
    names = sorted(example_names())
    page = (Path(__file__).parents[3] / "docs" / "gallery.md").read_text("utf-8")
    assert sorted(path.stem for path in EXAMPLES.iterdir()) == names
    assert sorted(path.stem for path in thumbnails.FOLDER.iterdir()) == names
    assert sorted(re.findall(r"(?m)^\| `([\w-]+)` \|", page)) == names
