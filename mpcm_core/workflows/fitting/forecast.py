"""What a fitted model says of other times, with the errors that its estimates leave.

A number g of the solution has the variance ∇gᵀ C ∇g, where C is the estimates' covariance. This is
the delta method. Two solves for each free parameter give the slopes ∇g of every number.

Far from the estimates g is not straight, so a band also holds g at the ends of their intervals.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError, SolveError, Stop
from ...methods import Method
from ...model import MAX_TIME, Model, Span
from ...model.samples import as_numbers
from ...numerics import Array
from ...results import Densities, Solution
from .design import Z
from .digits import with_interval
from .problem import Problem, free_parameters
from .ranges import range_of
from .whereabouts import seen_in


class Band(NamedTuple):
    """The fitted model's `values`, each with a 95% interval from `low` to `high`."""

    values: Array
    low: Array
    high: Array

    def rounded(self, row: int = -1) -> tuple[str, str, str]:
        """A quantity's value and interval at one time, with the digits that they warrant."""
        return with_interval(*(float(own[row]) for own in self))


class Probes(NamedTuple):
    """The `steps` of a fit's slopes, and the parameters' values at the `ends` of its intervals."""

    steps: Array
    ends: Sequence[Array]


def shares_between(solution: Densities, subsystem: str, edges: Array) -> Array:
    """As (times, cells). A cell has its lower edge, and the last its upper one too."""
    states = np.concatenate([np.nextafter(edges[:-1], -np.inf), [edges[-1], np.inf]])
    below = solution.cdf(subsystem, states)
    total = np.where(below[:, -1:] > 1e-200, below[:, -1:], np.nan)
    return np.asarray(np.diff(below[:, :-1]) / total)


class Forecast:
    """Every array has `times` as its first axis. `solution` is the fitted model's, from t = 0.

    Numbers are of one `place`, or else of all together.
    """

    def __init__(
        self,
        model: Model,
        method: Method,
        free: Sequence[str],
        covariance: Array,
        times: ArrayLike,
        stop: Stop | None,
        probes: Probes | None = None,
    ) -> None:
        self.times = as_numbers(np.atleast_1d(times), "The forecast's times")
        gaps = np.diff(self.times)
        if not (self.times.size and 0 <= self.times[0] <= self.times[-1] <= MAX_TIME) or not all(
            gaps > 0
        ):
            raise ModelError(
                f"The forecast's times must be increasing numbers from 0 to {MAX_TIME:,.0f}.",
                ("times",),
            )
        self._problem = Problem(model, method, free_parameters(model, free), ())
        self._covariance = covariance
        values = np.array([model.values[name] for name in free])
        self._steps, ends = probes or Probes(self._problem.steps(values), ())
        self.solution = self._problem.solve(values, stop, self.times)
        self._sides = [self._beside(values, index, stop) for index in range(len(free))]
        self._ends: list[Solution] = []
        for end in ends:
            with suppress(ModelError, SolveError):
                self._ends.append(self._problem.solve(end, stop, self.times))

    def _beside(self, values: Array, index: int, stop: Stop | None) -> list[tuple[float, Solution]]:
        """A step each way in one parameter, where the model can be solved, with its solution."""
        problem, found = self._problem, []
        step, (low, high) = self._steps[index], problem.bounds[:, index]
        cause = "Widen its range."
        for move in (step, -step):
            moved = values.copy()
            moved[index] += move
            if low <= moved[index] <= high:
                try:
                    found.append((move, problem.solve(moved, stop, self.times)))
                except (ModelError, SolveError) as error:
                    cause = str(error)
        if not found:
            raise ModelError(
                f"The forecast has no band, since the model cannot be solved on either side of "
                f"{problem.names[index]} = {values[index]:.6g}. {cause}"
            )
        return found

    def _band(self, read: Callable[[Solution], Array], place: str | None, within: Span) -> Band:
        """The true number lies `within` a range, so to cut the band there loses no coverage."""
        rows = np.searchsorted(self.solution.times, self.times)
        values = read(seen_in(self.solution, place))[rows]
        slopes = np.zeros((len(self._sides), *values.shape))
        for index, sides in enumerate(self._sides):
            changes = [(read(seen_in(own, place))[rows] - values) / by for by, own in sides]
            slopes[index] = np.mean(changes, axis=0)
        variance = np.einsum("i...,ij,j...->...", slopes, self._covariance, slopes)
        reach = Z * np.sqrt(np.maximum(variance, 0.0))
        ends = [read(seen_in(own, place))[rows] for own in self._ends]
        held = np.where(np.isnan(values), np.nan, [values - reach, values + reach, *ends])
        return Band(*np.clip([values, np.fmin.reduce(held), np.fmax.reduce(held)], *within))

    def _range(self, text: str) -> Span:
        """An end that moves with a free parameter, as an estimated mass does, is no limit."""
        low, high = range_of(self.solution.model, text)
        for _, other in (side for sides in self._sides for side in sides):
            least, most = range_of(other.model, text)
            low = low if math.isclose(low, least) else -math.inf
            high = high if math.isclose(high, most) else math.inf
        return low, high

    def quantity(self, text: str, place: str | None = None) -> Band:
        """A declared quantity, or a formula such as `"763 * mass(ill)"`."""
        return self._band(lambda solution: solution.quantity(text), place, self._range(text))

    def shares(self, subsystem: str, edges: ArrayLike, place: str | None = None) -> Band:
        """The share of a subsystem's agents between each pair of `edges`, as (times, cells)."""
        cuts = as_numbers(edges, "The forecast's edges")
        if len(cuts) < 2 or not (cuts[1:] > cuts[:-1]).all():
            raise ModelError("The forecast's edges must be two or more increasing numbers.")
        return self._band(lambda solution: shares_between(solution, subsystem, cuts), place, (0, 1))
