"""Columns of numbers as the places' values, under names that formulas can use."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from ...errors import ModelError, quote, quote_some, suggest
from ...formula import spell_out
from ...model import limits, parameter_name
from ...numerics import Array
from ..data import name_key
from .found import FoundPlaces

# The columns to take: a list, or each under the name that it is to have. None takes them all.
Columns = Sequence[str] | Mapping[str, str] | None
# Unless columns are chosen, room is left for values of the user's own.
_MOST_UNASKED = limits.MAX_PLACE_VALUES - 16


def _usable(column: str, taken: Collection[str]) -> str:
    stem = "".join(c if f"_{c}".isidentifier() else " " for c in spell_out(column))
    stem = re.sub(r" +", "_", stem.strip())[: limits.MAX_NAME_LENGTH - 12]
    for name in (stem, f"place_{stem}"):
        try:
            if parameter_name(name) not in taken:
                return name
        except ModelError:
            continue
    return next(name for k in range(2, 10**6) if (name := f"place_{stem}_{k}") not in taken)


def _chosen(columns: Columns, known: Sequence[str]) -> list[tuple[str | None, str]]:
    """The name that was asked for, if any, and the column."""
    listed = columns.items() if isinstance(columns, Mapping) else None
    if listed is None and not isinstance(columns, list | tuple):
        raise ModelError(
            'columns must be a list such as ["police"], or a table such as { police = "Officers" }.'
        )
    keys, found = {name_key(own): own for own in known}, []
    for name, typed in listed or [(None, own) for own in columns or ()]:
        if (column := typed if typed in known else keys.get(name_key(str(typed)))) is None:
            raise ModelError(f"There is no column {quote(typed)}. {suggest(typed, known[:50])}")
        found.append((name and parameter_name(name, "Place value", "places"), column))
    return found


def with_values(
    found: FoundPlaces, known: Sequence[str], numeric: Sequence[str],
    read: Callable[[str], Array], columns: Columns, taken: Collection[str],
) -> FoundPlaces:  # fmt: skip
    """Add the `columns` among those `known`, or else the `numeric` ones that have no gap.

    `read` gives a column's number in each place, or NaN. A value replaces one of the same name.
    """
    places, asked = found.places, columns is not None
    chosen = _chosen(columns, known) if asked else [(None, column) for column in numeric]
    values: dict[str, list[float]] = {}
    shown, cautions, beyond = [], [], []
    others = {*taken, *places.coordinates}
    for name, column in chosen:
        if not asked and len(values.keys() | places.values.keys()) >= _MOST_UNASKED:
            beyond.append(column)
            continue
        if gaps := np.flatnonzero(~np.isfinite(numbers := read(column))).tolist():
            gap = f"{quote(column)} has no number for {quote_some([places.names[k] for k in gaps])}"
            if asked:
                raise ModelError(f"{gap}. Give one for every place.")
            cautions.append(f"{gap}, so it is not a value.")
            continue
        if name is None:
            name = _usable(column, {*others, *values})
            if column in others:
                cautions.append(f"The model uses the name {quote(column)}, so the value is {name}.")
        values[name] = numbers.tolist()
        shown.append(name if name == column else f"{name} (from {quote(column)})")
    if beyond:
        cautions.append(
            f"Only {_MOST_UNASKED} values are taken unasked, which leaves out "
            f"{quote_some(beyond)}. List those that you need under columns."
        )
    if not values:
        return found.changed(cautions=cautions)
    notes = [f"Values: {', '.join(shown)}."]
    return found.changed(notes, cautions, values={**places.values, **values})
