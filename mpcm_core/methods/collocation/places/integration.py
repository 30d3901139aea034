"""One run of MPCM through all places, with the checks on each."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from ....analysis import scattered
from ....errors import SolveError, Stop, check_stop, quote
from ....model import Model
from ....numerics import Array
from ....results import ByPlace, PlaceProfiles, Snapshot, place_totals
from ...places import wrong_value
from .. import health
from ..assembly import check_part, spills
from ..integration import ABSOLUTE_TOLERANCE, check_size
from ..schedule import schedule
from ..settings import Settings
from ..stepping import MAX_GROWTH, MIN_GROWTH
from .equations import PlaceEquations
from .layout import Layout
from .stepping import Stepper, Work
from .versions import versions_of

# A place with less than this share of its usual mass holds mostly the error of the time steps.
_DESERTED = 1e-6


class PlaceIntegration:
    """Making one refuses what MPCM cannot take. `snapshots` then does the work."""

    def __init__(self, model: Model, method: Settings, times: Array, stop: Stop | None) -> None:
        assert model.places is not None
        self.model, self.method, self.times, self.stop = model, method, times, stop
        self._names, self.layout = model.places.names, Layout(model, method.nodes, stop)
        layout = self.layout
        sizes = [span.stop - span.start for span in layout.spans]
        check_size(method, times, layout.count * sum(sizes[index] for index in model.changing))
        self._versions = {id(each.side.rule): each for each in versions_of(model)}
        sides = [each.side for each in self._versions.values()]
        self.stages = schedule(model, float(times[-1]), stop, sides)
        for part in dict.fromkeys(part for stage in self.stages for part in stage.parts):
            check_stop(stop)
            check_part(model, part, method.nodes)
        self._may_spill = any(spills(model, part, method.nodes) for part in self.stages[0].parts)
        widths = [1.0 if k in layout.shapes else own.width for k, own in enumerate(layout.bases)]
        self._floors = ABSOLUTE_TOLERANCE / np.repeat(widths, sizes)
        # Each place's mass at the start, grown or shrunk as the whole population has, or its own.
        self._first = place_totals(model)
        self._totals = self._first.copy()
        self._fixed: dict[int, PlaceProfiles] = {}
        self._warned: set[int] = set()
        self._pending = list(layout.warnings)

    def snapshots(self) -> Iterator[Snapshot]:
        layout, times, dt, done = self.layout, self.times, self.method.dt, 0
        state, work = layout.initial, Work(self.model, float(times[-1]), self.stop)
        for parts, group in groupby(self.stages, key=lambda stage: stage.parts):
            stages = list(group)
            stops = np.array([stages[0].start, *(stage.end for stage in stages)])
            equations = PlaceEquations(layout, self.method, parts, self._versions, self.stop)
            stepper = Stepper(equations, state, stops, self._floors, self._totals, work)
            if not done and times[0] == 0:
                stepper.enter(0.0, stages[0].end)
                yield self._snapshot(stepper, 0.0, state)
                done = 1
            if not times[-1] > 0:
                return
            for start, end, step in (
                stepper.steps() if dt is None else stepper.even_steps(dt, times)
            ):
                self._check(end, step.end, equations)
                count = int(times.searchsorted(end, side="right"))
                for time in times[done:count].tolist():
                    check_stop(self.stop)
                    (within,) = step.within(np.array([(time - start) / step.length]))
                    yield self._snapshot(stepper, time, within)
                done = count
            state = stepper.state

    def _check(self, time: float, state: Array, equations: PlaceEquations) -> None:
        """Stop a run that has broken down, and bring the places' totals up to a state."""
        model, weights, rows = self.model, self.layout.weights, state[:, 0]
        with np.errstate(all="ignore"):
            masses, sizes = weights @ rows, weights @ np.abs(rows)
        growth = 1.0 if model.conserves_mass else max(masses.sum() / model.total_mass, MIN_GROWTH)
        if MAX_GROWTH < growth < np.inf:
            raise SolveError(time, health.explosion(growth))
        np.maximum(self._first * min(growth, 1.0), masses, out=self._totals)
        ceiling = health.ceiling(self.method)
        totals = self._totals if self.method.correction != "none" else model.total_mass * growth
        if len(broken := np.flatnonzero(~(sizes <= ceiling * totals))):
            place, layout = int(broken[0]), self.layout
            values = [
                layout.values(k, layout.rows(k, state)[:, place]) for k in range(len(layout.bases))
            ]
            cause = health.breakdown(model, self.method, np.array(values))
            raise SolveError(time, f"in the place {quote(self._names[place])}, {cause}")
        self._check_rates(time, equations)

    def _check_rates(self, time: float, equations: PlaceEquations) -> None:
        """Stop if the masses have made a rate with states in it negative. Flows watch the rest."""
        model, masses = self.model, equations.flows.masses[:, 0]
        for rule in model.rules:
            if rule.has_even_rate or all(rule.quantities[k].value for k in rule.rate.inputs):
                continue
            x, y = scattered(model.box(rule, 0.0))[:2, :16, None]
            rates = rule.rate.at((x, y, 0.0, time), equations.inputs(rule))
            least = np.fmin.reduce(rates, axis=0)
            if len(
                wrong := np.flatnonzero(
                    (least < -1e-6) & (masses[rule.agent] > _DESERTED * self._totals)
                )
            ):
                raise SolveError(time, wrong_value(model, rule, "rate", wrong[0], least[wrong[0]]))

    def _warnings(self, time: float, state: Array, correction: float) -> Iterator[str]:
        layout, nodes = self.layout, self.method.nodes
        while self._pending:
            yield self._pending.pop(0)
        for index in sorted(self.model.changing - self._warned - layout.shapes.keys()):
            shares = layout.mass(index, np.minimum(layout.rows(index, state), 0.0)) / -self._totals
            if shares.max() > health.NEGATIVE_WARNING:
                self._warned.add(index)
                place = self._names[int(shares.argmax())]
                yield health.negative_warning(self.model.names[index], time, nodes, place)
        if self._may_spill and abs(correction - 1) > health.SPILL_WARNING:
            self._may_spill = False
            yield health.spill_warning(time)

    def _snapshot(self, stepper: Stepper, time: float, state: Array) -> Snapshot:
        """Its correction is the C that is furthest from 1 in any place."""
        layout = self.layout
        peopled = layout.weights @ state[:, 0] > _DESERTED * self._totals
        factors = np.where(peopled, stepper.correction(time, state), 1.0)
        correction = float(factors[np.abs(factors - 1).argmax()])
        profiles = tuple(
            self._fixed.get(index) or layout.profiles(index, state)
            for index in range(len(layout.bases))
        )
        self._fixed = {k: own for k, own in enumerate(profiles) if k not in self.model.changing}
        warnings = tuple(self._warnings(time, state, correction))
        pooled = tuple(own.pooled() for own in profiles)
        return Snapshot(time, pooled, correction, warnings, by_place=ByPlace(profiles))
