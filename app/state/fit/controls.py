"""The Fit view's controls for the parameters, the search and the forecast."""

from dataclasses import replace
from typing import Any, NamedTuple

from mpcm_core import Model, Parameter
from mpcm_core.model import fields

from ...jobs.fitting import Search
from ..control import Control
from ..editor.texts import is_infinite, read_number
from ..fit_choices import FitChoices
from ..model_controls import parameter_control


class ParameterControls(NamedTuple):
    name: str
    slider: Control
    low: Control
    high: Control


def _bound(model: Model, part: Parameter, end: str, label: str) -> Control:
    def changes(text: str) -> dict[str, Any]:
        bound = (
            read_number(text, f"{label} of {part.name}") if text and not is_infinite(text) else None
        )
        inside = max if end == "min" else min
        edit: dict[str, Any] = {end: bound}
        new = replace(
            part, value=part.value if bound is None else inside(part.value, bound), **edit
        )
        parameters = tuple(new if other == part else other for other in model.parameters)
        return {"model": replace(model, parameters=parameters)}

    shown = "" if (value := getattr(part, end)) is None else f"{value:.6g}"
    return Control(f"{end}.{part.name}", "text", label, shown, changes, context=part.name)


def parameter_controls(model: Model) -> list[ParameterControls]:
    """A slider for each parameter, between boxes for the bounds of the search."""
    return [
        ParameterControls(
            part.name,
            parameter_control(model, part),
            _bound(model, part, "min", "Lowest value"),
            _bound(model, part, "max", "Highest value"),
        )
        for part in model.parameters
    ]


def search_controls(choices: FitChoices, search: Search) -> list[Control]:
    return [
        Control(
            "search.starts",
            "number",
            "Starts",
            search.starts,
            lambda value: choices.changes(starts=value),
            hint="One search begins at these values, and the others across the sliders' ranges",
            whole=True,
        ),
        Control(
            "search.seed",
            "number",
            "Seed",
            search.seed,
            lambda value: {"seed": fields.whole(value, "The seed", (), 0, 2**53)},
            hint="Decides where the other searches begin",
            whole=True,
        ),
    ]


def ahead_control(choices: FitChoices, ahead: float, unit: str) -> Control:
    return Control(
        "forecast.ahead",
        "number",
        f"{unit.capitalize() or 'Time'} ahead",
        ahead,
        lambda value: choices.changes(ahead=value),
        hint="How far the forecast goes beyond the last data",
    )
