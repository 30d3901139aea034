"""Work is never lost: not to an example, to Back, to a dropped connection or to a slow start."""

import re
from dataclasses import replace

from playwright.sync_api import expect

from mpcm_app.state import links
from mpcm_core import Model, Subsystem, load_model
from tests.e2e.dashboard import KEEP_SOCKET, Dashboard
from tests.e2e.test_layout import serious_faults
from tests.e2e.test_sharing import in_address, link_to

MINE = replace(load_model("left"), title="<b>Mine</b>")


def test_own_work_comes_back_by_undo_by_back_and_from_the_recent_models(page, server):
    dashboard = Dashboard(page, server.url)
    title = page.get_by_role("heading", level=1)
    dashboard.button("Share").click()
    file = {"name": "mine.toml", "mimeType": "text/plain", "buffer": MINE.to_toml().encode()}
    page.get_by_label("File to open").set_input_files(file)
    expect(page.get_by_role("dialog")).to_contain_text("Opened")
    page.keyboard.press("Escape")
    dashboard.type("Strength γ", 0.25)
    dashboard.choose("Example", "right")  # at once, before the address has the new γ
    mine = MINE.with_parameters(gamma=0.25)
    in_address(dashboard, example="right")
    expect(page.get_by_text("This replaced your model <b>Mine</b>")).to_be_visible()

    page.go_back()
    expect(title).to_have_text(MINE.title)
    in_address(dashboard, model=mine)
    page.go_back()
    expect(title).to_have_text("Lowering")
    page.go_forward()
    expect(title).to_have_text(MINE.title)
    page.go_forward()
    dashboard.button("Undo").click()
    expect(title).to_have_text(MINE.title)
    in_address(dashboard, model=mine)

    later = Dashboard(page.context.new_page(), server.url)
    page.close()
    later.page.get_by_role("combobox", name="Example").select_option(index=0)
    in_address(later, model=mine)
    later.button("Gallery").click()
    forget = later.button(f"Forget {MINE.title}")
    expect(forget).to_have_count(1)
    in_address(later, view="gallery")
    assert serious_faults(later.page) == []
    forget.click()
    expect(later.page.get_by_role("heading", name="Your recent models")).to_be_hidden()


def test_late_word_of_the_last_place_does_not_overwrite_the_one_that_back_leads_to(page, server):
    dashboard = Dashboard(page, server.url)
    dashboard.choose("Example", "right")
    in_address(dashboard, example="right")
    late = """() => addEventListener("popstate", () => Bokeh.documents[0]._trigger_on_message(
        "mpcm-address", {links: 0, entries: [{payload: "stale", fits: true}]}), {once: true})"""
    page.evaluate(late)
    page.go_back()
    expect(page.get_by_role("heading", level=1)).to_have_text("Lowering")
    in_address(dashboard, example="left")


def test_changes_made_while_disconnected_are_applied_once(page, server):
    page.add_init_script(KEEP_SOCKET)
    dashboard = Dashboard(page, server.url)
    page.get_by_role("button", name="environment").click()
    in_address(dashboard, hidden=("environment",))
    page.route("**/health", lambda route: None)  # It stays unanswered.
    page.evaluate("socket.close()")
    expect(page.locator("#connection")).to_be_visible()
    dashboard.type("Strength γ", 0.25)
    dashboard.tick("Log scale")
    dashboard.scrub(7)
    page.unroute("**/health")
    model = load_model("left").with_parameters(gamma=0.25)
    in_address(dashboard, model=model, log=True, time=7, hidden=("environment",))


def test_clicks_made_before_the_scripts_arrive_are_applied(page, server):
    held = []
    page.route(re.compile("/js/(shell|address).js"), lambda route: held.append(route))
    dashboard = Dashboard(page, server.url, drawn=False)
    dashboard.button("Switch between light and dark").click()
    dashboard.choose("Example", "right")
    expect(page.get_by_role("heading", level=1)).to_have_text("Reinforcing")
    dashboard.button("Lessons").click()
    expect(page.locator("html")).to_have_attribute("data-theme", "light")
    for route in held:
        route.continue_()
    in_address(dashboard, example="right")
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    expect(page.get_by_role("dialog", name="Lessons")).to_be_visible()


def names_in_address(dashboard, *names):
    def check():
        assert links.unpack(dashboard.page.url.partition("#")[2])["model"].names == names

    dashboard.until(check)


def test_an_edit_made_while_disconnected_reaches_its_row_although_rows_are_renumbered(page, server):
    page.add_init_script(KEEP_SOCKET)
    parts = [Subsystem(name, 1.0) for name in "abc"]
    dashboard = Dashboard(page, link_to(server.url, Model(parts), view="model"), drawn=False)
    page.locator('button[name^="subsystems."][name$=".remove"]').first.click()
    names_in_address(dashboard, "b", "c")
    page.route("**/health", lambda route: None)
    page.evaluate("socket.close()")
    expect(page.locator("#connection")).to_be_visible()
    name = page.locator('input[name^="subsystems."][name$=".name"]').first
    name.fill("renamed")
    name.press("Enter")
    page.unroute("**/health")
    names_in_address(dashboard, "renamed", "c")
