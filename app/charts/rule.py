"""A picture of what one interaction's phi does."""

from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # registers the backend
import numpy as np
from bokeh.models import ColorBar, LogAxis, LogColorMapper, Plot  # type: ignore[attr-defined]
from bokeh.palettes import PuOr, Viridis256, interp_palette

from mpcm_core import Model

from ..state.numbers import written
from .animated import axis_style, colour_bar_style, tick_formatter
from .palette import NEUTRAL
from .rule_frame import RuleFrame, broken_at_wraps, jump_reach, jumps, landings
from .text import as_axis_label

# Not hv.extension, which would also set Panel up for a notebook.
hv.Store.set_current_backend("bokeh")

_CELLS = 100
_CURVES = 5
# Bokeh styles a legend before it is in the page, where it would find the CSS variables.
_LEGEND_STYLE = """.bk-label {
    color: var(--bk-label-text-color) !important;
    font-size: var(--bk-label-text-font-size, 13px) !important;
}"""


def _levels(frame: RuleFrame) -> np.ndarray:
    return np.linspace(*frame.span, _CURVES if frame.varies else 1)


def landing_curves(model: Model, index: int) -> hv.Overlay:
    """phi against x, for a few values of the second variable, around the line of no change."""
    axes = RuleFrame.of(model, index)
    layers = []
    for k, (level, phi) in enumerate(zip(_levels(axes), _landings(model, index), strict=True)):
        label = f"{axes.second} = {written(level)}" if axes.varies else ""
        curve = hv.Curve((axes.x, phi), "x", "phi", label=label)
        layers.append(curve.opts(color=Viridis256[60 + 40 * k], line_width=2, tools=["hover"]))
    still = hv.Curve((axes.x, axes.x), "x", "phi")
    layers.append(still.opts(color=NEUTRAL, line_dash="dashed", line_width=1.5))
    low, high = axes.after
    return hv.Overlay(layers).opts(
        xlabel=as_axis_label(axes.labels[0]),
        ylabel=as_axis_label(axes.labels[1]),
        ylim=(low - 0.02 * (high - low), high + 0.02 * (high - low)),
        legend_position="right",
        show_grid=True,
    )


def jump_map(model: Model, index: int) -> hv.Image:
    """phi - x, over x and the second variable."""
    axes, values = RuleFrame.of(model, index), _jumps(model, index)
    bounds = (axes.before[0], axes.span[0], axes.before[1], axes.span[1])
    return hv.Image(values[::-1], ["x", axes.second], "jump", bounds=bounds).opts(
        xlabel=as_axis_label(axes.labels[0]),
        ylabel=as_axis_label(axes.labels[2]),
        cmap=list(interp_palette(PuOr[9], 129)),
        clim=_reach(values),
        colorbar=True,
        clabel="Jump, φ − x",
        colorbar_opts={**colour_bar_style(), "bar_line_color": None},
        tools=["hover"],
    )


class RulePicture:
    """Both pictures on the page. Composing them is slow, so a new phi only replaces their data."""

    def __init__(self, model: Model, index: int) -> None:
        self._axes = RuleFrame.of(model, index)
        self.landing = for_page(landing_curves(model, index))
        self.jump = for_page(jump_map(model, index))

    def fits(self, model: Model, index: int) -> bool:
        return RuleFrame.of(model, index) == self._axes

    def show(self, model: Model, index: int) -> None:
        """Picture another rule, which `fits`."""
        curves: list[Any] = self.landing.renderers[:-1]
        for curve, phi in zip(curves, _landings(model, index), strict=True):
            curve.data_source.data["phi"] = phi
        image: Any = self.jump.renderers[0]
        values = _jumps(model, index)
        image.data_source.data["image"] = [values]
        image.glyph.color_mapper.low, image.glyph.color_mapper.high = _reach(values)


def for_page(element: Any) -> Plot:
    """A HoloViews element as a plot that fills its box and follows the page's theme."""
    bare: dict[str, Any] = {"toolbar": None, "default_tools": [], "active_tools": [], "title": ""}
    plot = hv.render(element.opts(responsive=True, **bare), backend="bokeh")
    plot.update(
        background_fill_color=None, border_fill_color=None, outline_line_color=None, syncable=False
    )
    plot.output_backend = "canvas"
    plot.toolbar.update(active_drag=None, active_scroll=None)
    for axis in plot.axis:
        axis.update(minor_tick_line_color=None, **axis_style())
        if not isinstance(axis, LogAxis):
            axis.formatter = tick_formatter()
    for bar in plot.select(ColorBar):
        if not isinstance(bar.color_mapper, LogColorMapper):
            bar.formatter = tick_formatter()
    for legend in plot.legend:
        legend.update(
            background_fill_alpha=0, border_line_color=None, click_policy="none", margin=6
        )
        legend.stylesheets = [_LEGEND_STYLE]
    return plot


def _landings(model: Model, index: int) -> np.ndarray:
    frame = RuleFrame.of(model, index)
    phi = landings(model, index, frame.x, _levels(frame))
    return broken_at_wraps(phi, model.domains[model.rules[index].target])


def _jumps(model: Model, index: int) -> np.ndarray:
    frame, shares = RuleFrame.of(model, index), (np.arange(_CELLS) + 0.5) / _CELLS
    x, levels = (low + (high - low) * shares for low, high in (frame.before, frame.span))
    return jumps(model, index, x, landings(model, index, x, levels)).astype(np.float32)


def _reach(values: np.ndarray) -> tuple[float, float]:
    return -jump_reach(values), jump_reach(values)
