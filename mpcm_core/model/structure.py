"""Checks on a model's names, types and sizes. Each returns its part in a hashable, normal form."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ..errors import ModelError, Place, quote, suggest
from ..formula import MAX_FORMULA_LENGTH, RESERVED, spell_out
from . import fields, limits
from .domain import Domain, checked_domain, typed_ends
from .observations import Observation, checked_observation
from .parts import (
    DESTINATIONS,
    EFFECTS,
    PARTNER_PLACES,
    Definitions,
    Initial,
    Interaction,
    Parameter,
    Run,
    Subsystem,
    Table,
)
from .run_settings import check_settings
from .samples import Samples

Part = TypeVar("Part")
_MOST = {
    "subsystem": limits.MAX_SUBSYSTEMS,
    "interaction": limits.MAX_INTERACTIONS,
    "parameters": limits.MAX_PARAMETERS,
    "observation": limits.MAX_OBSERVATIONS,
    "noise": limits.MAX_DEFINITIONS,
    "quantities": limits.MAX_DEFINITIONS,
}


def check_count(count: int, key: str) -> None:
    """Refuse too many parts of one kind before any of them is read."""
    if count > _MOST[key]:
        nouns = key.removesuffix("s") + "s"
        raise ModelError(f"The model has {count} {nouns}, and the limit is {_MOST[key]}.", (key,))


def _listed(parts: Any, kind: type[Part], key: str) -> tuple[Part, ...]:
    result: tuple[Any, ...] = tuple(parts) if isinstance(parts, Iterable) else (None,)
    check_count(len(result), key)
    if not all(isinstance(part, kind) for part in result):
        name = kind.__name__
        raise ModelError(f"The model's {name.lower()}s must be a list of {name} objects.", (key,))
    return result


def _formula(value: object, what: str, place: Place) -> str | float:
    if isinstance(value, str):
        return fields.text(value, what, place, MAX_FORMULA_LENGTH)
    return fields.number(value, what, place)


def parameter_name(name: object, noun: str = "Parameter", key: str = "parameters") -> str:
    """The name of a parameter, a noise or a quantity, as formulas see it."""
    place = (key, str(name))
    spelt = spell_out(fields.text(name, f"A {noun.lower()}'s name", place, limits.MAX_NAME_LENGTH))
    if not spelt.isidentifier():
        raise ModelError(
            f"{noun} {quote(name)}: a name is letters, digits and _, and does not start with "
            "a digit.",
            place,
        )
    if spelt in RESERVED:
        raise ModelError(
            f"{noun} {quote(name)}: formulas already use that name. Choose another.", place
        )
    return spelt


def _parameter(part: Parameter) -> Parameter:
    name = parameter_name(part.name)
    what, place = f"Parameter {quote(name)}", ("parameters", name)
    low, high = (
        None if end is None else fields.number(end, f"{what}: {key}", place)
        for key, end in (("min", part.min), ("max", part.max))
    )
    if low is not None and high is not None and low >= high:
        raise ModelError(f"{what}: min ({low:g}) must be below max ({high:g}).", place)
    value = fields.number(part.value, what, place)
    if low is not None and value < low:
        raise ModelError(f"{what} is {value:g}, below its min of {low:g}. Change one.", place)
    if high is not None and value > high:
        raise ModelError(f"{what} is {value:g}, above its max of {high:g}. Change one.", place)
    return Parameter(name, value, low, high)


def parameters(parts: Iterable[Parameter] | Mapping[str, float]) -> tuple[Parameter, ...]:
    if isinstance(parts, Mapping):
        parts = [Parameter(name, value) for name, value in parts.items()]
    result = tuple(map(_parameter, _listed(parts, Parameter, "parameters")))
    names = [part.name for part in result]
    for name in names:
        if names.count(name) > 1:
            raise ModelError(f"Two parameters are named {quote(name)}.", ("parameters", name))
    return result


def definitions(entries: object, key: str, taken: Iterable[str]) -> Definitions[str]:
    """`[noise]` or `[quantities]`, none of whose names may be among those `taken`."""
    if not isinstance(entries, Mapping):
        raise ModelError(f'List {key} under [{key}], each as name = "formula".', (key,))
    check_count(len(entries), key)
    noun, result = "Noise" if key == "noise" else "Quantity", {}
    for typed, text in entries.items():
        name = parameter_name(typed, noun, key)
        what, place = f"{noun} {quote(name)}", (key, name)
        if name in result or name in taken:
            raise ModelError(f"{what}: the model already uses that name. Choose another.", place)
        result[name] = fields.text(text, what, place, MAX_FORMULA_LENGTH)
    return Definitions(result)


def _column(values: Any, what: str, place: Place, low: float, high: float) -> tuple[float, ...]:
    most = limits.MAX_TABLE_POINTS
    if not isinstance(values, list | tuple | np.ndarray) or not 2 <= len(values) <= most:
        raise ModelError(f"{what} must be a list of 2 to {most} numbers.", place)
    if all(type(value) is float and low <= value <= high for value in values):
        return tuple(values)  # Every slider move comes through here.
    return tuple(fields.number(value, f"{what}: an entry", place, low, high) for value in values)


def _table(table: Table, what: str, place: Place) -> Table:
    states = _column(table.states, f"{what}: states", place, -limits.MAX_STATE, limits.MAX_STATE)
    densities = _column(table.densities, f"{what}: densities", place, 0.0, limits.MAX_DENSITY)
    if len(states) != len(densities):
        raise ModelError(f"{what} has {len(states)} states but {len(densities)} densities.", place)
    if len(backward := np.flatnonzero(np.diff(states) <= 0)):
        first, second = states[backward[0] : backward[0] + 2]
        raise ModelError(f"{what}: states must increase, but {second:g} follows {first:g}.", place)
    note = fields.text(table.note, f"{what}: note", place, limits.MAX_DESCRIPTION_LENGTH)
    size = None if table.size is None else fields.number(table.size, f"{what}: size", place, 1.0)
    return Table(states, densities, note, size)


def _fitted(samples: Samples, domain: Domain, what: str, place: Place) -> Table:
    try:
        return samples.table(domain)
    except ModelError as error:
        raise ModelError(f"{what}: {error}", (*place, "initial")) from None


def _subsystem(index: int, part: Subsystem, values: Mapping[str, float] | None) -> Subsystem:
    place = ("subsystem", index)
    what = f"Subsystem {index + 1}: name"
    name = fields.text(part.name, what, (*place, "name"), limits.MAX_NAME_LENGTH).strip()
    if not name or any(letter in name for letter in "\t\r\n"):
        raise ModelError(f"{what} must be one line of text, and not empty.", (*place, "name"))
    what = f"Subsystem {quote(name)}"
    ends = typed_ends(part.domain, f"{what}: domain", (*place, "domain"))
    label = fields.text(
        part.label or "", f"{what}: label", (*place, "label"), limits.MAX_NAME_LENGTH
    )
    if not isinstance(part.periodic, bool | np.bool_):
        raise ModelError(f"{what}: periodic must be true or false.", (*place, "periodic"))
    periodic = bool(part.periodic or getattr(part.domain, "periodic", False))
    mass = None if part.mass is None else _formula(part.mass, f"{what}: mass", (*place, "mass"))

    def checked(typed: object, where: str = "") -> str | float | Table:
        if isinstance(typed, Samples):  # A model holds their density, and none of their rows.
            domain = checked_domain(ends, f"{what}: domain", (*place, "domain"), values, periodic)
            return _fitted(typed, domain, what + where, place)
        if isinstance(typed, Table):
            return _table(typed, f"{what}: initial{where}", (*place, "initial"))
        return _formula(typed, f"{what}: initial{where}", (*place, "initial"))

    initial: Initial
    given: list[object] = [part.initial]
    if isinstance(part.initial, Mapping):
        given = list(part.initial.values())
        by_place = {}
        for key, own in part.initial.items():
            if (where := fields.place_name(key, f"{what}: a place", place)) in by_place:
                raise ModelError(f"{what} has two densities for {quote(where)}. Keep one.", place)
            by_place[where] = checked(own, f" in {quote(key)}")
        initial = Definitions(by_place)
    else:
        initial = checked(part.initial)
    if mass is None and given and all(isinstance(each, Samples) for each in given):
        mass = 1.0
    return Subsystem(name, initial, ends, mass, " ".join(label.split()), periodic)


def subsystems(
    parts: Iterable[Subsystem], values: Mapping[str, float] | None = None
) -> tuple[Subsystem, ...]:
    """`values` are the parameters', which the domain of `Samples` may use."""
    listed = _listed(parts, Subsystem, "subsystem")
    if not listed:
        raise ModelError("The model has no subsystem. Add a [[subsystem]].", ("subsystem",))
    result = tuple(_subsystem(index, part, values) for index, part in enumerate(listed))
    names = [part.name for part in result]
    for index, name in enumerate(names):
        if name in names[:index]:
            raise ModelError(
                f"Two subsystems are named {quote(name)}. Rename one.", ("subsystem", index, "name")
            )
    return result


