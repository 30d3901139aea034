"""The paper's four families of rules: read from an interaction's phi and written to it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count

from mpcm_core import Interaction, Model, Parameter
from mpcm_core.formula import names_in, parse

from .patterns import literal, match

FAMILIES = {"left": "Left", "right": "Right", "away": "Away from a", "toward": "Toward a"}
_DEFAULTS = {"gamma": 0.4, "a": 0.5}
_LEFT, _RIGHT = "x - {gamma} * x * y", "x + {gamma} * (1 - x) * (1 - y)"
_BRANCHES = {
    "left": (_LEFT,),
    "right": (_RIGHT,),
    "away": (_LEFT, _RIGHT),
    "toward": ("x + {gamma} * ({a} - x) * (1 - y)", "x - {gamma} * (x - {a}) * y"),
}


@dataclass(frozen=True)
class Rule:
    """A family with its arguments ("gamma", and "a" where it applies): numbers or parameters."""

    family: str
    arguments: dict[str, float | str]

    @property
    def call(self) -> str:
        return f"{self.family}(x, y, {', '.join(self._texts().values())})"

    @property
    def branches(self) -> list[str]:
        """The formula; or the one for x <= a, and the one for the rest."""
        return [branch.format(**self._texts()) for branch in _BRANCHES[self.family]]

    @property
    def written_out(self) -> str:
        text = ", ".join(self.branches)
        return f"where(x <= {self._texts()['a']}, {text})" if "a" in self.arguments else text

    def _texts(self) -> dict[str, str]:
        return {
            role: value if isinstance(value, str) else literal(value)
            for role, value in self.arguments.items()
        }


def _roles(family: str) -> tuple[str, ...]:
    return ("gamma", "a") if family in ("away", "toward") else ("gamma",)


def recognise(model: Model, index: int) -> Rule | None:
    """The rule of an interaction, or None if its phi is any other formula."""
    for family in FAMILIES:
        roles = _roles(family)
        pattern = f"{family}(x, y, {', '.join(role.upper() for role in roles)})"
        found = match(pattern, model.interactions[index].phi)
        if found and all(isinstance(v, float) or v in model.values for v in found.values()):
            return Rule(family, {role: found[role.upper()] for role in roles})
    return None


def with_interaction(
    model: Model, index: int, parameters: tuple[Parameter, ...] | None = None, **changes: str
) -> Model:
    parts = list(model.interactions)
    parts[index] = replace(parts[index], **changes)
    parameters = model.parameters if parameters is None else parameters
    return replace(model, interactions=tuple(parts), parameters=parameters)


def with_family(model: Model, index: int, family: str) -> Model:
    """The model with another family for one interaction. Parameters come and go with need."""
    old = recognise(model, index)
    mentioned = _mentioned(model.interactions[index].phi)
    arguments: dict[str, float | str] = {}
    added = []
    for role in _roles(family):
        if old and role in old.arguments:
            arguments[role] = old.arguments[role]
        elif role in mentioned:
            arguments[role] = role
        else:
            added.append(Parameter(free_name(model, role, index), _DEFAULTS[role], 0, 1))
            arguments[role] = added[-1].name
    changed = with_interaction(
        model, index, (*model.parameters, *added), phi=Rule(family, arguments).call
    )
    kept = (p for p in changed.parameters if p.name not in mentioned or users(changed, p.name))
    return replace(changed, parameters=tuple(kept))


def with_argument(model: Model, index: int, rule: Rule, role: str, value: float) -> Model:
    """The model with another gamma or a, for every formula that shares it."""
    argument = rule.arguments[role]
    if isinstance(argument, str):
        return model.with_parameters(**{argument: value})
    return with_interaction(
        model, index, phi=Rule(rule.family, rule.arguments | {role: value}).call
    )


def unlinked(model: Model, index: int, rule: Rule, role: str) -> Model:
    """The model in which one interaction has its own copy of a parameter that it shared."""
    shared = next(part for part in model.parameters if part.name == rule.arguments[role])
    own = replace(shared, name=free_name(model, shared.name, index))
    phi = Rule(rule.family, rule.arguments | {role: own.name}).call
    return with_interaction(model, index, (*model.parameters, own), phi=phi)


def users(model: Model, name: str) -> int:
    """How many of the model's formulas mention a parameter."""
    formulas: list[object] = [*model.noise.values(), *model.quantities.values()]
    for part in model.interactions:
        formulas += part.phi, part.partner_phi, part.rate, part.preference
    for each in model.subsystems:
        formulas += each.initial, each.mass, *each.domain
        formulas += each.initial.values() if isinstance(each.initial, Mapping) else ()
    formulas += model.places.values.values() if model.places else ()
    return sum(name in _mentioned(text) for text in formulas)


def title(part: Interaction) -> str:
    """Who meets whom, and where they go."""
    meeting = f"{part.agent} + {part.partner}" if part.partner else f"{part.agent} alone"
    if part.partner_from != "here":
        meeting += " next door"
    if part.to != "here":
        meeting = f"{meeting}, travelling" if part.partner else f"{part.agent} travelling"
    going = meeting if part.target in (None, part.agent) else f"{meeting} → {part.target}"
    return going if part.effect == "move" else f"{part.effect.capitalize()}: {going}"


def _mentioned(formula: object) -> set[str]:
    return names_in(parse(formula)) if isinstance(formula, str) else set()


def free_name(model: Model, name: str, index: int) -> str:
    taken = {*model.values, *model.noise, *model.quantities, *model.place_values}
    if name not in taken:
        return name
    return next(free for k in count(index + 1) if (free := f"{name}_{k}") not in taken)
