"""The terms of the log-likelihood: one for each wave and each series. None holds a row of a survey.

A term reads a vector of predictions m from a solution. `linearised` gives scales s and residuals r
such that, with J = s · dm/dθ, the term's gradient is -Jᵀr and its information is JᵀJ.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import ModelError, quote
from ...numerics import Array
from ...results import Solution
from .cells import Cells
from .whereabouts import seen_in

# Every cell has at least this share, so that one impossible answer leaves the rest their say.
FLOOR = 1e-10
# No spread is taken to be less than this share of the largest value: no solver is more exact.
_LEAST_SPREAD = 1e-6
_MOST_GROUPS, _LEAST_ANSWERS = 12, 10
_MANY_CELLS = 40


def _of_counts(counts: Array, expected: Array) -> tuple[Array, Array]:
    """The mean of the observed and the expected information is sound far from the optimum too."""
    scales = np.sqrt((counts + expected) / 2)
    return scales, (expected - counts) / scales


@dataclass(frozen=True, eq=False)
class Wave:
    """A multinomial term, Σ counts · m, where m is the logarithm of each cell's share.

    `counts` are weighted, and add up to the effective size. `squares` are the sums of the squared
    weights, and `rows` the plain numbers of answers.
    """

    name: str
    subsystem: str
    time: float
    cells: Cells
    counts: Array
    squares: Array
    rows: Array
    place: str = ""

    @property
    def times(self) -> Array:
        return np.array([self.time])

    @cached_property
    def size(self) -> float:
        return float(self.counts.sum())

    @property
    def perfect(self) -> Array:
        """The predictions that match the data."""
        return np.log(self.counts / self.size + FLOOR)

    @cached_property
    def groups(self) -> np.ndarray:
        """The first cells of runs that each hold enough answers for a chi-squared test."""
        few = len(self.counts) <= _MOST_GROUPS + 1
        least, firsts, held = max(0 if few else self.size / _MOST_GROUPS, _LEAST_ANSWERS), [0], 0.0
        for cell, rest in enumerate(np.cumsum(self.counts[::-1])[::-1].tolist()):
            if held >= least * (1 - 1e-9) and rest >= max(least / 2, _LEAST_ANSWERS):
                firsts.append(cell)
                held = 0.0
            held += self.counts[cell]
        return np.array(firsts)

    def blurred(self) -> "Wave":
        """The wave in its groups, if it has many cells. Their likelihood has fewer false maxima."""
        if len(self.counts) <= _MANY_CELLS or len(self.groups) < _MOST_GROUPS / 2:
            return self
        counts, squares, rows = (
            np.add.reduceat(own, self.groups) for own in (self.counts, self.squares, self.rows)
        )
        cells = Cells(self.cells.edges[self.groups[1:] - 1])
        return replace(self, cells=cells, counts=counts, squares=squares, rows=rows)

    def shares(self, solution: Solution, time: float) -> Array:
        states = np.append(np.nextafter(self.cells.edges, -np.inf), np.inf)
        below = seen_in(solution.only(np.array([time])), self.place).cdf(self.subsystem, states)[0]
        if not below[-1] > 1e-200:
            raise ModelError(f"{self.name}: the model has no agents in {quote(self.subsystem)}.")
        return np.maximum(np.diff(below, prepend=0.0) / below[-1], 0.0) + FLOOR

    def predict(self, solution: Solution) -> Array:
        return np.log(self.shares(solution, self.time))

    def expected(self, predicted: Array) -> Array:
        return self.size * np.exp(predicted)

    def log_likelihood(self, predicted: Array) -> float:
        used, widths = self.counts > 0, self.cells.widths
        logs = predicted[used] - (0.0 if widths is None else np.log(widths[used]))
        return float(self.counts[used] @ logs)

    def linearised(self, predicted: Array) -> tuple[Array, Array]:
        return _of_counts(self.counts, self.expected(predicted))

    def allowance(self, predicted: Array, others: Array) -> float:
        """The log-likelihood that is lost because the shares are noisy, as the `others` show.

        Noise of the variance v in a share p lowers the mean of log p by about log(1 + v / p²) / 2.
        """
        relative = np.mean(np.expm1(others - predicted) ** 2, axis=0)
        return float(self.counts @ np.log1p(relative)) / 2


@dataclass(frozen=True, eq=False)
class Series:
    """Values with normal noise, whose spread takes its best value. m is the quantity."""

    name: str
    quantity: str
    times: Array
    values: Array
    place: str = ""

    @property
    def perfect(self) -> Array:
        return self.values

    def predict(self, solution: Solution) -> Array:
        rows = np.searchsorted(solution.times, self.times)
        found = seen_in(solution, self.place).quantity(self.quantity)[rows]
        if len(undefined := self.times[~(np.abs(found) < 1e120)]):
            raise ModelError(f"{self.name}: the quantity has no value at t = {undefined[0]:g}.")
        return found

    def expected(self, predicted: Array) -> Array:
        return predicted

    @cached_property
    def least_spread(self) -> float:
        return _LEAST_SPREAD * (float(np.abs(self.values).max()) or 1.0)

    def spread(self, predicted: Array) -> float:
        return math.sqrt(np.mean((predicted - self.values) ** 2) + self.least_spread**2)

    def log_likelihood(self, predicted: Array) -> float:
        return -len(self.values) * (math.log(self.spread(predicted)) + math.log(math.tau) / 2 + 0.5)

    def linearised(self, predicted: Array) -> tuple[Array, Array]:
        spread = self.spread(predicted)
        return np.full(len(predicted), 1 / spread), (predicted - self.values) / spread


class CountSeries(Series):
    """Values with Poisson noise. m is the logarithm of the quantity."""

    @property
    def perfect(self) -> Array:
        return np.log(self.values + FLOOR)

    def predict(self, solution: Solution) -> Array:
        return np.log(np.maximum(super().predict(solution), 0.0) + FLOOR)

    def expected(self, predicted: Array) -> Array:
        return np.exp(predicted)

    @cached_property
    def _log_factorials(self) -> float:
        return sum(math.lgamma(count + 1) for count in self.values.tolist())

    def log_likelihood(self, predicted: Array) -> float:
        return float(self.values @ predicted - np.exp(predicted).sum()) - self._log_factorials

    def linearised(self, predicted: Array) -> tuple[Array, Array]:
        return _of_counts(self.values, np.exp(predicted))


Term = Wave | Series