def _interaction(index: int, part: Interaction, names: Sequence[str]) -> Interaction:
    what, place = f"Interaction {index + 1}", ("interaction", index)

    def subsystem(key: str) -> str:
        value = getattr(part, key)
        name = fields.text(value, f"{what}: {key}", (*place, key), limits.MAX_NAME_LENGTH).strip()
        if name not in names:
            raise ModelError(
                f"{what}: {key} {quote(name)} is not a subsystem. {suggest(name, names)}",
                (*place, key),
            )
        return name

    effect = fields.choice(part.effect, f"{what}: effect", (*place, "effect"), EFFECTS)
    if effect == "death" and (part.phi not in ("x", None) or part.target not in (None, part.agent)):
        key = "target" if part.phi in ("x", None) else "phi"
        raise ModelError(f"{what}: a death removes the agent. Leave {key} out.", (*place, key))
    partner_phi, here = part.partner_phi, (*place, "partner_phi")
    if partner_phi is not None:
        partner_phi = _formula(partner_phi, f"{what}: partner_phi", here)
        if part.partner is None:
            raise ModelError(f"{what} has a partner_phi but no partner. Name one.", here)
    return Interaction(
        agent=subsystem("agent"),
        partner=None if part.partner is None else subsystem("partner"),
        phi="x" if effect == "death" else _formula(part.phi, f"{what}: phi", (*place, "phi")),
        rate=_formula(part.rate, f"{what}: rate", (*place, "rate")),
        target=None if part.target is None else subsystem("target"),
        partner_phi=partner_phi,
        effect=effect,
        **_across_places(part, what, place),
    )


