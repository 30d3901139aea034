"""The Data dialog's controls for what to read. Each gives a new `Selection`."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mpcm_core.io.data import Question, Reading, checked_levels

from ..control import Control, Fault
from .data_jobs import Contents, Selection
from .texts import read_number, text_of

_KINDS = {"samples": "Samples, or counts of them", "table": "States and densities"}
# The keys that a file may ask about with a choice: the label, and the answers.
ANSWERS = {
    "decimal": (
        "Decimal mark",
        {".": "Point: 1,234 is over a thousand", ",": "Comma: 1,234 is just over 1"},
    ),
    "percent": ("Percent signs", {"points": "30% is 30", "fraction": "30% is 0.3"}),
    "summary_rows": ("Totals", {"skip": "Leave them out", "keep": "They are data"}),
}
_OPEN_ENDS = {"bottom": "Lowest value", "top": "Highest value"}
_PLEASE = {
    "sheet": "Choose one.",
    "decimal": "Choose the decimal mark.",
    "percent": "Choose which.",
    "summary_rows": "Choose what to do with it.",
    "levels": "Check their order, from low to high.",
    "bottom": "Type where it begins.",
    "top": "Type where it ends.",
    "weights": "Choose the counts as weights.",
}
_CHOOSE = {"": "Choose…"}


def order_text(levels: Sequence[str]) -> str:
    return " < ".join(levels)


def as_fault(question: Question) -> Fault:
    """What a dialog asks the user to do about a question, beside the control that answers it."""
    draft = order_text(question.offer) if question.key == "levels" else None
    message = f"{question.doubt} {_PLEASE.get(question.key, question.remedy)}"
    return Fault(f"data.{question.key}", message, draft)


def codes_text(codes: Sequence[str | float]) -> str:
    return ", ".join(code if isinstance(code, str) else f"{code:.12g}" for code in codes)


def _codes(text: str) -> tuple[str | float, ...]:
    spaced = re.sub(r"(?<=\d)\s+(?=[-\d]\d*\b)", ",", text.replace("−", "-"))
    parts = filter(None, map(str.strip, re.split("[,;]", spaced)[:100]))
    return tuple(float(own) if re.fullmatch(r"-?\d+(\.\d+)?", own) else own for own in parts)


def for_another_column(chosen: Selection, column: str | None) -> Selection:
    """The selection without the answers that were about its column."""
    old = chosen.reading
    return replace(chosen, reading=Reading(column, old.weights, old.sheet, old.where))


def reading_controls(
    chosen: Selection, contents: Contents, asked: Collection[str], by_place: bool = False
) -> list[Control]:
    """`asked` are the keys that the file has raised a question about.

    With `by_place`, the rows can be split among the model's places.
    """
    reading, controls = chosen.reading, []

    def add(
        key: str, kind: Any, label: str, value: Any, change: Callable[[Any], Selection], **more: Any
    ) -> None:
        controls.append(
            Control(
                f"data.{key}",
                kind,
                label,
                value or "",
                lambda new: {"selection": change(new)},
                **more,
            )
        )

    def setting(
        key: str, convert: Callable[[Any], Any] = lambda value: value or None
    ) -> Callable[[Any], Selection]:
        return lambda value: replace(chosen, reading=replace(reading, **{key: convert(value)}))

    if len(contents.sheets) > 1:
        sheets = contents.sheets if reading.sheet else _CHOOSE | contents.sheets
        add(
            "sheet",
            "select",
            "Sheet",
            reading.sheet,
            lambda name: Selection(reading=Reading(sheet=name or None)),
            options=sheets,
        )
    if not contents.columns:
        return controls
    samples = chosen.kind == "samples"
    add(
        "kind",
        "select",
        "File holds",
        chosen.kind,
        lambda kind: Selection(kind, Reading(sheet=reading.sheet)),
        options=_KINDS,
    )
    add(
        "column",
        "select",
        "Column" if samples else "State",
        reading.column,
        lambda name: for_another_column(chosen, name),
        options=contents.columns,
    )
    weights = {"": "None"} | contents.numeric if samples else contents.numeric
    add(
        "weights",
        "select",
        "Weights" if samples else "Density",
        reading.weights,
        setting("weights"),
        options=weights,
    )
    for key, (label, options) in ANSWERS.items():
        if key in asked:
            add(
                key, "select", label, getattr(reading, key), setting(key), options=_CHOOSE | options
            )
    if not samples:
        return controls
    if "levels" in asked:
        order = setting(
            "levels", lambda text: checked_levels([own.strip() for own in re.split(r"\s<\s", text)])
        )
        add(
            "levels",
            "text",
            "Order",
            order_text(reading.levels or ()),
            order,
            hint="From low to high, with < between the answers",
        )
    for key, label in _OPEN_ENDS.items():
        if key in asked:
            end = getattr(reading, key)
            add(
                key,
                "text",
                label,
                "" if end is None else text_of(end),
                setting(key, partial(read_number, what=label)),
            )
    add(
        "filter",
        "select",
        "Only rows by",
        chosen.filter,
        lambda name: replace(chosen, filter=name, reading=replace(reading, where={})),
        options={"": "All rows"} | contents.columns,
    )
    if chosen.filter:
        (answer,) = reading.where.get(chosen.filter, [""])
        add(
            "where",
            "select",
            "That have",
            answer,
            setting("where", lambda own: {chosen.filter: [own]} if own else {}),
            options={"": "Any answer"} | contents.answers,
        )
    if by_place:
        add(
            "place",
            "select",
            "Places",
            chosen.place,
            lambda name: replace(chosen, place=name, split=""),
            options={"": "The same density in all"} | contents.columns,
            hint="The column that says which place each row is from",
        )
    add(
        "split",
        "select",
        "Split by",
        chosen.split,
        lambda name: replace(chosen, split=name, place="" if name else chosen.place),
        options={"": "No split"} | contents.columns,
        hint="One subsystem for each group",
    )
    add(
        "missing",
        "text",
        "Missing codes",
        codes_text(reading.missing or ()),
        setting("missing", _codes),
        hint='Numbers that stand for "no answer", such as 77, 99',
    )
    return controls
