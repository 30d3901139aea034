"""Pictures of a sweep, for the page and for figures.

`scene` picks the numbers, and `element` makes one HoloViews element of them, which Bokeh draws on
the page and Matplotlib in a figure. Points in doubt and points that failed are always marked,
and a number that is not resolved has a mark in its place.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import holoviews as hv
import numpy as np
from bokeh.models import HoverTool

from mpcm_core.numerics import Array
from mpcm_core.results import NOTICEABLE, state_label, with_error
from mpcm_core.workflows.sweeps import CELLS, Results

from .animated import colour_bar_style, tooltip
from .palette import NEUTRAL, subsystem_colour
from .rule import for_page
from .text import as_axis_label, as_text

Range = tuple[float, float]
Columns = dict[str, np.ndarray]

LABELS = {
    "density": "Final density",
    "mass": "Final mass",
    "mean": "Final mean",
    "variance": "Final variance",
    "quantity": "Final value",
    "error_estimate": "Estimated error",
}
EDGE, CROSS = "#1c2533", "#e0483c"
# Clusters with a ten-thousandth of the largest one's mass still show.
_LOG_DEPTH = 1e-4
_LEAST_ERROR = 1e-12
# Above the density, where the marks stand: a share of the domain.
_STRIP = 0.06


@dataclass(frozen=True)
class SweepOptions:
    quantity: str = "density"  # a key of LABELS
    subsystem: int = 0  # the one in a heat map
    hidden: tuple[int, ...] = ()  # those left out of lines
    log: bool = True  # of the density's colours
    second: int = 0  # the density is shown at this value of a second parameter, by position
    chosen: int | None = None  # a point to ring
    output: str = ""  # for "quantity": one of the plan's quantities


class Frame(NamedTuple):
    """The axes, which stay the same while points come in."""

    x_label: str
    y_label: str
    x_range: Range
    log: bool  # of the colours if there are any, or else of the vertical axis
    mark_size: float
    colour_label: str = ""
    bounds: tuple[float, float, float, float] = (0, 0, 1, 1)  # the image's left, bottom, right, top


class Scene(NamedTuple):
    frame: Frame
    y_range: Range
    layers: dict[str, Columns]  # keys of _LINES and _MARKS, from the lowest
    image: Array | None = None  # its first row is the lowest
    colour_range: Range = (0.0, 1.0)
    digits: int = 3  # that every value in the image has


def _cells(axis: tuple[float, ...]) -> Range:
    """The ends of a row of equal cells, one around each value."""
    half = (axis[-1] - axis[0]) / (len(axis) - 1) / 2
    return axis[0] - half, axis[-1] + half


def _numbers(results: Results, options: SweepOptions) -> tuple[Array, Array, list[int]]:
    """The values to plot and their errors, each with a column for each of those subsystems.

    A number of the whole model has one column and no subsystem. One that is not resolved is NaN.
    """
    plan = results.plan
    if options.quantity == "error_estimate":
        values = np.maximum(results.error_estimate, _LEAST_ERROR)[:, None]
        return values, np.full_like(values, np.nan), []
    if options.quantity != "quantity":
        lines = [k for k in range(len(plan.model.names)) if k not in options.hidden]
        columns = shown = [options.subsystem] if len(plan.shape) > 1 else lines
    elif options.output:
        columns, shown = [plan.quantities.index(options.output)], []
    else:
        return np.full((plan.size, 1), np.nan), np.full((plan.size, 1), np.nan), []
    values, errors = (each[:, columns] for each in results.numbers(options.quantity))
    return np.where(np.isinf(errors), np.nan, values), errors, shown


def unresolved(results: Results, options: SweepOptions) -> bool:
    """Whether the plot marks a number as not resolved."""
    return options.quantity != "density" and bool(np.isinf(_numbers(results, options)[1]).any())


def _value_range(values: Array, errors: Array, quantity: str, margin: float = 0.0) -> Range:
    finite, known = values[np.isfinite(values)], errors[np.isfinite(errors)]
    if quantity == "error_estimate":
        low, high = finite.min(initial=NOTICEABLE / 10), finite.max(initial=NOTICEABLE)
        return float(low / 10 ** (8 * margin)), float(high * 10 ** (8 * margin))
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    # The error of a constant is not to be blown up into a pattern.
    usual = float(np.median(known)) if len(known) else 0.0
    if high - low <= max(1e-7 * abs(high), 2 * usual):
        reach = max(0.05 * abs(high), 5 * usual) or 1.0
        return low - reach, high + reach
    return low - margin * (high - low), high + margin * (high - low)


def _rows(keep: np.ndarray, **columns: Any) -> Columns:
    """The kept entries of each column, after one that is not drawn: HoloViews styles none."""
    rows = {}
    for name, column in columns.items():
        kept = np.broadcast_to(column, keep.shape)[keep]
        blank = {"colour": NEUTRAL, "name": "", "text": ""}.get(name, np.nan)
        rows[name] = np.concatenate([[blank], kept])
    return rows


def _marks(status: np.ndarray, ringed: np.ndarray, x: Any, y: Any) -> dict[str, Columns]:
    return {
        "doubtful": _rows(status == "doubtful", x=x, y=y, colour=EDGE),
        "unresolved": _rows(status == "unresolved", x=x, y=y, colour=EDGE),
        "failed": _rows(status == "failed", x=x, y=y, colour=CROSS),
        "chosen": _rows(ringed, x=x, y=y, colour=NEUTRAL),
    }


def _lines(results: Results, options: SweepOptions, frame: Frame, ringed: np.ndarray) -> Scene:
    plan = results.plan
    y, errors, shown = _numbers(results, options)
    colours, names = list(map(subsystem_colour, shown)), [plan.model.names[k] for k in shown]
    pairs = zip(y.ravel().tolist(), errors.ravel().tolist(), strict=True)
    texts = np.reshape([with_error(*pair) for pair in pairs], y.shape)
    if options.quantity == "error_estimate":
        colours, names = [NEUTRAL], [plan.method.label]
    elif options.quantity == "quantity":
        colours, names = [subsystem_colour(0)], [options.output]
    x, drawn = np.array(plan.axes[0])[:, None], np.isfinite(y)
    trusted = drawn & (results.status == "ok")[:, None]
    solid = trusted[:-1] & trusted[1:]
    joints = {"x0": x[:-1], "y0": y[:-1], "x1": x[1:], "y1": y[1:], "colour": colours}
    points = {"x": x, "y": y, "colour": colours, "name": names, "text": texts}
    low, high = _value_range(y, errors, options.quantity, margin=0.08)
    # A failed point has no value, so its cross stands just above the axis.
    floor = low * (high / low) ** 0.03 if frame.log else low + 0.03 * (high - low)
    ceiling = high - 0.03 * (high - low)
    (left, right), level = frame.x_range, NOTICEABLE
    layers = {
        "guide": _rows(np.array([frame.log]), x0=left, y0=level, x1=right, y1=level, colour=CROSS),
        "dashed": _rows(drawn[:-1] & drawn[1:] & ~solid, **joints),
        "solid": _rows(solid, **joints),
        "error": _rows(
            drawn & (errors > 0), x0=x, y0=y - errors, x1=x, y1=y + errors, colour=colours
        ),
        "ok": _rows(trusted, **points),
        "doubtful": _rows(drawn & ~trusted, **points),
        "failed": _rows(results.status == "failed", x=x[:, 0], y=floor, colour=CROSS),
        "unresolved": _rows(np.isinf(errors), x=x, y=ceiling, colour=colours),
        "chosen": _rows(drawn & ringed[:, None], x=x, y=y, colour=NEUTRAL),
    }
    return Scene(frame, (low, high), layers)


def _heat(results: Results, options: SweepOptions, frame: Frame, ringed: np.ndarray) -> Scene:
    plan = results.plan
    values, errors = (each[:, 0] for each in _numbers(results, options)[:2])
    (left, right), (low, high) = frame.x_range, _cells(plan.axes[1])
    frame = frame._replace(
        y_label=plan.parameters[1], colour_label=frame.y_label, bounds=(left, low, right, high)
    )
    x, y = (grid.ravel() for grid in np.meshgrid(*plan.axes, indexing="ij"))
    marks = _marks(np.where(np.isinf(errors), "unresolved", results.status), ringed, x, y)
    image, colours = (
        values.reshape(plan.shape).T.copy(),
        _value_range(values, errors, options.quantity),
    )
    with np.errstate(all="ignore"):
        known = np.nan_to_num(np.log10(np.abs(values) / errors), nan=1.0)[np.isfinite(values)]
    digits = int(np.clip(known.min(initial=3.0) + 1, 1, 4))
    return Scene(frame, (low, high), marks, image, colours, digits)


def _density(results: Results, options: SweepOptions, frame: Frame, ringed: np.ndarray) -> Scene:
    plan = results.plan
    row = slice(options.second, None, plan.shape[1]) if len(plan.shape) > 1 else slice(None)
    image = results.densities(options.subsystem, row).T.copy()
    (left, right), (low, high) = frame.x_range, results.span(options.subsystem)
    frame = frame._replace(
        y_label=state_label(plan.model, [plan.model.names[options.subsystem]]),
        colour_label=frame.y_label,
        bounds=(left, low, right, high),
        log=options.log,
    )
    strip = _STRIP * (high - low)
    marks = _marks(results.status[row], ringed[row], plan.axes[0], high + strip / 2)
    top = float(image[np.isfinite(image)].max(initial=0.0)) or 1.0
    return Scene(frame, (low, high + strip), marks, image, (options.log * _LOG_DEPTH * top, top))


def scene(results: Results, options: SweepOptions) -> Scene:
    """What there is to draw so far. Each parameter's values must rise in equal steps."""
    plan = results.plan
    frame = Frame(
        plan.parameters[0],
        (options.quantity == "quantity" and options.output) or LABELS[options.quantity],
        _cells(plan.axes[0]),
        log=options.quantity == "error_estimate",
        mark_size=float(np.clip(300 / max(plan.shape), 5, 9)),
    )
    draw = _density if options.quantity == "density" else _heat if len(plan.shape) > 1 else _lines
    return draw(results, options, frame, np.arange(plan.size) == options.chosen)


