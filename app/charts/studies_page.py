"""A study's chart on the page. New points only replace its data."""

# Bokeh's type stubs lack some of its models, and take others for something else.
# mypy: disable-error-code="attr-defined, arg-type, call-arg, union-attr, abstract"

from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import FixedTicker, HoverTool

from .animated import tick_formatter, tooltip
from .rule import for_page
from .studies import Chart, log_ticks, tick_labels

_DASHES = {"points": "solid", "solid": "solid", "dashed": "dashed", "dotted": "dotted"}
_TIP = tooltip("@label<br><b>$snap_y{%.4g}</b> at $snap_x{%.4g}")


class StudyPicture:
    """It shows any chart that has the same kind of axes, logarithmic or not."""

    def __init__(self, log: bool) -> None:
        frame = hv.Curve([(1, 1), (10, 10)]).opts(logx=log, logy=log, show_grid=True)
        self.plot: Any = for_page(frame)
        self.plot.update(renderers=[], min_border_left=60, min_border_right=14, min_border_top=8)
        self._lines = self.plot.multi_line(
            "xs",
            "ys",
            source={column: [] for column in ("xs", "ys", "colour", "dash", "label")},
            line_color="colour",
            line_dash="dash",
            line_width=1.8,
            name="lines",
        )
        self._points = self.plot.scatter(
            "x",
            "y",
            source={column: [] for column in ("x", "y", "colour", "label")},
            color="colour",
            size=6,
            name="points",
        )
        formatters = dict.fromkeys(["$snap_x", "$snap_y"], "printf")
        hovered = [self._points if log else self._lines]
        self.plot.add_tools(HoverTool(renderers=hovered, tooltips=_TIP, formatters=formatters))
        for axis, grid in zip(self.plot.axis, self.plot.grid, strict=True):
            axis.formatter = tick_formatter()
            if log:
                axis.ticker = grid.ticker = FixedTicker(ticks=[])

    def show(self, chart: Chart) -> None:
        drawn = [(series, *chart.numbers(series)) for series in chart.series]
        self._lines.data_source.data = {
            "xs": [x for _, x, _ in drawn],
            "ys": [y for _, _, y in drawn],
            "colour": [series.colour for series in chart.series],
            "dash": [_DASHES[series.style] for series in chart.series],
            "label": [series.label for series in chart.series],
        }
        marks = [
            (*place, series.colour, series.label)
            for series, x, y in drawn
            for place in zip(x, y, strict=True)
            if series.style == "points" and np.isfinite(place[1])
        ]
        columns = enumerate(("x", "y", "colour", "label"))
        self._points.data_source.data = {name: [mark[k] for mark in marks] for k, name in columns}
        plot, labels = self.plot, (chart.x_label, chart.y_label)
        scales = plot.x_range, plot.y_range
        for axis, scale, label, ends in zip(plot.axis, scales, labels, chart.ranges(), strict=True):
            scale.update(start=ends[0], end=ends[1])
            axis.axis_label = label
            if chart.log:
                axis.ticker.ticks = ticks = log_ticks(*ends)
                axis.major_label_overrides = dict(zip(ticks, tick_labels(ticks), strict=True))
