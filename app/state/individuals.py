"""The paths of a few agents of the run on screen, made only while their plot is open."""

from collections.abc import Callable, Iterator

import numpy as np

from mpcm_core import Solution
from mpcm_core.errors import Stop
from mpcm_core.workflows import follow_agents

from ..jobs.frames import pack
from ..jobs.visit import Job, Visit
from .notice import explain
from .solver import Solver
from .workspace import Workspace


def path_frames(solution: Solution, seed: int, *, stop: Stop) -> Iterator[bytes]:
    """A job: what assets/web/js/paths.js draws."""
    paths = follow_agents(solution, seed=seed, stop=stop)
    arrays = {name: values.astype(np.float32) for name, values in paths._asdict().items()}
    arrays["groups"] = arrays.pop("subsystems")  # Frames with `subsystems` are taken for curves.
    yield pack({**arrays, "states": paths.states, "places": paths.states.shape[1]})


class Individuals:
    """Calls `changed` when `frames` or `problem` has come."""

    def __init__(
        self, workspace: Workspace, solver: Solver, visit: Visit, changed: Callable[[], object]
    ) -> None:
        self._workspace, self._solver, self._visit = workspace, solver, visit
        self._changed = changed
        self._job: Job | None = None
        self._wanted: object = None
        self.frames: bytes | None = None
        self.problem = ""

    @property
    def pending(self) -> bool:
        return self._wanted is not None and self.frames is None and not self.problem

    def follow(self) -> None:
        """Drop the paths of any other run, and start on those that are wanted."""
        workspace, result = self._workspace, self._solver.result
        shown = workspace.tab == "paths" and result and result.finished
        wanted = (result.request, workspace.seed) if shown else None
        if wanted == self._wanted:
            return
        if self._job:
            self._job.cancel()
        self._wanted, self.frames, self.problem = wanted, None, ""
        if wanted:
            work = path_frames, result.solution, workspace.seed
            self._job = self._visit.submit(*work, on_item=self._take, on_error=self._fail)

    def _take(self, frames: bytes) -> None:
        self.frames = frames
        self._changed()

    def _fail(self, error: Exception) -> None:
        self.problem = explain(error)
        self._changed()
