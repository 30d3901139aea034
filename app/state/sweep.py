"""Runs the sweep that the workspace asks for, and gathers its points."""

import math
import shlex
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import param

from mpcm_core import Galerkin, ModelError
from mpcm_core.errors import Stop
from mpcm_core.results import describe_error
from mpcm_core.workflows.sweeps import (
    DIED,
    Plan,
    Point,
    Results,
    failed_point,
    make_plan,
    solve_point,
    spaced,
)

from ..jobs.compiling import estimates_errors
from ..jobs.local_command import advice
from ..jobs.solving import Request
from ..jobs.visit import Job, Visit
from .notice import Notice, compiling_notice, explain
from .sweep_choices import Choices
from .workspace import SETTINGS, Workspace

# Each delivery redraws the plot, so they come further apart as a sweep goes on.
_SOONEST_SECONDS, _LATEST_SECONDS, _SHARE_OF_AGE = 0.2, 2.0, 0.05


def coarse_to_fine(shape: tuple[int, ...]) -> list[int]:
    """A grid's points: its corners, then the middles of the gaps, and so on."""

    def depths(count: int) -> np.ndarray:
        found, gaps = np.zeros(count, int), [(0, count - 1, 1)]
        for low, high, depth in gaps:
            if high - low > 1:
                found[middle := (low + high) // 2] = depth
                gaps += (low, middle, depth + 1), (middle, high, depth + 1)
        return found

    levels = np.max(np.meshgrid(*map(depths, shape), indexing="ij"), axis=0)
    return np.argsort(levels, axis=None, kind="stable").tolist()


@estimates_errors
def solve_points(
    plan: Plan, indices: tuple[int, ...], singly: bool, stop: Stop
) -> Iterator[list[Point]]:
    """A job. It takes one core, since the others are for other visitors."""
    began = due = time.monotonic()
    batch = []
    for index in indices:
        run = plan.model, plan.method, plan.times, index, plan.values(index)
        batch.append(solve_point(*run, plan.quantities, stop))
        now = time.monotonic()
        if singly or now >= due or index == indices[-1]:
            yield batch
            pause = min(max(_SHARE_OF_AGE * (now - began), _SOONEST_SECONDS), _LATEST_SECONDS)
            batch, due = [], now + pause


class SweepRunner(param.Parameterized):
    """Starts only while Sweep is open, but goes on while one of its points is being explored."""

    results: Any = param.Parameter(None, doc="The Results so far; None if nothing can be swept.")
    done = param.Integer(0, doc="How many points have come.")
    running = param.Boolean(False)
    compiling = param.Boolean(False, doc="Whether the running job waits for the compiler.")
    problem: Any = param.Parameter(None, doc="Why the sweep was refused, or ended early.")

    def __init__(self, workspace: Workspace, visit: Visit) -> None:
        super().__init__()
        self._workspace, self._visit = workspace, visit
        self._job: Job | None = None
        self._asked: object = None
        self._singly = False
        workspace.param.watch(
            self._follow, ["model", "method", *SETTINGS, "t_end", "sweep", "view"]
        )
        self._follow()

    @property
    def current(self) -> bool:
        """Whether the results are of what the workspace now asks for."""
        return self._request() == self._asked

    @property
    def unfinished(self) -> bool:
        return self.results is not None and self.done < self.results.plan.size

    def start(self) -> None:
        """Solve the points that are left."""
        if self.unfinished and not self.running:
            self._submit()
            self.param.update(running=True, problem=None)

    def stop(self) -> None:
        """Keep the points that have come, and start no more."""
        self._cancel()
        self.running = False

    def _cancel(self) -> None:
        if self._job:
            self._job.cancel()
        self.compiling = False

    def _plan(self) -> Plan | None:
        workspace, spans = self._workspace, Choices.of(self._workspace).spans
        if not spans:
            return None
        model = Choices.of(workspace).swept(workspace.model)
        method, t_end = workspace.make_method(), workspace.t_end
        times = Request(model, method, t_end).times
        ends = {name: (min(a, b), max(a, b), count) for name, a, b, count in spans}
        try:
            self._visit.limits.check(
                model,
                method,
                snapshots=len(times),
                t_end=t_end,
                points=math.prod(span.points for span in spans),
                # Only for the command that a refusal suggests, and quick at any size.
                vary={name: np.linspace(*span).tolist() for name, span in ends.items()},
            )
        except ModelError as error:
            raise ModelError(f"{error}{self._quantity_flag()}", error.place) from None
        vary = {name: spaced(*span) for name, span in ends.items()}
        return make_plan(model, method, vary, times, Choices.of(workspace).formula or ())

    def _quantity_flag(self) -> str:
        """The end of the command that would run this sweep elsewhere."""
        formula = Choices.of(self._workspace).formula
        return formula and f" --quantity {shlex.quote(formula)}"

    def _request(self) -> object:
        workspace = self._workspace
        choices, method = Choices.of(workspace), workspace.make_method()
        model = choices.swept(workspace.model)
        # The swept parameters' own values are left out, so that opening a point keeps the sweep.
        fixed = model.values | dict.fromkeys(span.name for span in choices.spans)
        parts = model.subsystems, model.interactions, model.noise, model.quantities, model.places
        return parts, fixed, method, workspace.t_end, choices.spans, choices.formula

    def _follow(self, *_: object) -> None:
        if self.current:
            return
        if self._workspace.view != "sweep":
            self.stop()  # Its points are kept, in case the change is undone.
            return
        self._asked, self._singly = self._request(), False
        with param.parameterized.batch_call_watchers(self):
            self._cancel()
            self.param.update(results=None, done=0, running=False, problem=None)
            try:
                plan = self._plan()
            except ModelError as error:
                self.problem = error.with_traceback(None)
            else:
                self.results = plan and Results(plan)
                self.start()

    def _pending(self) -> tuple[int, ...]:
        left = set(self.results.having("pending"))
        return tuple(index for index in coarse_to_fine(self.results.plan.shape) if index in left)

    def _submit(self) -> None:
        self._job = self._visit.submit(
            solve_points,
            self.results.plan,
            self._pending(),
            self._singly,
            on_item=self._receive,
            on_done=self.stop,
            on_error=self._recover,
            on_compiling=lambda waits: self.param.update(compiling=waits),
            long=True,
            shared=True,
        )

    def _receive(self, points: list[Point]) -> None:
        for point in points:
            self.results.add(point)
        self.param.update(done=self.results.done, running=bool(self.results.counts["pending"]))

    def _recover(self, error: Exception) -> None:
        """A limit ends the sweep. A worker's death costs at most the point that caused it."""
        if isinstance(error, ModelError):
            # The server knows the limit, but not the command that would run this sweep.
            plan, limit = self.results.plan, str(error).partition(" To run it")[0]
            command = advice(plan.model, plan.method, None, plan.times[-1], plan.size, plan.vary)
            problem = ModelError(f"{limit} {command}{self._quantity_flag()}")
            self.param.update(running=False, problem=problem)
            return
        # Only when points come one by one is it known which the worker was at.
        if self._singly and self.unfinished:
            plan, index = self.results.plan, self._pending()[0]
            self._receive([failed_point(index, plan.values(index), DIED, lost=True)])
        self._singly = True
        if self.unfinished:
            self._submit()


def verdict(runner: SweepRunner) -> Notice:
    """How far the sweep has got, and how far it can be trusted."""
    results = runner.results
    if runner.problem:
        return Notice("error", "Stopped." if results else "Not run.", explain(runner.problem))
    if results is None:
        return Notice("plain", "", "There is nothing to vary.")
    method, cautions = results.plan.method, " ".join(results.cautions())
    if runner.compiling:
        return compiling_notice(method.label)
    stage = "Sweeping…" if runner.running else "Stopped." if runner.unfinished else "Finished."
    if cautions:
        offer = method.name == "mpcm" and results.counts["doubtful"] > 0
        return Notice("warning", stage, cautions, Galerkin if offer else None)
    if runner.unfinished:
        return Notice("busy" if runner.running else "plain", stage)
    worst = describe_error(results.error_estimate.max())
    return Notice("good", stage, worst.replace("Estimated error", "Largest estimated error"))
