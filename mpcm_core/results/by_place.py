"""Quantities in every place at once: for maps, and for the rules of a model with places."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..model import Model, Quantity
from ..numerics import Array
from .quantities import EMPTY, Reading, measure_stack
from .snapshot import PlaceProfiles

_GATHERED: dict[str, np.ufunc] = {"highest": np.maximum, "lowest": np.minimum, "total": np.add}


def measure_rows(quantity: Quantity, profiles: PlaceProfiles, known: Mapping[int, Array]) -> Array:
    """A quantity of one subsystem in every place. Places without mass give nonsense."""
    used = quantity.formula.inputs if quantity.formula else ()
    if profiles.shapes is not None and len(profiles.shapes) == 1 and not used:
        (value,) = measure_stack(quantity, profiles.basis, profiles.shapes, {})
        return np.full(len(profiles.weights), value)
    return measure_stack(quantity, profiles.basis, profiles.rows(), known)


def measure_places(
    quantities: Mapping[int, Quantity],
    profiles: Sequence[PlaceProfiles],
    model: Model,
) -> dict[int, Array]:
    """Quantities by their numbers, each in every place. NaN where its subsystem is empty.

    Averages around x are left out.
    """
    masses = np.array([own.masses() for own in profiles])
    total, known = masses.sum(axis=0), dict[int, Array]()
    least = EMPTY * np.maximum(total, model.place_mass)
    for number, quantity in sorted(quantities.items()):
        index = quantity.subsystem
        if quantity.value is not None:
            known[number] = model.place_values[quantity.value.name]
        elif quantity.over is not None:
            known[number] = np.full(len(total), over_places(quantity, profiles, model))
        elif index is None or quantity.kind == "mass":
            known[number] = total if index is None else masses[index]
        elif not quantity.is_local:
            with np.errstate(all="ignore"):
                found = measure_rows(quantity, profiles[index], known)
            for inner in quantity.formula.inputs if quantity.formula else ():
                found[np.isnan(known[inner])] = np.nan
            known[number] = np.where(masses[index] > least, found, np.nan)
    return known


def read_places(reading: Reading, profiles: Sequence[PlaceProfiles], model: Model) -> Array:
    """A formula of quantities in every place, at one time."""
    known = measure_places(reading.quantities, profiles, model)
    return reading.value(known, np.zeros(len(profiles[0].weights)))


def over_places(quantity: Quantity, profiles: Sequence[PlaceProfiles], model: Model) -> float:
    """One of `OVER_PLACES` at one time. Places where its formula has no value are left out."""
    over = quantity.over
    assert over is not None
    found = read_places(Reading(over.formula, dict(over.quantities)), profiles, model)
    if over.place is not None:
        return float(found[over.place])
    if not len(found := found[~np.isnan(found)]):
        return np.nan
    if quantity.kind == "typical":
        return float(found.mean())
    return float(_GATHERED[quantity.kind].reduce(found))
