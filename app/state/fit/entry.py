"""An observation as the Data dialog holds it, and the job that tries it on its file."""

import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

from mpcm_core import Model
from mpcm_core.errors import Stop
from mpcm_core.io.data import Question, Reading, Sheet
from mpcm_core.model import Observation
from mpcm_core.workflows.fitting import Digest, as_date, calendar_of, gather, open_observation

from ..editor.data_jobs import Contents, Selection, browse, guess_columns, guess_place_column
from ..editor.texts import as_argument

_READING = asdict(Reading())
# The keys that only one kind has.
_OWN = {
    "survey": {
        "subsystem", "id", "edges", "initial", "counts", "smoothing", "weights", "levels", "top",
        "bottom",
    },
    "series": {"quantity", "noise"},
}  # fmt: skip
_WORD = r"(^|[\W_])({})($|[\W_])"
_TIME = re.compile(_WORD.format("t|time|date|year|wave|day|week|month|round|period"), re.IGNORECASE)
_ID = re.compile(_WORD.format("id|nr|pid|idno|person|respondent"), re.IGNORECASE)
_WEIGHT = re.compile(r"weights?|wt|.*(wght|wgt)", re.IGNORECASE)
_MOST_TIMES = 10_000


@dataclass(frozen=True)
class Entry:
    """`keys` are the observation's, apart from its file and from those in the `selection`."""

    kind: str = ""  # "survey" or "series"; empty to have it guessed
    keys: dict[str, Any] = field(default_factory=dict)
    selection: Selection = field(default_factory=lambda: Selection("samples"))

    @staticmethod
    def of(observation: Observation) -> "Entry":
        reading = Reading.of(observation)
        keys = {key: own for key, own in observation.items() if key not in _READING}
        keys.pop(observation.file_key or "", None)
        # The dialog shows one filter with one answer. Others stay in force until it sets one.
        where = list(reading.where.items())
        shown = where[0][0] if len(where) == 1 and len(where[0][1]) == 1 else ""
        kind = "survey" if "subsystem" in keys else "series"
        return Entry(kind, keys, Selection("samples", reading, shown))

    @property
    def time_column(self) -> str:
        """Empty if all rows have one time."""
        time = self.keys.get("time")
        return time if isinstance(time, str) and as_date(time) is None else ""

    def changed(self, **keys: Any) -> "Entry":
        """None removes a key."""
        merged = self.keys | keys
        return replace(self, keys={key: own for key, own in merged.items() if own is not None})

    def takes(self, key: str) -> bool:
        return key not in _OWN["series" if self.kind == "survey" else "survey"]

    def observation(self, model: Model, file: str) -> Observation:
        """The checked observation, which reads that file unless its numbers are its own."""
        reading = asdict(self.selection.reading)
        keys = {key: own for key, own in reading.items() if own != _READING[key]} | self.keys
        subject, source = (
            ("subsystem", "samples") if self.kind == "survey" else ("quantity", "table")
        )
        if "weights" not in keys:
            keys.pop("counts", None)
        entry = {subject: keys[subject]} | ({source: file} if file else {})
        entry |= {key: own for key, own in keys.items() if self.takes(key)}
        return replace(model, observations=(Observation(entry),)).observations[0]


class Read(NamedTuple):
    """The file gave data. `codes` may stand for "no answer"."""

    dated: bool
    codes: tuple[float, ...]


def _named(sheet: Sheet, pattern: re.Pattern[str]) -> str | None:
    unique = (name for name in sheet.names if pattern.search(name))
    return next((name for name in unique if sheet.names.count(name) == 1), None)


def _guessed(entry: Entry, sheet: Sheet, model: Model) -> Entry:
    """A file with one row for each time and place is a series, and any other a survey."""
    reading, kind, keys = entry.selection.reading, entry.kind, dict(entry.keys)
    names = {name.casefold(): name for name in model.names}
    if not kind:
        kind, places = "survey", 1
        if model.places and (place := guess_place_column(sheet, model.places)):
            places = len(sheet.labels(sheet.index(keys.setdefault("place", place))).texts)
        if time := _named(sheet, _TIME):
            cells = sheet.cells(keys.setdefault("time", time))
            if places * len(cells.distinct(_MOST_TIMES) or ()) > 0.9 * len(cells.codes):
                kind = "series"
            elif person := _named(sheet, _ID):
                keys["id"] = person
    if reading.column is None:
        subject = next((name for name in sheet.names if name.casefold() in names), "")
        taken = [str(keys.get(key)) for key in ("time", "id", "place")]
        column, counts = guess_columns(sheet, subject, taken)
        weights = counts or next(filter(_WEIGHT.fullmatch, sheet.numeric), None)
        usable = kind == "survey" and weights not in (column, *taken)
        reading = replace(reading, column=column, weights=weights if usable else None)
    named = names.get(str(reading.column).casefold())
    subject = named or model.names[min(model.changing, default=0)]
    formula = f"{'mass' if named else 'mean'}({as_argument(subject)})"
    keys.setdefault("subsystem", subject)
    keys.setdefault("quantity", formula if named else next(iter(model.quantities), formula))
    return Entry(kind, keys, replace(entry.selection, reading=reading))


def trying(
    model: Model, entry: Entry, file: str, content: bytes | None, *, stop: Stop
) -> Iterator[tuple[Contents, Entry] | Entry | Read | Digest]:
    """Yield what the file holds with the guesses, whether it can be read, and then its data."""

    def completed(selection: Selection, sheet: Sheet) -> Selection:
        nonlocal entry
        entry = _guessed(replace(entry, selection=selection), sheet, model)
        return entry.selection

    if content is not None:
        for contents, _ in browse(content, entry.selection, completed):
            yield contents, entry
        if entry.kind == "series" and not entry.time_column:
            raise Question("time_column", "A series needs times.", "Choose their column.")
        if "time" not in entry.keys:
            remedy = "Type the time of these answers, or choose a column of times."
            raise Question("time", "When was this asked?", remedy)
    data = open_observation(entry.observation(model, file), model, content)
    times = data.clock.times
    first, calendar = times.values.min(), calendar_of(data.clock, (), model.run.t_end)
    if entry.keys.get("initial") and "start" not in entry.keys and first != calendar.start:
        yield (entry := entry.changed(start=float(first)))
        data = open_observation(entry.observation(model, file), model, content)
    yield Read(times.dated, data.sample.codes)
    yield Digest.of(gather(model, [data], complete=False))
