"""What a sweep is asked to do: a model, a method, and a grid of parameter values."""

import math
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError, quote, suggest
from ...formula import spell_out
from ...methods import Method, prepare
from ...model import Model, fields

MAX_PARAMETERS = 2
MAX_POINTS = 100_000
MAX_QUANTITIES = 64
_PLACE = ("vary",)

Values = tuple[float, ...]


@dataclass(frozen=True)
class Plan:
    """Points are numbered through the grid, with the last parameter changing fastest.

    Every point has the same seed, so each is the run that `solve` gives at its values.
    `quantities` are the model's own, and then any further formulas that are to be kept.
    """

    model: Model
    method: Method
    times: Values
    parameters: tuple[str, ...]
    axes: tuple[Values, ...]
    quantities: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def vary(self) -> dict[str, Values]:
        return dict(zip(self.parameters, self.axes, strict=True))

    def values(self, index: int) -> dict[str, float]:
        """The swept parameters' values at one point."""
        position = np.unravel_index(index, self.shape)
        return {name: axis[k] for (name, axis), k in zip(self.vary.items(), position, strict=True)}

    def substance(self) -> dict[str, Any]:
        """All that the results depend on, as plain values. Not titles, sliders or outlines."""
        document = self.model.to_dict()
        places = document.get("places")
        return {
            "subsystems": document["subsystem"],
            "interactions": document.get("interaction", []),
            **{key: document[key] for key in ("noise", "quantities") if key in document},
            **({"places": {**places, "outlines": None}} if places else {}),
            **({"kept": self.quantities} if self.quantities else {}),
            "fixed": {k: at for k, at in self.model.values.items() if k not in self.parameters},
            "method": [self.method.name, self.method.settings()],
            "times": self.times,
            "vary": list(self.vary.items()),
        }


def describe_values(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def spaced(start: float, stop: float, count: int) -> Values:
    """Evenly spaced values, each nearest to its decimal: 0.3, and not 0.30000000000000004."""
    first, last = Fraction(repr(start)), Fraction(repr(stop))
    return tuple(float(first + (last - first) * k / max(count - 1, 1)) for k in range(count))


def _check_size(points: int) -> None:
    if points > MAX_POINTS:
        raise ModelError(
            f"The sweep has {points:,} points, and the limit is {MAX_POINTS:,}. Use fewer values.",
            _PLACE,
        )


def _axis(name: str, given: Any) -> Values:
    if isinstance(given, str | bytes | Mapping) or not np.iterable(given):
        raise ModelError(
            f"The values of {name} are {quote(given)}, and must be a list of numbers, such as "
            "numpy.linspace(0, 1, 11).",
            _PLACE,
        )
    if isinstance(given, Sized):
        _check_size(len(given))
    values: dict[float, None] = {}
    # NumPy's, pandas' and xarray's arrays all give plain numbers this way.
    for entry in np.asarray(given).tolist() if hasattr(given, "__array__") else given:
        value = fields.number(entry, f"A value of {name}", _PLACE)
        if value in values:
            raise ModelError(f"{name} takes the value {value:g} twice. Give each once.", _PLACE)
        values[value] = None
        _check_size(len(values))
    if not values:
        raise ModelError(f"{name} has no values to take. Give at least one.", _PLACE)
    return tuple(values)


def make_plan(
    model: Model,
    method: Method | None,
    vary: Mapping[str, ArrayLike] | None,
    times: ArrayLike | None = None,
    quantities: str | Iterable[str] = (),
) -> Plan:
    """Check everything that all points share, and draw the seed if one is needed."""
    method, checked = prepare(model, method, times)
    if not isinstance(vary, Mapping) or not vary:
        raise ModelError(
            'Say what to vary: one or two parameters, as in vary={"gamma": [0.2, 0.4, 0.6]}.',
            _PLACE,
        )
    if len(vary) > MAX_PARAMETERS:
        raise ModelError(f"A sweep varies one or two parameters, not {len(vary)}.", _PLACE)
    axes: dict[str, Values] = {}
    for typed, given in vary.items():
        name = spell_out(str(typed))
        if name not in model.values:
            remedy = "Name one under [parameters], and use it in a formula."
            raise ModelError(
                f"The model has no parameter {quote(typed)}. "
                + (suggest(name, model.values) if model.values else remedy),
                _PLACE,
            )
        if name in axes:
            raise ModelError(f"{name} is varied twice. Give it once.", _PLACE)
        axes[name] = _axis(name, given)
    if len(kept := model.reported(quantities)) > MAX_QUANTITIES:
        raise ModelError(
            f"A sweep keeps at most {MAX_QUANTITIES} quantities, not {len(kept)}.", ("quantities",)
        )
    plan = Plan(model, method, tuple(checked.tolist()), tuple(axes), tuple(axes.values()), kept)
    _check_size(plan.size)
    return plan
