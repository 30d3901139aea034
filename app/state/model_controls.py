"""The controls that a model calls for, read from its formulas."""

import math
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from mpcm_core import Model, Parameter, Table
from mpcm_core.model import fields

from . import drawn, families, shapes
from .control import Control, Group
from .glossary import meaning
from .numbers import written
from .patterns import literal

FORMULA, DRAWN = "formula", "drawn"
_ROLES = {
    "gamma": ("Strength", "γ", "How far one encounter moves an agent"),
    "a": ("Threshold", "a", "The state that agents move toward, or away from"),
}


def symbol(name: str) -> str:
    """A parameter's name with a Greek letter for one that it spells out: γ_2 for gamma_2."""
    word, separator, rest = name.partition("_")
    case = "SMALL" if word.islower() else "CAPITAL"
    try:
        letter = unicodedata.lookup(f"GREEK {case} LETTER {word.upper().replace('MBD', 'MD')}")
    except KeyError:
        return name
    return letter + separator + rest


def _editing(edit: Callable[[Any], Model]) -> Callable[[Any], dict[str, Any]]:
    return lambda value: {"model": edit(value)}


def parameter_control(model: Model, part: Parameter) -> Control:
    low, high = part.range

    def edit(value: float) -> Model:
        # Ends that follow from the value would run away from the pointer, so they are fixed here.
        fixed = replace(part, value=value, min=min(low, value), max=max(high, value))
        parameters = tuple(fixed if other == part else other for other in model.parameters)
        return replace(model, parameters=parameters)

    return Control(
        f"parameter.{part.name}",
        "slider",
        symbol(part.name),
        part.value,
        _editing(edit),
        hint=part.name,
        place=("parameters", part.name),
        low=low,
        high=high,
    )


def parameter_controls(model: Model) -> list[Control]:
    """A slider for each parameter that no interaction shows as its γ or its a."""
    rules = (families.recognise(model, index) for index in range(len(model.interactions)))
    shown = {argument for rule in rules if rule for argument in rule.arguments.values()}
    return [parameter_control(model, part) for part in model.parameters if part.name not in shown]


def model_controls(model: Model) -> list[Control]:
    """Those of the parameters, the interactions and the initial densities."""
    controls = parameter_controls(model)
    for index in range(len(model.interactions)):
        controls += interaction_group(model, index).controls
    for index in range(len(model.names)):
        controls += subsystem_group(model, index, set()).controls
    return controls


def noise_controls(model: Model) -> list[Control]:
    def control(name: str) -> Control:
        edit = _editing(lambda text: replace(model, noise={**model.noise, name: text}))
        hint = f"{name}: drawn afresh at each encounter"
        label, place = f"{symbol(name)} ~", ("noise", name)
        return Control(f"noise.{name}", "text", label, model.noise[name], edit, "", hint, place)

    return [control(name) for name in model.noise]


def interaction_group(model: Model, index: int) -> Group:
    part, rule = model.interactions[index], families.recognise(model, index)
    key, context = f"interaction.{index}", f"interaction {index + 1}"

    def choose(family: str) -> Model:
        if family != FORMULA:
            return families.with_family(model, index, family)
        return families.with_interaction(model, index, phi=rule.written_out) if rule else model

    def typed(name: str, label: str, hint: str) -> Control:
        text = 1.0 if getattr(part, name) is None else getattr(part, name)
        return Control(
            f"{key}.{name}",
            "text",
            label,
            text if isinstance(text, str) else literal(text),
            _editing(lambda text: families.with_interaction(model, index, None, **{name: text})),
            context,
            hint,
            ("interaction", index, name),
        )

    controls = []
    moves = part.effect != "death"
    # Every family needs a partner's state, and is meant for states with ends.
    agent = model.domains[model.index(part.agent)]
    if part.partner and moves and (rule or (agent.is_finite and not agent.periodic)):
        controls.append(
            Control(
                f"{key}.family",
                "select",
                "Rule φ",
                rule.family if rule else FORMULA,
                _editing(choose),
                context,
                "Where an agent at x lands after meeting a partner at y",
                ("interaction", index, "phi") if rule else (),
                options={**families.FAMILIES, FORMULA: "Formula"},
            )
        )
    if rule:
        for role in rule.arguments:
            controls += _argument_controls(model, index, rule, role)
        values = {role: model.values.get(str(v), v) for role, v in rule.arguments.items()}
        summary = f"{rule.family}, γ = {values['gamma']:.3g}"
    elif moves:
        controls.append(typed("phi", "φ =", "A formula in x, y, z and the parameters"))
        summary = "formula"
    else:
        summary = ""
    if part.partner_phi is not None:
        controls.append(typed("partner_phi", "Partner", "Where the partner lands"))
    hint = f"{meaning('Encounter rate η')}. A number, or a formula in x, y, t and the parameters"
    controls.append(typed("rate", "Rate η", hint))
    if part.to != "here":
        hint = "How much a linked place draws travellers: a formula in its values and quantities"
        controls.append(typed("preference", "Preference", hint))
    return Group(
        key,
        controls,
        families.title(part),
        summary,
        model.index(part.agent),
        folded=index > 0 and len(model.interactions) > 2,
    )


