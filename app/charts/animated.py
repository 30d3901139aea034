"""Empty Bokeh plots, which assets/web/js/charts.js fills and animates in the browser.

A renderer holds all subsystems at once, so no change of model adds or removes a Bokeh model.
Colours of axes and text come from CSS variables, so that they follow the theme.
"""

# Bokeh's type stubs lack some of its models, and take others for something else.
# mypy: disable-error-code="attr-defined, arg-type, call-arg, union-attr, abstract"

from typing import Any

from bokeh.models import (
    BasicTicker,
    BoxZoomTool,
    ColorBar,
    ColumnDataSource,
    CustomJSHover,
    CustomJSTickFormatter,
    GlyphRenderer,
    Grid,
    HoverTool,
    Image,
    LinearAxis,
    LinearColorMapper,
    LinearScale,
    LogColorMapper,
    LogScale,
    LogTicker,
    LogTickFormatter,
    MultiLine,
    NoOverlap,
    Patches,
    Plot,
    Quad,
    Range1d,
    Scatter,
    Segment,
    Toolbar,
)
from bokeh.palettes import Viridis256

from .palette import NEUTRAL
from .text import as_axis_label

STATE_LABEL = "State u"
TIME_LABEL = "Time t"


def quantity_label(cumulative: bool) -> str:
    return "Cumulative mass F(t, u)" if cumulative else "Density f(t, u)"


def density_chart() -> Plot:
    """Each subsystem's curve now, over faint earlier snapshots."""
    tip = "<b>$snap_y{%.3g}</b> at u = $snap_x{%.6g}"
    return _plot(STATE_LABEL, quantity_label(False), *_playing_curves(tip), zoom=True)


def place_density_chart() -> Plot:
    """One subsystem's density in each of the places that are picked on a map."""
    tip = "<b>$snap_y{%.2g}</b> at u = $snap_x{%.3g}"
    return _plot(STATE_LABEL, "", *_playing_curves(tip), ticks=4)


def paths_chart() -> Plot:
    """Agents as dots along the top, with their past below. It borrows the densities' state axis."""
    line = MultiLine(xs="xs", ys="ys", line_color="colour", line_alpha=0.6)
    dot = Scatter(x="x", y=0, size=9, fill_color="colour", fill_alpha=0.8, line_color="white")
    dots = _renderer("dots", dot, "x colour name")
    hover = HoverTool(
        renderers=[dots], tooltips=tooltip("@name: <b>@x{%.4g}</b>"), formatters={"@x": "printf"}
    )
    plot = _plot("", "Time ago", [_renderer("trails", line, "xs ys colour"), dots], hover, ticks=4)
    plot.below[0].visible = False
    plot.center[0].ticker = _ticker()
    plot.min_border_bottom = 10  # for the lower half of the last tick label
    return plot


def lorenz_chart() -> Plot:
    tip = "the lowest $snap_x{%.2f} hold <b>$snap_y{%.2f}</b>"
    return _plot("", "", *_playing_curves(tip))


def tail_chart() -> Plot:
    """The share of the agents above each state, with both axes logarithmic."""
    plot = _plot("", "", *_playing_curves("<b>$snap_y{%.2g}</b> above u = $snap_x{%.3g}"))
    plot.x_range.start = 0.1
    plot.update(x_scale=LogScale(), y_scale=LogScale())
    for axis, grid in zip(plot.axis, plot.center, strict=True):
        grid.ticker = LogTicker(num_minor_ticks=0)
        axis.update(ticker=grid.ticker, formatter=LogTickFormatter(min_exponent=3))
    plot.below[0].formatter = tick_formatter()  # The states may span less than a power of ten.
    return plot


def _playing_curves(tip: str) -> tuple[list[GlyphRenderer], HoverTool]:
    curves = _curves()
    ghosts = _renderer(
        "ghosts",
        MultiLine(xs="xs", ys="ys", line_color="colour", line_alpha=0.28),
        "xs ys colour",
    )
    hover = HoverTool(
        renderers=[curves],
        mode="vline",
        line_policy="interp",
        tooltips=tooltip(f"@name, @method: {tip}"),
        formatters={"$snap_x": "printf", "$snap_y": "printf"},
    )
    return [_areas(0.12), ghosts, curves], hover


def _areas(alpha: float) -> GlyphRenderer:
    glyph = Patches(xs="xs", ys="ys", fill_color="colour", fill_alpha=alpha, line_color=None)
    return _renderer("areas", glyph, "xs ys colour")


def histogram_chart() -> Plot:
    """A stochastic method's bins, with whiskers for the spread of its runs, under the curves."""
    bars = _renderer(
        "bars",
        Quad(fill_color="colour", fill_alpha=0.2, line_color="colour", line_alpha=0.3),
        "left right top bottom middle lower upper value name colour",
    )
    whiskers = GlyphRenderer(
        data_source=bars.data_source,
        glyph=Segment(x0="middle", x1="middle", y0="lower", y1="upper", line_color="colour"),
    )
    hover = HoverTool(
        renderers=[bars],
        mode="vline",
        tooltips=tooltip("@name: <b>@value{%.3g}</b> from u = @left{%.4g} to @right{%.4g}"),
        formatters=dict.fromkeys(["@left", "@right", "@value"], "printf"),
    )
    renderers = [bars, whiskers, _curves(width=1.8)]
    return _plot(STATE_LABEL, quantity_label(False), renderers, hover, zoom=True)


