import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from mpcm_app.state.lesson_steps import LESSONS
from mpcm_core import load_model, solve
from tests.e2e.dashboard import Dashboard
from tests.e2e.test_layout import serious_faults
from tests.e2e.test_sharing import in_address, link_to

LEFT = load_model("left")
PAUSE = "await new Promise((resolve) => setTimeout(resolve, 2000))"
LINE_WIDTH = "plot.renderers.at(-1).glyph.line_width.value"


@pytest.fixture
def course_site(tmp_path):
    """Serves `tmp_path` on loopback, under another host name and port than the dashboard's."""
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        yield f"http://localhost:{site.server_port}/"
        site.shutdown()


def tab_to(page, control):
    control.wait_for()
    for _ in range(30):
        if control.evaluate("(control) => control.matches(':focus')"):
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"Tab does not reach {control}")


def test_a_pinned_run_stays_under_the_next_and_survives_a_reload(page, server):
    dashboard = Dashboard(page, server.url)
    dashboard.scrub(10)
    dashboard.button("Pin this run").press("Enter")
    dashboard.type("Strength γ", 0.7)
    stronger = LEFT.with_parameters(gamma=0.7)
    in_address(dashboard, model=stronger, time=10)
    for _ in range(2):
        expect(page.get_by_role("group", name="Subsystems shown")).to_contain_text(
            "Pinned: γ = 0.4"
        )
        dashboard.shows(solve(stronger), "agents", 100, method="MPCM")
        dashboard.shows(solve(LEFT), "agents", 100, method="pinned MPCM")
        assert [dash == "solid" for dash in dashboard.data("density")["dash"]] == [1, 1, 0, 0]
        page.reload()

    dashboard.button("Mean and variance").click()
    means = solve(LEFT).mean("agents")
    assert dashboard.until(lambda: dashboard.curve("agents, pinned", "mean"))[1] == pytest.approx(
        means
    )
    dashboard.button("Unpin").press("Enter")
    expect(page.get_by_text("Pinned:")).to_have_count(0)
    assert dashboard.data("mean")["name"] == ["agents", "environment"]


def test_a_presentation_is_large_obeys_a_clicker_and_keeps_its_warning(page, server):
    dashboard = Dashboard(page, link_to(server.url, load_model("toward"), example="toward"))
    thin = dashboard.plot("density", LINE_WIDTH)
    dashboard.button("Present").click()
    expect(page.get_by_role("textbox", name="HTML to embed")).not_to_be_empty()
    dashboard.tick("Threshold a")
    dashboard.button("Start presenting").click()
    expect(page.get_by_role("banner")).to_be_hidden()
    expect(page.get_by_role("slider")).to_have_count(3)  # with the time
    assert dashboard.plot("density", LINE_WIDTH) > 2 * thin
    size = "(text) => parseFloat(getComputedStyle(text).fontSize)"
    assert page.get_by_text("agents", exact=True).filter(visible=True).evaluate(size) > 22
    assert page.locator('[data-slot="density"]').bounding_box()["height"] > 768 / 2

    gamma = page.get_by_role("slider", name="Strength γ")
    gamma.focus()  # where the teacher's last click left it
    for key in ("PageDown", "PageDown", "PageDown", "PageUp"):
        page.keyboard.press(key)
    assert (dashboard.time, gamma.input_value()) == (2, "0.4")
    dashboard.shows(solve(load_model("toward")), "agents", 20)
    gamma.blur()
    for key, time in [("ArrowRight", 2.1), ("PageUp", 2), ("End", 20), ("Home", 0)]:
        page.keyboard.press(key)
        assert dashboard.time == time
    for button in ("Pause", "Play"):
        page.keyboard.press("Space")
        expect(dashboard.button(button)).to_be_visible()

    dashboard.slide("Strength γ", 1)
    in_address(dashboard, presenting=True, model=load_model("toward").with_parameters(gamma=1))
    page.reload()
    expect(dashboard.status).to_contain_text("MPCM is visibly off")
    expect(dashboard.status).to_be_in_viewport(ratio=1)
    expect(page.get_by_role("slider")).to_have_count(3)
    page.keyboard.press("Escape")
    expect(dashboard.button("Present")).to_be_focused()
    expect(page.get_by_role("combobox", name="Method")).to_be_visible()
    assert dashboard.plot("density", LINE_WIDTH) == thin


def test_the_snippet_presents_inside_a_page_of_another_origin(page, server, course_site, tmp_path):
    teacher = Dashboard(page, link_to(server.url, LEFT, time=5.0))
    teacher.button("Present").click()
    snippet = page.get_by_role("textbox", name="HTML to embed")
    expect(snippet).to_have_value(re.compile("^<iframe"))
    (tmp_path / "index.html").write_text(
        '<!doctype html><link rel="icon" href="data:,"><h1>Week 3</h1>'
        f'<div style="width: 720px">{snippet.input_value()}</div>'
    )
    page.goto(course_site)
    student = Dashboard.__new__(Dashboard)
    student.page = frame = page.locator("iframe").element_handle().content_frame()
    frame.wait_for_function("document.documentElement.dataset.drawn")
    assert frame.evaluate("location.origin") != page.evaluate("location.origin")
    student.shows(solve(LEFT), "agents", 50)
    expect(frame.get_by_role("banner")).to_be_hidden()
    assert frame.evaluate("document.documentElement.scrollHeight") == 600

    student.slide("Strength γ", 0.6)
    page.keyboard.press("PageDown")
    student.shows(solve(LEFT.with_parameters(gamma=0.6)), "agents", 60)


