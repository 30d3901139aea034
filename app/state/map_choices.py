"""What the map is coloured by, and which places are picked on it."""

import re

from mpcm_core import Model, ModelError

from ..jobs import quantities
from ..jobs.maps.colours import MapDisplay, state_matters
from . import painting
from .place_fields import MOST_PICKED
from .workspace import Workspace


def offered(model: Model) -> dict[str, dict[str, str]]:
    """Formulas and their labels, under headings."""
    varied = [name for name in model.names if state_matters(model, name)]
    masses = _of_each("mass", model.names)
    groups = {
        "Quantities": {name: name for name in model.quantities},
        "Mean state": _of_each("mean", varied),
        "Mass": masses | ({"mass()": "total mass"} if len(model.names) > 1 else {}),
        "Variance": _of_each("variance", varied),
        "Place values": {name: name for name in painting.paintable(model)},
    }
    return {heading: own for heading, own in groups.items() if own}


def _of_each(kind: str, names: list[str] | tuple[str, ...]) -> dict[str, str]:
    def written(name: str) -> str:
        mark = "'" if '"' in name else '"'
        return name if re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) else mark + name + mark

    return {f"{kind}({written(name)})": f"{kind} of {name}" for name in names}


def _labels(model: Model) -> dict[str, str]:
    return {key: label for own in offered(model).values() for key, label in own.items()}


def label(model: Model, quantity: str) -> str:
    return _labels(model).get(quantity, quantity)


def _means_something(model: Model, quantity: str) -> bool:
    return quantity not in quantities.EACH and not quantities.problem(model, quantity)


def coloured_by(workspace: Workspace) -> str:
    """The chosen quantity; or the first on offer, if there is none or an edit has spoilt it."""
    model, chosen = workspace.model, workspace.colour
    return chosen if chosen and _means_something(model, chosen) else first_quantity(model)


def first_quantity(model: Model) -> str:
    return next((key for key in _labels(model) if _means_something(model, key)), "mass()")


def colour_by(workspace: Workspace, quantity: str) -> None:
    """Raises `ModelError` unless the model has such a quantity."""
    workspace.model.read_quantity(quantity)
    workspace.change(colour=quantity)


def toggle_place(workspace: Workspace, name: str) -> None:
    """Pick a place, if need be instead of the oldest, or let go of it. Raises `ModelError`."""
    if (places := workspace.model.places) is None:
        raise ModelError("This model has no places.")
    name = places.names[places.index(name)]
    others = [other for other in workspace.picked if other != name]
    workspace.change(picked=others if name in workspace.picked else [*others, name][-MOST_PICKED:])


def density_shown(workspace: Workspace) -> str | None:
    """The subsystem whose densities are drawn for the picked places, if any is worth drawing."""
    model = workspace.model
    names = (workspace.subsystem, *model.names)
    return next((name for name in names if state_matters(model, name)), None)


def map_display(workspace: Workspace) -> MapDisplay:
    subsystem = density_shown(workspace) if workspace.picked else None
    return MapDisplay(coloured_by(workspace), workspace.picked, subsystem, workspace.rescaled)
