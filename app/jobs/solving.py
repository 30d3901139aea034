"""The solves that pages hand to `Visit.submit`. It runs in other processes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import monotonic, process_time, thread_time

import numpy as np

from mpcm_core import Model, Solution, SolveError, snapshots
from mpcm_core.errors import Stop
from mpcm_core.methods import Method, default_times, even_times, prepare
from mpcm_core.numerics import Array
from mpcm_core.results import histogram_difference

from .compiling import estimates_errors
from .frames import Display, curve_frames, histogram_frames, map_frames, mass_drift

# A run that ends sooner than this (in seconds) is sent whole.
FIRST_UPDATE = 0.2
# Each update repeats all that came before, so they come ever more rarely.
SLOWING = 1.5
LONGEST_PAUSE = 3.0
# Up to so many places, a run has at most so many snapshots: its map must cross a slow network.
_SNAPSHOTS = (512, 201), (2_048, 101), (4_096, 51), (10_000, 31), (np.inf, 11)
_EXPLOSION = re.compile(r": the (population explodes|states explode)")


@dataclass(frozen=True)
class Request:
    """All that determines a solution."""

    model: Model
    method: Method
    t_end: float

    @property
    def stochastic(self) -> bool:
        return "seed" in self.method.settings()

    @property
    def times(self) -> Array:
        """Those of the snapshots."""
        if (places := self.model.places) is None:
            return even_times(self.t_end)
        most = next(count for limit, count in _SNAPSHOTS if len(places) <= limit)
        return even_times(self.t_end, min(most, len(default_times(self.model, self.t_end))))


@dataclass(frozen=True, eq=False)
class Frames:
    """What the page shows of a solution."""

    display: Display
    frames: bytes
    maps: dict[str, bytes]


@dataclass(frozen=True, eq=False)
class Result:
    """A solution, or as much of it as there is, with what the page shows of it.

    Until it is `finished`, a solution with places holds only their sum.
    """

    request: Request
    solution: Solution
    display: Display
    frames: bytes
    maps: dict[str, bytes]
    finished: bool
    breakdown: str  # why the run stopped early, if it did
    warnings: tuple[str, ...]
    drift: float  # the largest relative change in the total mass
    correction: float | None  # the value of C(t) furthest from 1

    def seen_as(self, frames: Frames) -> "Result":
        return replace(self, **vars(frames))

    @property
    def exploded(self) -> bool:
        """Whether the run stopped for a reason of the model's own, which no method can mend."""
        return _EXPLOSION.search(self.breakdown) is not None


@dataclass(frozen=True, eq=False)
class Ensemble:
    """An ensemble after some of its runs."""

    solution: Solution
    frames: bytes
    seconds: float  # of processor time


class _Pace:
    """Says when the next partial result is worth sending."""

    def __init__(self, first: float, longest: float = float("inf")) -> None:
        self._first, self._pause, self._longest = first, FIRST_UPDATE, longest
        self._next: float | None = None

    def due(self) -> bool:
        # Timed from the first result: after a long precompute, the rest may follow at once.
        if self._next is None:
            self._next = monotonic() + self._first
        if monotonic() < self._next:
            return False
        self._pause = min(self._pause * SLOWING, self._longest)
        self._next = monotonic() + self._pause
        return True


def stream(request: Request, display: Display, *, stop: Stop) -> Iterator[Result]:
    """Solve, yielding what there is from time to time; the last result is `finished`."""
    model, times = request.model, request.times
    pace = _Pace(FIRST_UPDATE)
    runs = request.method.settings().get("runs", 1)
    try:
        if runs > 1:
            method, times = prepare(model, request.method, times)
            for solution in method.solutions(model, times, stop):
                if solution.runs == runs or pace.due():
                    yield _result(request, solution, display, solution.runs == runs)
            return
        done = []
        for snapshot in snapshots(model, request.method, times, stop):
            done.append(snapshot)
            finished = len(done) == len(times)
            if finished or (len(done) > 1 and pace.due()):
                yield _result(request, Solution(model, request.method, done), display, finished)
    except SolveError as error:
        if error.solution is None:
            raise
        yield _result(request, error.solution, display, True, str(error))


def remake_frames(result: Result, display: Display, *, stop: Stop) -> Iterator[Frames]:
    """The same result, seen another way. The solution does not travel back."""
    yield _frames(result.request, result.solution, display, result.finished)


@estimates_errors
def estimate(solution: Solution, *, stop: Stop) -> Iterator[float]:
    yield solution.error_estimate(stop)


def ensemble(request: Request, bins: int, *, stop: Stop) -> Iterator[Ensemble]:
    """Run a stochastic method, yielding the mean of the runs so far. Only solving is timed."""
    method, times = prepare(request.model, request.method, request.times)
    pace = _Pace(0.0, LONGEST_PAUSE)
    # Processor time, since the methods share the cores with each other and with other visitors.
    started = process_time()
    for solution in method.solutions(request.model, times, stop):
        if (finished := solution.runs == method.settings()["runs"]) or pace.due():
            seconds, paused = process_time() - started, thread_time()
            frames = histogram_frames(solution, times, bins)
            yield Ensemble(solution if finished else _pooled(solution), frames, seconds)
            started += thread_time() - paused


def difference(curve: Solution, binned: Solution, bins: int, *, stop: Stop) -> Iterator[float]:
    yield histogram_difference(curve, binned, bins)


def _pooled(solution: Solution) -> Solution:
    """Without the single places, which are most of its bytes."""
    if not solution.places:
        return solution
    pooled = [snapshot._replace(by_place=None) for snapshot in solution.snapshots]
    return Solution(solution.model, solution.method, pooled, solution.runs)


def _frames(request: Request, solution: Solution, display: Display, finished: bool) -> Frames:
    times = request.times
    playing_on = len(solution.snapshots) < len(times) and not finished
    curves = curve_frames(solution, times, display, playing_on)
    return Frames(display, curves, map_frames(solution, display))


def _result(
    request: Request, solution: Solution, display: Display, finished: bool, breakdown: str = ""
) -> Result:
    factors, shown = solution.correction, _frames(request, solution, display, finished)
    return Result(
        request,
        solution if finished else _pooled(solution),
        display,
        shown.frames,
        shown.maps,
        finished,
        breakdown,
        solution.warnings if finished else (),
        float(np.abs(mass_drift(solution)).max()),
        None if factors is None else float(factors[np.abs(factors - 1).argmax()]),
    )
