"""A model file's `initial = { samples = ... }` or `{ table = ... }`, read from disk."""

import dataclasses
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ...errors import ModelError, quote
from ...model import MAX_DATA_BYTES, Domain, Places, fields
from ...model.samples import Fit, fit_sample
from ..files import read_bytes
from .data_file import DataFile
from .density_table import fit_table, read_points, table_columns
from .place_densities import fit_by_place
from .reading import Reading, read_answers

_KEYS = {
    "samples": (
        "samples",
        "smoothing",
        "place",
        *(field.name for field in dataclasses.fields(Reading)),
    ),
    "table": ("table", "sheet", "decimal"),
}


def read_named(name: str, folder: Path) -> bytes:
    """The data file that a model names. One written on Windows may have backslashes in its path."""
    return read_bytes(folder / name.replace("\\", "/"), MAX_DATA_BYTES, "data file")


def _fit(
    entry: dict[str, Any],
    reading: Reading,
    content: bytes,
    domain: Domain,
    places: Places | None,
    left_out: Collection[str],
) -> Fit:
    file = DataFile(content)
    if "table" in entry:
        sheet = file.sheet(reading.sheet)
        return fit_table(read_points(sheet, table_columns(sheet), reading.decimal, domain), domain)
    sheet, smoothing = file.sheet(reading.sheet, reading.column), entry.get("smoothing", 1.0)
    if places is not None and "place" in entry:
        return fit_by_place(sheet, reading, entry["place"], places, domain, smoothing, left_out)
    return fit_sample(read_answers(sheet, reading, domain).sample, domain, smoothing)


def read_initial(
    entry: dict[str, Any],
    domain: Domain,
    folder: Path,
    places: Places | None = None,
    left_out: Collection[str] = (),
) -> Fit:
    """The density that an entry names, with paths from `folder`.

    With the key `place` it is split among `places`, without the rows of those `left_out`.
    """
    kind = "table" if "table" in entry else "samples"
    fields.table(entry, f"with {kind}", (), _KEYS[kind], required=[kind])
    name, reading = fields.text(entry[kind], kind, (), 1000), Reading.of(entry)
    if "place" in entry and fields.text(entry["place"], "place", (), 1000) and places is None:
        raise ModelError("place splits the answers among places, and the model has no [places].")
    content = read_named(name, folder)
    try:
        return _fit(entry, reading, content, domain, places, left_out)
    except ModelError as error:
        raise ModelError(f"in {quote(name, 200)}: {error}") from None
