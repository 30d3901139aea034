"""Runs the study that the visitor has open, and gathers its points."""

from collections.abc import Iterator
from typing import Any

import param

from mpcm_core import Galerkin, ModelError, SolveError
from mpcm_core.errors import Stop

from ..jobs.compiling import estimates_errors
from ..jobs.visit import Job, Visit
from .notice import Notice, compiling_notice, explain
from .studies_plans import STUDIES, AgainstCurve, Plan, Tolerances
from .workspace import SETTINGS, Workspace


@estimates_errors
def measure(plan: Plan, known: tuple[Any, ...], stop: Stop) -> Iterator[Any]:
    """A job: the points that come after those `known`."""
    yield from plan.measure(known, stop)


class StudyRunner(param.Parameterized):
    """Starts only while Studies is open. Each study keeps its points until its plan changes."""

    plan: Any = param.Parameter(None)
    points = param.Parameter((), doc="Those of the plan, so far.")
    running = param.Boolean(False)
    compiling = param.Boolean(False, doc="Whether the running job waits for the compiler.")
    problem: Any = param.Parameter(None, doc="Why the study was refused, or ended early.")

    def __init__(self, workspace: Workspace, visit: Visit) -> None:
        super().__init__()
        self._workspace, self._visit = workspace, visit
        self._job: Job | None = None
        self._kept: dict[type[Plan], tuple[Plan, tuple[Any, ...]]] = {}
        watched = ["model", "method", *SETTINGS, "compare_runs", "t_end", "view", "study"]
        workspace.param.watch(self._follow, watched)
        self._follow()

    @property
    def progress(self) -> tuple[int, int]:
        return self.plan.progress(self.points)

    @property
    def unfinished(self) -> bool:
        done, total = self.progress
        return done < total

    def start(self) -> None:
        """Measure the points that are left."""
        if self.running or not self.unfinished:
            return
        try:
            self.plan.check(self._visit.limits)
        except ModelError as error:
            self._fail(error)
            return
        self._job = self._visit.submit(
            measure,
            self.plan,
            tuple(self.points),
            on_item=self._receive,
            on_done=self.stop,
            on_error=self._fail,
            on_compiling=lambda waits: self.param.update(compiling=waits),
            long=True,
            shared=not self.points,
        )
        self.param.update(running=True, problem=None)

    def stop(self) -> None:
        """Keep the points that have come, and measure no more."""
        if self._job:
            self._job.cancel()
        self.param.update(running=False, compiling=False)

    def _follow(self, *_: object) -> None:
        plan = STUDIES[self._workspace.study].of(self._workspace)
        if plan == self.plan:
            return
        with param.parameterized.batch_call_watchers(self):
            self.stop()
            kept, points = self._kept.get(type(plan), (None, ()))
            if self._workspace.view == "studies":
                self.param.update(plan=plan, points=points if kept == plan else (), problem=None)
                self.start()
            else:
                self.param.update(plan=None, points=(), problem=None)

    def _receive(self, point: Any) -> None:
        self._kept[type(self.plan)] = self.plan, (*self.points, point)
        self.points = (*self.points, point)

    def _fail(self, error: Exception) -> None:
        self.param.update(running=False, problem=error.with_traceback(None))


def verdict(runner: StudyRunner) -> Notice:
    """How far the study has got, and what it shows."""
    plan, points, problem = runner.plan, runner.points, runner.problem
    # The other studies are of MPCM itself, so no other method can stand in for it.
    compares = isinstance(plan, AgainstCurve)
    offer = Galerkin if compares and plan.methods[0].name == "mpcm" else None
    if problem and not points:
        of_curve = isinstance(problem, SolveError) or (
            isinstance(problem, ModelError) and problem.place[:1] == ("interaction",)
        )
        why = "There is no curve to compare with. " if compares else "This is a study of MPCM. "
        detail = why * (of_curve and not isinstance(plan, Tolerances)) + explain(problem)
        return Notice("error", "Not run.", detail, offer if of_curve else None)
    if problem:
        return Notice("error", "Stopped.", explain(problem))
    if runner.compiling:
        return compiling_notice("the methods of this study")
    if runner.unfinished:
        stage, conclusion = "Measuring…" if runner.running else "Stopped.", ""
    else:
        stage, conclusion = "Finished.", plan.conclusion(points)
    if caution := plan.caution(points):
        return Notice("warning", stage, f"{conclusion} {caution}".strip(), offer)
    if runner.unfinished:
        return Notice("busy" if runner.running else "plain", stage)
    return Notice("good", stage, conclusion)
