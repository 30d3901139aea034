"""Edits to a draft's places, which its values, densities, formulas and observations follow."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count

from mpcm_core import ModelError, Places
from mpcm_core.io import FoundPlaces
from mpcm_core.model import Definitions, Observation

from .draft import Draft
from .geography import MOST_LINKS, MOST_PLACES, WAYS, Geography
from .rows import CHOICES, ValueRow
from .texts import read_formula, with_places_renamed

# What the names of these fields begin with. A "cell" is the number of one value in one place.
PLACE_FIELDS = ("places", "place", "link", "cell")


def with_geography(draft: Draft, geography: Geography) -> Draft:
    """Lists of numbers follow the places by name, and a new place gets 0.

    If no place stays, a list goes too. Where a formula needs it, its row stays empty.
    """
    if not geography:
        rules = (replace(row, partner_from="here", to="here") for row in draft.interactions)
        parts = (replace(row, by_place=None) for row in draft.subsystems)
        draft = replace(draft, interactions=tuple(rules), subsystems=tuple(parts), values=())
    old, new = draft.geography.names, geography.names
    if old != new:
        at, used = {name: k for k, name in enumerate(old)}, draft.mentions()
        positions = [at.get(name) for name in new]
        for row in draft.values:
            if row.numbers is None:
                continue
            if positions.count(None) < len(new):
                numbers = tuple(0.0 if k is None else row.numbers[k] for k in positions)
                draft = draft.with_row("values", row, numbers=numbers)
            elif row.symbol in used:
                draft = draft.with_row("values", row, numbers=None, formula="")
            else:
                draft = draft.without("values", row.id)
    return replace(draft, geography=geography)


def with_found(draft: Draft, found: FoundPlaces) -> Draft:
    """With the places of an uploaded file, and with its values beside the draft's own."""
    geography = replace(Geography.of(found.places), left_out=found.left_out)
    return with_geography(draft, geography).with_values(found.places.values)


def with_value(draft: Draft, name: str = "") -> Draft:
    """One more value: a number for each place if those are few, and otherwise a formula."""
    name = name or next(own for k in count(1) if (own := f"value{k}") not in draft.symbols)
    places = len(draft.geography.names)
    is_list = places <= MOST_PLACES and draft.geography.source != "grid"
    return draft.with_values({name: (1.0,) * places if is_list else 1.0})


def given_as(draft: Draft, row: ValueRow, form: str, now: Sequence[float] | None) -> Draft:
    """A value as a "formula", or as "numbers" that begin as those that it has `now`."""
    if form == "formula":
        return draft.with_row("values", row, numbers=None)
    start = [1.0] * len(draft.geography.names) if now is None else now
    numbers = row.numbers or tuple(float(f"{own:.10g}") for own in start)
    return draft.with_row("values", row, numbers=numbers)


def added(draft: Draft, kind: str) -> Draft:
    """With one more "place" or "link"."""
    old = draft.geography
    if not old or (kind == "place" and old.source != "list"):
        return draft
    rows, most = (old.places, MOST_PLACES) if kind == "place" else (old.links, MOST_LINKS)
    if len(rows) >= most:
        raise ModelError(f"The form holds {most} {kind}s. For more, upload a table or use Text.")
    return with_geography(draft, old.with_place() if kind == "place" else old.with_link())


def _from_source(old: Geography, source: str) -> Geography:
    if source == "list" and old.held and len(old.held) <= MOST_PLACES:
        plain = Geography.of(Places(old.names, old.held.links, one_way=old.held.one_way))
        return plain if plain.source == "list" else Geography.of(Places(old.names))
    if source == "list":
        return Geography.of(Places(["town", "country"], [("town", "country")]))
    return Geography(source)


def _observed(observation: Observation, moves: Mapping[str, str]) -> Observation:
    keys = {}
    if "quantity" in observation:
        keys["quantity"] = with_places_renamed(observation["quantity"], moves)
    if isinstance(place := observation.get("place"), str | int) and str(place) in moves:
        keys["place"] = moves[str(place)]
    return observation.changed(**keys)


def _renamed(draft: Draft, row_id: str, text: str) -> Draft:
    geography, moves = draft.geography.named(row_id, text)
    draft = draft.rewritten(lambda formula: with_places_renamed(formula, moves))
    for row in draft.subsystems:
        if row.by_place:
            # A density that was left by a removed place must not oust the renamed one's.
            kept = {at: own for at, own in row.by_place.items() if at not in moves}
            moved = {moves[at]: own for at, own in row.by_place.items() if at in moves}
            draft = draft.with_row("subsystems", row, by_place=Definitions(kept | moved))
    observations = tuple(_observed(own, moves) for own in draft.observations)
    return replace(draft, geography=geography, observations=observations)


def typed(draft: Draft, name: str, text: str) -> Draft:
    """`Draft.typed` for the fields in `PLACE_FIELDS`."""
    old = draft.geography
    match name.split("."):
        case ["places", "source"] if text in ("none", "list", "grid") and text != old.source:
            return with_geography(draft, _from_source(old, text))
        case ["places", "columns" | "rows" as side] if old.source == "grid":
            return with_geography(draft, old.sized(**{side: text}))
        case ["places", "edges"] if old.source == "grid" and text in CHOICES["ends"]:
            return replace(draft, geography=replace(old, edges=text))
        case ["place", row_id, "name"]:
            return _renamed(draft, row_id, text)
        case ["link", row_id, "first" | "second" | "weight" | "way" as field]:
            if field != "way" or text in WAYS:
                links = (replace(r, **{field: text}) if r.id == row_id else r for r in old.links)
                return replace(draft, geography=replace(old, links=tuple(links)))
        case ["cell", row_id, place] if (row := draft.row("values", row_id)) and row.numbers:
            numbers = (
                read_formula(text) if str(k) == place else own for k, own in enumerate(row.numbers)
            )
            return draft.with_row("values", row, numbers=tuple(numbers))
    return draft
