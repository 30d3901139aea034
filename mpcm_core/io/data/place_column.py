"""A column that names places: which place each row is about, and a sample for each place."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...errors import ModelError, quote, suggest
from ...model import Places, fields, limits
from ...model.samples import Sample
from ...numerics import Indices
from .cells import is_no_answer, name_key
from .reading import Answers
from .sheet import Sheet


def _loosely(name: str) -> str:
    """A spreadsheet turns the code 0301 into 301, and pandas turns that into 301.0."""
    code = re.fullmatch(r"0*(\d+)(?:\.0+)?", key := name_key(name))
    return code[1] if code else key


class PlaceFinder:
    """Finds a name as it is spelt, or else the only one that differs in case or leading zeros.

    The names in `left_out` are known, but are no places. They have the position -1.
    """

    def __init__(self, names: Sequence[str], left_out: Collection[str] = ()) -> None:
        self._exact = dict.fromkeys(left_out, -1) | {name: k for k, name in enumerate(names)}

    @cached_property
    def _loose(self) -> dict[str, int | None]:
        found: dict[str, int | None] = {}
        for name, number in self._exact.items():
            key = _loosely(name)
            found[key] = None if key in found else number
        return found

    def find(self, text: str) -> int | None:
        return self._exact[text] if text in self._exact else self._loose.get(_loosely(text))

    def number(self, text: str, where: str) -> int:
        """As `find`, but an unknown name is an error, which opens with `where`."""
        if (number := self.find(text)) is None:
            raise ModelError(f"{where}: {quote(text)} is not a place. {suggest(text, self._exact)}")
        return number


def _where(sheet: Sheet, column: int, row: int) -> str:
    return f"Column {quote(sheet.names[column])}, {sheet.place(row)}"


def places_named(sheet: Sheet, columns: Sequence[int], rows: Indices) -> Places:
    """The places that some columns name, in the order in which they first come."""
    labels = [sheet.labels(column) for column in columns]
    cells = zip(*(own.codes[rows].tolist() for own in labels), strict=True)
    names = dict.fromkeys(own.texts[k] for row in cells for own, k in zip(labels, row, strict=True))
    names.pop("", None)
    if len(names) > limits.MAX_PLACES:
        raise ModelError(
            f"The table names {len(names):,} places, and the limit is {limits.MAX_PLACES:,}."
        )
    return Places([fields.place_name(name, f"The name {quote(name)}", ()) for name in names])


def place_numbers(
    sheet: Sheet, column: str | int, rows: Indices, places: Places,
    left_out: Collection[str] = (), required: bool = False,
) -> Indices:  # fmt: skip
    """The position of the place of each of `rows`. An unknown place is an error.

    It is -1 for a place that is `left_out`, and where there is no answer, unless one is `required`.
    """
    column = sheet.index(column) if isinstance(column, str) else column
    labels, finder = sheet.labels(column), PlaceFinder(places.names, left_out)
    codes, numbers = labels.codes[rows], np.full(len(labels.texts), -1)
    for code in np.flatnonzero(np.bincount(codes)).tolist():
        text = labels.texts[code]
        number = finder.find(text)
        if number is None and text in labels.numbers:
            number = finder.find(labels.numbers[text])
        if number is None and (required or not is_no_answer(text)):
            where = _where(sheet, column, rows[np.argmax(codes == code)])
            if not text:
                raise ModelError(f"{where} is empty. Name a place in every row.")
            finder.number(text, where)
        numbers[code] = -1 if number is None else number
    return numbers[codes]


def split_by_place(
    sheet: Sheet, found: Answers, column: str, places: Places, left_out: Collection[str] = ()
) -> tuple[Sample, list[Sample]]:
    """The answers that have a place, and those of each place, which may be none."""
    numbers = place_numbers(sheet, column, found.rows, places, left_out)
    name, sample = quote(sheet.names[sheet.index(column)]), found.sample
    lost = int(np.count_nonzero(numbers < 0)), f"with no place in {name}"
    pooled = replace(sample.only(numbers >= 0), left_out=(*sample.left_out, lost))
    bare = replace(sample, left_out=(), hints=(), codes=(), reading="")
    order = np.argsort(numbers, kind="stable")
    starts = np.searchsorted(numbers[order], np.arange(len(places) + 1))
    return pooled, [bare.only(order[a:b]) for a, b in pairwise(starts)]
