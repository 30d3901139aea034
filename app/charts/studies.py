"""The studies' charts, as plain data that the report and the dashboard both draw.

studies_figure.py puts a `Chart` on paper, and studies_page.py on the page. Each function takes the
points that there are so far, which may be none.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from bokeh.palettes import Viridis256
from numpy.typing import ArrayLike

from mpcm_core import MPCM, Galerkin
from mpcm_core.numerics import Array
from mpcm_core.workflows.studies import (
    BinsPoint,
    ConvergencePoint,
    EfficiencyPoint,
    EnsemblePoint,
    MassPoint,
    convergence_slopes,
    cost_slope,
    fitted_slope,
    scientific,
    signed,
)

from ..state.studies_plans import Bins, Convergence, Mass, Plan, Stochastic, Tolerances
from .palette import COLOURS, NEUTRAL

Range = tuple[float, float]
Style = Literal["points", "marks", "solid", "dashed", "dotted"]

# Tau-leaping is yellow and the hybrid method blue, as in the paper.
METHOD_COLOURS = {
    "MPCM": COLOURS[2],
    "Galerkin": COLOURS[3],
    "Tau-leaping": COLOURS[1],
    "Hybrid": COLOURS[0],
    "Agents": COLOURS[7],
}
NODES_LABEL, TIME_LABEL, SECONDS_LABEL = "Nodes N", "Time t", "Processor time (s)"
# A logarithmic axis cannot show an exact 0, so it stands at the size of round-off.
_LEAST = 1e-16
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_DRIFT_LABEL = "Relative change of mass"


class Series(NamedTuple):
    label: str
    x: ArrayLike
    y: ArrayLike  # NaN leaves a gap
    colour: str
    style: Style = "points"


class Chart(NamedTuple):
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log: bool = True  # both axes
    x_span: Range | None = None  # where points are still to come
    y_at_least: float = 0.0  # a linear axis shows at least this much on each side of 0

    def numbers(self, series: Series) -> tuple[Array, Array]:
        x, y = np.asarray(series.x, dtype=float), np.asarray(series.y, dtype=float)
        return x, np.maximum(y, _LEAST) if self.log else y

    def ranges(self) -> tuple[Range, Range]:
        """The ends of both axes. Dotted guides may leave the frame."""
        drawn = [self.numbers(series) for series in self.series if series.style != "dotted"]
        x = np.concatenate([self.x_span or (), *(pair[0] for pair in drawn)])
        least = [-self.y_at_least, self.y_at_least] if self.y_at_least else []
        y = np.concatenate([least, *(pair[1] for pair in drawn)])
        return self._around(x, 0.04 * self.log, 0.0), self._around(y, 0.06, 1.0)

    def _around(self, values: Array, margin: float, least_decades: float) -> Range:
        values = values[np.isfinite(values)]
        if not len(values):
            return (0.1, 1.0) if self.log else (0.0, 1.0)
        low, high = np.log10([values.min(), values.max()]) if self.log else np.sort(values)[[0, -1]]
        margin = margin * (high - low) if high > low else 0.1
        if not self.log:
            return low - margin, high + margin
        margin = max(margin, (least_decades - (high - low)) / 2)
        return 10 ** (low - margin), 10 ** (high + margin)


def log_ticks(low: float, high: float) -> list[float]:
    """Ticks for a logarithmic axis: at 1, 2 and 5 if it is short, and at fewer powers if long."""
    first, last = int(np.floor(np.log10(low))), int(np.ceil(np.log10(high)))
    decades = np.log10(high / low)
    digits = range(1, 10) if decades < 0.7 else (1, 2, 5) if decades < 2.2 else (1,)
    powers = [power for power in range(first, last + 1) if power % (1 + decades // 7) == 0]
    ticks = (float(f"{digit}e{power}") for power in powers for digit in digits)
    return [tick for tick in ticks if low <= tick <= high]


def tick_labels(ticks: Sequence[float]) -> list[str]:
    """Plain numbers if all are short, and else powers of ten."""
    if all(1e-3 <= tick <= 1e4 for tick in ticks):
        return [f"{tick:g}" for tick in ticks]
    parts = (f"{tick:.0e}".split("e") for tick in ticks)
    return [
        f"{digit}×" * (digit != "1") + "10" + str(int(power)).translate(_RAISED)
        for digit, power in parts
    ]


def _named(name: str, detail: str, value: float) -> str:
    return f"{name}: {detail}" if np.isfinite(value) else name


def _sloped(name: str, x: ArrayLike, y: ArrayLike) -> str:
    slope = fitted_slope(x, y)
    return _named(name, f"slope {signed(slope, 2)}", slope)


def _span(values: Sequence[float]) -> Range | None:
    return (min(values), max(values)) if len(values) else None


def convergence_chart(
    cases: Mapping[str, tuple[Sequence[ConvergencePoint], float]], nodes: Sequence[int] = ()
) -> Chart:
    """`cases` gives each line's points, and its model's total mass."""
    series = []
    for (name, (points, mass)), colour in zip(cases.items(), COLOURS, strict=False):
        early, late = convergence_slopes(points, mass)
        label = _named(name, f"slope {signed(early)}, then {signed(late)}", late)
        x, y = [point.nodes for point in points], [point.difference for point in points]
        series.append(Series(label, x, y, colour))
    label = "Difference between N and 2N"
    return Chart("Self-convergence", NODES_LABEL, label, series, x_span=_span(nodes))


def cost_chart(
    cases: Mapping[str, Sequence[tuple[int, float]]],
    nodes: Sequence[int] = (),
    title: str = "Run time",
) -> Chart:
    """`cases` gives each line's N and seconds. A guide of slope 3 ends at the slowest run."""
    series, ends = [], []
    for (name, points), colour in zip(cases.items(), COLOURS, strict=False):
        x, y = [point[0] for point in points], [point[1] for point in points]
        slope = cost_slope(x, y) if len(x) > 2 else np.nan
        series.append(Series(_named(name, f"slope {signed(slope)}", slope), x, y, colour))
        ends += [point for point in points if np.isfinite(point[1])]
    if ends:
        count, seconds = max(ends)
        series.append(
            Series("N³", [count / 10, count], [seconds / 1e3, seconds], NEUTRAL, "dotted")
        )
    return Chart(title, NODES_LABEL, SECONDS_LABEL, series, x_span=_span(nodes))


