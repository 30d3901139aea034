"""Everything that a visitor has chosen: the single source of truth for a page."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields as dataclass_fields
from dataclasses import replace
from typing import Any

import param

from mpcm_core import Model, ModelError, Run
from mpcm_core.formula import MAX_FORMULA_LENGTH
from mpcm_core.methods import METHODS, Method, make_method, method_for
from mpcm_core.model import fields, limits

from ..jobs.distribution import CURVES
from . import place_fields
from .first_plots import FIRST_PLOTS
from .fit_choices import FitChoices
from .lesson_steps import LESSONS

TABS = ("map", "density", "paths", "heat", "moments", "quantities", "lorenz", "tail", "rule")
STUDIES = ("convergence", "mass", "stochastic")
SPEEDS = (0.25, 0.5, 1, 2, 4)
# Named as the methods' own arguments. Methods that share an argument share its value.
SETTINGS = (
    "nodes", "correction", "dt", "tolerance", "agents", "bins", "tau", "threshold", "runs", "seed",
)  # fmt: skip
_DISPLAY = (
    "log",
    "cumulative",
    "hidden",
    "subsystem",
    "interaction",
    "tab",
    "quantities",
    "closed_form",
    "locked",
    "colour",
    "picked",
    "rescaled",
)
_PLAYBACK = ("time", "playing", "speed", "zoom")
LESSON_FIELDS = ("lesson", "step", "set_aside")
FIELDS = (
    "model", "example", "method", *SETTINGS, "t_end", "compare_runs", *_DISPLAY, "view", "sweep",
    "study", *_PLAYBACK, "pinned", "presenting", "sliders", "fit", *LESSON_FIELDS,
)  # fmt: skip
MOST_SLIDERS = 6
MOST_QUANTITIES = 4


class Workspace(param.Parameterized):
    """Plain values, from which every control and plot follows.

    Watch the parameters, but set them only through `change` and `open`. These check all values
    before applying any, and notify each watcher once.
    """

    model: Any = param.Parameter(doc="A Model.")
    example = param.String("", doc="The name of the example that was opened, if it was one.")

    method = param.String("mpcm")
    nodes = param.Integer(100)
    correction = param.String("global")
    dt = param.Number(None, allow_None=True)
    tolerance = param.Number(1e-4)
    agents = param.Integer(100_000)
    bins = param.Integer(100)
    tau = param.Number(1e-3)
    threshold = param.Number(1000)
    runs = param.Integer(1)
    seed = param.Integer(1, doc="Never None, so that what is on screen can be made again.")
    t_end = param.Number(20.0)
    compare_runs = param.Integer(20, doc="Compare takes this in place of `runs`.")

    log = param.Boolean(False)
    cumulative = param.Boolean(False)
    hidden = param.Parameter((), doc="The names of the subsystems left out of the plots.")
    subsystem = param.String("", doc="The one in the heat map.")
    interaction = param.Integer(0, doc="The one whose rule is pictured.")
    tab = param.String("density")
    quantities: Any = param.Parameter(None, doc="The keys of those plotted, or None for the usual.")
    closed_form = param.String("", doc="A density to draw over the others, as it was typed.")
    locked: Any = param.Parameter(None, doc="The ends of the densities' vertical axis, if fixed.")
    colour = param.String("", doc="The quantity that colours the map, unless it is the usual one.")
    rescaled = param.Boolean(False, doc="Whether the map's colours are fitted to each time.")
    picked: Any = param.Parameter((), doc="The names of the places that are compared on the map.")
    view = param.String("explore", doc="A key of the page's views; any other shows the first.")

    sweep = param.String("", doc="What the Sweep view varies and shows; see sweep_choices.py.")
    study = param.String("convergence", doc="The one that the Studies view runs.")
    fit: Any = param.Parameter(None, doc="What the Fit view frees and shows; see fit_choices.py.")

    time = param.Number(0.0, doc="Reported on pause and scrub; it lags while playing.")
    playing = param.Boolean(True)
    speed = param.Number(1.0)
    zoom = param.Parameter(None, doc="The lowest and highest state shown, or None for all.")

    pinned: Any = param.Parameter(None, doc="A run to draw the others against; see pin.as_pin.")
    presenting = param.Boolean(False)
    sliders: Any = param.Parameter(None, doc="The keys of those presented, or None for the first.")
    lesson = param.String("", doc="A key of LESSONS, while one is open.")
    step = param.Integer(0, doc="Of the lesson, from 0.")
    set_aside: Any = param.Parameter(None, doc="The values that leaving the lesson brings back.")

    openings = param.Integer(0, doc="Counts calls to `open`, so that views can start afresh.")
    arrivals = param.Integer(0, doc="Counts those that were no edit of the model before.")
    strokes = param.Integer(0, doc="Counts calls to `paint`, each of which Back can undo.")
    replaced: Any = param.Parameter(None, doc="The values and origin of own work that was put by.")

    def __init__(self, model: Model, example: str = "", **values: Any) -> None:
        super().__init__()
        self.origin: Model = model  # what Reset leads to
        self._arrived: bool = True  # whether that was opened, rather than made in the editor
        self.open(model, example, **values)

    def values(self) -> dict[str, Any]:
        """All of `FIELDS`. `open(**values)` restores them."""
        return {name: getattr(self, name) for name in FIELDS}

    @property
    def is_own(self) -> bool:
        """Whether the model is more than an example or a lesson's, and so could be lost."""
        if self.model is None or (self.lesson and self.model == self.origin and self._arrived):
            return False
        return self.model != self.origin if self.example else True

    def change(self, **values: Any) -> None:
        """Set any of `FIELDS` at once, or raise `ModelError` and set none."""
        self.param.update(self._checked(values))

    def paint(self, model: Model) -> None:
        """`change` to a model with other paint on its map."""
        self.param.update(self._checked({"model": model}) | {"strokes": self.strokes + 1})

    def open(self, model: Model, example: str = "", **values: Any) -> None:
        """Start afresh on a model, with the settings of its `[run]` table and then `values`."""
        self.param.update(self._opening(model, example, values, arriving=True))

    def revise(self, model: Model, example: str = "", **values: Any) -> None:
        """As `open`, for an edit of the present model, which therefore replaces nothing."""
        self.param.update(self._opening(model, example, values, arriving=False))

    def observe(self, observations: Iterable[Mapping[str, Any]]) -> None:
        """Give the model other observations, which Reset then keeps."""
        model = replace(self.model, observations=observations)
        self.origin, self._arrived = replace(self.origin, observations=model.observations), False
        self.change(model=model, example="")

    def bring_back(self) -> None:
        """Undo the opening that replaced the visitor's own model."""
        if self.replaced:
            values, origin = self.replaced
            with param.parameterized.batch_call_watchers(self):
                self.open(**{**values, "view": self.view})
                self.origin, self.replaced = origin, None

    def _opening(
        self, model: Model, example: str, values: dict[str, Any], arriving: bool
    ) -> dict[str, Any]:
        if not isinstance(model, Model):
            raise ModelError("What was opened is not a model.")
        defaults = {name: self.param[name].default for name in (*SETTINGS, "compare_runs")}
        given = {key: value for key, value in dict(model.run.settings).items() if value is not None}
        method = values.pop("method", model.run.method)
        if not Run(method=method).names_method:
            method = method_for(model).name
        start = {
            **defaults,
            **given,
            "model": model,
            "example": example,
            "method": method,
            "t_end": model.run.t_end,
            **place_fields.on_opening(model, None if arriving else self.model),
            "hidden": (),
            "subsystem": "",
            "interaction": 0,
            "sweep": "",
            "time": 0.0,
            "playing": True,
            "zoom": None,
            "locked": None,
        }
        checked = self._checked(start | ({"fit": None} if arriving else {}) | values)
        if arriving:
            checked["arrivals"] = self.arrivals + 1
            # A lesson sets the work aside by itself.
            if self.is_own and model != self.model and not checked.get("lesson"):
                checked["replaced"] = self.values(), self.origin
            elif self.replaced and self.replaced[0]["model"] == model:
                checked["replaced"] = None
        self.origin, self._arrived = model, arriving
        return checked | {"openings": self.openings + 1}

    def open_example(self, model: Model, example: str, **values: Any) -> None:
        """Open a model of the gallery, on the plot that tells its story if it has one."""
        plain: dict[str, Any] = {"quantities": None, "closed_form": ""}
        # A plot that the last example chose is not the visitor's choice.
        if FIRST_PLOTS.get(self.example, {}).get("tab") == self.tab and not model.places:
            plain["tab"] = "density"
        self.open(model, example, **{**plain, **values, **FIRST_PLOTS.get(example, {})})

    def reset(self) -> None:
        """Go back to the model as it was opened, with its own settings and plain axes."""
        typed = {"quantities": None, "closed_form": ""} | FIRST_PLOTS.get(self.example, {})
        plain: dict[str, Any] = {"log": False, "cumulative": False, "speed": 1.0, "tab": self.tab}
        self.open(self.origin, self.example, **(typed | plain))

    def make_method(self, name: str | None = None, /, **overrides: Any) -> Method:
        """The chosen method, or the one named, with this workspace's settings."""
        return _method(name or self.method, {**self.values(), **overrides})

    def _checked(self, changes: dict[str, Any]) -> dict[str, Any]:
        values = self.values() | fields.table(changes, "The workspace", (), FIELDS)
        model = values["model"]
        if not isinstance(model, Model):
            raise ModelError("The workspace's model must be a Model.")
        for name, check in _CHECKS.items():
            if name in changes:
                values[name] = check(changes[name])
        if changes.keys() & SETTINGS:
            for name in METHODS:
                values |= _method(name, values).settings()

        # Studies opens on the study of the method that is on screen.
        if values["method"] != self.method and "study" not in changes and self.view != "studies":
            stochastic = "seed" in _method(values["method"], values).settings()
            values["study"] = "stochastic" if stochastic else "convergence"

        # Choices that a new model or final time has made meaningless fall back quietly.
        values["hidden"] = tuple(name for name in model.names if name in values["hidden"])
        if values["subsystem"] not in model.names:
            values["subsystem"] = model.names[0]
        if values["interaction"] >= len(model.interactions):
            values["interaction"] = 0
        if values["tab"] in CURVES and not CURVES[values["tab"]].subsystems(model):
            values["tab"] = "density"
        values |= place_fields.fallen_back(values)
        rescaled = any(values[name] != getattr(self, name) for name in ("log", "cumulative"))
        if rescaled and "locked" not in changes:
            values["locked"] = None
        if values["log"] and values["locked"] and values["locked"][0] <= 0:
            values["locked"] = None
        ends = [end for domain in model.domains for end in domain]
        if values["zoom"] and not min(ends) <= values["zoom"][0] < values["zoom"][1] <= max(ends):
            values["zoom"] = None
        last = len(LESSONS[values["lesson"]].steps) - 1 if values["lesson"] else 0
        values["step"] = min(values["step"], last)
        values["time"] = min(values["time"], values["t_end"])
        # param takes any two models for different, so equal values are held back here.
        return {name: value for name, value in values.items() if value != getattr(self, name)}