def _across_places(part: Interaction, what: str, place: Place) -> dict[str, Any]:
    """The keys of an interaction that look beyond the agent's place."""
    found: dict[str, Any] = {
        key: fields.choice(getattr(part, key), f"{what}: {key}", (*place, key), options)
        for key, options in (("partner_from", PARTNER_PLACES), ("to", DESTINATIONS))
    }
    if part.partner_from != "here" and part.partner is None:
        raise ModelError(
            f"{what} has a partner_from but no partner. Name one.", (*place, "partner_from")
        )
    if part.to != "here" and part.effect == "death":
        raise ModelError(f"{what}: a death removes the agent. Leave to out.", (*place, "to"))
    if part.preference is not None:
        here = (*place, "preference")
        if part.to == "here":
            raise ModelError(
                f'{what} has a preference, and nowhere to go. Add to = "neighbour".', here
            )
        found["preference"] = _formula(part.preference, f"{what}: preference", here)
    return found


def interactions(parts: Iterable[Interaction], names: Sequence[str]) -> tuple[Interaction, ...]:
    listed = _listed(parts, Interaction, "interaction")
    return tuple(_interaction(index, part, names) for index, part in enumerate(listed))


def check_in_one_place(parts: Iterable[Interaction]) -> None:
    """Refuse interactions that look for other places."""
    for index, part in enumerate(parts):
        for key in ("partner_from", "to"):
            if getattr(part, key) != "here":
                raise ModelError(
                    f"Interaction {index + 1} has {key} = {quote(getattr(part, key))}, and the "
                    "model has no places. Add [places], or leave that key out.",
                    ("interaction", index, key),
                )


def observations(parts: Iterable[Mapping[str, Any]]) -> tuple[Observation, ...]:
    listed = tuple(parts) if isinstance(parts, Iterable) else (parts,)
    check_count(len(listed), "observation")
    return tuple(
        checked_observation(index, part, part.folder if isinstance(part, Observation) else None)
        for index, part in enumerate(listed)
    )


def run(part: Run) -> Run:
    if not isinstance(part, Run):
        raise ModelError("The model's run must be a Run object.", ("run",))
    t_end = fields.positive(part.t_end, "[run]: t_end", ("run", "t_end"), limits.MAX_TIME)
    settings = check_settings(part.method, dict(part.settings))
    return Run(t_end, part.method, tuple(sorted(settings.items())))