def drift_chart(points: Sequence[MassPoint], nodes: Sequence[int], corrected: bool) -> Chart:
    """The mass over time, with a line for each of `nodes` that has a point."""
    # The ends of the colour map would vanish on a dark or a light page.
    shades = dict(zip(nodes, np.linspace(85, 220, len(nodes)).astype(int), strict=True))
    series = [
        Series(
            f"N = {point.nodes}",
            point.times,
            point.corrected if corrected else point.naive,
            Viridis256[shades[point.nodes]],
            "solid",
        )
        for point in points
        if point.nodes in shades
    ]
    title = "MPCM" if corrected else "Naive scheme"
    return Chart(title, TIME_LABEL, _DRIFT_LABEL, series, log=False, y_at_least=1e-14)


def largest_drift_chart(points: Sequence[MassPoint], nodes: Sequence[int] = ()) -> Chart:
    x = [point.nodes for point in points]
    series = [
        Series("Naive scheme", x, [point.naive_drift for point in points], COLOURS[4]),
        Series("MPCM", x, [point.corrected_drift for point in points], METHOD_COLOURS["MPCM"]),
    ]
    return Chart("Largest drift", NODES_LABEL, _DRIFT_LABEL, series, x_span=_span(nodes))


def correction_chart(points: Sequence[MassPoint], nodes: Sequence[int] = ()) -> Chart:
    x, y = [point.nodes for point in points], [point.correction_gap for point in points]
    line = Series(_sloped("MPCM", x, y), x, y, METHOD_COLOURS["MPCM"])
    return Chart("The correction", NODES_LABEL, "Largest |C − 1|", [line], x_span=_span(nodes))


