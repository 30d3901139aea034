"""Keeps a solution, and its error, in step with the workspace."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import param

from mpcm_core import Galerkin, ModelError, Solution
from mpcm_core.results import NOTICEABLE

from ..jobs import judging, solving
from ..jobs.frames import Display
from ..jobs.judging import Check, Readings
from ..jobs.picture import VISIBLE, Axes, Gap
from ..jobs.solving import Request, Result
from ..jobs.visit import Job, Visit
from . import plots
from .workspace import SETTINGS, Workspace

# The reference must be well inside the error that it is there to show.
REFERENCE_TOLERANCE = NOTICEABLE / 10
# Galerkin's own reference has a tolerance this many times smaller, and a noisy run's larger.
_FINER = 10
# A reference that is itself uncertain at the zoom is made again, with this share of its tolerance.
_REFINING, _FINEST = 0.003, 1e-9
# Curves this close to the estimate's second solution need no reference.
_CLEARLY_RIGHT = VISIBLE / 2
IN_EXPLORE = "In Explore"


def wanted(workspace: Workspace) -> Request:
    """The run whose curves the workspace asks for."""
    request = Request(workspace.model, workspace.make_method(), workspace.t_end)
    if workspace.view == "compare" and request.stochastic:  # it needs a curve
        curve = workspace.make_method("galerkin")
        return request if curve.refusal(request.model) else replace(request, method=curve)
    return request


def reference_for(request: Request, tolerance: float) -> Request | None:
    """The run of Galerkin to hold a request's curves against. `tolerance` is the visitor's."""
    # The estimate's own run of Galerkin is too coarse to draw, and skips most snapshots.
    tolerance = min(tolerance, REFERENCE_TOLERANCE)
    if isinstance(request.method, Galerkin):
        tolerance = min(max(request.method.tolerance / _FINER, _FINEST), REFERENCE_TOLERANCE)
    elif request.stochastic:
        tolerance *= _FINER
    method = Galerkin(float(f"{tolerance:.3g}"))  # as the visitor may come to choose it
    possible = method != request.method and not method.refusal(request.model)
    return replace(request, method=method) if possible else None


class Solver(param.Parameterized):
    """Solves whenever the workspace asks for something new, cancelling what it was doing.

    The curve comes first; then its error, and those of the numbers on screen; then, unless it is
    clearly right, a reference by Galerkin to hold it against.
    """

    request = param.Parameter(doc="The Request that the workspace makes now.")
    result = param.Parameter(doc="The latest Result. It outlives a request that fails.")
    problem = param.Parameter(doc="The exception that the request ended in, or None.")
    estimate = param.Parameter(doc="The result's estimated error, once it is known.")
    estimate_problem = param.Parameter(doc="The exception that the estimate ended in, or None.")
    readings = param.Parameter(doc="The latest Readings, which may be of an earlier request.")
    readings_problem = param.Parameter(doc="The exception that they ended in, or None.")
    check = param.Parameter(doc="The request's latest Check, which may be of other axes.")
    reference = param.Parameter(doc="Galerkin's Result, where the curves are off or broke down.")
    reference_problem = param.Parameter(doc="The exception that the reference ended in, or None.")
    compiling = param.Parameter(frozenset(), doc="The jobs that wait for the compiler, by name.")

    def __init__(self, workspace: Workspace, visit: Visit) -> None:
        super().__init__()
        self._workspace, self._visit = workspace, visit
        self._jobs: dict[str, Job] = {}
        # The newest results, which may still be waiting for frames with the right display options.
        self._newest: dict[str, Result] = {}
        # The second solution behind the estimate, once the estimate's job has ended.
        self.second: bytes | None = None
        self._reading: tuple[judging.Key, ...] = ()
        self._checking: tuple[Axes, bool] | None = None  # and whether by the reference
        self._refined = False
        displayed = ["cumulative", "tab", "subsystem", "zoom", "quantities", "closed_form"]
        displayed += ["log", "hidden", "locked", "colour", "picked", "rescaled"]
        workspace.param.watch(
            self._follow, ["model", "method", *SETTINGS, "t_end", "view", *displayed]
        )
        self._follow()

    @property
    def current(self) -> bool:
        """Whether `result` answers `request`, at least in part."""
        return self.result is not None and self.result.request == self.request

    @property
    def solution(self) -> Solution | None:
        """The finished solution for the workspace as it is now, if there is one yet."""
        return self.result.solution if self.current and self.result.finished else None

    @property
    def error_frames(self) -> bytes | None:
        """The errors of the numbers in `result`, once they are known."""
        readings, result = self.readings, self.result
        known = readings and result and result.finished and readings.request == result.request
        return readings.frames if known else None

    @property
    def checked(self) -> Check | None:
        """The last word on the curves as they are drawn now, once there is one."""
        check = self.check
        if check is None or check.axes != plots.axes(self._workspace):
            return None
        final = check.by_reference or clearly_right(check) or self.reference_problem
        return check if final or not self.has_reference else None

    @property
    def visibly_off(self) -> bool:
        """Whether the latest check found that. It holds until the next, so nothing flickers."""
        return bool(self.check and self.check.visible)

    @property
    def gap(self) -> Gap | None:
        """What visibly differs from the reference: at the time shown if paused, or else most."""
        workspace, check = self._workspace, self.checked
        step = float(self.request.times[1])
        time = None if workspace.playing else round(workspace.time / step) * step
        return check.gap_at(time) if check else None

    @property
    def doubtful(self) -> bool:
        """Whether the curves are visibly off, or MPCM's error is large, unknown or fatal."""
        if self.solution is None or self.result.exploded:
            return False
        too_large = self.estimate is not None and not self.estimate <= NOTICEABLE
        troubled = self.result.breakdown or too_large or self.estimate_problem
        return self.visibly_off or bool(troubled and self.request.method.name == "mpcm")

    @property
    def has_reference(self) -> bool:
        """Whether one has been asked for."""
        return "reference" in self._jobs

    @property
    def reference_complete(self) -> bool:
        """Whether the check reached the final time, as it does not if the reference broke down."""
        reference = self._newest.get("reference")
        return not (self.check.by_reference and reference and reference.breakdown)

    @property
    def reference_label(self) -> str:
        """For a legend; empty if no reference is drawn."""
        if self.reference is None:
            return ""
        return "Finer Galerkin" if self.result.request.method.name == "galerkin" else "Galerkin"

    @property
    def elsewhere(self) -> str:
        """Where the densities are drawn, or the map if that is off, unless they are on screen."""
        if self._workspace.view not in ("explore", "compare"):
            return IN_EXPLORE
        if (gap := self.gap) and gap.place:
            return ""
        return "" if plots.shows_densities(self._workspace) else "Under Densities"

    def _display(self, role: str) -> Display:
        return plots.display(self._workspace, "dashed" if role == "reference" else None)

    def _follow(self, *_: Any) -> None:
        request = wanted(self._workspace)
        if request == self.request:
            for role, result in list(self._newest.items()):
                self._present(role, result)
            self._check()
            return self._read()
        while self._jobs:
            self._jobs.popitem()[1].cancel()
        self._newest.clear()
        self.second, self._checking, self._refined = None, None, False
        problem = None
        try:
            self._solve("result", request, "problem")
        except ModelError as error:
            problem = error.with_traceback(None)
        self.param.update(
            request=request,
            problem=problem,
            estimate=None,
            check=None,
            estimate_problem=None,
            readings_problem=None,
            reference_problem=None,
            compiling=frozenset(),
        )

    def _submit(self, name: str, problem: str, *work: Any, **options: Any) -> None:
        if name in self._jobs:
            self._jobs[name].cancel()
        self._jobs[name] = self._visit.submit(
            *work,
            on_error=self._failing(problem),
            on_compiling=partial(self._note_compiling, name),
            **options,
        )

    def _note_compiling(self, name: str, waits: bool) -> None:
        self.compiling = self.compiling | {name} if waits else self.compiling - {name}

    def _failing(self, name: str) -> Callable[[Exception], None]:
        def fail(error: Exception) -> None:
            if name == "estimate_problem" and self.estimate is not None:
                self.second = self.second or b""
                self.readings_problem = error
                return self._check()
            setattr(self, name, error)
            if name == "estimate_problem" and self.request.method.name == "mpcm":
                self._second_opinion()
            elif name == "reference_problem":
                self._check()

        return fail

    def _solve(self, role: str, request: Request, problem: str) -> None:
        limits = self._visit.limits
        limits.check(
            request.model, request.method, snapshots=len(request.times), t_end=request.t_end
        )
        self._submit(
            role,
            problem,
            solving.stream,
            request,
            self._display(role),
            on_item=lambda result: self._receive(role, result),
            long=request.method.settings().get("runs", 1) > 1,
            later=role == "reference",
            shared=True,
        )

    def _receive(self, role: str, result: Result) -> None:
        self._present(role, result)
        if not result.finished:
            return
        if role == "reference":
            self._check()
        elif result.breakdown:
            if result.request.method.name == "mpcm" and not result.exploded:
                self._second_opinion()
        else:
            self._reading, axes = plots.numbers_shown(self._workspace), plots.axes(self._workspace)
            self._checking = axes, False
            self._submit(
                "estimate",
                "estimate_problem",
                judging.judge,
                result.request,
                result.solution,
                self._reading,
                axes,
                on_item=self._judged,
                later=True,
                shared=True,
            )

    def _present(self, role: str, result: Result) -> None:
        """Show a result, after making its frames again if the display options have changed."""
        first = role not in self._newest
        self._newest[role] = result
        remaking = f"{role} frames"
        if remaking in self._jobs:
            self._jobs.pop(remaking).cancel()
        if result.display != self._display(role):
            if result.request.model.places and not result.finished:
                return  # It has left its places behind.
            self._submit(
                remaking,
                "problem" if role == "result" else "reference_problem",
                solving.remake_frames,
                result,
                self._display(role),
                on_item=lambda again: self._present(role, result.seen_as(again)),
            )
        elif role == "reference":
            self._draw_reference()
        elif first or result is not self.result:
            # The old reference goes with the old result, not before it.
            dropped = {} if "reference" in self._newest else {"reference": None}
            with param.parameterized.batch_call_watchers(self):
                self.param.update(result=result, **dropped)
                self._draw_reference()

    def _draw_reference(self) -> None:
        reference = self._newest.get("reference") if self.doubtful else None
        ready = reference is None or reference.display == self._display("reference")
        if ready and self.current and reference is not self.reference:
            self.reference = reference

    def _judged(self, news: tuple[float, Check] | Readings) -> None:
        if isinstance(news, Readings):
            self.second = self.second or news.second
            self.readings = news
            self._check()
            return self._read()
        with param.parameterized.batch_call_watchers(self):
            self.estimate, check = news
            self._checked(check)

    def _check(self) -> None:
        """Hold the curves against the best that there is, unless that is done or under way."""
        if self.estimate is None:
            return
        reference = None if self.reference_problem else self._newest.get("reference")
        by_reference = reference is not None and reference.finished
        axes = plots.axes(self._workspace)
        if (axes, by_reference) == self._checking:
            return
        # Wait for a reference that is on its way, and for the second solution.
        coming = self.has_reference and not self.reference_problem
        if not by_reference and (coming or self.second is None):
            return
        self._checking = axes, by_reference
        work = judging.check_by_reference if by_reference else judging.check
        other = reference.solution if reference and by_reference else self.second
        if "check" in self._jobs:
            self._jobs["check"].cancel()
        self._jobs["check"] = self._visit.submit(
            work,
            self.request,
            self._newest["result"].solution,
            other,
            axes,
            on_item=self._checked,
            on_error=lambda _: self._checked(Check(self.request, axes, None, by_reference)),
            later=True,
            shared=True,
        )

    def _checked(self, check: Check) -> None:
        largest = max(check.visible, key=lambda gap: gap.share, default=None)
        # Only MPCM may be far better than its reference, where the densities are tiny.
        telling = largest if self.request.method.name == "mpcm" else check.gap_at()
        if telling and not telling.sure and self._refine():
            return
        too_large = self.request.method.name == "mpcm" and not self.estimate <= NOTICEABLE
        with param.parameterized.batch_call_watchers(self):
            if too_large or not clearly_right(check):
                self._second_opinion()
            self.check = check
            self._draw_reference()

    def _read(self) -> None:
        """Ask for the errors of the numbers on screen, unless they are known or on their way."""
        keys = plots.numbers_shown(self._workspace)
        if self.second is None or set(keys) <= set(self._reading):
            return
        self._reading, self.readings_problem = keys, None
        work = (judging.read, self.request, self._newest["result"].solution, self.second, keys)
        self._submit(
            "readings", "estimate_problem", *work, on_item=self._judged, later=True, shared=True
        )

    def _second_opinion(self) -> None:
        reference = reference_for(self.request, self._workspace.tolerance)
        if reference and not self.has_reference:
            self._solve("reference", reference, "reference_problem")

    def _refine(self) -> bool:
        """Ask for a finer reference, unless there has been one. Say whether it is coming."""
        reference = self._newest["reference"]
        tolerance = reference.request.method.settings()["tolerance"] * _REFINING
        if self._refined or reference.breakdown or tolerance < _FINEST:
            return False
        self._refined, self._checking = True, None
        del self._newest["reference"]
        request = replace(self.request, method=Galerkin(float(f"{tolerance:.3g}")))
        self._solve("reference", request, "reference_problem")
        return True


def clearly_right(check: Check) -> bool:
    return check.share is not None and check.share <= _CLEARLY_RIGHT
