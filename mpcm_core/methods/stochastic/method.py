"""The stochastic methods and their settings."""

from __future__ import annotations

import secrets
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from ...errors import Stop
from ...model import FEATURES, MAX_TIME, Model, fields
from ...numerics import Array
from ...results import Comparison, Snapshot, Solution
from ..base import Method, Progress
from . import ensemble, limits
from .population import random_stream
from .simulation import Simulation, gathered

# Unless told otherwise, Agents has so many agents for each place, up to so many in all.
_IN_EACH_PLACE, _MOST_BY_DEFAULT = 100, 2_000_000


class Stochastic(Method):
    """A method that simulates `agents` agents, `runs` times, and gives the mean."""

    agents: int
    runs: int
    seed: int | None

    @abstractmethod
    def simulation(self, model: Model, times: Array, stop: Stop | None = None) -> Simulation[Any]:
        """What all runs share. Raises `ModelError` if they would pass a limit."""

    def _whole(self, key: str, what: str, low: int, high: int) -> None:
        self._set(**{key: fields.whole(getattr(self, key), what, ("method", key), low, high)})

    def _check_sampling(self, most_agents: int) -> None:
        self._whole("agents", "The number of agents", 1, most_agents)
        self._whole("runs", "The number of runs", 1, limits.MAX_RUNS)
        if self.seed is not None:
            self._whole("seed", "The seed", 0, limits.MAX_SEED)

    def seeded(self) -> Self:
        # 32 bits survive JSON and spreadsheets, and are easy to copy.
        drawn: dict[str, Any] = {"seed": secrets.randbits(32)}
        return self if self.seed is not None else replace(self, **drawn)

    def snapshots(self, model: Model, times: Array, stop: Stop | None = None) -> Iterator[Snapshot]:
        """A single run streams. An ensemble's mean is known only once all its runs are done."""
        if self.runs > 1:
            yield from deque(self.solutions(model, times, stop), maxlen=1)[0].snapshots
        else:
            random = random_stream(self.seeded().seed, 0)
            yield from self.simulation(model, times, stop).stream(random, stop)

    def solutions(
        self,
        model: Model,
        times: Array,
        stop: Stop | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Iterator[Solution]:
        """The mean of the first 1, 2, ..., 10, 20, ..., 100, 200, ... runs, and of all of them.

        When runs are slow, further means come between those.
        """
        if self.runs == 1:
            return Method.solutions(self.seeded(), model, times, stop, executor, progress)
        return ensemble.means(self.seeded(), model, times, stop, executor, progress)

    @property
    def nominal_error(self) -> float:
        return float((self.agents * self.runs) ** -0.5)

    def compare(self, solution: Solution, stop: Stop | None = None) -> Comparison:
        from .estimate import compare

        return compare(solution, stop)


class Binned(Stochastic):
    """A method that counts agents in `bins` equal bins, and steps by at most `tau`."""

    takes: ClassVar[frozenset[str]] = frozenset(
        {"circle", "birth", "death", "partner_phi", "noise", "mass"}
    )

    bins: int
    tau: float

    def __post_init__(self) -> None:
        self._check_sampling(limits.MAX_BINNED_AGENTS)
        self._whole("bins", "The number of bins", 2, limits.MAX_BINS)
        self._set(tau=fields.positive(self.tau, "The time step tau", ("method", "tau"), MAX_TIME))

    def simulation(self, model: Model, times: Array, stop: Stop | None = None) -> Simulation[Any]:
        from .binned import BinnedSimulation, Binning

        settings = {key: value for key, value in self.settings().items() if key != "seed"}
        return BinnedSimulation(model, times, Binning(**settings), stop)

    def limit(self, model: Model, times: Array, stop: Stop | None = None) -> Solution:
        """The solution for infinitely many agents."""
        from .binned import BinnedLimit

        found = BinnedLimit(model, times, self.bins, self.tau, stop).stream(random_stream(0), stop)
        endless = Hybrid(limits.MAX_BINNED_AGENTS, self.bins, self.tau, seed=0, threshold=0)
        return gathered(model, endless, found)


@dataclass(frozen=True)
class TauLeaping(Binned):
    """In each step, every pair of bins has a Poisson number of encounters.

    `agents` are shared among all subsystems by mass, and each domain has `bins` bins. The result
    is the mean of `runs` runs. Without a `seed`, one is drawn and kept in the solution.
    """

    name: ClassVar[str] = "tau-leaping"
    label: ClassVar[str] = "Tau-leaping"

    agents: int = 100_000
    bins: int = 100
    tau: float = 1e-3
    runs: int = 1
    seed: int | None = None


@dataclass(frozen=True)
class Hybrid(Binned):
    """Tau-leaping, but two bins of at least `threshold` agents meet just as often as expected."""

    name: ClassVar[str] = "hybrid"
    label: ClassVar[str] = "Hybrid"

    agents: int = 100_000
    bins: int = 100
    tau: float = 1e-3
    runs: int = 1
    seed: int | None = None
    threshold: int = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        self._whole("threshold", "The threshold", 0, 1000 * limits.MAX_BINNED_AGENTS)


@dataclass(frozen=True)
class Agents(Stochastic):
    """The exact process, one encounter at a time, with neither bins nor time steps.

    `agents` are shared among all subsystems and places by mass. The result is the mean of `runs`
    runs. Without a `seed`, one is drawn and kept in the solution.
    """

    name: ClassVar[str] = "agents"
    label: ClassVar[str] = "Agents"
    takes: ClassVar[frozenset[str]] = FEATURES

    agents: int = 100_000
    runs: int = 1
    seed: int | None = None

    def __post_init__(self) -> None:
        self._check_sampling(limits.MAX_AGENTS)

    @classmethod
    def defaults_for(cls, model: Model) -> dict[str, Any]:
        wanted = min(_IN_EACH_PLACE * len(model.places or ()), _MOST_BY_DEFAULT)
        return {"agents": wanted} if wanted > cls.agents else {}

    def simulation(self, model: Model, times: Array, stop: Stop | None = None) -> Simulation[Any]:
        from .choice import exact_simulation

        return exact_simulation(model, times, self.agents, self.runs, stop)

    def compare_place(
        self, whole: Solution, part: Solution, stop: Stop | None = None
    ) -> Comparison:
        from .estimate import in_place

        return in_place(Method.compare_place(self, whole, part, stop), part)
