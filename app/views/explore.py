"""The first view: the solution as it evolves, with its mass and its error."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from panel.viewable import Viewer

from mpcm_core import Model, ModelError
from mpcm_core.model import Rule

from ..charts.animated import (
    density_chart,
    heat_chart,
    lorenz_chart,
    paths_chart,
    tail_chart,
    trend_chart,
)
from ..charts.palette import CLOSED_FORM
from ..charts.projector import set_thick_lines
from ..jobs import quantities
from ..jobs.distribution import CURVES
from ..jobs.solving import Result
from ..state import families, plots
from ..state.control import Fault
from ..state.individuals import Individuals
from ..state.introduction import introduce
from ..state.notice import notice
from ..state.numbers import written
from ..state.page_state import PageState
from ..state.pin import Pin, as_pin
from ..state.workspace import MOST_QUANTITIES
from .display import handle_display
from .map import MapPanel
from .player import Player
from .template_view import TemplateView

if TYPE_CHECKING:
    from ..charts.rule import RulePicture

TABS = {
    "map": "Map",
    "density": "Densities",
    "paths": "Individuals",
    "heat": "Heat map",
    "moments": "Mean and variance",
    "quantities": "Quantities",
    "lorenz": "Lorenz",
    "tail": "Tail",
    "rule": "Rule φ",
}
_TAB_HINTS = {
    "map": "A quantity in every place, as colours",
    "density": "How each group is spread over the states, as time passes",
    "paths": "Watch a few dozen agents move, under the densities",
    "heat": "One group at all times at once, as colours",
    "moments": "Each group's average state, and how spread out it is",
    "quantities": "Numbers of your choice, over time",
    "lorenz": "How unequally the total is shared",
    "tail": "How many agents are above each state",
    "rule": "What one encounter does to an agent",
}
_QUANTITY_ROLES = [f"quantity:{position}" for position in range(MOST_QUANTITIES)]
# The charts of the tabs that play, by role. The heat map is built anew for each colour scale.
_BUILDERS: dict[str, Callable[[], Any]] = {
    "mean": partial(trend_chart, ""),
    "variance": partial(trend_chart, ""),
    "paths": paths_chart,
    "lorenz": lorenz_chart,
    "tail": tail_chart,
    **dict.fromkeys(_QUANTITY_ROLES, partial(trend_chart, "")),
}
_CAPTIONS = {
    "map": "",
    "density": "Faint curves are earlier.",
    "paths": "Each dot is one agent, and the line below it is where it has been.",
    "moments": "Of each subsystem's agents, with errors at the time shown.",
    "quantities": "",
    "lorenz": "The straight line is equality. Faint curves are earlier times.",
    "tail": "A power law is a straight line. Dotted where the share is below the estimated error.",
}
_TRENDS = {"mass": "Mass", "drift": "Drift of the total", "correction": "Correction C(t)"}
_GROWING = {"drift": "Change of the total"}
_TERMS = {"mass": "Mass", "drift": "Drift", "correction": "Correction C(t)"}
_UNNOTICED_SECONDS = 0.25


class Explore(Viewer):
    """Only the density plot is there at first. The others are built when they are needed."""

    def __init__(self, state: PageState) -> None:
        super().__init__()
        self._workspace, self._solver = state.workspace, state.solver
        self._examples = state.visit.models
        self._refused: Fault | None = None  # typed text that the workspace did not take
        self.pin = Pin(state.workspace, state.solver, state.visit, self._update)
        self._individuals = Individuals(state.workspace, state.solver, state.visit, self._update)
        self._follow_pin()
        density = density_chart()
        self.player = Player(state.workspace, "density", density)
        self._map = MapPanel(state, self.player, self.pin, self._add)
        self._view = TemplateView("explore.html", self._context, self._input, script="explore")
        self._view.mount(density=density)
        self._heat_display: tuple[bool, bool] | None = None
        self._pictured: tuple[Model, int] | None = None
        self._picture: RulePicture | None = None
        self._drawn = False

        options = ["log", "cumulative", "hidden", "subsystem", "interaction", "tab", "view"]
        options += ["quantities", "closed_form", "pinned", "presenting", "lesson", "locked"]
        options += ["colour", "picked", "rescaled"]
        state.workspace.param.watch(self._forget, ["tab", "openings"])
        state.workspace.param.watch(self._update, options)
        state.workspace.param.watch(self._update, "zoom")
        news = [name for name in state.solver.param if name != "readings"]
        state.solver.param.watch(self._follow_solver, news)
        state.solver.param.watch(self._load_errors, "readings")
        self.player.play(self._solver)
        self._map.load()

    def __panel__(self) -> TemplateView:
        return self._view

    def _input(self, name: str, value: Any) -> None:
        if name == "pin":
            result = self._solver.result
            self._workspace.change(pinned=as_pin(result.request) if result else None)
        elif name == "unpin":
            self._workspace.change(pinned=None)
        elif name in ("quantity", "typed_quantity", "closed_form"):
            if isinstance(value, str):
                self._take_formula(name, value.strip())
        elif name.startswith("map."):
            self._map.handle(name.removeprefix("map."), value)
        elif name != "drawn":
            handle_display(self._workspace, self.player, name, value)
        elif not self._drawn:
            self._drawn = True
            self._add(
                mass=trend_chart("Mass"),
                drift=trend_chart("Δm / m", low=True),
                correction=trend_chart("C(t)"),
            )
            self._update()

    def _take_formula(self, name: str, text: str) -> None:
        self._refused = None
        try:
            if name == "closed_form":
                self._workspace.change(closed_form=text)
            elif text:
                take = plots.toggle_quantity if name == "quantity" else plots.add_quantity
                take(self._workspace, text)
        except ModelError as error:
            self._refused = Fault(name, str(error), text[:10_000])

    def _forget(self, *_: object) -> None:
        self._refused = None

    def _load_errors(self, *_: object) -> None:
        if self._workspace.view == "explore":
            self.player.load("errors", self._solver.error_frames)

    def _add(self, **charts: Any) -> None:
        self._view.mount(**charts)
        self.player.add(**charts)

    def _follow_solver(self, *_: object) -> None:
        solver = self._solver
        if (
            solver.result is None
            or solver.current
            or solver.problem
            or self._workspace.tab == "rule"
        ):
            self._update()
        else:
            # The old curve and its verdict still agree, and most solves end before they are missed.
            self._view.refresh_within(_UNNOTICED_SECONDS)

    def _update(self, *_: object) -> None:
        if self._workspace.view != "explore":
            return
        self._follow_pin()
        if self._drawn:
            self._build_tab()
        self.player.play(self._solver)
        self.player.load("pinned", self.pin.frames)
        self.player.load("pinnedReference", self.pin.reference_frames)
        self._map.load()
        self._individuals.follow()
        self.player.load("paths", self._individuals.frames)
        self._load_errors()
        self._view.refresh()

    def _follow_pin(self, *_: object) -> None:
        self.pin.follow()

    def _build_tab(self) -> None:
        workspace, result = self._workspace, self._solver.result
        tab = workspace.tab
        chosen = plots.chosen_quantities(workspace) if tab == "quantities" else ()
        several = {"moments": ["mean", "variance"], "quantities": _QUANTITY_ROLES[: len(chosen)]}
        roles = (several | {"paths": ["density", "paths"]}).get(tab, [tab])
        self.player.arrange({"density", "heat", *_BUILDERS} - set(roles), chosen)
        built = self.player.playback.charts
        if missing := [role for role in roles if role in _BUILDERS and role not in built]:
            self._add(**{role: _BUILDERS[role]() for role in missing})
        elif tab == "map":
            self._map.build()
        elif tab == "heat" and result:
            display = (workspace.log, result.display.cumulative)
            if display != self._heat_display:
                self._heat_display = display
                self._add(heat=heat_chart(*display))
        elif tab == "rule" and self._has_picture:
            self._picture_rule(workspace.model, workspace.interaction)
            assert self._picture is not None
            for plot in (self._picture.landing, self._picture.jump):
                set_thick_lines(plot, workspace.presenting)

    @property
    def _has_picture(self) -> bool:
        rules = self._workspace.model.rules
        return bool(rules) and rules[self._workspace.interaction].effect != "death"

    def _picture_rule(self, model: Model, index: int) -> None:
        from ..charts.rule import RulePicture  # The first page does not wait for HoloViews.

        if (model, index) == self._pictured:
            return
        self._pictured = (model, index)
        if self._picture and self._picture.fits(model, index):
            self._picture.show(model, index)
        else:
            self._picture = RulePicture(model, index)
            self._view.mount(landing=self._picture.landing, jump=self._picture.jump)

    def _context(self) -> dict[str, Any]:
        workspace, solver = self._workspace, self._solver
        model, result = workspace.model, solver.result
        shown = result.request.model if result else model
        return {
            "workspace": workspace,
            "introduction": introduce(model, self._examples.get(workspace.example, model)),
            # The legend names what is drawn, which is the last good model.
            "names": shown.names,
            "interactions": [families.title(part) for part in model.interactions],
            "pictured": self._has_picture,
            "reference": solver.reference_label,
            "pin": self.pin if self.pin.request else None,
            "outdated": not solver.current,
            "status": self.pin.qualified(notice(solver)),
            "playback": self.player.playback.id,
            "tabs": {
                key: label
                for key, label in TABS.items()
                if (key not in CURVES or CURVES[key].subsystems(model))
                and (key != "map" or model.places)
            },
            "map": self._map.context() if workspace.tab == "map" else None,
            "pooled": shown.places is not None,
            "title": partial(quantities.title, shown),
            "growing": not shown.conserves_mass,
            "closed_colour": CLOSED_FORM,
            **self._typed_context(),
            "caption": self._caption(),
            "following": self._individuals.pending,
            "unfollowed": self._individuals.problem,
            "hints": _TAB_HINTS,
            "trends": _TRENDS | ({} if shown.conserves_mass else _GROWING),
            "terms": _TERMS,
            # Where masses change they are half of the story, and stand beside the densities.
            "beside": workspace.tab == "density" and _masses_change(shown),
            "summaries": _summaries(result) if result else {},
            "corrected": result is None or result.correction is not None,
        }

    def _typed_context(self) -> dict[str, Any]:
        workspace, fault = self._workspace, self._refused
        model, chosen = workspace.model, dict[str, str]()
        if workspace.tab == "quantities":
            keys = plots.chosen_quantities(workspace)
            chosen = {key: quantities.problem(model, key) for key in keys}
        elif workspace.tab == "density" and (problem := plots.closed_form_problem(workspace)):
            fault = fault or Fault("closed_form", problem, workspace.closed_form)
        first = model.names[0] if model.names[0].isidentifier() else "S"
        return {
            "offered": plots.offered_quantities(model),
            "chosen": chosen,  # each with the reason why it cannot be plotted, if there is one
            "roles": _QUANTITY_ROLES,
            "suggestion": f"quantile({first}, 0.9)",
            "fault": fault,
        }

    def _caption(self) -> str:
        workspace = self._workspace
        if workspace.tab in _CAPTIONS:
            return _CAPTIONS[workspace.tab]
        if workspace.tab == "heat":
            capped = not (workspace.log or workspace.cumulative)
            return "Time runs upward." + capped * " A spike may pass the top of the colour scale."
        if not workspace.model.interactions:
            return "This model has no interactions."
        return _about_rule(workspace.model.rules[workspace.interaction])


def _masses_change(model: Model) -> bool:
    return any(rule.effect != "move" or rule.target != rule.agent for rule in model.rules)


def _about_rule(rule: Rule) -> str:
    if rule.effect == "death":
        return "A death has no φ: the agent is removed, at the interaction's rate."
    words = "An agent at x lands at φ. Below the dashed line it moves left; above it, right."
    if rule.effect == "birth":
        words = "An agent at x stays, and a new one appears at φ."
    if rule.preference is not None:
        words += " It lands in a linked place."
    measures = any(number in rule.quantities for number in rule.phi.inputs)
    return (
        words
        + " Quantities are at t = 0." * measures
        + " The partner moves too." * (rule.partner_phi is not None)
    )


def _summaries(result: Result) -> dict[str, str]:
    drift = f"{result.drift:.1%}" if result.drift >= 1e-3 else written(result.drift, 1)
    summaries = {
        "mass": f"total {written(result.request.model.total_mass, 5)}",
        "drift": f"at most {drift}" if result.drift else "none",
    }
    if not result.request.model.conserves_mass:
        summaries = {"drift": "by births and deaths"}
    if result.correction is not None:
        gap = abs(result.correction - 1)
        summaries["correction"] = f"within {written(gap, 2)} of 1" if gap else "1 throughout"
    return summaries
