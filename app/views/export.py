"""The dialog that hands out figures, numbers and the other exports of what is on screen."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from panel.viewable import Viewer

from mpcm_core import ModelError
from mpcm_core.errors import quote
from mpcm_core.model import fields

from ..export import scene, script
from ..jobs import quantities
from ..jobs.distribution import CURVES
from ..jobs.visit import Job
from ..state import families, map_choices, plots
from ..state.comparison import Entry
from ..state.notice import explain, notice
from ..state.numbers import written
from ..state.page_state import PageState
from ..state.pin import Pin
from .chart_export import Charted
from .download import file_name, send_file
from .template_view import TemplateView

SCRIPT = "script.py"
MOST_COLUMNS = 6
_KINDS = {
    "svg": "SVG",
    "png": "PNG",
    "csv": "CSV",
    "nc": "NetCDF",
    "gif": "GIF",
    "geojson": "GeoJSON",
    "html": "HTML",
    "py": "Python",
    "toml": "TOML",
}
_FIGURE = ("svg", "png", "csv")
# The offer for each of Explore's plots, where it has another name.
_STEMS = {"density": "snapshot", "moments": "trends"}
_CHART = "chart"


@dataclass(frozen=True)
class Offer:
    """A row of the dialog. Its files' keys are STEM.KIND."""

    stem: str
    label: str
    detail: str
    kinds: tuple[str, ...] = _FIGURE

    @property
    def files(self) -> dict[str, str]:
        return {f"{self.stem}.{kind}": _KINDS[kind] for kind in self.kinds}


_WHOLE = (
    Offer(
        "animation",
        "Animation",
        "For slides: a picture that loops, or a page that plays",
        ("gif", "html"),
    ),
    Offer("densities", "All densities", "Every subsystem at every time", ("csv",)),
    Offer("result", "Result", "With model, settings and seed", ("nc",)),
    Offer("script", "Script", "Makes this result again", ("py",)),
)


