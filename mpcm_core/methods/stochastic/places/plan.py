"""A model with places as the kernel reads it. All runs share this."""

import math
from collections.abc import Iterator

import numpy as np

from .... import analysis
from ....formula import SLOTS, Formula, Tape, bundle
from ....formula import operations as ops
from ....model import EFFECTS, Model, Noise, Quantity, Rule, needed_by
from ....numerics import Array
from .. import bounds
from ..events import ROUND_OFF
from ..process import state_limits
from . import records
from .records import NONE

# Each window renews every place.
_MOST_WINDOWS, _WINDOWS_TIMES_PLACES = 4096, 2**20


class Plan:
    """The `process`, and what a run must supply to it.

    `values` are the places' own, by number. `reviewed` are the quantities that no running sum
    gives, with those that they use. `locals` has the row of each local average's table, by the
    subsystem at whose states it is read and by its number, and `ranges` has, by that row, the
    columns of its least and greatest value. `noises` are each with the rule that draws it.
    """

    def __init__(self, model: Model, t_end: float) -> None:
        assert model.places is not None
        self.model, self.t_end, self.places = model, t_end, model.places
        used = dict(sorted(pair for rule in model.rules for pair in rule.quantities.items()))
        self.values = {k: model.place_values[q.value.name] for k, q in used.items() if q.value}
        self.columns: dict[int, int] = {}
        self.locals: dict[tuple[int, int], int] = {}
        self.ranges: dict[int, tuple[int, int]] = {}
        self.noises: list[tuple[int, Noise]] = []
        self._formulas: list[Formula] = []
        self._inputs: list[tuple[int, int]] = []
        self._spare = 1 + max([0, *used, *(k for rule in model.rules for k in rule.draws)])
        self.ungauged = [k for k, q in used.items() if not (q.value or self._is_gauged(q))]
        slow = [Formula.of(Tape().input(k, ops.QUANTITY)) for k in self.ungauged]
        self.reviewed = needed_by(slow, used)
        rules = [self._rule(index, rule) for index, rule in enumerate(model.rules)]
        subsystems, gauges, terms = self._gauges(used)
        programs = bundle(self._formulas)
        code, self.constants = programs.code, programs.constants
        is_input = code[:, 0] == ops.INPUT
        code[is_input, 1] = [self.column(number) for number in code[is_input, 1].tolist()]
        bounding = code.copy()
        bounding[is_input & (code[:, 2] == ops.QUANTITY), 0] = ops.CONSTANT
        for number in used:
            self.column(number)
        links, back = self.places.network, self.places.network.reversed
        self.process = records.Process(
            np.array(rules, records.RULE),
            subsystems,
            gauges,
            code,
            bounding,
            programs.starts,
            np.array(terms, np.int64),
            np.array(self._inputs, np.int64).reshape(-1, 2),
            np.append(self._windows(), np.inf),
            link_starts=np.array(links.starts),
            link_ends=np.array(links.ends),
            link_weights=np.array(links.weights),
            back_starts=np.array(back.starts),
            back_ends=np.array(back.ends),
            back_weights=np.array(back.weights),
            lightest=float(links.weights.min(initial=np.inf)),
            t_end=t_end,
        )

    def column(self, number: int) -> int:
        """Where an input's value is in a place's row."""
        return self.columns.setdefault(number, len(self.columns))

    def _program(self, formula: Formula | None) -> int:
        if formula is None:
            return NONE
        self._formulas.append(formula)
        return len(self._formulas) - 1

    def _is_gauged(self, quantity: Quantity) -> bool:
        if quantity.formula is None:
            return quantity.kind in ("mass", "mean", "variance")
        return not quantity.is_local and quantity.formula.inputs <= self.values.keys()

    def _rule(self, index: int, rule: Rule) -> tuple[int, ...]:
        marks, held = [len(self._inputs)], {}
        for number in sorted({k for formula in rule.formulas for k in formula.inputs}):
            if number in rule.quantities and rule.quantities[number].is_local:
                row = self.locals.setdefault((rule.agent, number), len(self.locals))
                self._inputs.append((self.column(number), row))
                ends, tape = (self._spare + 2 * row, self._spare + 2 * row + 1), Tape()
                low, high = (tape.input(end, ops.QUANTITY) for end in ends)
                average = tape.input(number, ops.LOCAL_AVERAGE)
                held[number] = Formula.of(average.apply(ops.MAX, low).apply(ops.MIN, high))
                self.ranges[row] = self.column(ends[0]), self.column(ends[1])
        marks.append(len(self._inputs))
        for number, noise in rule.draws.items():
            self._inputs.append((self.column(number), len(self.noises)))
            self.noises.append((index, noise))
        rate, preference, reads = rule.rate, rule.preference, records.ALWAYS
        for quantity in needed_by(filter(None, (rate, preference)), rule.quantities).values():
            if quantity.value is None:
                reads |= 2**32 - 1 if quantity.subsystem is None else 1 << quantity.subsystem
        uses = records.USES_X * ("x" in rate.variables) + records.USES_Y * ("y" in rate.variables)
        uses += records.USES_T * bounds.uses_time(rate)
        programs = rate, rule.phi, rule.partner_phi, preference, rate.given(held)
        return (
            *(rule.agent, NONE if rule.partner is None else rule.partner, rule.target),
            *(EFFECTS.index(rule.effect), rule.partner_from != "here"),
            *map(self._program, programs),
            *(uses > 0, preference is not None and bounds.uses_time(preference)),
            *(*marks, len(self._inputs), reads, uses),
        )

    def _sums(self, quantity: Quantity) -> tuple[int, list[Formula], float, float]:
        """A gauge's kind, the terms of its sums, its origin and its period."""
        index, circle, state = quantity.subsystem, quantity.circle, Tape().variable(SLOTS["y"])
        if index is None or quantity.kind == "mass":
            return records.TOTAL if index is None else records.MASS, [], 0.0, 0.0
        if quantity.formula is not None:
            return records.AVERAGE, [quantity.formula], 0.0, 0.0
        if circle is not None:
            period = circle.high - circle.low
            angle = (state - circle.low) * (2 * math.pi / period)
            waves = [Formula.of(angle.apply(each)) for each in (ops.COS, ops.SIN)]
            kind = records.CIRCULAR_MEAN if quantity.kind == "mean" else records.CIRCULAR_VARIANCE
            return kind, waves, circle.low, period
        if quantity.kind == "mean":
            return records.AVERAGE, [Formula.of(state)], 0.0, 0.0
        initial = self.model.initials[index]  # About a state among the agents, for the digits.
        offset = state - (float(initial.quantiles([[0.5]])[0, 0]) if initial.mass > 0 else 0.0)
        return records.VARIANCE, [Formula.of(offset), Formula.of(offset * offset)], 0.0, 0.0

    def _gauges(self, used: dict[int, Quantity]) -> tuple[np.ndarray, np.ndarray, list[int]]:
        """The records of the subsystems and of the gauges, and the program of each sum."""
        rules, terms, gauges, subsystems = self.model.rules, list[int](), [], []
        read = {rule.agent for rule in rules if "x" in rule.rate.variables}
        read |= {rule.partner for rule in rules if "y" in rule.rate.variables}  # type: ignore[misc]
        met = {rule.partner for rule in rules if rule.partner_from != "here"}
        for index, domain in enumerate(self.model.domains):
            start = len(terms)
            for number, quantity in used.items():
                if (quantity.subsystem or 0) == index and not (
                    quantity.value or number in self.ungauged
                ):
                    kind, sums, origin, period = self._sums(quantity)
                    first = len(terms)
                    terms += map(self._program, sums)
                    own = kind, self.column(number), index, first, len(terms) - 1
                    gauges.append((*own, origin, period))
            own_sums = start, len(terms), index in read, index in met
            subsystems.append((*own_sums, *state_limits(domain)))
        return np.array(subsystems, records.SUBSYSTEM), np.array(gauges, records.GAUGE), terms

    def _timed(self) -> Iterator[tuple[Formula, Array, float]]:
        """Each rate with t in it, as it is about at the start; its box; and its partners' mass."""
        model, sums = self.model, self.places.network.matrix.sum(axis=1)
        crowd = float(np.sum([each.masses for each in model.place_initials], axis=0).max())
        for rule in model.rules:
            if bounds.uses_time(rule.rate):
                bands = dict.fromkeys(rule.rate.inputs, (crowd / 2, crowd))
                bands |= {k: (own.min(), own.max()) for k, own in self.values.items()}
                box = np.array(model.box(rule, self.t_end))
                for axis, index in (analysis.X, rule.agent), (analysis.Y, rule.partner):
                    if index is not None and not model.domains[index].is_finite:
                        box[axis] = model.initials[index].span
                reach = float(sums.max()) if rule.partner_from != "here" else 1.0
                pace = 1.0 if rule.partner is None else crowd * reach
                yield bounds.banded(rule.rate, bands), box, pace

    def _windows(self) -> Array:
        """Their starts. They only save candidates: the ceilings hold in any windows."""
        if not (timed := list(self._timed())) or not self.t_end > ROUND_OFF**2:
            return np.zeros(1)
        rates, boxes, paces = zip(*timed, strict=True)
        most = min(_MOST_WINDOWS, max(_WINDOWS_TIMES_PLACES // len(self.places), 64))
        return bounds.time_windows(rates, boxes, np.array(paces), self.t_end, most)
