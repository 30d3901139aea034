"""What tables of places and of links have in common: their rows, and their columns of numbers."""

import re
from collections.abc import Collection

import numpy as np

from ...errors import ModelError, quote
from ...numerics import Array, Indices
from ..data import Reading, Sheet, labelled_rows, name_key, read_numbers


def column_like(sheet: Sheet, pattern: str, besides: Collection[int] = ()) -> int | None:
    """The first column whose name fits a pattern."""
    fitting = (k for k, name in enumerate(sheet.names) if re.fullmatch(pattern, name_key(name)))
    return next((column for column in fitting if column not in besides), None)


def proper_columns(sheet: Sheet) -> list[int]:
    """The columns, without empty ones that have no name, and the row numbers of R and pandas."""

    def is_proper(column: int) -> bool:
        if not re.fullmatch(r"column \d+|Unnamed: \d+", sheet.names[column]):
            return True
        texts = sheet.labels(column).texts
        counts = texts in ([str(k + first) for k in range(len(texts))] for first in (0, 1))
        return any(texts) and not (counts and column == 0 and sheet.has_names)

    return list(filter(is_proper, range(len(sheet.names))))


def data_rows(sheet: Sheet, names: int, reading: Reading, most: int) -> Indices:
    """The rows that are neither totals nor notes. The column `names` holds places."""
    if (count := len(sheet.cells(names).codes)) > most + 20:
        raise ModelError(f"The table has {count:,} rows, and the limit is {most:,}.")
    numeric = (k for k, name in enumerate(sheet.names) if name in sheet.numeric and k != names)
    skipped = (
        labelled_rows(sheet, next(numeric, names), (), reading.summary_rows) if count else None
    )
    rows = np.arange(count) if skipped is None else np.flatnonzero(~skipped)
    if len(rows) and sheet.typed and not sheet.labels(names).texts[sheet.labels(names).codes[0]]:
        # A row of units has words above all the numbers.
        columns = [k for k, name in enumerate(sheet.names) if name in sheet.numeric]
        units = columns and all(sheet.cells(column).codes[0] >= 0 for column in columns)
        rows = rows[rows > 0] if units else rows
    if not len(rows):
        raise ModelError("The table has no row below the names of its columns.")
    return rows


def numbers_in(sheet: Sheet, column: int, rows: Indices, reading: Reading) -> Array:
    """A column's numbers in some rows, with NaN where there is none."""

    def where(row: int) -> str:
        return f"Column {quote(sheet.names[column])}, {sheet.place(rows[row])}"

    return read_numbers(sheet.cells(column).only(rows), where, decimal=reading.decimal).values