class ExportDialog(Viewer):
    """A file asked for before the result and any pin are judged is made once they are.

    `compared` gives Compare's entries while that view is on screen, and `pinned` Explore's pin.
    `charted` gives the view on screen if it makes its own files.
    """

    def __init__(
        self,
        state: PageState,
        compared: Callable[[], Mapping[str, Entry]] = dict,
        pinned: Callable[[], Pin | None] = lambda: None,
        charted: Callable[[], Charted | None] = lambda: None,
    ) -> None:
        super().__init__()
        self._charted = charted
        self._state, self._compared, self._pinned = state, compared, pinned
        self._waiting: set[str] = set()
        self._making: dict[str, Job] = {}
        self._captioned = True
        self._times = self._problem = ""
        self._request: object = None  # the one that was on screen when the dialog opened
        self._view = TemplateView("export.html", self._context, self._input)
        state.solver.param.watch(self._follow, list(state.solver.param))

    def __panel__(self) -> TemplateView:
        return self._view

    def opened(self) -> None:
        self._problem, self._request = "", self._state.solver.request
        self._view.refresh()

    def _plots(self) -> list[Offer]:
        workspace = self._state.workspace
        now = f"t = {written(scene.snapshot_time(workspace.time, self._state.solver.request))}"
        offers = [
            *self._maps(now),
            Offer("snapshot", "Densities", f"At {now}"),
            Offer("grid", "Grid of snapshots", ""),
            Offer("paths", "Individuals", "A few agents over time"),
            Offer("heat", "Heat map", workspace.subsystem),
            Offer("trends", "Over time", "Mass, mean, variance, drift and C(t)"),
        ]
        if keys := plots.plottable_quantities(workspace):
            titles = ", ".join(quantities.title(workspace.model, key) for key in keys)
            offers.append(Offer("quantities", "Quantities", titles))
        for kind, label in (("lorenz", "Lorenz curve"), ("tail", "Upper tail")):
            if CURVES[kind].subsystems(workspace.model):
                offers.append(Offer(kind, label, f"At {now}"))
        interactions = workspace.model.interactions
        if interactions and interactions[workspace.interaction].effect != "death":
            pictured = families.title(interactions[workspace.interaction])
            offers.append(Offer("rule", "Rule φ", pictured))
        if workspace.view == "compare":
            offers[:0] = [
                Offer("histograms", "Histograms", f"At {now}; the CSV has every time"),
                Offer("differences", "Differences D", "With each method's run time", ("csv",)),
            ]
        return offers

    def _maps(self, now: str) -> list[Offer]:
        workspace = self._state.workspace
        if workspace.model.places is None:
            return []
        label = map_choices.label(workspace.model, map_choices.coloured_by(workspace))
        picked = Offer("picked", "Picked places", "; ".join(workspace.picked))
        return [
            Offer("map", "Map", f"{label} at {now}", (*_FIGURE, "geojson", "gif")),
            *[picked] * bool(workspace.picked),
            Offer("places", "All places", f"Every place's numbers at {now}", ("csv",)),
        ]

    def _on_screen(self, offers: list[Offer]) -> list[Offer]:
        workspace = self._state.workspace
        if view := self._charted():
            label, kinds = view.downloadable()
            detail = getattr(view, "download_detail", "The points so far")
            return [Offer(_CHART, label, detail, kinds)] if kinds else []
        stems = {
            "explore": [
                _STEMS.get(workspace.tab, workspace.tab),
                *["picked"] * (workspace.tab == "map"),
            ],
            "compare": ["histograms", "differences"],
        }
        return [offer for offer in offers if offer.stem in stems.get(workspace.view, ())]

    def _input(self, name: str, value: Any) -> None:
        self._problem = ""
        if name == "captioned":
            self._captioned = value is True
        elif name == "times" and isinstance(value, str):
            self._times = value[:200]
        elif name == "file" and isinstance(value, str) and value not in self._making:
            self._ask(value)

    def _ask(self, key: str) -> None:
        stem, _, kind = key.partition(".")
        if stem == _CHART and (view := self._charted()):
            view.download(kind)
        elif any(key in offer.files for offer in (*self._plots(), *_WHOLE)):
            self._request = self._state.solver.request
            self._waiting.add(key)
            self._start()

    def _follow(self, *_: object) -> None:
        # The dialog is modal, so a new request means that it has closed: sliders pay nothing.
        if self._state.solver.request is not self._request:
            self._waiting.clear()
            return
        self._start()
        self._view.refresh()

    def _start(self) -> None:
        solver = self._state.solver
        if not self._waiting or not (solver.problem or scene.settled(solver)):
            return
        if (pin := self._pinned()) and not solver.problem:
            pin.watch(self._follow)
            if not pin.settled:
                return
        wanted, self._waiting = self._waiting, set()
        for key in sorted(wanted):
            try:
                work = self._work(key)
            except ModelError as error:
                self._problem = str(error)
                continue
            name = file_name(self._state.workspace.model.title, f"-{key}")
            self._making[key] = self._state.visit.submit(
                *work,
                on_item=partial(send_file, name),
                on_done=partial(self._end, key),
                on_error=partial(self._end, key),
                later=True,
            )

    def _work(self, key: str) -> tuple[Any, ...]:
        if key == SCRIPT:
            return script.writing, vars(self._recipe())
        if self._state.solver.problem:
            raise ModelError("There is no result to export.")
        times = self._grid_times() if key.startswith("grid.") else ()
        comparing = key.startswith(("histograms.", "differences."))
        entries = self._compared() if comparing else {}
        shown = scene.capture(self._state, entries, times, self._captioned, self._pinned())
        if comparing and not shown.simulations:
            raise ModelError("No simulation has finished a run yet.")
        from ..export import catalogue  # The first page does not wait for Matplotlib.

        return catalogue.making, key, shown

    def _recipe(self) -> script.Recipe:
        workspace, solver = self._state.workspace, self._state.solver
        names = workspace.model.names
        # Run k has the same random numbers however many follow, so a stopped ensemble repeats too.
        entries: list[Any] = [entry for entry in self._compared().values() if entry.runs]
        return script.Recipe(
            solver.request,
            tuple(replace(entry.request.method, runs=entry.runs) for entry in entries),
            scene.snapshot_time(workspace.time, self._state.solver.request),
            tuple(name for name in names if name not in workspace.hidden) or names,
            workspace.log,
            workspace.cumulative,
            scene.judge(solver).caution,
            pin.request if (pin := self._pinned()) else None,
            map_choices.coloured_by(workspace),
        )

    def _end(self, key: str, error: Exception | None = None) -> None:
        del self._making[key]
        if error is not None:
            self._problem = explain(error)
        self._view.refresh()

    def _grid_times(self) -> tuple[float, ...]:
        words = re.findall(r"[^\s,;]+", self._times)
        if len(words) > MOST_COLUMNS:
            raise ModelError(f"The grid has {len(words)} times, and room for {MOST_COLUMNS}.")
        times = []
        for word in words:
            try:
                time = float(word)
            except ValueError:
                advice = "Write numbers with commas between them, as in 0, 2.5, 10."
                raise ModelError(f"The grid's time {quote(word)} is no number. {advice}") from None
            t_end = self._state.workspace.t_end
            times.append(fields.number(time, "A time of the grid", low=0, high=t_end))
        return tuple(times)

    def _context(self) -> dict[str, Any]:
        solver, t_end = self._state.solver, self._state.workspace.t_end
        shown = self._on_screen(offers := self._plots())
        return {
            "shown": shown,
            "plots": [offer for offer in offers if offer not in shown],
            "whole": _WHOLE,
            "busy": self._waiting | self._making.keys(),
            "status": pin.qualified(notice(solver)) if (pin := self._pinned()) else notice(solver),
            "unsolved": bool(solver.problem),
            "unneeded": (SCRIPT, *(f"{_CHART}.{kind}" for kind in _KINDS)),  # made without a result
            "captioned": self._captioned,
            "times": self._times,
            "usual_times": ", ".join(f"{share * t_end:g}" for share in scene.GRID_SHARES),
            "problem": self._problem,
        }
