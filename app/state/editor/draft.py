"""A model as it stands in the form. Unlike a `Model`, it may be wrong in any way.

Every field is the text that was typed. Interactions point at subsystems by row, not by name, so
they follow a rename whatever it passes through.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from itertools import count
from typing import Any

from mpcm_core import Model, ModelError, Subsystem, Table
from mpcm_core.model import (
    EFFECTS,
    Domain,
    Observation,
    checked_domain,
    checked_subsystems,
    parameter_name,
)

from .texts import (
    as_argument,
    is_infinite,
    measured,
    mentioned,
    read_end,
    read_number,
    substituted,
    text_of,
    with_subsystems_renamed,
)

DEFINITIONS = ("noise", "quantities")
NAMED = ("parameters", *DEFINITIONS)  # the rows whose names formulas use
NOUNS = {"parameters": "Parameter", "noise": "Noise", "quantities": "Quantity"}
KINDS = ("subsystems", "interactions", *NAMED)
FORMULAS = {
    "subsystems": ("low", "high", "initial", "mass"),
    "interactions": ("phi", "partner_phi", "rate"),
    **dict.fromkeys(DEFINITIONS, ("formula",)),
}
_TYPED = {
    "subsystems": ("name", "label", "ends", *FORMULAS["subsystems"]),
    "interactions": ("agent", "partner", "target", "effect", *FORMULAS["interactions"]),
    "parameters": ("name", "value", "low", "high"),
    **dict.fromkeys(DEFINITIONS, ("name", "formula")),
}
CHOICES = {"ends": ("apart", "joined"), "effect": EFFECTS}


@dataclass(frozen=True)
class SubsystemRow:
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

    def uses(self, field: str) -> bool:
        """Whether a field counts. One that does not keeps its text, in case it counts again."""
        if field == "partner_phi":
            return bool(self.partner and self.partner_phi.strip())
        return field not in ("phi", "target") or self.effect != "death"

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


def key(kind: str, row: Any, field: str) -> str:
    """The name of a field in the form."""
    return f"{kind}.{row.id}.{field}"


@dataclass(frozen=True)
class Draft:
    title: str
    description: str
    subsystems: tuple[SubsystemRow, ...]
    interactions: tuple[InteractionRow, ...]
    parameters: tuple[ParameterRow, ...]
    noise: tuple[DefinitionRow, ...] = ()
    quantities: tuple[DefinitionRow, ...] = ()
    observations: tuple[Observation, ...] = ()  # which have no fields in the form

    @staticmethod
    def of(model: Model, like: "Draft | None" = None) -> "Draft":
        """A model's draft. Its rows take the ids of those in `like`, by position or by name."""
        like = like or Draft("", "", (), (), ())
        ids = dict(zip(model.names, _ids(like.subsystems), strict=False))
        subsystems = tuple(
            SubsystemRow(
                ids[part.name],
                part.name,
                text_of(part.domain[0]),
                text_of(part.domain[1]),
                "1" if isinstance(part.initial, Table) else text_of(part.initial),
                text_of(part.mass),
                part.initial if isinstance(part.initial, Table) else None,
                part.label,
                "joined" if part.periodic else "apart",
                part.name,
            )
            for part in model.subsystems
        )
        interactions = tuple(
            InteractionRow(
                own,
                ids[part.agent],
                ids.get(part.partner or "", ""),
                "" if part.target == part.agent else ids.get(part.target or "", ""),
                text_of(part.phi),
                text_of(part.rate),
                text_of(part.partner_phi),
                part.effect,
            )
            for part, own in zip(model.interactions, _ids(like.interactions), strict=False)
        )
        known = _ids_by_symbol(like.parameters, model.values)
        parameters = tuple(
            ParameterRow(
                known[part.name],
                part.name,
                part.name,
                *map(text_of, (part.value, part.min, part.max)),
            )
            for part in model.parameters
        )
        noise, quantities = (
            tuple(
                DefinitionRow(own, name, name, texts[name])
                for name, own in _ids_by_symbol(rows, texts).items()
            )
            for rows, texts in ((like.noise, model.noise), (like.quantities, model.quantities))
        )
        rows = subsystems, interactions, parameters, noise, quantities
        return Draft(model.title, model.description, *rows, model.observations)

    def row(self, kind: str, row_id: str) -> Any:
        """The row, or None if it has been removed."""
        rows = getattr(self, kind) if kind in KINDS else ()
        return next((row for row in rows if row.id == row_id), None)

    def with_row(self, kind: str, row: Any, **changes: Any) -> "Draft":
        rows = (replace(old, **changes) if old.id == row.id else old for old in getattr(self, kind))
        return self._with_rows(kind, rows)

    def typed(self, name: str, text: str) -> "Draft":
        """The draft with new text in the field of that name. Unknown fields change nothing."""
        if name == "title":
            return replace(self, title=text)
        if name == "description":
            return replace(self, description=text)
        kind, row_id, field = [*name.split("."), "", ""][:3]
        if (row := self.row(kind, row_id)) is None or field not in _TYPED[kind]:
            return self
        if text not in CHOICES.get(field, [text]):
            return self
        if field in ("agent", "partner", "target"):
            if not self.row("subsystems", text) and (text or field == "agent"):
                return self
            row = replace(row, **{field: text})
            target = "" if row.target == row.agent else row.target
            return self.with_row(kind, row, agent=row.agent, partner=row.partner, target=target)
        if field == "value":
            return self.with_row(kind, row, value=text, **_stretched(row, text))
        return self.with_row(kind, row, **{field: text})._renamed()

    def with_subsystem(self) -> "Draft":
        """One more subsystem, on the domain of the last."""
        names, last = {row.name.strip() for row in self.subsystems}, self.subsystems[-1]
        name = next(n for k in count(len(self.subsystems) + 1) if (n := f"group {k}") not in names)
        initial = "exp(-u^2)" if last.is_endless else "1"
        row = SubsystemRow(
            next(_fresh(self.subsystems)),
            name,
            last.low,
            last.high,
            initial,
            ends=last.ends,
            symbol=name,
        )
        return replace(self, subsystems=(*self.subsystems, row))

    def with_interaction(self) -> "Draft":
        """One more interaction, which moves nobody yet, for a subsystem that has none."""
        busy = Counter(row.agent for row in self.interactions)
        agent = min(self.subsystems, key=lambda row: busy[row.id]).id
        row = InteractionRow(next(_fresh(self.interactions)), agent, agent)
        return replace(self, interactions=(*self.interactions, row))

    def with_parameter(self, name: str = "", value: str = "0.5") -> "Draft":
        """One more parameter, unless there is one of that name."""
        taken = self.symbols
        if name in taken:
            return self
        name = name or next(f"k{k}" for k in count(1) if f"k{k}" not in taken)
        row = ParameterRow(next(_fresh(self.parameters)), name, name, value)
        return replace(self, parameters=(*self.parameters, row))

    def with_definition(self, kind: str, name: str = "") -> "Draft":
        """One more noise or quantity, of a usual kind."""
        stem, formula = "shock", "normal(0, 0.1)"
        if kind == "quantities":
            stem, formula = "level", f"mean({as_argument(self.subsystems[0].symbol)})"
        free = (f"{stem}{k}" if k > 1 else stem for k in count(1))
        name = name or next(each for each in free if each not in self.symbols)
        row = DefinitionRow(next(_fresh(getattr(self, kind))), name, name, formula)
        return self._with_rows(kind, (*getattr(self, kind), row))

    @property
    def symbols(self) -> set[str]:
        """The names that the draft gives to its formulas."""
        return {row.symbol for kind in NAMED for row in getattr(self, kind)}

    def without(self, kind: str, row_id: str) -> "Draft":
        """The draft without a row.

        A subsystem takes its interactions and observations along; the last one stays.
        """
        if kind == "subsystems" and len(self.subsystems) == 1:
            return self
        draft = self._with_rows(kind, (row for row in getattr(self, kind) if row.id != row_id))
        if kind == "subsystems":
            kept = (
                replace(row, target="") if row.target == row_id else row
                for row in self.interactions
                if row_id not in row.members
            )
            gone = {row.symbol for row in self.subsystems if row.id == row_id}
            observed = (own for own in self.observations if not gone & _subjects(own))
            draft = draft._with_rows("interactions", kept)._with_rows("observations", observed)
        return draft._renamed()

    def formulas(self) -> Iterator[tuple[str, str]]:
        """The name and the text of every field that holds a formula in use."""
        for kind, names in FORMULAS.items():
            for row in getattr(self, kind):
                for field in names:
                    if row.uses(field):
                        yield key(kind, row, field), getattr(row, field)

    def mentions(self) -> set[str]:
        observed = (own.get("quantity", "") for own in self.observations)
        texts = *(text for _, text in self.formulas()), *observed
        return {name for text in texts for name in mentioned(text)}

    def merged(self, before: "Draft", after: "Draft") -> "Draft":
        """This draft, with the changes that were made elsewhere from `before` to `after`."""
        draft = self
        for kind in KINDS:
            for old in getattr(before, kind):
                if (new := after.row(kind, old.id)) is None:
                    draft = draft.without(kind, old.id)
                else:
                    pairs = ((field.name, getattr(new, field.name)) for field in fields(new))
                    changes = {name: value for name, value in pairs if value != getattr(old, name)}
                    draft = draft.with_row(kind, old, **changes)
        for new in after.parameters:
            if not before.row("parameters", new.id):
                draft = draft.with_parameter(new.symbol, new.value)
        return draft if before.observations == after.observations else draft._observing_as(after)

    def _observing_as(self, other: "Draft") -> "Draft":
        """With the observations of a draft whose rows may have other names, or be gone here."""

        def moves(kinds: tuple[str, ...]) -> dict[str, str]:
            rows = ((row, self.row(kind, row.id)) for kind in kinds for row in getattr(other, kind))
            return {theirs.symbol: ours.symbol for theirs, ours in rows if ours}

        groups, named = moves(("subsystems",)), moves(NAMED)
        gone = {row.symbol for row in other.subsystems} - groups.keys()
        kept = (own for own in other.observations if not gone & _subjects(own))
        kept = (_followed(own, ("subsystems",), groups, with_subsystems_renamed) for own in kept)
        return self._with_rows(
            "observations", (_followed(own, NAMED, named, substituted) for own in kept)
        )

    def _with_rows(self, kind: str, rows: Iterable[Any]) -> "Draft":
        changes: dict[str, Any] = {kind: tuple(rows)}
        return replace(self, **changes)

    def _renamed(self) -> "Draft":
        """Let the formulas follow each row whose typed name is now allowed and free."""
        draft = self._following(NAMED, parameter_name, substituted)
        return draft._following(("subsystems",), _subsystem_name, with_subsystems_renamed)

    def _following(
        self,
        kinds: tuple[str, ...],
        checked: Callable[[str], str],
        rewritten: Callable[[str, Mapping[str, str]], str],
    ) -> "Draft":
        rows = [row for kind in kinds for row in getattr(self, kind)]
        wanted = {row.symbol: row.symbol for row in rows}
        for row in rows:
            with suppress(ModelError):
                wanted[row.symbol] = checked(row.name.strip())
        # All at once, so that two rows can swap names.
        while clashes := [
            old for old, new in wanted.items() if old != new and [*wanted.values()].count(new) > 1
        ]:
            wanted |= {old: old for old in clashes}
        if not (moves := {old: new for old, new in wanted.items() if old != new}):
            return self
        observed = (_followed(each, kinds, moves, rewritten) for each in self.observations)
        draft = replace(self, observations=tuple(observed))
        for kind in KINDS:
            for row in getattr(self, kind):
                texts = {
                    name: rewritten(getattr(row, name), moves) for name in FORMULAS.get(kind, ())
                }
                symbol = {"symbol": wanted[row.symbol]} if kind in kinds else {}
                draft = draft.with_row(kind, row, **texts, **symbol)
        return draft


