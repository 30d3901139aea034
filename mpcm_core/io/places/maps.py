"""A GeoJSON map as places."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from ...errors import quote, quote_some
from ...model import Places
from ...numerics import Array
from .borders import borders as shared_borders
from .found import FoundPlaces
from .geojson import read_features
from .simplifying import outlines_of
from .values import Columns, with_values


def _number(value: Any) -> float:
    if isinstance(value, str) and re.fullmatch(r"\s*-?\d{1,30}(\.\d+)?([eE][-+]?\d+)?\s*", value):
        return float(value)
    return float(value) if isinstance(value, int | float) and abs(value) < 1e308 else np.nan


def _is_numeric(values: list[Any]) -> bool:
    """Some programs write every number as text. One with a leading zero is a code."""
    if any(type(value) in (int, float) for value in values):
        return True
    return all(
        isinstance(value, str) and not np.isnan(_number(value)) and not re.match(r"0\d", value)
        for value in values
    )


def read_map(
    content: bytes,
    *,
    name: str | None = None,
    columns: Columns = None,
    borders: bool = True,
    taken: Collection[str] = (),
) -> FoundPlaces:
    """A place for each feature, named by the property `name`, and linked along shared `borders`.

    The numeric properties, or those in `columns`, become values. None gets a name that is `taken`.
    """
    names, shapes, rows, key, shapeless = read_features(content, name)
    links = [(names[a], names[b]) for a, b in shared_borders(shapes).tolist()] if borders else []
    outlines, corners = outlines_of(shapes)
    note = (
        f"A map of {len(names):,} places, named by {quote(key)}, with {len(links):,} shared "
        f"borders. Its outlines keep {corners:,} corners."
    )
    cautions = [f"The map has no shape for {quote_some(shapeless)}, left out."] * bool(shapeless)
    left_out = tuple(set(shapeless) - set(names))
    found = FoundPlaces(Places(names, links, outlines=outlines), (note,), tuple(cautions), left_out)
    known = list(dict.fromkeys(own for row in rows for own in row))

    def read(column: str) -> Array:
        return np.array([_number(row.get(column)) for row in rows])

    unasked = [own for own in known if own != key and _is_numeric([row.get(own) for row in rows])]
    return with_values(found, known, unasked, read, columns, taken)
