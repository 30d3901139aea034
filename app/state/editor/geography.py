"""A draft's places and links. A few are rows of the form, and many are held as they came."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from mpcm_core import ModelError, Places
from mpcm_core.model import fields

from .rows import fresh_ids, settled
from .texts import read_number, text_of

MOST_PLACES, MOST_LINKS = 40, 60  # that have fields of their own
SOURCES = ("none", "list", "grid", "held")
WAYS = ("both", "one")


@dataclass(frozen=True)
class PlaceRow:
    id: str
    name: str
    symbol: str  # what links and formulas call it: the last name that it could take


@dataclass(frozen=True)
class LinkRow:
    id: str
    first: str
    second: str
    way: str = "both"
    weight: str = "1"

    @property
    def ends(self) -> tuple[str, str]:
        return " ".join(self.first.split()), " ".join(self.second.split())


@dataclass(frozen=True)
class Geography:
    """The places are those of `places`, of a grid of `size`, or of `held`, as `source` says.

    `links` come on top of a grid's and of those that are held. Whatever was typed, the `names` are
    valid: `size` is the last that `columns` and `rows` could give.
    """

    source: str = "none"
    places: tuple[PlaceRow, ...] = ()
    links: tuple[LinkRow, ...] = ()
    columns: str = "8"
    rows: str = "8"
    size: tuple[int, int] = (8, 8)
    edges: str = "apart"  # "joined" if the grid is periodic
    held: Places | None = None  # without values
    left_out: tuple[str, ...] = ()  # a map's features without a shape, whose rows tables may have

    @staticmethod
    def of(places: Places) -> "Geography":
        listed = len(places.links) + len(places.one_way)
        if (
            places.outlines
            or listed > MOST_LINKS
            or (not places.grid and len(places) > MOST_PLACES)
        ):
            return Geography("held", held=places.with_only_values({}))
        ways = [(own, "both") for own in places.links] + [(own, "one") for own in places.one_way]
        links = tuple(
            LinkRow(str(k), first, second, way, text_of(weight))
            for k, ((first, second, weight), way) in enumerate(ways, 1)
        )
        if not places.grid:
            rows = (PlaceRow(str(k), name, name) for k, name in enumerate(places.names, 1))
            return Geography("list", tuple(rows), links)
        (across, up), edges = places.grid, "joined" if places.periodic else "apart"
        return Geography("grid", (), links, str(across), str(up), (across, up), edges)

    def __bool__(self) -> bool:
        return self.source != "none"

    @property
    def base(self) -> Places | None:
        """The places without `links` and without values."""
        if self.source == "grid":
            return _grid(self.size, self.edges == "joined")
        return Places([row.symbol for row in self.places]) if self.source == "list" else self.held

    @property
    def names(self) -> Sequence[str]:
        return base.names if (base := self.base) else ()

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The values that a grid has by itself."""
        return ("east", "north") if self.source == "grid" or (self.held and self.held.grid) else ()

    def linked(self) -> Places | None:
        """The places with all their links. Raises `ModelError` if one of those is at fault."""
        return _linked(base, self.links) if (base := self.base) and self.links else base

    def read_size(self) -> tuple[int, int]:
        sides = [read_number(self.columns, "Columns"), read_number(self.rows, "Rows")]
        across, up = (fields.whole(own, "A side of the grid", (), 1, 10**9) for own in sides)
        _grid((across, up), self.edges == "joined")
        return across, up

    def sized(self, **texts: Any) -> "Geography":
        """With other `columns` or `rows`."""
        typed = replace(self, **texts)
        with suppress(ModelError):
            return replace(typed, size=typed.read_size())
        return typed

    def with_place(self) -> "Geography":
        own, taken = next(fresh_ids(self.places)), set(self.names)
        name = next(
            n for k in range(len(taken) + 1, 2 * len(taken) + 2) if (n := f"place {k}") not in taken
        )
        return replace(self, places=(*self.places, PlaceRow(own, name, name)))

    def with_link(self) -> "Geography":
        """One more link, if possible for a place that has none in the form yet."""
        names = self.names[: MOST_LINKS + 2]
        taken = {frozenset(row.ends) for row in self.links}
        busy = {name for ends in taken for name in ends}
        pairs = [(a, b) for k, b in enumerate(names) for a in reversed(names[:k])]
        free = [
            pair
            for pair in (*pairs, *zip(names, names, strict=True))
            if frozenset(pair) not in taken
        ]
        first, second = min(free, key=lambda pair: pair[1] in busy, default=("", ""))
        return replace(
            self, links=(*self.links, LinkRow(next(fresh_ids(self.links)), first, second))
        )

    def named(self, row_id: str, text: str) -> tuple["Geography", dict[str, str]]:
        """With a place's name typed, and the names that have thereby changed."""
        rows = [replace(row, name=text) if row.id == row_id else row for row in self.places]
        moves = settled({row.symbol: row.name for row in rows}, read_name)
        places = tuple(replace(row, symbol=moves.get(row.symbol, row.symbol)) for row in rows)
        links = tuple(
            replace(
                row,
                first=moves.get(row.ends[0], row.first),
                second=moves.get(row.ends[1], row.second),
            )
            for row in self.links
        )
        return replace(self, places=places, links=links), moves

    def without(self, kind: str, row_id: str) -> "Geography":
        """Without a "place" or a "link". A place takes its links along, and the last one stays."""
        if kind == "link":
            return replace(self, links=tuple(row for row in self.links if row.id != row_id))
        gone = {row.symbol for row in self.places if row.id == row_id}
        places = tuple(row for row in self.places if row.id != row_id)
        links = tuple(row for row in self.links if gone.isdisjoint(row.ends))
        return replace(self, places=places, links=links) if places else self


def read_name(text: str) -> str:
    return fields.place_name(text, "The name", ())


@lru_cache(maxsize=4)
def _grid(size: tuple[int, int], periodic: bool) -> Places:
    return Places(grid=size, periodic=periodic)


@lru_cache(maxsize=4)
def _linked(base: Places, rows: tuple[LinkRow, ...]) -> Places:
    both, one = (
        [(*row.ends, read_number(row.weight, "The weight")) for row in rows if row.way == way]
        for way in WAYS
    )
    return base.with_links(both, one)
