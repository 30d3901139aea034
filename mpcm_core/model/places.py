"""Places as they are written in `[places]`, and the checks on them."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ModelError, Place, quote, suggest
from ..formula import MAX_FORMULA_LENGTH
from ..numerics import Array
from . import fields, limits
from .links import Links
from .outlines import checked_outlines
from .parts import Definitions
from .structure import parameter_name

Link = tuple[str, str, float]
Value = tuple[float, ...] | float | str

PLACE_KEYS = ("names", "links", "one_way", "values", "grid", "periodic", "outlines")
PLACE_FILES = ("map", "table", "link_table")
COORDINATES = ("east", "north")


def _at(key: str) -> Place:
    return "places", key


def _plain(entry: Any) -> Any:
    """NumPy's and pandas' arrays as lists, or as a number."""
    return np.asarray(entry).tolist() if hasattr(entry, "__array__") else entry


def _listed(entries: Any, key: str, most: int, example: str) -> Sequence[Any]:
    entries = _plain(entries)
    if isinstance(entries, str | bytes | Mapping) or not isinstance(entries, Iterable):
        raise ModelError(f"[places]: {key} must be a list, such as {example}.", _at(key))
    found = entries if isinstance(entries, list | tuple) else list(entries)
    if len(found) > most:
        raise ModelError(
            f"[places]: {key} has {len(found):,} entries, and the limit is {most:,}.", _at(key)
        )
    return found


def _names(entries: object) -> tuple[str, ...]:
    listed = _listed(entries, "names", limits.MAX_PLACES, '["north", "south"]')
    found: dict[str, None] = {}
    for number, entry in enumerate(listed, 1):
        if (name := fields.place_name(entry, f"[places]: name {number}", _at("names"))) in found:
            raise ModelError(f"Two places are named {quote(name)}. Rename one.", _at("names"))
        found[name] = None
    if not found:
        raise ModelError(
            "[places] has no place. Give names, a grid, a map or a table.", _at("names")
        )
    return tuple(found)


def _grid(entry: object) -> tuple[int, int]:
    sizes = _listed(entry, "grid", limits.MAX_PLACES, "[32, 32]")
    if len(sizes) != 2:
        raise ModelError("[places]: grid must be [columns, rows], such as [32, 32].", _at("grid"))
    columns, rows = (
        fields.whole(size, "[places]: a side of the grid", _at("grid"), 1, 10**9) for size in sizes
    )
    if columns * rows > limits.MAX_PLACES:
        raise ModelError(
            f"[places]: the grid has {columns * rows:,} places, and the limit is "
            f"{limits.MAX_PLACES:,}.",
            _at("grid"),
        )
    return columns, rows


def _link(entry: object, what: str, place: Place, known: Mapping[str, int]) -> Link:
    if not isinstance(entry, list | tuple) or len(entry) not in (2, 3):
        raise ModelError(
            f'{what} is {quote(entry)}. Write ["north", "south"], or with a weight '
            '["north", "south", 0.5].',
            place,
        )
    first, second = (
        end if isinstance(end, str) and end in known else fields.place_name(end, what, place)
        for end in entry[:2]
    )
    for name in (first, second):
        if name not in known:
            raise ModelError(f"{what}: {quote(name)} is not a place. {suggest(name, known)}", place)
    weight = entry[2] if len(entry) == 3 else 1.0
    if type(weight) is not float or not 0 <= weight <= limits.MAX_RATE:
        what = f"The weight of the link from {quote(first)} to {quote(second)}"
        weight = fields.number(weight, what, place, 0.0, limits.MAX_RATE)
    return first, second, weight


def _links(
    entries: object, key: str, known: Mapping[str, int], seen: set[tuple[str, str]]
) -> tuple[Link, ...]:
    found = []
    for number, entry in enumerate(_listed(entries, key, limits.MAX_LINKS, '[["a", "b"]]'), 1):
        first, second, _ = link = _link(entry, f"[places]: link {number}", _at(key), known)
        ways = {(first, second), (second, first)} if key == "links" else {(first, second)}
        if not seen.isdisjoint(ways):
            raise ModelError(
                f"[places]: the link from {quote(first)} to {quote(second)} is given twice. Each "
                "of links goes both ways. For a weight in each direction, use one_way.",
                _at(key),
            )
        seen |= ways
        found.append(link)
    return tuple(found)


def _value(name: str, entry: Any, names: Sequence[str]) -> Value:
    what, place = f"[places]: the value {quote(name)}", ("places", "values", name)
    if isinstance(entry := _plain(entry), str):
        return fields.text(entry, what, place, MAX_FORMULA_LENGTH)
    if isinstance(entry, Mapping) or not isinstance(entry, Iterable):
        return fields.number(entry, what, place)
    if len(numbers := list(entry)) != len(names):
        raise ModelError(
            f"{what} has {len(numbers):,} entries, and there are {len(names):,} places. Give one "
            "number for each place.",
            place,
        )
    return tuple(
        number
        if type(number) is float and abs(number) < 1e308
        else fields.number(number, f"{what} in {quote(own)}", place)
        for number, own in zip(numbers, names, strict=True)
    )


def _values(entries: object, names: Sequence[str], taken: Sequence[str]) -> Definitions[Value]:
    if not isinstance(entries, Mapping) or len(entries) > limits.MAX_PLACE_VALUES:
        raise ModelError(
            f"[places]: values must be a table of at most {limits.MAX_PLACE_VALUES} names, such "
            "as { police = [1, 3, 0.5] }.",
            _at("values"),
        )
    found: dict[str, Value] = {}
    for typed, entry in entries.items():
        name = parameter_name(typed, "Place value", "places")
        if name in found or name in taken:
            raise ModelError(
                f"[places]: there is a value {quote(name)} already. Choose another name.",
                ("places", "values", name),
            )
        found[name] = _value(name, entry, names)
    return Definitions(found)


@dataclass(frozen=True, repr=False)
class Places:
    """Where agents live. Every subsystem has a density in every place.

    `links` go both ways, and `one_way` from their first place to their second. Each has two names,
    and a weight unless that is 1. `values` are names for formulas: a list with a number for each
    place, or one number, or a formula of parameters and earlier values.

    A `grid` of [columns, rows] names its places "column,row", from "1,1" in the south-west and row
    by row. It links each to four neighbours, and has the values `east` and `north`. `outlines`
    draw the places on a map, each as the well-known text of a polygon or a multipolygon.
    """

    names: Sequence[str] = ()
    links: Sequence[Sequence[Any]] = ()
    values: Mapping[str, Any] = field(default_factory=dict)
    grid: Sequence[int] | None = None
    periodic: bool = False
    one_way: Sequence[Sequence[Any]] = ()
    outlines: Sequence[str] = ()

    def __post_init__(self) -> None:
        assign = self.__dict__.update
        if not isinstance(self.periodic, bool | np.bool_):
            raise ModelError("[places]: periodic must be true or false.", _at("periodic"))
        if self.grid is None:
            assign(names=_names(self.names))
            if self.periodic:
                raise ModelError("[places]: only a grid can be periodic.", _at("periodic"))
        else:
            columns, rows = grid = _grid(self.grid)
            names = tuple(f"{i + 1},{j + 1}" for j in range(rows) for i in range(columns))
            given = _listed(self.names, "names", limits.MAX_PLACES, '["north", "south"]')
            if given and tuple(given) != names:
                raise ModelError(
                    "[places]: a grid names its places. Leave names out.", _at("names")
                )
            assign(names=names, grid=grid, periodic=bool(self.periodic))
        seen: set[tuple[str, str]] = set()
        assign(
            links=_links(self.links, "links", self._numbers, seen),
            one_way=_links(self.one_way, "one_way", self._numbers, seen),
            values=_values(self.values, self.names, COORDINATES if self.grid else ()),
        )
        outlines = _listed(self.outlines, "outlines", limits.MAX_PLACES, '["POLYGON (...)"]')
        assign(outlines=checked_outlines(outlines, self.names))

    def __len__(self) -> int:
        return len(self.names)

    def __hash__(self) -> int:
        return hash((len(self.names), self.names[0], len(self.links), len(self.one_way)))

    def __repr__(self) -> str:
        return f"<Places: {len(self):,}, with {len(self.network.weights):,} one-way links>"

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    def index(self, name: object) -> int:
        """The position of a place."""
        text = fields.place_name(name, "The place", ("places",))
        if text not in self._numbers:
            raise ModelError(f"There is no place {quote(text)}. {suggest(text, self.names)}")
        return self._numbers[text]

    def with_links(
        self, links: Sequence[Sequence[Any]] = (), one_way: Sequence[Sequence[Any]] = ()
    ) -> "Places":
        """With more links. Each takes the place of one that is listed for the same direction."""
        new: set[tuple[str, str]] = set()
        links = _links(links, "links", self._numbers, new)
        one_way = _links(one_way, "one_way", self._numbers, new)
        both, single = [], [link for link in self.one_way if (link[0], link[1]) not in new]
        for first, second, weight in self.links:
            ways = [way for way in ((first, second), (second, first)) if way not in new]
            if len(ways) == 2:
                both.append((first, second, weight))
            else:
                single += [(*way, weight) for way in ways]
        return replace(self, links=[*both, *links], one_way=[*single, *one_way])

    def with_only_values(self, values: Mapping[str, Any]) -> "Places":
        """With these values and no others. Links and outlines are not checked again."""
        other = copy(self)
        other.__dict__["values"] = _values(values, self.names, COORDINATES if self.grid else ())
        return other

    @cached_property
    def network(self) -> Links:
        """Every link, once for each direction."""
        back = [(second, first, weight) for first, second, weight in self.links if first != second]
        numbers = self._numbers
        rows = [
            (numbers[a], numbers[b], weight) for a, b, weight in (*self.links, *self.one_way, *back)
        ]
        listed = np.array(rows, dtype=np.float64).reshape(-1, 3)
        if self.grid is not None:
            listed = np.concatenate([listed, _lattice(self.grid[0], self.grid[1], self.periodic)])
        return Links.of(len(self), listed)

    @property
    def coordinates(self) -> dict[str, Array]:
        """The middle of each place of a grid, as `east` and `north` between 0 and 1."""
        if self.grid is None:
            return {}
        east, north = np.meshgrid(*((np.arange(size) + 0.5) / size for size in self.grid))
        return dict(zip(COORDINATES, (east.ravel(), north.ravel()), strict=True))

    def to_dict(self) -> dict[str, Any]:
        """The table `[places]` of a model file."""
        entries = {
            "names": [] if self.grid else list(self.names),
            "grid": list(self.grid or ()),
            "periodic": self.periodic,
            "links": [list(link[: 2 + (link[2] != 1)]) for link in self.links],
            "one_way": [list(link[: 2 + (link[2] != 1)]) for link in self.one_way],
            "outlines": list(self.outlines),
            "values": {k: list(v) if isinstance(v, tuple) else v for k, v in self.values.items()},
        }
        return {key: entry for key, entry in entries.items() if entry}


def _lattice(columns: int, rows: int, periodic: bool) -> Array:
    """A row (from, to, 1) for each neighbour of each place of a grid."""
    j, i = np.divmod(np.arange(columns * rows), columns)
    found = []
    for east, north in ((i + 1, j), (i - 1, j), (i, j + 1), (i, j - 1)):
        inside = periodic | ((east == east % columns) & (north == north % rows))
        ends = j * columns + i, north % rows * columns + east % columns
        found.append(np.column_stack([*ends, np.ones(len(i))])[inside])
    return np.concatenate(found)


def checked_places(entry: object) -> Places | None:
    """`Places` from the table `[places]`, which names no file."""
    if entry is None or isinstance(entry, Places):
        return entry
    keys = fields.table(entry, "[places]", ("places",), (*PLACE_KEYS, *PLACE_FILES, "name"))
    for key in keys.keys() & PLACE_FILES:
        raise ModelError(
            f"[places]: {key} names a file, which only a model opened from disk may do. Upload "
            "it in the editor, or put it inside the model with `mpcm check MODEL --out FILE`.",
            _at(key),
        )
    if "name" in keys:
        raise ModelError(
            "[places]: name says what names the places in a map or a table, and there is neither. "
            "For a list, write names.",
            _at("name"),
        )
    return Places(**keys)
