"""Keeps the workspace's data read, and its model drawn over them."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from mpcm_core import Parameter
from mpcm_core.methods import Method
from mpcm_core.workflows.fitting import Digest, Overlay, first_method

from ...jobs.fitting import digesting, overlaying
from ...jobs.visit import Job, Visit
from ..editor.data_import import LARGE
from ..workspace import Workspace
from .files import Files


class Overlayer:
    """`follow` starts what is needed, and `changed` is called when something has come of it."""

    def __init__(
        self, workspace: Workspace, visit: Visit, files: Files, changed: Callable[[], object]
    ) -> None:
        self._workspace, self._visit, self._files, self._changed = workspace, visit, files, changed
        self.digest: Digest | None = None
        self.overlay: Overlay | None = None
        self.unread: Exception | None = None  # why there is no digest
        self.unsolved: Exception | None = None  # why the overlay is not of the wanted values
        self.compiling = False
        self.answers = 0  # counts the solves that have ended, for the browser to pace a drag by
        self._key: object = None
        self._read_with = workspace.model.domains
        self._wanted: tuple[tuple[Parameter, ...], Method] | None = None
        self._asked: object = None
        self._background = False
        self._job: Job | None = None

    def follow(
        self, method: Method | None, tried: Mapping[str, float], background: bool = False
    ) -> None:
        """Draw the workspace's model, with `tried` values in place of its own.

        Those come in quick succession, so a solve is left to finish and then the newest is taken.
        """
        model = self._workspace.model
        key = self._files.key(model)
        # A parameter may widen a domain that could not hold the answers.
        if key != self._key or (self.unread and model.domains != self._read_with):
            self._key, self._read_with = key, model.domains
            self._read()
        parameters = tuple(
            replace(part, value=tried[part.name], min=None, max=None)
            if part.name in tried
            else part
            for part in model.parameters
        )
        self._wanted = parameters, method or first_method(model, None, self._workspace.seed)
        self._background = background
        if self.digest and not tried and self._wanted != self._asked:
            self._cancel()
        self._solve()

    def _cancel(self) -> None:
        if self._job:
            self._job.cancel()
        self._job, self.compiling = None, False

    def _read(self) -> None:
        self._cancel()
        self.digest = self.overlay = self.unread = self.unsolved = self._asked = None
        model = self._workspace.model
        if model.observations and not self._files.missing(model):
            sources = self._files.sources(model)
            self._job = self._visit.submit(
                digesting,
                sources,
                self._visit.limits,
                on_item=lambda digest: self._end(digest=digest),
                on_error=lambda error: self._end(unread=error),
                later=sum(map(len, sources.files.values())) > LARGE,
            )

    def _solve(self) -> None:
        if self.digest and self._wanted and self._wanted != self._asked and not self._job:
            self._asked = self._wanted
            self._job = self._visit.submit(
                overlaying,
                self.digest,
                *self._wanted,
                on_item=lambda overlay: self._end(overlay=overlay, unsolved=None),
                on_error=lambda error: self._end(unsolved=error),
                on_compiling=self._wait,
                later=self._background,
            )

    def _wait(self, compiling: bool) -> None:
        self.compiling = compiling
        self._changed()

    def _end(self, **found: object) -> None:
        vars(self).update(found)
        self._job, self.compiling = None, False
        self.answers += 1
        self._solve()
        self._changed()
