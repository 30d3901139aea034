"""A pinned run, which stays in the plots while the next ones are drawn against it."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

from mpcm_core import Model, ModelError, Solution
from mpcm_core.methods import make_method
from mpcm_core.results import NOTICEABLE, percent

from ..jobs import solving
from ..jobs.frames import Display
from ..jobs.solving import Frames, Request, Result
from ..jobs.visit import Job, Visit
from . import families, painting, plots
from .method_controls import capitalised
from .model_controls import model_controls
from .notice import Notice, difference, explain
from .pin_check import PinCheck
from .solver import Solver
from .workspace import Workspace

_MOST_DIFFERENCES = 3
_LONGEST_VALUE = 40
_SETTINGS = {
    "nodes": "N = {}",
    "dt": "time step {}",
    "tolerance": "tolerance {:g}",
    "agents": "{:,} agents",
    "bins": "{} bins",
    "tau": "τ = {:g}",
    "threshold": "threshold {:g}",
    "runs": "runs = {}",
    "seed": "seed {}",
}
_CORRECTIONS = {
    "global": "global C(t)",
    "per_interaction": "C(t) for each interaction",
    "none": "no correction",
}


def as_pin(request: Request) -> dict[str, Any]:
    """What `Workspace.pinned` holds of a run: enough to make it again, so it fits in a link."""
    method = request.method
    return {
        "model": request.model,
        "method": method.name,
        "settings": method.settings(),
        "t_end": request.t_end,
    }


class Pin:
    """Keeps a result for `workspace.pinned`, and calls `changed` whenever there is news of it."""

    def __init__(
        self, workspace: Workspace, solver: Solver, visit: Visit, changed: Callable[[], object]
    ) -> None:
        self._workspace, self._solver, self._visit = workspace, solver, visit
        self._listeners = [changed]
        self._jobs: dict[str, Job] = {}
        self._remaking: Display | None = None
        self._check: PinCheck | None = None
        self.request: Request | None = None
        self.result: Result | None = None
        self.estimate: float | None = None
        self.problem: Exception | None = None

    def watch(self, changed: Callable[[], object]) -> None:
        """Call this too whenever there is news."""
        if changed not in self._listeners:
            self._listeners.append(changed)

    def _changed(self) -> None:
        for listener in self._listeners:
            listener()

    def follow(self) -> None:
        """Start whatever work the workspace's pin and display options call for."""
        workspace, wanted = self._workspace, None
        if pinned := workspace.pinned:
            method = make_method(pinned["method"], **pinned["settings"])
            wanted = Request(pinned["model"], method, pinned["t_end"])
        display = plots.display(workspace, "dashdot")
        if wanted != self.request:
            self._begin(wanted, display)
        if self.result and self.result.display != display and self._remaking != display:
            self._remaking = display
            self._submit(
                "frames", solving.remake_frames, self.result, display, on_item=self._remade
            )
        if self._check:
            self._check.follow()

    @property
    def frames(self) -> bytes | None:
        """The pin's curves, if they show the same quantity as those that they are drawn against."""
        own, main = self.result, self._solver.result
        if own and main and own.display.dash and own.display.cumulative == main.display.cumulative:
            return own.frames
        return None

    @property
    def on_screen(self) -> bool:
        """Whether the pinned run is also the one that it is drawn against."""
        return self.request == (self._solver.result or self._solver).request

    @property
    def _own_check(self) -> PinCheck | None:
        """The solver draws the reference of the run on screen."""
        return None if self.on_screen else self._check

    @property
    def reference(self) -> Solution | None:
        """Galerkin's run of the pinned model, if the pinned curves differ visibly from it."""
        return check.reference if (check := self._own_check) else None

    @property
    def reference_frames(self) -> bytes | None:
        """Its curves, while the densities are on screen."""
        check = self._own_check
        shown = self.frames and plots.shows_densities(self._workspace)
        return check.frames if check and shown else None

    @property
    def colours(self) -> bytes | None:
        """The pin's map, if it has the places and the quantity of the one that is drawn."""
        own, main = self.result, self._solver.result
        if not (own and main and own.display.dash and own.request != main.request):
            return None
        first, second = own.request.model.places, main.request.model.places
        alike = first and second and first.names == second.names
        shown = [run.display.map and run.display.map.quantity for run in (own, main)]
        return own.maps.get("colours") if alike and shown[0] == shown[1] else None

    @property
    def settled(self) -> bool:
        """Whether all is known that will be: the run, its error and the check of its curves."""
        if self.request is None or self.problem or (self.result and self.result.breakdown):
            return True
        return bool(self._check and not self._check.pending and self.estimate is not None)

    @property
    def label(self) -> str:
        """What sets the pinned run apart from the one that is drawn."""
        assert self.request is not None
        found = differences(self.request, (self._solver.result or self._solver).request)
        if len(found) > _MOST_DIFFERENCES:
            found[_MOST_DIFFERENCES:] = [f"and {len(found) - _MOST_DIFFERENCES} more"]
        return ", ".join(found) or "this run"

    @property
    def caution(self) -> str:
        """Why the pinned curves cannot be taken for right, if they cannot."""
        if self.problem:
            what = "Its error is unknown" if self.result else "It was not solved"
            return f"{what}. {explain(self.problem)}"
        if self.result and self.result.breakdown:
            return "It explodes." if self.result.exploded else "It broke down."
        if self.estimate is None or self.estimate <= NOTICEABLE:
            gap = self._check.gap if self._check else None
            return "" if gap is None else "It is visibly off." if gap.sure else "It may be off."
        if self.estimate < 1:
            return f"It is off by about {percent(self.estimate)} in areas and positions."
        return "Its error is as large as the population."

    def qualified(self, line: Notice) -> Notice:
        """The line about the run on screen. It keeps a tick only if the pinned curves earn one."""
        if line.level != "good" or self.request in (None, self._solver.request):
            return line
        check = self._check
        drawn = " The dotted curves are their reference." if self.reference_frames else ""
        if check and (gap := check.gap):
            doubt = "The pinned ones are not." if gap.sure else "The pinned ones may not be."
            doubt += f" {difference(gap)}{drawn} Unpin them, or pin a better run."
        elif self.caution:
            doubt = f"About the pinned run: {self.caution} Unpin it, or pin a better run."
        elif check is None or not self.settled:
            doubt = "The pinned ones are not checked yet."
        elif not check.passed:
            doubt = "The pinned ones could not be checked against a reference."
        else:
            return line
        return replace(line, level="plain", detail=f"{line.detail} {doubt}")

    def _begin(self, request: Request | None, display: Display) -> None:
        while self._jobs:
            self._jobs.popitem()[1].cancel()
        if self._check:
            self._check.cancel()
        self.request = request
        self.result = self.estimate = self.problem = self._remaking = self._check = None
        if request is None:
            return
        if self._solver.solution is not None and self._solver.request == request:
            self.estimate = self._solver.estimate
            return self._take(self._solver.result)
        try:
            self._visit.limits.check(
                request.model, request.method, snapshots=len(request.times), t_end=request.t_end
            )
        except ModelError as error:
            self.problem = error.with_traceback(None)
            return
        long = request.method.settings().get("runs", 1) > 1
        self._submit(
            "solve", solving.stream, request, display, on_item=self._solved, long=long, shared=True
        )

    def _submit(self, name: str, *work: Any, **options: Any) -> None:
        if name in self._jobs:
            self._jobs[name].cancel()
        self._jobs[name] = self._visit.submit(*work, on_error=self._failed, **options)

    def _take(self, result: Result) -> None:
        self.result = result
        if result.breakdown:
            return
        self._check = PinCheck(result, self._workspace, self._visit, self._changed)
        if self.estimate is None:
            work = (solving.estimate, result.solution)
            self._submit("estimate", *work, on_item=self._estimated, later=True, shared=True)
        self._check.follow()

    def _solved(self, result: Result) -> None:
        if result.finished:
            self._take(result)
            self._changed()

    def _remade(self, frames: Frames) -> None:
        self.result, self._remaking = self.result and self.result.seen_as(frames), None
        self._changed()

    def _estimated(self, error: float) -> None:
        self.estimate = error
        self._changed()

    def _failed(self, error: Exception) -> None:
        self.problem = error
        self._changed()


