"""Time steps of the right length. One that ends too rough is taken again on a finer mesh."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from ...errors import SolveError
from ...numerics import Array, Indices, gap_kernel, kernel
from ..abrupt import Windows, is_abrupt
from ..explicit import WEIGHED, Step, explicit_step, with_defect
from .adaptivity import Gauge, coarsened, refined
from .equations import Equations
from .implicit import implicit_step, implicit_work
from .limits import ModelFault
from .mesh import Mesh
from .simd import ORDER

# Below this share of the total, a subsystem's errors are no longer measured against its own mass.
SMALL = 1e-9
# One that starts empty passes through every size. Below this share it is judged more gently.
YOUNG = 1e-2
# The step times the fastest rate. Within it, transients die out instead of hovering.
_STABLE = 2.0
# Implicit steps are tried after so many explicit ones were held back, and later after each failure.
_PATIENCE = 4
# However dense a cell is, a step may misplace no more of a subsystem than this there.
_CRUDEST = 2e-3
# A cell is tiny if it is narrower than so many accuracies, in units of its subsystem's width.
_TINY = 8.0
# A step stands if no panel ends more than this many times too rough.
OVERSHOOT = 2.0
_BATCH = 64
UNCHECKED = 5
COARSEN_EVERY = 4
# A population explodes if it has grown so many times over and the steps dwindle; or so many times.
EXPLODED, _TOO_MANY = 1e3, 1e50


def explosion(time: float, growth: float) -> ModelFault:
    return ModelFault(
        time,
        f"the population explodes: births have multiplied its mass by {growth:.1e}. Lower the "
        "birth rates, add deaths that grow with mass(), or shorten the run.",
    )


def check_growth(time: float, growth: float, step: float) -> None:
    if growth > _TOO_MANY or (growth > EXPLODED and step < 1e-7 * time):
        raise explosion(time, growth)


@kernel(_nrt=False)
def step_error(
    error: Array, end: Array, cells: Array, starts: Indices, masses: Array, units: Array,
    leverage: Array, accuracy: float, curves: Array,
) -> float:  # fmt: skip
    """The largest error in any subsystem, as a share of its mass. `cells` has their two ends.

    It sums the cells' errors. But mass that is misplaced among dense or tiny cells is misplaced
    by only a short way, and counts less. The error measure itself then has the last word.
    """
    worst = 0.0
    for index in range(len(masses)):
        first, mass, unit = starts[index], masses[index], units[index]
        for which in range(2):
            total, count = 0.0, 1
            curves[0, 0], curves[1, 0], curves[2, 0] = cells[first, 0], 0.0, 0.0
            for cell in range(first, starts[index + 1]):
                size, width = 0.0, (cells[cell, 1] - cells[cell, 0]) / unit
                for k in range(ORDER):
                    if not abs(error[which, cell, k]) < np.inf:
                        return np.inf
                    size = max(size, abs(error[which, cell, k]) / mass)
                if width > 0:
                    density = end[0, cell, 0] / mass / width
                    size /= max(min(density / 2, _CRUDEST / accuracy), 1.0)
                    size *= min((width / (_TINY * accuracy)) ** 4, 1.0)
                    curves[0, count] = cells[cell, 1]
                    curves[1, count] = curves[1, count - 1] + end[0, cell, 0] / mass
                    curves[2, count] = curves[2, count - 1] + error[which, cell, 0] / mass
                    count += 1
                total += size * leverage[cell]
            for n in range(count):
                curves[2, n] += curves[1, n]
            gap = gap_kernel(curves[0, :count], curves[2, :count], curves[1, :count], unit)
            worst = max(worst, total, gap)
    return worst


class Stepper:
    """Carries a system from t = 0 onward. No step crosses one of `stops`."""

    def __init__(self, equations: Equations, stops: Array, accuracy: float, small: float) -> None:
        system = self.system = equations.system
        self.equations, self.stops, self.accuracy = equations, stops, accuracy
        self.time, self.step = 0.0, np.inf
        masses = np.array([initial.mass for initial in system.model.initials])
        least = SMALL * small * masses.sum()
        self.least_masses = np.where(masses > 0, np.minimum(least, 1e-3 * masses), least)
        self._young = np.where(masses > 0, 0.0, YOUNG * small * masses.sum())
        self.state, self._is_abrupt = system.initial, is_abrupt(system.model)
        self._windows = Windows(system.model, stops[-1])
        self._first: Array | None = None  # the slope there
        self._within, self._steps = (0.0, 0.0), 0
        self._stiff_since: tuple[float, float] | None = None
        # The length of the next implicit step, or 0. `step` is that of the next explicit one.
        self._leap, self._held_back, self._patience = 0.0, 0, _PATIENCE

    def states(self, times: Array) -> Iterator[tuple[Array, Array]]:
        """A few of `times` at once, with the states then, on the system's meshes.

        Where `times` are far apart, other times come in between, for the caller to check.
        """
        done, quiet = int(times[0] == 0), 0
        if done:
            yield times[:1], self.state[None]
        for start, end in zip(self.stops[:-1].tolist(), self.stops[1:].tolist(), strict=True):
            # Rates are read just inside, since one may jump at either end.
            margin = min(32 * np.spacing(end), (end - start) / 2)
            self._within = start + min(margin, 32 * np.spacing(start)), end - margin
            self._first, self._leap = None, 0.0
            while self.time < end:
                step, meshes = self._advance(end)
                reached = end if step.length >= end - self.time else self.time + step.length
                count = int(np.searchsorted(times, reached, side="right"))
                for first in range(done, count, _BATCH):
                    few = times[first : min(first + _BATCH, count)]
                    yield few, step.within((few - self.time) / step.length)
                quiet = 0 if count > done else quiet + 1
                if quiet % UNCHECKED == UNCHECKED - 1:
                    yield np.array([reached]), step.end[None]
                done, self.time = count, reached
                self.system.budget.time = reached
                self._accept(step, meshes)
                growth = self.state[0, :, 0].sum() / self.system.model.total_mass
                check_growth(reached, growth, step.length)

    def _slope(self, time: float, state: Array, change: Array) -> None:
        self.equations.slope(min(max(time, self._within[0]), self._within[1]), state, change)

    def _masses(self, *states: Array) -> Array:
        """The mass that each subsystem's errors are measured against."""
        found = [np.abs(self.system.totals(state[0, :, 0])) for state in states]
        masses = reduce(np.maximum, found, self.least_masses)
        return np.maximum(masses, np.sqrt(masses * self._young))

    def _size(self, change: Array, masses: Array) -> float:
        """The largest change in any subsystem, as a share of its mass."""
        sizes = np.abs(change).max(axis=2) * self.system.leverage
        return float((self.system.totals(sizes) / masses).max())

    def _excess(self, step: Step, masses: Array) -> float:
        """A step's error, over what is allowed."""
        system, curves = self.system, np.empty((3, len(step.end[0]) + 1))
        layout = system.cells, system.starts, masses, system.units, system.leverage
        return step_error(step.error, step.end, *layout, self.accuracy, curves) / self.accuracy

    def _advance(self, end: float) -> tuple[Step, list[Mesh]]:
        """Find a step that is accurate in time and in state, and the meshes for the next one."""
        system = self.system
        while True:
            state, left = self.state, end - self.time
            if self._first is None:
                self._first = np.empty_like(state)
                self._slope(self.time, state, self._first)
                self.equations.check_rules(self.time, state)
            if self.step == np.inf:
                total = np.full(len(system.meshes), system.model.total_mass)
                self.step = 0.2 / (self._size(self._first, total) + 1e-100)
            if self._stiff_since is not None and self._has_settled(self._first, left):
                rest = np.zeros((1, state.size))
                return Step(left, state, state, 0 * state, 5, np.zeros((1, 1)), rest), system.meshes
            with np.errstate(all="ignore"):
                if (step := self._try(self._first, left)) is None:
                    self._set_leap(self._leap / 2)
                    continue
                masses = self._masses(state, step.end)
                excess = self._excess(step, masses)
            wanted = step.length * min(max(0.85 * (excess + 1e-10) ** (-1 / step.order), 0.1), 5.0)
            if not excess <= 1 and self._leap:
                self._set_leap(wanted)
            elif not excess <= 1:
                self.step = wanted
            elif self._leaps_a_window(step) or self._may_have_missed(step.length, masses):
                if self._leap:
                    self._set_leap(step.length / 2)
                self.step = min(self.step, step.length / 2)
            else:
                meshes, stands = self._finer(step, masses)
                if stands:
                    self._plan(step, wanted)
                    return step, meshes
                self.state, self._first = system.remesh(meshes, state), None

    def _try(self, first: Array, left: float) -> Step | None:
        length = self._leap or self.step
        length = length if 1.05 * length < left else left
        if not self.time + length > self.time:
            raise SolveError(
                self.time, "a rate is too large for any time step, as when the states explode."
            )
        if self._leap:
            time = max(self.time, self._within[0])
            return implicit_step(self.equations, self._slope, time, self.state, first, length)
        step = explicit_step(self._slope, self.time, self.state, first, length)
        return with_defect(step, self._slope, self.time) if self._is_abrupt else step

    def _leaps_a_window(self, step: Step) -> bool:
        if not self._windows.quantities:
            return False
        before = self.equations.quantities(self.time, step.start)
        after = self.equations.quantities(self.time + step.length, step.end)
        return self._windows.is_leapt(self.time, step.length, before, after)

    def _may_have_missed(self, step: float, masses: Array) -> bool:
        if not self.equations.unsteady:
            return False
        instants = np.clip(self.time + step * WEIGHED, *self._within)
        return bool(
            (step * self.equations.unseen_flow(self.state, instants) > self.accuracy * masses).any()
        )

    def _gauge(self, index: int, state: Array, time: float) -> Gauge:
        steps_left, misfits = (self.stops[-1] - time) / self.step, self.equations.misfits
        return self.system.gauge(index, state, time, steps_left, misfits.get(index))

    def _finer(self, step: Step, masses: Array) -> tuple[list[Mesh], bool]:
        """The meshes that a step's end needs, and whether the step stands without them."""
        system, meshes, stands = self.system, list(self.system.meshes), True
        middle, end = self.time + step.length / 2, self.time + step.length
        for index in system.moving:
            mesh, allowed = meshes[index], self.accuracy * masses[index]
            atoms = self.equations.new_atoms(index, step.end, middle, 0.01 * allowed / step.length)
            if len(atoms):
                meshes[index], stands = mesh.with_atoms(atoms), False
                continue
            moments = step.end[0, system.spans[index]] / masses[index]
            meshes[index], excess = refined(mesh, moments, self._gauge(index, step.end, end))
            stands &= excess <= OVERSHOOT
        return meshes, stands

    def _break_even(self) -> float:
        """The length from which an implicit step is cheaper than explicit ones."""
        if self.equations.unsteady:
            return np.inf
        return self.step * (4 + implicit_work(self.equations) / self.equations.work) / 6

    def _set_leap(self, length: float) -> None:
        self._leap = length if length >= 0.7 * self._break_even() else 0.0
        if not self._leap:
            self._held_back, self._patience = 0, 2 * self._patience

    def _plan(self, step: Step, wanted: float) -> None:
        """Choose the next step."""
        if self._leap:
            self._set_leap(max(wanted, self._leap) if step.length < self._leap else wanted)
            self._patience = _PATIENCE if self._leap > 4 * self._break_even() else self._patience
            return
        self.step = max(wanted, self.step) if step.length < self.step else wanted
        budget, left = self.system.budget, self.stops[-1] - self.time
        if self.step * step.fastest <= _STABLE:
            return
        self.step = max(_STABLE / step.fastest, step.length / 2)
        self._held_back += 1
        if self._held_back >= self._patience and 4 * self._break_even() < left:
            self._leap = self._break_even()
        since, spent = self._stiff_since = self._stiff_since or (self.time, budget.spent)
        used = budget.spent - spent
        if used > budget.allowed / 10 and used * left > 20 * budget.allowed * (self.time - since):
            raise SolveError(
                self.time,
                f"agents meet about {step.fastest * self.stops[-1]:.0e} times each before the "
                "final time, which takes too many steps. Lower the rates or the final time.",
            )

    def _has_settled(self, slope: Array, remaining: float) -> bool:
        """Whether the state will stay as it is until the next stop."""
        if self._size(slope, self._masses(self.state)) * remaining > 0.1 * self.accuracy:
            return False
        # However small a subsystem is, it may take over if it is growing.
        mass, growth = self.system.totals(self.state[0, :, 0]), self.system.totals(slope[0, :, 0])
        if (np.sign(mass) * growth * remaining > 0.01 * np.abs(mass)).any():
            return False
        return self.equations.is_autonomous(max(self.time, self._within[0]), self._within[1])

    def _accept(self, step: Step, meshes: list[Mesh]) -> None:
        system, after = self.system, step.end
        system.budget.spend(3e-4 * len(system.moving))
        self.state, self._first = after, step.slope
        after[1] += step.error[1]  # The twin takes the step of lower order.
        system.note_widths(after)
        self.equations.check_rules(self.time, after)
        self._steps += 1
        # A model whose steps are held back may be about to settle, and then takes no more.
        if self._steps % COARSEN_EVERY == 0 or self._leap or self._held_back:
            masses, meshes = self._masses(after), list(meshes)
            for index in system.moving:
                span, mesh = system.spans[index], meshes[index]
                states = np.array([step.start[0, span], after[0, span]]) / masses[index]
                gauge = self._gauge(index, after, self.time)
                if mesh is system.meshes[index] or gauge.misfits is None:
                    meshes[index] = coarsened(mesh, mesh.take(system.meshes[index], states), gauge)
        if meshes != system.meshes:
            self.state, self._first = system.remesh(meshes, after), None
