"""What the form's Places section shows. Its size does not grow with the number of places."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from mpcm_core import Places
from mpcm_core.errors import quote_some
from mpcm_core.io import FoundPlaces

from ..state.editor.geography import MOST_PLACES
from ..state.editor.place_import import PURPOSES, PlaceImport
from ..state.editor.review import Review
from ..state.editor.rows import ValueRow
from ..state.editor.texts import text_of
from ..state.numbers import written

_SOURCES = {"none": "None: one place", "list": "A named list", "grid": "A grid"}
_MOST_SUGGESTED = 200  # names, for the ends of a link
_MOST_DRAWN, _CORNERS = 300, 1_500  # of a map's thumbnail
_MOST_CELLS = 400  # fields for numbers, in all values together


def places_context(review: Review, file: PlaceImport) -> dict[str, Any]:
    geography, places = review.draft.geography, review.places
    names, held = places.names if places else (), geography.held
    lists = sum(row.numbers is not None for row in review.draft.values)
    listed = len(names) <= MOST_PLACES and len(names) * lists <= _MOST_CELLS
    used = review.draft.mentions() if places else set()
    kept = {"held": "A map" if held.outlines else "A network"} if held else {}
    return {
        "geography": geography,
        "sources": _SOURCES | kept,
        "place_summary": _summary(review.linked) if review.linked else "",
        "some_names": quote_some(names) if held else "",
        "suggested": names if geography.links and len(names) <= _MOST_SUGGESTED else (),
        "thumbnail": _thumbnail(held) if held else "",
        "place_values": {
            row.id: _value(row, review, names, row.symbol in used, listed)
            for row in review.draft.values
        },
        "listable": len(names) <= MOST_PLACES,
        "file": file,
        "file_thumbnail": _thumbnail(file.found.places) if file.found else "",
        "sending_places": PURPOSES,
    }


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _summary(places: Places) -> str:
    network = places.network
    links = _count(len(network.weights), "link") + ", counting each direction"
    text = f"{_count(len(places), 'place')} and {links if len(network.weights) else 'no links'}."
    if len(network.weights) and (alone := FoundPlaces(places).unlinked) and len(places) > 1:
        text += f" No link leads to or from {quote_some(alone)}."
    return text


def _value(
    row: ValueRow, review: Review, names: Sequence[str], used: bool, listed: bool
) -> dict[str, Any]:
    """A list has a field for each place if all lists together are short, or a formula uses it."""
    numbers, column, extent = row.numbers or (), review.columns.get(row.symbol), ""
    if column is not None and np.ptp(column):
        low, high = int(column.argmin()), int(column.argmax())
        least, most = (f"{written(column[k])} in “{names[k]}”" for k in (low, high))
        extent = f"From {least} to {most}."
    elif column is not None:
        extent = f"{written(column[0])} in every place."
    shown = len(names) <= MOST_PLACES and (listed or used or column is None)
    cells = (
        [(name, text_of(own)) for name, own in zip(names, numbers, strict=False)] if shown else []
    )
    return {"cells": cells, "extent": extent, "used": used}


@lru_cache(maxsize=8)
def _drawn(outlines: tuple[str, ...]) -> str:
    texts = (ring for outline in outlines for ring in re.findall(r"\(([^()]*)\)", outline))
    rings = [np.array([own.split()[:2] for own in text.split(",")], float) for text in texts]
    corners = np.concatenate(rings)
    low, high, stride = corners.min(axis=0), corners.max(axis=0), len(corners) // _CORNERS + 1
    scale, paths = np.array([196, -196]) / ((high - low).max() or 1.0), []
    for ring in sorted(rings, key=len)[-2 * _MOST_DRAWN :]:
        points = np.rint((ring[:: min(stride, len(ring) // 6 + 1)] - (low + high) / 2) * scale)
        paths.append("M" + " ".join(f"{x:.0f},{y:.0f}" for x, y in points.tolist()) + "Z")
    return "".join(paths)


def _thumbnail(places: Places) -> str:
    """A map as an SVG path within 100 of the origin. Empty if it has too many places to see."""
    return _drawn(tuple(places.outlines)) if 0 < len(places.outlines) <= _MOST_DRAWN else ""
