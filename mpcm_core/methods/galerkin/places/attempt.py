"""One run through all places at one accuracy, with each place held against its twin."""

from collections.abc import Iterator

import numpy as np

from ....errors import SolveError, check_stop
from ....model import Model
from ....numerics import Array
from ....results import ByPlace, PlaceProfiles, Snapshot, place_totals
from ..feedback import Localiser
from ..limits import MAX_RESULT_BYTES, Budget
from ..simd import ORDER
from ..stepping import SMALL, UNCHECKED, YOUNG
from .equations import PlaceEquations
from .groups import groups_of
from .stepping import Stepper
from .system import PlaceSystem


class _Viewer:
    """Turns states into snapshots. Each place's errors are a share of its own largest mass."""

    def __init__(self, system: PlaceSystem, tolerance: float) -> None:
        self.system, self.tolerance = system, tolerance
        self.totals, self._units = place_totals(system.model), system.units.copy()
        self._fixed: dict[int, PlaceProfiles] = {}

    def _mixture(
        self, index: int, state: Array
    ) -> tuple[PlaceProfiles, PlaceProfiles, Array | float]:
        system = self.system
        if index in self._fixed:
            return self._fixed[index], self._fixed[index], 0.0
        display, shapes = system.display(index)
        own, twin = state[system.spans[index]].transpose(1, 2, 0)
        found = PlaceProfiles(display.basis, np.maximum(own, 0.0), shapes)
        if index not in system.model.changing:
            self._fixed[index] = found
        gaps = np.abs(found.weights - twin).sum(axis=1) / self.totals
        return found, PlaceProfiles(display.basis, twin.copy(), shapes), gaps

    def _evolving(self, index: int, state: Array) -> tuple[PlaceProfiles, PlaceProfiles, Array]:
        system = self.system
        display, own = system.display(index)[0], state[system.spans[index]]
        states = own.T.reshape(system.count, 2, -1, ORDER)
        system.budget.spend(1e-4 + 2e-8 * own.size)
        both, gaps = display.show(states, self.totals, self._units[index], self.tolerance)
        return (
            PlaceProfiles(display.basis, both[:, 0]),
            PlaceProfiles(display.basis, both[:, 1]),
            gaps,
        )

    def snapshot(self, time: float, state: Array) -> Snapshot:
        system = self.system
        self.totals = np.maximum(self.totals, system.weights @ state[:, 0])
        if system.evolving:
            self._units = system.units.copy()
        found = [
            (self._mixture if index in system.shapes else self._evolving)(index, state)
            for index in range(len(system.meshes))
        ]
        profiles, twins, gaps = zip(*found, strict=True)
        errors = np.zeros(system.count)
        for own in gaps:
            np.maximum(errors, own, out=errors)
        return Snapshot(
            time,
            tuple(own.pooled() for own in profiles),
            twins=tuple(own.pooled() for own in twins),
            error=float(errors.max()),
            widths=tuple(ruler.unit for ruler in system.rulers),
            by_place=ByPlace(profiles, None, twins, errors, self._units),
        )


def _check_room(system: PlaceSystem, state: Array, count: int) -> None:
    if state.nbytes * count > MAX_RESULT_BYTES:
        raise SolveError(
            system.budget.time,
            f"{count:,} snapshots of {system.count:,} places need more than the "
            f"{MAX_RESULT_BYTES >> 30} GB allowed. Fewer times would help.",
        )


def attempt_in_places(
    model: Model, times: Array, tolerance: float, accuracy: float, magnified: float, small: float,
    budget: Budget,
) -> Iterator[Snapshot]:  # fmt: skip
    """Snapshots at `times`, and at some times between. Each one's error is its worst place's.

    `small` scales the masses below which errors are judged more gently.
    """
    t_end, localiser = float(times[-1]), Localiser(model)
    groups = groups_of(model, t_end, localiser)
    system = PlaceSystem(model, [term for term, _ in groups], accuracy, magnified, budget)
    masses, totals = np.array([own.masses for own in model.place_initials]), place_totals(model)
    least = np.where(
        masses > 0, np.minimum(SMALL * small * totals, 1e-3 * masses), SMALL * small * totals
    )
    equations = PlaceEquations(system, groups, localiser, t_end, least)
    viewer, done, quiet = _Viewer(system, tolerance), int(times[0] == 0), 0
    _check_room(system, system.initial, len(times))
    if done:
        yield viewer.snapshot(0.0, system.initial)
    young = np.where(masses > 0, 0.0, YOUNG * small * totals)
    stepper = Stepper(equations, t_end, young)
    for start, end, step in stepper.steps():
        count = int(times.searchsorted(end, side="right"))
        for time in times[done:count].tolist():
            check_stop(budget.stop)
            _check_room(system, step.end, len(times) - done)
            (state,) = step.within(np.array([(time - start) / step.length]))
            if stepper.is_near_limit:  # Errors in what is fast die out before the twin takes them.
                state[:, 1] += step.error[:, 1]
            yield viewer.snapshot(time, state)
        quiet, done = 0 if count > done else quiet + 1, count
        if quiet % (4 * UNCHECKED) == 4 * UNCHECKED - 1:
            yield viewer.snapshot(end, step.end)
