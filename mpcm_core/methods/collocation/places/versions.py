"""Which places share the level curves of a rule.

A factor of the rate may differ between places at no cost. A value anywhere else makes a version of
the rule for each of its numbers.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....analysis import separate_time
from ....errors import ModelError
from ....model import Model, alike
from ....numerics import Indices
from ...place_limits import MAX_VERSIONS
from ..schedule import Side, sides_of


class Version(NamedTuple):
    """A side with some values filled in, and the places that have those. `origin` counts sides."""

    side: Side
    members: Indices
    origin: int


def versions_of(model: Model) -> Iterator[Version]:
    for origin, (number, rule) in enumerate(sides_of(model)):
        if rule.is_idle and rule.agent in model.mixtures and not rule.has_even_rate:
            continue  # It changes nothing, and a mixture has no rows for its states.
        is_apart = separate_time(rule.rate) is not None
        inputs = rule.phi.inputs if is_apart else rule.phi.inputs | rule.rate.inputs
        columns = {
            key: model.place_values[quantity.value.name]
            for key, quantity in rule.quantities.items()
            if key in inputs and quantity.value is not None
        }
        firsts, labels = alike(columns.values(), len(model.places or ()))
        if len(firsts) > MAX_VERSIONS:
            raise ModelError(
                f"{rule.label}: the places' values make {len(firsts):,} different rules of it, and "
                f"MPCM takes {MAX_VERSIONS}. Round them, as in round(20 * value) / 20.",
                ("interaction", number),
            )
        for label, first in enumerate(firsts):
            numbers = {key: float(column[first]) for key, column in columns.items()}
            rate = rule.rate if is_apart else rule.rate.given(numbers)
            own = replace(rule, rate=rate, phi=rule.phi.given(numbers))
            yield Version(Side(number, own), np.flatnonzero(labels == label), origin)
