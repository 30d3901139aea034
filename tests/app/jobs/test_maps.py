"""Layouts, frames and the check of a map, against what is known of them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from mpcm_app.jobs.maps import colours, frames
from mpcm_app.jobs.maps.colours import MapDisplay
from mpcm_app.jobs.maps.layout import layout
from mpcm_app.jobs.picture import map_gaps
from mpcm_core import Model, Places, Subsystem, load_model, solve
from tests.app.places import HOSTILE, commuters, spreading, squares_at, tree

MASS = 'mass("the people")'


@pytest.mark.parametrize(
    ("longitude", "latitude", "aspect"), [(10, 0, 2), (10, 60, 1), (179, 60, 1), (-70, -75.52, 0.5)]
)
def test_a_mile_is_as_long_east_as_north(longitude, latitude, aspect):
    found = layout(spreading(squares_at(longitude, latitude)))
    assert found.size[0] / found.size[1] == pytest.approx(aspect, rel=1e-3)
    assert found.centres[0, 0] < found.centres[1, 0]


def test_holes_run_the_other_way_and_islands_stay():
    model = load_model("town-and-country")
    rings = dict(zip(model.places.names, layout(model).rings, strict=True))

    def turns(name):
        return [np.sign((r[:-1, 0] * r[1:, 1] - r[1:, 0] * r[:-1, 1]).sum()) for r in rings[name]]

    assert (turns("Lakeside"), turns("Gull Islands")) == ([1, -1], [1, 1])


@pytest.mark.parametrize(
    "places",
    [
        Places(["a", "b"]),
        tree(60),
        tree(600),
        Places([f"p{k}" for k in range(200)], [("p0", f"p{k}") for k in range(1, 200)]),
        Places([f"p{k}" for k in range(200)]),
    ],
    ids=["two", "tree", "large tree", "star", "unlinked"],
)
def test_the_places_of_a_network_stand_apart_within_the_picture(places):
    found = layout(spreading(places))
    assert pdist(found.centres).min() > 1.5 * found.radius
    assert (found.centres >= found.radius).all()
    assert (found.centres <= np.array(found.size) - found.radius).all()


@pytest.mark.parametrize("count", [60, 600])
def test_linked_places_are_drawn_near_each_other(count):
    found = layout(spreading(tree(count)))
    lengths = np.linalg.norm(np.diff(found.centres[found.links], axis=1), axis=2)
    assert lengths.mean() < pdist(found.centres).mean() / 3


def test_a_network_follows_its_coordinates():
    values = {"lon": [0, 2, 0], "lat": [59.5, 59.5, 60.5]}
    first, east, north = layout(spreading(Places(list("abc"), values=values))).centres
    assert east - first == pytest.approx((north - first)[::-1])


def test_only_links_that_differ_by_direction_get_arrows():
    one_way = [("a", "b", 1), ("b", "a", 1), ("b", "c", 2), ("c", "b", 3), ("c", "a", 0)]
    found = layout(spreading(Places(list("abc"), one_way=one_way)))
    rows = zip(found.links.tolist(), found.weights, found.one_way, strict=True)
    assert list(rows) == [([0, 1], 1, False), ([1, 2], 2, True), ([2, 1], 3, True)]


def test_a_large_map_takes_a_byte_a_value_and_keeps_what_is_missing():
    solution = solve(spreading(Places(grid=[20, 20])), times=np.linspace(0, 5, 101))
    quantity = "mass() / (north < 0.9)"
    content = frames.colour_content(solution, MapDisplay(quantity))
    levels, exact = content["levels"], solution.by_place("mass()")
    assert (levels.nbytes, content["missing"]) == (101 * 400, True)
    assert ((levels == 255) == (solution.model.place_values["north"] > 0.9)).all()
    read = content["lows"][:, None] + levels * content["steps"][:, None]
    assert (np.abs(read - exact)[:, :360].max(axis=1) <= np.ptp(exact, axis=1) / 500).all()


def test_round_off_is_not_stretched_over_the_colour_scale():
    assert colours.scale(np.array([2, 2 + 1e-14])) == pytest.approx((1.99, 2.01))
    assert colours.scale(np.array([np.nan])) == (0, 1)


def test_the_check_finds_the_place_and_the_size_of_a_wrong_colour():
    times, display = [0, 1], MapDisplay(MASS, (HOSTILE[0],), "the people")
    right = solve(commuters(), times=times)
    slow = solve(commuters().with_parameters(leaving=0.9), times=times)
    start, end = map_gaps(slow, right, replace(display, picked=()))
    assert start.share < 1e-6
    assert end.share == pytest.approx((np.exp(-0.9) - np.exp(-1)) / (2 - np.exp(-0.9)), rel=1e-3)
    assert (end.place, end.too_high) in [(HOSTILE[0], True), (HOSTILE[1], False)]
    # Against the height of the plot, which is the first peak, the picked density is further off.
    _, end = map_gaps(slow, right, display)
    assert end.share == pytest.approx(np.exp(-0.9) - np.exp(-1), rel=1e-2)
    assert end.state == pytest.approx(0.3, abs=0.01)


def test_mean_directions_are_compared_the_short_way_round():
    def birds(heading):
        start = f"exp(20 * cos(u - turn * {heading}))"
        flock = Subsystem("birds", start, ("-pi", "pi"), periodic=True)
        model = Model([flock], places=Places(["a", "b"], values={"turn": [1, 0]}))
        return solve(model, times=[0, 1])

    gap, _ = map_gaps(birds(3.1), birds(-3.1), MapDisplay("mean(birds)"))
    assert gap.share == pytest.approx((2 * np.pi - 6.2) / 3.1, rel=0.01)
