"""A table with a row for each place: its name and its values."""

from collections.abc import Collection

import numpy as np

from ...errors import ModelError, quote, quote_some
from ...model import Places, limits
from ...numerics import Array, Indices
from ..data import DataFile, Reading, Sheet, described, place_numbers, places_named
from .found import FoundPlaces
from .rows import column_like, data_rows, numbers_in, proper_columns
from .values import Columns, with_values


def _name_column(sheet: Sheet, columns: list[int], known: Places | None) -> int:
    """The one with most of the `known` places, or else one that is called or looks like names."""
    if known is not None:
        names = set(known.names)
        counts = [len(names.intersection(sheet.labels(column).texts)) for column in columns[:20]]
        if max(counts):
            return columns[counts.index(max(counts))]
    if (named := column_like(sheet, "(place )?names?|places?")) is not None:
        return named
    return next((k for k in columns[:2] if sheet.names[k] not in sheet.numeric), columns[0])


def _row_of_each(sheet: Sheet, rows: Indices, numbers: Indices, places: Places) -> Indices:
    found = np.full(len(places), -1)
    for row, place in zip(rows.tolist(), numbers.tolist(), strict=True):
        if place >= 0 and found[place] >= 0:
            raise ModelError(
                f"{sheet.place(found[place]).capitalize()} and {sheet.place(row)} are both about "
                f"{quote(places.names[place])}. Keep one, or rename one."
            )
        if place >= 0:
            found[place] = row
    if absent := [places.names[place] for place in np.flatnonzero(found < 0).tolist()]:
        raise ModelError(f"The table has no row for {quote_some(absent)}. Give each place one.")
    return found


def read_place_table(
    file: DataFile,
    onto: FoundPlaces | Places | None = None,
    *,
    name: str | None = None,
    columns: Columns = None,
    taken: Collection[str] = (),
    **keys: str,
) -> FoundPlaces:
    """A place for each row, named by the column `name`, or else values for the places of `onto`.

    The numeric columns, or those in `columns`, become values. None gets a name that is `taken`.
    `keys` are `sheet`, `decimal` and `summary_rows`, as for any data file.
    """
    reading, found = Reading.of(keys), None if onto is None else FoundPlaces.of(onto)
    sheet = file.sheet(reading.sheet, name)
    proper = proper_columns(sheet) or [0]
    names = (
        sheet.index(name) if name else _name_column(sheet, proper, found.places if found else None)
    )
    sheet = sheet.naming_in([names])
    rows = data_rows(sheet, names, reading, limits.MAX_PLACES)
    found = found or FoundPlaces(places_named(sheet, [names], rows))
    numbers = place_numbers(sheet, names, rows, found.places, found.left_out, required=True)
    rows = _row_of_each(sheet, rows, numbers, found.places)
    note = f"A table of {len(rows):,} places, named by {quote(sheet.names[names])}."

    def read(column: str) -> Array:
        return numbers_in(sheet, sheet.index(column), rows, reading)

    def is_code(column: int) -> bool:
        return any(text[:1] == "0" and text[1:2].isdigit() for text in sheet.labels(column).texts)

    numeric = [k for k in proper if k != names and sheet.names[k] in sheet.numeric]
    unasked = [sheet.names[k] for k in numeric if not is_code(k)]
    found = found.changed([f"{note} {described(sheet.facts)}"])
    return with_values(found, sheet.names, unasked, read, columns, taken)
