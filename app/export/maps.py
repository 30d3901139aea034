"""The map and its picked places: as figures, an animation, tables and GeoJSON."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from PIL import Image

from mpcm_core import Solution
from mpcm_core.io import place_density_table, place_geojson, place_table

from ..charts import figures
from ..charts.figures import TIME_LABEL, literal, paper_style, state_axis
from ..charts.map_figure import colour_scale, draw_map
from ..charts.map_style import MISSING, PICK_COLOURS
from ..jobs.maps import colours
from ..jobs.maps.colours import MapDisplay
from ..jobs.maps.layout import layout
from ..jobs.picture import VISIBLE, map_gaps, worst
from ..state import map_choices
from ..state.notice import NOISY_BY_PLACE, difference
from ..state.numbers import written
from . import gif
from .pictures import WIDTH, about_pin, captioned
from .scene import Scene
from .tables import each_curve


def _display(scene: Scene) -> MapDisplay:
    assert scene.map is not None
    return scene.map


def _judged(scene: Scene) -> Scene:
    """The page checks the map only while it is on screen. Otherwise that is done here."""
    verdict, solution = scene.verdict, scene.solution
    if scene.map_checked or verdict.estimate is None:
        return scene
    if scene.request.stochastic:
        doubt = NOISY_BY_PLACE
    else:
        second = solution.comparison().reference
        gap = worst(map_gaps(solution, second, _display(scene))) if second else None
        if gap is None or gap.share <= VISIBLE:
            return scene
        doubt = difference(replace(gap, sure=False))
    caution = f"{verdict.caution or 'Caution:'} {doubt}"
    return replace(
        scene, verdict=replace(verdict, caution=caution, flag=verdict.flag or "may be off")
    )


def _pinned(scene: Scene) -> Solution | None:
    """The pinned run, if it has the same places and the map's quantity."""
    pinned = scene.pinned
    alike = pinned is not None and pinned.places == scene.solution.places
    return pinned if pinned and alike and _display(scene).in_model(pinned.model) else None


def _label(scene: Scene) -> str:
    return literal(map_choices.label(scene.model, _display(scene).quantity), 48)


def _map(scene: Scene) -> tuple[Figure, Callable[[float], None]]:
    """The figure, and the function that makes it show a time."""
    scene, pinned, places = _judged(scene), _pinned(scene), scene.model.places
    assert places is not None
    runs = [scene.solution] if pinned is None else [pinned, scene.solution]
    tables = [colours.values(run, _display(scene).quantity) for run in runs]
    where, scale = layout(scene.model), colour_scale(colours.scale(*tables))
    width = WIDTH if pinned is None else figures.PAGE_WIDTH
    tall = np.clip((width - 1) / len(runs) * where.size[1] / where.size[0], 1.6, 4.2)
    figure, [panels] = figures.new_figure(1, len(runs), width, float(tall) + 0.4)
    painters = [draw_map(axes, places, where, scale) for axes in panels]
    figure.colorbar(scale, ax=list(panels), label=_label(scene), shrink=0.8, pad=0.03)
    titles = [""] if pinned is None else [literal(scene.pinned_label, 44) + "\n", "This run\n"]

    def show(time: float) -> None:
        rows = [
            np.full(len(places), np.nan)
            if (row := figures.row_at(run, time)) is None
            else table[row]
            for run, table in zip(runs, tables, strict=True)
        ]
        if _display(scene).rescaled:
            scale.set_clim(*colours.scale(*rows))
        for values, paint, axes, title in zip(rows, painters, panels, titles, strict=True):
            paint(values)
            axes.set_title(f"{title}t = {written(time)}")

    show(scene.time)
    missing = any(np.isnan(table).any() for table in tables)
    legend = [("No value", Patch(color=MISSING))] * missing
    note = (
        f"The colour scale is for {'each time' if _display(scene).rescaled else 'the whole run'}."
    )
    return captioned(figure, scene, legend, note, about_pin(scene) if pinned else "", True), show


@paper_style()
def map_figure(scene: Scene) -> Figure:
    return _map(scene)[0]


