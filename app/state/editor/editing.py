"""Keeps a draft, its text and the workspace's model in step, and can undo every change."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from mpcm_core import Model, ModelError, Run, Subsystem
from mpcm_core.errors import Stop, quote
from mpcm_core.model import PLACE_FILES, check_count, check_size, limits

from ...jobs.scheduler import Work
from ...jobs.visit import Job, Visit
from .. import files, links
from ..notice import explain
from ..workspace import SETTINGS, Workspace
from . import place_edits
from .draft import Draft
from .folding import folded, unfolded
from .history import History
from .remedies import Remedy, remedies
from .review import Review
from .rows import DEFINITIONS

# Past every field's own limit, so that too long a text is refused rather than cut.
LONGEST_FIELD = 20_000
_UNREAD = "Reading…"


@dataclass(frozen=True)
class Step:
    """All that undo brings back."""

    draft: Draft
    applied: Draft  # the last draft without a fault, which gave `model`
    model: Model
    example: str = ""
    text: str | None = None  # as typed in the text view; None to write it from the model
    text_fault: str = ""
    run: Run | None = None  # the solver's settings, where the change after this step set others

    @staticmethod
    def of(model: Model, example: str = "") -> "Step":
        draft = Draft.of(model)
        return Step(draft, draft, model, example)


def read_model(text: str, source: Model, *, stop: Stop) -> Iterator[Model]:
    yield unfolded(text, source)


def blank_model() -> Model:
    """Galerkin takes any rule, so nothing that is added to this can be refused by the method."""
    run = Run(10.0, "galerkin")
    return Model([Subsystem("group 1", 1.0, mass=1.0)], title="My model", run=run)


def _about_files(model: Model) -> str:
    names = dict.fromkeys(quote(own.file) for own in model.observations if own.file)
    return f" The Fit view asks for its data: {', '.join(names)}." if names else ""


def _refusal(error: Exception) -> str:
    """Why a file or a text is no model, with what can be done about that on this page."""
    match error:
        case ModelError(place=("places", key)) if key in PLACE_FILES:
            return (
                f"Its [places] names a file as {key}, and the server opens no paths. Run `mpcm "
                "check MODEL --out packed.toml` beside that file, and open packed.toml here. Or "
                "upload the file under Places in the form."
            )
    return explain(error)


class Editing:
    """The workspace gets each draft that has no fault, and keeps the last such one otherwise.

    `changed` is called when a text or a file has been read, which takes a job.
    """

    def __init__(self, workspace: Workspace, visit: Visit, changed: Callable[[], object]) -> None:
        self._workspace, self._visit, self._changed = workspace, visit, changed
        self.now = Step.of(workspace.model, workspace.example)
        self.history: History[Step] = History()
        self.message = ""  # about the last thing that was done
        self.failed = False  # whether that was refused
        self._openings = workspace.openings
        self._reading: Job | None = None
        self._text_run: Run | None = None
        self._review: Review | None = None
        self._remedies: list[Remedy] = []
        self._written: tuple[Model, Run, str] | None = None

    @property
    def draft(self) -> Draft:
        return self.now.draft

    @property
    def run(self) -> Run:
        """The workspace's settings, as a model file would hold them."""
        workspace = self._workspace
        settings = workspace.make_method().settings().items()
        given = tuple(sorted((name, value) for name, value in settings if value is not None))
        return Run(workspace.t_end, workspace.method, given)

    @property
    def review(self) -> Review:
        run = self.run
        if self._review is None or self._review.draft is not self.draft or self._review.run != run:
            self._review = Review(self.draft, run)
            self._remedies = remedies(self._review)
        return self._review

    @property
    def remedies(self) -> list[Remedy]:
        return self._remedies if self.review else []

    @property
    def file(self) -> str:
        """The model in use, as a file that runs with the settings in use."""
        return replace(self.now.model, run=self.run).to_toml()

    @property
    def text(self) -> str:
        """What the text view shows: the typed text, for as long as it is true or unfinished."""
        typed = self.now.text
        if typed is not None and (self.now.text_fault or self._text_run == self.run):
            return typed
        model, run = self.now.model, self.run
        if self._written is None or self._written[0] is not model or self._written[1] != run:
            self._written = model, run, folded(replace(model, run=run))
        return self._written[2]

    @property
    def text_fault(self) -> str:
        return "" if self.reading_text else self.now.text_fault

    @property
    def reading_text(self) -> bool:
        return self.now.text_fault == _UNREAD

    def say(self, message: str = "", failed: bool = False) -> None:
        self.message, self.failed = message, failed

    def type(self, name: str, text: str, finished: bool = True) -> None:
        """Put text in a field of the form, or in the text view if `name` is "text"."""
        if name == "text":
            self._type_text(text)
        else:
            is_place = name.partition(".")[0] in place_edits.PLACE_FIELDS
            typed = place_edits.typed if is_place else Draft.typed
            self.change(typed(self.draft, name, text[:LONGEST_FIELD]), typing_in=name)
        if finished:
            self.history.end_typing()

    def change(self, draft: Draft, typing_in: str = "") -> None:
        """Go on to another draft. Raises `ModelError` if it has grown past a limit."""
        if draft == self.draft:
            return
        most = self._visit.limits.subsystems
        if len(draft.subsystems) > max(most, len(self.draft.subsystems)):
            raise ModelError(f"This server's limit is {most} subsystems (--max-subsystems).")
        check_count(len(draft.subsystems), "subsystem")
        check_count(len(draft.interactions), "interaction")
        for kind in ("parameters", *DEFINITIONS):
            check_count(len(getattr(draft, kind)), kind)
        if len(draft.values) > limits.MAX_PLACE_VALUES:
            raise ModelError(f"Places can have at most {limits.MAX_PLACE_VALUES} values.")
        self.history.record(self.now, typing_in)
        self.now = replace(self._without_stale_text(), draft=draft)
        self.say()
        self._apply()

    def remove(self, kind: str, row_id: str) -> None:
        before = self.draft
        if (row := before.row(kind, row_id)) is None:
            return
        self.change(before.without(kind, row_id))
        lost = [
            f"{count} {noun}{'s' * (count > 1)}"
            for noun in ("interaction", "observation")
            if (count := len(getattr(before, f"{noun}s")) - len(getattr(self.draft, f"{noun}s")))
        ]
        if kind == "subsystems" and lost:
            self.say(
                f"Removed {quote(row.name)}, and with it {' and '.join(lost)}. "
                "Undo brings them back."
            )

    def start_blank(self) -> None:
        self._replace(blank_model(), "This is a new model. Undo brings the last one back.")

    def open_file(self, name: str, content: bytes) -> None:
        """Replace the model with that of a model file or a workspace file, if it can be read."""

        def accept(found: files.Opened) -> None:
            if isinstance(found, Model):
                return self._replace(found, opened + _about_files(found))
            self.history.record(replace(self.now, run=self.run))
            workspace = self._workspace
            self.now, self._openings = Step.of(found["model"]), workspace.openings + 1
            here = {"view": workspace.view, "presenting": workspace.presenting}
            links.restore(workspace, found | here, self._visit.models)
            self.say(opened + _about_files(found["model"]))

        def refuse(error: Exception) -> None:
            self.say(f"{quote(name)} was not opened. {_refusal(error)}", failed=True)

        opened = f"Opened {quote(name)}. Undo brings the last model back."
        self.say(f"Reading {quote(name)}…")
        self._read(files.reading, (content,), accept, refuse)

    def discard(self) -> None:
        """Go back to the last draft without a fault. This too can be undone."""
        if self.draft != self.now.applied:
            self.history.record(self.now)
            self._restore(replace(self.now, draft=self.now.applied))

    def discard_text(self) -> None:
        if self.now.text_fault:
            self.history.record(self.now)
            self._restore(replace(self.now, text=None, text_fault=""))

    def undo(self) -> None:
        if self.history.past:
            self._return_to(self.history.undo(self._leaving_for(self.history.past[-1])))

    def redo(self) -> None:
        if self.history.future:
            self._return_to(self.history.redo(self._leaving_for(self.history.future[-1])))

    def follow(self) -> None:
        """Take in what other views have done to the model, keeping what is unfinished here."""
        workspace, now = self._workspace, self.now
        opened, self._openings = workspace.openings != self._openings, workspace.openings
        if workspace.model == now.model:
            return
        self.history.record(now)
        self.say()
        if opened or workspace.model.names != now.model.names:
            self._cancel()
            if now.draft != now.applied or now.text_fault:
                self.say(
                    "Another model was opened. Undo brings back the one that you were editing."
                )
            self.now = Step.of(workspace.model, workspace.example)
            return
        before, after = (Draft.of(model, now.applied) for model in (now.model, workspace.model))
        self.now = replace(
            self._without_stale_text(),
            draft=now.draft.merged(before, after),
            applied=now.applied.merged(before, after),
            model=workspace.model,
        )
        if self.draft != self.now.applied:
            self._apply()  # the other change may have mended it

    def _without_stale_text(self) -> Step:
        return self.now if self.now.text_fault else replace(self.now, text=None)

    def _leaving_for(self, step: Step) -> Step:
        return replace(self.now, run=step.run and self.run)

    def _apply(self) -> None:
        if (model := self.review.model) is not None:
            self.now = replace(self.now, applied=self.draft, model=model, example="")
            self._publish()

    def _publish(self, run: Run | None = None, another: bool = False) -> None:
        """Open the model, rather than change to it, so that Explore's Reset keeps the edits."""
        workspace, now = self._workspace, self.now
        settings: dict[str, Any] = {"compare_runs": workspace.compare_runs}
        if run is None:
            settings |= {name: getattr(workspace, name) for name in (*SETTINGS, "method", "t_end")}
        else:
            settings |= {"method": run.method, "t_end": run.t_end, **dict(run.settings)}
        self._openings = workspace.openings + 1
        (workspace.open if another else workspace.revise)(now.model, now.example, **settings)

    def _return_to(self, step: Step) -> None:
        old, new = self.now.model, step.model
        self._restore(step, another=old.title != new.title and old.names != new.names)

    def _restore(self, step: Step, another: bool = False) -> None:
        self._cancel()
        self.say()
        self.now = replace(step, run=None)
        if step.model != self._workspace.model or step.run:
            self._publish(step.run, another)
        if self.reading_text:
            self._read_text()

    def _replace(self, model: Model, message: str) -> None:
        self.history.record(replace(self.now, run=self.run))
        self._restore(replace(Step.of(model), run=model.run), another=True)
        self.say(message)

    def _type_text(self, text: str) -> None:
        if text == self.text:
            return
        check_size(len(text))
        self.history.record(replace(self.now, run=self.run), "text")
        self.now = replace(self.now, text=text, text_fault=_UNREAD)
        self.say()
        self._read_text()

    def _read_text(self) -> None:
        asked = self.now

        def accept(model: Model) -> None:
            if self.draft is not asked.draft:  # the form was edited meanwhile
                self.history.record(replace(self.now, run=self.run))
            self.now = replace(Step.of(model), text=asked.text)
            self._publish(model.run)
            self._text_run = self.run

        def refuse(error: Exception) -> None:
            self.now = replace(self.now, text_fault=_refusal(error))

        self._read(read_model, (asked.text or "", asked.model), accept, refuse)

    def _read(
        self,
        work: Work,
        arguments: tuple[Any, ...],
        accept: Callable[[Any], None],
        refuse: Callable[[Exception], None],
    ) -> None:
        def failed(error: Exception) -> None:
            refuse(error)
            self._changed()

        def arrived(found: files.Opened) -> None:
            try:
                self._visit.limits.check(found if isinstance(found, Model) else found["model"])
            except ModelError as error:
                return failed(error)
            accept(found)
            self._changed()

        self._cancel()
        self._reading = self._visit.submit(work, *arguments, on_item=arrived, on_error=failed)

    def _cancel(self) -> None:
        if self._reading:
            self._reading.cancel()
