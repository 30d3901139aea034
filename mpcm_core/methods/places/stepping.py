"""Time steps of the right length for all places: explicit, or implicit if travel is fast."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ...errors import SolveError
from ...numerics import Array
from ..explicit import Step, with_defect
from .explicit import explicit_step
from .flows import Flows
from .implicit import SLOPES, TELLING, implicit_step
from .newton import Newton
from .schemes import DORMAND_PRINCE, LONG

# A run with implicit steps takes at least about so many, so they must be this much cheaper.
_FEWEST_LEAPS = 30
# Implicit steps are tried after so many explicit ones were held back, and later after each failure.
_PATIENCE = 4
# With each step of the other scheme, the long one is taken to have become this much better.
_RETRY = 1.01


class PlaceStepper(ABC):
    """Carries a state from t = 0 onward. No step crosses one of `stops`.

    A method derives from it. `work` is what its last slope took, in seconds of one core.
    `is_plain` says that its slope is that of the flows alone, and `is_near_limit` that the steps
    are nearly as long as stability allows. If it `is_abrupt`, its steps must allow for jumps.
    """

    is_plain = is_abrupt = False

    def __init__(self, flows: Flows, state: Array, stops: Array) -> None:
        self.flows, self.state, self.stops = flows, state, stops
        self.time, self.step, self.work = 0.0, np.inf, 1e-5
        self.is_near_limit = False
        # The longest step that the long scheme may take, as far as it has been tried.
        self._scheme, self._longest = DORMAND_PRINCE, np.inf if flows.links.is_symmetric else 0.0
        self._solving = 0.0  # The work of an implicit step, beyond its slopes.
        self.within = 0.0, 0.0  # Rates are read between these times.
        self._first: Array | None = None  # the slope at `state`
        # The length of the next implicit step, or 0. `step` is that of the next explicit one.
        self._leap, self._held_back, self._patience = 0.0, 0, _PATIENCE

    @abstractmethod
    def slope(self, time: float, state: Array, change: Array) -> None:
        """Write the rate of change into `change`. This must call `flows.slope`."""

    @abstractmethod
    def excess(self, error: Array, end: Array) -> float:
        """An error in a step from `state` to `end`, over what is allowed."""

    @abstractmethod
    def spend(self, work: float) -> None:
        """Count work beyond the slopes, and stop if the run must."""

    def fast_moves(self, length: float) -> list[Array]:
        """The moves for `Newton`, in a step of that length. A method may know of more."""
        return [self.flows.linear]

    def reconsider(self, step: Step) -> Array | None:
        """For a step that is accurate in time: None if it stands, or the state to try again from.

        That may have other rows. If it is `state` itself, the step is halved.
        """
        return None

    def accept(self, step: Step) -> Array:
        """The state to go on from: the step's end, or another that needs a new slope."""
        return step.end

    def enter(self, start: float, end: float) -> None:
        """Begin the time between two stops. Rates are read just inside, lest they jump there."""
        margin = min(32 * np.spacing(end), (end - start) / 2)
        self.within = start + min(margin, 32 * np.spacing(start)), end - margin
        self._first, self._leap = None, 0.0

    def steps(self) -> Iterator[tuple[float, float, Step]]:
        """Each step with the times at which it starts and ends, before it is accepted."""
        for start, end in zip(self.stops[:-1].tolist(), self.stops[1:].tolist(), strict=True):
            self.enter(start, end)
            while self.time < end:
                with np.errstate(all="ignore"):
                    step = self._advance(end - self.time)
                reached = end if step.length >= end - self.time else self.time + step.length
                yield self.time, reached, step
                self.time = reached
                self._check()
                self.state = self.accept(step)
                self._first = step.slope if self.state is step.end else None

    def _check(self) -> None:
        if cause := self.flows.fault():
            raise self.fault(cause)

    def fault(self, cause: str) -> SolveError:
        """The error for a run that the model itself ends."""
        return SolveError(self.time, cause)

    def _slope(self, time: float, state: Array, change: Array) -> None:
        self.slope(min(max(time, self.within[0]), self.within[1]), state, change)

    def _advance(self, left: float) -> Step:
        while True:
            if self._first is None:
                self._first = np.empty_like(self.state)
                self._slope(self.time, self.state, self._first)
                self._check()
            if self.step == np.inf:
                pace = np.abs(self._first).max() / np.abs(self.state).max()
                self.step = min(0.05 / (max(pace, self.flows.fastest()) + 1e-100), left)
            if (step := self._try(self._first, left)) is None:
                self._set_leap(min(self._leap, left) / 3)
                self._first = None
                continue
            excess = self.excess(step.error, step.end)
            growth = 0.85 * (excess + 1e-10) ** (-1 / step.order) if excess < np.inf else 0.0
            wanted = step.length * min(max(growth, 0.1), 5.0)
            again = self.reconsider(step) if excess <= 1 else self.state
            if again is None:
                self._plan(step, wanted)
                return step
            if again is not self.state:
                self.state, self._first = again, None
            elif self._leap:
                self._set_leap(wanted if not excess <= 1 else step.length / 2)
            else:
                self._choose(wanted if not excess <= 1 else step.length / 2, step)

    def _try(self, first: Array, left: float) -> Step | None:
        length = self._leap or self.step
        length = length if 1.05 * length < left else left
        if not self.time + length > self.time:
            raise SolveError(
                self.time, "a rate is too large for any time step, as when the states explode."
            )
        if not self._leap:
            if self.is_plain:
                self.spend(6 * self.flows.work)
            slope = self.flows if self.is_plain else self._slope
            step = explicit_step(
                slope, self.time, self.within, self.state, first, length, self._scheme
            )
            return with_defect(step, self._slope, self.time) if self.is_abrupt else step
        newton = Newton(self.flows, self.fast_moves(length))
        self._solving = newton.work + SLOPES * newton.solving
        self.spend(self._solving)
        leap = implicit_step(
            newton, self._slope, lambda change: self.excess(change, self.state), self.time,
            self.state, first, length,
        )  # fmt: skip
        if leap is None or not self.is_abrupt:
            return leap
        return with_defect(leap, self._slope, self.time, TELLING, newton.solve)

    def _break_even(self) -> float:
        """The length from which an implicit step is cheaper than explicit ones."""
        return self.step * (self._solving + SLOPES * self.work) / (6 * self.work + 1e-4)

    def _set_leap(self, length: float) -> None:
        self._leap = length if length >= 0.5 * self._break_even() else 0.0
        if not self._leap:
            self._held_back, self._patience, self._first = 0, 2 * self._patience, None

    def _choose(self, wanted: float, last: Step) -> bool:
        """Set the next explicit step and its scheme. True if stability holds it back."""
        fastest = max(self.flows.fastest(), last.fastest if last.fastest < np.inf else 0.0) + 1e-300
        self.is_near_limit = last.length * fastest > DORMAND_PRINCE.stable / 2
        self._longest = wanted if self._scheme is LONG else _RETRY * self._longest
        longest = min(wanted, self._longest) * self.is_plain
        self._scheme = LONG if longest * fastest > DORMAND_PRINCE.stable else DORMAND_PRINCE
        stable = max(self._scheme.stable / fastest, last.length / 3)
        self.step = min(longest if self._scheme is LONG else wanted, stable)
        return wanted > self.step

    def _plan(self, step: Step, wanted: float) -> None:
        """Choose the next step."""
        if self._leap:
            self.is_near_limit = False
            self._set_leap(max(wanted, self._leap) if step.length < self._leap else wanted)
            return
        if not self._choose(max(wanted, self.step) if step.length < self.step else wanted, step):
            return
        self._held_back += 1
        if self._held_back >= self._patience:
            left = self.stops[-1] - self.time
            newton = Newton(self.flows, self.fast_moves(left / _FEWEST_LEAPS))
            self._solving = newton.work + SLOPES * newton.solving
            self._set_leap(self._break_even() * (_FEWEST_LEAPS * self._break_even() < left))