def map_gif(scene: Scene) -> bytes:
    times = scene.request.times[:: gif.every(scene)]

    def frames() -> Iterator[Image.Image]:
        with paper_style(), rc_context(gif.STYLE):
            figure, show = _map(scene)
            gif.freeze(figure)
            for time in times[times <= scene.solution.times[-1]]:
                show(time)
                yield gif.picture(figure)

    return gif.encoded(list(frames()), len(times) - 1, scene.speed)


@paper_style()
def picked_figure(scene: Scene) -> Figure:
    """The quantity over time in each picked place, and their densities at the time shown."""
    scene, display, pinned = _judged(scene), _display(scene), _pinned(scene)
    width = figures.PAGE_WIDTH if display.subsystem else WIDTH
    figure, [panels] = figures.new_figure(1, 2 if display.subsystem else 1, width, 2.8)
    for run, dashes in [(scene.solution, "-")] + ([(pinned, "-.")] if pinned else []):
        table, row = colours.values(run, display.quantity), figures.row_at(run, scene.time)
        for place, colour in zip(display.picked, PICK_COLOURS, strict=False):
            panels[0].plot(run.times, table[:, run.places.index(place)], dashes, color=colour)
            if (name := display.subsystem) and name in run.names and row is not None:
                edges = colours.density_edges(run, name)
                heights = colours.densities(run, place, name, edges)[row]
                panels[1].plot((edges[:-1] + edges[1:]) / 2, heights, dashes, color=colour)
    panels[0].set(xlabel=TIME_LABEL, ylabel=_label(scene), xlim=(0, scene.request.t_end))
    if name := display.subsystem:
        upward = f"Density of {literal(name, 24)}"
        panels[1].set(xlabel=state_axis(scene.model, [name]), ylabel=upward, xmargin=0)
        panels[1].set_title(f"$t$ = {written(scene.time)}")
    picked = zip(display.picked, PICK_COLOURS, strict=False)
    legend = [(place[:48], Line2D([], [], color=colour)) for place, colour in picked]
    legend += [figures.pinned_entry(scene.pinned_label)] * (pinned is not None)
    return captioned(figure, scene, legend, "", about_pin(scene) if pinned else "", True)


def _table(scene: Scene, tabulate: Callable[[Solution, bool], pd.DataFrame]) -> pd.DataFrame:
    """`tabulate` is also told whether the run's errors are known."""

    def table(run: Solution) -> pd.DataFrame:
        known = scene.verdict.estimate if run is scene.solution else scene.pinned_estimate
        return tabulate(run, known is not None)

    return each_curve(replace(_judged(scene), pinned=_pinned(scene)), table, reference=False)


def map_table(scene: Scene) -> pd.DataFrame:
    quantity = _display(scene).quantity
    return _table(scene, lambda run, known: place_table(run, [quantity], errors=known))


def places_table(scene: Scene) -> pd.DataFrame:
    return _table(scene, lambda run, known: place_table(run, None, scene.time, errors=known))


def picked_table(scene: Scene) -> pd.DataFrame:
    def table(run: Solution, _: bool) -> pd.DataFrame:
        now = figures.at_time(run, scene.time)
        tables = [place_density_table(now.at(name)) for name in _display(scene).picked if now]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    return _table(scene, table)


def geojson(scene: Scene) -> bytes:
    """At the time shown. A network's places are points, at their coordinates if they have any."""
    scene, model, quantity = _judged(scene), scene.model, _display(scene).quantity
    where = layout(model)
    document = json.loads(
        place_geojson(
            scene.solution,
            time=scene.time,
            also=[quantity],
            errors=scene.verdict.estimate is not None,
            positions=where.centres if where.coordinates is None else where.coordinates,
        )
    )
    for feature in document["features"] if scene.verdict.flag else ():
        feature["properties"].setdefault("warning", scene.verdict.flag)
    notes = {"title": scene.title, "note": scene.making, "caution": scene.verdict.caution}
    document |= {key: text for key, text in notes.items() if text}
    return json.dumps(document, ensure_ascii=False, separators=(",", ":")).encode()
