"""A model's text, with a short mark in place of each long list about its places.

A map can take megabytes, which nobody reads and every keystroke would have to carry.
"""

import re
from collections.abc import Iterator
from hashlib import sha256
from typing import Any

from mpcm_core import Model, ModelError
from mpcm_core.errors import quote
from mpcm_core.model import read_toml, write_toml

_LONG = 4_000  # characters
_MARK = re.compile(r"\([\d,]+ entries, kept as they are: [0-9a-f]{8}\)")


def _slots(document: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """The tables and keys that may hold something for every place or link."""
    places, blocks = document.get("places"), document.get("subsystem")
    if not isinstance(places, dict):
        return
    initials = (
        [own.get("initial") for own in blocks if isinstance(own, dict)]
        if isinstance(blocks, list)
        else []
    )
    yield from ((places, key) for key in places if key != "values")
    if isinstance(values := places.get("values"), dict):
        yield from ((values, key) for key in values)
    yield from (
        (own, "by_place") for own in initials if isinstance(own, dict) and "by_place" in own
    )


def _fold(document: dict[str, Any]) -> dict[str, Any]:
    """Put the marks in a document, and give what each stands for."""
    kept = {}
    for table, key in _slots(document):
        if isinstance(entry := table[key], list | dict) and len(text := ascii(entry)) > _LONG:
            code = sha256(text.encode()).hexdigest()[:8]
            table[key] = f"({len(entry):,} entries, kept as they are: {code})"
            kept[table[key]] = entry
    return kept


def folded(model: Model) -> str:
    _fold(document := model.to_dict())
    return write_toml(document)


def unfolded(text: str, source: Model) -> Model:
    """The model of a text, whose marks stand for lists of `source`."""
    document = read_toml(text)
    marked = [
        (t, k) for t, k in _slots(document) if isinstance(t[k], str) and _MARK.fullmatch(t[k])
    ]
    kept = _fold(source.to_dict()) if marked else {}
    for table, key in marked:
        if table[key] not in kept:
            raise ModelError(
                f"{key} = {quote(table[key])} stands for a list that the model in use does not "
                "have. To move a model with long lists, use Download and Open file."
            )
        table[key] = kept[table[key]]
    return Model.from_dict(document)
