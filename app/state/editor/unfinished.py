"""Unfinished edits as a note that the browser's tab keeps, so that they outlive a reload.

The page's address restores the model, but can hold only a valid one.
"""

import json
from dataclasses import asdict, replace
from hashlib import sha256
from typing import Any

from mpcm_core import Model, Subsystem, Table
from mpcm_core.model import check_count, checked_subsystems, limits, parameter_name

from . import place_notes
from .draft import Draft
from .editing import LONGEST_FIELD, Editing
from .rows import (
    CHOICES,
    DEFINITIONS,
    KINDS,
    NAMED,
    DefinitionRow,
    InteractionRow,
    ParameterRow,
    SubsystemRow,
)

FORMAT = 1


def note(editing: Editing) -> str:
    """Empty if nothing is unfinished."""
    now = editing.now
    if now.draft == now.applied and not now.text_fault:
        return ""
    text = now.text if now.text_fault else None
    draft = asdict(replace(place_notes.without_places(now.draft), observations=()))
    del draft["geography"], draft["values"]
    draft["places"] = place_notes.written(now.draft, now.applied)
    draft["observations"] = [dict(own) for own in now.draft.observations]
    return json.dumps({"format": FORMAT, "of": _mark(now.model), "draft": draft, "text": text})


def resume(editing: Editing, sent: str) -> None:
    """Take up the edits in a note, if they are to this model. Any other note is ignored."""
    if editing.history.past or len(sent) > limits.MAX_FILE_BYTES:
        return
    try:
        parts = json.loads(sent)
        if parts["format"] != FORMAT or parts["of"] != _mark(editing.now.model):
            return
        model = editing.now.model
        observed = parts["draft"].pop("observations", model.observations)
        checked = replace(model, observations=observed).observations
        places = parts["draft"].pop("places", None)
        draft = place_notes.read(places, _draft(parts["draft"]), model, _texts)
        _check(draft)
        editing.change(replace(draft, observations=checked))
        if isinstance(parts["text"], str):
            editing.type("text", parts["text"])
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        return
    editing.say("Your unfinished edits are back.")


def _mark(model: Model) -> str:
    about = ascii(Draft.of(model))
    if places := model.places:
        about += ascii((places, places.names, list(places.values), model.interactions))
    return sha256(about.encode()).hexdigest()


def _texts(entries: dict[str, Any]) -> dict[str, Any]:
    if not all(isinstance(text, str) and len(text) <= LONGEST_FIELD for text in entries.values()):
        raise ValueError("A field holds something other than text.")
    return entries


def _subsystem(entry: dict[str, Any]) -> SubsystemRow:
    entry.pop("by_place", None)
    table: Any = entry.pop("table")
    if table is not None:
        table = checked_subsystems([Subsystem("data", Table(**table))])[0].initial
    return SubsystemRow(**_texts(entry), table=table)


def _draft(entry: dict[str, Any]) -> Draft:
    for kind, counted in zip(
        KINDS, ("subsystem", "interaction", "parameters", *DEFINITIONS), strict=False
    ):
        check_count(len(entry[kind]), counted)
    return Draft(
        subsystems=tuple(map(_subsystem, entry.pop("subsystems"))),
        interactions=tuple(InteractionRow(**_texts(row)) for row in entry.pop("interactions")),
        parameters=tuple(ParameterRow(**_texts(row)) for row in entry.pop("parameters")),
        noise=tuple(DefinitionRow(**_texts(row)) for row in entry.pop("noise")),
        quantities=tuple(DefinitionRow(**_texts(row)) for row in entry.pop("quantities")),
        **_texts(entry),
    )


def _check(draft: Draft) -> None:
    subsystems, *_ = ids = [[row.id for row in getattr(draft, kind)] for kind in KINDS]
    symbols = [parameter_name(row.symbol) for kind in NAMED for row in getattr(draft, kind)]
    if not (
        subsystems
        and all(len(set(own)) == len(own) for own in ids)
        and all(own.isdecimal() and len(own) < 10 for some in ids for own in some)
        and all(
            {*row.members, row.target or row.agent} <= set(subsystems) for row in draft.interactions
        )
        and len(set(symbols)) == len(symbols)
        and len({row.symbol for row in draft.subsystems}) == len(subsystems)
        and all(row.ends in CHOICES["ends"] for row in draft.subsystems)
        and all(
            getattr(row, field) in CHOICES[field]
            for row in draft.interactions
            for field in ("effect", "partner_from", "to")
        )
    ):
        raise ValueError("The rows do not fit together.")