def _argument_controls(model: Model, index: int, rule: families.Rule, role: str) -> list[Control]:
    argument = rule.arguments[role]
    key, context = f"interaction.{index}.{role}", f"interaction {index + 1}"
    word, letter, hint = _ROLES[role]
    if not isinstance(argument, str):
        edit = _editing(partial(families.with_argument, model, index, rule, role))
        return [Control(key, "slider", f"{word} {letter}", argument, edit, context, hint)]
    parameter = next(part for part in model.parameters if part.name == argument)
    slider = replace(
        parameter_control(model, parameter),
        key=key,
        label=f"{word} {letter}",
        context=context,
        hint=f"{hint} ({argument})",
    )
    others = families.users(model, argument) - 1
    if not others:
        return [slider]
    unlink = Control(
        f"{key}.unlink",
        "button",
        "Unlink",
        f"{letter} is shared with {others} other formula{'s' * (others > 1)}",
        _editing(lambda _: families.unlinked(model, index, rule, role)),
        f"{letter} of {context}",
    )
    return [slider, unlink]


def subsystem_group(model: Model, index: int, typed: set[int], mpcm: bool = False) -> Group:
    """`typed` holds the subsystems whose formula is wanted although it has a known shape.

    `mpcm` says that the method in use is MPCM.
    """
    part = model.subsystems[index]
    if shapes.differs_by_place(model, index):
        return _by_place_group(model, index)
    shape = None if index in typed else shapes.recognise(part, model.domains[index])
    key, place = f"subsystem.{index}", ("subsystem", index, "initial")
    is_drawn = drawn.is_drawn(model, index)
    from_data = isinstance(part.initial, Table) and not is_drawn
    kinds = {"data": "From data"} if from_data else {FORMULA: "Formula"}
    kind = shape.kind if shape else DRAWN if is_drawn else next(iter(kinds))
    kinds[DRAWN] = "Drawn" if is_drawn else "Draw it…"

    def choose(chosen: str) -> Model:
        if chosen == DRAWN:
            return drawn.with_heights(model, index, drawn.heights(model, index))
        if chosen == FORMULA and is_drawn:  # A drawing has none, so a bell is there to start from.
            typed.add(index)
            return shapes.with_shape(model, index, shapes.converted(model, index, "bell"))
        if chosen not in shapes.SHAPES:
            typed.add(index)
            return model
        typed.discard(index)
        now = shapes.recognise(part, model.domains[index])
        if now and now.kind == chosen:
            return model
        return shapes.with_shape(model, index, shapes.converted(model, index, chosen))

    def write(text: str) -> Model:
        typed.add(index)  # or the box would vanish as soon as the text fits a shape
        return shapes.with_subsystem(model, index, initial=text)

    def changes(chosen: str) -> dict[str, Any]:
        # A drawing has corners, which MPCM's one polynomial cannot follow.
        return {"model": choose(chosen)} | (
            {"method": "galerkin"} if chosen == DRAWN and mpcm else {}
        )

    options = shapes.SHAPES | kinds if model.domains[index].is_finite else kinds
    controls = [
        Control(f"{key}.shape", "select", "Shape", kind, changes, part.name, options=options)
    ]
    if shape:
        controls += _shape_controls(model, index, shape)
    elif is_drawn:
        controls.append(_pad_control(model, index))
    elif not isinstance(part.initial, Table | Mapping):
        text = part.initial if isinstance(part.initial, str) else literal(part.initial)
        hint = "A formula in u and the parameters"
        controls.append(
            Control(
                f"{key}.initial", "text", "f(0, u) =", text, _editing(write), part.name, hint, place
            )
        )
    controls.append(_mass_control(model, index))
    summary = f"{options[kind].lower()}, {_about_mass(model, index)}"
    return Group(key, controls, part.name, summary, index, folded=index > 0)


