from functools import partial

import numpy as np
from playwright.sync_api import expect

from mpcm_core import load_model, solve
from tests.e2e.dashboard import Dashboard

# Keeps the hand moving, as far as the page can tell, without changing the value.
_TREMBLE = """(slider) => {
    const twitch = () => slider.dispatchEvent(new Event("input", {bubbles: true}))
    window.tremble = setInterval(twitch, 30)
}"""


def left(gamma):
    return solve(load_model("left").with_parameters(gamma=gamma))


def test_curves_follow_a_dragged_slider_without_a_tick_and_are_exact_once_it_rests(page, server):
    dashboard = Dashboard(page, server.url)
    dashboard.scrub(7.3)
    dashboard.settled()
    tick, size = page.locator(".notice .icon-good"), dashboard.plot("density", "plot.inner_height")
    expect(tick).to_be_visible()

    move = dashboard.grab("Strength γ")
    page.get_by_role("slider", name="Strength γ").evaluate(_TREMBLE)
    for share in (0.1, 0.6):
        solution = left(move(share))

        def follows(solution=solution):
            u, drawn = dashboard.curve("agents")
            np.testing.assert_allclose(drawn, solution.density("agents", u)[73], atol=0.005)

        dashboard.until(follows)
        expect(page.get_by_role("spinbutton", name="Strength γ")).to_have_value(str(share))
        expect(tick).to_be_hidden()
        expect(dashboard.status).to_have_text("These curves are not checked yet.")
    assert len(dashboard.data("density", "ghosts")["xs"]) == 4
    assert abs(dashboard.plot("density", "plot.inner_height") - size) <= 1  # Heights are rounded.

    page.evaluate("clearInterval(tremble)")  # the button is still down
    expect(tick).to_be_visible()
    dashboard.shows(solution, "agents", frame=73)

    # Back where it began, a release is no change to the browser.
    assert move(0.4) == 0.4
    page.mouse.up()
    dashboard.shows(left(0.4), "agents", frame=73)
    dashboard.scrub(20)
    dashboard.shows(left(0.4), "agents")


def test_a_side_plot_is_painted_again_only_if_the_drag_changes_it(page, server):
    dashboard = Dashboard(page, server.url)
    dashboard.scrub(10)
    dashboard.settled()
    held = "plot.renderers.at(-1).data_source.data"

    def previewed(mass):
        times, masses = dashboard.curve("agents", "mass")
        assert len(times) < 20
        np.testing.assert_allclose(masses, mass, rtol=0.005)

    move = dashboard.grab("Strength γ")
    page.get_by_role("slider", name="Strength γ").evaluate(_TREMBLE)
    dashboard.until(lambda: previewed(0.1768))
    dashboard.plot("mass", f"void (window.first = {held})")
    move(0.8)
    page.wait_for_timeout(1500)  # several of its turns
    assert dashboard.plot("mass", f"first === {held}")
    page.evaluate("clearInterval(tremble)")
    page.mouse.up()

    move = dashboard.grab("Mass")
    page.get_by_role("slider", name="Mass").first.evaluate(_TREMBLE)
    for share in (0.5, 0.8):
        dashboard.until(partial(previewed, move(share)))
