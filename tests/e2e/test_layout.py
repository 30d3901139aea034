from dataclasses import replace

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from mpcm_app.views.page import VIEWS
from mpcm_core import Interaction, Model, Run, Subsystem
from tests.e2e.dashboard import Dashboard

ROOM_BELOW_CONTENTS = """(box) =>
    box.getBoundingClientRect().bottom - Math.max(
        ...Array.from(box.querySelectorAll(":scope > *, :scope > .toolbar > *"),
            (part) => part.getBoundingClientRect().bottom))"""


def serious_faults(page):
    violations = Axe().run(page).response["violations"]
    return [
        (violation["id"], [node["html"] for node in violation["nodes"]])
        for violation in violations
        if violation["impact"] in ("serious", "critical")
    ]


@pytest.mark.parametrize(("width", "scheme"), [(1366, "light"), (390, "dark")])
def test_explore_and_compare_fit_the_screen_and_pass_axe(new_page, server, width, scheme):
    page = new_page(viewport={"width": width, "height": 800}, color_scheme=scheme)
    dashboard = Dashboard(page, server.url)
    dashboard.scrub(5)
    dashboard.type("Strength γ", 2)
    expect(page.get_by_role("alert")).to_be_visible()
    for view, slot in (("Explore", "mass"), ("Compare", "agents")):
        dashboard.button(view).click()
        expect(page.locator(f'[data-slot="{slot}"] canvas').first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == width
        card = page.locator(f'[data-slot="view_{view.lower()}"] .card:has(.player)')
        assert card.evaluate(ROOM_BELOW_CONTENTS) < 3  # the plots take all that is left
        assert serious_faults(page) == []


def test_the_keyboard_moves_sliders_and_switches_the_theme(page, server):
    dashboard = Dashboard(page, server.url)
    dashboard.button("Pause").press("Space")
    slider = page.get_by_role("slider", name="Strength γ")
    for _ in range(8):
        slider.press("ArrowRight")
    expect(page.get_by_role("spinbutton", name="Strength γ")).to_have_value("0.48")
    dashboard.settled()
    expect(slider).to_be_focused()
    expect(slider).to_have_value("0.48")

    dashboard.button("Switch between light and dark").press("Enter")
    page.reload()
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")


def test_tab_reaches_every_control_on_a_phone(new_page, server):
    page = new_page(viewport={"width": 390, "height": 800})
    dashboard = Dashboard(page, server.url)
    dashboard.button("Pause").press("Space")
    # Whether the focus is back on the view's own button, having marked all that it passed.
    round_trip = """(start) => {
        let focused = document.activeElement
        while (focused.shadowRoot?.activeElement) focused = focused.shadowRoot.activeElement
        focused.reached = true
        return focused === start
    }"""
    missed = """(all) => all.filter((one) => !one.reached && !one.disabled && one.tabIndex >= 0)
        .map((one) => one.outerHTML)"""
    for key in ("explore", "model", "gallery", "compare"):
        view = VIEWS[key]
        tab = page.get_by_role("navigation").get_by_role("button", name=view.label)
        tab.press("Enter")
        controls = page.locator(f'[data-slot="view_{key}"]').locator("button, input, select")
        expect(controls.filter(visible=True).first).to_be_visible()
        if key == "compare":  # its buttons change while it runs
            dashboard.type("Runs", 1)
            expect(page.get_by_text("1 of 1 run")).to_have_count(3)
            tab.focus()
        start = tab.element_handle()
        for _ in range(300):
            page.keyboard.press("Tab")
            if page.evaluate(round_trip, start):
                break
        else:
            raise AssertionError(f"The focus is trapped in {view.label}")
        assert controls.filter(visible=True).evaluate_all(missed) == []
        assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_dozen_subsystems_on_their_own_domains_keep_their_names_as_text(
    start_server, new_page, tmp_path
):
    names = ['<img src="x"> $$a$$', *(f"group {k}" for k in range(1, 12))]
    parts = [
        Subsystem(name, f"normal(u, {k + 0.7}, 0.1)", (k, k + 1)) for k, name in enumerate(names)
    ]
    description = f"First {names[0]}. Second.\n\nThird."
    model = Model(parts, [Interaction(names[0], None, "x * z", 0.2)], (), names[0], description)
    (tmp_path / "lab.toml").write_text(replace(model, run=Run(2, "galerkin")).to_toml())
    page = new_page()
    dashboard = Dashboard(page, start_server("--models", tmp_path, "--no-warm-up").url)
    dashboard.choose("Example", "lab")
    expect(page.get_by_role("heading", level=1)).to_have_text(names[0])
    expect(page.get_by_role("button", name="group 11")).to_be_visible()
    dashboard.scrub(0)
    assert len(set(dashboard.data("density")["colour"])) == 12
    assert dashboard.plot("density", "[plot.x_range.start, plot.x_range.end]") == [0, 12]

    page.locator('[data-slot="density"]').hover(position={"x": 100, "y": 60})
    expect(page.locator(".bk-tooltip-content").filter(visible=True)).to_contain_text(names[0])
    dashboard.button("More").click()
    expect(page.get_by_text("Third.")).to_be_visible()
    assert page.locator('img[src="x"]').count() == 0
