"""Subsystems whose density is always a sum of a few fixed shapes, so that only masses change.

That holds where agents leave at a rate that ignores states, and arrive with a state that is known
in advance. With one shape, as when the state never matters, a subsystem is one number a place.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics import Array
from .domain import Domain
from .initial import InitialDensity, resolve
from .parts import Table
from .place_initials import PlaceInitials, shape_key
from .rules import Rule

MAX_SHAPES = 8
# A density of mass 1, or the one state at which all its mass is.
Shape = InitialDensity | float


class Mixture(NamedTuple):
    """A subsystem's shapes by their keys, which other subsystems may share.

    `initial` has each shape's mass in each place at t = 0: shape (places, shapes).
    """

    shapes: dict[Hashable, Shape]
    initial: Array


def landing_shape(rule: Rule, domain: Domain) -> tuple[Hashable, Shape] | None:
    """Where agents land, with its key, if that is one state or evenly spread over an interval."""
    if rule.phi.constant is not None:
        return rule.phi.constant, rule.phi.constant
    if rule.phi.variables != {"z"} or rule.phi.inputs:
        return None
    ends = sorted(rule.phi(z=[0.0, 1.0]).tolist())
    if not (slope := rule.phi.derivative("z").constant) or not np.isclose(abs(slope), np.ptp(ends)):
        return None
    density = resolve(Table(tuple(ends), (1.0, 1.0)), domain).with_mass(1.0)
    return shape_key(density), density


def mixtures(
    rules: Sequence[Rule], domains: Sequence[Domain], initials: Sequence[PlaceInitials]
) -> dict[int, Mixture]:
    """The subsystems that are such sums, by index. In each of `rules` only the agent changes."""
    found: dict[int, dict[Hashable, Shape]] = {
        index: {shape_key(shape): shape for shape in own.shapes} if own.masses.any() else {}
        for index, own in enumerate(initials)
        if len(own.shapes) <= MAX_SHAPES
    }
    sizes = None
    while sizes != (sizes := {index: len(shapes) for index, shapes in found.items()}):
        for rule in rules:
            is_even = rule.has_even_rate
            if rule.effect != "birth" and not is_even:
                found.pop(rule.agent, None)
            if rule.effect == "death" or rule.target not in found:
                continue
            if is_even and rule.keeps_state and rule.agent in found:
                found[rule.target] |= found[rule.agent]
            elif is_even and (landing := landing_shape(rule, domains[rule.target])):
                found[rule.target].setdefault(*landing)
            else:
                del found[rule.target]
        found = {index: shapes for index, shapes in found.items() if len(shapes) <= MAX_SHAPES}
    result = {}
    for index, shapes in found.items():
        own = initials[index]
        shapes = shapes or {shape_key(own.shapes[0]): own.shapes[0]}  # It stays empty.
        masses = np.zeros((len(own.masses), len(shapes)))
        masses[np.arange(len(masses)), own.which] = own.masses
        result[index] = Mixture(shapes, masses)
    return result
