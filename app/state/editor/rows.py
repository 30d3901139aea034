"""The rows of the form. Every field is the text that was typed."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from mpcm_core import ModelError, Table
from mpcm_core.model import DESTINATIONS, EFFECTS, PARTNER_PLACES, Domain, checked_domain

from .texts import is_infinite, read_end

DEFINITIONS = ("noise", "quantities")
NAMED = ("parameters", *DEFINITIONS, "values")  # the rows whose names formulas use
NOUNS = {
    "parameters": "Parameter",
    "noise": "Noise",
    "quantities": "Quantity",
    "values": "Place value",
}
KINDS = ("subsystems", "interactions", *NAMED)
FORMULAS = {
    "subsystems": ("low", "high", "initial", "mass"),
    "interactions": ("phi", "partner_phi", "rate", "preference"),
    **dict.fromkeys((*DEFINITIONS, "values"), ("formula",)),
}
CHOICES = {"ends": ("apart", "joined"), "effect": EFFECTS}
CHOICES |= {"partner_from": PARTNER_PLACES, "to": DESTINATIONS}
TYPED = {
    "subsystems": ("name", "label", "ends", *FORMULAS["subsystems"]),
    "interactions": (
        "agent",
        "partner",
        "target",
        "effect",
        "partner_from",
        "to",
        *FORMULAS["interactions"],
    ),
    "parameters": ("name", "value", "low", "high"),
    **dict.fromkeys((*DEFINITIONS, "values"), ("name", "formula")),
}


# Fields about places are left out of a row's repr, by which stored notes know their model.
@dataclass(frozen=True)
class SubsystemRow:
    """`by_place` has the densities of some places. The others start from `table` or `initial`."""

    id: str
    name: str
    low: str = "0"
    high: str = "1"
    initial: str = "1"
    mass: str = "1"
    table: Table | None = None  # from data; it stands in for `initial`
    label: str = ""
    ends: str = "apart"  # "joined" on a circle
    symbol: str = ""  # what quantities call it: the last name that it could take
    by_place: Mapping[str, str | float | Table] | None = field(default=None, repr=False)

    @property
    def is_endless(self) -> bool:
        return is_infinite(self.low) or is_infinite(self.high)

    def typed_ends(self) -> tuple[str | float, str | float]:
        return read_end(self.low, "The lower end"), read_end(self.high, "The upper end")

    def domain(self, values: Mapping[str, float]) -> Domain:
        return checked_domain(self.typed_ends(), "The domain", (), values, self.ends == "joined")

    def uses(self, field: str) -> bool:
        return field != "initial" or self.table is None


@dataclass(frozen=True)
class InteractionRow:
    """`agent`, `partner` and `target` are ids of subsystems. The last two may be empty."""

    id: str
    agent: str
    partner: str = ""
    target: str = ""
    phi: str = "x"
    rate: str = "1"
    partner_phi: str = ""
    effect: str = "move"
    partner_from: str = field(default="here", repr=False)
    to: str = field(default="here", repr=False)
    preference: str = field(default="", repr=False)

    def uses(self, field: str) -> bool:
        """Whether a field counts. One that does not keeps its text, in case it counts again."""
        if field == "partner_phi":
            return bool(self.partner and self.partner_phi.strip())
        if field == "partner_from":
            return bool(self.partner)
        if field == "preference":
            return self.travels and bool(self.preference.strip())
        return field not in ("phi", "target", "to") or self.effect != "death"

    @property
    def travels(self) -> bool:
        return self.uses("to") and self.to != "here"

    @property
    def reaches_out(self) -> bool:
        """Whether the partner is from the linked places."""
        return self.uses("partner_from") and self.partner_from != "here"

    @property
    def members(self) -> tuple[str, str, str]:
        """The subsystems of x, of y (the agent's own, if there is no partner) and of phi."""
        target = self.target if self.uses("target") else ""
        return self.agent, self.partner or self.agent, target or self.agent


@dataclass(frozen=True)
class ParameterRow:
    id: str
    name: str
    symbol: str  # what formulas call it: the last name that it could take
    value: str = "0.5"
    low: str = "0"
    high: str = "1"


@dataclass(frozen=True)
class DefinitionRow:
    """A noise or a quantity."""

    id: str
    name: str
    symbol: str  # as for a parameter
    formula: str

    def uses(self, field: str) -> bool:
        return True


@dataclass(frozen=True)
class ValueRow:
    """A value of the places. Its `numbers`, one for each place, stand in for the formula.

    There may be thousands, so only those that are no plain number are kept as text.
    """

    id: str
    name: str
    symbol: str  # as for a parameter
    formula: str = "1"
    numbers: tuple[float | str, ...] | None = None

    def uses(self, field: str) -> bool:
        return self.numbers is None


def key(kind: str, row: Any, field: str) -> str:
    """The name of a field in the form."""
    return f"{kind}.{row.id}.{field}"


def settled(typed: Mapping[str, str], checked: Callable[[str], str]) -> dict[str, str]:
    """Of some symbols and their typed names, those whose name is now new, allowed and free."""
    wanted = {symbol: symbol for symbol in typed}
    for symbol, name in typed.items():
        with suppress(ModelError):
            wanted[symbol] = checked(name.strip())
    # All at once, so that two rows can swap names.
    while clashes := [
        old for old, new in wanted.items() if old != new and [*wanted.values()].count(new) > 1
    ]:
        wanted |= {old: old for old in clashes}
    return {old: new for old, new in wanted.items() if old != new}


def fresh_ids(rows: Iterable[Any]) -> Iterator[str]:
    return map(str, count(max((int(row.id) for row in rows), default=0) + 1))
