"""The sheets of Excel and OpenDocument workbooks."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...errors import ModelError
from ...model import limits
from .cell_formats import column_index, percent_columns
from .cells import Cells
from .labels import Labels, labels_of
from .scanning import PERCENT

# A cell that is only formatted closes at once, and takes no room.
_FILLED = rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>(?!</c>)'


@contextmanager
def _opening() -> Iterator[None]:
    try:
        yield
    except (CalamineError, zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError):
        raise ModelError(
            "The file cannot be opened as a workbook: it is damaged, locked with a password, or "
            "of another kind. Save it again as xlsx or CSV."
        ) from None


def _check_unpacked(content: bytes) -> None:
    """Refuse a workbook whose cells would not fit in memory, from its zip directory and sheets."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.MAX_UNPACKED_BYTES:
            raise ModelError(
                f"The workbook unpacks to more than the limit of "
                f"{limits.MAX_UNPACKED_BYTES // 2**20} MB. Save the columns that you need as CSV."
            )
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/"):
                continue
            # One stray cell far down and far right makes the whole rectangle count.
            columns, rows, tail = {b"A"}, 0, b""
            with archive.open(name) as sheet:
                while chunk := sheet.read(2**22):
                    found = re.findall(_FILLED + rb"(?=.{4})", tail + chunk, re.DOTALL)
                    columns.update(letters for letters, _ in found)
                    rows, tail = max(rows, int(found[-1][1]) if found else 0), chunk[-200:]
            widest = max(columns, key=lambda letters: (len(letters), letters))
            if (column_index(widest) + 1) * rows > limits.MAX_WORKBOOK_CELLS:
                raise ModelError(
                    f"A sheet of the workbook reaches cell {widest.decode()}{rows}, past the limit "
                    f"of {limits.MAX_WORKBOOK_CELLS:,} cells. Save the columns you need as CSV."
                )


def open_workbook(content: bytes) -> tuple[CalamineWorkbook, dict[str, bool]]:
    """A workbook, and for each of its sheets whether it is hidden."""
    with _opening():
        if content.startswith(b"PK"):
            _check_unpacked(content)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = (own for own in workbook.sheets_metadata if own.typ == SheetTypeEnum.WorkSheet)
    return workbook, {own.name: own.visible != SheetVisibleEnum.Visible for own in sheets}


def _cell_text(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


class WorkbookGrid:
    """The rows of a sheet that are not blank."""

    unit = "row"

    def __init__(self, workbook: CalamineWorkbook, name: str, content: bytes) -> None:
        with _opening():
            sheet = workbook.get_sheet_by_name(name)
            first = sheet.start[1] if sheet.start else 0  # Rows begin at the first filled column.
            self._percent = {column - first for column in percent_columns(content, name)}
        self._rows: list[tuple[int, list[Any]]] = [
            (number, values)
            for number, values in enumerate(sheet.iter_rows() if sheet.height else (), 1)
            if any(not isinstance(value, str) or value.strip() for value in values)
        ]
        self.height, self.facts = len(self._rows), ["a workbook"]

    def line(self, row: int) -> int:
        return self._rows[row][0]

    def row(self, row: int) -> list[str]:
        return list(map(_cell_text, self._rows[row][1]))

    def labels(self, column: int, start: int) -> Labels:
        return labels_of(own[column] for _, own in self._rows[start:])

    def cells(self, column: int, start: int) -> Cells:
        values = [own[column] for _, own in self._rows[start:]]
        cells = Cells.of(values)
        if column not in self._percent:
            return cells
        # A cell that shows 30% stores 0.3. It is read as it is shown.
        stored = np.array([type(value) in (float, int) for value in values], bool)
        numbers = np.where(stored, np.round(100 * cells.numbers, 12), cells.numbers)
        return replace(cells, numbers=numbers, forms=cells.forms | np.uint8(PERCENT) * stored)