def _about_mass(model: Model, index: int) -> str:
    return f"mass {written(model.initials[index].mass, 3)}" + " in all" * (model.places is not None)


def _by_place_group(model: Model, index: int) -> Group:
    """One shape for all places would lose what sets them apart, so none is offered."""
    part, key = model.subsystems[index], f"subsystem.{index}"
    if isinstance(part.initial, str):
        edit = _editing(lambda text: shapes.with_subsystem(model, index, initial=text))
        hint = "A formula in u, the parameters and the places' values"
        place = ("subsystem", index, "initial")
        start = Control(
            f"{key}.initial", "text", "f(0, u) =", part.initial, edit, part.name, hint, place
        )
    else:
        hint, options = "The Model view changes them", {"own": "Each place has its own"}
        start = Control(
            f"{key}.shape", "select", "Shape", "own", lambda _: {}, part.name, hint, options=options
        )
    controls = [start] if part.mass is None else [start, _mass_control(model, index)]
    summary = f"by place, {_about_mass(model, index)}"
    return Group(key, controls, part.name, summary, index, folded=index > 0)


def _pad_control(model: Model, index: int) -> Control:
    def changes(text: str) -> dict[str, Any]:
        return {"model": drawn.with_heights(model, index, text), "time": 0.0}

    key, heights = f"subsystem.{index}.drawing", drawn.heights(model, index)
    low, *_, high = drawn.states(model, index).tolist()
    return Control(key, "pad", "Drawing", heights, changes, model.names[index], low=low, high=high)


def _shape_controls(model: Model, index: int, shape: shapes.Shape) -> list[Control]:
    part = model.subsystems[index]
    low, high = model.domains[index]
    length = high - low

    def slider(name: str, label: str, **options: Any) -> Control:
        def edit(value: float) -> Model:
            if name == "width":
                fields.number(value, "The width", low=shapes.NARROWEST * length, high=1e6 * length)
            return shapes.with_shape(model, index, replace(shape, **{name: value}))  # type: ignore[arg-type]

        value = round(getattr(shape, name), shapes.decimals(length)) or getattr(shape, name)
        key = f"subsystem.{index}.{name}"
        return Control(key, "slider", label, value, _editing(edit), part.name, **options)

    controls = [slider("position", "Position", low=low, high=high, hint="Where the agents start")]
    if shape.kind == "two bells":
        controls.append(slider("second", "Position 2", low=low, high=high))
    grain = controls[0].step
    if shape.kind == "uniform":
        width = slider("width", "Width", low=2 * grain, high=length, grain=grain)
    else:
        hint = "How spread out the agents start: the standard deviation"
        width = slider("width", "Width", low=grain, high=0.3 * length, grain=grain / 2, hint=hint)
    return [*controls, width]


def _mass_control(model: Model, index: int) -> Control:
    part, mass = model.subsystems[index], shapes.mass_in_a_place(model, index)
    key, place = f"subsystem.{index}.mass", ("subsystem", index, "mass")

    def edit(value: float | str) -> Model:
        # A density of 0 cannot be scaled, so an empty subsystem fills evenly.
        initial = 1.0 if mass == 0 and part.mass is None else part.initial
        return shapes.with_subsystem(model, index, mass=value, initial=initial)

    if isinstance(part.mass, str):
        return Control(key, "text", "Mass", part.mass, _editing(edit), part.name, place=place)
    largest = max(shapes.mass_in_a_place(model, other) for other in range(len(model.names)))
    high = max(10.0 ** math.ceil(math.log10(largest) - 1e-9), 1.0)
    value = float(f"{mass:.4g}")
    hint = meaning("Mass") + ", in each place" * (model.places is not None)
    return Control(key, "slider", "Mass", value, _editing(edit), part.name, hint, place, high=high)