def differences(pinned: Request, shown: Request) -> list[str]:
    """The pinned run's side of each difference, such as "γ = 0.4"."""
    found = _model_differences(pinned.model, shown.model)
    if pinned.method.name != shown.method.name:
        found.append(capitalised(pinned.method.label))
    else:
        others = shown.method.settings()
        found += [
            _setting(name, value)
            for name, value in pinned.method.settings().items()
            if value != others[name]
        ]
    if pinned.t_end != shown.t_end:
        found.append(f"final time {pinned.t_end:g}")
    return found


def _setting(name: str, value: Any) -> str:
    if name == "correction":
        return _CORRECTIONS[value]
    return "adaptive steps" if value is None else _SETTINGS[name].format(value)


def _model_differences(pinned: Model, shown: Model) -> list[str]:
    if pinned == shown:
        return []
    if pinned.title != shown.title:
        return [pinned.title or "an untitled model"]
    if _outline(pinned) != _outline(shown):
        return ["other subsystems or interactions"]
    own, others = _choices(pinned), _choices(shown)
    found = [words for key, words in own.items() if others.get(key, words) != words]
    if pinned.places != shown.places:
        found.append(_about_places(pinned, shown))
    if not found and pinned.subsystems != shown.subsystems:
        return ["other initial densities"]
    if not found and pinned.interactions != shown.interactions:
        return ["other formulas"]
    # Interactions that share a parameter each have a control for it.
    return list(dict.fromkeys(found))


def _about_places(pinned: Model, shown: Model) -> str:
    for name in dict.fromkeys([*painting.painted(pinned), *painting.painted(shown)]):
        if (paint := painting.layer(pinned, name)) != painting.layer(shown, name):
            return f"other paint on {name}" if paint else f"{name} unpainted"
    own, others = (dict(model.places.values if model.places else {}) for model in (pinned, shown))
    changed = [name for name in own if own[name] != others.get(name, own[name])]
    return f"other {changed[0]}" if changed else "other places"


def _outline(model: Model) -> tuple[object, ...]:
    return model.names, [families.title(part) for part in model.interactions]


@lru_cache(maxsize=64)
def _choices(model: Model) -> dict[str, str]:
    """What each of the model's controls is set to, in words."""
    choices = {}
    for control in model_controls(model):
        if control.kind in ("button", "pad"):
            continue
        kind, label = control.key.partition(".")[0], control.label.removesuffix(" =")
        if kind == "subsystem":
            label = f"{label.lower()} of {control.context}"
        elif kind == "interaction":
            label = label.split()[-1]  # the symbol
            if len(model.interactions) > 1 and control.place[:1] != ("parameters",):
                label += f" of {control.context}"
        value = control.text if control.kind == "slider" else str(control.value)
        shortened = value if len(value) <= _LONGEST_VALUE else value[:_LONGEST_VALUE] + "…"
        choices[control.key] = f"{label} = {shortened}"
    return choices
