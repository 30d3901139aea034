"""From a draft to a model, or else to all its faults, each at the field that holds it.

The checks are those that build a `Model`. That stops at the first fault, so they are then run
again field by field.
"""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from mpcm_core import Interaction, Model, ModelError, Parameter, Run, Subsystem
from mpcm_core.errors import quote
from mpcm_core.formula import spell_out
from mpcm_core.model import (
    Context,
    Domain,
    InitialDensity,
    PlaceInitials,
    Vocabulary,
    check_in_places,
    check_rule,
    checked_density,
    checked_domain,
    checked_parameters,
    checked_place_initials,
    checked_subsystems,
    fields,
    limits,
    make_rule,
    parameter_name,
)

from .draft import Draft
from .place_review import PlaceReview
from .rows import (
    DEFINITIONS,
    NOUNS,
    DefinitionRow,
    InteractionRow,
    ParameterRow,
    SubsystemRow,
    ValueRow,
    key,
)
from .texts import UNIT, is_infinite, mentioned, read_end, read_formula, read_number


class Review:
    """`model` is None unless `faults` is empty. The rest holds what could be read, by row id.

    With places, `densities` are those of all together, and `by_place` has each one's.
    """

    def __init__(self, draft: Draft, run: Run) -> None:
        self.draft, self.run = draft, run
        self.model: Model | None = None
        self.faults: dict[str, str] = {}
        self.parameters: dict[str, Parameter] = {}
        self.domains: dict[str, Domain] = {}
        self.densities: dict[str, InitialDensity] = {}
        self.by_place: dict[str, PlaceInitials] = {}
        self._subsystems: dict[str, Subsystem] = {}

        with self._at("title"):
            fields.text(draft.title, "The title", (), limits.MAX_TITLE_LENGTH)
        with self._at("description"):
            fields.text(draft.description, "The description", (), limits.MAX_DESCRIPTION_LENGTH)
        for parameter in draft.parameters:
            self._read_parameter(parameter)
        self.values = {part.name: part.value for part in self.parameters.values()}
        self._broken = {row.symbol for row in draft.parameters if row.id not in self.parameters}
        found = PlaceReview(draft, self.values, self._broken, self._at)
        self.places, self.columns, self._broken = found.places, found.columns, found.broken
        self.linked = found.linked
        for subsystem in draft.subsystems:
            self._read_subsystem(subsystem)
        for kind in (*DEFINITIONS, "values"):
            for definition in getattr(draft, kind):
                self._read_name(kind, definition)

        refusal = None
        if not self.faults:
            try:
                self._build()
                return
            except ModelError as error:
                refusal = str(error)
        for subsystem in draft.subsystems:
            self._check_density(subsystem)
        context = self._checked_definitions()
        for index, interaction in enumerate(draft.interactions):
            self._check_rule(index, interaction, context)
        if refusal and not self.faults:  # of the model as a whole, such as having no mass
            self.faults[key("subsystems", draft.subsystems[0], "mass")] = refusal

    def _build(self) -> None:
        draft, names = self.draft, {own: part.name for own, part in self._subsystems.items()}
        model = Model(
            self._subsystems.values(),
            [self._interaction(row, names) for row in draft.interactions],
            self.parameters.values(),
            draft.title,
            draft.description,
            self.run,
            {row.symbol: row.formula for row in draft.noise},
            {row.symbol: row.formula for row in draft.quantities},
            draft.observations,
            self.places,
        )
        timed = (own for rule in model.rules for own in (rule.rate, rule.preference) if own)
        if any("t" in formula.variables for formula in timed):
            model.check_until(self.run.t_end)
        self.model = model
        self.densities = dict(zip(self._subsystems, model.initials, strict=True))
        self.by_place = dict(zip(self._subsystems, model.place_initials, strict=False))

    @contextmanager
    def _at(self, name: str, *known: str) -> Iterator[None]:
        """Note an error at a field, without the `known` openings that its position makes plain."""
        try:
            yield
        except ModelError as error:
            where = re.match(r'In the place (".*?"): (?=Interaction |Subsystem )', str(error))
            message = str(error)[where.end() if where else 0 :]
            for opening in known:
                message = message.removeprefix(f"{opening}: ")
            message = message.replace("under [noise]", "under Noise")
            if message.startswith("phi "):
                message = "φ" + message.removeprefix("phi")
            elif message.startswith("partner_phi "):
                message = "The partner's φ" + message.removeprefix("partner_phi")
            else:
                message = message[:1].upper() + message[1:]
            self.faults.setdefault(name, f"In {where[1]}: {message}" if where else message)

    def _read_name(self, kind: str, row: ParameterRow | DefinitionRow | ValueRow) -> None:
        noun, name = NOUNS[kind], row.name.strip()
        with self._at(key(kind, row, "name"), f"{noun} {quote(name)}"):
            if (spelt := parameter_name(name, noun)) != row.symbol:
                other = next(
                    NOUNS[each].lower()
                    for each in NOUNS
                    for own in getattr(self.draft, each)
                    if own is not row and spelt in (own.symbol, spell_out(own.name.strip()))
                )
                raise ModelError(f"Another {other} is named {quote(row.name)}. Rename one.")
            if spelt in self.draft.geography.coordinates:
                raise ModelError(f"A grid has the value {quote(spelt)} already. Rename this.")

    def _read_parameter(self, row: ParameterRow) -> None:
        self._read_name("parameters", row)
        numbers: list[float | None] = []
        for field, what in (("value", "The value"), ("low", "Min"), ("high", "Max")):
            with self._at(key("parameters", row, field)):
                text = getattr(row, field)
                numbers.append(read_number(text, what) if text or field == "value" else None)
        if len(numbers) == 3 and numbers[0] is not None:
            with self._at(key("parameters", row, "value"), f"Parameter {quote(row.symbol)}"):
                part = Parameter(row.symbol, numbers[0], numbers[1], numbers[2])
                (self.parameters[row.id],) = checked_parameters([part])

    def _read_subsystem(self, row: SubsystemRow) -> None:
        name = row.name.strip()
        with self._at(key("subsystems", row, "name"), "Subsystem 1"):
            checked_subsystems([Subsystem(name, 1.0)])
            if any(part.name == name for part in self._subsystems.values()):
                raise ModelError(f"Another subsystem is named {quote(name)}. Rename one.")
        with self._at(key("subsystems", row, "label"), f"Subsystem {quote('s')}"):
            checked_subsystems([Subsystem("s", 1.0, label=row.label)])
        if not self._waits(f"{row.low}, {row.high}"):
            with self._at(key("subsystems", row, "low")):
                if not is_infinite(row.low):
                    ends = read_end(row.low, "The lower end"), math.inf
                    checked_domain(ends, "The domain", (), self.values)
            if key("subsystems", row, "low") not in self.faults:
                with self._at(key("subsystems", row, "high")):
                    self.domains[row.id] = row.domain(self.values)
        initial, own = row.table or read_formula(row.initial), row.by_place
        names = self.places.names if self.places else ()
        self._subsystems[row.id] = Subsystem(
            name,
            {place: own.get(place, initial) for place in names} if own and names else initial,
            row.typed_ends() if row.id in self.domains else UNIT,
            read_formula(row.mass) if row.mass.strip() else None,
            row.label,
            row.ends == "joined",
        )

    def _interaction(self, row: InteractionRow, names: Mapping[str, str]) -> Interaction:
        return Interaction(
            names[row.agent],
            names.get(row.partner),
            read_formula(row.phi) if row.uses("phi") else "x",
            read_formula(row.rate),
            names.get(row.target) if row.uses("target") else None,
            read_formula(row.partner_phi) if row.uses("partner_phi") else None,
            row.effect,
            row.partner_from if row.reaches_out else "here",
            row.to if row.travels else "here",
            read_formula(row.preference) if row.uses("preference") else None,
        )

    def _waits(self, text: str) -> bool:
        """Whether a formula cannot be judged until a name that it uses has been put right."""
        return not self._broken.isdisjoint(mentioned(text))

    def _density(self, part: Subsystem, domain: Domain) -> InitialDensity | PlaceInitials:
        if self.places is None:
            return checked_density(0, part, domain, self.values)
        return checked_place_initials(0, part, domain, self.values, self.places, self.columns)

    def _check_density(self, row: SubsystemRow) -> None:
        if row.id not in self.domains or self._waits(f"{row.initial}, {row.mass}"):
            return
        part = self._subsystems[row.id]
        what = f"Subsystem {quote(part.name)}"
        if part.mass is not None:
            with self._at(key("subsystems", row, "mass"), what, f"mass = {quote(part.mass)}"):
                self._density(replace(part, initial=1.0), UNIT)
        if key("subsystems", row, "mass") in self.faults:
            part = replace(part, mass=None)
        with self._at(key("subsystems", row, "initial"), what, f"initial = {quote(row.initial)}"):
            if isinstance(found := self._density(part, self.domains[row.id]), PlaceInitials):
                self.by_place[row.id], found = found, found.pooled
            self.densities[row.id] = found

    def _checked_definitions(self) -> Context:
        """Check the noise and the quantities, and give what the interactions are judged against."""
        draft, noise, where = self.draft, {}, (self.places, self.columns)
        names = [row.symbol for row in draft.subsystems]
        domains = [self.domains.get(row.id, UNIT) for row in draft.subsystems]
        for row in draft.noise:
            opening = f"Noise {row.symbol} = {quote(row.formula)}"
            with self._at(key("noise", row, "formula"), opening):
                if not self._waits(row.formula):
                    Vocabulary(names, self.values, {row.symbol: row.formula}, {}, (), *where)
                    noise[row.symbol] = row.formula
        self._broken |= {row.symbol for row in draft.noise} - noise.keys()
        texts = {row.symbol: row.formula for row in draft.quantities}
        words, faults = Vocabulary(names, self.values, noise, texts, domains, *where), {}
        for name in texts:
            try:
                words.declared(name)
            except ModelError as error:
                self._broken.add(name)
                faults[error.place[-1]] = error  # the quantity at fault, which this may only use
        for row in draft.quantities:
            waits = not (self._broken - texts.keys()).isdisjoint(mentioned(row.formula))
            if row.symbol in faults and not waits:
                opening = f"Quantity {row.symbol} = {quote(row.formula)}"
                with self._at(key("quantities", row, "formula"), opening):
                    raise faults[row.symbol]
        whole = len(self.densities) == len(names)
        return Context(words, domains, list(self.densities.values()) if whole else None)

    def _check_rule(self, index: int, row: InteractionRow, context: Context) -> None:
        if not self.domains.keys() >= set(row.members):
            return
        # Symbols stand in for the names, which may be empty or the same.
        part = self._interaction(row, {own.id: own.symbol for own in self.draft.subsystems})
        # Each formula is tried with harmless stand-ins for the others.
        low, high = self.domains[row.members[2]]
        harmless = replace(
            part, phi=min(max(low, 0.0), high), rate=0.0, partner_phi=None, preference=None
        )
        label = make_rule(index, harmless, context.words, context.domains).label
        for field in ("rate", "phi", "partner_phi", "preference"):
            if not row.uses(field) or self._waits(text := getattr(row, field)):
                continue
            with self._at(key("interactions", row, field), label, f"{field} = {quote(text)}"):
                trial = replace(harmless, **{field: getattr(part, field)})
                rule = make_rule(index, trial, context.words, context.domains)
                if self.places and context.initials:
                    initials = list(self.by_place.values())
                    check_in_places(index, trial, rule, context, self.run.t_end, initials)
                else:
                    check_rule(index, trial, rule, context, self.run.t_end)
                harmless = trial
