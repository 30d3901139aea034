"""Keeps the parts of the Fit view in step with the workspace."""

from collections.abc import Callable
from dataclasses import replace

from mpcm_core import Model
from mpcm_core.model import Observation
from mpcm_core.workflows.fitting import first_method

from ...jobs.visit import Visit
from ..fit_choices import FitChoices
from ..lesson_steps import LESSONS
from ..workspace import Workspace
from .files import Files
from .forecaster import Forecaster, usual_ahead
from .overlay import Overlayer
from .runner import FitRunner

VIEW = "fit"


class Fitting:
    """`changed` is called whenever there is something new to show."""

    def __init__(self, workspace: Workspace, visit: Visit, changed: Callable[[], object]) -> None:
        self._workspace, self._visit, self._changed = workspace, visit, changed
        self.files = Files(visit)
        self.overlayer = Overlayer(workspace, visit, self.files, self.follow)
        self.runner = FitRunner(workspace, visit, self.files, self.follow)
        self.forecaster = Forecaster(visit, self.follow)
        self.removed: Observation | None = None  # the last, which Undo brings back
        self._dragged: dict[str, float] = {}
        self._openings = -1
        workspace.param.watch(self._take_change, ["model", "fit", "seed", "view", "openings"])

    @property
    def choices(self) -> FitChoices:
        return FitChoices.read(self._workspace.fit)

    @property
    def tried(self) -> dict[str, float]:
        """Values that are drawn and not yet the workspace's: a search's best, or a slider's."""
        advance = self.runner.advance
        return (advance.values or {}) if advance else self._dragged

    @property
    def ahead(self) -> float:
        digest = self.overlayer.digest
        return self.choices.ahead or (usual_ahead(digest, self._visit.limits) if digest else 1.0)

    @property
    def model(self) -> Model:
        """The model that is drawn, which may start from a first wave."""
        model, digest = self._workspace.model, self.overlayer.digest
        return replace(model, subsystems=digest.model.subsystems) if digest else model

    def follow(self) -> None:
        workspace, runner = self._workspace, self.runner
        runner.follow()
        if workspace.view != VIEW:
            return
        if self._openings != workspace.openings:
            self._openings, self.removed = workspace.openings, None
            if workspace.lesson and LESSONS[workspace.lesson].steps[workspace.step].fits:
                runner.return_to_best() if runner.record else runner.start()
        record = runner.record
        self.overlayer.follow(record.result.method if record else None, self.tried, runner.running)
        if record and self.choices.plot == "forecast":
            self.forecaster.follow(record, self.ahead)
        self._changed()

    def drag(self, values: dict[str, float]) -> None:
        """Draw values that the hand has not settled on. With none, go back to the workspace's."""
        self._dragged = values
        self.follow()

    def remove(self, index: int) -> None:
        observations = list(self._workspace.model.observations)
        removed = observations.pop(index)
        self._workspace.observe(observations)
        self.removed = removed

    def bring_back(self) -> None:
        if self.removed:
            self._workspace.observe([*self._workspace.model.observations, self.removed])
            self.removed = None

    def explore(self) -> None:
        """Open the values on screen in Explore, with the fit's method and times."""
        self.runner.stop()
        workspace, digest, record = self._workspace, self.overlayer.digest, self.runner.record
        if digest is None:
            return
        method = record.result.method if record else first_method(self.model, None, workspace.seed)
        settings = {key: own for key, own in method.settings().items() if key == "tolerance"}
        t_end = digest.times[-1] + self.ahead * (self.choices.plot == "forecast")
        workspace.change(
            model=self.model, view="explore", method=method.name, **settings,
            t_end=float(t_end) or workspace.t_end, time=0.0, playing=True,
        )  # fmt: skip

    def _take_change(self, *_: object) -> None:
        self._dragged = {}
        self.follow()
