"""Rules that can change abruptly with the population, as a lockdown at `mass(ill) > 0.1` does.

Nobody knows beforehand when that happens, so a time step may cross such a change.
"""

from collections.abc import Iterator

from ..formula import operations as ops
from ..model import Model, Quantity

_ARITHMETIC = {ops.INPUT, ops.NEGATE, ops.ADD, ops.SUBTRACT, ops.MULTIPLY, ops.DIVIDE}
_THRESHOLDS = {ops.LESS, ops.LESS_EQUAL, ops.FLOOR, ops.ROUND}


def _operations(model: Model) -> Iterator[int]:
    """Those that rules apply to quantities."""
    for rule in model.rules:
        measured = {number for number, each in rule.quantities.items() if each.value is None}
        for formula in rule.formulas if measured else ():
            reads: list[bool] = []
            for step in formula.steps:
                is_quantity = step[0] == ops.INPUT and step[1] in measured
                reads.append(is_quantity or any(reads[row] for row in ops.operands(step)))
                if reads[-1]:
                    yield step[0]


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
    return not _ARITHMETIC.issuperset(_operations(model)) or any(
        _may_jump(model, quantity) for quantity in used
    )


def about_thresholds(model: Model) -> str:
    """What to add to the message of a run whose steps are too short to finish."""
    if _THRESHOLDS.isdisjoint(_operations(model)):
        return ""
    return (
        " A rule may be switching on and off without end, because it holds a quantity at its "
        "threshold. Then soften the switch: for mass(S) > 0.1, write "
        "(1 + tanh(300 * (mass(S) - 0.1))) / 2."
    )