def test_a_lesson_sets_the_controls_and_gives_the_visitors_model_back(page, server):
    own = load_model("right").with_parameters(gamma=0.15)
    dashboard = Dashboard(page, link_to(server.url, own, time=4.0))
    dashboard.button("Lessons").click()
    dashboard.button(f"Start: {LESSONS['mass'].title}").click()
    lesson, gamma = page.get_by_role("region", name="Lesson"), page.get_by_role("spinbutton").first
    for button, step, value in [("Next", 2, "0.9"), ("Back", 1, "0.4"), ("Next", 2, "0.9")]:
        dashboard.button(button).click()
        expect(lesson).to_contain_text(f"Step {step} of 5")
        expect(gamma).to_have_value(value)
    expect(lesson).to_contain_text("1.5% too high")
    expect(page.get_by_role("region", name="Drift of the total")).to_contain_text("at most 1.5%")
    for slot in ("density", "drift"):
        expect(page.locator(f'[data-slot="{slot}"]')).to_be_in_viewport(ratio=1)

    dashboard.type("Strength γ", 0.2)
    dashboard.button("Restore this step").click()
    expect(gamma).to_have_value("0.9")
    in_address(dashboard, lesson="mass", step=1, model=LESSONS["mass"].steps[1].model())
    page.reload()
    expect(lesson).to_contain_text("Step 2 of 5")
    dashboard.button("Leave the lesson").click()
    expect(lesson).to_be_hidden()
    dashboard.shows(solve(own), "agents", 40)


def test_a_short_link_opens_a_lesson_which_a_clicker_can_present(page, server):
    def slowly(route):
        source = route.fetch().text()
        route.fulfill(body=f"{source}\n{PAUSE}", content_type="text/javascript")

    # The first press must count even if the script for the keys is late.
    page.route("**/presenter.js", slowly)
    dashboard = Dashboard(page, f"{server.url}?lesson=equation")
    lesson = page.get_by_role("region", name="Lesson")
    expect(lesson).to_contain_text("Step 1 of 6")
    dashboard.button("Present").click()
    dashboard.button("Start presenting").click()
    expect(dashboard.button("Leave the presentation")).to_be_visible()
    for key, step in [("PageDown", 2), ("PageDown", 3), ("PageUp", 2)]:
        page.keyboard.press(key)
        expect(lesson).to_contain_text(f"Step {step} of 6")

    page.goto(f"{server.url}?lesson=algebra")
    expect(page.get_by_role("alert")).to_contain_text(re.compile("algebra.*equation"))
    expect(page.get_by_role("heading", level=1)).to_have_text(LEFT.title)


@pytest.mark.parametrize(("width", "scheme"), [(1366, "light"), (390, "dark")])
def test_all_of_it_fits_works_by_keyboard_and_passes_axe(new_page, server, width, scheme):
    page = new_page(viewport={"width": width, "height": 800}, color_scheme=scheme)
    dashboard = Dashboard(page, link_to(server.url, LEFT))

    def press(name):
        tab_to(page, dashboard.button(name))
        page.keyboard.press("Enter")

    def check(visible):
        expect(visible).to_be_in_viewport()
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert serious_faults(page) == []

    press("Present")
    check(dashboard.button("Copy HTML"))
    press("Start presenting")
    check(dashboard.button("Leave the presentation"))
    press("Leave the presentation")
    expect(dashboard.button("Present")).to_be_focused()
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Enter")
    start = f"Start: {LESSONS['mass'].title}"
    check(dashboard.button(start))
    press(start)
    for _ in range(2):
        press("Next")
    expect(page.locator('[data-slot="drift"]')).to_be_in_viewport(ratio=0.9)
    expect(page.get_by_text("Pinned: no correction. It is off by")).to_be_visible()
    check(page.get_by_text("Step 3 of 5"))


def test_a_pin_that_is_visibly_off_is_drawn_with_its_reference(page, server):
    model = load_model("toward")
    off = model.with_parameters(gamma=0.9)
    pin = {"model": off, "method": "mpcm", "settings": {"nodes": 30}, "t_end": 20}
    dashboard = Dashboard(page, link_to(server.url, model, pinned=pin, time=20))
    expect(page.get_by_text("Its reference")).to_be_visible()
    dashboard.until(lambda: dashboard.curve("agents", method="reference of the pinned run"))
    dashboard.button("Unpin").click()

    def gone():
        assert set(dashboard.data("density")["method"]) == {"MPCM"}

    dashboard.until(gone)
