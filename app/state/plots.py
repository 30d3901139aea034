"""What the workspace's choice of plot asks of a solution. Nothing else is computed or sent."""

from contextlib import suppress

from mpcm_core import Model, ModelError
from mpcm_core.formula import Formula

from ..jobs import quantities
from ..jobs.closed_form import read_closed_form
from ..jobs.distribution import CURVES
from ..jobs.frames import Display
from ..jobs.judging import Key, PlaceKey
from ..jobs.maps.colours import MapDisplay
from ..jobs.picture import Axes
from ..jobs.quantities import EACH, GINI, MASS, MEAN, TOTAL, VARIANCE
from .map_choices import map_display
from .workspace import MOST_QUANTITIES, Workspace


def offered_quantities(model: Model) -> dict[str, str]:
    """Keys and labels: the model's own quantities, and then those that any model may have."""
    taken = {name.casefold() for name in model.quantities}
    usual = (key for key in (MEAN, VARIANCE, GINI) if not quantities.problem(model, key))
    own = {name: name for name in model.quantities}
    return own | {key: EACH[key] for key in usual if EACH[key].casefold() not in taken}


def chosen_quantities(workspace: Workspace) -> tuple[str, ...]:
    """Those of the Quantities plot. Until some are chosen, the model's own, or else the usual."""
    if workspace.quantities is not None:
        return workspace.quantities
    model = workspace.model
    return tuple(model.quantities or offered_quantities(model))[:MOST_QUANTITIES]


def plottable_quantities(workspace: Workspace) -> tuple[str, ...]:
    """The chosen ones, but for those that an edit of the model has left without meaning."""
    chosen = chosen_quantities(workspace)
    return tuple(key for key in chosen if not quantities.problem(workspace.model, key))


def add_quantity(workspace: Workspace, key: str) -> None:
    """Plot a quantity, if need be in place of the oldest, or raise `ModelError`."""
    if problem := quantities.problem(workspace.model, key):
        raise ModelError(problem)
    others = [other for other in chosen_quantities(workspace) if other != key]
    workspace.change(quantities=[*others, key][-MOST_QUANTITIES:])


def toggle_quantity(workspace: Workspace, key: str) -> None:
    chosen = chosen_quantities(workspace)
    if key in chosen:
        workspace.change(quantities=[other for other in chosen if other != key])
    else:
        add_quantity(workspace, key)


def closed_form(workspace: Workspace) -> Formula | None:
    """The typed density, unless there is none or it has a `closed_form_problem`."""
    with suppress(ModelError):
        if workspace.closed_form:
            return read_closed_form(workspace.closed_form, workspace.model)
    return None


def closed_form_problem(workspace: Workspace) -> str:
    try:
        if workspace.closed_form:
            read_closed_form(workspace.closed_form, workspace.model)
    except ModelError as error:
        return str(error)
    return ""


def _tab(workspace: Workspace) -> str:
    return "" if workspace.view == "compare" else workspace.tab


def _map(workspace: Workspace) -> MapDisplay | None:
    return map_display(workspace) if _tab(workspace) == "map" else None


def _plotted(workspace: Workspace) -> tuple[str, ...]:
    if _tab(workspace) == "quantities":
        return chosen_quantities(workspace)
    return (GINI,) if _tab(workspace) == "lorenz" else ()


def display(workspace: Workspace, dash: str | None = None) -> Display:
    """For the main run; or with a dash, for one that is drawn over it."""
    tab = _tab(workspace)
    return Display(
        workspace.cumulative,
        workspace.subsystem if tab == "heat" and not dash else None,
        dash,
        workspace.zoom,
        _plotted(workspace),
        tab if tab in CURVES else None,
        closed_form(workspace) if tab == "density" and not dash else None,
        tab != "map",
        _map(workspace),
    )


def axes(workspace: Workspace) -> Axes:
    scales = workspace.zoom, workspace.log, workspace.cumulative, workspace.locked
    return Axes(workspace.hidden, *scales, _map(workspace))


def shows_densities(workspace: Workspace) -> bool:
    return _tab(workspace) in ("", "density", "paths")


def numbers_shown(workspace: Workspace) -> tuple[Key, ...]:
    """The keys of the quantities on screen, each of which needs its error."""
    total = () if workspace.model.conserves_mass else (TOTAL,)
    moments = (MEAN, VARIANCE) if _tab(workspace) == "moments" else ()
    shown = _map(workspace)
    picked = [PlaceKey(place, shown.quantity) for place in shown.picked] if shown else []
    return tuple(dict.fromkeys((MASS, *total, *moments, *_plotted(workspace), *picked)))
