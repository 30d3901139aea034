"""Rows that are no person: totals, means and notes."""

import re
from collections.abc import Collection

import numpy as np

from ...numerics import Array, Flags
from .cells import is_missing
from .question import Question
from .sheet import Sheet

CHOICES = ("skip", "keep")
_TOTAL = (
    r"(grand |sub ?-?)?totals?|sum|suma|summa|summe|gesamt|insgesamt|totale|totaal|totalt|somme|"
    r"итого|合计"
)
_FIGURE = (
    r"mean|average|avg|median|minimum|maximum|st(an)?d(ard)?\.?( ?dev\w*\.?)?|variance|overall|"
    r"mittelwert|durchschnitt|moyenne|promedio"
)
_IS_TOTAL = re.compile(rf"\W*(({_TOTAL})\W*|total[ ,:(].*|.*[ ,]total\W*)", re.IGNORECASE)
# These may as well be a name, a state or an answer.
_IS_DOUBTFUL = re.compile(
    r"\W*(mode|min|max|count|n|sd|all|m[eé]dia|(mean|average|median|all) .{1,30}?)\W*",
    re.IGNORECASE,
)
_IS_FIGURE = re.compile(rf"\W*(weighted |national )?({_FIGURE})\W*", re.IGNORECASE)
_IS_SUMMARY = re.compile(
    rf"{_IS_TOTAL.pattern}|{_IS_DOUBTFUL.pattern}|{_IS_FIGURE.pattern}|"
    r"\W*(sources?|notes?|quelle)\s?:.*",
    re.IGNORECASE,
)
# Summaries stand within this many rows of the end.
_FOOT = 15
# A long table with totals among its rows has one at its top or its foot too.
_LONG, _TOP = 20_000, 50
_LABEL_COLUMNS = 3
_FEWEST = 5  # other rows that it takes to tell their sum from chance
_REMEDY = 'Say summary_rows = "skip" to leave such rows out, or summary_rows = "keep".'


def is_total(label: str) -> bool:
    return _IS_TOTAL.fullmatch(label) is not None


def _ask(sheet: Sheet, row: int, doubt: str) -> Question:
    return Question("summary_rows", f"{sheet.place(row).capitalize()} {doubt}.", _REMEDY)


def _label_columns(sheet: Sheet, read: int, count: int, answers: Collection[int]) -> list[int]:
    """The columns that have a summary's label, without reading all of a long one."""
    wordy = [index for index, name in enumerate(sheet.names) if name not in sheet.numeric]
    columns = sorted({0, max(read - 1, 0), *wordy[:_LABEL_COLUMNS]} - set(answers))
    if count > _LONG:
        rim = [sheet.texts(row) for row in (*range(_TOP), *range(count - _FOOT, count))]
        seen = {
            at for row in rim for at in columns if _IS_SUMMARY.fullmatch("".join(row[at : at + 1]))
        }
        columns = sorted(seen)
    return [own for own in columns if any(map(_IS_SUMMARY.fullmatch, sheet.cells(own).words))]


