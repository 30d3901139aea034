"""A column's cells as they were typed, so that the code 0301 is not the number 301."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...numerics import Indices

_INVISIBLE = " \u200b\u200e\u200f\ufeff"


class Labels(NamedTuple):
    """Row r holds `texts[codes[r]]`. `numbers` are what a statistics file stores for some texts."""

    codes: Indices
    texts: list[str]
    numbers: Mapping[str, str] = {}


def place_text(cell: object) -> str:
    """A cell or a property as a name: on one line, and a whole number without its decimals."""
    if isinstance(cell, float):
        return "" if np.isnan(cell) else repr(cell).removesuffix(".0")
    text = " ".join(("" if cell is None else str(cell)).split()).strip(_INVISIBLE)
    kept_as_text = re.fullmatch(r'="(.*)"', text)  # as exports for Excel write it
    return kept_as_text[1] if kept_as_text else text


def labels_of(cells: Iterable[Hashable], text: Callable[[Any], str] = place_text) -> Labels:
    seen: dict[Hashable, int] = {}
    codes = np.fromiter((seen.setdefault(cell, len(seen)) for cell in cells), np.int64)
    texts: dict[str, int] = {}
    merged = np.array([texts.setdefault(text(cell), len(texts)) for cell in seen], np.int64)
    return Labels(merged[codes], list(texts))
