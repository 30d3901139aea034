"""How wrong an MPCM solution is. C(t) and the mass cannot tell, so a second solution is asked.

If the polynomials have converged, that is MPCM with fewer nodes, which costs less than the run
itself. Otherwise it is Galerkin. Either is solved at only some of the times.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from ...analysis import separate_time
from ...errors import ModelError, SolveError, Stop
from ...results import Comparison, Densities, Solution, distance
from ..galerkin.limits import Budget
from ..galerkin.method import Galerkin
from ..galerkin.solver import checked_snapshots
from .basis import to_series
from .settings import MAX_NODES, Settings

_MOST_TIMES = 41
# Galerkin's tolerances, in the order tried, and the one to fall back on if it fails at the first.
_TOLERANCES, _COARSE = (1e-3, 1e-4, 1e-5), 1e-2
# Two methods that agree this closely need no finer reference.
_NEGLIGIBLE = 1e-5
# A distance this many times the reference's own error is within a third of the true one.
_CLEAR = 4
# Where a density piles up, doubling the nodes removes only a small part of the error.
_SELF_CONVERGENCE_FACTOR = 4
# A run has converged if its error is below this, and the last third of its nodes took at least 40%
# off the last terms of every series. The error left is then at most 1.5 times what they removed.
_CONVERGED, _SLOWEST, _FACTOR = 3e-5, 0.6, 1.5
_FEWEST_NODES = 24
_TIME_STEPS = 5e-8  # The error of adaptive steps, which both runs share.


def _last_terms(solution: Densities, counts: tuple[int, int]) -> tuple[float, float]:
    """The mass in the last terms of the series, and how much smaller they are than earlier ones.

    The `counts` are the numbers of terms at which they end. Each subsystem must converge by
    itself, however small it is, since its mean is reported.
    """
    size, ratio, total, reach = 0.0, 0.0, solution.mass(), counts[0] // 12 + 1
    for index, name in enumerate(solution.names):
        values = np.array([item.profiles[index].coefficients for item in solution.snapshots])
        low, high = solution.domain(name)
        masses = np.abs(to_series(values)) * (high - low) / (2 * np.arange(counts[0]).clip(1))
        last, earlier = (masses[:, count - reach : count].max(axis=1) for count in counts)
        own = np.maximum(solution.mass(name), 1e-12 * total)
        size = max(size, (last / total).max())
        ratio = max(ratio, (last / own).max() / max((earlier / own).max(), _TIME_STEPS))
    return size, ratio


def _converged(solution: Densities, stop: Stop | None) -> Comparison | None:
    """A comparison with two thirds of the nodes, if that is enough to show a small error."""
    method, model = cast(Settings, solution.method), solution.model
    # Both runs would freeze alike a rate that is no product h(t) r(x, y).
    frozen = any(not (rule.rate.inputs or separate_time(rule.rate)) for rule in model.rules)
    if frozen or method.dt is not None or method.correction == "none":
        return None
    if method.nodes < _FEWEST_NODES:
        return None
    # An odd number of nodes less, so that the two runs do not share a symmetry and its error.
    nodes = method.nodes - (method.nodes // 3 | 1)
    size, ratio = _last_terms(solution, (method.nodes, nodes))
    # Any mass that the curves miss has to be made up by C(t).
    imbalance = max(abs((item.correction or 1.0) - 1) for item in solution.snapshots)
    least = max(2 * size, imbalance, _TIME_STEPS)
    if not (least <= _CONVERGED and ratio <= _SLOWEST):
        return None
    other = replace(method, nodes=nodes, correction="per_interaction")
    try:
        second = Densities(model, other, list(other.snapshots(model, solution.times, stop)))
    except (ModelError, SolveError):
        return None
    # The gap is the second run's error. Against exact answers, the first has about `ratio` of it.
    error = max(distance(solution, second) * min(max(4 * ratio, 0.1), 1.0), least)
    if not error <= _CONVERGED:
        return None
    return Comparison(error, second, _FACTOR, blur=max(least / 4, _TIME_STEPS))


def _galerkin(
    solution: Densities, tolerance: float, stop: Stop | None
) -> tuple[Solution, float] | None:
    """Galerkin's solution, and the error that its own check allows for."""
    if Galerkin().refusal(solution.model):
        return None
    budget = Budget.of(solution.model, stop)
    try:
        snapshots = list(checked_snapshots(solution.model, solution.times, tolerance, budget))
    except (ModelError, SolveError):
        return None
    twin_gap = max(each.error or 0.0 for each in snapshots)
    return Solution(solution.model, Galerkin(tolerance), snapshots), twin_gap


def self_convergence(solution: Densities, stop: Stop | None = None) -> Comparison:
    """A rougher estimate, from a second run of MPCM. It is 1 if that run fails."""
    method = cast(Settings, solution.method)
    # An odd number of nodes more, so that the two runs do not share a symmetry and its error.
    for nodes in (2 * method.nodes + 1, method.nodes // 2 + 1):
        other = replace(method, nodes=min(nodes, MAX_NODES), correction="per_interaction", dt=None)
        if nodes <= MAX_NODES:
            try:
                (second,) = other.solutions(solution.model, solution.times, stop)
            except ModelError:  # Too large: compare with fewer nodes instead.
                continue
            except SolveError:
                break
            error = min(1.0, _SELF_CONVERGENCE_FACTOR * distance(solution, second))
            return Comparison(error, second, _SELF_CONVERGENCE_FACTOR)
    return Comparison(1.0)


def in_place(found: Comparison) -> Comparison:
    """A place's comparison. Against Galerkin, it shows no less than that solution's own error."""
    if found.twin is None or found.reference is None:
        return found._replace(error=min(found.error, 1.0))
    doubt = max(each.error or 0.0 for each in found.reference.snapshots)
    return found._replace(error=max(found.error / found.factor, doubt))


def compare(whole: Solution, stop: Stop | None = None) -> Comparison:
    """Compare with a second run of MPCM if that settles it, and else with Galerkin if it can."""
    solution = whole.thinned(_MOST_TIMES)
    # The series of a sum over places can converge though one of theirs has not.
    if not (whole.method_warnings or whole.places) and (converged := _converged(solution, stop)):
        return converged

    def against(tolerance: float) -> tuple[Comparison, float] | None:
        if (found := _galerkin(solution, tolerance, stop)) is None:
            return None
        reference, twin_gap = found
        own, error = reference.comparison(), max(distance(solution, reference), twin_gap)
        return own._replace(
            error=error, reference=reference, factor=1.25, twin=own.reference
        ), twin_gap

    best = None
    for tolerance in _TOLERANCES:
        closer = against(tolerance)
        if not (best := closer or best or against(_COARSE)):
            return self_convergence(solution, stop)
        found, doubt = best
        if found.error <= _NEGLIGIBLE or found.error >= _CLEAR * doubt:
            return found
        if not closer:
            # The distance is lost in the reference's own error, which still bounds it.
            rough = self_convergence(solution, stop).error
            return found._replace(error=min(max(found.error, rough), found.error + doubt))
    return found
