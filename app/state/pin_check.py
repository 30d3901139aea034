"""Holds a pinned run's curves against a reference, as `Solver` does those of the run on screen."""

from collections.abc import Callable
from typing import Any

from mpcm_core import Solution

from ..jobs import judging, solving
from ..jobs.frames import Display
from ..jobs.judging import Check
from ..jobs.picture import VISIBLE, Axes, Gap
from ..jobs.solving import Frames, Result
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
        self._drawing: Job | None = None
        self._display: Display | None = None
        self._frames: Frames | None = None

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

    @property
    def reference(self) -> Solution | None:
        """Galerkin's run, if the latest check found the curves to differ visibly from it."""
        check = self._check
        off = check is not None and any(not gap.place for gap in check.visible)
        return self._reference.solution if off and self._reference else None

    @property
    def frames(self) -> bytes | None:
        """The curves of `reference`, once they are of the quantity that the workspace shows."""
        frames = self._frames if self.reference else None
        ready = frames and frames.display.cumulative == self._workspace.cumulative
        return frames.frames if frames and ready else None

    def follow(self) -> None:
        """Check the curves on the workspace's axes, unless that is done or under way."""
        axes, run = plots.axes(self._workspace), self._result
        self._draw()
        if axes == self._axes or self._solving:
            return
        self._axes = axes
        work = judging.check_by_reference if self._reference else judging.check
        other = self._reference.solution if self._reference else b""
        self._submit(work, run.request, run.solution, other, axes, on_item=self._checked)

    def cancel(self) -> None:
        for job in filter(None, (self._job, self._drawing)):
            job.cancel()

    def _draw(self) -> None:
        display = Display(self._workspace.cumulative, zoom=self._workspace.zoom)
        if self.reference is None or display == self._display:
            return
        if self._drawing:
            self._drawing.cancel()
        self._display, work = display, (solving.remake_frames, self._reference, display)
        self._drawing = self._visit.submit(*work, on_item=self._drawn, on_error=self._failed)

    def _drawn(self, frames: Frames) -> None:
        self._frames = frames
        self._changed()

    def _submit(self, *work: Any, on_item: Callable[[Any], object]) -> None:
        if self._job:
            self._job.cancel()
        self._job = self._visit.submit(
            *work, on_item=on_item, on_error=self._failed, later=True, shared=True
        )

    def _checked(self, check: Check) -> None:
        reference = reference_for(check.request, self._workspace.tolerance)
        if check.by_reference or clearly_right(check) or reference is None:
            self._check = check
            self._draw()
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
