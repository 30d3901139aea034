"""Takes a workspace through a lesson, and back to the work that it held before."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from mpcm_core import Model
from mpcm_core.model import fields

from ..jobs.solving import Request
from . import links
from .fit_choices import FitChoices
from .lesson_parts import Step
from .lesson_steps import LESSONS
from .pin import as_pin
from .workspace import LESSON_FIELDS, SETTINGS, Workspace

# The query that opens a lesson, as in ?lesson=mass.
QUERY = "lesson"
# A step's words hold for these values. Pausing or scrubbing is part of reading it.
_BINDING = (
    "model",
    "method",
    *SETTINGS,
    "t_end",
    "compare_runs",
    "view",
    "tab",
    "cumulative",
    "fit",
)
# What belongs to the room, and so outlasts the start and the end of a lesson.
_KEPT = ("presenting", "sliders")


def show_step(workspace: Workspace, lesson: str, number: int = 0) -> None:
    """Set every control for a step. Work from outside the lessons is set aside first."""
    steps = LESSONS[fields.choice(lesson, "The lesson", ("lesson",), LESSONS)].steps
    number = min(max(number, 0), len(steps) - 1)
    own = workspace.set_aside
    if not workspace.lesson:
        own = {name: v for name, v in workspace.values().items() if name not in LESSON_FIELDS}
    values = step_values(steps[number]) | {name: getattr(workspace, name) for name in _KEPT}
    values.update(lesson=lesson, step=number, set_aside=own)
    workspace.open(**values)


def leave_lesson(workspace: Workspace, examples: Mapping[str, Model]) -> None:
    """Bring back what was set aside. A lesson that came by link may have nothing to bring back."""
    ended: dict[str, Any] = {"lesson": "", "step": 0, "set_aside": None}
    if workspace.set_aside is None:
        return workspace.change(**ended)
    kept = {name: getattr(workspace, name) for name in _KEPT}
    links.restore(workspace, workspace.set_aside | kept | ended, examples)


def has_strayed(workspace: Workspace) -> bool:
    """Whether the visitor has changed something that the step's words rely on."""
    step = LESSONS[workspace.lesson].steps[workspace.step]
    wanted = step_values(step)
    differing = {name for name in _BINDING if getattr(workspace, name) != wanted[name]}
    if step.fits and differing == {"model"}:  # The step's own fit moves the free parameters.
        free = FitChoices.read(workspace.fit).free(wanted["model"])
        return _without(workspace.model, free) != _without(wanted["model"], free)
    return bool(differing)


def _without(model: Model, names: tuple[str, ...]) -> dict[str, Any]:
    return model.to_dict() | {"parameters": model.values | dict.fromkeys(names)}


@cache
def step_values(step: Step) -> dict[str, Any]:
    """A whole workspace, so that a step looks the same from wherever it is reached."""
    pinned = None
    if step.pinned:
        other = Workspace(step.pinned())
        pinned = as_pin(Request(other.model, other.make_method(), other.t_end))
    return Workspace(step.model(), pinned=pinned, **{"playing": False, **step.settings}).values()
