"""Quantities in every place at once: for maps, and for the rules of a model with places."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..model import Quantity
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
    values: Mapping[str, Array],
) -> dict[int, Array]:
    """Quantities by their numbers, each in every place. NaN where its subsystem is empty.

    `values` are the places' own. Averages around x are left out.
    """
    masses = np.array([own.masses() for own in profiles])
    total, known = masses.sum(axis=0), dict[int, Array]()
    for number, quantity in sorted(quantities.items()):
        index = quantity.subsystem
        if quantity.value is not None:
            known[number] = values[quantity.value.name]
        elif quantity.over is not None:
            known[number] = np.full(len(total), over_places(quantity, profiles, values))
        elif index is None or quantity.kind == "mass":
            known[number] = total if index is None else masses[index]
        elif not quantity.is_local:
            with np.errstate(all="ignore"):
                found = measure_rows(quantity, profiles[index], known)
            for inner in quantity.formula.inputs if quantity.formula else ():
                found[np.isnan(known[inner])] = np.nan
            known[number] = np.where(masses[index] > EMPTY * total, found, np.nan)
    return known


def read_places(
    reading: Reading, profiles: Sequence[PlaceProfiles], values: Mapping[str, Array]
) -> Array:
    """A formula of quantities in every place, at one time."""
    known = measure_places(reading.quantities, profiles, values)
    return reading.value(known, np.zeros(len(profiles[0].weights)))


def over_places(
    quantity: Quantity, profiles: Sequence[PlaceProfiles], values: Mapping[str, Array]
) -> float:
    """One of `OVER_PLACES` at one time. Places where its formula has no value are left out."""
    over = quantity.over
    assert over is not None
    found = read_places(Reading(over.formula, dict(over.quantities)), profiles, values)
    if over.place is not None:
        return float(found[over.place])
    if not len(found := found[~np.isnan(found)]):
        return np.nan
    return float(_GATHERED[quantity.kind].reduce(found))
