"""A table of data with named columns, from any kind of file."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ...errors import ModelError, quote, suggest
from .cells import Cells, clean_name, name_key
from .header import REACH, Header, column_names, find_header, numeric_columns
from .labels import Labels
from .statistics import StatisticsFile
from .text import TextGrid
from .workbook import WorkbookGrid

_SAMPLE_ROWS, _SAMPLE_CELLS = 150, 30_000


@dataclass(frozen=True, eq=False)
class Sheet:
    """`numeric` names the columns that hold numbers. `facts` say how the file was read.

    `titles` are the columns' second names: a question's text, or a variable's label.
    """

    names: tuple[str, ...]
    titles: tuple[str, ...]
    numeric: tuple[str, ...]
    facts: tuple[str, ...]
    _source: TextGrid | WorkbookGrid | StatisticsFile
    _start: int = 0
    _read: dict[int, Cells] = field(default_factory=dict)
    _labels: dict[int, Labels] = field(default_factory=dict)

    @property
    def typed(self) -> bool:
        """Whether people may have typed in the file, and added totals or notes."""
        return not isinstance(self._source, StatisticsFile)

    @property
    def has_names(self) -> bool:
        """Whether the file names any of its columns."""
        return self.names != column_names(Header([""] * len(self.names), [], 0))

    def under_first_row(self) -> "Sheet":
        """A `typed` sheet with its first row as the names, which may then be numbers."""
        names = column_names(Header(self.texts(0), [], 0))
        numeric = tuple(
            new for new, old in zip(names, self.names, strict=False) if old in self.numeric
        )
        return Sheet(names, (), numeric, self.facts, self._source, self._start + 1)

    def naming_in(self, columns: Sequence[int]) -> "Sheet":
        """If only those columns have numbers, these are codes, and words above them are data."""
        if not (self.typed and self.titles) or set(self.numeric) - {self.names[k] for k in columns}:
            return self
        return Sheet(self.names, (), self.numeric, self.facts, self._source, self._start - 1)

    def _candidates(self, name: str) -> list[int]:
        key = name_key(name)
        if name in self.names:
            return [index for index, own in enumerate(self.names) if own == name]
        # LimeSurvey writes a question's code and text as "Q1. How much ...".
        codes = [own.partition(". ")[0] for own in self.names]
        for names in (self.names, self.titles, codes):
            if found := [index for index, own in enumerate(names) if own and name_key(own) == key]:
                return found
        return []

    def has(self, name: str) -> bool:
        return bool(self._candidates(name))

    def index(self, name: str) -> int:
        """The position of the column with that name or title, whatever its letter case."""
        found = self._candidates(name)
        if not found:
            raise ModelError(f"There is no column {quote(name)}. {suggest(name, self.names[:50])}")
        if len(found) > 1:
            raise ModelError(f"{len(found)} columns are named {quote(name)}. Rename all but one.")
        return found[0]

    def cells(self, column: str | int) -> Cells:
        index = self.index(column) if isinstance(column, str) else column
        if index not in self._read:
            self._read[index] = self._source.cells(index, self._start)
        return self._read[index]

    def labels(self, column: int) -> Labels:
        """A column as texts, for names and codes."""
        if column not in self._labels:
            self._labels[column] = self._source.labels(column, self._start)
        return self._labels[column]

    def texts(self, row: int) -> list[str]:
        """The cells of one row of a `typed` sheet."""
        assert not isinstance(self._source, StatisticsFile)
        return self._source.row(self._start + int(row))

    def place(self, row: int) -> str:
        """Where a row of data is, as an editor or a spreadsheet counts: "line 12"."""
        return f"{self._source.unit} {self._source.line(self._start + int(row))}"


def statistics_sheet(file: StatisticsFile, facts: Sequence[str]) -> Sheet:
    numeric = tuple(file.names[index] for index in file.numeric)
    return Sheet(tuple(file.names), tuple(file.titles), numeric, (*file.facts, *facts), file)


def grid_sheet(grid: TextGrid | WorkbookGrid, facts: Sequence[str], wanted: str | None) -> Sheet:
    """The table in a grid of cells, below whatever titles it has."""
    if not grid.height:
        raise ModelError(
            "The file has no column of numbers. It needs a row of column names, then a row for "
            "each value."
        )
    # Very wide tables are sampled less deeply.
    depth = max(REACH, _SAMPLE_CELLS // len(grid.row(min(REACH, grid.height) - 1)))
    rows = [grid.row(row) for row in range(min(grid.height, _SAMPLE_ROWS, depth))]
    numeric = numeric_columns(rows[len(rows) // 3 :])
    text = grid if isinstance(grid, TextGrid) else None
    if text and text.has_row_names(0):
        rows[0].insert(0, "")

    def is_caption(row: int) -> bool:
        return grid.line(row + 1) > grid.line(row) + 1 or bool(text and text.is_prose(row))

    header = find_header(rows, numeric, wanted, is_caption)
    names = column_names(header)
    numeric = [index for index in numeric if index < len(names)]
    if text:
        text.check(header.start, len(names), numeric[0] if numeric else None)
    facts = [*grid.facts, *facts]
    if header.source:
        facts.append(f"the header rows of {header.source}")
    elif header.titles:
        facts.append(f"two rows of names, the last in {grid.unit} {grid.line(header.start - 1)}")
    elif header.start != 1:
        line = grid.line(header.start - 1) if any(header.names) else 0
        facts.append(f"names in {grid.unit} {line}" if line else "no row of names")
    titles, with_numbers = map(clean_name, header.titles), (names[index] for index in numeric)
    return Sheet(names, tuple(titles), tuple(with_numbers), tuple(facts), grid, header.start)
