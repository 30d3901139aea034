"""Initial densities as a shape, a position and a width: read from formulas and written to them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from mpcm_core import Model, Subsystem, Table
from mpcm_core.model import Domain

from .patterns import literal, match

SHAPES = {"bell": "Bell", "two bells": "Two bells", "uniform": "Uniform", "beta": "Beta"}
NARROWEST = 1e-4  # of the domain
# A uniform density is this many standard deviations wide.
_UNIFORM_WIDTH = math.sqrt(12)


@dataclass(frozen=True)
class Shape:
    """`width` is the standard deviation (of each bell), or the whole width of a uniform density."""

    kind: str
    position: float
    width: float
    second: float = 0.0  # the position of the second of two bells


def recognise(part: Subsystem, domain: Domain) -> Shape | None:
    """The shape of a subsystem's initial density, or None if it is just a formula, or data.

    So is a speck in a wide domain, which sliders as long as that domain could not move.
    """
    shape = _shape(part, domain)
    return shape if shape and shape.width > NARROWEST * (domain.high - domain.low) / 2 else None


def _shape(part: Subsystem, domain: Domain) -> Shape | None:
    low, high = domain
    if isinstance(part.initial, Table | Mapping) or not domain.is_finite:
        return None
    if not isinstance(part.initial, str) or _numbers("C", part.initial):
        return Shape("uniform", (low + high) / 2, high - low)
    if found := _numbers("uniform(u, A, B)", part.initial):
        return Shape("uniform", (found["A"] + found["B"]) / 2, found["B"] - found["A"])
    if found := _numbers(f"beta({_unit_state(domain)}, P, Q)", part.initial):
        p, q = found["P"], found["Q"]
        deviation = math.sqrt(p * q / (p + q + 1)) / (p + q)
        return Shape("beta", low + (high - low) * p / (p + q), (high - low) * deviation)
    for bell in ("normal(u, {}, S)", "exp(-(u - {})^2 / V)"):
        first, second = bell.format("A"), bell.format("B")
        for pattern in (first, f"{first} + {second}", f"({first} + {second}) / 2"):
            if (found := _numbers(pattern, part.initial)) and found.get("V", 1) > 0:
                width = found["S"] if "S" in found else math.sqrt(found["V"] / 2)
                kind = "two bells" if "B" in found else "bell"
                return Shape(kind, found["A"], width, found.get("B", 0.0))
    return None


def formula(shape: Shape, domain: Domain) -> str:
    """The text of a density of that shape on the subsystem's domain, not yet scaled."""
    position, width = literal(shape.position), literal(float(f"{shape.width:.6g}"))
    if shape.kind == "bell":
        return f"normal(u, {position}, {width})"
    if shape.kind == "two bells":
        return f"normal(u, {position}, {width}) + normal(u, {literal(shape.second)}, {width})"
    if shape.kind == "uniform":
        ends = (literal(round(shape.position + side * float(width) / 2, 12)) for side in (-1, 1))
        return f"uniform(u, {', '.join(ends)})"
    low, high = domain
    mean = min(max((shape.position - low) / (high - low), 0.01), 0.99)
    # p + q from the variance, but no less than keeps p, q >= 1 and so the density finite.
    total = mean * (1 - mean) / (shape.width / (high - low)) ** 2 - 1
    total = max(total, 1 / min(mean, 1 - mean))
    p, q = (f"{max(share * total, 1):.6g}" for share in (mean, 1 - mean))
    return f"beta({_unit_state(domain)}, {p}, {q})"


