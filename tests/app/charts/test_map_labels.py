"""A label in a map's figure is whole and on its own ground, or it is left out."""

from itertools import combinations

import numpy as np
import shapely

from mpcm_app.charts.figures import new_figure
from mpcm_app.charts.map_figure import colour_scale, draw_map
from mpcm_app.jobs.maps.layout import layout
from mpcm_core import Places
from tests.app.places import coast, spreading


def labels(places, inches):
    """The layout, and each text that shows with its colour and its box on the map."""
    where = layout(spreading(places))
    figure, [[axes]] = new_figure(width=inches, height=inches)
    draw_map(axes, places, where, colour_scale((0, 1)))(np.zeros(len(places)))
    figure.canvas.draw()

    def box(text):
        return shapely.box(*text.get_window_extent().transformed(axes.transData.inverted()).extents)

    shown = [text for text in axes.texts if text.get_visible()]
    return where, {
        text.get_text().replace("\n", " "): (text.get_color(), box(text)) for text in shown
    }


def test_a_name_is_within_its_place_or_on_empty_ground():
    where, found = labels(coast(), 3)
    mainland, *others = (shapely.MultiPolygon(map(shapely.Polygon, own)) for own in where.rings)
    assert found.keys() == {"Mainland", "Far Away Isles"}
    colour, box = found["Mainland"]
    assert (colour, mainland.contains(box)) == ("white", True)
    colour, box = found["Far Away Isles"]
    assert colour != "white"
    assert not shapely.intersects(box, [mainland, *others]).any()
    assert box.distance(others[-1]) < 0.02


def test_no_weight_loses_digits_under_a_place_or_a_name():
    names = [f"Town number {k}" for k in range(6)]
    places = Places(names, [(names[k], names[k + 1], 120_000 + 1000 * k) for k in range(5)])
    weights = []
    for inches in (2, 7):
        where, found = labels(places, inches)
        discs = shapely.buffer(shapely.points(where.centres), 0.95 * where.radius)
        weights.append([box for text, (_, box) in found.items() if text.isdigit()])
        assert not any(shapely.intersects(box, discs).any() for box in weights[-1])
        assert not any(a.intersects(b) for (_, a), (_, b) in combinations(found.values(), 2))
    assert len(weights[0]) < len(weights[1]) == 5
