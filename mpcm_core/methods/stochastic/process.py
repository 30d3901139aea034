"""A model as the exact simulation reads it, with ceilings on its rates.

On a domain of moderate width the ceilings hold everywhere. Otherwise they hold within a *reach*
around the agents. Likewise they hold while each quantity in a rate stays within a *band*. When an
agent leaves the reach or a quantity its band, they are made anew.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ... import analysis
from ...formula import Formula, bundle
from ...model import EFFECTS, Domain, Model, Noise, Rule
from ...numerics import Array
from . import bounds, events, limits
from .bounds import Span
from .population import groups_of, reachable_mass

_MOST_CELLS = 32
_MOST_WINDOWS = 4096
_MOST_BOXES = 2**18
# A domain this many times wider than the initial densities is treated like one without ends.
_WIDE = 16.0
# A rate that doubles between these distances from an end, in widths, has a pole there.
_CLOSER = np.array([[1e-6], [1e-13]])


class Reach(NamedTuple):
    """The states for which a subsystem's ceilings hold, and edges for cells across them."""

    low: float
    high: float
    ladder: tuple[float, ...] = ()


def reach_around(states: Array, domain: Domain, poles: Collection[float] = ()) -> Reach:
    """Some room around the agents. Cells widen with their distance from most of them.

    It stops short of `poles`, which are ends of the domain.
    """
    if not len(states):  # The first to come will show the scale.
        return Reach(*np.clip([0.0, 0.0], *domain).tolist())
    least, first, middle, last, most = np.quantile(states, [0, 0.25, 0.5, 0.75, 1]).tolist()
    size = 2.0 ** math.floor(
        math.log2(max(last - first, 1e-9 * (most - least)) or abs(middle) or 1)
    )
    # Round numbers, so that the runs of an ensemble mostly share their ceilings.
    middle = round(middle / size) * size
    far = [max(1.5 * gap / size, 2.0) for gap in (middle - least, most - middle)]
    octaves = [math.ceil(math.log2(each)) + 1 for each in far]
    low = max(domain.low, middle - size * 2.0 ** (octaves[0] - 1))
    high = min(domain.high, middle + size * 2.0 ** (octaves[1] - 1))
    powers = np.arange(0, max(octaves), math.ceil(max(octaves) / 12))
    ladder = np.unique([middle, *(middle - size * 2.0**powers), *(middle + size * 2.0**powers)])
    for pole in poles:
        nearest = least - pole if pole == domain.low else pole - most
        gap = 2.0 ** (2 * math.floor(math.log(nearest, 4)) - 2) if nearest > 0 else 0.0
        if pole == domain.low:
            low = max(low, pole + gap)
        else:
            high = min(high, pole - gap)
    return Reach(low, high, tuple(ladder[(low < ladder) & (ladder < high)].tolist()))


def state_limits(domain: Domain) -> tuple[float, float, float]:
    """The least and the greatest state of an agent, and the round-off allowed beyond them."""
    size = max(abs(end) if math.isfinite(end) else 1e3 for end in domain)
    low, high = np.clip(domain, -limits.MAX_AGENT_STATE, limits.MAX_AGENT_STATE).tolist()
    return low, high, 1e-12 * size


