"""How high a formula can be in a box, and where: one search, which no narrow peak slips past.

A box has shape (4, 2): the low and high ends of x, y, z and t.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..formula import SLOTS, VARIABLES, Code, Formula, Tape, enclose, enclose_many, evaluate
from ..formula import operations as ops
from ..numerics import Array, kernel

Box = tuple[tuple[float, float], ...]
X, Y, Z, T = range(4)  # the rows of a box

# Each box's result: the highest value may be _BOUND, and _SEEN was found at _POINT.
_BOUND, _SEEN, _POINT = 0, 1, 2
_TIGHT = 1.1  # A ceiling within this factor of a value that the formula takes is good enough.
UNBOUNDED = 1e30  # A bound above this comes from dividing by next to 0.
_SPLITS, _MOST_SPLITS = 24, 400
# Points that fill a box evenly: the multiples of these roots, without their whole parts.
_SCATTER = np.arange(1, 2048)[:, None] * np.sqrt([2.0, 3.0, 7.0, 5.0]) % 1


@kernel(_nrt=False)
def search_highest(
    code: Code, constants: Array, boxes: Array, to_first: bool, undefined: float,
    scratch: tuple[Array, Array, Array, Array], results: Array,
) -> None:  # fmt: skip
    """Branch and bound: halve the part with the highest bound, along the axis that helps most.

    Overestimates shrink with their boxes and real peaks do not, so it homes in on spikes and poles
    that a grid would miss. Values below 0 count as 0, and NaN as `undefined`. With `to_first`, it
    ends at the first value above 0.
    """
    rows, values, parts, tops = scratch
    for index in range(len(boxes)):
        box, result = boxes[index], results[index]
        for axis in range(4):
            parts[0, axis, 0], parts[0, axis, 1] = box[axis, 0], box[axis, 1]
        tops[0], seen, worst = enclose(code, constants, rows, box)[1], 0.0, 0
        for count in range(1, len(tops)):
            part = parts[worst]
            x, y = (part[X, 0] + part[X, 1]) / 2, (part[Y, 0] + part[Y, 1]) / 2
            z, t = (part[Z, 0] + part[Z, 1]) / 2, (part[T, 0] + part[T, 1]) / 2
            value = evaluate(code, constants, values, x, y, z, t)
            value = value if value == value else undefined
            if value > seen:
                seen, result[_POINT + X], result[_POINT + Y] = value, x, y
                result[_POINT + Z], result[_POINT + T] = z, t
            # A bound far above anything seen is worth a longer search.
            far = tops[worst] > 100 * seen and (seen > 0 or tops[worst] > UNBOUNDED)
            enough = seen > 0 if to_first else count > _SPLITS and not far
            if enough or tops[worst] <= _TIGHT * seen:
                break
            chosen, least, widest, halves = -1, math.inf, 0.0, (0.0, 0.0)
            for axis in range(4):
                start, end = part[axis, 0], part[axis, 1]
                middle = (start + end) / 2
                if start < middle < end:
                    part[axis, 1] = middle
                    lower = max(enclose(code, constants, rows, part)[1], 0.0)
                    part[axis, 0], part[axis, 1] = middle, end
                    upper = max(enclose(code, constants, rows, part)[1], 0.0)
                    part[axis, 0] = start
                    score = min(lower, 1e300) + min(upper, 1e300)
                    width = (end - start) / (box[axis, 1] - box[axis, 0])
                    if score < least or (score == least and width > widest):
                        chosen, least, widest, halves = axis, score, width, (lower, upper)
            if chosen < 0 and not to_first:
                break
            for axis in range(4):
                parts[count, axis, 0], parts[count, axis, 1] = part[axis, 0], part[axis, 1]
            if chosen >= 0:
                part[chosen, 1] = parts[count, chosen, 0] = (part[chosen, 0] + part[chosen, 1]) / 2
            tops[worst], tops[count] = halves
            for other in range(count + 1):
                if tops[other] >= tops[worst]:  # Ties go to the newest part: depth first.
                    worst = other
        result[_BOUND], result[_SEEN] = max(tops[worst], 0.0), seen


def search_space(steps: int) -> tuple[Array, Array, Array, Array]:
    """The `scratch` of `search_highest`, for a formula of at most so many steps."""
    room = _MOST_SPLITS + 1
    return np.empty((steps, 2)), np.empty(steps), np.empty((room, 4, 2)), np.empty(room)


def _highest(formula: Formula, boxes: ArrayLike, to_first: bool, undefined: float = 0.0) -> Array:
    """A row of results for each box. An axis that the formula ignores is held at its middle."""
    flat, steps = np.array(boxes, dtype=np.float64).reshape(-1, 4, 2), len(formula.steps)
    for axis, name in enumerate(VARIABLES):
        if name not in formula.variables:
            flat[:, axis] = (flat[:, axis, :1] + flat[:, axis, 1:]) / 2
    results = np.empty((len(flat), _POINT + 4))
    search_highest(*formula.program, flat, to_first, undefined, search_space(steps), results)
    return results


def scattered(box: ArrayLike) -> Array:
    """Points that fill a finite box evenly, none of them at a round number: shape (4, points)."""
    low, high = np.asarray(box, dtype=np.float64).T
    return (low + (high - low) * _SCATTER).T


def ceilings(formula: Formula, boxes: Array) -> Array:
    """An upper bound on a formula, and at least 0, over each of `boxes`: shape (..., 4, 2)."""
    results, flat = _highest(formula, boxes, False), boxes.reshape(-1, 4, 2)
    # Intervals cannot bound a limit such as sin(x) / x, so it is sampled. Agents checks each rate
    # that it uses against the ceiling, and stops if this guess proves too low.
    for index in np.flatnonzero(results[:, _BOUND] > UNBOUNDED):
        values = formula(*scattered(flat[index]))
        results[index, _BOUND] = 2 * np.fmax.reduce(values, initial=results[index, _SEEN])
    return results[:, _BOUND].reshape(boxes.shape[:-2])


def find_escape(formula: Formula, box: ArrayLike, low: float, high: float) -> Array | None:
    """A point (x, y, z, t) where the formula is undefined or outside [low, high], if found."""
    value = formula.on(Tape())
    (result,) = _highest(Formula.of((low - value).apply(ops.MAX, value - high)), box, True, np.inf)
    return result[_POINT:] if result[_SEEN] > 0 else None


class Finding(NamedTuple):
    """A point that was looked for. With no point, it is still `possible` unless ruled out."""

    point: Array | None
    possible: bool


def find_common_point(formulas: Sequence[Formula], box: ArrayLike) -> Finding:
    """Look for a point (x, y, z, t) of a box where all the formulas are above 0."""
    tape = Tape()
    least = tape.constant(1.0) if not formulas else formulas[0].on(tape)
    for formula in formulas[1:]:
        least = least.apply(ops.MIN, formula.on(tape))
    whole, spans = Formula.of(least), np.array(box, dtype=np.float64)
    if whole.inputs or not np.isfinite(spans).all():  # The search can try no point of these.
        return Finding(None, bounds_over(whole, spans)[1] > 0)
    (result,) = _highest(whole, box, True)
    found = result[_SEEN] > 0
    return Finding(result[_POINT:] if found else None, bool(found or result[_BOUND] > 0))


def bounds_over(formula: Formula, box: ArrayLike) -> tuple[float, float]:
    """Bounds on a formula over one box, whose ends may be infinite."""
    ((low, high),) = enclose_many(*formula.program, np.array([box], dtype=np.float64))
    return float(low), float(high)


def bounds_between(
    formula: Formula,
    variable: str,
    starts: Array,
    ends: Array,
    inputs: Mapping[int, float] | None = None,
) -> Array:
    """Bounds on a formula of one variable, over each interval: shape (intervals, 2)."""
    boxes = np.zeros((len(starts), 4, 2))
    boxes[:, SLOTS[variable], 0], boxes[:, SLOTS[variable], 1] = starts, ends
    code, constants = formula.program
    if inputs:  # Far quicker than `given`.
        code, constants = code.copy(), constants.copy()
        for number, value in inputs.items():
            row = formula.input_rows[number]
            code[row, 0], constants[row] = ops.CONSTANT, value
    return enclose_many(code, constants, boxes)
