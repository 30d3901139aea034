"""Drives the dashboard as a visitor does, and reads the numbers that it plots."""

import re

import numpy as np
from playwright.sync_api import expect

# A plot's numbers are in its Bokeh sources; `slot` is the data-slot of the box that it stands in.
_PLOT = """(slot) => [...Bokeh.index.all_views()].find((view) =>
    view.repainted && view.el.parentNode?.dataset?.slot === slot)"""
_DATA = f"""([slot, part]) => {{
    const renderers = ({_PLOT})(slot)?.model.renderers ?? []
    const renderer = renderers[part] ?? renderers.find(({{name}}) => name === part)
    const plain = (value) => typeof value === "object" ? Array.from(value, plain) : value
    const data = renderer?.data_source.data ?? {{}}
    const columns = data instanceof Map ? [...data] : Object.entries(data)
    return Object.fromEntries(columns.map(([key, column]) => [key, plain(column)]))
}}"""
KEEP_SOCKET = """window.WebSocket = class extends WebSocket {
    constructor(...args) { super(...args); window.socket = this }
}"""


def _start(name):
    return re.compile(f"^{re.escape(name)}")


class Dashboard:
    def __init__(self, page, url, drawn=True):
        self.page = page
        page.goto(url)
        if drawn:
            page.wait_for_function("document.documentElement.dataset.drawn")

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def slide(self, name, value):
        self.page.get_by_role("slider", name=_start(name)).fill(str(value))

    def grab(self, name):
        """Press on a slider's thumb. The result moves the pointer to a share of its length."""
        slider = self.page.get_by_role("slider", name=_start(name)).first
        slider.scroll_into_view_if_needed()
        box, thumb = slider.bounding_box(), 16
        own = slider.evaluate("({value, min, max}) => (value - min) / (max - min)")

        def move(share):
            x = box["x"] + thumb / 2 + share * (box["width"] - thumb)
            self.page.mouse.move(x, box["y"] + box["height"] / 2)
            return float(slider.input_value())

        move(own)
        self.page.mouse.down()
        return move

    def type(self, name, value, role="spinbutton"):
        box = self.page.get_by_role(role, name=_start(name))
        box.fill(str(value))
        box.press("Enter")

    def choose(self, name, value):
        self.page.get_by_role("combobox", name=name).select_option(value)

    def tick(self, name):
        self.page.get_by_role("checkbox", name=name).click()

    def scrub(self, time):
        self.slide("Time shown", time)

    @property
    def time(self):
        return float(self.page.get_by_role("slider", name="Time shown").input_value())

    @property
    def status(self):
        return self.page.get_by_role("main").get_by_role("status")

    def settled(self):
        expect(self.status).to_contain_text("Estimated error")

    def data(self, slot, part="curves"):
        """The columns of one renderer, which is given by name or by position."""
        return self.page.evaluate(_DATA, [slot, part])

    def plot(self, slot, expression):
        """The value of a JavaScript expression in `plot`, the slot's Bokeh model."""
        return self.page.evaluate(
            f"(slot) => {{ const plot = ({_PLOT})(slot).model; return {expression} }}", slot
        )

    def curve(self, name, slot="density", method=None):
        """The points of one line, as two arrays."""
        data = self.data(slot)
        methods = data.get("method") or [None] * len(data.get("name", ()))
        for index, own in enumerate(methods):
            if data["name"][index] == name and method in (None, own):
                return np.array(data["xs"][index]), np.array(data["ys"][index], dtype=float)
        raise AssertionError(f"{slot} has no line for {name}")

    def until(self, check, seconds=30):
        """Repeat a function that asserts until it passes, as plots change in their own time."""
        for _ in range(seconds * 10):
            try:
                return check()
            except AssertionError:
                self.page.wait_for_timeout(100)
        return check()

    def shows(self, solution, name, frame=-1, quantity="density", **where):
        """Wait until a curve is that snapshot of the solution, to single precision."""

        def check():
            u, plotted = self.curve(name, **where)
            expected = getattr(solution, quantity)(name, u)[frame]
            assert len(u) > 10
            np.testing.assert_allclose(plotted, expected, atol=1e-6 * np.abs(expected).max())

        self.until(check)