class Plan:
    """What all runs of a model share: its rules as a program, and the ceilings made so far."""

    def __init__(self, model: Model, t_end: float) -> None:
        self.model, self.t_end = model, t_end
        formulas = [formula for rule in model.rules for formula in rule.formulas]
        self.programs = bundle(formulas)
        # Newborns may come to weigh more than their parents, lest thinning them leave no parents.
        self.groups = groups_of(model, by_birth=False)
        self.rules = np.zeros(len(model.rules), events.RULE)
        # The rows of the code that hold each quantity; the local averages, each with the subsystem
        # at whose states it is read; and the noises, each with the rule that draws it.
        self.rows: dict[int, list[int]] = {}
        self.locals: dict[tuple[int, int], int] = {}
        self.noises: list[tuple[int, Noise]] = []
        self._inputs: list[tuple[int, int]] = []
        done = 0
        for index, rule in enumerate(model.rules):
            self._add(index, rule, self.programs.starts[done : done + len(rule.formulas) + 1])
            done += len(rule.formulas)
        spans = [initial.span for initial in model.initials if initial.mass > 0]
        width = max(high for _, high in spans) - min(low for low, _ in spans)
        read = {index for rule in model.rules for index in self._read_by(rule).values()}
        self.poles = self._poles(min(low for low, _ in spans), width)
        # The subsystems whose ceilings need a reach.
        self.open = [
            i for i in sorted(read) if self.poles[i] or np.ptp(model.domains[i]) > _WIDE * width
        ]
        self.rate_inputs = sorted({k for rule in model.rules for k in rule.rate.inputs})
        self._tables = lru_cache(maxsize=16)(self._make_tables)
        self.is_reviewed = bool(self.rows or self.locals) or not model.conserves_mass
        # The process, if one serves for all runs and all time.
        self.lasting: events.Process | None = None
        if not self.open and not self.rate_inputs:
            masses = np.array([initial.mass for initial in model.initials])
            self.lasting = self.process([Reach(*domain) for domain in model.domains], {}, masses)

    def _add(self, index: int, rule: Rule, starts: np.ndarray) -> None:
        uses = [
            (number, start + row)
            for formula, start in zip(rule.formulas, starts.tolist(), strict=False)
            for number, row in formula.input_rows.items()
        ]
        marks = [len(self._inputs)]
        for number, row in uses:
            if number in rule.quantities and rule.quantities[number].is_local:
                table = self.locals.setdefault((rule.agent, number), len(self.locals))
                self._inputs.append((row, table))
            elif number in rule.quantities:
                self.rows.setdefault(number, []).append(row)
        marks.append(len(self._inputs))
        for number, noise in rule.draws.items():
            self._inputs += [(row, len(self.noises)) for each, row in uses if each == number]
            self.noises.append((index, noise))
        self.rules[index] = (
            *(rule.agent, -1 if rule.partner is None else rule.partner, rule.target),
            *(EFFECTS.index(rule.effect), rule.rate.constant is None),
            *(*starts[:3], starts[-1], *marks, len(self._inputs), events.ROUND_OFF),
        )

    def _poles(self, start: float, width: float) -> list[set[float]]:
        """For each subsystem, the ends of its domain toward which a rate grows without bound."""
        domains = self.model.domains
        found: list[set[float]] = [set() for _ in domains]
        near = [Reach(*np.clip([start, start + width], *domain)) for domain in domains]
        for rule in self.model.rules:
            for axis, index in self._read_by(rule).items():
                point = list(analysis.scattered(self.box(rule, near))[:, :16])
                low, high = domains[index]
                for end, inward in (low, 1), (high, -1):
                    if math.isfinite(end):
                        point[axis] = end + inward * min(width, high - low) * _CLOSER
                        far, close = rule.rate.at(point, dict.fromkeys(rule.rate.inputs, 1.0))
                        found[index] |= {end} if ((close > 2 * far) & (far > 0)).any() else set()
        return found

    @staticmethod
    def _read_by(rule: Rule) -> dict[int, int]:
        """The subsystems whose states a rate depends on, by their axes in a box."""
        sides = ("x", analysis.X, rule.agent), ("y", analysis.Y, rule.partner)
        return {axis: i for name, axis, i in sides if i is not None and name in rule.rate.variables}

    def box(self, rule: Rule, reaches: Sequence[Reach]) -> Array:
        """The ranges of a rate's variables. A state that it ignores is held at 0."""
        box = np.array([(0.0, 0.0), (0.0, 0.0), (0.0, 1.0), (0.0, self.t_end)])
        for axis, index in self._read_by(rule).items():
            box[axis] = reaches[index][:2]
        return box

    def _cells(
        self, rates: Sequence[Formula], reaches: Sequence[Reach], paces: Array
    ) -> list[Array]:
        """For each subsystem, the starts of cells that set apart the states with high rates."""
        curves: list[list[bounds.CeilingCurve]] = [[] for _ in reaches]
        for rule, rate, encounters in zip(self.model.rules, rates, paces * self.t_end, strict=True):
            for axis, index in self._read_by(rule).items() if encounters > 1e-200 else ():
                # A wasted candidate or two for each agent costs less than more cells would.
                box, negligible = self.box(rule, reaches), 2 / encounters
                curves[index].append(bounds.ceiling_curve(rate, box, axis, negligible))
        return [
            np.union1d(bounds.cell_starts(found, reach.low, 4.0, _MOST_CELLS), reach.ladder)
            for found, reach in zip(curves, reaches, strict=True)
        ]

    def _make_tables(
        self, rates: tuple[Formula, ...], reaches: tuple[Reach, ...], masses: tuple[float, ...]
    ) -> tuple[list[Array], Array, list[Array]]:
        """The cells, the windows, and each rate's ceilings by window and by pair of cells."""
        rules, paces = self.model.rules, reachable_mass(self.model, masses=np.array(masses))
        cells, whole = self._cells(rates, reaches, paces), [self.box(r, reaches) for r in rules]
        widest = max(map(len, cells))
        most = min(_MOST_WINDOWS, _MOST_BOXES // max(widest**2, widest * len(rules)))
        timed = [bounds.uses_time(rate) for rate in rates]
        windows = bounds.time_windows(rates, whole, paces * timed, self.t_end, most)
        tables = []
        for rule, rate, boxes, in_time in zip(rules, rates, whole, timed, strict=True):
            cuts = {axis: cells[index] for axis, index in self._read_by(rule).items()}
            cuts |= {analysis.T: windows} if in_time else {}
            for axis in analysis.T, analysis.X, analysis.Y:
                used = axis in cuts
                boxes = bounds.sliced(boxes, axis, cuts[axis]) if used else boxes[..., None, :, :]
            tables.append(np.minimum(analysis.ceilings(rate, boxes), bounds.HIGHEST))
        return cells, windows, tables

    def process(
        self,
        reaches: Sequence[Reach],
        bands: Mapping[int, Span],
        masses: Array,
        states: Sequence[Array] = (),
    ) -> events.Process:
        """The process within those reaches and bands. The agents' `states` tighten its ceilings."""
        model = self.model
        rates = tuple(bounds.banded(rule.rate, bands) for rule in model.rules)
        cells, windows, tables = self._tables(rates, tuple(reaches), tuple(masses.tolist()))
        counts = {
            index: np.bincount(own[1:].searchsorted(states[index], "right"), minlength=len(own))
            for index, own in enumerate(cells if self.open else ())
        }
        widest = max(map(len, cells))
        ceilings = np.zeros((len(windows), len(model.rules), 2, widest))
        for index, (rule, table) in enumerate(zip(model.rules, tables, strict=True)):
            if counts and rule.partner is not None and min(table.shape[1:]) > 1:
                vectors = bounds.separate_for(table, counts[rule.agent], counts[rule.partner])
            else:
                vectors = bounds.separate(table)
            for side, vector in enumerate(vectors):
                size = vector.shape[1] if vector.shape[1] > 1 else widest
                ceilings[:, index, side, :size] = vector
        ranges = np.zeros(len(reaches), events.STATES)
        for index, (domain, reach) in enumerate(zip(model.domains, reaches, strict=True)):
            ranges[index] = *state_limits(domain), reach.low, reach.high
        return events.Process(
            self.rules.copy(),
            self.programs.code,
            np.array(self._inputs, np.int64).reshape(-1, 2),
            np.append(windows, np.inf),
            ceilings,
            ranges,
            np.cumsum([0, *map(len, cells)]),
            np.concatenate(cells),
        )
