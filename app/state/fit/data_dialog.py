"""The choices that turn an uploaded data file into an observation."""

from collections.abc import Callable
from dataclasses import replace

from mpcm_core import ModelError
from mpcm_core.errors import quote
from mpcm_core.io.data import Question
from mpcm_core.model import Observation
from mpcm_core.workflows.fitting import Digest

from ...jobs.visit import Job, Visit
from ..control import Control, Fault
from ..editor.data_controls import as_fault, codes_text
from ..editor.data_import import LARGE
from ..editor.data_jobs import Contents
from ..notice import explain
from ..workspace import Workspace
from .entry import Entry, Read, trying
from .entry_controls import entry_controls
from .files import Files


class DataDialog:
    """Nothing reaches the model before `use`. It reads only files that this visitor has sent."""

    def __init__(
        self, workspace: Workspace, visit: Visit, files: Files, changed: Callable[[], object]
    ) -> None:
        self._workspace, self._visit, self._files, self._changed = workspace, visit, files, changed
        self._job: Job | None = None
        self.fault: Fault | None = None
        self.question: Question | None = None
        self._read: Read | None = None
        self.close()

    def close(self) -> None:
        self._cancel()
        self.is_open = False
        self.edited: Observation | None = None  # None for new data
        self.name = ""
        self.entry, self.contents = Entry(), Contents()
        self.preview: Digest | None = None
        self._content: bytes | None = None
        self._asked: set[str] = set()
        self._dated = False

    @property
    def ready(self) -> bool:
        """Whether the data were read. They need not suit the model, which may be at fault."""
        return self._read is not None and not (self.busy or self.fault)

    @property
    def needs_file(self) -> bool:
        return self._content is None and "values" not in self.entry.keys

    @property
    def codes(self) -> str:
        """The values that may stand for "no answer", until the user has decided on them."""
        return codes_text(self._read.codes) if self._read else ""

    @property
    def others(self) -> list[Observation]:
        return [own for own in self._workspace.model.observations if own is not self.edited]

    def edit(self, observation: Observation) -> None:
        entry = Entry.of(observation)
        self.close()
        self.is_open, self.edited, self.entry, self.name = (
            True,
            observation,
            entry,
            observation.file,
        )
        self._content, self._asked = self._files.content(self.name), set(observation)
        self._try()

    def load(self, name: str, content: bytes) -> None:
        """Begin on a new file, or put it in the place of that of the observation in hand."""
        if self.edited is None:
            self.close()
        self.is_open, self.name, self._content, self.contents = True, name, content, Contents()
        self.entry = self.entry.changed(times=None, values=None)
        self._try()

    def controls(self) -> list[Control]:
        model = self._workspace.model
        return entry_controls(self.entry, model, self.contents, self._asked, self._dated)

    def choose(self, key: str, sent: object) -> None:
        """Give the control with this key what the browser sent. A button may answer for one."""
        key = key.removesuffix(".offer")
        control = next((control for control in self.controls() if control.key == key), None)
        if control is None:
            return
        try:
            self.entry = control.changes(control.read(sent))["entry"]
        except ModelError as error:
            self.fault = Fault(key, str(error), None if control.options else str(sent)[:2000])
            return
        if key in ("data.sheet", "data.column"):
            self._asked = set()
        self._try()

    def use(self) -> bool:
        """Put the observation in the model and close, if it is ready."""
        if not self.ready:
            return False
        model, name = self._workspace.model, ""
        try:
            if self._content is not None:
                name = self._files.name_for(self.name, self._content, self.others)
            new = self.entry.observation(model, name)
            observations = [new if own is self.edited else own for own in model.observations]
            observations += [new] * (len(self.others) == len(observations))
            wanted = replace(model, observations=tuple(observations))
            if self._content is not None:
                self._files.hold(name, self._content, wanted)
        except ModelError as error:
            self.problem = str(error)
            return False
        self.close()
        self._workspace.observe(observations)
        return True

    def _cancel(self) -> None:
        if self._job:
            self._job.cancel()
        self.busy, self.problem = False, ""
        self.fault = self.question = self._read = None

    def _try(self) -> None:
        self._cancel()
        if not self.needs_file:
            self.busy = True
            self._job = self._visit.submit(
                trying,
                self._workspace.model,
                self.entry,
                self.name,
                self._content,
                on_item=self._receive,
                on_error=self._fail,
                later=len(self._content or b"") > LARGE,
            )

    def _receive(self, item: tuple[Contents, Entry] | Entry | Read | Digest) -> None:
        if isinstance(item, Digest):
            self.preview, self.busy = item, False
        elif isinstance(item, Read):
            self._read, self._dated = item, item.dated
        elif isinstance(item, Entry):
            self.entry = item
        else:
            self.contents, self.entry = item
        self._changed()

    def _fail(self, error: Exception) -> None:
        self.busy, self.preview = False, None
        if isinstance(error, Question) and self.entry.takes(error.key):
            doubt = error.doubt.removeprefix(f"in {quote(self.name, 200)}: ")
            self.question = Question(error.key, doubt, error.remedy, error.offer)
            self.fault = as_fault(self.question)
            self._asked.add(error.key)
        elif isinstance(error, Question):
            self.problem = "A time series needs a column of numbers. Choose another column."
        else:
            self.problem = explain(error).removeprefix(f"in {quote(self.name, 200)}: ")
            if self._content is not None and self.contents == Contents():
                self.problem = f"{quote(self.name)} was not opened. {self.problem}"
        self._changed()
