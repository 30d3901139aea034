"""The error of a stochastic solution, measured against fresh runs of the exact process.

Those runs have no bins and no steps, so the distance to them shows every bias as well as the
noise. They come in pairs, whose difference shows their own noise, and grow until that noise no
longer hides the distance or they become too costly.

A place has few agents, and other runs would share the bias of that. So with places the solution
is held against Galerkin's, and against such runs only if that fails.
"""

import math

from ...errors import ModelError, SolveError, Stop
from ...results import Comparison, Densities, Sampling, Solution, distance, place_totals
from ..galerkin.method import Galerkin
from . import limits
from .choice import exact_simulation
from .mesh import FINE_DEPTH
from .population import Population, random_stream

_MOST_TIMES = 48
_SMALL_RUNS = 10  # Their spread gives the noise of a mean or any other number.
_FEWEST_AGENTS, _FIRST_AGENTS, _MOST_AGENTS = 1_000, 100_000, 1_600_000
# Encounters in one reference run, a second or so; up to six times that for an ensemble.
_WORK = 1e7
_LOCAL_COST = 10  # of an encounter, when averages around x must be kept up to date
# A reference has so many times the cells, so that it shows what the solution's cells lose.
_FINENESS = 8
# Profiles are stored to about this, and what they all lose alike no comparison can show.
_RESOLUTION = 1e-5
_GRAIN = 2.0 ** (8 - FINE_DEPTH)  # Neither has cells much finer than this.
# Galerkin's tolerance where it is asked, and a gap to it that it cannot be the cause of.
_TOLERANCE, _GROSS = 1e-3, 0.02
_FEWEST_IN_PLACE = 20  # on average, in a small run


def _compare(solution: Densities, agents: int, stop: Stop | None) -> tuple[float, float, Solution]:
    """The distance to the mean of two exact runs, the noise in that mean, and the mean."""
    model, method = solution.model, solution.method
    simulation = exact_simulation(model, solution.times, agents, 2, stop, _FINENESS)
    tally, halves = simulation.tally(), []
    for half in range(2):
        record = simulation.run(random_stream(solution.seed or 0, half, agents), stop)
        tally.add(record)
        halves.append(Solution(model, method, simulation.snapshots(record)))
    reference = Solution(model, method, tally.snapshots(), runs=2)
    return distance(solution, reference), distance(*halves) / 2, reference


def _sampling(solution: Densities, agents: int) -> Sampling:
    """The noise of a solution, and of a reference that is two runs of so many `agents`."""
    model, settings = solution.model, solution.method.settings()
    few, sampled = max(agents // 10, _FEWEST_AGENTS), settings["agents"] * solution.runs
    few = max(few, min(_FEWEST_IN_PLACE * len(model.places or ()), agents))
    done: list[Solution] = []

    def runs(stop: Stop | None) -> list[Solution]:
        if len(done) == _SMALL_RUNS:
            return done
        small = exact_simulation(model, solution.times, few, 1, stop)
        while len(done) < _SMALL_RUNS:
            found = small.stream(random_stream(solution.seed or 0, 2 + len(done), few), stop)
            done.append(Solution(model, solution.method, list(found)))
        return done

    own = 0.0 if "threshold" in settings else math.sqrt(few / sampled)
    return Sampling(runs, own, math.sqrt(few / (2 * agents)), "bins" in settings, 1 / sampled)


def _against_agents(solution: Densities, stop: Stop | None) -> Comparison:
    pilot = exact_simulation(solution.model, solution.times, _FEWEST_AGENTS, 1, stop)
    each = pilot.encounters_each(limits.MAX_ENCOUNTERS_EACH, stop)
    if "local average" in solution.model.features:
        each *= _LOCAL_COST
    settings = solution.method.settings()
    sampled, binned = settings["agents"] * solution.runs, "bins" in settings
    affordable = min(_WORK * min(math.sqrt(solution.runs), 6) / (each + 5), _MOST_AGENTS)
    if not binned:  # A small part of the work that the solution itself took.
        affordable = max(affordable, min(sampled / 100, settings["agents"]))
    agents = int(max(min(_FIRST_AGENTS, affordable), _FEWEST_AGENTS))
    if solution.places:  # With no more agents than the solution, they would share its bias.
        agents = max(agents, min(4 * settings["agents"], limits.MAX_AGENTS))
    while True:
        gap, noise, reference = _compare(solution, agents, stop)
        # Noise falls as the root of the number of agents. The hybrid method has less than that.
        ratio = 0.0 if "threshold" in settings else math.sqrt(2 * agents / sampled)
        if gap > 2 * noise or ratio > 0.5 or 2 * agents > affordable:
            break
        agents = int(min(4 * agents, affordable))
    # Independent errors add in squares. Bins are biased even where the noise hides by how much.
    error = max(
        math.sqrt(max(gap**2 - noise**2, 0.0)),
        min(noise * ratio, gap + noise),
        gap / 2 if binned else 0.0,
        _RESOLUTION,
    )
    return Comparison(error, reference, 1.25, grain=_GRAIN, sampling=_sampling(solution, agents))


def _equation(solution: Densities, tolerance: float, stop: Stop | None) -> Densities | None:
    """Galerkin's solution, if it has one."""
    model, method = solution.model, Galerkin(tolerance)
    if method.refusal(model):
        return None
    try:
        return Densities(model, method, list(method.snapshots(model, solution.times, stop)))
    except (ModelError, SolveError):
        return None


def _against_equation(solution: Densities, found: Comparison, stop: Stop | None) -> Comparison:
    """What agents all miss alike, as when an epidemic starts from no whole agent."""
    if (limit := _equation(solution, _TOLERANCE, stop)) is None:
        return found
    if (gap := distance(solution, limit)) < max(_GROSS, 1.5 * found.error):
        return found
    sampling = found.sampling and found.sampling._replace(other=0.0)
    return found._replace(error=gap, reference=limit, blur=_TOLERANCE, sampling=sampling)


def _with_places(solution: Densities, stop: Stop | None) -> Comparison | None:
    """The distance to Galerkin's solution, at a tolerance well below the noise."""
    agents = solution.method.settings()["agents"]
    tolerance = min(max(0.2 / math.sqrt(agents * solution.runs), 10 * _RESOLUTION), _TOLERANCE)
    if (limit := _equation(solution, tolerance, stop)) is None:
        return None
    sampling = _sampling(solution, min(agents, _MOST_AGENTS))._replace(other=0.0)
    error = max(distance(solution, limit), _RESOLUTION)
    return Comparison(error, limit, 1.25, blur=tolerance, grain=_GRAIN, sampling=sampling)


def in_place(found: Comparison, part: Densities) -> Comparison:
    """A place's comparison, allowing for what runs of agents cannot show: less than one agent."""
    if found.sampling is None:
        return found
    error = max(found.error, found.blur)
    if found.sampling.other:
        assert part.model.place is not None
        mass = max(float(place_totals(part.model)[part.model.place]), part.mass().max())
        error = max(error, found.sampling.share * part.model.whole.total_mass / mass)
    return found._replace(error=min(error, 1.0))


def compare(whole: Solution, stop: Stop | None) -> Comparison:
    """The distance to the exact solution is 1, as wrong as can be, if nothing can tell."""
    solution = whole.thinned(_MOST_TIMES)
    if solution.places and (direct := _with_places(solution, stop)):
        return direct
    try:
        found = _against_agents(solution, stop)
    except (ModelError, SolveError):
        return Comparison(1.0)
    if (
        not solution.places
        and Population(solution.model, solution.method.settings()["agents"]).warnings
    ):
        return _against_equation(solution, found, stop)
    return found
