"""Common rules and shapes, written out for the domains at hand."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from mpcm_core.model import Domain

from .. import families, shapes
from .draft import Draft
from .rows import InteractionRow, SubsystemRow
from .texts import from_unit, mentioned, substituted, to_unit

_VALUES = {"gamma": "0.4", "a": "0.5", "mu": "0.3", "sigma": "0.1"}


class Preset(NamedTuple):
    label: str
    formula: str


def rescaled(phi: str, x: Domain, y: Domain, target: Domain) -> str:
    """A rule that was written for states in [0, 1], carried over to other domains."""
    return from_unit(substituted(phi, {"x": to_unit("x", x), "y": to_unit("y", y)}), target)


def rules(row: InteractionRow, domains: Mapping[str, Domain]) -> dict[str, Preset]:
    """Choices for phi, all of which stay in the target's domain."""
    if not domains.keys() >= set(row.members):
        return {}
    x, y, target = (domains[member] for member in row.members)

    def carried(label: str, phi: str) -> Preset:
        return Preset(label, rescaled(phi, x, y, target))

    def anywhere(label: str, phi: str) -> Preset:
        alike = x == target and (y == target or "y" not in mentioned(phi))
        return Preset(label, phi) if alike else carried(label, phi)

    if not all(domain.is_finite and not domain.periodic for domain in (x, y, target)):
        return _without_scale(row, target) if x == y == target else {}
    found = {"keep": anywhere("Keep the state", "x")}
    if row.partner:
        found["approach"] = anywhere("Approach the partner", "x + mu * (y - x)")
        found["copy"] = anywhere("Copy the partner", "y")
        for family, label in families.FAMILIES.items():
            arguments = "gamma, a" if family in ("away", "toward") else "gamma"
            found[family] = carried(label, f"{family}(x, y, {arguments})")
    found["step"] = carried("Take a random step", "x + sigma * (z - x)")
    found["random"] = carried("Land at random", "z")
    return found


def _without_scale(row: InteractionRow, domain: Domain) -> dict[str, Preset]:
    """The choices on a circle, a half-line or the line, to which [0, 1] cannot be stretched."""
    found = {"keep": Preset("Keep the state", "x")}
    if row.partner:
        length = domain.high - domain.low
        half, whole = (
            ("pi", "2 * pi") if length == math.tau else (f"{length / 2:.15g}", f"{length:.15g}")
        )
        way = f"mod(y - x + {half}, {whole}) - {half}" if domain.periodic else "y - x"
        found["approach"] = Preset("Approach the partner", f"x + mu * ({way})")
        found["copy"] = Preset("Copy the partner", "y")
        if domain == (0, math.inf):
            found["exchange"] = Preset("Share at random", "z * (x + y)")
    if domain.periodic or domain == (-math.inf, math.inf):
        found["step"] = Preset("Take a random step", "x + sigma * (2 * z - 1)")
    return found


def with_rule(draft: Draft, row: InteractionRow, phi: str) -> Draft:
    """The draft with one of `rules`, whose parameters come and go with it."""
    for name in mentioned(phi):
        if name in _VALUES:
            draft = draft.with_parameter(name, _VALUES[name])
    draft = draft.with_row("interactions", row, phi=phi)
    idle = (_VALUES.keys() & set(mentioned(row.phi))) - draft.mentions()
    return replace(draft, parameters=tuple(p for p in draft.parameters if p.symbol not in idle))


def densities(domain: Domain) -> dict[str, Preset]:
    """Choices for an initial density, in the forms for which Explore has sliders."""
    if not domain.is_finite:
        return _with_tails(domain)
    low, length = domain[0], domain[1] - domain[0]

    def shape(kind: str, position: float, width: float, second: float = 0.0) -> Preset:
        first, other = (
            round(low + length * at, shapes.decimals(length)) for at in (position, second)
        )
        drawn = shapes.Shape(kind, first, length * width, other)
        return Preset(shapes.SHAPES[kind], shapes.formula(drawn, domain))

    return {
        "uniform": Preset("Uniform", "1"),
        "bell": shape("bell", 0.5, 0.1),
        "two bells": shape("two bells", 0.25, 0.08, 0.75),
        "beta": Preset("Beta", f"beta({to_unit('u', domain)}, 2, 5)"),
        "empty": Preset("Empty", "0"),
    }


def _with_tails(domain: Domain) -> dict[str, Preset]:
    """The choices on a half-line, by the distance from its end, or on the whole line."""
    if domain == (-math.inf, math.inf):
        found = {"bell": Preset("Bell", "normal(u, 0, 1)")}
        found["uniform"] = Preset("Uniform", "uniform(u, -1, 1)")
    else:
        rises = domain.high == math.inf
        u = to_unit("u", Domain(domain.low, domain.low + 1)) if rises else f"{domain.high:.15g} - u"
        found = {
            "exponential": Preset("Exponential", f"exponential({u}, 1)"),
            "lognormal": Preset("Lognormal", f"lognormal({u}, 0, 0.5)"),
            "uniform": Preset("Uniform", f"uniform({u}, 0.5, 1.5)"),
        }
    return found | {"empty": Preset("Empty", "0")}


def with_density(draft: Draft, row: SubsystemRow, initial: str) -> Draft:
    """The draft with one of `densities`. Nothing can be scaled to a mass, so that goes with it."""
    was_empty = row.initial.strip() == "0" or row.mass.strip() == "0"
    mass = "" if initial == "0" else "1" if was_empty else row.mass
    return draft.with_row("subsystems", row, initial=initial, mass=mass, table=None, by_place=None)
