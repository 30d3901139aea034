"""Stochastic simulations side by side, under the deterministic curve."""

import secrets
from typing import Any

from panel.viewable import Viewer

from mpcm_core.results import describe_error, percent

from ..charts.animated import histogram_chart
from ..state.comparison import COMPARED_METHODS, SETTINGS, Comparison
from ..state.control import Control
from ..state.form import Form
from ..state.method_controls import setting_controls
from ..state.notice import explain, notice
from ..state.page_state import PageState
from ..state.sweep_choices import sweep_hint, sweep_slider
from .display import handle_display
from .player import Player
from .template_view import TemplateView


class Compare(Viewer):
    def __init__(self, state: PageState) -> None:
        super().__init__()
        self._workspace, self._solver = state.workspace, state.solver
        self._limits = state.visit.limits
        self._form = Form(state.workspace)
        self.comparison = Comparison(state.workspace, state.solver, state.visit)
        charts = {name: histogram_chart() for name in COMPARED_METHODS}
        roles = {f"histogram:{name}": chart for name, chart in charts.items()}
        self.player = Player(state.workspace, *next(iter(roles.items())))
        self.player.add(**roles)
        self._view = TemplateView("compare.html", self._context, self._input, script="player")
        self._view.mount(**charts)

        options = ["log", "cumulative", "hidden", "zoom", "view", "presenting", "lesson"]
        state.workspace.param.watch(self._update, options)
        state.solver.param.watch(self._update, list(state.solver.param))
        self.comparison.param.watch(self._update, "entries")
        self._load()

    def __panel__(self) -> TemplateView:
        return self._view

    def _controls(self) -> list[Control]:
        return setting_controls(self._workspace, self._limits, SETTINGS)

    def _input(self, name: str, value: Any) -> None:
        if name == "stop":
            self.comparison.stop()
        elif name == "start":
            self.comparison.start()
        elif name == "reseed":
            self._workspace.change(seed=secrets.randbelow(1_000_000))
        elif name == "sweep":
            sweep_slider(self._workspace, str(value))
        elif name in SETTINGS:
            self._form.edit(self._controls(), name, value)
        else:
            handle_display(self._workspace, self.player, name, value)

    def _load(self) -> None:
        self.player.play(self._solver)
        for name, entry in self.comparison.entries.items():
            frames = entry.ensemble.frames if entry.ensemble else None
            self.player.load(name, frames, interim=entry.running and entry.unfinished)

    def _update(self, *_: object) -> None:
        if self._workspace.view == "compare":
            self._load()
            self._view.refresh()

    def _context(self) -> dict[str, Any]:
        solver, comparison, controls = self._solver, self.comparison, self._controls()
        problems = {name: e.problem for name, e in comparison.entries.items() if e.problem}
        places = [control.place for control in controls]
        caused = (p for p in problems.values() if getattr(p, "place", None) in places)
        cause = next(caused, None)
        return {
            "workspace": self._workspace,
            "names": (solver.result or solver).request.model.names,
            "curve": solver.request.method.label,
            "reference": solver.reference_label,
            "outdated": not solver.current,
            "entries": comparison.entries,
            "problems": {
                name: "Not run: see the settings below." if str(p) == str(cause) else explain(p)
                for name, p in problems.items()
            },
            "running": comparison.running,
            "stopped": comparison.stopped,
            "status": notice(solver),
            "playback": self.player.playback.id,
            "controls": controls,
            "fault": self._form.fault(controls, cause),
            "sweep_hint": sweep_hint,
            "duration": duration,
            "percent": percent,
            "describe_error": describe_error,
        }


def duration(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{1000 * seconds:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 120 else f"{seconds / 60:.1f} min"
