"""The controls of the Fit view's Data dialog. Each gives a new `Entry`."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from mpcm_core import Model, ModelError
from mpcm_core.errors import quote
from mpcm_core.workflows.fitting import UNITS, as_date

from ..control import Control
from ..editor.data_controls import reading_controls
from ..editor.data_jobs import Contents
from ..editor.texts import is_infinite, read_number
from .entry import Entry

_KINDS = {"survey": "A survey: people's states", "series": "A time series"}
_NOISES = {"normal": "Normal, of unknown spread", "poisson": "Poisson, for counts"}
_COUNTS = {"": "Decide from the data", "no": "Survey weights", "yes": "Counts of people"}
_STARTS = {"": "The model's own density", "yes": "The first wave"}
_ONE_PLACE = " "  # which is no column's name
_FLAGS = {"": None, "no": False, "yes": True}


def _time(text: str) -> str | float | None:
    if not text or as_date(text) is not None:
        return text or None
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise ModelError(f"{quote(text)} is no time. Type a number, a year or a date like 2020-03-31.")


def _edges(text: str) -> list[float] | None:
    edges = [
        (-math.inf if word[0] in "-−" else math.inf)
        if is_infinite(word)
        else read_number(word, "An edge")
        for word in re.findall(r"[^\s,;]+", text[:20_000])
    ]
    return edges or None


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.12g}" if isinstance(value, float) else "" if value is None else str(value)


def _of_selection(entry: Entry, contents: Contents, asked: Collection[str]) -> dict[str, Control]:
    """Those of the dialog for initial densities that this kind of data has a use for."""

    def adapted(control: Control) -> Control:
        def changes(value: Any) -> dict[str, Any]:
            selection = replace(control.changes(value)["selection"], kind="samples")
            kept = Entry() if control.key == "data.sheet" else entry
            return {"entry": replace(kept, selection=selection)}

        return replace(control, changes=changes)

    found = {
        own.key.removeprefix("data."): own
        for own in reading_controls(entry.selection, contents, asked)
    }
    return {
        key: adapted(control)
        for key, control in found.items()
        if entry.takes(key) and key not in ("kind", "split")
    }


def _listing_its_value(control: Control) -> Control:
    """An observation may name a column in another spelling, or one that a new file lacks."""
    if control.kind != "select" or control.value in control.options:
        return control
    return replace(control, options={control.value: control.value or "Choose…", **control.options})


def entry_controls(
    entry: Entry, model: Model, contents: Contents, asked: Collection[str], dated: bool
) -> list[Control]:
    """`asked` are the keys that the file has raised a question about."""
    reading, controls = _of_selection(entry, contents, asked), list[Control]()

    def take(*keys: str) -> None:
        controls.extend(reading.pop(key) for key in keys if key in reading)

    def custom(
        key: str, label: str, value: Any, change: Callable[[Any], Entry], **more: Any
    ) -> None:
        kind: Any = "select" if "options" in more else "text"
        controls.append(
            Control(f"data.{key}", kind, label, value, lambda new: {"entry": change(new)}, **more)
        )

    def add(
        key: str, label: str, read: Callable[[str], Any] = str, usual: str = "", **more: Any
    ) -> None:
        value = _shown(entry.keys.get(key)) or usual
        custom(key, label, value, lambda text: entry.changed(**{key: read(text)}), **more)

    def timed(time: str | float | None) -> Entry:
        return entry.changed(time=time, start=None, unit=None)

    def quantity(text: str) -> str:
        model.read_quantity(text)
        return text

    take("sheet")
    if not contents.columns and "values" not in entry.keys:
        return controls
    survey = entry.kind == "survey"
    if contents.columns:
        custom(
            "kind", "File holds", entry.kind, lambda own: replace(entry, kind=own), options=_KINDS
        )
    take("column")
    if survey:
        add("subsystem", "Subsystem", options={name: name for name in model.names})
    else:
        add("quantity", "Quantity", quantity, hint="What was measured, such as 763 * mass(ill)")
        add("noise", "Noise", usual="normal", options=_NOISES)
    if contents.columns:
        times = ({"": "One time for all rows"} if survey else {}) | contents.columns
        custom(
            "time_column", "Times", entry.time_column, lambda own: timed(own or None), options=times
        )
        if survey and not entry.time_column:
            value = _shown(entry.keys.get("time"))
            custom(
                "time", "Time", value, lambda own: timed(_time(own)), hint="A number, year or date"
            )
    if model.places or "place" in entry.keys:
        names, place = model.places.names if model.places else (), _shown(entry.keys.get("place"))
        named = bool(place) and (place in names or place not in contents.columns)
        options = {"": "All places together"} | (
            {_ONE_PLACE: "One place for all rows"} if names else {}
        )
        custom(
            "place_column",
            "Places",
            _ONE_PLACE if named and names else place,
            lambda own: entry.changed(place=names[0] if own == _ONE_PLACE else own or None),
            options=options | (contents.columns if names else {}),
            hint="The column that says which place each row is from",
        )
        if named and names:
            add("place", "Place", lambda own: own or None, hint="The name of a place")
    add("start", "Model starts at", _time, hint="By default 0, or the earliest year or date")
    if dated:
        add("unit", "Time counts", usual="days", options={own: own.capitalize() for own in UNITS})
    if survey:
        custom(
            "initial",
            "Start from",
            "yes" * bool(entry.keys.get("initial")),
            lambda own: entry.changed(initial=_FLAGS[own]),
            options=_STARTS,
        )
        people = {"": "None"} | contents.columns
        hint = "Who answered, if the same people answer in several waves"
        add("id", "Person's id", lambda own: own or None, options=people, hint=hint)
        take("weights")
        if entry.selection.reading.weights:
            add("counts", "Weights are", _FLAGS.get, options=_COUNTS)
        hint = "If an answer only tells its interval, their edges: 0, 10, 25, inf"
        add("edges", "Intervals", _edges, hint=hint)
    return [_listing_its_value(own) for own in (*controls, *reading.values())]
