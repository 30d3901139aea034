"""Stata and SPSS files, with their labels. Their declared missing values are read as missing."""

import io
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import ModelError
from ...model import limits
from .cells import Cells
from .labels import Labels, labels_of, place_text
from .text import check_rows

# Before version 13, Stata began with its format's number and its byte order.
_SIGNS = {"Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "SPSS": rb"\$FL[23]@"}


def program_of(content: bytes) -> str | None:
    """Which of the two wrote a file, if either did."""
    return next((program for program, sign in _SIGNS.items() if re.match(sign, content)), None)


class StatisticsFile:
    """Its columns are read one at a time, as they are asked for."""

    unit = "row"

    def __init__(self, content: bytes, program: str) -> None:
        self._content, self._program = content, program
        _, about = self._read(metadataonly=True)
        check_rows(about.number_rows or 0)
        self.names: list[str] = about.column_names
        self.titles = [label or "" for label in about.column_labels]
        kinds = about.readstat_variable_types
        self.numeric = [index for index, name in enumerate(self.names) if kinds[name] != "string"]
        self._single = {name for name in self.names if kinds[name] == "float"}
        self._labels = about.variable_value_labels
        self.facts = [f"{'an' if program == 'SPSS' else 'a'} {program} file"]

    def _read(self, **options: Any) -> tuple[Any, Any]:
        import pyreadstat  # Only these files need it.

        read: Any = pyreadstat.read_sav if self._program == "SPSS" else pyreadstat.read_dta
        options |= {"output_format": "dict", "disable_datetime_conversion": True}
        for encoding in (None, "latin1"):  # Older files do not say, or say it wrongly.
            try:
                return tuple(read(io.BytesIO(self._content), encoding=encoding, **options))
            except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
                continue
        raise ModelError(
            f"The file cannot be opened as a {self._program} file: it is damaged or cut short. "
            "Save it again, or as CSV."
        )

    def line(self, row: int) -> int:
        return row + 1

    def _values(self, name: str) -> Any:
        values = self._read(usecols=[name], row_limit=limits.MAX_DATA_ROWS + 1)[0][name]
        check_rows(len(values))
        return values

    def labels(self, column: int, start: int) -> Labels:
        name = self.names[column]
        named = {place_text(k): place_text(own) for k, own in self._labels.get(name, {}).items()}
        found = labels_of(map(place_text, self._values(name)), lambda code: named.get(code, code))
        return found._replace(numbers={label: code for code, label in named.items()})

    def cells(self, column: int, start: int) -> Cells:
        name = self.names[column]
        values = self._values(name)
        labels = self._labels.get(name, {}).items()
        numbered = {float(code): text for code, text in labels if not isinstance(code, str)}
        cells = replace(Cells.of(values), labels=numbered)
        if name not in self._single:
            return cells
        # Stata's usual 0.3 has single precision, and would lie beyond a domain that ends at 0.3.
        distinct, index = np.unique(cells.numbers.astype(np.float32), return_inverse=True)
        return replace(cells, numbers=distinct.astype(str).astype(float)[index])
