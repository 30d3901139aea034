"""The file of an `[[observation]]`: answers or values, with their times, ids and places."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import ModelError, quote, suggest
from ...model import Domain, Observation, Places, fields
from ...model.samples import Sample
from .cells import Cells, clean_name, is_missing
from .data_file import DataFile
from .entry import read_named
from .number_format import read_numbers
from .place_column import PlaceFinder, place_numbers
from .question import Question
from .reading import Reading, read_answers
from .sheet import Sheet


class Observed(NamedTuple):
    """`times` are numbers or else texts, and None if `time` names no column.

    `places` are names, with None for a row that has none. They are None if `place` names no column.
    """

    sample: Sample
    times: np.ndarray | None
    ids: np.ndarray | None
    places: np.ndarray | None = None


def _wave_number(word: str) -> tuple[float, int] | None:
    found = re.fullmatch(r"(?:wave|round|w|t)[ _]?(\d{1,4})", clean_name(word), re.IGNORECASE)
    return (float(found[1]), 0) if found else None


def _times(sheet: Sheet, name: str, rows: np.ndarray, decimal: str | None) -> np.ndarray:
    """NaN or an empty text where a row has no time."""
    cells = sheet.cells(name).only(rows).with_numbers(_wave_number)
    if all(map(is_missing, cells.words)):

        def where(row: int) -> str:
            return f"Column {quote(name)}, {sheet.place(rows[row])}"

        return read_numbers(cells, where, decimal=decimal, neutral=True).values
    if (cells.codes < 0).any():
        word = next(word for word in cells.words if not is_missing(word))
        raise ModelError(
            f"Column {quote(name)} mixes numbers with times such as {quote(word)}. Write them "
            "all as numbers, or all as dates."
        )
    texts = ["" if is_missing(word) else clean_name(word) for word in cells.words]
    return np.array(texts, object)[cells.codes]


def _labels(cells: Cells) -> np.ndarray:
    """Each row's number or text, so that people can be matched across files. None if empty."""
    texts = [None if is_missing(word) else clean_name(word) for word in cells.words]
    if not (cells.codes >= 0).any():
        return cells.numbers
    return np.where(cells.codes < 0, cells.numbers, np.array(texts, object)[cells.codes])


def _place_column(sheet: Sheet, place: object, places: Places | None) -> str | None:
    """A place's name wins over a column's, since a file may have a column for each place."""
    if places is None or not isinstance(place, str) or place in places.names:
        return None
    if sheet.has(place):
        return sheet.names[sheet.index(place)]
    if PlaceFinder(places.names).find(place) is None:
        hint = suggest(place, [*sheet.names[:50], *places.names])
        raise ModelError(f"{quote(place)} is neither a column nor a place. {hint}")
    return None


def _read(
    entry: Observation, content: bytes, domain: Domain | None, dated: bool, places: Places | None
) -> Observed:
    reading = Reading.of(entry)
    sheet = DataFile(content).sheet(reading.sheet, reading.column)
    time = entry["time"] if isinstance(entry["time"], str) and not dated else None
    place = _place_column(sheet, entry.get("place"), places)
    if reading.column is None and (time is not None or place is not None):
        taken = place, time and sheet.names[sheet.index(time)]
        others = [name for name in sheet.numeric if name not in taken]
        reading = replace(reading, column=others[0] if len(others) == 1 else None)
    sample, rows, _ = read_answers(sheet, reading, domain)
    ids = None
    if "id" in entry:
        ids = _labels(sheet.cells(fields.text(entry["id"], "id", (), 1000)).only(rows))
    times = None if time is None else _times(sheet, time, rows, reading.decimal)
    if place is None or places is None:
        return Observed(sample, times, ids)
    names = np.array([*places.names, None], object)
    return Observed(sample, times, ids, names[place_numbers(sheet, place, rows, places)])


def read_observed(
    entry: Observation,
    domain: Domain | None,
    dated: bool,
    content: bytes | None = None,
    places: Places | None = None,
) -> Observed:
    """What an observation's file holds, or the `content` that stands in for it.

    If it is `dated`, its `time` is a date and no column. `places` are the model's.
    """
    name = entry.file
    if content is None:
        if entry.folder is None:
            raise ModelError(
                f"it names the data file {quote(name, 200)}, which only a model opened from disk "
                "may read by itself. Say where that file is, as in fit(model, folder='data')."
            )
        content = read_named(name, entry.folder)
    try:
        return _read(entry, content, domain, dated, places)
    except Question as asked:
        doubt = f"in {quote(name, 200)}: {asked.doubt}"
        raise Question(asked.key, doubt, asked.remedy, asked.offer) from None
    except ModelError as error:
        raise ModelError(f"in {quote(name, 200)}: {error}") from None
