"""What a visitor has chosen in the Sweep view. The workspace holds it as text, for links."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from mpcm_core import Model, ModelError
from mpcm_core.model import fields
from mpcm_core.workflows.sweeps import MAX_PARAMETERS, MAX_POINTS

from ..jobs.maps.colours import state_matters
from .control import Control
from .map_choices import first_quantity
from .sweep_sliders import as_parameter, sliders
from .workspace import Workspace

QUANTITIES = {
    "density": "Density",
    "mass": "Mass",
    "mean": "Mean",
    "variance": "Variance",
    "quantity": "Quantity",
    "error_estimate": "Error",
}
_FIRST_COUNTS = (21, 11)
MAX_QUANTITY_LENGTH = 300  # All the choices must fit the workspace's text.
_LARGEST = 1e30  # Plots are drawn in single precision.
# The solver's sliders are no part of the model, and other views already run through their values.
_ELSEWHERE: dict[str, tuple[str, dict[str, Any]]] = {
    "t_end": ("Sweep: see every time at once, in the heat map", {"view": "explore", "tab": "heat"}),
    "nodes": ("Sweep: study the result as N grows", {"view": "studies", "study": "convergence"}),
    "bins": (
        "Sweep: study the result as bins are added",
        {"view": "studies", "study": "convergence"},
    ),
    "runs": ("Sweep: study the mean as runs are added", {"view": "studies", "study": "stochastic"}),
}
_ELSEWHERE["compare_runs"] = _ELSEWHERE["runs"]


class Span(NamedTuple):
    """`points` evenly spaced values of a parameter. Its ends may come in either order."""

    name: str
    start: float
    stop: float
    points: int

    @staticmethod
    def of_slider(model: Model, name: str, axis: int) -> "Span":
        ends = next(part.range for part in model.parameters if part.name == name)
        return Span(name, *ends, _FIRST_COUNTS[axis])

    def checked(self, model: Model) -> "Span":
        name = fields.choice(self.name, "The parameter", (), model.values)
        start = fields.number(self.start, f"The first value of {name}", (), -_LARGEST, _LARGEST)
        stop = fields.number(self.stop, f"The last value of {name}", (), -_LARGEST, _LARGEST)
        if start == stop:
            raise ModelError(f"Both ends of {name} are {start:g}. Make them differ.")
        points = fields.whole(self.points, "The number of points", (), 2, MAX_POINTS)
        return Span(name, start, stop, points)


def _checked_formula(model: Model, typed: object) -> str:
    if text := fields.text(typed, "The quantity", (), MAX_QUANTITY_LENGTH).strip():
        model.read_quantity(text)
    return text


@dataclass(frozen=True)
class Choices:
    spans: tuple[Span, ...] = ()  # none only if the model has no parameters
    quantity: str = "density"
    log: bool = True  # of the density's colours
    position: tuple[int, ...] = (0, 0)  # of the chosen point, along each span
    formula: str = ""  # a typed quantity, which each point measures beside the model's own
    declared: str = ""  # the model's quantity that is shown, or empty to show the formula
    slider: str = ""  # the key of a swept slider that is no parameter of the workspace's model

    @staticmethod
    def of(workspace: Workspace) -> "Choices":
        """The workspace's. What does not fit its model, or is damaged, gives way to a default."""
        model, slider = workspace.model, ""
        try:
            stored = Choices(**json.loads(workspace.sweep))
            if stored.slider and stored.slider in sliders(model):
                wider, name = as_parameter(model, stored.slider)
                if wider != model and any(
                    span[0] == name for span in stored.spans[:MAX_PARAMETERS]
                ):
                    model, slider = wider, stored.slider
            fields.choice(stored.quantity, "The plot", (), QUANTITIES)
            kept = [Span(*span) for span in stored.spans[:MAX_PARAMETERS]]
            spans = {span.name: span.checked(model) for span in kept if span.name in model.values}
            first, second = (fields.whole(k, "", (), 0, MAX_POINTS) for k in stored.position)
        except (ValueError, TypeError, LookupError, RecursionError):
            model, slider = workspace.model, ""
            stored, spans, first, second = _first_choices(model), {}, 0, 0
        chosen = tuple(spans.values()) or tuple(
            Span.of_slider(model, part.name, 0) for part in model.parameters[:1]
        )
        position = [first, second]
        for axis, span in enumerate(chosen):
            position[axis] = min(position[axis], span.points - 1)
        try:
            formula = _checked_formula(workspace.model, stored.formula)
        except ModelError:
            formula = ""
        names = list(model.quantities)
        default = names[0] if names and not formula else ""
        declared = stored.declared if stored.declared in names else default
        return Choices(
            chosen, stored.quantity, bool(stored.log), tuple(position), formula, declared, slider
        )

    def swept(self, model: Model) -> Model:
        """The workspace's model, with every span's parameter."""
        return as_parameter(model, self.slider)[0] if self.slider else model

    def at(self, model: Model, values: dict[str, float]) -> Model:
        """The workspace's model at one point of the sweep, with its sliders as they were."""
        moved = model.with_parameters(**{k: v for k, v in values.items() if k in model.values})
        if not self.slider:
            return moved
        return sliders(moved)[self.slider].changes(values[as_parameter(model, self.slider)[1]])[
            "model"
        ]

    @property
    def output(self) -> str:
        """What the plot "quantity" shows. It is empty until there is something to show."""
        return self.declared or self.formula

    @property
    def index(self) -> int:
        """The chosen point's number in the sweep."""
        first, second = self.position
        return first * self.spans[1].points + second if len(self.spans) > 1 else first

    def changes(self, **changed: Any) -> dict[str, Any]:
        """The arguments for `Workspace.change` that set these fields."""
        return {"sweep": json.dumps(asdict(replace(self, **changed)), ensure_ascii=False)}


