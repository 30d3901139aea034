"""The choices that turn an uploaded data file into initial densities."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpcm_core import ModelError, Table
from mpcm_core.errors import quote
from mpcm_core.io.data import Question
from mpcm_core.model import Definitions, Domain, checked_domain, fields

from ...jobs.visit import Job, Visit
from ..control import Control, Fault
from ..notice import explain
from . import data_jobs
from .data_controls import as_fault, codes_text, for_another_column, reading_controls
from .data_jobs import Contents, Loaded, Preview, Selection
from .draft import Draft
from .geography import Geography
from .rows import SubsystemRow
from .splitting import split
from .texts import UNIT, is_infinite, read_number, text_of

# Work on a file with more bytes than this gives way to other visitors' solves.
LARGE = 2**20
# A density of fewer rows than this shows where most of them lie.
_FEW = 20


class DataImport:
    """Nothing reaches the model before `use`. The file is kept for the next subsystem."""

    def __init__(self, visit: Visit, changed: Callable[[], object]) -> None:
        self._visit, self._changed = visit, changed
        self.row: SubsystemRow | None = None  # None while closed
        self.name = ""
        self.contents, self.selection = Contents(), Selection()
        self.domain, self.smoothing = UNIT, 1.0
        self.preview: Preview | None = None
        self.problem = ""
        self.fault: Fault | None = None
        self.question: Question | None = None
        self.busy = ""  # what is being done
        self._content = b""
        self._loaded: Loaded | None = None
        self._asked: set[str] = set()
        self._opened: tuple[float | None, ...] = UNIT  # the ends that the subsystem has
        self._room = 1  # for the groups of a split
        self._geography = Geography()
        self._job: Job | None = None

    @property
    def ready(self) -> bool:
        """Whether there is a density, and it answers the choices as they stand."""
        return bool(self.preview and self.preview.fit and not (self.busy or self.fault))

    @property
    def codes(self) -> str:
        """The values that may stand for "no answer", until the user has decided on them."""
        return codes_text(self.preview.codes) if self.preview else ""

    @property
    def hints(self) -> list[str]:
        if not (self.preview and (fit := self.preview.fit)):
            return []
        # Those that name a key of a model file have controls here.
        hints = [hint for hint in fit.hints if " = " not in hint]
        counts = [group.fit.rows for group in self.preview.groups] or [fit.rows]
        if lost := fit.rows - sum(counts):
            hints.append(f"Rows in no group are left out: {lost:,}.")
        if 0 < min(counts) < _FEW and not self.selection.reading.weights:
            hints.append("A density of so few rows shows roughly where each of them lies.")
        return hints

    def open(
        self,
        row: SubsystemRow,
        domain: Domain | None,
        others: int = 0,
        geography: Geography | None = None,
    ) -> None:
        """Begin for a subsystem, with its domain if that is valid, beside so many `others`."""
        self.row, self.domain, self.problem = row, domain or UNIT, ""
        self._opened = domain or (None, None)
        self._room = max(self._visit.limits.subsystems - others, 1)
        self._geography = geography or Geography()
        self.selection = replace(
            self.selection, split="", place=self.selection.place if geography else None
        )
        if row.name.strip().casefold() in map(str.casefold, self.contents.columns):
            self.selection, self._asked = for_another_column(self.selection, None), set()
        if self._content:
            self._read()

    def close(self) -> None:
        self._start("")
        self.row = self.preview = self._loaded = None

    def load(self, name: str, content: bytes) -> None:
        if self.row is not None:
            self.name, self._content = name, content
            self.contents, self.selection, self._asked = Contents(), Selection(), set()
            self._read()

    def refuse(self, message: str) -> None:
        self.problem = message

    def controls(self) -> list[Control]:
        """Those for what to read, and then those for the fit."""
        controls = reading_controls(
            self.selection, self.contents, self._asked, bool(self._geography)
        )
        if not self.contents.columns:
            return controls

        def end(index: int, label: str) -> Control:
            def changes(text: str) -> dict[str, Any]:
                ends: list[Any] = [*self.domain]
                ends[index] = text if is_infinite(text) else read_number(text, label)
                if not is_infinite(text) and ends[0] >= ends[1]:
                    # The other end gives way, as it would be typed next.
                    length = self.domain.high - self.domain.low
                    ends[1 - index] = ends[index] + (-length if index else length)
                return {"domain": checked_domain(ends, "The domain", (), {}, self.domain.periodic)}

            return Control(f"data.end{index}", "text", label, f"{self.domain[index]:.10g}", changes)

        controls += [end(0, "Domain from"), end(1, "Domain to")]
        smoothing = Control(
            "data.smoothing",
            "slider",
            "Smoothing",
            self.smoothing,
            lambda value: {"smoothing": fields.number(value, "Smoothing", (), 0.01, 100)},
            hint="1 is the automatic width",
            low=0.1,
            high=3.0,
            grain=0.05,
        )
        return [*controls, smoothing] if self.selection.kind == "samples" else controls

    def choose(self, key: str, sent: object) -> None:
        """Give the control with this key what the browser sent. A button may answer for one."""
        key = key.removesuffix(".offer")
        control = next((control for control in self.controls() if control.key == key), None)
        if control is None or self.row is None:
            return
        try:
            changes = control.changes(control.read(sent))
        except ModelError as error:
            self.fault = Fault(key, str(error), None if control.options else str(sent)[:2000])
            return
        self.fault = None
        for name, value in changes.items():
            setattr(self, name, value)
        if key in ("data.sheet", "data.kind", "data.column"):
            self._asked = set()
        if "selection" in changes:
            self._read()
        else:
            self._fit(moved="domain" in changes)

    def fit_domain(self) -> None:
        if self.preview:
            try:
                what, periodic = "The data's range", self.domain.periodic
                self.domain = checked_domain(self.preview.fitting, what, (), {}, periodic)
            except ModelError as error:
                return self.refuse(str(error))
            self._fit()  # The reading stays, since this domain was made for it.

    def use(self, draft: Draft) -> Draft | None:
        """The draft with the previewed densities and their domain, if they can go into it."""
        row = self.row and draft.row("subsystems", self.row.id)
        if not (row and self.ready and self.preview and self.preview.fit):
            return None

        def credited(table: Table) -> Table:
            return replace(table, note=f"From {quote(self.name)}. {table.note}"[:2000])

        unset = "1" if self.selection.kind == "samples" else ""
        mass = unset if row.mass.strip() in ("", "0") else row.mass
        # An end that has not moved keeps its text, which may be a formula.
        ends = zip(("low", "high"), self._opened, self.preview.domain, strict=True)
        moved = {name: text_of(new) for name, old, new in ends if new != old}
        table = credited(self.preview.fit.table)
        each = {at: credited(own) for at, own in (self.preview.fit.by_place or {}).items()}
        by_place = Definitions(each) if each else None
        draft = draft.with_row(
            "subsystems", row, table=table, by_place=by_place, mass=mass, **moved
        )
        groups = [
            (self.group_name(group.name), group.share, credited(group.fit.table))
            for group in self.preview.groups
        ]
        try:
            return split(draft, draft.row("subsystems", row.id), groups) if groups else draft
        except ModelError as error:
            self.refuse(str(error))
            return None

    def group_name(self, answer: str) -> str:
        return answer if any(map(str.isalpha, answer)) else f"{self.selection.split[:40]} {answer}"

    def _start(self, doing: str, *work: Any) -> None:
        if self._job:
            self._job.cancel()
        self.busy, self.problem, self.fault, self.question = doing, "", None, None
        if work:
            later = len(self._content) > LARGE
            self._job = self._visit.submit(
                *work, on_item=self._receive, on_error=self._fail, later=later
            )

    def _read(self) -> None:
        assert self.row
        self._loaded = None
        choices = self.selection, self.row.name.strip(), self.domain, self._room
        where = self._geography.base, self._geography.left_out
        self._start("Reading", data_jobs.read, self._content, *choices, *where)

    def _fit(self, moved: bool = False) -> None:
        if self._loaded is None or (moved and self._loaded.by_domain):
            # The domain may settle a question, or change what the numbers mean.
            if moved or not self.busy:
                self._read()
        else:
            self._start("Fitting", data_jobs.preview, self._loaded, self.domain, self.smoothing)

    def _receive(self, item: tuple[Contents, Selection] | Loaded | Preview) -> None:
        if isinstance(item, Preview):
            self.preview, self.problem, self.busy = item, item.problem, ""
        elif isinstance(item, Loaded):
            self._loaded = item
            self._fit()
        else:
            self.contents, self.selection = item
        self._changed()

    def _fail(self, error: Exception) -> None:
        self.busy, self.preview = "", None
        if isinstance(error, Question):
            self.question = error
            self._asked.add(error.key)
            self.fault = as_fault(error)
        else:
            self.problem = explain(error)
        if self.contents == Contents():  # Nothing in it can be chosen, so it need not be kept.
            self.problem = f"{quote(self.name)} was not opened. {self.problem}"
            self.name, self._content = "", b""
        self._changed()
