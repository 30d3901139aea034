"""Every width has room for what matters, and a newcomer is told what is shown."""

import numpy as np
from playwright.sync_api import expect

from mpcm_core import Interaction, Model, Run, Subsystem, load_model
from tests.e2e.dashboard import Dashboard
from tests.e2e.test_layout import serious_faults
from tests.e2e.test_sharing import in_address, link_to

# 683 x 384 is a laptop at 200% zoom.
SIZES = [(320, 640), (650, 900), (683, 384), (860, 900), (861, 700), (1024, 768), (2560, 1440)]
SPILLING = """(boxes) => boxes
    .filter((box) => box.offsetParent && box.scrollWidth > box.clientWidth + 1)
    .map((box) => box.className)"""
WHILE_MOVED = """(slider) => {
    slider.dispatchEvent(new PointerEvent("pointerdown", {bubbles: true, composed: true}))
    slider.stepUp(10)
    slider.dispatchEvent(new Event("input", {bubbles: true, composed: true}))
    return window.legend.innerText
}"""
AXIS = "[plot.y_range.start, plot.y_range.end]"


def box(page, slot):
    return page.locator(f'[data-slot="{slot}"]').bounding_box()


def test_no_plot_collapses_and_nothing_spills_at_any_width(page, server):
    dashboard = Dashboard(page, link_to(server.url, load_model("epidemic")))
    dashboard.settled()
    for width, height in SIZES:
        page.set_viewport_size({"width": width, "height": height})
        page.wait_for_function(f"document.documentElement.scrollWidth === {width}")
        for slot in ("density", "mass", "drift", "correction"):
            assert min(box(page, slot)["width"], 1.5 * box(page, slot)["height"]) > 130, width
        parts = page.locator(".masthead, .masthead nav, .toolbar, .caption, .player, .sidebar")
        assert parts.evaluate_all(SPILLING) == [], width
        if width in (320, 683):
            assert serious_faults(page) == []
    page.set_viewport_size({"width": 320, "height": 640})
    for view, shown in (("Model", "New model"), ("Gallery", "Lowering")):
        dashboard.button(view).click()
        expect(dashboard.button(shown)).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_a_lesson_leaves_compare_readable_on_a_small_projector(new_page, server):
    page = new_page(viewport={"width": 1024, "height": 768})
    Dashboard(page, f"{server.url}?lesson=agents")
    expect(page.get_by_text("1 of 1 run")).to_have_count(3)
    assert page.locator(".figures, .compared-method").evaluate_all(SPILLING) == []
    assert all(each.bounding_box()["height"] < 25 for each in page.locator(".figures dd").all())
    assert page.locator(".lesson-words").evaluate("(box) => box.scrollHeight <= box.clientHeight")


def test_room_goes_to_what_matters_and_the_axis_can_be_locked(page, server):
    dashboard = Dashboard(page, link_to(server.url, load_model("epidemic"), method="galerkin"))
    expect(page.get_by_role("region", name="Correction C(t)")).to_be_hidden()
    assert box(page, "mass")["height"] > 200
    assert box(page, "mass")["width"] > 400

    dashboard.choose("Example", "left")
    expect(page.get_by_role("region", name="Correction C(t)")).to_be_visible()
    dashboard.settled()
    dashboard.scrub(0)
    before = dashboard.plot("density", AXIS)
    lock = dashboard.button("Lock the vertical axis")
    lock.press("Space")
    in_address(dashboard, locked=tuple(before))
    dashboard.type("Strength γ", 1)
    dashboard.scrub(20)

    def outgrown():
        assert dashboard.curve("agents")[1].max() > 1.2 * before[1]

    dashboard.until(outgrown)
    assert dashboard.plot("density", AXIS) == before
    lock.press("Space")
    expect(lock).to_have_attribute("aria-pressed", "false")
    assert dashboard.plot("density", AXIS)[1] > 1.2 * before[1]


def test_a_pinned_curve_stands_out_from_its_run_in_a_dark_presentation(new_page, server):
    model = load_model("left")
    pin = {"model": model, "method": "mpcm", "settings": {}, "t_end": 20}
    link = link_to(server.url, model.with_parameters(gamma=0.42), pinned=pin, presenting=True)
    dashboard = Dashboard(new_page(color_scheme="dark"), link)
    dashboard.until(lambda: dashboard.curve("agents", method="pinned MPCM"))

    def luminance(colour):
        return (np.frombuffer(bytes.fromhex(colour[1:]), "u1") / 255) ** 2.2 @ [0.21, 0.72, 0.07]

    own, _, pinned, _ = map(luminance, dashboard.data("density")["colour"])
    assert (own + 0.05) / (luminance("#1a202a") + 0.05) > 4.5
    assert (pinned + 0.05) / (own + 0.05) > 1.5


