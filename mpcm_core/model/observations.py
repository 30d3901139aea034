"""A model file's `[[observation]]`: which data a fit is to explain, and how to read them.

A survey's rows stay in their file, which only a fit opens. So no model, and no link or export of
one, can hold them. Names and files are checked by the fit: a model runs without its data.
"""

import datetime
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..errors import ModelError, Place
from ..formula import MAX_FORMULA_LENGTH
from . import fields, limits

# The keys that say how a column of a data file is read, for initial densities too.
READING_KEYS = ["column", "weights", "sheet", "where", "missing", "levels", "decimal", "percent"]
READING_KEYS += ["top", "bottom", "summary_rows"]
_SHARED = ("start", "unit", "place")
_SURVEY = ("subsystem", "samples", "time", "id", "edges", "initial", "counts", "smoothing")
_SERIES = ("quantity", "table", "time", "column", "sheet", "where", "missing", "decimal", "percent")
_INLINE = ("quantity", "times", "values")
_TEXTS = ("subsystem", "quantity", "samples", "table")


class Observation(Mapping[str, Any]):
    """The keys of one `[[observation]]`, as plain values. Immutable, and so hashable.

    `folder` is where its file is looked for. It is None unless the model was opened from disk, and
    it is never saved.
    """

    def __init__(self, entry: Mapping[str, Any], folder: Path | None = None) -> None:
        self._entry, self._folder = _copied(entry), folder

    @property
    def folder(self) -> Path | None:
        return self._folder

    @property
    def file_key(self) -> str | None:
        """The key that names its data file, if it has one."""
        return next((key for key in ("samples", "table") if key in self._entry), None)

    @property
    def file(self) -> str:
        """The name of its data file. Empty if its numbers are in the model."""
        return str(self._entry.get(self.file_key or "", ""))

    def changed(self, **keys: Any) -> "Observation":
        return Observation(self._entry | keys, self._folder)

    def __getitem__(self, key: str) -> Any:
        return _copied(self._entry[key])

    def __iter__(self) -> Iterator[str]:
        return iter(self._entry)

    def __len__(self) -> int:
        return len(self._entry)

    def __hash__(self) -> int:
        return hash(frozenset((key, self._entry.get(key)) for key in _TEXTS))

    def __repr__(self) -> str:
        return repr(self._entry)


def _copied(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copied(own) for key, own in value.items()}
    return list(value) if isinstance(value, list | tuple) else value


def _plain(value: Any, what: str, place: Place) -> Any:
    """A value that both TOML and JSON can hold: dates and infinities become text."""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, str):
        return fields.text(value, what, place, MAX_FORMULA_LENGTH)
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    number = value if isinstance(value, bool) else fields.number(value, what, place)
    return value if isinstance(value, int) else number


def _listed(value: Any, what: str, place: Place) -> Any:
    if not isinstance(value, list | tuple):
        return _plain(value, what, place)
    if len(value) > limits.MAX_SERIES_POINTS:
        raise ModelError(
            f"{what} has {len(value):,} entries, and the limit is {limits.MAX_SERIES_POINTS:,}.",
            place,
        )
    return [_plain(own, f"{what}: an entry", place) for own in value]


def checked_observation(index: int, entry: object, folder: Path | None = None) -> Observation:
    """An entry with the keys of a survey or of a time series, and none besides."""
    what, place = f"Observation {index + 1}", ("observation", index)
    if not isinstance(entry, Mapping):
        raise ModelError(
            f"{what} must be a table of keys, as in a model file. Pass a Survey or a TimeSeries "
            "to fit() itself.",
            place,
        )
    known: tuple[str, ...]
    if "subsystem" in entry or "samples" in entry:
        known, required = (*_SURVEY, *READING_KEYS), _SURVEY[:3]
    elif "times" in entry or "values" in entry:
        known, required = (*_INLINE, "noise"), _INLINE
    elif "quantity" in entry or "table" in entry:
        known, required = (*_SERIES, "summary_rows", "noise"), _SERIES[:3]
    else:
        raise ModelError(
            f'{what} needs the key "subsystem", for a survey, or "quantity", for a time series.',
            place,
        )
    keys = fields.table(entry, what, place, (*known, *_SHARED), required)
    for key, value in keys.items():
        own, here = f"{what}: {key}", (*place, key)
        if key in _TEXTS:
            keys[key] = fields.text(value, own, here, MAX_FORMULA_LENGTH)
        elif key == "where" and isinstance(value, Mapping):
            keys[key] = {
                fields.text(name, own, here, MAX_FORMULA_LENGTH): _listed(wanted, own, here)
                for name, wanted in value.items()
            }
        else:
            keys[key] = _listed(value, own, here)
    return Observation(keys, folder)
