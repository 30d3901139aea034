"""A draft's places in the note of its unfinished edits.

The note travels with every keystroke, so what the model in use has too is only pointed at.
"""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from mpcm_core import Model, Places, Subsystem, Table
from mpcm_core.model import checked_subsystems, fields, limits

from .draft import Draft
from .geography import MOST_LINKS, MOST_PLACES, SOURCES, WAYS, Geography, LinkRow, PlaceRow
from .rows import ValueRow

Texts = Callable[[dict[str, Any]], dict[str, Any]]


def without_places(draft: Draft) -> Draft:
    subsystems = tuple(replace(row, by_place=None) for row in draft.subsystems)
    return replace(draft, subsystems=subsystems, geography=Geography(), values=())


def written(draft: Draft, applied: Draft) -> dict[str, Any] | None:
    """`applied` gave the model in use. A whole number is the position of a part of that."""
    if not (geography := draft.geography):
        return None

    def numbers(row: ValueRow) -> Any:
        lists = [own.numbers for own in applied.values]
        return lists.index(row.numbers) if row.numbers and row.numbers in lists else row.numbers

    def densities(by_place: Any) -> Any:
        known = [own.by_place for own in applied.subsystems]
        if by_place is None or by_place in known:
            return by_place and known.index(by_place)
        return {at: asdict(own) if isinstance(own, Table) else own for at, own in by_place.items()}

    held = geography.held
    return asdict(replace(geography, held=None)) | {
        "held": held and (0 if held == applied.geography.held else held.to_dict()),
        "values": [
            asdict(replace(row, numbers=None)) | {"numbers": numbers(row)} for row in draft.values
        ],
        "by_place": [densities(row.by_place) for row in draft.subsystems],
    }


def _geography(entry: dict[str, Any], model: Model, texts: Texts) -> Geography:
    held, size, left_out = entry.pop("held"), entry.pop("size"), entry.pop("left_out")
    if held is not None:
        held = (model.places if held == 0 and model.places else Places(**held)).with_only_values({})
    across, up = Places(grid=size).grid or ()
    found = Geography(
        places=tuple(PlaceRow(**texts(row)) for row in entry.pop("places")),
        links=tuple(LinkRow(**texts(row)) for row in entry.pop("links")),
        size=(across, up),
        held=held,
        left_out=tuple(map(str, left_out)),
        **texts(entry),
    )
    ids = [row.id for row in found.places] + [row.id for row in found.links]
    if not (
        found.source in SOURCES
        and found.names
        and (held is not None) == (found.source == "held")
        and len(found.places) <= MOST_PLACES
        and len(found.links) <= MOST_LINKS
        and all(row.way in WAYS for row in found.links)
        and all(own.isdecimal() and len(own) < 10 for own in ids)
    ):
        raise ValueError("The places do not fit together.")
    return found


def _value(entry: dict[str, Any], model: Model, count: int, texts: Texts) -> ValueRow:
    numbers = entry.pop("numbers")
    if isinstance(numbers, int) and model.places:
        numbers = [*model.places.values.values()][numbers]
    if numbers is not None:
        numbers = tuple(
            own[:100] if isinstance(own, str) else fields.number(own, "") for own in numbers
        )
        if len(numbers) != count:
            raise ValueError("A value does not fit the places.")
    return ValueRow(**texts(entry), numbers=numbers)


def _densities(entry: Any, model: Model) -> Any:
    if entry is None:
        return None
    if isinstance(entry, int):
        return Draft.of(model).subsystems[entry].by_place
    given = {at: Table(**own) if isinstance(own, dict) else own for at, own in entry.items()}
    return checked_subsystems([Subsystem("data", given)])[0].initial


def read(entry: dict[str, Any] | None, draft: Draft, model: Model, texts: Texts) -> Draft:
    """The draft with the places of a note. `texts` checks that a table holds only short texts."""
    if entry is None:
        return draft
    values, by_place = entry.pop("values")[: limits.MAX_PLACE_VALUES], entry.pop("by_place")
    geography, pairs = _geography(entry, model, texts), zip(draft.subsystems, by_place, strict=True)
    return replace(
        draft,
        geography=geography,
        values=tuple(_value(own, model, len(geography.names), texts) for own in values),
        subsystems=tuple(replace(row, by_place=_densities(own, model)) for row, own in pairs),
    )
