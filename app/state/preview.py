"""What the plots show while a slider is dragged, before the workspace has its value."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from time import monotonic
from typing import Any

import param

from mpcm_core import ModelError

from ..jobs import previews
from ..jobs.previews import Glimpse
from ..jobs.visit import Job, Visit
from . import plots
from .solver import Solver, wanted
from .workspace import Workspace

# Processor seconds that a preview's solve may take before detail is shed: alone, and in a queue.
BUDGET, CROWDED_BUDGET = 0.02, 0.008
_MOST_STEPS = 6
_TOO_SLOW = 0.5  # seconds, for a preview that was overtaken


@dataclass(frozen=True, eq=False)
class Answer:
    """To the browser's message with this `number`."""

    number: int
    frames: bytes | None = None  # None if there is nothing new to draw
    moment: float = 0.0  # the time at which to show them
    over: bool = False  # the solver has caught up, so its curves are to be shown again


class Preview(param.Parameterized):
    """Answers every `move` exactly once. The browser sends the next only then, so none can queue.

    A move changes nothing else: no control is drawn again, no address written, no run restarted.
    """

    answer = param.Parameter(doc="The latest Answer.")

    def __init__(self, workspace: Workspace, solver: Solver, visit: Visit) -> None:
        super().__init__()
        self._workspace, self._solver, self._visit = workspace, solver, visit
        self._running: tuple[int, Job] | None = None
        self._resting: int | None = None  # the number of the rest that the solver has yet to answer
        self._moved = self._sharing = False
        self._began = 0.0
        self._steps = 0  # of shedding
        solver.param.watch(self._hand_over, ["result", "problem", "compiling"])
        workspace.param.watch(self._start_afresh, ["openings", "method"])

    def move(self, number: int, changes: Mapping[str, Any] | None, time: float) -> None:
        """Show what these changes to the workspace would give at this time. None gives nothing."""
        self._resting, self._moved = None, True
        self._abandon()
        if changes is None or not self._start(number, changes, time):
            self.answer = Answer(number)

    def rest(self, number: int, time: float) -> None:
        """The workspace has the slider's value. A move that is under way may yet be the quicker."""
        self._resting, moved, self._moved = number, self._moved, False
        self._hand_over()
        # In a queue, even a click or a key gets a preview first. If the visitor moves on
        # meanwhile, the full run is never made.
        if self._resting is not None and not moved and self._visit.crowded:
            self._abandon()
            self._start(number, {}, time)

    @cached_property
    def _trial(self) -> Workspace:
        return Workspace(self._workspace.model)

    def _start(self, number: int, changes: Mapping[str, Any], time: float) -> bool:
        trial, own = self._trial, self._workspace.values()
        trial.param.update({k: value for k, value in own.items() if value is not getattr(trial, k)})
        try:
            trial.change(**changes)
            request = wanted(trial)
            self._visit.limits.check(request.model, request.method, t_end=request.t_end)
        except ModelError:
            return False  # the control says why once the hand rests
        # Whoever drags the number of nodes wants to see just that number's curve.
        steps = self._steps if changes.keys() <= {"model", "t_end"} else 0
        last = len(request.times) - 1
        shown = extra = round(min(max(time / request.t_end, 0), 1) * last)
        self._sharing |= self._visit.crowded
        if self._sharing and trial.playing:
            # With time in coarser steps, one job serves everybody who passes this value.
            spacing = previews.thinned(previews.GHOSTS, last + 1)
            shown = round(shown / spacing) * spacing
            extra = shown if trial.tab == "map" else 0
        job = self._visit.submit(
            previews.glimpse,
            previews.lighter_request(request, steps),
            plots.display(trial),
            extra,
            plots.shows_densities(trial),
            on_item=partial(self._receive, shown * request.t_end / last),
            on_error=lambda _: self._abandon(),
            urgent=True,
            shared=True,
        )
        self._running, self._began = (number, job), monotonic()
        return True

    def _receive(self, moment: float, glimpse: Glimpse) -> None:
        assert self._running is not None
        (number, _), self._running = self._running, None
        excess = glimpse.seconds / (CROWDED_BUDGET if self._visit.crowded else BUDGET)
        if excess > 1:
            self._steps = min(self._steps + math.ceil(math.log(excess, 4)), _MOST_STEPS)
        self.answer = Answer(number, glimpse.frames, moment)

    def _abandon(self) -> None:
        if self._running:
            (number, job), self._running = self._running, None
            job.cancel()
            if monotonic() - self._began > _TOO_SLOW:
                self._steps = min(self._steps + 2, _MOST_STEPS)
            self.answer = Answer(number)

    def _hand_over(self, *_: object) -> None:
        solver = self._solver
        if self._resting is not None and (solver.current or solver.problem or solver.compiling):
            number, self._resting = self._resting, None
            self._abandon()
            # Within a drag detail only goes, so that the curve does not flicker between two kinds.
            self._steps, self._sharing = max(self._steps - 1, 0), False
            self.answer = Answer(number, over=True)

    def _start_afresh(self, *_: object) -> None:
        self._steps = 0