def describe(results: Results, options: SweepOptions) -> str:
    """A sentence on what the scene shows."""
    plan, end = results.plan, f"t = {results.plan.times[-1]:g}"
    name, pair = plan.model.names[options.subsystem], len(plan.shape) > 1
    if options.quantity == "error_estimate":
        return f"The share of the population misplaced, at worst, up to {end}."
    if options.quantity == "density":
        at = f" and {plan.parameters[1]} = {plan.axes[1][options.second]:.6g}" if pair else ""
        return f"The density of {name} at {end}{at}, averaged over {CELLS} cells."
    bars = "" if pair else ", with bars for its error"
    if options.quantity != "quantity":
        return f"The {options.quantity} of {name if pair else 'each subsystem'} at {end}{bars}."
    if options.output:
        return f"{plan.model.quantities.get(options.output, options.output)} at {end}{bars}."
    name = name if name.isidentifier() else f"'{name}'"
    return f"Type what to measure at {end}, such as gini({name}) or quantile({name}, 0.9)."


# For lines, the dashes and the width; for marks, Bokeh's and Matplotlib's shape and the size.
_LINES = {
    "guide": ("dotted", 1.0),
    "dashed": ("dashed", 1.2),
    "solid": ("solid", 2.0),
    "error": ("solid", 1.2),
}
_MARKS = {
    "ok": ("circle", "o", 0.65),
    "doubtful": ("triangle", "^", 1.0),
    "failed": ("x", "X", 1.0),
    "unresolved": ("diamond", "d", 1.3),
    "chosen": ("circle", "o", 1.7),
}


