"""The exact simulation of a model with places: its set-up, its runs, and their mean."""

import math
from collections.abc import Iterator

import numpy as np

from ....errors import ModelError, SolveError, Stop, quote
from ....model import Model
from ....numerics import Array
from ....results import ByPlace, PlaceProfiles, Profile, Snapshot
from .. import limits
from ..agents import AgentTally, ExactSimulation, Pool
from ..basis import MOMENTS
from ..population import FEW, Population, random_stream
from ..readings import allowance
from ..simulation import Tally
from .crowd import Crowd, Start
from .plan import Plan
from .profiles import CountedPool, ShapePool, counted, one_shape

Record = list[Snapshot]

# Snapshots by place aim at so many numbers in all, about 100 MB, with at least so many edges.
_VALUES, _FEWEST_EDGES = 12_000_000, 24
# In encounters without places: the cost of a candidate, of each link of its place, and of a review.
_CANDIDATE, _LINK, _REVIEW = 4.0, 0.25, 3000.0
_PILOT_CANDIDATES, _PILOT_REVIEWS = 2_000_000, 2000


class PlaceSimulation(ExactSimulation[Record]):
    """Runs of `agents` agents, in all places together."""

    def __init__(
        self, model: Model, times: Array, agents: int, runs: int, stop: Stop | None,
        fineness: int = 1,
    ) -> None:  # fmt: skip
        super().__init__(model, times, agents, fineness)
        self._plan = plan = Plan(model, float(times[-1]))
        count = len(plan.places)
        if plan.reviewed and count > limits.MAX_REVIEWED_PLACES:
            rule = next(each for each in model.rules if each.quantities.keys() & {*plan.ungauged})
            raise ModelError(
                f"{rule.label} uses a quantile, a Gini coefficient, or an average with x or "
                "another quantity in it. Agents follows those in at most "
                f"{limits.MAX_REVIEWED_PLACES:,} places, and the model has {count:,}. Use fewer "
                "places, or the method Galerkin.",
                ("method",),
            )
        self.shaped = {index for index, own in model.mixtures.items() if len(own.shapes) == 1}
        self._set_edges(agents, fineness)
        self._starts = [Start(initials) for initials in model.place_initials]
        self.warnings = (*self.warnings, *self._sparse(agents))
        # What a candidate costs, in encounters without places.
        self.cost = _CANDIDATE + _LINK * len(plan.process.link_ends) / count
        self.cost += bool(plan.reviewed) * _REVIEW / float(allowance(agents / count))
        self._agents = agents
        self._check_work(runs, stop)

    def _set_edges(self, agents: int, fineness: int) -> None:
        model, count, rows = self.model, len(self._plan.places), len(self.times)
        each = [
            rows if index in model.changing or not model.conserves_mass else 1
            for index in range(len(model.names))
        ]
        numbers = count * sum(own for index, own in enumerate(each) if index in self.shaped)
        densities = count * sum(each) - numbers
        if (least := numbers + densities * (_FEWEST_EDGES + MOMENTS)) > limits.MAX_PLACE_VALUES:
            raise ModelError(
                f"{rows:,} snapshots of {count:,} places hold {least:,} values, and the limit of "
                f"Agents is {limits.MAX_PLACE_VALUES:,}. Ask for fewer times.",
                ("times",),
            )
        # Cells far finer than the noise in one place would show nothing more.
        wanted = fineness * max(4 * math.sqrt(agents / count), min(2 * agents / count, 256))
        self.edges = max(int(min(wanted, _VALUES / max(densities, 1) - MOMENTS)), _FEWEST_EDGES)
        self.record_bytes += 8 * (numbers + densities * (self.edges + MOMENTS))

    def _sparse(self, agents: int) -> Iterator[str]:
        """A warning if some places start with few agents."""
        masses = np.array([each.masses for each in self.model.place_initials])
        weights = np.where(self.population.weights > 0, self.population.weights, np.inf)
        counts = (masses / weights[:, None]).sum(axis=0)
        if len(few := np.flatnonzero((counts > 0) & (counts < FEW))):
            place = int(few[counts[few].argmin()])
            others = f", and {len(few) - 1:,} more with fewer than {FEW}" * (len(few) > 1)
            yield (
                f"The place {quote(self._plan.places.names[place])} starts with about "
                f"{counts[place]:.2g} of the {agents:,} agents{others}, so chance decides much of "
                "what happens there. Use more agents."
            )

    def _crowd(self, random: np.random.Generator, agents: int | None = None) -> Crowd:
        population = self.population if agents is None else Population(self.model, agents)
        return Crowd(self._plan, population, self._starts, random)

    def _candidates_each(self, trial: bool, stop: Stop | None) -> tuple[float, int]:
        """About how many an agent has, perhaps after a `trial` run; and the busiest rule."""
        agents = min(self._agents, max(20 * len(self._plan.places), 1000))
        try:
            crowd = self._crowd(random_stream(0), agents)
            reviews = crowd.reviews.count + _PILOT_REVIEWS
            if trial and crowd.advance(self._plan.t_end, _PILOT_CANDIDATES, stop, reviews):
                return crowd.candidates / agents, 0
        except SolveError:  # The real run will report it, with its snapshots.
            return 0.0, 0
        by_rule = np.append(crowd.forecast(), 0.0)
        return float(crowd.candidates + by_rule.sum()) / agents, int(by_rule.argmax())

    def encounters_each(self, most: float, stop: Stop | None) -> float:
        each = self._candidates_each(True, stop)[0]
        return self.cost * each if each <= most else math.inf

    def _check_work(self, runs: int, stop: Stop | None) -> None:
        agents = self._agents
        allowed = min(limits.MAX_ENCOUNTERS_EACH, limits.MAX_RUN_WORK / (agents * self.cost))
        each, busiest = self._candidates_each(False, stop)
        # That is far too high when agents soon leave the states or subsystems of high rates.
        if each > min(allowed, limits.MAX_ENSEMBLE_WORK / (agents * runs * self.cost)):
            each = self._candidates_each(True, stop)[0]
        self.check_encounters(agents, runs, each, allowed, busiest, self.cost)

    def stream(self, random: np.random.Generator, stop: Stop | None) -> Iterator[Snapshot]:
        crowd, censuses, model = self._crowd(random), self.censuses(), self.model
        pooled: dict[int, Profile] = {}
        layers: dict[int, PlaceProfiles] = {}
        seen = np.full(len(censuses), np.nan)
        for row, time in enumerate(self.times.tolist()):
            if not crowd.advance(time, 2 * limits.MAX_RUN_WORK / self.cost, stop):
                raise limits.overrun(crowd.time)
            for index, weight in enumerate(crowd.weights.tolist()):
                if index in model.changing or weight != seen[index]:
                    members, seen[index] = crowd.members(index), weight
                    pooled[index] = censuses[index].take(members.states, weight)
                    if index in self.shaped:
                        layers[index] = one_shape(pooled[index], weight * members.counts)
                    else:
                        layers[index] = counted(members, weight, pooled[index], self.edges)
            found = self.snapshot(row, tuple(pooled.values()))
            yield found._replace(by_place=ByPlace(tuple(layers.values())))

    def run(self, random: np.random.Generator, stop: Stop | None) -> Record:
        return list(self.stream(random, stop))

    def snapshots(self, record: Record) -> list[Snapshot]:
        return record

    def tally(self) -> "PlaceTally":
        return PlaceTally(self)