def test_the_first_screen_explains_itself_and_help_opens_the_manual(page, server):
    Dashboard(page, server.url)
    expect(page.get_by_role("main").locator(".suggestion")).to_contain_text("Try γ = 0.8")
    term = page.get_by_role("term").filter(has_text="state")
    term.focus()
    assert "such as opinion" in term.evaluate("(word) => getComputedStyle(word, '::after').content")
    with page.context.expect_page() as opened:
        page.get_by_role("link", name="Help").press("Enter")
    manual = opened.value
    manual.set_viewport_size({"width": 320, "height": 640})
    manual.get_by_role("link", name="glossary").first.click()
    expect(manual.get_by_role("heading", name="Glossary")).to_be_in_viewport()
    assert manual.evaluate("document.documentElement.scrollWidth") == 320
    assert serious_faults(manual) == []


def test_on_a_phone_the_plots_and_the_player_are_above_the_controls(new_page, server):
    page = new_page(viewport={"width": 320, "height": 640}, has_touch=True)
    dashboard = Dashboard(page, server.url)
    dashboard.settled()

    def in_sight(slot):
        page.evaluate("scrollTo(0, 0)")
        player = page.get_by_role("group", name="Playback").bounding_box()
        sheet = page.get_by_role("complementary", name="Controls").bounding_box()
        plot = box(page, slot)
        assert plot["y"] + plot["height"] - 1 < player["y"] < sheet["y"] - player["height"] + 1

    in_sight("density")
    dashboard.button("Individuals").click()
    expect(page.locator('[data-slot="paths"]')).to_be_visible()
    in_sight("paths")
    dashboard.choose("Example", "town-and-country")
    expect(page.get_by_role("application")).to_be_visible()
    in_sight("map")
    dashboard.choose("Example", "epidemic")
    expect(page.locator(".masses")).to_be_visible()
    in_sight("density")
    page.set_viewport_size({"width": 390, "height": 844})
    dashboard.button("Individuals").click()
    expect(page.locator('[data-slot="paths"]')).to_be_visible()
    in_sight("paths")
    dashboard.choose("Example", "pareto")
    expect(dashboard.button("Tail")).to_have_attribute("aria-pressed", "true")
    expect(dashboard.button("Tail")).to_be_in_viewport(ratio=1)


def test_the_sliders_of_compare_can_be_swept(page, server):
    small = {"agents": 2000, "bins": 20, "tau": 0.1, "compare_runs": 2, "t_end": 2}
    dashboard = Dashboard(page, link_to(server.url, load_model("left"), view="compare", **small))
    dashboard.button("Sweep Bins").click()
    expect(dashboard.status).to_contain_text("D against Galerkin is least with")


def test_the_manual_has_the_dashboards_theme(page, server):
    Dashboard(page, server.url).button("Switch between light and dark").click()
    page.goto(f"{server.url}help/dashboard.md")
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")


def test_head_counts_and_days_are_written_whole(page, server):
    people = Subsystem("people", "normal(u, 40, 20)", (0, 100), mass=2_500_000)
    model = Model([people], [Interaction("people")], run=Run(365, "galerkin"))
    dashboard = Dashboard(page, link_to(server.url, model, time=182.5))
    expect(page.locator(".clock")).to_have_text("t = 182.5")
    assert page.get_by_role("spinbutton").evaluate_all(SPILLING) == []

    dashboard.button("Pin this run").click()
    expect(page.get_by_text("Pinned: this run")).to_be_visible()
    page.locator(".legend .pinned").evaluate("(entry) => { window.legend = entry }")
    seen = page.get_by_role("slider", name="Position, people").evaluate(WHILE_MOVED)
    assert seen == "Pinned"

    dashboard.button("Model").click()
    label = page.locator(".ed-result .ed-up").filter(has_text="40000").first
    assert label.bounding_box()["x"] > page.locator(".ed-result").bounding_box()["x"]