def _method(name: str, values: dict[str, Any]) -> Method:
    own = [field.name for field in dataclass_fields(METHODS[name])]
    return make_method(name, **{key: values[key] for key in own if key in values})


def _flag(name: str) -> Callable[[Any], bool]:
    def check(value: Any) -> bool:
        if not isinstance(value, bool):
            raise ModelError(f"The option {name} must be true or false.", (name,))
        return value

    return check


def _names(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(name, str) for name in value):
        raise ModelError("The hidden subsystems must be a list of names.", ("hidden",))
    return tuple(value)


def _speed(value: Any) -> float:
    if fields.number(value, "The playback speed", ("speed",)) not in SPEEDS:
        raise ModelError(
            f"The playback speed is {value:g}, and must be one of {SPEEDS}.", ("speed",)
        )
    return float(value)


def _zoom(value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ModelError("The zoom must be two states.", ("zoom",))
    return tuple(fields.number(end, "An end of the zoom", ("zoom",)) for end in value)


def _locked(value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    if isinstance(value, list | tuple) and len(value) == 2:
        low, high = (
            fields.number(end, "An end of the locked axis", ("locked",), -1e38, 1e38)
            for end in value
        )
        if low < high:
            return low, high
    raise ModelError("The locked axis must be two heights, the lower one first.", ("locked",))


def _pinned(value: Any) -> dict[str, Any] | None:
    if value is None:
        return None
    parts = ("model", "method", "settings", "t_end")
    pin = fields.table(value, "The pinned run", ("pinned",), parts, parts)
    settings = fields.table(pin["settings"], "The pinned run's settings", ("pinned",), SETTINGS)
    run = Workspace(pin["model"], method=pin["method"], t_end=pin["t_end"], **settings)
    return pin | {"settings": run.make_method().settings(), "t_end": run.t_end}


def _sliders(value: Any) -> tuple[str, ...] | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple) or len(value) > MOST_SLIDERS:
        raise ModelError(
            f"The sliders to present must be a list of at most {MOST_SLIDERS}.", ("sliders",)
        )
    return tuple(fields.text(key, "A slider to present", ("sliders",), 255) for key in value)


def _quantities(value: Any) -> tuple[str, ...] | None:
    if value is None:
        return None
    place = ("quantities",)
    if not isinstance(value, list | tuple) or len(value) > MOST_QUANTITIES:
        raise ModelError(
            f"The quantities shown must be a list of at most {MOST_QUANTITIES}.", place
        )
    keys = (fields.text(key, "A quantity shown", place, MAX_FORMULA_LENGTH) for key in value)
    return tuple(dict.fromkeys(keys))


def _set_aside(value: Any) -> dict[str, Any] | None:
    if value is None:
        return None
    own = [name for name in FIELDS if name not in LESSON_FIELDS]
    work = Workspace(**fields.table(value, "The work set aside", ("set_aside",), own, ["model"]))
    return {name: getattr(work, name) for name in own}


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "example": lambda value: fields.text(value, "The example's name", ("example",), 255),
    "method": lambda value: fields.choice(value, "The method", ("method",), METHODS),
    "seed": lambda value: fields.whole(value, "The seed", ("method", "seed"), 0, 2**63 - 1),
    "t_end": lambda value: fields.positive(
        value, "The final time", ("run", "t_end"), limits.MAX_TIME
    ),
    "compare_runs": lambda value: fields.whole(
        value, "The number of runs", ("method", "runs"), 1, 100_000
    ),
    "log": _flag("log"),
    "cumulative": _flag("cumulative"),
    "playing": _flag("playing"),
    "hidden": _names,
    "subsystem": lambda value: fields.text(value, "The subsystem shown", ("subsystem",), 255),
    "interaction": lambda value: fields.whole(value, "The interaction shown", (), 0, 10_000),
    "tab": lambda value: fields.choice(value, "The plot", ("tab",), TABS),
    "quantities": _quantities,
    "closed_form": lambda value: fields.text(
        value, "The closed form", ("closed_form",), MAX_FORMULA_LENGTH
    ).strip(),
    "view": lambda value: fields.text(value, "The view", ("view",), 40),
    "sweep": lambda value: fields.text(value, "The sweep", ("sweep",), 1000),
    "fit": lambda value: FitChoices.read(value).stored,
    "study": lambda value: fields.choice(value, "The study", ("study",), STUDIES),
    "time": lambda value: fields.number(value, "The time shown", ("time",), low=0.0),
    "speed": _speed,
    "zoom": _zoom,
    "locked": _locked,
    "colour": place_fields.checked_colour,
    "rescaled": _flag("rescaled"),
    "picked": place_fields.checked_picked,
    "pinned": _pinned,
    "presenting": _flag("presenting"),
    "sliders": _sliders,
    "lesson": lambda value: (
        value if value == "" else fields.choice(value, "The lesson", ("lesson",), LESSONS)
    ),
    "step": lambda value: fields.whole(value, "The lesson's step", ("step",), 0, 1000),
    "set_aside": _set_aside,
}