def _first_choices(model: Model) -> Choices:
    """Where only masses change, the densities of all places together would show nothing."""
    if model.places is None or any(state_matters(model, name) for name in model.names):
        return Choices()
    return Choices(quantity="quantity", formula=f"highest({first_quantity(model)})")


def sweep_hint(key: str) -> str:
    """What the button beside the slider with this key does."""
    return _ELSEWHERE[key][0] if key in _ELSEWHERE else "Sweep: see where each value leads"


def sweep_slider(workspace: Workspace, key: str) -> None:
    """Show the result over a slider's whole length. An unknown key is stale, and ignored."""
    if key in _ELSEWHERE:
        # Compare has Bins whatever the method, and the study is of one that has them too.
        unbinned = key == "bins" and key not in workspace.make_method().settings()
        workspace.change(**_ELSEWHERE[key][1], **({"method": "tau-leaping"} if unbinned else {}))
    elif key in sliders(workspace.model):
        model, name = as_parameter(workspace.model, key)
        swept = {"spans": [Span.of_slider(model, name, 0)], "position": (0, 0), "slider": key}
        workspace.change(view="sweep", **Choices.of(workspace).changes(**swept))


def span_controls(workspace: Workspace) -> list[list[Control]]:
    """A row of controls for the first parameter, and one for the second if there can be one."""
    choices = Choices.of(workspace)
    model = choices.swept(workspace.model)

    def choose(axis: int, name: str) -> dict[str, Any]:
        spans = list(choices.spans)
        if axis == 0 and len(spans) > 1 and name == spans[1].name:
            return choices.changes(spans=spans[::-1], position=choices.position[::-1])
        spans[axis : axis + 1] = [Span.of_slider(model, name, axis)] if name else []
        return choices.changes(spans=spans)

    def adjust(axis: int, part: str, value: Any) -> dict[str, Any]:
        spans = list(choices.spans)
        spans[axis] = spans[axis]._replace(**{part: value}).checked(model)
        return choices.changes(spans=spans)

    rows = []
    for axis in range(min(len(model.parameters), MAX_PARAMETERS)):
        span = choices.spans[axis] if axis < len(choices.spans) else None
        names = {name: name for name in model.values if not axis or name != choices.spans[0].name}
        changes: Callable[[Any], dict[str, Any]] = partial(choose, axis)
        row = [
            Control(
                f"sweep.{axis}.name",
                "select",
                "And vary" if axis else "Vary",
                span.name if span else "",
                changes,
                context="second parameter" if axis else "first parameter",
                options={"": "Nothing else", **names} if axis else names,
            )
        ]
        for part, label in {"start": "From", "stop": "To", "points": "Points"}.items():
            if span:
                key, value = f"sweep.{axis}.{part}", getattr(span, part)
                changes, whole = partial(adjust, axis, part), part == "points"
                row.append(Control(key, "number", label, value, changes, span.name, whole=whole))
        rows.append(row)
    return rows


def output_controls(workspace: Workspace) -> list[Control]:
    """A list of the model's quantities if it has any, and a box for any other formula."""
    model, choices = workspace.model, Choices.of(workspace)

    def choose(name: str) -> dict[str, Any]:
        return choices.changes(declared=name)

    def write(text: str) -> dict[str, Any]:
        if text in model.quantities:
            return choose(text)
        return choices.changes(formula=_checked_formula(model, text), declared="")

    names = {name: name for name in model.quantities}
    options = names | ({"": choices.formula} if choices.formula else {})
    listed = Control("sweep.declared", "select", "Show", choices.declared, choose, options=options)
    label = "Or type" if names else "Formula"
    typed = Control("sweep.formula", "text", label, choices.formula, write, "quantity to plot")
    return [listed, typed] if names else [typed]
