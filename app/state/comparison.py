"""Runs the three stochastic methods, and measures each against the solver's curve."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import param

from mpcm_core import ModelError, Solution

from ..jobs import solving
from ..jobs.solving import Ensemble, Request
from ..jobs.visit import Job, Visit
from .solver import Solver
from .workspace import Workspace

COMPARED_METHODS = {
    "tau-leaping": "Tau-leaping",
    "hybrid": "Hybrid",
    "agents": "Agents (exact events)",
}
SETTINGS = ("agents", "bins", "tau", "threshold", "compare_runs", "seed")


@dataclass(frozen=True)
class Entry:
    """How far one method has got."""

    label: str
    request: Request
    bins: int
    ensemble: Ensemble | None = None
    difference: float | None = None  # the paper's D
    estimate: float | None = None  # of the error, once all runs are in
    problem: Exception | None = None
    refusal: str = ""  # why the method cannot take the model
    running: bool = False
    compiling: bool = False

    @property
    def runs(self) -> int:
        return self.ensemble.solution.runs if self.ensemble else 0

    @property
    def seconds(self) -> float:
        return self.ensemble.seconds if self.ensemble else 0.0

    @property
    def unfinished(self) -> bool:
        able = self.problem is None and not self.refusal
        return able and self.runs < self.request.method.settings()["runs"]


class Comparison(param.Parameterized):
    """Works only while Compare is open, and reruns only the methods that a change affects."""

    entries = param.Dict({}, doc="An Entry for each of COMPARED_METHODS.")

    def __init__(self, workspace: Workspace, solver: Solver, visit: Visit) -> None:
        super().__init__()
        self._workspace, self._solver, self._visit = workspace, solver, visit
        self._runs: dict[str, Job] = {}
        self._measures: dict[str, Job] = {}
        self._estimates: dict[str, Job] = {}
        self._curve: Solution | None = None
        workspace.param.watch(self._follow, ["model", "t_end", "view", *SETTINGS])
        solver.param.watch(self._follow_curve, ["request", "result"])
        self._follow_curve()
        self._follow()

    @property
    def running(self) -> bool:
        return any(entry.running for entry in self.entries.values())

    @property
    def stopped(self) -> bool:
        return not self.running and any(entry.unfinished for entry in self.entries.values())

    def start(self) -> None:
        """Run each method whose result is out of date or unfinished."""
        workspace, entries = self._workspace, dict(self.entries)
        for name, label in COMPARED_METHODS.items():
            method = workspace.make_method(name, runs=workspace.compare_runs)
            request = Request(workspace.model, method, workspace.t_end)
            old = entries.get(name)
            same = old and (old.request, old.bins) == (request, workspace.bins)
            if not (old and same and (old.running or not old.unfinished)):
                entries[name] = self._run(name, Entry(label, request, workspace.bins))
        self.entries = entries

    def stop(self) -> None:
        """Keep the runs that have finished, and start no more."""
        for job in self._runs.values():
            job.cancel()
        self.entries = {
            name: replace(entry, running=False, compiling=False)
            for name, entry in self.entries.items()
        }

    def _follow(self, *_: Any) -> None:
        if self._workspace.view == "compare":
            self.start()
        elif self.running:
            self.stop()

    def _run(self, name: str, entry: Entry) -> Entry:
        for pending in (self._runs, self._measures, self._estimates):
            if name in pending:
                pending.pop(name).cancel()
        model, method, t_end = entry.request.model, entry.request.method, entry.request.t_end
        count = len(entry.request.times)
        if refusal := method.refusal(model):
            return replace(entry, refusal=refusal)
        try:
            # Agents has no bins of its own, but its histogram is held to the same limit.
            for checked in (method, self._workspace.make_method("tau-leaping", runs=1)):
                self._visit.limits.check(model, checked, snapshots=count, t_end=t_end)
        except ModelError as error:
            return replace(entry, problem=error.with_traceback(None))
        self._runs[name] = self._visit.submit(
            solving.ensemble,
            entry.request,
            entry.bins,
            on_item=partial(self._receive, name),
            on_done=partial(self._finish, name),
            on_error=lambda error: self._update(name, running=False, problem=error),
            on_compiling=lambda waits: self._update(name, compiling=waits),
            long=True,
            shared=True,
        )
        return replace(entry, running=True)

    def _update(self, name: str, **changes: Any) -> None:
        self.entries = {**self.entries, name: replace(self.entries[name], **changes)}

    def _receive(self, name: str, ensemble: Ensemble) -> None:
        self._update(name, ensemble=ensemble)
        self._measure(name)

    def _finish(self, name: str) -> None:
        self._update(name, running=False)
        self._estimates[name] = self._visit.submit(
            solving.estimate,
            self.entries[name].ensemble.solution,
            on_item=lambda estimate: self._update(name, estimate=estimate),
            on_error=lambda _: self._update(name, estimate=math.inf),
            long=True,
            shared=True,
        )

    def _follow_curve(self, *_: Any) -> None:
        result = self._solver.result
        curve = self._solver.solution if result and not result.breakdown else None
        if curve is not self._curve:
            self._curve = curve
            self.entries = {
                name: replace(entry, difference=None) for name, entry in self.entries.items()
            }
            for name in self.entries:
                self._measure(name)

    def _measure(self, name: str) -> None:
        if name in self._measures:
            self._measures.pop(name).cancel()
        entry, request = self.entries[name], self._solver.request
        comparable = replace(entry.request, method=request.method) == request
        if self._curve and entry.ensemble and comparable and not request.stochastic:
            self._measures[name] = self._visit.submit(
                solving.difference,
                self._curve,
                entry.ensemble.solution,
                entry.bins,
                on_item=lambda difference: self._update(name, difference=difference),
                shared=True,
            )
