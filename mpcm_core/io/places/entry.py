"""A model file's `[places]` with `map`, `table` or `link_table`, read from disk."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import ModelError, quote
from ...model import PLACE_FILES, PLACE_KEYS, Places, fields
from ..data import DataFile, Question, read_named
from .found import FoundPlaces
from .link_table import read_link_table
from .maps import read_map
from .place_table import read_place_table

_READING = ("sheet", "decimal", "summary_rows")
_KEYS = {
    "map": ("name", "columns", "borders"),
    "table": ("name", "columns", *_READING),
    "link_table": ("from", "to", "weight", "both_ways", *_READING),
}
_ARGUMENTS = {"from": "origin", "to": "destination"}


@contextmanager
def _opened(entry: object, key: str, folder: Path) -> Iterator[tuple[bytes, dict[str, Any]]]:
    """The content of a file, and the arguments of its reader. Errors name the file."""
    what, here = f"[places]: {key}", ("places", key)
    entry = entry if isinstance(entry, Mapping) else {"file": entry}
    keys = fields.table(entry, what, here, ("file", *_KEYS[key]), ["file"])
    name = fields.text(keys.pop("file"), what, here, 1000)
    for own, value in keys.items():
        if own in ("borders", "both_ways") and not isinstance(value, bool):
            raise ModelError(f"{what}: {own} must be true or false.", here)
        if own in ("name", "from", "to", "weight"):
            keys[own] = fields.text(value, f"{what}: {own}", here, 1000)
    try:
        yield read_named(name, folder), {_ARGUMENTS.get(k, k): own for k, own in keys.items()}
    except ModelError as error:
        hint = f" That key goes beside the file: {key} = {{ file = {quote(name, 200)}, ... }}."
        raise ModelError(
            f"{what} {quote(name, 200)}: {error}{hint * isinstance(error, Question)}", here
        ) from None


def read_places(entry: Mapping[str, Any], folder: Path, taken: Collection[str]) -> FoundPlaces:
    """The places of an entry, with paths from `folder`. What it gives inline has the last word."""
    keys = fields.table(entry, "[places]", ("places",), (*PLACE_KEYS, *PLACE_FILES, "name"))
    named: dict[str, Any] = {}
    if "name" in keys:
        named["name"] = fields.text(keys["name"], "[places]: name", ("places", "name"), 1000)
    own = {key: keys[key] for key in ("names", "grid", "periodic", "outlines") if key in keys}
    if own and "map" in keys:
        raise ModelError(
            f"[places]: a map gives the places and their outlines. Leave {next(iter(own))} out.",
            ("places", "map"),
        )
    found = FoundPlaces(Places(**own)) if own else None
    if "map" in keys:
        with _opened(keys["map"], "map", folder) as (content, arguments):
            found, named = read_map(content, taken=taken, **named | arguments), {}
    if "table" in keys:
        with _opened(keys["table"], "table", folder) as (content, arguments):
            found = read_place_table(DataFile(content), found, taken=taken, **named | arguments)
    if "link_table" in keys:
        with _opened(keys["link_table"], "link_table", folder) as (content, arguments):
            found = read_link_table(DataFile(content), found, **arguments)
    assert found is not None
    if "links" in keys or "one_way" in keys:
        linked = found.places.with_links(keys.get("links", ()), keys.get("one_way", ()))
        found = replace(found, places=linked)
    if "values" in keys:
        values = keys["values"]
        if isinstance(values, Mapping):
            values = {**found.places.values, **values}
        found = found.changed(values=values)
    return found
