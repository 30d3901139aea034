"""The versions that the places' values make of a rule, each of which needs its own integrals."""

from collections.abc import Collection, Iterator

import numpy as np

from ...errors import ModelError
from ...model import Model, Rule, alike
from ...numerics import Indices
from ..place_limits import MAX_VERSIONS


def refusal(model: Model, rule: Rule, cause: str) -> ModelError:
    index = [each.label for each in model.rules].index(rule.label)
    return ModelError(f"{rule.label}: {cause}", ("interaction", index))


class Versions:
    """Counts those of all the rules that it is asked about, and refuses too many."""

    def __init__(self, model: Model) -> None:
        self._model, self._count = model, 0

    def of(self, rule: Rule, inputs: Collection[int]) -> Iterator[tuple[dict[int, float], Indices]]:
        """Each set of numbers that the values among `inputs` take, and the places that have it."""
        model = self._model
        columns = {
            number: model.place_values[quantity.value.name]
            for number, quantity in sorted(rule.quantities.items())
            if number in inputs and quantity.value is not None
        }
        firsts, labels = alike(columns.values(), len(model.places or ()))
        earlier = f" and {self._count:,} of earlier ones" * bool(self._count)
        self._count += len(firsts) if len(firsts) > 1 else 0
        if self._count > MAX_VERSIONS:
            raise refusal(
                model,
                rule,
                f"the places' values make {len(firsts):,} different rules of it{earlier}, and this "
                f"method takes {MAX_VERSIONS:,}. Round them, as in round(20 * value) / 20, or use "
                "the method Agents.",
            )
        for label, first in enumerate(firsts):
            numbers = {number: float(column[first]) for number, column in columns.items()}
            yield numbers, np.flatnonzero(labels == label)
