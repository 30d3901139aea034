"""The plots of a fit, as HTML for the page and for the report.

They are SVG paths over a square 100 wide and 100 high, as in sketch.py. A search or a slider
redraws dozens of them many times a second, and as Bokeh plots they would cost far more.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mpcm_core.model import Span
from mpcm_core.numerics import Array
from mpcm_core.results import state_label
from mpcm_core.workflows.fitting import Band, Bars, Calendar, Digest, FitResult, Points, Trace

from ..jobs.forecasting import Course, Outlook, Prospect
from .sketch import Tick, ticks
from .text import templates_of

_TEMPLATES = templates_of("mpcm_app.charts")
_MANY_POINTS, _MANY_BARS = 150, 70
CAPTIONS = {
    "data": "The data are grey, and the model is the blue line.",
    "residuals": "In standard deviations. If the model is right, about 19 in 20 lie in the band.",
    "profiles": "The best that the other parameters can do at each value. The band is the 95% "
    "interval.",
    "forecast": "The 95% band shows how well the data pin the curve down, if the model is right. "
    "New data will scatter more.",
}


@dataclass
class Plot:
    """Each layer is a class of fit_plot.css and a path. `words` stand in for the picture."""

    title: str
    across: Span
    up: Span
    x_label: str
    y_label: str
    words: str
    note: str = ""
    calendar: Calendar | None = None
    layers: list[tuple[str, str]] = field(default_factory=list)

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        """Without those that have no value. The frame cuts off what lies beyond it."""
        xs, ys = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        known = ~np.isnan(xs) & ~np.isnan(ys)
        right = (xs[known] - self.across[0]) / (self.across[1] - self.across[0])
        down = (self.up[1] - ys[known]) / (self.up[1] - self.up[0])
        right, down = (100 * np.clip(own, -20, 20) for own in (right, down))
        return [f"{a:.1f},{b:.1f}" for a, b in zip(right.tolist(), down.tolist(), strict=True)]

    def line(self, kind: str, x: ArrayLike, y: ArrayLike) -> None:
        if points := self._points(x, y):
            self.layers.append((kind, "M" + " ".join(points)))

    def dots(self, kind: str, x: ArrayLike, y: ArrayLike) -> None:
        points = dict.fromkeys(self._points(x, y))
        kind += " fit-many" * (len(points) > _MANY_POINTS)
        self.layers.append((kind, "".join(f"M{point}h0" for point in points)))

    def bars(self, kind: str, edges: Array, heights: Array) -> None:
        corners = (
            self._points(edges[[k, k, k + 1, k + 1]], [0, height, height, 0])
            for k, height in enumerate(heights.tolist())
            if height
        )
        kind += " fit-many" * (len(heights) > _MANY_BARS)
        self.layers.append((kind, "".join(f"M{' '.join(bar)}Z" for bar in corners)))

    def area(self, kind: str, x: ArrayLike, low: ArrayLike, high: ArrayLike) -> None:
        if outline := [*self._points(x, low), *reversed(self._points(x, high))]:
            self.layers.append((kind, f"M{' '.join(outline)}Z"))

    @property
    def x_ticks(self) -> list[Tick]:
        if self.calendar is None:
            return ticks(*self.across, 8)
        if not self.calendar.dated:
            return ticks(self.calendar.start + self.across[0], self.calendar.start + self.across[1])
        # A date is long, and one at the very end would stick out.
        found = [(at, self.calendar.text(float(t))) for at, t in ticks(*self.across, 4) if at < 94]
        return found[::2] if len(found) > 3 else found

    @property
    def y_ticks(self) -> list[Tick]:
        return ticks(*self.up, 6)

    def __html__(self) -> str:
        return _TEMPLATES.get_template("fit_plot.html").render(plot=self)


def _span(*values: ArrayLike, margin: float = 0.08) -> Span:
    """A range around the finite values. It stops at 0 if they keep just above it."""
    joined = np.concatenate([np.ravel(own) for own in values])
    joined = joined[np.abs(joined) < 1e150]
    low, high = (float(joined.min()), float(joined.max())) if len(joined) else (0.0, 1.0)
    size = max(abs(low), abs(high))
    room = margin * (high - low) if high - low > max(1e-6 * size, 1e-150) else (size or 1.0) / 10
    return (0.0 if 0 <= low < 3 * room < high else low - room), high + room


def _middles(edges: Array) -> Array:
    return np.asarray((edges[:-1] + edges[1:]) / 2)


def _in(subject: str, place: str) -> str:
    """The place comes first, since a narrow panel cuts off the end of its title."""
    return f"{place}: {subject}" if place else subject


def _over_time(title: str, calendar: Calendar, end: float, up: Span, words: str) -> Plot:
    label = "Date" if calendar.dated else "Year" if calendar.unit else "Time"
    return Plot(title, (0.0, 1.02 * end or 1.0), up, label, "", words, calendar=calendar)


def _over_states(digest: Digest, wave: Bars, up: Span, y_label: str, words: str) -> Plot:
    when = wave.calendar.text(wave.time)
    plain = not wave.calendar.unit
    title = (
        f"{_in(wave.subsystem, wave.place)}, {'t = ' * (plain and not wave.calendar.start)}{when}"
    )
    label = state_label(digest.model, [wave.subsystem])
    return Plot(title, digest.span(wave.subsystem), up, label, y_label, words)


def _series(series: Points, trace: Trace | None) -> Plot:
    term, up = series.term, _span(series.term.values, margin=0.12)
    # A model that is far off must not flatten the data, unless it would be out of sight.
    if trace and not (inside := (up[0] <= trace.values) & (trace.values <= up[1])).all():
        near = np.clip(trace.values, 2 * up[0] - up[1], 2 * up[1] - up[0])
        up = _span(term.values, near if inside.mean() > 0.3 else trace.values)
    words = f"{len(term.values):,} values from {term.values.min():.4g} to {term.values.max():.4g}"
    plot = _over_time(_in(term.quantity, term.place), series.calendar, term.times[-1], up, words)
    if trace:
        shown = trace.at <= term.times[-1]
        plot.line("fit-model", trace.at[shown], trace.values[shown])
    plot.dots("fit-data", term.times, term.values)
    return plot


def _wave(digest: Digest, wave: Bars, trace: Trace | None) -> Plot:
    top = 1.2 * max(own.heights.max() for own in digest.waves(wave.subsystem))
    words = f"{wave.count:,} rows with the mean {wave.mean:.4g}"
    plot = _over_states(digest, wave, (0.0, top), "Density", words)
    plot.note = f"{wave.count:,} rows" if wave.term else "initial density"
    plot.bars("fit-bars", wave.edges, wave.heights)
    if trace and wave.cuts is None:
        plot.line("fit-model", _middles(trace.at), trace.values)
    elif trace:
        plot.line("fit-model", np.repeat(trace.at, 2)[1:-1], np.repeat(trace.values, 2))
    return plot


def data_plot(digest: Digest, index: int, trace: Trace | None) -> Plot:
    """One wave or series, and the model over it."""
    each = digest.data[index]
    return _series(each, trace) if isinstance(each, Points) else _wave(digest, each, trace)


def residual_plot(digest: Digest, index: int, trace: Trace) -> Plot:
    each, check = digest.data[index], trace.check
    assert check is not None
    sizes = np.abs(check.residuals)
    largest = float(sizes[np.isfinite(sizes)].max(initial=0.0))
    reach = min(max(3.0, 1.1 * largest), 1e6)
    words = f"residuals of up to {largest:.1f} standard deviations"
    if isinstance(each, Points):
        plot = _over_time(
            _in(each.term.quantity, each.term.place),
            each.calendar,
            check.at[-1],
            (-reach, reach),
            words,
        )
    else:
        plot = _over_states(digest, each, (-reach, reach), "", words)
    plot.y_label = "Data − model"
    plot.note = "" if math.isnan(check.p_value) else f"p {p_text(check.p_value)}"
    plot.area("fit-usual", plot.across, -2, 2)
    plot.line("fit-rule", plot.across, 0)
    if isinstance(each, Points):
        plot.dots("fit-data", check.at, check.residuals)
    else:
        plot.bars("fit-bars", np.clip(check.at, *plot.across), check.residuals)
    return plot


def p_text(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"= {p:.2g}"


def profile_plot(result: FitResult, name: str) -> Plot:
    (values, heights), best = result.profiles[name], result.values[name]
    # The signed root of a profile is nearly straight, so a few points give a smooth curve.
    roots = np.sign(values - best) * np.sqrt(np.maximum(result.log_likelihood - heights, 0.0))
    low, high = (
        end if math.isfinite(end) else float(last)
        for end, last in zip(result.intervals[name], values[[0, -1]], strict=True)
    )
    room = 0.15 * (high - low) or 0.01 * abs(best) or 0.01
    across = low - room, high + room
    fine = np.linspace(max(across[0], values[0]), min(across[1], values[-1]), 81)
    fine = np.union1d(fine, best)
    drops = -(np.interp(fine, values, roots) ** 2)
    at_ends = max(float(np.max(np.interp([low, high], values, roots) ** 2)), 1.92)
    depth = 1.15 * float(np.clip(-drops.min(), at_ends, 2 * at_ends))
    words = "the estimate {}, with a 95% interval from {} to {}".format(*result.rounded(name))
    plot = Plot(name, across, (-depth, 0.08 * depth), "Value", "Log-likelihood − best", words)
    plot.note = "{1} to {2}".format(*result.rounded(name))
    plot.area("fit-band", (low, high), *plot.up)
    plot.line("fit-model", fine, drops)
    plot.dots("fit-data", values, -(roots**2))
    return plot


def _with_band(plot: Plot, x: Array, band: Band) -> None:
    plot.area("fit-band", x, band.low, band.high)
    plot.line("fit-model", x, band.values)


def _course(course: Course, known: float) -> Plot:
    band, end = course.band, float(course.times[-1])
    low, high = _span(course.observed[1], band.values)
    # A band that the data hardly limit would flatten all else.
    reach = np.clip([band.low, band.high], low - (high - low) * (low != 0), 2 * high - low)
    value, least, most = band.rounded()
    note = f"{value} at {course.calendar.text(end)} ({least} to {most})"
    up = _span(course.observed[1], band.values, reach)
    plot = _over_time(
        _in(course.quantity, course.place), course.calendar, end, up, f"the forecast is {note}"
    )
    plot.note = note
    plot.line("fit-rule fit-now", known, up)
    _with_band(plot, course.times, band)
    plot.dots("fit-data", *course.observed)
    return plot


def _prospect(digest: Digest, prospect: Prospect) -> Plot:
    last, band = prospect.last, prospect.band
    highest = max(float(np.nan_to_num(band.values).max()), float(last.heights.max()))
    top = 1.08 * float(np.clip(np.nan_to_num(band.high).max(), highest, 2 * highest))
    note = f"bars: the wave at {last.calendar.text(last.time)}"
    title = f"{_in(last.subsystem, last.place)} at {last.calendar.text(prospect.time)}"
    across, label = (
        (prospect.edges[0], prospect.edges[-1]),
        state_label(digest.model, [last.subsystem]),
    )
    plot = Plot(title, across, (0.0, top), label, "Density", "the forecast density", note)
    plot.bars("fit-bars", last.edges, last.heights)
    _with_band(plot, _middles(prospect.edges), band)
    return plot


def forecast_plot(digest: Digest, outlook: Outlook, index: int) -> Plot:
    part = outlook.parts[index]
    return _course(part, outlook.known) if isinstance(part, Course) else _prospect(digest, part)
