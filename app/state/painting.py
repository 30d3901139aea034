"""Paints over a place value. The paint is a layer of the model, so it can always be taken off.

A painted `patrols` becomes `where(painted_patrols > 0, paint_patrols, unpainted_patrols)`. The last
of those three is what `patrols` was, so its sliders still act wherever there is no paint.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mpcm_core import Model, ModelError
from mpcm_core.errors import quote
from mpcm_core.formula import names_in, parse

# Amounts by the positions of their places.
Layer = dict[int, float]


def _parts(name: str) -> tuple[str, str, str]:
    return f"painted_{name}", f"paint_{name}", f"unpainted_{name}"


def _formula(name: str) -> str:
    return "where({} > 0, {}, {})".format(*_parts(name))


def _values(model: Model) -> Mapping[str, Any]:
    return model.places.values if model.places else {}


def painted(model: Model) -> list[str]:
    """The values that have paint on them."""
    values = _values(model)
    return [
        name
        for name, entry in values.items()
        if entry == _formula(name) and values.keys() >= set(_parts(name))
    ]


def paintable(model: Model) -> list[str]:
    """The model's own values, with those first that its interactions name."""
    layers = {part for name in painted(model) for part in _parts(name)}
    formulas = (
        text for part in model.interactions for text in (part.rate, part.phi, part.preference)
    )
    used = {name for text in formulas if isinstance(text, str) for name in names_in(parse(text))}
    own = (name for name in _values(model) if name not in layers)
    return sorted(own, key=lambda name: name not in used)


def layer(model: Model, name: str) -> Layer:
    if name not in painted(model):
        return {}
    covered, amounts, _ = (model.place_values[part] for part in _parts(name))
    return {int(place): float(amounts[place]) for place in (covered > 0).nonzero()[0]}


def with_layer(model: Model, name: str, paint: Layer) -> Model:
    """The model with just this paint on a value. Without any, it is as it was before painting."""
    if model.places is None or name not in paintable(model):
        raise ModelError(f"The places have no value {quote(name)} to paint.")
    old, everywhere = dict(model.places.values), range(len(model.places))
    covered, amounts, beneath = _parts(name)
    if name in painted(model):
        old[name] = old.pop(beneath)
        del old[covered], old[amounts]
    elif taken := old.keys() & set(_parts(name)):
        raise ModelError(f"Painting needs the name {quote(min(taken))}. Rename that value.")
    new: dict[str, Any] = {}
    for key, entry in old.items():
        if key == name and paint:
            new[beneath] = entry
            new[covered] = [float(place in paint) for place in everywhere]
            new[amounts] = [paint.get(place, 0.0) for place in everywhere]
        new[key] = _formula(name) if key == name and paint else entry
    return replace(model, places=replace(model.places, values=new))


def usual_amount(model: Model, name: str) -> float:
    """For a new brush: the paint that is there, or else the value's largest number, or else 1."""
    return max(layer(model, name).values(), default=model.place_values[name].max()) or 1.0
