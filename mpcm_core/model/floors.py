"""Floors whose argument reads the population, as the wrap round a circle does with `mean(S)`.

Methods cut a formula at each step of a floor. To them a quantity could be any number, and so the
steps would have no end. The model knows each quantity's range, and writes out the few that occur.
"""

import math

import numpy as np

from ..analysis import Box, bounds_over
from ..formula import Formula, Tape, Term
from ..formula import operations as ops
from .vocabulary import Vocabulary

_MOST_STEPS = 16
_MARGIN = 0.01  # A computed quantity may pass the end of its range by its error.


def _bounds(formula: Formula, words: Vocabulary, box: Box) -> tuple[float, float]:
    tape, inputs = Tape(), {}
    for number in formula.inputs:
        low, high = _range(number, words, box)
        inputs[number] = tape.input(number, ops.QUANTITY).apply(ops.MAX, low).apply(ops.MIN, high)
    return bounds_over(Formula.of(tape.replay(formula.steps, inputs=inputs)[-1]), box)


def _range(number: int, words: Vocabulary, box: Box) -> tuple[float, float]:
    """Of a draw or a quantity. That of an empty subsystem is 0."""
    if number in words.draws:
        return words.draws[number].support
    quantity = words.measured[number]
    if quantity.value is not None:
        return quantity.value.low, quantity.value.high
    if quantity.subsystem is None or quantity.kind == "mass":
        return 0.0, math.inf
    low, high = domain = words.domains[quantity.subsystem]
    if quantity.formula is not None:
        low, high = _bounds(quantity.formula, words, (box[0], domain[:], *box[2:]))
    elif quantity.kind == "variance":
        low, high = 0.0, 1.0 if domain.periodic else (high - low) ** 2 / 4
    elif quantity.kind == "gini":
        low, high = 0.0, 1.0 if low >= 0 else math.inf
    return min(low, 0.0), max(high, 0.0)


def _written_out(value: Term, words: Vocabulary, box: Box) -> Term | None:
    """The floor of a value as a choice between its steps, where that is needed and they are few."""
    formula = Formula.of(value)
    if not formula.inputs & words.measured.keys() or formula.variables <= {"t"}:
        return None
    first, last = np.floor(np.add(_bounds(formula, words, box), [-_MARGIN, _MARGIN]))
    if not last - first < _MOST_STEPS:
        return None
    level = value.tape.constant(float(last))
    for step in range(int(last), int(first), -1):
        level = (value < step).where(step - 1, level)
    return level


def with_finite_floors(formula: Formula, words: Vocabulary, box: Box) -> Formula:
    """The same formula of an encounter in `box`, at any time."""
    if not formula.inputs & words.measured.keys():
        return formula
    tape, terms, ever = Tape(), list[Term](), (*box[:3], (0.0, math.inf))
    for row, step in enumerate(formula.steps):
        level = _written_out(terms[step[1]], words, ever) if step[0] == ops.FLOOR else None
        terms = [*terms, level] if level else tape.replay(formula.steps[: row + 1], done=terms)
    return Formula.of(terms[-1])
