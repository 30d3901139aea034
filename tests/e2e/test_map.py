"""The map in a real browser."""

from itertools import pairwise

import numpy as np
import pytest
from playwright.sync_api import expect

from mpcm_app.state.painting import with_layer
from mpcm_core import Model, Places, Run, Subsystem, load_model, solve
from tests.app.places import coast, spreading
from tests.e2e.dashboard import KEEP_SOCKET, Dashboard
from tests.e2e.test_layout import serious_faults
from tests.e2e.test_sharing import link_to

# Notes each text on the map, and the opacity of what is already there at its left and right end.
NOTE_TEXTS = """const {strokeText} = CanvasRenderingContext2D.prototype
window.ground = {}
CanvasRenderingContext2D.prototype.strokeText = function (text, x, y) {
    const half = this.measureText(text).width / 2
    const opacity = (end) => this.getImageData(end, y, 1, 1).data[3]
    if (this.canvas.role === "application") ground[text] = [x - half, x + half].map(opacity)
    strokeText.call(this, text, x, y)
}"""


class Map(Dashboard):
    def __init__(self, page, url, example):
        super().__init__(page, url)
        self.model, self.canvas = load_model(example), page.get_by_role("application")
        page.get_by_label("Example", exact=True).select_option(example)
        self.checked()

    def checked(self):
        expect(self.status).to_contain_text("The map is right")

    @property
    def values(self):
        return np.array(self.canvas.evaluate("({shown}) => Array.from(shown?.values ?? [])"))

    def has(self, model, quantity):
        """Wait until the colours are the model's at its final time, to within a level."""
        expected = solve(model, times=[model.run.t_end]).by_place(quantity)[0]
        self.until(
            lambda: np.testing.assert_allclose(self.values, expected, atol=np.ptp(expected) / 250)
        )

    def block(self, column, row):
        """Where a place of a 32 × 32 grid is on the screen."""
        self.canvas.scroll_into_view_if_needed()
        box = self.canvas.bounding_box()
        cell = (min(box["width"], box["height"]) - 8) / 32
        middle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        return middle[0] + (column - 16.5) * cell, middle[1] - (row - 16.5) * cell


def test_a_stroke_paints_its_places_and_back_takes_it_off(page, server):
    city = Map(page, server.url, "hot-spots")
    city.scrub(30)
    city.has(city.model, "attractiveness")
    city.button("Paint").click()
    city.choose("Size of the brush", "0")
    page.mouse.move(*city.block(3, 5))
    expect(page.locator(".map-tip")).to_contain_text("3,5")
    page.mouse.down()
    page.mouse.move(*city.block(12, 5))
    page.mouse.up()
    painted = with_layer(city.model, "patrols", dict.fromkeys(range(4 * 32 + 2, 4 * 32 + 12), 1.0))
    city.has(painted, "attractiveness")
    page.wait_for_function("history.length >= 4")
    page.go_back()
    city.has(city.model, "attractiveness")


def test_a_stroke_made_while_disconnected_is_painted_afterwards(page, server):
    page.add_init_script(KEEP_SOCKET)
    city = Map(page, server.url, "hot-spots")
    city.scrub(30)
    city.button("Paint").click()
    city.choose("Size of the brush", "0")
    city.type("Amount to paint", 3)
    page.route("**/health", lambda route: None)  # It stays unanswered.
    page.evaluate("socket.close()")
    expect(page.locator("#connection")).to_be_visible()
    page.mouse.click(*city.block(3, 5))
    with page.expect_navigation():
        page.unroute("**/health")
    city.has(with_layer(city.model, "patrols", {4 * 32 + 2: 3.0}), "attractiveness")


def test_the_keyboard_picks_places_and_a_drag_moves_the_colours(page, server):
    fetched = []
    page.on("request", lambda request: "/map" in request.url and fetched.append(request.url))
    Dashboard(page, server.url).settled()
    assert fetched == []

    ages = Map(page, server.url, "age-groups")
    ages.scrub(80)
    ages.choose("Colour by", "ever_ill")
    ages.has(ages.model, "ever_ill")
    ages.canvas.focus()
    for key in ("ArrowUp", "ArrowLeft", "ArrowUp", "Enter"):
        page.keyboard.press(key)
    final = solve(ages.model).at("0 to 19").quantity("ever_ill")[-1]
    expect(ages.button("Let go of 0 to 19")).to_contain_text(f"{final:.6f}"[:5])
    ages.until(lambda: ages.curve("0 to 19", "place_density"))
    assert ages.curve("0 to 19", "place_trend")[1][-1] == pytest.approx(final, abs=1e-4)

    value = ages.grab("contagion")(0.8)
    ages.has(ages.model.with_parameters(contagion=value), "ever_ill")
    page.mouse.up()


@pytest.mark.parametrize(("width", "scheme"), [(320, "dark"), (1366, "light")])
def test_the_map_fits_takes_a_finger_and_passes_axe(new_page, server, width, scheme):
    page = new_page(viewport={"width": width, "height": 800}, color_scheme=scheme, has_touch=True)
    town = Map(page, server.url, "town-and-country")
    town.canvas.tap()
    expect(town.button("Let go of Old Town")).to_be_visible()
    town.button("Pin this run").click()
    town.button("Paint").click()
    town.type("Amount to paint", 0)
    town.canvas.tap()
    expect(page.get_by_text("Pinned: urban unpainted")).to_be_visible()
    town.checked()
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert serious_faults(page) == []


def test_on_a_phone_a_warning_comes_before_the_maps_controls(new_page, server):
    town = Map(new_page(viewport={"width": 390, "height": 844}), server.url, "town-and-country")
    colour = town.page.get_by_label("Colour by")
    assert town.status.bounding_box()["y"] > colour.bounding_box()["y"]
    town.choose("Method", "mpcm")
    expect(town.page.locator(".plot-card > .notice:is(.warning, .error)")).to_be_visible()
    assert town.status.bounding_box()["y"] < colour.bounding_box()["y"]


def test_a_name_is_within_its_place_or_on_empty_ground(new_page, server):
    page = new_page(viewport={"width": 390, "height": 844})
    page.add_init_script(NOTE_TEXTS)
    Dashboard(page, link_to(server.url, spreading(coast()))).settled()
    page.wait_for_function("ground.Mainland")
    assert page.evaluate("ground") == {"Mainland": [255, 255], "Far Away Isles": [0, 0]}


def test_head_counts_keep_their_digits_and_the_colour_bars_labels_stay_apart(new_page, server):
    crowd = Subsystem("the crowd", 1, mass="people")
    places = Places(["a", "b"], [("a", "b")], values={"people": [50_144, 10_100]})
    model = Model([crowd], run=Run(1.0, "galerkin"), places=places)
    page = new_page(viewport={"width": 320, "height": 640})
    Dashboard(page, link_to(server.url, model)).settled()
    expect(page.locator(".map-title .readings")).to_have_text("30122")
    boxes = [label.bounding_box() for label in page.locator(".map-bar span").all()]
    assert len(boxes) > 1
    assert all(a["x"] + a["width"] < b["x"] for a, b in pairwise(boxes))
