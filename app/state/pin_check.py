"""Holds a pinned run's curves against a reference, as `Solver` does those of the run on screen."""

from collections.abc import Callable
from typing import Any

from ..jobs import judging, solving
from ..jobs.judging import Check
from ..jobs.picture import VISIBLE, Axes, Gap
from ..jobs.solving import Result
from ..jobs.visit import Job, Visit
from . import plots
from .solver import clearly_right, reference_for
from .workspace import Workspace


class PinCheck:
    """Of one finished run. It calls `changed` when it has a verdict."""

    def __init__(
        self, result: Result, workspace: Workspace, visit: Visit, changed: Callable[[], object]
    ) -> None:
        self._result, self._workspace, self._visit = result, workspace, visit
        self._changed = changed
        self._job: Job | None = None
        self._axes: Axes | None = None
        self._reference: Result | None = None
        self._solving = False
        self._check: Check | None = None

    @property
    def _current(self) -> Check | None:
        check = self._check
        return check if check and check.axes == plots.axes(self._workspace) else None

    @property
    def pending(self) -> bool:
        return self._current is None

    @property
    def gap(self) -> Gap | None:
        """What differs most from the reference, if that can be seen."""
        return check.gap_at() if (check := self._current) else None

    @property
    def passed(self) -> bool:
        check = self._current
        if check is None or check.share is None or (self._reference and self._reference.breakdown):
            return False
        return check.share <= VISIBLE

    def follow(self) -> None:
        """Check the curves on the workspace's axes, unless that is done or under way."""
        axes, run = plots.axes(self._workspace), self._result
        if axes == self._axes or self._solving:
            return
        self._axes = axes
        work = judging.check_by_reference if self._reference else judging.check
        other = self._reference.solution if self._reference else b""
        self._submit(work, run.request, run.solution, other, axes, on_item=self._checked)

    def cancel(self) -> None:
        if self._job:
            self._job.cancel()

    def _submit(self, *work: Any, on_item: Callable[[Any], object]) -> None:
        self.cancel()
        self._job = self._visit.submit(
            *work, on_item=on_item, on_error=self._failed, later=True, shared=True
        )

    def _checked(self, check: Check) -> None:
        reference = reference_for(check.request, self._workspace.tolerance)
        if check.by_reference or clearly_right(check) or reference is None:
            self._check = check
            self._changed()
        else:
            self._solving = True
            display = plots.display(
                self._workspace, "dashed"
            )  # as the solver may have asked for it
            self._submit(solving.stream, reference, display, on_item=self._solved)

    def _solved(self, reference: Result) -> None:
        if reference.finished:
            self._reference, self._solving, self._axes = reference, False, None
            self.follow()

    def _failed(self, _: Exception) -> None:
        self._solving, self._axes = False, plots.axes(self._workspace)
        self._check = Check(self._result.request, self._axes, None)
        self._changed()
