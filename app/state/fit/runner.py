"""Runs the fit that the workspace asks for, and keeps those that have finished."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import count

from mpcm_core import Model
from mpcm_core.workflows.fitting import Digest, FitResult, default_starts, first_method

from ...jobs.fitting import Advance, Search, fitting
from ...jobs.visit import Job, Visit
from ..fit_choices import FitChoices
from ..workspace import Workspace
from .files import Files

MOST_RECORDS = 12


@dataclass(frozen=True, eq=False)
class Record:
    """A finished fit. It answers its `questions`: that of its model, and of the fitted one."""

    number: int
    search: Search
    digest: Digest
    result: FitResult
    questions: tuple[object, object]

    @property
    def fixed(self) -> dict[str, float]:
        values = self.search.model.values
        return {name: value for name, value in values.items() if name not in self.search.free}


class FitRunner:
    """A fit goes on while another view is open, unless its model or its data change."""

    def __init__(
        self, workspace: Workspace, visit: Visit, files: Files, changed: Callable[[], object]
    ) -> None:
        self._workspace, self._visit, self._files, self._changed = workspace, visit, files, changed
        self.records: list[Record] = []
        self.advance: Advance | None = None  # while a fit runs
        self.compiling = False
        self.stopped = False  # whether the workspace has the best values of a fit that ended early
        self.problem: Exception | None = None
        self._numbers = count(1)
        self._job: Job | None = None
        self._search: Search | None = None
        self._asked: object = None
        self._left = workspace.model.values

    @property
    def running(self) -> bool:
        return self.advance is not None

    @property
    def search(self) -> Search:
        """What pressing Fit would do."""
        model, seed = self._workspace.model, self._workspace.seed
        choices = FitChoices.read(self._workspace.fit)
        free = choices.free(model)
        starts = choices.starts or default_starts(len(free))
        return Search(model, free, starts, seed, first_method(model, None, seed))

    @property
    def record(self) -> Record | None:
        """The fit of this model to these data, wherever its free parameters have been moved."""
        asked = self._question(self._workspace.model)
        return next((own for own in self.records if asked in own.questions), None)

    @property
    def is_at_best(self) -> bool:
        record = self.record
        return bool(record and record.result.values.items() <= self._workspace.model.values.items())

    def rivals(self, digest: Digest) -> list[Record]:
        """The fits to the same data, the best by AIC first."""
        same = (own for own in self.records if own.digest.mark == digest.mark)
        return sorted(same, key=lambda own: own.result.aic)

    def start(self) -> None:
        model = self._workspace.model
        if self.running or not model.observations or self._files.missing(model):
            return
        self._search, self._asked = self.search, self._question(model)
        self.advance, self.stopped, self.problem = Advance(0.0, None), False, None
        self._job = self._visit.submit(
            fitting,
            self._files.sources(model),
            self._search,
            self._visit.limits,
            on_item=self._receive,
            on_error=self._fail,
            on_compiling=self._wait,
            long=True,
        )

    def stop(self) -> None:
        """End the search, and keep the best values that it has found."""
        if self.advance:
            best = self.advance.values
            self._end(best or {})
            self.stopped = bool(best)

    def follow(self) -> None:
        """Drop what a change to the workspace has made untrue."""
        model = self._workspace.model
        if self._question(model) != self._asked:
            self._cancel()
        elif self.running or model.values == self._left:
            return
        self.stopped, self.problem = False, None

    def return_to_best(self) -> None:
        if record := self.record:
            self._take(record.result.values)

    def show(self, number: str) -> None:
        """Bring back an earlier fit, with its model."""
        workspace = self._workspace
        for record in self.records:
            if str(record.number) == number:
                model = record.search.model.with_parameters(**record.result.values)
                choices = FitChoices.read(workspace.fit).changes(fixed=tuple(record.fixed))
                # A model without a fit of its own is not in the table, so it gets an Undo.
                return (workspace.revise if self.record else workspace.open)(model, **choices)

    def _question(self, model: Model, free: tuple[str, ...] | None = None) -> object:
        free = FitChoices.read(self._workspace.fit).free(model) if free is None else free
        fixed = {name: value for name, value in model.values.items() if name not in free}
        return self._files.key(model), fixed

    def _take(self, values: Mapping[str, float]) -> None:
        model = self._workspace.model.with_parameters(**values)
        self._left = model.values
        self._workspace.change(model=model)

    def _cancel(self) -> None:
        if self._job:
            self._job.cancel()
        self._job, self.advance, self.compiling = None, None, False

    def _end(self, values: Mapping[str, float]) -> None:
        self._cancel()
        self._left = self._workspace.model.values
        # Values that were set in another view meanwhile are the visitor's newer wish.
        if self._search and self._search.model.values == self._left:
            self._take(values)

    def _wait(self, compiling: bool) -> None:
        self.compiling = compiling
        self._changed()

    def _receive(self, item: Advance | tuple[Digest, FitResult]) -> None:
        if isinstance(item, Advance):
            self.advance = item
        elif search := self._search:
            digest, result = item
            questions = self._asked, self._question(result.model, search.free)
            others = [own for own in self.records if self._asked not in own.questions]
            record = Record(next(self._numbers), search, digest, result, questions)
            self.records = [*others, record][-MOST_RECORDS:]
            self._job = None  # It ends by itself.
            self._end(result.values)
        self._changed()

    def _fail(self, error: Exception) -> None:
        self.stop()
        self.problem = error
        self._changed()
