import numpy as np
import pytest
from bokeh.models import ColorBar, NoOverlap

from mpcm_app.charts.rule import RulePicture
from mpcm_core import Interaction, Model, Subsystem, load_model


def test_the_picture_of_a_rule_follows_it_in_place():
    model = load_model("left")
    picture, stronger = RulePicture(model, 0), model.with_parameters(gamma=0.8)
    fresh = RulePicture(stronger, 0)
    assert picture.fits(stronger, 0)
    picture.show(stronger, 0)
    highest = picture.landing.renderers[4].data_source.data
    np.testing.assert_allclose(highest["phi"], 0.2 * highest["x"], atol=1e-15)
    images = [each.jump.renderers[0].data_source.data["image"][0] for each in (picture, fresh)]
    np.testing.assert_array_equal(*images)
    assert images[0][-1, -1] == pytest.approx(-0.8, abs=0.01)


def test_a_rule_in_dollars_has_the_pages_short_labels():
    savers = Subsystem("savers", 1, (0, 200_000))
    picture = RulePicture(Model([savers], [Interaction("savers", "savers", phi="(x + y) / 2")]), 0)
    assert picture.landing.legend[0].items[1].label.value == "y = 50000"
    axes = [*picture.landing.axis, *picture.jump.axis]
    assert all(isinstance(axis.major_label_policy, NoOverlap) for axis in axes)
    for part in (*axes, picture.jump.select_one(ColorBar)):
        assert "tickLabel" in part.formatter.code
