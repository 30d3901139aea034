"""The values that a quantity can have, in whatever state the population is."""

import math
from collections.abc import Mapping

from ...analysis import bounds_over
from ...formula import Formula, Tape
from ...formula import operations as ops
from ...model import Model, Quantity, Span

_ANY, _NOT_NEGATIVE = (-math.inf, math.inf), (0.0, math.inf)


def _of_formula(
    model: Model, formula: Formula, known: Mapping[int, Quantity], states: Span = _ANY
) -> Span:
    tape, inputs = Tape(), {}
    for number in formula.inputs:
        low, high = _of_quantity(model, known[number], known)
        inputs[number] = tape.input(number, ops.QUANTITY).apply(ops.MAX, low).apply(ops.MIN, high)
    bounded = Formula.of(tape.replay(formula.steps, inputs=inputs)[-1])
    return bounds_over(bounded, (_ANY, states, _ANY, _NOT_NEGATIVE))


def _of_quantity(model: Model, quantity: Quantity, known: Mapping[int, Quantity]) -> Span:
    if quantity.over is not None:
        low, high = _of_formula(model, quantity.over.formula, dict(quantity.over.quantities))
        count = len(model.places) if model.places and quantity.kind == "total" else 1
        return count * low, count * high
    if quantity.value is not None:
        return quantity.value.low, quantity.value.high
    if quantity.subsystem is None or quantity.kind == "mass":
        return 0.0, model.total_mass if model.conserves_mass else math.inf
    low, high = domain = model.domains[quantity.subsystem]
    if quantity.formula is not None:
        return _of_formula(model, quantity.formula, known, (low, high))
    if quantity.kind == "variance":
        return 0.0, 1.0 if domain.periodic else (high - low) ** 2 / 4
    if quantity.kind == "gini":
        return (0.0, 1.0) if low >= 0 else _ANY
    return _ANY if domain.periodic else (low, high)  # A band may cross the seam of a circle.


def range_of(model: Model, text: str) -> Span:
    """Bounds on a formula of quantities, at the model's values of its parameters."""
    return _of_formula(model, *model.read_quantity(text))