def formula_with(shape: Shape, domain: Domain, field: str, name: str) -> str:
    """As `formula`, with a parameter's name in place of one of the shape's numbers."""
    texts = {key: literal(getattr(shape, key)) for key in ("position", "second")}
    texts |= {"width": literal(float(f"{shape.width:.6g}")), field: name}
    position, second, width = (f"({texts[key]})" for key in ("position", "second", "width"))
    if shape.kind == "uniform":
        return f"uniform(u, {position} - {width} / 2, {position} + {width} / 2)"
    if shape.kind != "beta":
        centres = (position, second) if shape.kind == "two bells" else (position,)
        return " + ".join(f"normal(u, {centre}, {width})" for centre in centres)
    low, length = literal(domain.low), literal(domain.high - domain.low)
    m = f"clip(({position} - ({low})) / {length}, 0.01, 0.99)"
    total = f"max({m} * (1 - {m}) / ({width} / {length})^2 - 1, 1 / min({m}, 1 - {m}))"
    return f"beta({_unit_state(domain)}, max({m} * {total}, 1), max((1 - {m}) * {total}, 1))"


def converted(model: Model, index: int, kind: str) -> Shape:
    """A shape of another kind that lies about where the subsystem's density does now."""
    part, initial = model.subsystems[index], model.initials[index]
    low, high = model.domains[index] if model.domains[index].is_finite else initial.span
    length = high - low
    now = recognise(part, model.domains[index])
    if now and now.kind in ("bell", "beta"):
        mean, deviation = now.position, now.width
    elif now and now.kind == "two bells":
        mean, deviation = (now.position + now.second) / 2, now.width
    elif initial.mass > 0:
        first, second = (
            float(initial.basis.moment(initial.coefficients[None], k, low)[0]) / initial.mass
            for k in (1, 2)
        )
        mean, deviation = low + first, math.sqrt(max(second - first**2, (length / 100) ** 2))
    else:
        mean, deviation = low + length / 2, length / 10
    mean = round(mean, decimals(length))
    if kind == "two bells":
        apart = length / 5
        mean = min(max(mean, low + 1.5 * apart), high - 1.5 * apart)
        return Shape(kind, mean - apart, min(deviation, apart / 2), mean + apart)
    scale = _UNIFORM_WIDTH if kind == "uniform" else 1
    return Shape(kind, mean, round(deviation * scale, decimals(length)) or deviation)


def with_subsystem(model: Model, index: int, **changes: object) -> Model:
    parts = list(model.subsystems)
    parts[index] = replace(parts[index], **changes)  # type: ignore[arg-type]
    return replace(model, subsystems=tuple(parts))


def with_shape(model: Model, index: int, shape: Shape) -> Model:
    """The model with another shape for one subsystem, whose mass stays as it is."""
    initial = formula(shape, model.domains[index])
    return with_subsystem(model, index, initial=initial, mass=kept_mass(model, index))


def kept_mass(model: Model, index: int) -> str | float:
    """The `mass` with which another density weighs what the subsystem does now."""
    mass = model.subsystems[index].mass
    return mass if mass is not None else float(f"{mass_in_a_place(model, index):.7g}")


def mass_in_a_place(model: Model, index: int) -> float:
    """The subsystem's at the start; with places, its average over them."""
    return model.initials[index].mass / (len(model.places) if model.places else 1)


def differs_by_place(model: Model, index: int) -> bool:
    """Whether the places start with densities that one shape for them all would wipe out."""
    if model.places is None:
        return False
    own, given = model.place_initials[index], model.subsystems[index]
    uneven = given.mass is None and own.masses.min() < own.masses.max()
    return isinstance(given.initial, Mapping) or len(own.shapes) > 1 or bool(uneven)


def decimals(length: float) -> int:
    """The decimal places worth showing of a state, in a domain of this length."""
    return 4 - math.floor(math.log10(length))


def _unit_state(domain: Domain) -> str:
    """u, scaled to run from 0 to 1 over the domain."""
    low, high = domain
    shifted = f"(u {'-' if low > 0 else '+'} {literal(abs(low))})" if low else "u"
    return shifted if high - low == 1 else f"{shifted} / {literal(high - low)}"


def _numbers(pattern: str, text: str) -> dict[str, float] | None:
    """As `match`, but only numbers count: a parameter's slider already moves the others."""
    found = match(pattern, text) or {}
    numbers = {key: value for key, value in found.items() if isinstance(value, float)}
    return numbers if found and numbers == found else None
