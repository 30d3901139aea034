"""From a draft's places to `Places`, with each fault at the field that holds it."""

from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager, suppress
from typing import Any

from mpcm_core import ModelError, Places
from mpcm_core.errors import quote
from mpcm_core.model import checked_place_values, fields, limits
from mpcm_core.numerics import Array

from .draft import Draft
from .geography import Geography, read_name
from .rows import ValueRow, key
from .texts import mentioned, read_formula, read_number

At = Callable[..., AbstractContextManager[None]]


class PlaceReview:
    """`places` has what is without fault, so that the rest of the draft can be checked.

    `linked` is the same without values. It outlives an edit, and so does its `network`.
    `columns` has each good value's number in every place. `broken` names the others, and begins as
    the names that are at fault elsewhere. `at(field, *openings)` notes an error at a field.
    """

    def __init__(
        self, draft: Draft, parameters: Mapping[str, float], broken: Collection[str], at: At
    ) -> None:
        self._at, self.broken = at, set(broken)
        self.columns: dict[str, Array] = {}
        self.places = self.linked = draft.geography.base
        if self.places is None:
            return
        self._check_names(draft.geography)
        self._check_links(draft.geography, self.places)
        with suppress(ModelError):
            self.linked = draft.geography.linked()
        self.places = self._with_values(draft, self.linked or self.places, parameters)

    def _check_names(self, geography: Geography) -> None:
        if geography.source == "grid":
            with self._at("places.columns", "[places]"):
                geography.read_size()
        for row in geography.places:
            with self._at(key("place", row, "name")):
                if (name := read_name(row.name)) != row.symbol:
                    raise ModelError(f"Another place is named {quote(name)}. Rename one.")

    def _check_links(self, geography: Geography, places: Places) -> None:
        seen: set[tuple[str, str]] = set()
        for row in geography.links:
            for field in ("first", "second"):
                with self._at(key("link", row, field)):
                    places.index(getattr(row, field))
            first, second = row.ends
            link = f"link from {quote(first)} to {quote(second)}"
            with self._at(key("link", row, "weight")):
                what = f"The weight of the {link}"
                fields.number(read_number(row.weight, what), what, (), 0.0, limits.MAX_RATE)
            ways = {(first, second), (second, first)} if row.way == "both" else {(first, second)}
            with self._at(key("link", row, "second")):
                if not seen.isdisjoint(ways):
                    raise ModelError(
                        f"There is a {link} already. For a weight in each direction, make both "
                        "links one way."
                    )
            seen |= ways

    def _entry(self, row: ValueRow, places: Places) -> Any:
        """What `Places` takes for a value, or None if a number is at fault."""
        if row.numbers is None:
            return read_formula(row.formula)
        if str not in map(type, row.numbers):
            return row.numbers
        numbers = []
        for k, own in enumerate(row.numbers):
            with self._at(key("cell", row, str(k))):
                what = f"{row.symbol} in {quote(places.names[k])}"
                numbers.append(
                    read_number(own, f"The value {what}") if isinstance(own, str) else own
                )
        return numbers if len(numbers) == len(places) else None

    def _with_values(self, draft: Draft, bare: Places, parameters: Mapping[str, float]) -> Places:
        entries = {row.symbol: self._entry(row, bare) for row in draft.values}
        self.broken |= {name for name, entry in entries.items() if entry is None}
        rows = {row.symbol: row for row in draft.values}
        while True:
            for name, entry in entries.items():
                if isinstance(entry, str) and not self.broken.isdisjoint(mentioned(entry)):
                    self.broken.add(name)
            entries = {name: own for name, own in entries.items() if name not in self.broken}
            try:
                places = bare.with_only_values(entries)
                self.columns = checked_place_values(places, parameters, ())
                return places
            except ModelError as error:
                self.broken.add((row := rows[str(error.place[-1])]).symbol)
                field = "name" if row.symbol in draft.geography.coordinates else "formula"
                opening = f"{row.symbol} = {quote(row.formula)}"
                with self._at(key("values", row, field), "[places]", opening):
                    raise
