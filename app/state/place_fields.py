"""The workspace's fields for the map: their checks, and what becomes of them with another model."""

from typing import Any

from mpcm_core import Model, ModelError
from mpcm_core.formula import MAX_FORMULA_LENGTH
from mpcm_core.model import fields, limits

MOST_PICKED = 4


def checked_colour(value: Any) -> str:
    return fields.text(value, "The map's quantity", ("colour",), MAX_FORMULA_LENGTH).strip()


def checked_picked(value: Any) -> tuple[str, ...]:
    place = ("picked",)
    if not isinstance(value, list | tuple) or len(value) > MOST_PICKED:
        raise ModelError(f"The picked places must be a list of at most {MOST_PICKED}.", place)
    most = limits.MAX_PLACE_NAME_LENGTH
    return tuple(dict.fromkeys(fields.text(name, "A picked place", place, most) for name in value))


def on_opening(model: Model, before: Model | None) -> dict[str, Any]:
    """A model with places opens on its map. `before` is the model that it is an edit of, if any."""
    if before and before.places:
        return {}
    return {"colour": "", "picked": (), "rescaled": False} | (
        {"tab": "map"} if model.places else {}
    )


def fallen_back(values: dict[str, Any]) -> dict[str, Any]:
    """Instead of the choices that mean nothing in the model."""
    places = values["model"].places
    return {
        "picked": tuple(name for name in values["picked"] if places and name in places.names),
        "tab": "density" if values["tab"] == "map" and not places else values["tab"],
    }
