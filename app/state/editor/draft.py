"""A model as it stands in the form. Unlike a `Model`, it may be wrong in any way.

Every field is the text that was typed. Interactions point at subsystems by row, not by name, so
they follow a rename whatever it passes through.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from dataclasses import field as attribute
from itertools import count
from typing import Any

from mpcm_core import Model, ModelError, Subsystem, Table
from mpcm_core.model import Definitions, Observation, checked_subsystems, parameter_name

from .geography import Geography
from .rows import (
    CHOICES,
    FORMULAS,
    KINDS,
    NAMED,
    TYPED,
    DefinitionRow,
    InteractionRow,
    ParameterRow,
    SubsystemRow,
    ValueRow,
    fresh_ids,
    key,
    settled,
)
from .texts import (
    as_argument,
    measured,
    mentioned,
    read_number,
    substituted,
    text_of,
    with_subsystems_renamed,
)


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
    geography: Geography = attribute(default_factory=Geography, repr=False)
    values: tuple[ValueRow, ...] = attribute(default=(), repr=False)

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
                "1" if isinstance(part.initial, Table | Mapping) else text_of(part.initial),
                text_of(part.mass),
                part.initial if isinstance(part.initial, Table) else None,
                part.label,
                "joined" if part.periodic else "apart",
                part.name,
                part.initial if isinstance(part.initial, Mapping) else None,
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
                part.partner_from,
                part.to,
                text_of(part.preference),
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
        draft = Draft(model.title, model.description, *rows, model.observations)
        if model.places is None:
            return draft
        draft = replace(draft, geography=Geography.of(model.places))
        return draft.with_values(model.places.values, like.values)

    def with_values(self, entries: Mapping[str, Any], like: tuple[ValueRow, ...] = ()) -> "Draft":
        """With more values of the places. Each takes the row of one that has its name."""
        rows = {row.symbol: row for row in self.values}
        for name, own in _ids_by_symbol(like or self.values, entries).items():
            row, entry = ValueRow(own, name, name), entries[name]
            is_list = isinstance(entry, tuple)
            rows[name] = (
                replace(row, numbers=entry) if is_list else replace(row, formula=text_of(entry))
            )
        return replace(self, values=tuple(rows.values()))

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
        if (row := self.row(kind, row_id)) is None or field not in TYPED[kind]:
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
            next(fresh_ids(self.subsystems)),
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
        row = InteractionRow(next(fresh_ids(self.interactions)), agent, agent)
        return replace(self, interactions=(*self.interactions, row))

    def with_parameter(self, name: str = "", value: str = "0.5") -> "Draft":
        """One more parameter, unless there is one of that name."""
        taken = self.symbols
        if name in taken:
            return self
        name = name or next(f"k{k}" for k in count(1) if f"k{k}" not in taken)
        row = ParameterRow(next(fresh_ids(self.parameters)), name, name, value)
        return replace(self, parameters=(*self.parameters, row))

    def with_definition(self, kind: str, name: str = "") -> "Draft":
        """One more noise or quantity, of a usual kind."""
        stem, formula = "shock", "normal(0, 0.1)"
        if kind == "quantities":
            stem, formula = "level", f"mean({as_argument(self.subsystems[0].symbol)})"
        free = (f"{stem}{k}" if k > 1 else stem for k in count(1))
        name = name or next(each for each in free if each not in self.symbols)
        row = DefinitionRow(next(fresh_ids(getattr(self, kind))), name, name, formula)
        return self._with_rows(kind, (*getattr(self, kind), row))

    @property
    def symbols(self) -> set[str]:
        """The names that the draft gives to its formulas."""
        named = {row.symbol for kind in NAMED for row in getattr(self, kind)}
        return named | set(self.geography.coordinates)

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
        placed = (own for row in self.subsystems for own in (row.by_place or {}).values())
        texts = {text for _, text in self.formulas()} | {*observed}
        texts |= {own for own in placed if isinstance(own, str)}
        return {name for text in texts for name in mentioned(text)}

    def merged(self, before: "Draft", after: "Draft") -> "Draft":
        """This draft, with the changes that were made elsewhere from `before` to `after`."""
        draft, moved = self, before.geography != after.geography
        # Numbers for one list of places cannot go onto another.
        moved |= before.values != after.values and self.geography.names != after.geography.names
        if moved:
            draft = replace(self, geography=after.geography, values=after.values)
        for kind in KINDS:
            for old in getattr(before, kind) if kind != "values" or not moved else ():
                if (new := after.row(kind, old.id)) is None:
                    draft = draft.without(kind, old.id)
                else:
                    pairs = ((field.name, getattr(new, field.name)) for field in fields(new))
                    changes = {name: value for name, value in pairs if value != getattr(old, name)}
                    draft = draft.with_row(kind, old, **changes)
        for new in after.parameters:
            if not before.row("parameters", new.id):
                draft = draft.with_parameter(new.symbol, new.value)
        for row in () if moved else after.values:
            if not before.row("values", row.id) and row.symbol not in draft.symbols:
                added = replace(row, id=next(fresh_ids(draft.values)))
                draft = replace(draft, values=(*draft.values, added))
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
        if not (moves := settled({row.symbol: row.name for row in rows}, checked)):
            return self
        observed = (_followed(each, kinds, moves, rewritten) for each in self.observations)
        draft = replace(self, observations=tuple(observed))
        for kind in kinds:
            for row in getattr(self, kind):
                draft = draft.with_row(kind, row, symbol=moves.get(row.symbol, row.symbol))
        return draft.rewritten(lambda text: rewritten(text, moves))

    def rewritten(self, change: Callable[[str], str]) -> "Draft":
        """The draft with every formula of its rows changed, whether in use or not."""
        draft = self
        for kind, names in FORMULAS.items():
            for row in getattr(self, kind):
                texts: dict[str, Any] = {name: change(getattr(row, name)) for name in names}
                if kind == "subsystems" and row.by_place:
                    each = row.by_place.items()
                    texts["by_place"] = Definitions(
                        {at: change(own) if isinstance(own, str) else own for at, own in each}
                    )
                draft = draft.with_row(kind, row, **texts)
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
    known, fresh = {row.symbol: row.id for row in rows}, fresh_ids(rows)
    return {name: known.get(name) or next(fresh) for name in names}


def _ids(rows: tuple[Any, ...]) -> Iterator[str]:
    yield from (row.id for row in rows)
    yield from fresh_ids(rows)


def _stretched(row: ParameterRow, text: str) -> dict[str, str]:
    """The slider's ends that must move to reach a typed value."""
    moved = {}
    for end, sign in (("low", -1), ("high", 1)):
        with suppress(ModelError):
            if sign * read_number(text, "") > sign * read_number(getattr(row, end), ""):
                moved[end] = text
    return moved