def _subjects(observation: Observation) -> set[str]:
    """The subsystems that an observation is about."""
    if "quantity" in observation:
        return measured(observation["quantity"])
    return {observation["subsystem"]}


def _followed(
    observation: Observation,
    kinds: tuple[str, ...],
    moves: Mapping[str, str],
    rewritten: Callable[[str, Mapping[str, str]], str],
) -> Observation:
    """An observation, after rows of those kinds were renamed."""
    if "quantity" in observation:
        return observation.changed(quantity=rewritten(observation["quantity"], moves))
    name = observation["subsystem"]
    return observation.changed(subsystem=moves.get(name, name) if "subsystems" in kinds else name)


def _subsystem_name(name: str) -> str:
    return checked_subsystems([Subsystem(name, 1.0)])[0].name


def _ids_by_symbol(rows: tuple[Any, ...], names: Iterable[str]) -> dict[str, str]:
    known, fresh = {row.symbol: row.id for row in rows}, _fresh(rows)
    return {name: known.get(name) or next(fresh) for name in names}


def _fresh(rows: Iterable[Any]) -> Iterator[str]:
    return map(str, count(max((int(row.id) for row in rows), default=0) + 1))


def _ids(rows: tuple[Any, ...]) -> Iterator[str]:
    yield from (row.id for row in rows)
    yield from _fresh(rows)


def _stretched(row: ParameterRow, text: str) -> dict[str, str]:
    """The slider's ends that must move to reach a typed value."""
    moved = {}
    for end, sign in (("low", -1), ("high", 1)):
        with suppress(ModelError):
            if sign * read_number(text, "") > sign * read_number(getattr(row, end), ""):
                moved[end] = text
    return moved
