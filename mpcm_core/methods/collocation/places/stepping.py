"""MPCM's part in each time step: its error, its work, and whether the run can go on."""

import math
from collections.abc import Iterator

import numpy as np

from ....errors import SolveError, Stop, check_stop
from ....model import Model
from ....numerics import Array, kernel
from ...abrupt import about_thresholds
from ...explicit import Step
from ...place_limits import MAX_WORK_IN_PLACES
from ...places import Pace, PlaceStepper
from ..stepping import RELATIVE_TOLERANCE
from .equations import PlaceEquations


class Work:
    """What a run has spent, over all its stages."""

    def __init__(self, model: Model, t_end: float, stop: Stop | None) -> None:
        self._model, self._t_end, self._stop = model, t_end, stop
        self._spent, self._pace = 0.0, Pace(MAX_WORK_IN_PLACES, t_end)

    def spend(self, work: float, time: float) -> None:
        check_stop(self._stop)
        self._spent += work
        if self._spent > MAX_WORK_IN_PLACES or self._pace.is_hopeless(time, self._spent):
            raise SolveError(
                time,
                f"reaching t = {self._t_end:g} in every place would take more work than MPCM "
                "allows. Lower the rates, the nodes or the final time, or use the Galerkin method."
                + about_thresholds(self._model),
            )


@kernel(_nrt=False, fastmath={"reassoc", "contract"})
def _excess(
    error: Array, start: Array, end: Array, floors: Array, totals: Array, sums: Array
) -> float:
    """The largest root mean square, in any place, of the errors over what each row may have."""
    sums[:] = 0.0
    for row in range(len(error)):
        for place in range(len(sums)):
            size = max(abs(start[row, 0, place]), abs(end[row, 0, place]))
            allowed = floors[row] * totals[place] + RELATIVE_TOLERANCE * size
            sums[place] += (error[row, 0, place] / allowed) ** 2
    worst = 0.0
    for place in range(len(sums)):
        worst = max(worst, sums[place]) if sums[place] < np.inf else np.inf
    return math.sqrt(worst / len(error))


class Stepper(PlaceStepper):
    """Steps through `stops`. A row may be off by its `floor` times the `totals` of its place."""

    def __init__(
        self, equations: PlaceEquations, state: Array, stops: Array, floors: Array, totals: Array,
        work: Work,
    ) -> None:  # fmt: skip
        super().__init__(equations.flows, state, stops)
        self.time, self.work = float(stops[0]), equations.work + 2e-5 + 5e-9 * state.size
        self._equations, self._work = equations, work
        self._scales = floors, totals, np.empty(len(totals))

    def slope(self, time: float, state: Array, change: Array) -> None:
        self._equations.slope(time, state, change)
        self.spend(self.work)

    def spend(self, work: float) -> None:
        self._work.spend(work, self.time)

    def excess(self, error: Array, end: Array) -> float:
        return _excess(error, self.state, end, *self._scales)

    def correction(self, time: float, state: Array) -> Array:
        """C in each place, at a time within the present step."""
        return self._equations.correction(min(max(time, self.within[0]), self.within[1]), state)

    def even_steps(self, dt: float, times: Array) -> Iterator[tuple[float, float, Step]]:
        """Like `steps`: equal ones of the classical Runge-Kutta method, which land on `times`."""
        slopes = np.empty((4, *self.state.shape))
        for start, end in zip(self.stops[:-1].tolist(), self.stops[1:].tolist(), strict=True):
            self.enter(start, end)
            for until in (*times[(start < times) & (times < end)].tolist(), end):
                count = max(1, math.ceil((until - self.time) / dt - 1e-9))
                for reached in np.linspace(self.time, until, count + 1)[1:].tolist():
                    length, trial = reached - self.time, self.state
                    with np.errstate(all="ignore"):
                        for stage, share in enumerate((0.0, 0.5, 0.5, 1.0)):
                            trial = (
                                self.state + share * length * slopes[stage - 1] if stage else trial
                            )
                            self._slope(self.time + share * length, trial, slopes[stage])
                        mean = (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3]) / 6
                    after, stages = self.state + length * mean, mean.reshape(1, -1)
                    yield (
                        self.time,
                        reached,
                        Step(length, self.state, after, mean, 4, np.ones((1, 1)), stages),
                    )
                    self.time, self.state = reached, after
                    self._check()
