"""Which places share the level curves of a rule.

A factor of the rate may differ between places at no cost. A value anywhere else makes a version of
the rule for each of its numbers.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ....analysis import separate_time
from ....model import Model
from ....numerics import Indices
from ...places import Versions
from ..schedule import Side, sides_of


class Version(NamedTuple):
    """A side with some values filled in, and the places that have those. `origin` counts sides."""

    side: Side
    members: Indices
    origin: int


def versions_of(model: Model) -> Iterator[Version]:
    versions = Versions(model)
    for origin, (number, rule) in enumerate(sides_of(model)):
        if rule.is_idle and rule.agent in model.mixtures and not rule.has_even_rate:
            continue  # It changes nothing, and a mixture has no rows for its states.
        is_apart = separate_time(rule.rate) is not None
        inputs = rule.phi.inputs if is_apart else rule.phi.inputs | rule.rate.inputs
        for numbers, members in versions.of(rule, inputs):
            rate = rule.rate if is_apart else rule.rate.given(numbers)
            own = replace(rule, rate=rate, phi=rule.phi.given(numbers))
            yield Version(Side(number, own), members, origin)
