"""Quantities at t = 0, known just well enough to check and draw the formulas that use them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Array
from .initial import InitialDensity
from .quantities import Quantity
from .rules import Rule

_AGENTS = 512
# How far a quantity that is measured on so few agents may be off, as a share of its size.
_ROUGHNESS = 0.02


def typical_agents(initial: InitialDensity, count: int = _AGENTS) -> Array:
    """States that cut the mass into about equal shares, in increasing order."""
    grid = initial.basis.grid()
    below = np.maximum.accumulate(initial.cdf(grid))
    return np.interp((np.arange(count) + 0.5) / count * below[-1], below, grid)


def _value(
    quantity: Quantity, initials: Sequence[InitialDensity], known: Mapping[int, Array], x: Array
) -> tuple[Array | float, Array | float]:
    """A quantity, and by how much it may be off. A local average has a value for each `x`."""
    if quantity.value is not None:
        return quantity.value.mean, 0.0
    if quantity.subsystem is None:
        return sum(initial.mass for initial in initials), 0.0
    initial = initials[quantity.subsystem]
    if quantity.kind == "mass":
        return initial.mass, 0.0
    if (circle := quantity.circle) is not None:
        turn = 2 * np.pi / (circle.high - circle.low)
        pull = np.exp(1j * turn * (typical_agents(initial) - circle.low)).mean()
        direction = circle.wrap(circle.low + np.angle(pull) / turn)
        return (
            (direction, _ROUGHNESS / turn)
            if quantity.kind == "mean"
            else (1 - abs(pull), _ROUGHNESS)
        )
    if quantity.kind in ("mean", "variance"):
        moment, rows = initial.basis.moment, initial.coefficients[None] / initial.mass
        mean = float(moment(rows, 1)[0])
        return mean if quantity.kind == "mean" else float(moment(rows, 2, mean)[0]), 0.0
    states = typical_agents(initial)
    if quantity.share is not None:
        return float(initial.quantiles(quantity.share)), _ROUGHNESS * states.std()
    if quantity.formula is None:
        ranks = (2 * np.arange(_AGENTS) + 1) / _AGENTS - 1
        return ranks @ states / states.sum(), _ROUGHNESS
    values = quantity.formula.at((x[..., None] if quantity.is_local else 0, states, 0, 0), known)
    return values.mean(axis=-1), _ROUGHNESS * np.abs(values).max(axis=-1)


def initial_guesses(
    quantities: Mapping[int, Quantity], initials: Sequence[InitialDensity], x: Array
) -> Iterator[dict[int, Array]]:
    """The quantities' initial values, and then values that they may have instead.

    There are none if a quantity has no value yet, such as the mean of an empty subsystem.
    """
    if any(q.subsystem is not None and not initials[q.subsystem].mass for q in quantities.values()):
        return
    values: dict[int, Array] = {}
    errors: dict[int, Array] = {}
    with np.errstate(all="ignore"):
        for number, quantity in quantities.items():
            values[number], errors[number] = map(np.asarray, _value(quantity, initials, values, x))
    if not all(np.isfinite(value).all() for value in values.values()):
        return
    yield values
    if any(error.any() for error in errors.values()):
        for signs in np.random.default_rng(0).choice([-1.0, 1.0], (8, len(values))):
            for way in (signs, -signs):
                yield {k: values[k] + sign * errors[k] for k, sign in zip(values, way, strict=True)}


def first_landings(
    rule: Rule, initials: Sequence[InitialDensity], x: Array, y: ArrayLike, z: ArrayLike
) -> Array:
    """phi at t = 0, for a picture. Each draw is at its quantile z, short of the extremes."""
    shares = np.clip(z, 0.01, 0.99)
    draws = {number: noise.quantile(shares) for number, noise in rule.draws.items()}
    unknown = dict.fromkeys(rule.quantities, np.zeros(()))
    quantities = next(initial_guesses(rule.quantities, initials, x), unknown)
    return rule.phi.at((x, y, z, 0.0), draws | quantities)
