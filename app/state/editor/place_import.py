"""An uploaded map, table of places or table of links, on its way into the draft."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from mpcm_core import io
from mpcm_core.errors import Stop, quote
from mpcm_core.io import FoundPlaces
from mpcm_core.io.data import DataFile, Question

from ...jobs.visit import Job, Visit
from ..control import Control, Fault
from ..notice import explain
from .data_controls import ANSWERS, as_fault
from .data_import import LARGE
from .data_jobs import MOST_COLUMNS
from .draft import Draft
from .geography import Geography
from .place_edits import with_found

PURPOSES = ("map", "table", "link_table")
_COLUMNS = {
    "map": {"name": "Named by"},
    "table": {"name": "Named by"},
    "link_table": {"origin": "From", "destination": "To", "weight": "Weight"},
}
_WAYS = {"": "One way", "yes": "Both ways"}
_ONTO = {"": "Those that the model has", "yes": "New ones, from this file"}


class Offered(NamedTuple):
    """What a file has to choose from. A map's `columns` are its properties."""

    sheets: list[str]
    columns: list[str]


def reading(
    purpose: str, content: bytes, chosen: Mapping[str, str], geography: Geography,
    taken: Collection[str], *, stop: Stop,
) -> Iterator[Offered | FoundPlaces]:  # fmt: skip
    """A job. A table adds to the places of `geography`, unless "anew" is chosen."""
    keys: dict[str, Any] = {key: own for key, own in chosen.items() if own}
    if purpose == "map":
        yield Offered([], io.map_properties(content)[:MOST_COLUMNS])
        yield io.read_map(content, taken=taken, **keys)
        return
    file = DataFile(content)
    yield Offered(list(file.sheets), [])
    sheet = file.sheet(keys.get("sheet"), None)
    yield Offered(list(file.sheets), list(sheet.names[:MOST_COLUMNS]))
    places = None if keys.pop("anew", "") else geography.linked()
    onto = FoundPlaces(places, left_out=geography.left_out) if places else None
    if purpose == "table":
        yield io.read_place_table(file, onto, taken=taken, **keys)
    else:
        yield io.read_link_table(file, onto, both_ways=bool(keys.pop("both_ways", "")), **keys)


class PlaceImport:
    """Nothing reaches the draft before `use`. `purpose` is empty while there is no file."""

    def __init__(self, visit: Visit, changed: Callable[[], object]) -> None:
        self._visit, self._changed = visit, changed
        self._job: Job | None = None
        self._onto: tuple[Geography, set[str]] = Geography(), set()
        self.close()

    def close(self) -> None:
        self._cancel()
        self.purpose = self.name = ""
        self._content, self._offered = b"", Offered([], [])
        self._chosen: dict[str, str] = {}

    def load(self, purpose: str, name: str, content: bytes) -> None:
        self.close()
        self.purpose, self.name, self._content = purpose, name, content
        self._read()

    def refuse(self, message: str) -> None:
        self.close()
        self.problem = message

    def follow(self, draft: Draft) -> None:
        """Read the file again if the places or the names that it has to go with have changed."""
        onto = draft.geography, draft.symbols - {row.symbol for row in draft.values}
        if onto != self._onto:
            self._onto = onto
            if self.purpose:
                self._read()

    def controls(self) -> list[Control]:
        def select(key: str, label: str, options: Mapping[str, str]) -> Control:
            value = self._chosen.get(key, "")
            return Control(
                f"file.{key}", "select", label, value, lambda new: {key: new}, options=options
            )

        def among(names: list[str], unchosen: str) -> dict[str, str]:
            return {"": unchosen} | {name: name[:120] for name in names}

        (sheets, columns), found = self._offered, []
        if len(sheets) > 1:
            found.append(select("sheet", "Sheet", among(sheets, "Choose…")))
        if not columns:
            return found
        if self.purpose != "map" and self._onto[0]:
            found.append(select("anew", "Places", _ONTO))
        for key, label in _COLUMNS[self.purpose].items():
            found.append(select(key, label, among(columns, "Decide from the file")))
        if self.purpose == "link_table":
            found.append(select("both_ways", "Each goes", _WAYS))
        for key, (label, options) in ANSWERS.items():
            if key in self._chosen:
                found.append(select(key, label, {"": "Choose…"} | options))
        return found

    def choose(self, key: str, sent: object) -> None:
        for control in self.controls():
            if control.key == key:
                if key == "file.sheet":
                    self._chosen = {}
                self._chosen |= control.changes(control.read(sent))
                self._read()

    def use(self, draft: Draft) -> Draft | None:
        """The draft with what was read, if that is ready."""
        return with_found(draft, self.found) if self.found else None

    def _cancel(self) -> None:
        if self._job:
            self._job.cancel()
        self.found: FoundPlaces | None = None
        self.fault: Fault | None = None
        self.busy, self.problem = False, ""

    def _read(self) -> None:
        self._cancel()
        self.busy = True
        self._job = self._visit.submit(
            reading, self.purpose, self._content, self._chosen, *self._onto,
            on_item=self._receive, on_error=self._fail, later=len(self._content) > LARGE,
        )  # fmt: skip

    def _receive(self, item: Offered | FoundPlaces) -> None:
        if isinstance(item, Offered):
            self._offered = item if item.columns or not self._offered.columns else self._offered
        else:
            self.found, self.busy = item, False
        self._changed()

    def _fail(self, error: Exception) -> None:
        self.busy = False
        if isinstance(error, Question) and error.key in ("sheet", *ANSWERS):
            self._chosen.setdefault(error.key, "")
            self.fault = replace(as_fault(error), key=f"file.{error.key}")
        elif self.controls():
            # The form has a control where a model file has the key name.
            self.problem = explain(error).replace("another property as name", "another property")
            if self.problem.startswith("Say which property"):
                self.problem = "No property tells all the places apart. Choose one to see why."
        else:
            self.refuse(f"{quote(self.name)} was not opened. {explain(error)}")
        self._changed()
