"""The dialog that sets up a presentation, and the bar of sliders under its plot."""

from collections import Counter
from dataclasses import replace
from typing import Any

import param
from markupsafe import escape
from panel.viewable import Viewer

from ..jobs.visit import Job
from ..state import links
from ..state.comparison import SETTINGS as COMPARE_SETTINGS
from ..state.control import Control
from ..state.form import ModelForm
from ..state.lesson_steps import LESSONS
from ..state.method_controls import setting_controls
from ..state.notice import explain
from ..state.page_state import PageState
from ..state.workspace import MOST_SLIDERS, SETTINGS
from .drag import handle_drag
from .share import LOOPBACK, PAGE
from .template_view import TemplateView

# The views that have a plot to present.
_VIEWS = ("explore", "compare")


def offered_sliders(state: PageState, form: ModelForm) -> list[Control]:
    """Every slider beside the plot, under a label that needs no heading above it."""
    workspace, controls = state.workspace, form.controls()
    if workspace.view == "compare":
        controls[:0] = setting_controls(workspace, state.visit.limits, COMPARE_SETTINGS)
    # Interactions that share a parameter each have a slider for it, and one is enough.
    distinct: dict[object, Control] = {}
    for control in controls:
        if control.kind == "slider":
            distinct.setdefault(control.place or control.key, control)
    uses = Counter(control.label for control in distinct.values())
    return [
        replace(control, label=control.name, context="") if uses[control.label] > 1 else control
        for control in distinct.values()
    ]


def chosen_sliders(state: PageState, offered: list[Control]) -> list[Control]:
    """Those that the teacher has ticked; until then, the lesson's own or the first."""
    keys, lesson = state.workspace.sliders, LESSONS.get(state.workspace.lesson)
    keys = lesson.sliders if keys is None and lesson else keys
    return offered[:1] if keys is None else [control for control in offered if control.key in keys]


def embedding(link: str, title: str) -> str:
    """HTML for a course page."""
    return (
        f'<iframe src="{escape(link)}" title="{escape(title or "MPCM")}" width="100%" '
        'height="600" style="border: 0" allow="fullscreen"></iframe>'
    )


class PresentDialog(Viewer):
    finished = param.Event()

    def __init__(self, state: PageState) -> None:
        super().__init__()
        self._state = state
        self._form = ModelForm(state.workspace, state.visit.limits)
        self._page = ""  # only the browser knows its address behind a proxy
        self._packing: Job | None = None
        self.link = self.problem = ""
        self._view = TemplateView("present.html", self._context, self._input, script="share")

    def __panel__(self) -> TemplateView:
        return self._view

    def opened(self) -> None:
        self.link = self.problem = ""
        if self._packing:
            self._packing.cancel()
        if self._page:
            values = self._state.workspace.values() | self._presenting() | {"set_aside": None}
            self._packing = self._state.visit.submit(
                links.packing, values, on_item=self._packed, on_error=self._failed
            )
        self._view.refresh()

    def _presenting(self) -> dict[str, Any]:
        view = self._state.workspace.view
        kept = view in _VIEWS or (view == "fit" and self._state.workspace.lesson)
        return {"presenting": True, "view": view if kept else _VIEWS[0]}

    def _packed(self, payload: str) -> None:
        if links.fits(payload):
            self.link = links.address(self._page, payload)
        else:
            self.problem = "This work is too large for a link, so it cannot be embedded."
        self._view.refresh()

    def _failed(self, error: Exception) -> None:
        self.problem = explain(error)
        self._view.refresh()

    def _input(self, name: str, value: Any) -> None:
        workspace = self._state.workspace
        match name, value:
            case "start", _:
                workspace.change(**self._presenting())
                self.param.trigger("finished")
            case "page", str(page) if PAGE.fullmatch(page):
                self._page = page
                self.opened()
            case _, bool(ticked):
                offered = offered_sliders(self._state, self._form)
                keys = {control.key for control in chosen_sliders(self._state, offered)}
                keys = keys | {name} if ticked else keys - {name}
                if len(keys) <= MOST_SLIDERS and any(name == each.key for each in offered):
                    workspace.change(sliders=sorted(keys))
                    self.opened()

    def _context(self) -> dict[str, Any]:
        offered = offered_sliders(self._state, self._form)
        return {
            "offered": offered,
            "chosen": [control.key for control in chosen_sliders(self._state, offered)],
            "most": MOST_SLIDERS,
            "link": self.link,
            "snippet": self.link and embedding(self.link, self._state.workspace.model.title),
            "local": bool(LOOPBACK.match(self._page)),
            "problem": self.problem,
        }


class Presenter(Viewer):
    """Its script listens for the presenter's keys."""

    def __init__(self, state: PageState) -> None:
        super().__init__()
        self._state = state
        self._form = ModelForm(state.workspace, state.visit.limits)
        self._view = TemplateView(
            "presenter.html",
            self._context,
            self._input,
            script="presenter",
            sizing_mode="stretch_width",
        )
        watched = ["model", "method", *SETTINGS, "t_end", "compare_runs", "view"]
        state.workspace.param.watch(self._update, [*watched, "presenting", "sliders"])
        state.solver.param.watch(self._update, "problem")

    def __panel__(self) -> TemplateView:
        return self._view

    def _controls(self) -> list[Control]:
        return chosen_sliders(self._state, offered_sliders(self._state, self._form))

    def _update(self, *_: object) -> None:
        if self._state.workspace.presenting:
            self._view.refresh()

    def _input(self, name: str, value: Any) -> None:
        if name == "leave":
            self._state.workspace.change(presenting=False)
        elif name == "drag":
            handle_drag(self._state.preview, self._controls(), value)
        else:
            self._form.edit(self._controls(), name, value)

    def _context(self) -> dict[str, Any]:
        controls = self._controls()
        return {"controls": controls, "fault": self._form.fault(controls)}