def _layer(name: str, columns: Columns, size: float, backend: str) -> Any:
    on_page, options = backend == "bokeh", dict[str, Any](color="colour")
    if name in _LINES:
        dash, width = _LINES[name]
        layer = hv.Segments(columns, ["x0", "y0", "x1", "y1"], "colour")
        if on_page:
            options.update(line_dash=dash, line_width=width)
        else:
            options.update(linestyle=dash, linewidth=0.7 * width)
        return layer.opts(backend=backend, **options)
    shape, symbol, scale = _MARKS[name]
    hollow = {"doubtful": "white", "unresolved": "white", "chosen": None}
    if on_page:
        if name in hollow:
            options = {"line_color": "colour", "fill_color": hollow[name]}
        options.update(marker=shape, size=scale * size, line_width=2 if name == "failed" else 1.3)
    else:
        if name in hollow:
            options = {"edgecolors": "colour", "facecolors": hollow[name] or "none"}
        options.update(marker=symbol, s=(0.6 * scale * size) ** 2, linewidth=0.9)
    return hv.Points(columns, ["x", "y"], "colour").opts(backend=backend, **options)


def element(scene: Scene, backend: str) -> hv.Overlay:
    """The scene, styled for "bokeh" or "matplotlib"."""
    frame, layers = scene.frame, []
    if scene.image is not None:
        # Matplotlib would leave a hole wherever a logarithm is missing.
        values = np.maximum(scene.image, scene.colour_range[0])
        colours = {"cmap": "viridis", "clim": scene.colour_range, "logz": frame.log}
        image = hv.Image(values[::-1], ["x", "y"], "value", bounds=frame.bounds)
        bar = {"colorbar": backend == "bokeh", "clabel": frame.colour_label}
        layers.append(image.opts(backend=backend, **colours, **bar))
    layers += [_layer(*layer, frame.mark_size, backend) for layer in scene.layers.items()]
    return hv.Overlay(layers).opts(
        backend=backend,
        xlabel=frame.x_label,
        ylabel=frame.y_label,
        xlim=frame.x_range,
        ylim=scene.y_range,
        logy=frame.log and scene.image is None,
        show_grid=scene.image is None and backend == "bokeh",
        show_legend=False,
    )


