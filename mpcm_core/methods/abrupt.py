"""Rules that can change abruptly with the population, as a lockdown at `mass(ill) > 0.1` does.

So does `x < t / 4`, when it passes a narrow group. Nobody knows beforehand when that happens, so a
time step may cross such a change.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..formula import Formula, Tape, Term
from ..formula import operations as ops
from ..model import Model, Quantity, needed_by

_ARITHMETIC = {ops.INPUT, ops.NEGATE, ops.ADD, ops.SUBTRACT, ops.MULTIPLY, ops.DIVIDE}
_THRESHOLDS = {ops.LESS, ops.LESS_EQUAL, ops.FLOOR, ops.ROUND}
# Beside variables, a part may depend on a quantity, and do so through more than arithmetic.
_QUANTITY, _BENT = "quantity", "bent"
# A step leaps if a formula varies so many times more within it than between its ends.
_HIDDEN = 4.0
_MOST_LOOKS = 2**16  # at a formula within a step, in all places together


def _parts(model: Model) -> Iterator[tuple[int, frozenset[str], Term]]:
    """Each step of the rules' formulas: its operation, what it depends on, and its value."""
    for rule in model.rules:
        for formula in rule.formulas if rule.quantities or "t" in rule.rate.variables else ():
            found: list[frozenset[str]] = []
            for step, term in zip(formula.steps, Tape().replay(formula.steps), strict=True):
                own = ops.variables_of(step)
                if step[0] == ops.INPUT and (quantity := rule.quantities.get(step[1])):
                    own = frozenset() if quantity.value else own - {"t"} | {_QUANTITY}
                own = own.union(*(found[row] for row in ops.operands(step)))
                bends = _QUANTITY in own and step[0] not in _ARITHMETIC
                found.append(own | {_BENT} if bends else own)
                yield step[0], found[-1], term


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
        _BENT in names or (operation not in _ARITHMETIC and {"t"} < names)
        for operation, names, _ in _parts(model)
    )


def about_thresholds(model: Model) -> str:
    """What to add to the message of a run whose steps are too short to finish."""
    if not any(own in _THRESHOLDS and _QUANTITY in names for own, names, _ in _parts(model)):
        return ""
    return (
        " A rule may be switching on and off without end, because it holds a quantity at its "
        "threshold. Then soften the switch: for mass(S) > 0.1, write "
        "(1 + tanh(300 * (mass(S) - 0.1))) / 2."
    )


class Windows:
    """Notices a step that leaps over a narrow range of a quantity in which a rule is different."""

    def __init__(self, model: Model, t_end: float) -> None:
        self._shortest = 1e-10 * t_end  # A quantity that jumps passes nothing in between.
        parts = (term for _, names, term in _parts(model) if names - {"t"} == {_QUANTITY, _BENT})
        self._curves = list(dict.fromkeys(map(Formula.of, parts)))
        self.quantities = needed_by(self._curves, model.measured)
        looks = np.clip(_MOST_LOOKS // len(model.places or [0]), 32, 512)
        self._shares = np.linspace(0, 1, looks)[:, None]

    def is_leapt(
        self, time: float, length: float, before: Mapping[int, ArrayLike],
        after: Mapping[int, ArrayLike],
    ) -> bool:  # fmt: skip
        """Given the `quantities` at the step's two ends, in one place or in each."""
        if length < self._shortest:
            return False
        shares, between = self._shares, {}
        for number in before:
            start, end = np.nan_to_num(before[number]), np.nan_to_num(after[number])
            between[number] = start + shares * (end - start)
        for curve in self._curves:
            values = curve.at((0.0, 0.0, 0.0, time + length * shares), between)
            with np.errstate(invalid="ignore"):
                seen, whole = np.abs(values[-1] - values[0]), np.ptp(values, axis=0)
            if (whole > _HIDDEN * seen + 1e-6 * np.abs(values).max(axis=0)).any():
                return True
        return False