def ensemble_chart(label: str, points: Sequence[EnsemblePoint], runs: int) -> Chart:
    """D against M for one method, with what it would be without the floor."""
    series, ends = [], np.array([1.0, runs])
    if points:
        x, colour, first = [point.runs for point in points], METHOD_COLOURS[label], points[0]
        total, noise = [point.difference for point in points], [point.noise for point in points]
        floor = f"Floor set by the bins: {scientific(first.floor)}"
        series = [
            Series(_sloped("D", x, total), x, total, colour),
            Series(_sloped("Noise alone", x, noise), x, noise, NEUTRAL, "solid"),
            Series(floor, ends, [first.floor] * 2, COLOURS[4], "dashed"),
            Series("1 / √M", ends, first.noise / np.sqrt(ends), NEUTRAL, "dotted"),
        ]
    return Chart(label, "Runs M", "Difference D", series, x_span=(1, runs))


def bins_chart(label: str, points: Sequence[BinsPoint], bins: Sequence[int]) -> Chart:
    """D against the bins, with its two parts: more bins lower the floor, and add noise."""
    x, floor = [point.bins for point in points], [point.floor for point in points]
    series = [
        Series("D", x, [point.difference for point in points], METHOD_COLOURS[label]),
        Series("Noise alone", x, [point.noise for point in points], NEUTRAL, "solid"),
        Series(_sloped("Floor set by the bins", x, floor), x, floor, COLOURS[4], "dashed"),
    ]
    return Chart(label, "Bins", "Difference D", series, x_span=_span(bins))


def efficiency_chart(title: str, points: Sequence[EfficiencyPoint]) -> Chart:
    series = []
    for method, colour in METHOD_COLOURS.items():
        own = [point for point in points if point.method == method and not point.problem]
        x, y = [point.seconds for point in own], [point.error for point in own]
        series.append(Series(method, x, y, colour))
    return Chart(title, SECONDS_LABEL, "True error", series)


def tolerance_charts(points: Sequence[Any], tolerances: Sequence[float]) -> list[Chart]:
    x, name, ends = [point.tolerance for point in points], Galerkin.label, _span(tolerances)
    errors = Series(name, x, [point.error for point in points], METHOD_COLOURS[name])
    seconds = errors._replace(y=[point.seconds for point in points])
    allowed = Series("The tolerance", tolerances, tolerances, NEUTRAL, "dashed")
    return [
        Chart("Convergence", "Tolerance", "Estimated error", [errors, allowed], x_span=ends),
        Chart("Run time", "Tolerance", SECONDS_LABEL, [seconds], x_span=ends),
    ]


def study_charts(plan: Plan, points: Sequence[Any]) -> list[Chart]:
    """What the Studies view draws of a plan."""
    if isinstance(plan, Convergence):
        costs = [(point.nodes, point.seconds) for point in points]
        return [
            convergence_chart({MPCM.label: (points, plan.model.total_mass)}, plan.nodes),
            cost_chart({MPCM.label: costs}, plan.nodes),
        ]
    if isinstance(plan, Tolerances):
        return tolerance_charts(points, plan.tolerances)
    if isinstance(plan, Bins):
        return [bins_chart(plan.methods[1].label, points[1:], plan.bins)]
    if isinstance(plan, Mass):
        return [
            drift_chart(points, plan.nodes, corrected=False),
            largest_drift_chart(points, plan.nodes),
            correction_chart(points, plan.nodes),
        ]
    assert isinstance(plan, Stochastic)
    return [
        ensemble_chart(method.label, plan.points_of(points, method), method.runs)
        for method in plan.methods[1:]
    ]