class SweepPicture:
    """A scene on the page. Composing one is slow, so any that `fits` only replaces its data."""

    def __init__(self, scene: Scene) -> None:
        # HoloViews warns of an image that is all NaN, as a sweep's is at first.
        self._shown = scene._replace(image=None if scene.image is None else np.ones((1, 1)))
        self.plot: Any = for_page(element(self._shown, "bokeh"))
        names = ["image"] * (scene.image is not None) + list(scene.layers)
        self._renderers: dict[str, Any] = dict(zip(names, self.plot.renderers, strict=True))
        for name, renderer in self._renderers.items():
            renderer.update(name=name, hover_glyph=None, muted_glyph=None, nonselection_glyph=None)
            # HoloViews makes a constant of a column with one colour, as each has at first.
            if name != "image":
                renderer.glyph.line_color = "colour"
            if name in ("ok", "failed"):
                renderer.glyph.update(fill_color="colour", hatch_color=None)
        hovered = ["ok", "doubtful"] if scene.image is None else ["image"]
        self._hover = HoverTool(
            renderers=[self._renderers[name] for name in hovered],
            formatters=dict.fromkeys(["@x", "@y", "$x", "$y", "@image"], "printf"),
        )
        self.plot.add_tools(self._hover)
        for bar in self.plot.right:
            bar.update(**colour_bar_style(), bar_line_color=None, padding=4)
        self.show(scene)

    def fits(self, scene: Scene) -> bool:
        shown = self._shown
        return (scene.image is None, scene.frame.log) == (shown.image is None, shown.frame.log)

    def show(self, scene: Scene) -> None:
        frame, plot = scene.frame, self.plot
        for name, columns in scene.layers.items():
            self._renderers[name].data_source.data = columns
            if name in _MARKS:
                self._renderers[name].glyph.size = _MARKS[name][2] * frame.mark_size
        plot.x_range.update(start=frame.x_range[0], end=frame.x_range[1])
        plot.y_range.update(start=scene.y_range[0], end=scene.y_range[1])
        plot.xaxis.axis_label, plot.yaxis.axis_label = frame.x_label, as_axis_label(frame.y_label)
        x, y = as_text(frame.x_label), as_text(frame.y_label)
        if scene.image is None:
            tip = f"@name: <b>@text</b> at {x} = @x{{%.6g}}"
        else:
            tip = f"<b>@image{{%.{scene.digits}g}}</b> at {x} ≈ $x{{%.3g}}, {y} ≈ $y{{%.3g}}"
            self._show_image(scene, scene.image)
        self._hover.tooltips = tooltip(tip)
        self._shown = scene

    def _show_image(self, scene: Scene, image: Array) -> None:
        renderer, shown = self._renderers["image"], self._shown
        # It is by far the largest part, and choosing another point leaves it as it was.
        same = shown.image is not None and np.array_equal(image, shown.image, equal_nan=True)
        if not same or scene.frame != shown.frame:
            left, bottom, right, top = scene.frame.bounds
            place = {"x": [left], "y": [bottom], "dw": [right - left], "dh": [top - bottom]}
            renderer.data_source.data = {"image": [image.astype(np.float32)], **place}
        renderer.glyph.color_mapper.update(low=scene.colour_range[0], high=scene.colour_range[1])
        self.plot.right[0].title = as_axis_label(scene.frame.colour_label)
