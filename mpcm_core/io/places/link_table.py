"""A table of links: a row for each, or a square matrix with the places on both sides."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...errors import ModelError, quote
from ...model import Places, limits
from ...numerics import Array, Indices
from ..data import (
    DataFile,
    PlaceFinder,
    Question,
    Reading,
    Sheet,
    described,
    is_total,
    place_numbers,
    places_named,
)
from .found import FoundPlaces
from .rows import column_like, data_rows, numbers_in, proper_columns

_FROM = r"(from|source|src|origin|orig|start|home|residence)( .*)?"
_TO = r"(to|target|dst|destination|dest|end|work|workplace)( .*)?"
_BLANK = re.compile(r"\s*[-–—.]?\s*")
_WEIGHT = r"(weight|flow|count|contact|trip|commuter|rate|value)s?|n"


class _Links(NamedTuple):
    """A place of -1 is one that the map left out. `where` names the cell of a link."""

    found: FoundPlaces
    origins: Indices
    ends: Indices
    weights: Array
    where: Callable[[int], str]
    note: str


def _sides(sheet: Sheet) -> tuple[int, list[int]] | None:
    """A matrix's column of names and its other columns, if most are named after its rows."""
    if len(proper := proper_columns(sheet)) < 2 or len(sheet.cells(0).codes) > 4 * len(sheet.names):
        return None
    numeric = set(sheet.numeric)
    for names in [proper[0], *(k for k in proper if sheet.names[k] not in numeric)][:3]:
        finder = PlaceFinder(sheet.labels(names).texts)
        named = {k for k in proper if k != names and finder.find(sheet.names[k]) is not None}
        columns = [k for k in proper if k in named or (k != names and sheet.names[k] in numeric)]
        if any(sheet.names[k] in numeric for k in named) and 2 * len(named) >= len(columns):
            return names, columns
    return None


def _is_coded(sheet: Sheet) -> bool:
    """Whether the first row names the columns with numbers, such as the codes of districts."""
    return _sides(sheet.under_first_row()) is not None


def _matrix(sheet: Sheet, found: FoundPlaces | None, reading: Reading) -> _Links | None:
    """None if the sheet is no matrix."""
    if sheet.typed and not sheet.has_names and sheet.cells(0).codes[0] >= 0 and _is_coded(sheet):
        sheet = sheet.under_first_row()
    if (sides := _sides(sheet)) is None:
        return None
    names, columns = sides
    rows = data_rows(sheet, names, reading, limits.MAX_PLACES)
    found = found or FoundPlaces(places_named(sheet, [names], rows))
    origins = place_numbers(sheet, names, rows, found.places, found.left_out, required=True)
    finder = PlaceFinder(found.places.names, found.left_out)
    if is_total(last := sheet.names[columns[-1]]) and finder.find(last) is None:
        columns.pop()
    ends = np.array([finder.number(sheet.names[k], f"Column {k + 1}") for k in columns])
    columns, ends = [columns[k] for k in np.argsort(ends).tolist()], np.sort(ends)
    for side, own, other in (("row", origins, ends), ("column", ends, origins)):
        counts = np.bincount(own[own >= 0], minlength=len(found.places))
        for place in other[(other >= 0) & (counts[other] != 1)][:1]:
            raise ModelError(
                f"The matrix has {counts[place] or 'no'} {side}s for "
                f"{quote(found.places.names[place])}. Give each place one row and one column."
            )
    weights = np.array([numbers_in(sheet, column, rows, reading) for column in columns])
    weights[np.array([sheet.cells(k).where_word(_BLANK.fullmatch)[rows] for k in columns])] = 0.0

    def where(link: int) -> str:
        column, row = divmod(link, len(rows))
        return f"{sheet.place(rows[row])}, column {quote(sheet.names[columns[column]])}"

    note = "A matrix of links, from the place of each row to that of each column"
    origins, ends = np.tile(origins, len(columns)), np.repeat(ends, len(rows))
    return _Links(found, origins, ends, weights.ravel(), where, note)


def _weight_column(sheet: Sheet, columns: list[int], ends: list[int]) -> int | None:
    if (named := column_like(sheet, _WEIGHT, ends)) is not None:
        return named
    others = [k for k in columns if k not in ends and sheet.names[k] in sheet.numeric]
    if len(others) > 1:
        names = tuple(sheet.names[k] for k in others[:50])
        raise Question(
            "weight",
            f"The weights may be in any of the columns {', '.join(names)}.",
            f"Say which, as in weight = {quote(names[-1])}.",
            names,
        )
    return others[0] if others else None