class PlaceTally(Tally[Record]):
    def __init__(self, simulation: PlaceSimulation) -> None:
        self._simulation, self._whole = simulation, AgentTally(simulation)
        self._pools: dict[Pool, ShapePool | CountedPool] = {}

    def add(self, record: Record) -> None:
        simulation = self._simulation
        self._whole.add([item.profiles for item in record])
        for (row, index), pool in self._whole.pools.items():
            by_place = record[row].by_place
            assert by_place is not None
            profiles = by_place.profiles[index]
            if pool not in self._pools:
                count, is_shaped = len(profiles.weights), index in simulation.shaped
                own = ShapePool(count) if is_shaped else CountedPool(count, simulation.edges)
                self._pools[pool] = own
            self._pools[pool].add(profiles, pool)

    def snapshots(self) -> list[Snapshot]:
        wholes, result = self._whole.snapshots(), []
        means, spreads = dict[Pool, PlaceProfiles](), dict[Pool, PlaceProfiles]()
        for (row, index), pool in self._whole.pools.items():
            means[pool] = self._pools[pool].mean(wholes[row].profiles[index])
            if wholes[row].spreads:
                spreads[pool] = self._pools[pool].spread(wholes[row].profiles[index])
        for row, whole in enumerate(wholes):
            pools = [self._whole.pools[key] for key in self._whole.keys(row)]
            spread = tuple(spreads[pool] for pool in pools) if spreads else None
            by_place = ByPlace(tuple(means[pool] for pool in pools), spread)
            result.append(whole._replace(by_place=by_place))
        return result
