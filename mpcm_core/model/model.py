"""The one description of a problem."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from ..analysis import Box
from ..errors import ModelError, quote, suggest
from ..formula import MAX_FORMULA_LENGTH, Formula, spell_out
from ..numerics import Array
from . import checks, fields, limits, structure
from .domain import Domain, checked_domain
from .features import features_of
from .initial import InitialDensity
from .mixtures import Mixture, mixtures
from .observations import Observation
from .parts import Definitions, Interaction, Parameter, Run, Subsystem
from .place_checks import check_in_places
from .place_initials import PlaceInitials, place_initials
from .place_values import place_values
from .places import Places, checked_places
from .quantities import Quantity
from .restart import Solved, restarted
from .rules import Rule, box_of, make_rule
from .schema import Parts, read_parts, write_parts
from .toml_text import read_toml, write_toml
from .vocabulary import Vocabulary, needed_by, reading

_NO_DEFAULTS = Run()
_NONE = Definitions[str]()


@dataclass(frozen=True, init=False)
class Model:
    """Subsystems with densities f_i(t, u), and the interactions that move their agents.

    Each interaction takes agents at x who meet partners at y, and puts them at phi(x, y):

        d/dt ∫ ψ f = Σ ∬ rate(x, y, t) (ψ(phi(x, y, z)) - ψ(x)) f_agent(x) f_partner(y) dx dy

    `noise` names random draws for phi, and `quantities` names formulas of the current population.
    `observations` say which data `fit` is to explain. With `places`, every subsystem has a
    density in each of them, and `initials` and `total_mass` are those of all places together.

    A model is immutable, hashable and always valid: building one raises `ModelError` otherwise.
    Derive others with `with_parameters` or `dataclasses.replace`.
    """

    subsystems: tuple[Subsystem, ...]
    interactions: tuple[Interaction, ...]
    parameters: tuple[Parameter, ...]
    title: str
    description: str
    run: Run
    noise: Mapping[str, str]
    quantities: Mapping[str, str]
    observations: tuple[Observation, ...]
    places: Places | None
    place: int | None = field(init=False, repr=False)  # see `at`
    place_initials: tuple[PlaceInitials, ...] = field(init=False, repr=False, compare=False)
    domains: tuple[Domain, ...] = field(init=False, repr=False, compare=False)
    rules: tuple[Rule, ...] = field(init=False, repr=False, compare=False)
    initials: tuple[InitialDensity, ...] = field(init=False, repr=False, compare=False)
    _typed: tuple[Rule, ...] = field(init=False, repr=False, compare=False)
    _words: Vocabulary = field(init=False, repr=False, compare=False)

    def __init__(
        self,
        subsystems: Iterable[Subsystem],
        interactions: Iterable[Interaction] = (),
        parameters: Iterable[Parameter] | Mapping[str, float] = (),
        title: str = "",
        description: str = "",
        run: Run = _NO_DEFAULTS,
        noise: Mapping[str, str] = _NONE,
        quantities: Mapping[str, str] = _NONE,
        observations: Iterable[Mapping[str, Any]] = (),
        places: Places | Mapping[str, Any] | None = None,
    ) -> None:
        assign = self.__dict__.update
        assign(
            title=fields.text(title, "The title", ("title",), limits.MAX_TITLE_LENGTH),
            description=fields.text(
                description, "The description", ("description",), limits.MAX_DESCRIPTION_LENGTH
            ),
            parameters=structure.parameters(parameters),
            observations=structure.observations(observations),
            places=checked_places(places),
            place=None,
        )
        assign(subsystems=structure.subsystems(subsystems, self.values), run=structure.run(run))
        names, values = self.names, self.values
        assign(interactions=structure.interactions(interactions, names))
        assign(noise=structure.definitions(noise, "noise", values))
        assign(quantities=structure.definitions(quantities, "quantities", [*values, *self.noise]))
        domains = tuple(
            checked_domain(
                part.domain,
                f"Subsystem {quote(part.name)}: domain",
                ("subsystem", index, "domain"),
                values,
                part.periodic,
            )
            for index, part in enumerate(self.subsystems)
        )
        taken = [*values, *self.noise, *self.quantities]
        columns = place_values(self.places, values, taken) if self.places else {}
        words = Vocabulary(
            names, values, self.noise, self.quantities, domains, self.places, columns
        )
        for name in self.quantities:
            words.declared(name)
        assign(domains=domains, _words=words)
        self._start()
        assign(
            _typed=tuple(
                make_rule(index, part, words, domains)
                for index, part in enumerate(self.interactions)
            ),
        )
        if not self.total_mass > 1e-100:
            raise ModelError(
                "The model has no mass: every initial density is 0. Give at least one subsystem "
                "a density that is above 0 somewhere in its domain.",
                ("subsystem", 0, "initial"),
            )
        assign(rules=self._checked_rules(0.0))

    def _start(self) -> None:
        parts = [(k, part, self.domains[k], self.values) for k, part in enumerate(self.subsystems)]
        if self.places is None:
            structure.check_in_one_place(self.interactions)
            initials, placed = tuple(checks.initial_density(*part) for part in parts), ()
            self.__dict__.update(initials=initials, place_initials=placed)
            return
        each = tuple(place_initials(*part, self.places, self.place_values) for part in parts)
        self.__dict__.update(initials=tuple(own.pooled for own in each), place_initials=each)

    def _checked_rules(self, t_end: float) -> tuple[Rule, ...]:
        context = checks.Context(self._words, self.domains, self.initials)
        in_places = partial(check_in_places, initials=self.place_initials)
        return tuple(
            (in_places if self.places else checks.check_rule)(index, part, rule, context, t_end)
            for index, (part, rule) in enumerate(zip(self.interactions, self._typed, strict=True))
        )

    def check_until(self, t_end: float) -> None:
        """Check the interactions up to a time. `solve` does, since rates may depend on it."""
        self._checked_rules(t_end)

    @property
    def names(self) -> tuple[str, ...]:
        """The subsystems' names."""
        return tuple(part.name for part in self.subsystems)

    @property
    def values(self) -> dict[str, float]:
        """The parameters' values, by name."""
        return {part.name: part.value for part in self.parameters}

    @property
    def place_values(self) -> Mapping[str, Array]:
        """Each of the places' values by name, with its number in every place."""
        return self._words.place_values

    def at(self, place: int) -> "Model":
        """The model as the results of one place see it: `initials` are that place's."""
        part = copy(self.whole)
        initials = tuple(each.at(place) for each in self.place_initials)
        part.__dict__.update(place=place, initials=initials)
        return part

    @property
    def whole(self) -> "Model":
        """The inverse of `at`."""
        if self.place is None:
            return self
        whole = copy(self)
        initials = tuple(each.pooled for each in self.place_initials)
        whole.__dict__.update(place=None, initials=initials)
        return whole

    @cached_property
    def sides(self) -> tuple[Rule, ...]:
        """The rules with one mover each, without those that leave everything as it is."""
        return tuple(side for rule in self.rules for side in rule.one_sided() if not side.is_idle)

    @cached_property
    def mixtures(self) -> dict[int, Mixture]:
        """With places: the subsystems in which only the masses of a few fixed shapes change."""
        return mixtures(self.sides, self.domains, self.place_initials) if self.places else {}

    @cached_property
    def changing(self) -> frozenset[int]:
        """The indices of the subsystems that an interaction takes agents from or gives them to."""
        sides = [side for rule in self.rules for side in rule.one_sided()]
        losing = {side.agent for side in sides if side.effect != "birth"}
        return frozenset(losing | {side.target for side in sides})

    @property
    def conserves_mass(self) -> bool:
        """Whether nobody is born and nobody dies, or enters or leaves the place of `at`."""
        if self.place is not None and any(rule.preference for rule in self.rules):
            return False
        return all(rule.effect == "move" for rule in self.rules)

    @cached_property
    def features(self) -> dict[str, str]:
        """Those of `FEATURES` that the model uses, each with a clause that says where."""
        return features_of(self.names, self.domains, self.rules, len(self.places or ()))

    @property
    def measured(self) -> dict[int, Quantity]:
        """The quantities in the rules and in `quantities`, by input number, in order."""
        return dict(self._words.measured)

    def read_quantity(self, text: str) -> tuple[Formula, dict[int, Quantity]]:
        """A declared name or a formula of quantities, with the quantities that it needs."""
        words, place = self._words.fork(), ("quantities",)
        text = fields.text(text, "The quantity", place, MAX_FORMULA_LENGTH)
        with reading("Quantity", text, place):
            formula = words.read(text, [])
        return formula, needed_by([formula], words.measured)

    def reported(self, texts: str | Iterable[str] = ()) -> tuple[str, ...]:
        """The names in `quantities`, and then those further formulas: checked, and each once."""
        found = dict.fromkeys(self.quantities)
        for text in (
            texts if isinstance(texts, Iterable) and not isinstance(texts, str) else [texts]
        ):
            self.read_quantity(text)
            found[text.strip()] = None
        return tuple(found)

    @property
    def total_mass(self) -> float:
        """The mass of all subsystems together at t = 0. Only births and deaths change it."""
        return sum(initial.mass for initial in self.initials)

    @cached_property
    def place_mass(self) -> float:
        """The mean mass of a place at t = 0, or 0 without places."""
        return float(sum(each.masses.mean() for each in self.place_initials))

    def box(self, rule: Rule, t_end: float) -> Box:
        """The ranges of x, y, z and t in an interaction."""
        return box_of(rule.agent, rule.partner, self.domains, t_end)

    def index(self, name: str) -> int:
        """The position of a subsystem."""
        if name not in self.names:
            raise ModelError(f"There is no subsystem {quote(name)}. {suggest(name, self.names)}")
        return self.names.index(name)

    def with_parameters(self, /, **values: float) -> "Model":
        """The model with other values for some parameters. Sliders stretch to reach them."""
        parts = {part.name: part for part in self.parameters}
        for typed, given in values.items():
            name = spell_out(typed)
            if name not in parts:
                raise ModelError(
                    f"The model has no parameter {quote(typed)}. {suggest(name, parts)}",
                    ("parameters", name),
                )
            part = parts[name]
            value = fields.number(given, f"Parameter {quote(name)}", ("parameters", name))
            low = None if part.min is None else min(part.min, value)
            high = None if part.max is None else max(part.max, value)
            parts[name] = Parameter(name, value, low, high)
        return replace(self, parameters=tuple(parts.values()))

    def starting_from(self, solution: Solved) -> "Model":
        """The model with a solution's last densities as its initial ones, matched by name.

        Time starts at 0 again. The densities become tables, so the model can still be saved.
        Places are matched by name too. A model without any starts from their sum.
        """
        taken = {*self.values, *self.noise, *self.quantities}
        parts, places = restarted(self.subsystems, self.domains, self.places, taken, solution)
        return replace(self, subsystems=tuple(parts), places=places)

    def to_dict(self) -> dict[str, Any]:
        """The contents of a model file, as plain values."""
        parts = Parts(*(getattr(self, name) for name in Parts._fields))
        return write_parts(parts, with_method=self.run.names_method or not self.features)

    @staticmethod
    def from_dict(document: Mapping[str, Any]) -> "Model":
        """The inverse of `to_dict`. It never opens a file, so it is safe for uploads."""
        return Model(*read_parts(document))

    def to_toml(self) -> str:
        """The text of a model file that needs no other file to be solved."""
        return write_toml(self.to_dict())

    @staticmethod
    def from_toml(content: str | bytes) -> "Model":
        """A model from a file's content. It never opens a file, so it is safe for uploads."""
        return Model.from_dict(read_toml(content))