def _listed(
    sheet: Sheet, found: FoundPlaces | None, reading: Reading, chosen: tuple[str | None, ...]
) -> _Links:
    columns = proper_columns(sheet)
    first, second, weight = (None if name is None else sheet.index(name) for name in chosen)
    first = column_like(sheet, _FROM) if first is None else first
    second = column_like(sheet, _TO) if second is None else second
    rest = (k for k in columns if k not in (first, second, weight, column_like(sheet, _WEIGHT)))
    ends = [next(rest, -1) if end is None else end for end in (first, second)]
    if -1 in ends or ends[0] == ends[1]:
        raise ModelError(
            'A table of links needs the columns "from" and "to", and may have "weight". This one '
            f"has: {', '.join(sheet.names[:50])}."
        )
    finder = PlaceFinder(found.places.names if found else sheet.labels(ends[0]).texts)
    unnamed = first is None and second is None
    if unnamed and any(finder.find(sheet.names[end]) is not None for end in ends):
        raise ModelError(
            "The table begins with a link. Put a row of names above it, such as from, to, weight."
        )
    sheet = sheet.naming_in(ends)
    weight = _weight_column(sheet, columns, ends) if weight is None else weight
    rows = data_rows(sheet, ends[0], reading, limits.MAX_LINKS)
    found = found or FoundPlaces(places_named(sheet, ends, rows))
    origins, targets = (
        place_numbers(sheet, end, rows, found.places, found.left_out, required=True) for end in ends
    )
    note = "A table of links from {} to {}".format(*(quote(sheet.names[end]) for end in ends))
    note += (
        ", each of weight 1" if weight is None else f", weighted by {quote(sheet.names[weight])}"
    )
    weights = np.ones(len(rows)) if weight is None else numbers_in(sheet, weight, rows, reading)
    return _Links(found, origins, targets, weights, lambda link: sheet.place(rows[link]), note)


def _checked(links: _Links, both_ways: bool) -> list[tuple[str, str, float]]:
    names, seen = links.found.places.names, dict[tuple[int, int], int]()
    origins, ends, weights = links.origins.tolist(), links.ends.tolist(), links.weights.tolist()
    found = []

    def about(link: int) -> str:
        return f"the link from {quote(names[origins[link]])} to {quote(names[ends[link]])}"

    kept = np.flatnonzero((links.origins >= 0) & (links.ends >= 0) & (links.weights != 0))
    if len(kept) > limits.MAX_LINKS:
        raise ModelError(
            f"The table has {len(kept):,} links, and the limit is {limits.MAX_LINKS:,}."
        )
    for link in kept.tolist():
        origin, end, weight = origins[link], ends[link], weights[link]
        if not 0 <= weight <= limits.MAX_RATE:
            fault = "is no number" if np.isnan(weight) else f"is {weight:g}"
            raise ModelError(
                f"In {links.where(link)}, the weight of {about(link)} {fault}. It must be "
                f"{'at most ' + format(limits.MAX_RATE, 'g') if weight > 0 else '0 or more'}."
            )
        back = seen.get((end, origin)) if both_ways else None
        if (other := seen.setdefault((origin, end), link)) != link:
            raise ModelError(
                f"Both {links.where(other)} and {links.where(link)} give {about(link)}. Keep one, "
                "or add them up."
            )
        if back is None:
            found.append((names[origin], names[end], weight))
        elif weights[back] != weight:
            raise ModelError(
                f"In {links.where(link)}, {about(link)} has another weight than the way back in "
                f"{links.where(back)}. Leave both_ways out, or make them equal."
            )
    return found


def read_link_table(
    file: DataFile,
    onto: FoundPlaces | Places | None = None,
    *,
    origin: str | None = None,
    destination: str | None = None,
    weight: str | None = None,
    both_ways: bool = False,
    **keys: str,
) -> FoundPlaces:
    """The places of `onto` with a table's links, or else the places that the table names.

    Each row is a link from the column `origin` to `destination`, and back if `both_ways`. It takes
    the place of a link that `onto` has. `keys` are `sheet`, `decimal` and `summary_rows`.
    """
    reading, found = Reading.of(keys), None if onto is None else FoundPlaces.of(onto)
    chosen = origin, destination, weight
    sheet = file.sheet(reading.sheet, next(filter(None, chosen), None))
    links = None if any(chosen) else _matrix(sheet, found, reading)
    links = links or _listed(sheet, found, reading, chosen)
    listed = _checked(links, both_ways)
    places = links.found.places.with_links(*((listed, ()) if both_ways else ((), listed)))
    ways = "both ways" if both_ways else "one way each"
    note = f"{links.note}: {len(listed):,} links, {ways}. {described(sheet.facts)}"
    return FoundPlaces(
        places, (*links.found.notes, note), links.found.cautions, links.found.left_out
    )
