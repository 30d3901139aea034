"""Text files: which mark separates the cells, and the rows that it gives."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np

from ...errors import ModelError
from ...model import limits, to_utf8
from .cells import Cells, is_missing, is_number, name_key
from .labels import Labels, labels_of, place_text
from .scanning import read_column, split
from .units import shared_unit

# One column is split at a mark that text does not hold.
_NO_DELIMITER = "\x1f"
_DELIMITERS = {
    "\t": "tabs between cells",
    ";": "semicolons between cells",
    "|": "bars between cells",
    ",": "commas between cells",
    " ": "spaces between cells",
    _NO_DELIMITER: "one column",
}
_TRIAL_ROWS, _TRIAL_BYTES = 80, 2**18
# Above this many rows, reading each amount with a unit in Python would take seconds.
_LONG = 20_000


def check_rows(count: int) -> None:
    if count > limits.MAX_DATA_ROWS:
        raise ModelError(
            f"The data file has more than the limit of {limits.MAX_DATA_ROWS:,} rows. Take a "
            "random sample of them."
        )


def _unquoted(cell: str) -> str:
    cell = cell.strip(" \t")
    return cell[1:-1].replace('""', '"') if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def _trial(lines: list[str], mark: str) -> list[list[str]]:
    if mark == " ":
        lines = [line.replace("\t", " ").strip().removeprefix("#").strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=mark, skipinitialspace=mark != "\t")
    try:
        return [cells for cells in reader if any(map(str.strip, cells))]
    except csv.Error:
        return []


def _may_be_name(cell: str) -> bool:
    return not is_number(cell) or re.fullmatch(r"(19|20)\d\d", cell.strip()) is not None


def _merit(lines: list[str], mark: str, wanted: str | None) -> tuple[int, ...] | None:
    """How well a mark splits the lines into a table, or None if it does not."""
    rows = _trial(lines, mark)
    body = rows[len(rows) // 2 :]  # without the top, where titles are
    if 2 * sum(len(cells) > 1 for cells in body) < max(len(body), 1):
        return None
    width, alike = Counter(map(len, body)).most_common(1)[0]
    regular = alike >= 0.9 * len(body)
    numeric = 2 * sum(any(map(is_number, cells)) for cells in body[:10]) >= len(body[:10])
    named = bool(wanted) and any(
        len(cells) > 1 and name_key(wanted or "") in map(name_key, cells) for cells in rows[:40]
    )
    # R leaves the column of row names without a name.
    short = mark == " " and (lines[0].startswith('"') or rows[len(rows) > 1][0] == "1")
    headed = any(
        len(cells) >= width - short and all(map(_may_be_name, cells)) for cells in rows[:40]
    )
    first = next((row for row, line in enumerate(lines) if is_number(line)), None)
    if mark in ", " and first is not None and not (named and mark == ","):
        # Lines such as 0,25 or 1 200 are single numbers, unless the line above names two columns.
        marked = [line for line in lines[first:] if mark in line.strip()]
        single = 2 * sum(map(is_number, marked)) > len(marked) or not marked
        above = _trial(lines[first - 1 : first], mark) if first else []
        if single and not (above and len(above[0]) >= width and (mark == "," or named)):
            return None
    if mark == " ":
        bare = all(is_number(cell) for cells in body for cell in cells)
        whole = name_key(wanted or "") in (name_key(line) for line in lines[:40])
        if (wanted and whole) or not (regular and (named or (numeric and (headed or bare)))):
            return None
    count = 0 if numeric else sum(len(cells) == width for cells in rows)
    # A name with spaces in it is not two names, if another mark gives a table.
    return named and mark != " ", headed and numeric, regular, numeric and mark != " ", count


def _delimiter(head: str, wanted: str | None) -> str:
    """The mark that gives the best table. Commas come late, as they may be decimal."""
    lines = list(islice(filter(str.strip, io.StringIO(head, newline=None)), _TRIAL_ROWS))
    marks = [mark for mark in "\t;|, " if any(mark in line for line in lines)]
    merits = {mark: merit for mark in marks if (merit := _merit(lines, mark, wanted))}
    if " " in merits and any(merit[1] or merit[0] for mark, merit in merits.items() if mark != " "):
        del merits[" "]
    return max(merits, key=merits.__getitem__, default=_NO_DELIMITER)


class TextGrid:
    """The rows of a text file that are not blank."""

    unit = "line"

    def __init__(self, content: bytes, wanted: str | None) -> None:
        data = to_utf8(content)
        if declared := re.match(rb'"?sep=([,;|\t])"?[ ,;\t]*(?=[\r\n])', data, re.IGNORECASE):
            delimiter, data = declared[1].decode(), data[declared.end() :]
        else:
            delimiter = _delimiter(data[:_TRIAL_BYTES].decode(errors="ignore"), wanted)
        if delimiter == " ":  # numpy.savetxt writes its header as a comment.
            data = re.sub(rb"(?m)^#", b" ", data[:_TRIAL_BYTES]) + data[_TRIAL_BYTES:]
        self._data, self.delimiter = data, delimiter
        self._starts, self._firsts, self._ends, self._long_rows, unclosed = split(
            data, ord(delimiter), limits.MAX_DATA_ROWS
        )
        self.height = len(self._starts)
        check_rows(self.height)
        self.facts = [f"text with {_DELIMITERS[delimiter]}"]
        if unclosed >= 0:
            line = self._line_at(unclosed)
            self.facts.append(f"an unclosed quotation mark on line {line} taken as a letter")

    def _line_at(self, offset: int) -> int:
        return 1 + max(self._data.count(end, 0, offset) for end in (b"\n", b"\r"))

    def line(self, row: int) -> int:
        return self._line_at(int(self._starts[row]))

    def _text(self, begin: int, end: int) -> str:
        return _unquoted(self._data[begin:end].decode())

    def row(self, row: int) -> list[str]:
        ends = self._ends[self._firsts[row] : self._firsts[row + 1]].tolist()
        begins = [int(self._starts[row]), *(end + 1 for end in ends[:-1])]
        cells = list(map(self._text, begins, ends))
        return cells[:-1] if self.delimiter == " " and not cells[-1] else cells

    def cells(self, column: int, start: int) -> Cells:
        rows, unit = (self._starts[start:], self._firsts[start:], self._ends), ("", "")
        if (count := self.height - start) > _LONG:
            some = (
                self.row(row)[column : column + 1] for row in range(start, self.height, count // 50)
            )
            words = {word for cells in some for word in cells if not is_missing(word)}
            # A few distinct answers may be labelled numbers, and are quick anyway.
            unit = (len(words) > 20 and shared_unit(sorted(words))) or unit
        numbers, forms, codes, spans = read_column(self._data, *rows, column, unit)
        texts = [self._text(begin, end) for begin, end in spans.tolist()]
        return Cells(numbers, forms, codes, texts, unit=unit).with_numbers()

    def labels(self, column: int, start: int) -> Labels:
        cells = self._firsts[start:-1] + column
        present = cells < self._firsts[start + 1 :]
        cells = cells * present
        begins = self._ends[cells - 1] + 1 if column else self._starts[start:]
        spans = map(slice, (begins * present).tolist(), (self._ends[cells] * present).tolist())
        return labels_of(
            map(self._data.__getitem__, spans), lambda raw: place_text(_unquoted(raw.decode()))
        )

    def is_prose(self, row: int) -> bool:
        """Whether a row's cells are the words of a title, or its clauses."""
        own, following = (
            self._data[self._starts[at] : self._ends[self._firsts[at + 1] - 1]]
            for at in (row, row + 1)
        )
        mark = f"{self.delimiter} ".encode()
        return (
            self.delimiter == " " or own.startswith(b"#") or (mark in own and mark not in following)
        )

    def has_row_names(self, header: int) -> bool:
        """Whether R wrote the file, with one name fewer than it has columns."""
        rows = range(header + 1, min(header + 4, self.height))
        if not rows or any(len(self.row(row)) != len(self.row(header)) + 1 for row in rows):
            return False
        quoted = all(self._data[self._starts[row]] == ord('"') for row in (header, *rows))
        counted = [self.row(row)[0] for row in rows] == ["1", "2", "3"]
        return any(self.row(row)[-1] for row in rows) and (quoted or counted)

    def _check_gaps(self, start: int, width: int, counts: np.ndarray) -> None:
        """Between spaces an empty cell cannot be seen, and the cells after it would move left."""
        last = self._firsts[start + 1 :] - 1
        counts = counts - (self._ends[last] == self._ends[last - 1] + 1)  # spaces at the line's end
        for row in (start + np.flatnonzero(counts < width)[:_TRIAL_ROWS]).tolist():
            if any(map(is_number, cells := self.row(row))) and len(cells) < width:
                raise ModelError(
                    f"Line {self.line(row)} has {len(cells)} of the {width} columns, and spaces "
                    "between cells do not show which are empty. Write NA in each empty cell."
                )

    def check(self, start: int, width: int, numeric: int | None) -> None:
        """Refuse rows that were split wrongly. `numeric` is a column that holds numbers."""
        for row in self._long_rows[self._long_rows >= start].tolist():
            raw = self._data[self._starts[row] : self._ends[self._firsts[row + 1] - 1]]
            first, *inner = [
                line.split(self.delimiter) for line in raw.decode().splitlines() if line
            ]
            like_rows = [
                len(cells) >= width and (numeric is None or is_number(cells[numeric].strip('"')))
                for cells in (first, *inner)
            ]
            if like_rows[0] and 2 * sum(like_rows[1:]) > len(inner) > (numeric is None):
                raise ModelError(
                    f"A quotation mark on line {self.line(row)} is only closed on line "
                    f"{self.line(row) + len(raw.splitlines()) - 1}, and the lines between look "
                    "like rows. Remove it or close it."
                )
        firsts = self._firsts[start:]
        counts = np.diff(firsts)
        if self.delimiter == " ":
            self._check_gaps(start, width, counts)
        wide = np.flatnonzero(counts > width)
        lengths = self._ends[firsts[wide + 1] - 1] - self._ends[firsts[wide] + width - 1]
        for row in (start + wide[lengths > counts[wide] - width]).tolist():
            cells = self.row(row)
            # A note below the table may have commas in it.
            if any(map(str.strip, cells[width:])) and any(map(is_number, cells)):
                raise ModelError(
                    f"Line {self.line(row)} has {len(cells)} cells, but there are {width} columns. "
                    "Put quotation marks round a cell that holds the mark between cells. If "
                    "numbers have decimal commas, save the file with semicolons between cells."
                )
