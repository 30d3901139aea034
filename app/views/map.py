"""Explore's map: the server's half of assets/web/js/map/map.js."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpcm_core import ModelError
from mpcm_core.results import state_label

from ..charts.animated import place_density_chart, set_labels, trend_chart
from ..charts.map_style import PICK_COLOURS, RAMP
from ..jobs.maps.colours import state_matters
from ..state import map_choices, painting
from ..state.control import Fault
from ..state.page_state import PageState
from ..state.painter import Painter
from ..state.pin import Pin
from .player import Player

_TYPE = "*"  # the entry of the list of quantities that opens a box for a formula
_MOST_SUGGESTED = 300


class MapPanel:
    """`add` mounts charts and hands them to the player."""

    def __init__(
        self, state: PageState, player: Player, pin: Pin, add: Callable[..., None]
    ) -> None:
        self._workspace, self._solver = state.workspace, state.solver
        self._player, self._pin, self._add = player, pin, add
        self._painter = Painter(state.workspace)
        self._fault: Fault | None = None
        self._typing = self._painting = False
        self._brush = ""  # the value that it paints
        self._amounts: dict[str, float] = {}
        self._answers = 0  # to strokes, so that the browser knows when the model has its own
        state.workspace.param.watch(self._start_afresh, "openings")

    def build(self) -> None:
        if "place_trend" not in self._player.playback.charts:
            self._add(place_trend=trend_chart(""), place_density=place_density_chart())
        if name := map_choices.density_shown(self._workspace):
            label = state_label(self._workspace.model, [name])
            set_labels(self._player.playback.charts["place_density"], label)

    def load(self) -> None:
        """The browser keeps the last map while another plot is shown, to come back to."""
        result = self._solver.result
        if result and result.maps:
            self._player.load("layout", result.maps["layout"])
            self._player.load("colours", result.maps["colours"], interim=not result.finished)
            self._player.load("pinnedColours", self._pin.colours)

    def handle(self, name: str, value: Any) -> None:
        self._fault = None
        try:
            self._apply(name, value)
        except ModelError as error:
            self._fault = Fault(name, str(error), value[:10_000] if isinstance(value, str) else "")

    def _apply(self, name: str, value: Any) -> None:
        workspace, places = self._workspace, self._workspace.model.places
        match name, value:
            case "colour", str():
                self._typing = value == _TYPE
                if not self._typing:
                    map_choices.colour_by(workspace, value)
            case "formula", str() if value.strip():
                map_choices.colour_by(workspace, value)
            case "pick" | "find", str() if value.strip():
                if name == "pick" or value.strip() not in workspace.picked:
                    map_choices.toggle_place(workspace, value)
            case "rescaled", bool():
                workspace.change(rescaled=value)
            case "painting", _:
                self._painting = not self._painting
            case "brush", str():
                self._brush = value
            case "amount", str() if brush := self._brush_value():
                self._amounts[brush] = _number(value)
            case "stroke", {"places": list(own), "erase": bool(erase)} if places:
                self._answers += 1
                if "value" in value:
                    self._apply("brush", value["value"])
                if "amount" in value and not erase:
                    self._apply("amount", value["amount"])
                brush = self._brush_value()
                amount = None if erase or not brush else self._amount(brush)
                self._painter.stroke(brush, own[: len(places)], amount)
            case "undo", _:
                self._painter.undo()
            case "clear", _:
                self._painter.clear(self._brush_value())

    def _start_afresh(self, *_: object) -> None:
        self._fault, self._typing = None, False
        self._amounts.clear()
        self._painting &= bool(painting.paintable(self._workspace.model))

    def _brush_value(self) -> str:
        model = self._workspace.model
        own = painting.paintable(model)
        return self._brush if self._brush in own else next(iter(painting.painted(model) or own), "")

    def _amount(self, name: str) -> float:
        return self._amounts.setdefault(name, painting.usual_amount(self._workspace.model, name))

    def context(self) -> dict[str, Any]:
        workspace, model, result = self._workspace, self._workspace.model, self._solver.result
        assert model.places is not None
        quantity, offered = map_choices.coloured_by(workspace), map_choices.offered(model)
        # The titles name what is drawn, which is the last good map.
        drawn = result.display.map.quantity if result and result.display.map else quantity
        brush = self._brush_value()
        covered = np.zeros(len(model.places), dtype=bool)
        for name in [brush] if self._painting else painting.painted(model):
            covered[list(painting.layer(model, name))] = True
        return {
            "offered": offered,
            "quantity": quantity,
            "typing": self._typing or not any(quantity in own for own in offered.values()),
            "type": _TYPE,
            "label": map_choices.label(model, drawn),
            "rescaled": workspace.rescaled,
            "ramp": RAMP,
            "count": len(model.places),
            "picked": dict(zip(workspace.picked, PICK_COLOURS, strict=False)),
            "suggested": model.places.names if len(model.places) <= _MOST_SUGGESTED else (),
            "example": model.places.names[0],
            "subsystem": map_choices.density_shown(workspace),
            "subsystems": [name for name in model.names if state_matters(model, name)],
            "pinned": self._pin.colours is not None,
            "paintable": painting.paintable(model),
            "painting": self._painting and bool(brush),
            "brush": brush,
            "amount": f"{self._amount(brush):.10g}" if brush and self._painting else "",
            "paint": np.packbits(covered).tobytes().hex() if covered.any() else "",
            "can_undo": self._painter.can_undo,
            "answers": self._answers,
            "fault": self._fault,
        }


def _number(text: str) -> float:
    try:
        if np.isfinite(number := float(text[:100])):
            return number
    except ValueError:
        pass
    raise ModelError("The amount to paint must be a number.")
