"""The exact simulation: its set-up, its runs, and their mean."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from ...errors import ModelError, SolveError, Stop
from ...model import MAX_SUBSYSTEMS, Model
from ...numerics import Array, PanelBasis
from ...results import Profile, Snapshot
from . import limits
from .basis import MOMENTS, AgentBasis, combine
from .census import Census
from .crowd import Crowd, initial_quantiles
from .population import Population, random_stream, reachable_mass
from .process import Plan
from .simulation import RunningMoments, Simulation, Tally

# A profile for each time and subsystem. While a subsystem is still, it keeps one profile object.
Record = list[tuple[Profile, ...]]

_PILOT_AGENTS = MAX_SUBSYSTEMS  # The fewest that any model can be given.
_PILOT_REVIEWS = 2000
_MESH_CELLS_IN_ALL = 10_000_000


_Record = TypeVar("_Record")


class ExactSimulation(Simulation[_Record]):
    """Runs of `agents` agents, with or without places. Making one refuses too much work at once.

    `fineness` multiplies the number of cells in which the agents are counted.
    """

    def __init__(self, model: Model, times: Array, agents: int, fineness: int) -> None:
        self.model, self.times = model, times
        profiles = len(times) * len(model.subsystems)
        if profiles > limits.MAX_PROFILES:
            raise ModelError(
                f"Agents keeps at most {limits.MAX_PROFILES:,} snapshots, counted over all "
                f"subsystems, and this run has {profiles:,}. Ask for fewer times.",
                ("times",),
            )
        self.population = Population(model, agents)
        self.warnings = self.population.warnings
        self._quantiles = [initial_quantiles(initial) for initial in model.initials]
        self._widths = [
            float(np.ptp(np.interp([0.01, 0.99], *known))) if initial.mass > 0 else 0.0
            for initial, known in zip(model.initials, self._quantiles, strict=True)
        ]
        # No cell of a new mesh holds as much as the sampling noise, 1 / sqrt(agents).
        cells = min(max(int(3 * math.sqrt(agents)), 1024), 4096)
        self.cells = min(fineness * cells, _MESH_CELLS_IN_ALL // profiles)
        self.record_bytes = 24 * self.cells * profiles

    @abstractmethod
    def encounters_each(self, most: float, stop: Stop | None) -> float:
        """The work for each agent in a small trial run; infinite with over `most` candidates."""

    @abstractmethod
    def snapshots(self, record: _Record) -> list[Snapshot]:
        """Those of one run."""

    def censuses(self) -> list[Census]:
        """One for each subsystem, for a new run."""
        pairs = zip(self.model.domains, self._widths, strict=True)
        return [Census(domain, width, self.cells) for domain, width in pairs]

    def snapshot(
        self, row: int, profiles: tuple[Profile, ...], spreads: tuple[Profile, ...] | None = None
    ) -> Snapshot:
        warnings = self.warnings if row == 0 else ()
        return Snapshot(float(self.times[row]), profiles, None, warnings, spreads)

    def check_encounters(
        self, agents: int, runs: int, each: float, allowed: float, busiest: int, cost: float = 1.0
    ) -> None:
        """Refuse `each` candidates for an agent, at `cost` encounters apiece, if too many."""
        if each > allowed:
            crowded = allowed < limits.MAX_ENCOUNTERS_EACH
            raise ModelError(
                f"Each of {agents:,} agents would need more than {allowed:,.0f} trial encounters "
                f"by t = {self.times[-1]:g}. The limits are {limits.MAX_ENCOUNTERS_EACH:,.0f} for "
                f"an agent and {limits.MAX_RUN_WORK / cost:.2g} for a run. The highest rate is "
                f"that of {self.model.rules[busiest].label}. Lower it or the final time"
                f"{', use fewer agents' * crowded}, or try the method Galerkin.",
                ("method", "agents") if crowded else ("interaction", busiest, "rate"),
            )
        # Taking a snapshot of an agent costs about a tenth of an encounter.
        limits.check_ensemble(agents * (cost * each + 0.1 * len(self.times)), runs)


class AgentSimulation(ExactSimulation[Record]):
    """The runs of a model without places."""

    def __init__(
        self, model: Model, times: Array, agents: int, runs: int, stop: Stop | None,
        fineness: int = 1,
    ) -> None:  # fmt: skip
        super().__init__(model, times, agents, fineness)
        self._plan = Plan(model, float(times[-1]))
        self._check_work(agents, runs, stop)

    def crowd(self, random: np.random.Generator, agents: int | None = None) -> Crowd:
        """A new run, at t = 0."""
        population = self.population if agents is None else Population(self.model, agents)
        return Crowd(self._plan, population, self._quantiles, random)

    def encounters_each(self, most: float, stop: Stop | None) -> float:
        crowd, t_end = self.crowd(random_stream(0), _PILOT_AGENTS), float(self.times[-1])
        try:
            finished = crowd.advance(t_end, most * _PILOT_AGENTS, stop, _PILOT_REVIEWS)
        except SolveError:  # The real run will report it, with its snapshots.
            finished = True
        each = crowd.candidates / _PILOT_AGENTS
        if not finished:  # Reviews are slow, so the rest of the time is taken to be alike.
            each *= t_end / max(crowd.time, 1e-200)
        return each if each <= most else math.inf

    def _check_work(self, agents: int, runs: int, stop: Stop | None) -> None:
        allowed = min(limits.MAX_ENCOUNTERS_EACH, limits.MAX_RUN_WORK / agents)
        process = self.crowd(random_stream(0), _PILOT_AGENTS).process
        lengths = np.diff(np.minimum(process.windows, self.times[-1]))
        by_rule = lengths @ process.ceilings[:, :, 0].max(axis=2) * reachable_mass(self.model)
        each = by_rule.sum()
        # That bound is far too high when agents soon leave the states or subsystems of high rates.
        if each > min(allowed, limits.MAX_ENSEMBLE_WORK / (agents * runs)):
            each = self.encounters_each(allowed, stop)
        self.check_encounters(agents, runs, each, allowed, int(by_rule.argmax()))

    def _profiles(
        self, random: np.random.Generator, stop: Stop | None
    ) -> Iterator[tuple[Profile, ...]]:
        crowd, censuses = self.crowd(random), self.censuses()
        profiles: dict[int, Profile] = {}
        for row, time in enumerate(self.times.tolist(), 1):
            if not crowd.advance(time, 2 * limits.MAX_RUN_WORK, stop):
                raise limits.overrun(crowd.time)
            changes, members = crowd.changes(), crowd.members()
            if row == 1:
                changes = dict.fromkeys(range(len(members)))
            elif row == len(self.times):  # Afresh, so that no earlier snapshot leaves a trace.
                changes = dict.fromkeys(self.model.changing | changes.keys())
            for index, known in changes.items():
                weight = crowd.run.weights[index]
                profiles[index] = censuses[index].take(members[index], weight, known)
            yield tuple(profiles.values())

    def snapshots(self, record: Record) -> list[Snapshot]:
        return [self.snapshot(row, profiles) for row, profiles in enumerate(record)]

    def stream(self, random: np.random.Generator, stop: Stop | None) -> Iterator[Snapshot]:
        for row, profiles in enumerate(self._profiles(random, stop)):
            yield self.snapshot(row, profiles)

    def run(self, random: np.random.Generator, stop: Stop | None) -> Record:
        return list(self._profiles(random, stop))

    def tally(self) -> "AgentTally":
        return AgentTally(self)


class Pool:
    """The runs of one subsystem at one time.

    Their spread is taken on the cells of the first run, and of later ones where they reach further.
    """

    def __init__(self, first: Profile, cells: int) -> None:
        self._sum, self._cells = first, cells
        self._edges, self._densities = np.empty(0), RunningMoments((0,))
        self._count(first)

    def _count(self, profile: Profile) -> None:
        basis, stack = profile.basis, profile.coefficients[None]
        assert isinstance(basis, AgentBasis)
        if not stack[0, -MOMENTS - 1] > 0:
            self._densities.add(np.zeros(self._densities.mean.shape))
            return
        self._edges = self._densities.cover(self._edges, basis)
        self._densities.add(basis.averages(stack, self._edges)[0])

    def add(self, profile: Profile) -> None:
        self._sum = combine(self._sum, profile, self._cells)
        self._count(profile)

    def mean(self) -> Profile:
        return Profile(self._sum.basis, self._sum.coefficients / self._densities.count)

    def spread(self) -> Profile:
        if not len(self._edges):
            return Profile(PanelBasis(self._sum.basis.edges, 1), np.zeros(1))
        return Profile(PanelBasis(self._edges, 1), self._densities.deviation())


class AgentTally(Tally[Record]):
    def __init__(self, simulation: ExactSimulation[Any]) -> None:
        self._simulation = simulation
        self._runs = 0
        model = simulation.model  # Thinning a group changes all of its subsystems.
        self._moving = model.changing if model.conserves_mass else range(len(model.subsystems))
        self.pools: dict[tuple[int, int], Pool] = {}

    def add(self, record: Record) -> None:
        self._runs += 1
        for row, profiles in enumerate(record):
            for index, profile in enumerate(profiles):
                if (row, index) in self.pools:
                    self.pools[row, index].add(profile)
                elif row == 0 or index in self._moving:
                    self.pools[row, index] = Pool(profile, self._simulation.cells)

    def keys(self, row: int) -> list[tuple[int, int]]:
        """Those of each subsystem's pool at one time."""
        indices = range(len(self._simulation.model.subsystems))
        return [(row if index in self._moving else 0, index) for index in indices]

    def snapshots(self) -> list[Snapshot]:
        means = {key: pool.mean() for key, pool in self.pools.items()}
        spreads = {key: pool.spread() for key, pool in self.pools.items() if self._runs > 1}
        result = []
        for row in range(len(self._simulation.times)):
            keys = self.keys(row)
            spread = tuple(spreads[key] for key in keys) if spreads else None
            result.append(self._simulation.snapshot(row, tuple(means[key] for key in keys), spread))
        return result
