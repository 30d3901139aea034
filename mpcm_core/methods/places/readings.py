"""Formulas of time, values and quantities, read in every place at every stage of a step."""

from collections.abc import Sequence

import numpy as np

from ...formula import Code, Formula, Tape, evaluate
from ...formula import operations as ops
from ...model import Model
from ...numerics import Array, Indices, kernel


@kernel
def evaluate_rows(code: Code, steps: Indices, rows: Array, time: float) -> None:
    """Do those steps of a tape, whose every row holds a number for each place."""
    for step in steps:
        operation, out = code[step, 0], rows[step]
        if operation == ops.VARIABLE:
            out[:] = time
            continue
        a, b, c = rows[code[step, 1]], rows[code[step, 2]], rows[code[step, 3]]
        if operation == ops.MULTIPLY:
            for n in range(len(out)):
                out[n] = a[n] * b[n]
        elif operation == ops.ADD:
            for n in range(len(out)):
                out[n] = a[n] + b[n]
        elif operation == ops.SUBTRACT:
            for n in range(len(out)):
                out[n] = a[n] - b[n]
        elif operation == ops.DIVIDE:
            for n in range(len(out)):
                out[n] = a[n] / b[n]
        else:  # As a tape of its own, after three constants.
            single, given, scratch = np.zeros((4, 4), np.int32), np.zeros(4), np.empty(4)
            single[3, 0], single[3, 2], single[3, 3] = operation, 1, 2
            for n in range(len(out)):
                given[0], given[1], given[2] = a[n], b[n], c[n]
                out[n] = evaluate(single, given, scratch, 0.0, 0.0, 0.0, time)


class Readings:
    """Several formulas on one tape, so that what they share is worked out once.

    `rows` has shape (steps, lanes * places), and formula k is in row `outputs[k]`. Only the steps
    in `changing` need to be done again. Each row of `masses` has the row of a mass, and its
    subsystem or -1 for all. The method fills the row of each quantity in `others`.
    """

    def __init__(self, model: Model, formulas: Sequence[Formula], lanes: int) -> None:
        tape, measured = Tape(), model.measured
        self.outputs = [formula.on(tape).row for formula in formulas]
        tape.constant(0.0)  # No tape is empty.
        self.code, constants = Formula(tuple(tape.steps)).program
        self.rows = np.repeat(constants[:, None], lanes * len(model.places or ()), axis=1)
        self.others: dict[int, int] = {}
        self.varies: list[bool] = []
        masses = []
        for row, step in enumerate(tape.steps):
            varies = step[0] == ops.VARIABLE or any(self.varies[k] for k in ops.operands(step))
            if step[0] == ops.INPUT:
                quantity = measured[step[1]]
                if varies := quantity.value is None:
                    if quantity.kind == "mass":
                        masses.append(
                            (row, -1 if quantity.subsystem is None else quantity.subsystem)
                        )
                    else:
                        self.others[step[1]] = row
                else:
                    self.rows[row] = np.tile(model.place_values[quantity.value.name], lanes)
            self.varies.append(varies)
        self.masses = np.array(masses, np.int64).reshape(-1, 2)
        computed, changes = self.code[:, 0] > ops.INPUT, np.array(self.varies)
        self.changing = np.flatnonzero(computed & changes)
        evaluate_rows(self.code, np.flatnonzero(computed & ~changes), self.rows, 0.0)
