"""The errors of a solution and of the numbers shown of it, all from one second solution."""

import math
import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from mpcm_core import Galerkin, Solution
from mpcm_core.errors import Stop
from mpcm_core.results import Densities

from . import quantities
from .compiling import estimates_errors
from .frames import pack
from .picture import VISIBLE, Axes, Gap, gaps, worst
from .solving import Request


class PlaceKey(NamedTuple):
    """A quantity in one place."""

    place: str
    quantity: str


Key = str | PlaceKey


@dataclass(frozen=True, eq=False)
class Readings:
    """The errors of some quantities, for the browser."""

    request: Request
    keys: tuple[Key, ...]
    frames: bytes
    second: bytes  # the second solution, for `recall`; empty if the one passed in still serves


@dataclass(frozen=True)
class Check:
    """How the curves of a request compare with a second solution's, on these axes."""

    request: Request
    axes: Axes
    share: float | None  # the largest gap, or None if there is nothing to compare with
    by_reference: bool = False  # and not by the estimate's rougher second solution
    visible: tuple[Gap, ...] = ()  # the gaps to the reference that can be seen

    def gap_at(self, time: float | None = None) -> Gap | None:
        """The one to speak of: that of the time shown if it is sure, and else the worst."""
        sure = (gap for gap in self.visible if gap.sure and time is not None)
        return next((gap for gap in sure if math.isclose(gap.time, time or 0)), worst(self.visible))


def recall(solution: Solution, second: bytes) -> None:
    """Spare a solution the work that its copy did in an earlier job."""
    if second:
        solution.recall(pickle.loads(second))


@estimates_errors
def judge(
    request: Request, solution: Solution, keys: tuple[Key, ...], axes: Axes, *, stop: Stop
) -> Iterator[tuple[float, Check] | Readings]:
    """First the error and a check of the curves, and then the errors of the quantities."""
    yield solution.error_estimate(stop), _rough_check(request, solution, axes, stop)
    frames = _frames(solution, keys, stop)
    yield Readings(request, keys, frames, _packed_comparison(solution, stop))


@estimates_errors
def read(
    request: Request, solution: Solution, second: bytes, keys: tuple[Key, ...], *, stop: Stop
) -> Iterator[Readings]:
    """The errors of other quantities, after `judge`."""
    recall(solution, second)
    yield Readings(request, keys, _frames(solution, keys, stop), b"")


@estimates_errors
def check(
    request: Request, solution: Solution, second: bytes, axes: Axes, *, stop: Stop
) -> Iterator[Check]:
    """The curves on other axes, after `judge`."""
    recall(solution, second)
    yield _rough_check(request, solution, axes, stop)


def check_by_reference(
    request: Request, solution: Solution, reference: Solution, axes: Axes, *, stop: Stop
) -> Iterator[Check]:
    found = gaps(solution, reference, axes, reference.comparison(stop).reference)
    visible = tuple(gap for gap in found if gap.share > VISIBLE)
    yield Check(request, axes, _largest(found), True, visible)


def _rough_check(request: Request, solution: Solution, axes: Axes, stop: Stop) -> Check:
    # A stochastic method's second solution is noisy or binned itself.
    second = None if request.stochastic else solution.comparison(stop).reference
    return Check(request, axes, _largest(gaps(solution, second, axes)) if second else None)


def _largest(found: list[Gap]) -> float:
    return max((gap.share for gap in found), default=0.0)


def _frames(solution: Solution, keys: Sequence[Key], stop: Stop) -> bytes:
    found: dict[Key, list[object]] = {key: [] for key in keys}
    for key in keys:
        part, text = (solution, key) if isinstance(key, str) else (solution.at(key[0]), key[1])
        for name, line in quantities.lines(solution.model, text).items():
            estimate = part.estimate(line, stop)
            texts = [estimate.text(row) for row in range(len(estimate.values))]
            found[key].append({"name": name, "errors": estimate.errors, "texts": texts})
    return pack(
        {"error": min(1.0, solution.error_estimate(stop)), "quantities": list(found.items())}
    )


def _packed_comparison(solution: Solution, stop: Stop) -> bytes:
    """Nothing for Galerkin, whose twin travels within the solution."""
    if isinstance(solution.method, Galerkin):
        return b""
    comparison = solution.comparison(stop)
    if (sampling := comparison.sampling) is not None:
        runs = partial(_finished_runs, sampling.runs(stop))
        comparison = comparison._replace(sampling=sampling._replace(runs=runs))
    return pickle.dumps(comparison, pickle.HIGHEST_PROTOCOL)


def _finished_runs(runs: Sequence[Densities], stop: Stop | None) -> Sequence[Densities]:
    return runs
