"""Runs the stages of a fit on the shared job runner, with one set of workers for all of them."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any, TypeVar, cast

from ...errors import SolveError, Stop
from ...jobs import MAX_WORKERS, Processes, cores, died, run_tasks
from ...methods import Progress
from ...model import fields
from ..sweeps.point import on_one_core
from .leader import Leader
from .problem import Problem, Tally, Trials

T = TypeVar("T")
# Work that takes less than this on one core ends before new processes have loaded the solvers.
_WORTH_SHARING_SECONDS = 10.0


def _call(
    function: Callable[..., T],
    problem: Problem,
    arguments: Sequence[Any],
    stop: Stop | None,
    leader: Leader | None = None,
) -> tuple[T, Tally]:
    trials = Trials(problem, stop, seen=leader.see if leader else None)
    with on_one_core():
        return function(trials, *arguments), trials.tally


class Crew:
    """Tasks are functions of a `Trials`. Their results do not depend on where they run."""

    def __init__(
        self,
        executor: Executor | None,
        workers: int | None,
        stop: Stop | None,
        progress: Progress | None,
        leader: Leader | None = None,
    ) -> None:
        if workers is not None:
            workers = fields.whole(workers, "The number of workers", ("workers",), 1, MAX_WORKERS)
        self._executor, self._workers, self._progress = executor, workers, progress
        self._processes, self._done = Processes(), 0.0
        self.stop, self.tally, self.leader = stop, Tally(), leader

    @property
    def is_chosen(self) -> bool:
        return self._executor is not None or self._workers is not None

    def choose(self, seconds: float) -> None:
        """Choose the workers for work of about that long on one core."""
        self._workers = cores() if seconds > _WORTH_SHARING_SECONDS else 1

    def report(self, share: float) -> None:
        self._done = max(self._done, share)
        if self._progress is not None:
            self._progress(self._done)

    def run(
        self, tasks: Sequence[tuple[Callable[..., Any], Problem, Sequence[Any]]], until: float
    ) -> list[Any]:
        """The tasks' results in their order. The progress rises to `until`."""
        where: dict[str, Any] = {"executor": self._executor, "workers": self._workers}
        call: Callable[..., Any] = _call
        if self._executor is None and self._workers == 1:
            where["threads"], call = True, partial(_call, leader=self.leader)
        elif self._executor is None:
            where = {"executor": cast(Executor, self._processes), "ahead": self._workers}
        positions = {id(task): at for at, task in enumerate(tasks)}
        found: dict[int, tuple[Any, Tally]] = {}
        before = self._done
        with closing(run_tasks(call, tasks, stop=self.stop, **where)) as finished:
            for task, future in finished:
                if died(future.exception()):
                    raise SolveError(0.0, "the fit's workers died, perhaps for lack of memory.")
                found[positions[id(task)]] = future.result()
                self.report(before + (until - before) * len(found) / len(tasks))
        for at in sorted(found):
            self.tally.add(found[at][1])
        return [found[at][0] for at in sorted(found)]

    def close(self) -> None:
        self._processes.close()