def labelled_rows(
    sheet: Sheet, read: int, answers: Collection[int], choice: str | None
) -> Flags | None:
    """The rows that are labelled Total, Mean or the like, if there are any.

    `read` is the column that is being read. The words in the columns `answers` are no labels.
    """
    count = len(sheet.cells(read).codes)
    if choice == "keep" or not sheet.typed:
        return None
    if not (columns := _label_columns(sheet, read, count, answers)):
        return None
    labelled, doubtful, totals = np.zeros((3, count), bool)
    heading = False  # whether a mean or the like stands above the other rows
    for column in columns:
        cells = sheet.cells(column)
        totals |= cells.where_word(_IS_TOTAL.fullmatch)
        # "Average" may be an answer. As a label it comes once, and begins its row.
        alone = np.append(cells.counts() == 1, False)[cells.codes]
        for row in np.flatnonzero(alone & cells.where_word(_IS_SUMMARY.fullmatch)).tolist():
            label = cells.words[cells.codes[row]]
            leading = column == 0 or is_missing(sheet.texts(row)[0])
            if row >= count - _FOOT and (leading or read == 0):
                labelled[row] = True
                doubtful[row] = bool(_IS_DOUBTFUL.fullmatch(label)) or not (leading or totals[row])
            heading |= row == 0 and leading and bool(_IS_FIGURE.fullmatch(label))
    # No row with a number follows a summary. Notes may.
    cells = sheet.cells(read)
    numeric = sheet.names[read] in sheet.numeric
    filled = cells.codes < 0 if numeric else ~cells.where_word(is_missing)
    ordinary = np.flatnonzero(filled & ~labelled & ~totals)
    edge = labelled | totals
    edge[: max(ordinary[-1] + 1 if len(ordinary) else 0, count - _FOOT)] = False
    if choice is None and edge.sum() == (edge & doubtful & filled).sum() == 1:
        if not numeric:  # The label is the answer itself.
            edge[:] = False
        else:
            raise _ask(sheet, int(edge.argmax()), "has a label that a summary may have")
    if heading and numeric and filled[0] and choice is None:
        raise _ask(sheet, 0, "has a label that a summary may have")
    edge[0] |= (totals[0] and totals.sum() == 1) or (heading and numeric)
    if (within := totals & ~edge).any() and choice is None:
        raise _ask(sheet, int(within.argmax()), "is labelled as a total, among other rows")
    return np.asarray(edge | within)


def _summary_of(value: float, others: Array, total: float, bare: bool) -> str | None:
    """Whether a value is the "sum" or the "mean" of others. A `bare` row needs less proof."""
    some = others[:1000]
    # Totals are added up before their parts are rounded.
    if abs(value - total) <= 1e-4 * value and value > (1 if bare else 2) * some.max():
        return "sum" if others.min() >= 0 else None
    if abs(value - total / len(others)) <= 2e-3 * some.std():
        return "mean" if bare or (value % 1 and len(some) > 15 and not (others % 1).any()) else None
    return None


def unlabelled_rows(
    sheet: Sheet, values: Array, rows: np.ndarray | None, choice: str | None
) -> Flags | None:
    """A first row that is the sum of the others, or last rows that begin with their sum or mean.

    `rows` are those of the values in the sheet.
    """
    if choice == "keep" or not sheet.typed or len(values) <= _FEWEST:
        return None
    whole, count = float(values.sum()), len(values)
    for at in (*range(count - 1, max(count - 6, _FEWEST - 1), -1), 0):
        value, row = values[at], at if rows is None else rows[at]
        others = values[:at] if at else values[1:]
        total = whole - (values[at:].sum() if at else value)
        # A row that was added below lacks the first cell, which people's rows have.
        bare = at > 0 and is_missing(sheet.texts(row)[0])
        bare = bare and not any(is_missing(sheet.texts(own)[0]) for own in range(min(at, 20)))
        what = _summary_of(value, others, total, bare)
        # Small whole numbers add up to a later one by chance.
        if what is None or not (bare or at == count - 1 or (what == "sum" and not 0 < at <= 15)):
            continue
        if choice is None:
            raise _ask(sheet, row, f"holds the {what} of the other rows")
        return np.arange(count) >= at if at else np.arange(count) == 0
    return None


def spanning_brackets(
    sheet: Sheet, middles: Array, widths: Array, rows: np.ndarray | None, choice: str | None
) -> Flags | None:
    """In a table of brackets, one that holds all the others, as 0-99 does."""
    if choice == "keep" or not 2 < len(middles) <= _LONG:
        return None
    spanning = widths >= (middles + widths / 2).max() - (middles - widths / 2).min()
    if spanning.sum() != 1 or not widths.all():
        return None
    if choice is None:
        at = int(spanning.argmax())
        raise _ask(sheet, at if rows is None else rows[at], "has a bracket that holds all others")
    return np.asarray(spanning)
