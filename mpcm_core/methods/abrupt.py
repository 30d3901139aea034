"""Rules that can change abruptly with the population, as a lockdown at `mass(ill) > 0.1` does.

So does `x < t / 4`, when it passes a narrow group. Nobody knows beforehand when that happens, so a
time step may cross such a change.
"""

from collections.abc import Iterator

from ..formula import operations as ops
from ..model import Model, Quantity

_ARITHMETIC = {ops.INPUT, ops.NEGATE, ops.ADD, ops.SUBTRACT, ops.MULTIPLY, ops.DIVIDE}
_THRESHOLDS = {ops.LESS, ops.LESS_EQUAL, ops.FLOOR, ops.ROUND}
_QUANTITY = "quantity"


def _operations(model: Model) -> Iterator[tuple[int, frozenset[str]]]:
    """Each operation in the rules, and what it depends on: variables, and perhaps a quantity."""
    for rule in model.rules:
        for formula in rule.formulas:
            found: list[frozenset[str]] = []
            for step in formula.steps:
                own = ops.variables_of(step)
                if step[0] == ops.INPUT and (quantity := rule.quantities.get(step[1])):
                    own = frozenset() if quantity.value else frozenset([_QUANTITY])
                found.append(own.union(*(found[row] for row in ops.operands(step))))
                yield step[0], found[-1]


def _may_jump(model: Model, quantity: Quantity) -> bool:
    """A quantile jumps across a gap, and all but a mass are 0 while their subsystem is empty."""
    if quantity.kind == "mass" or (index := quantity.subsystem) is None:
        return False
    masses = model.place_initials[index].masses if model.places else [model.initials[index].mass]
    may_vanish = any(
        rule.agent == index and (rule.effect == "death" or rule.target != index)
        for rule in model.sides
    )
    return quantity.kind == "quantile" or may_vanish or not min(masses) > 0


def is_abrupt(model: Model) -> bool:
    used = (quantity for rule in model.rules for quantity in rule.quantities.values())
    return any(_may_jump(model, quantity) for quantity in used) or any(
        operation not in _ARITHMETIC and (_QUANTITY in names or {"t"} < names)
        for operation, names in _operations(model)
    )


def about_thresholds(model: Model) -> str:
    """What to add to the message of a run whose steps are too short to finish."""
    if not any(own in _THRESHOLDS and _QUANTITY in names for own, names in _operations(model)):
        return ""
    return (
        " A rule may be switching on and off without end, because it holds a quantity at its "
        "threshold. Then soften the switch: for mass(S) > 0.1, write "
        "(1 + tanh(300 * (mass(S) - 0.1))) / 2."
    )
