"""What a stochastic method provides, so that one driver runs and averages them all."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

import numpy as np

from ...errors import SolveError, Stop
from ...model import Model
from ...numerics import Array
from ...results import MethodProtocol, Snapshot, Solution
from .basis import AgentBasis

Record = TypeVar("Record")


class Tally(ABC, Generic[Record]):
    """The mean and spread of the runs added so far, in memory that does not grow with them."""

    @abstractmethod
    def add(self, record: Record) -> None:
        """Count one more run."""

    @abstractmethod
    def snapshots(self) -> list[Snapshot]:
        """The mean, with spreads from the second run on. Later runs do not change these."""


class Simulation(ABC, Generic[Record]):
    """One model, its times and a method's settings, ready to be run by many threads at once."""

    record_bytes: int  # roughly, of what `run` returns

    @abstractmethod
    def stream(self, random: np.random.Generator, stop: Stop | None) -> Iterator[Snapshot]:
        """One run, a snapshot at a time."""

    @abstractmethod
    def run(self, random: np.random.Generator, stop: Stop | None) -> Record:
        """One run as a whole, in a form that pickles."""

    @abstractmethod
    def tally(self) -> Tally[Record]:
        """An empty tally for such runs."""


def gathered(model: Model, method: MethodProtocol, snapshots: Iterable[Snapshot]) -> Solution:
    """The solution of one run. If that cannot go on, its error keeps the snapshots so far."""
    done = []
    try:
        for snapshot in snapshots:
            done.append(snapshot)
    except SolveError as error:
        error.solution = Solution(model, method, done) if done else None
        raise
    return Solution(model, method, done)


class RunningMoments:
    """The mean and standard deviation of a series of arrays, by Welford's updates."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count = 0
        self.mean = np.zeros(shape)
        self._squares = np.zeros(shape)

    def add(self, values: Array) -> None:
        self.count += 1
        step = values - self.mean
        self.mean += step / self.count
        step *= values - self.mean
        self._squares += step

    def cover(self, edges: Array, basis: AgentBasis) -> Array:
        """The `edges` of the cells along the last axis, with more where a basis reaches further.

        The new entries have been 0 in all arrays so far.
        """
        if not len(edges):
            edges = basis.histogram.edges[:1]
        if edges[0] <= basis.edges[0] and basis.edges[-1] <= edges[-1]:
            return edges
        own = basis.histogram.edges
        before, after = own[own < edges[0]], own[own > edges[-1]]
        pads = [(0, 0)] * (self.mean.ndim - 1) + [(len(before), len(after))]
        self.mean, self._squares = np.pad(self.mean, pads), np.pad(self._squares, pads)
        return np.concatenate([before, edges, after])

    def deviation(self) -> Array:
        return np.sqrt(self._squares / (self.count - 1))