def trend_chart(label: str, low: bool = False) -> Plot:
    """Numbers against time, in bands for their errors, with a cursor at the time shown.

    A `low` one has room for few labels on its vertical axis.
    """
    curves = _renderer(
        "curves",
        MultiLine(xs="xs", ys="ys", line_color="colour", line_dash={"field": "dash"}, line_width=2),
        "xs ys colour dash name text",
    )
    hover = HoverTool(
        renderers=[curves],
        mode="vline",
        line_policy="nearest",
        tooltips=tooltip("@name: <b>@text{custom}</b> at t = $snap_x{%.4g}"),
        formatters={
            "$snap_x": "printf",
            "@text": CustomJSHover(code="return value[special_vars.segment_index]"),
        },
    )
    plot = _plot(TIME_LABEL, label, [_areas(0.2), curves], hover, ticks=4)
    if low:
        plot.left[0].ticker.desired_num_ticks = 2
    return plot


def heat_chart(log: bool, cumulative: bool) -> Plot:
    """One subsystem over state and time."""
    mapper = (LogColorMapper if log else LinearColorMapper)(palette=Viridis256, low=0.1, high=1)
    image = _renderer("image", Image(color_mapper=mapper), "image x y dw dh")
    hover = HoverTool(
        renderers=[image],
        tooltips=tooltip("<b>@image{%.3g}</b> at u = $x{%.4g}, t = $y{%.3g}"),
        formatters=dict.fromkeys(["$x", "$y", "@image"], "printf"),
    )
    plot = _plot(STATE_LABEL, TIME_LABEL, [image], hover)
    bar = ColorBar(
        color_mapper=mapper,
        title=quantity_label(cumulative),
        padding=4,
        formatter="auto" if log else tick_formatter(),
        **colour_bar_style(),
    )
    plot.add_layout(bar, "right")
    return plot


def set_quantity(plot: Plot, log: bool, cumulative: bool) -> None:
    """Give a density or histogram chart the vertical axis that the display options ask for."""
    axis = plot.left[0]
    axis.axis_label = quantity_label(cumulative)
    if log != isinstance(plot.y_scale, LogScale):
        ticker = LogTicker(num_minor_ticks=0) if log else _ticker()
        plot.y_scale = LogScale() if log else LinearScale()
        axis.update(ticker=ticker, formatter=LogTickFormatter() if log else tick_formatter())
        plot.center[1].ticker = ticker


def set_labels(plot: Plot, *labels: str) -> None:
    """Give the horizontal axis a title that may be a user's, and then the vertical one."""
    for axis, label in zip((*plot.below, *plot.left), labels, strict=False):
        axis.axis_label = as_axis_label(label)


def _curves(width: float = 2.5) -> GlyphRenderer:
    glyph = MultiLine(
        xs="xs", ys="ys", line_color="colour", line_dash={"field": "dash"}, line_width=width
    )
    return _renderer("curves", glyph, "xs ys colour dash name method")


def _renderer(name: str, glyph: Any, columns: str) -> GlyphRenderer:
    source = ColumnDataSource({column: [] for column in columns.split()}, syncable=False)
    return GlyphRenderer(name=name, glyph=glyph, data_source=source)


def tooltip(line: str) -> str:
    """For a HoverTool. Bokeh fills the fields in as text, so names cannot become markup."""
    return f'<div style="font: 12px/1.5 var(--font); color: #1c2533">{line}</div>'


def _ticker(ticks: int = 6) -> BasicTicker:
    return BasicTicker(desired_num_ticks=ticks, num_minor_ticks=0)


def tick_formatter() -> CustomJSTickFormatter:
    # Bokeh's own writes 1.000e-12 where 1e-12 would do.
    return CustomJSTickFormatter(code="return window.mpcm.tickLabel(tick, ticks)")


def axis_style() -> dict[str, Any]:
    """What every axis of the dashboard has in common."""
    return {
        "axis_label_text_font_style": "normal",
        "axis_label_standoff": 4,
        "major_label_policy": NoOverlap(),
        "major_tick_in": 0,
        "major_tick_out": 4,
    }


def colour_bar_style() -> dict[str, Any]:
    """A colour bar's labels do not see the CSS variables, so their colour suits both themes."""
    return {
        "background_fill_alpha": 0,
        "major_label_text_color": NEUTRAL,
        "major_tick_line_color": None,
        "title_text_color": NEUTRAL,
        "title_text_font_style": "normal",
        "title_standoff": 6,
        "width": 12,
    }


def _plot(
    x_label: str,
    y_label: str,
    renderers: list[GlyphRenderer],
    hover: HoverTool,
    *,
    ticks: int = 6,
    zoom: bool = False,
) -> Plot:
    axes = [
        LinearAxis(
            axis_label=label, ticker=_ticker(ticks), formatter=tick_formatter(), **axis_style()
        )
        for label in (x_label, y_label)
    ]
    tools = [hover, BoxZoomTool(dimensions="width")] if zoom else [hover]
    return Plot(
        x_range=Range1d(0, 1, syncable=False),
        y_range=Range1d(0.1, 1, syncable=False),
        below=axes[:1],
        left=axes[1:],
        center=[Grid(dimension=index, ticker=axis.ticker) for index, axis in enumerate(axes)],
        renderers=renderers,
        toolbar=Toolbar(tools=tools, logo=None),
        toolbar_location=None,
        title=None,
        context_menu=None,
        sizing_mode="stretch_both",
        background_fill_color=None,
        border_fill_color=None,
        outline_line_color=None,
        # Wide enough for most tick labels, so that the frame stands still while the axis grows.
        min_border_left=56,
        min_border_right=14,
        min_border_top=8,
        syncable=False,
    )
