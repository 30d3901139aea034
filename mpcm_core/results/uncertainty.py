"""The error of a mean or of any other quantity, from the comparison behind `error_estimate()`.

It has three parts: the gap to the second solution, the noise of a stochastic method, and what
both solutions lose alike, which is the finest detail and the far tails.
"""

from collections.abc import Mapping

import numpy as np

from ..analysis import is_comparison
from ..errors import Stop, check_stop
from ..formula import SLOTS, Formula, Tape
from ..formula import operations as ops
from ..model import Quantity
from ..numerics import Array
from .comparison import Comparison
from .densities import Densities
from .digits import Estimate
from .quantities import Reading
from .tails import MEDIAN, Tail, tail_error

_ROUND_OFF = 1e-13
# Two solutions may cross by chance, so a gap holds for this share of the run before and after,
# but for no more snapshots than these.
_WINDOW, _NEIGHBOURS = 0.02, 8
# So many standard deviations, estimated from ten runs, hold about 98% of all results.
_DEVIATIONS = 3.0
# What is left of a population that has shrunk to this share of itself may be only error.
_EXTINCT = 1e-12
_FEWEST_AGENTS = 10  # in an octave of a tail that is trusted
_UNSEEN_AGENTS = 3.0  # A place may hold so many on average, and still be empty in every run.
_TAILS = 4_000  # that are measured for one number in all places


def _elsewhere(reading: Reading, other: Densities, near: Mapping[int, Array]) -> Array:
    """The number in another solution. Means on a circle are taken the short way from `near`."""
    known = other.measure_all(reading.quantities)
    for number, quantity in reading.quantities.items():
        if quantity.kind == "mean" and (circle := quantity.circle):
            period = circle.high - circle.low
            turns = np.nan_to_num(np.rint((known[number] - near[number]) / period))
            known[number] = known[number] - turns * period
    return reading.value(known, other.times)


def _around(gaps: Array, times: Array) -> Array:
    """The largest gap near each time. `gaps` has a row for each."""
    reach, widest = _WINDOW * (times[-1] - times[0]), gaps.copy()
    finite = np.where(np.isfinite(gaps), gaps, 0.0)
    for shift in range(1, min(len(times), _NEIGHBOURS + 1)):
        close = (times[shift:] - times[:-shift] <= reach)[:, None]
        widest[shift:] = np.maximum(widest[shift:], finite[:-shift] * close)
        widest[:-shift] = np.maximum(widest[:-shift], finite[shift:] * close)
    return widest


def _in_between(errors: Array, rows: np.ndarray, count: int) -> Array:
    """Errors at all `count` times from those at some. Between two, the larger holds."""
    before, after = (np.searchsorted(rows, np.arange(count), side) for side in ("right", "left"))
    return np.asarray(np.fmax(errors[before - 1], errors[after]).ravel())


def end_times(times: Array) -> Array:
    """The first time, and those that the error at the last time depends on."""
    close = times[-1] - times[-_NEIGHBOURS - 1 :] <= _WINDOW * (times[-1] - times[0])
    return np.union1d(times[:1], times[-_NEIGHBOURS - 1 :][close])


def _gaps(
    reading: Reading,
    known: Mapping[int, Array],
    times: Array,
    comparison: Comparison,
    stop: Stop | None,
) -> Array:
    """The part of the error that other solutions show."""
    if (reference := comparison.reference) is None:
        return np.full(len(times), np.inf)
    each = reference.rows_per_time
    rows = np.searchsorted(times[::each], reference.times[::each])
    near = {number: values.reshape(-1, each)[rows].ravel() for number, values in known.items()}
    second = _elsewhere(reading, reference, near)
    gaps = comparison.factor * np.abs(reading.value(near, reference.times) - second)
    if comparison.twin is not None:
        gaps += np.abs(_elsewhere(reading, comparison.twin, near) - second)
    if (sampling := comparison.sampling) is not None:
        runs = np.ma.masked_invalid([_elsewhere(reading, run, near) for run in sampling.runs(stop)])
        noise = _DEVIATIONS * np.ma.filled(runs.std(axis=0, ddof=1), np.inf)
        # Bins are biased, and the reference's noise may hide by how much. Without them, a gap
        # that this noise explains says nothing.
        gaps += noise * sampling.other * (0.75 if sampling.biased else -1.0)
        gaps = np.fmax(gaps, np.where(np.isnan(second), np.nan, noise * sampling.own))
    gaps = _around(gaps.reshape(-1, each), reference.times[::each])
    gaps = _in_between(gaps, rows, len(times) // each)
    return np.where(np.isnan(gaps), np.inf, gaps)


def _tail_errors(
    solution: Densities,
    quantity: Quantity,
    known: Mapping[int, Array],
    comparison: Comparison,
    index: int,
    scales: tuple[Array, Array],
) -> Array:
    """`tail_error` at each time, for what the quantity averages. `scales`: medians, widths."""
    tape = Tape()
    offset = tape.variable(SLOTS["y"]) - tape.input(MEDIAN, ops.QUANTITY)
    formula = quantity.formula or Formula.of(offset ** (2 if quantity.kind == "variance" else 1))
    if comparison.sampling is None:
        least = np.full(len(solution.times), 1e-15), solution.method.nominal_error / 4
    else:
        agent = comparison.sampling.share * solution.model.whole.total_mass
        least = _FEWEST_AGENTS * agent / solution.mass(solution.names[index]), 0.0
    (low, high), each = solution.model.domains[index], solution.rows_per_time
    (medians, widths), count = scales, len(solution.snapshots)
    rooms = np.maximum(medians - low, high - medians)
    # With many places, tails are measured at some times, and the larger error holds in between.
    few = count if each == 1 else min(max(_TAILS // each, 2), count)
    some, errors = np.rint(np.linspace(0, count - 1, few)).astype(int), np.zeros(len(medians))
    rows = (some[:, None] * each + np.arange(each)).ravel()
    for row in rows[rooms[rows] > 2 * widths[rows]].tolist():
        sizes = medians[row], widths[row], rooms[row], least[0][row], least[1], comparison.blur
        inputs = {number: values[row] for number, values in known.items()}
        errors[row] = tail_error(formula, Tail(solution.profile(row, index), *sizes), inputs)
    return _in_between(errors.reshape(count, each)[some], some, count)


def _in_grains(
    formula: Formula, known: Mapping[int, Array], comparison: Comparison, index: int, widths: Array
) -> Array:
    """How far a formula in y varies across the narrowest panels, weighted by their mass."""
    found, start = np.zeros(len(widths)), 0
    if comparison.reference is None or not comparison.grain:
        return found
    for basis, stack in comparison.reference.blocks(comparison.reference.names[index]):
        rows, (edges, weights) = slice(start, start := start + len(stack)), basis.panels(stack)
        narrow = np.diff(edges) < comparison.grain * widths[rows, None]
        inputs = {number: values[rows, None] for number, values in known.items()}
        inset = 1e-6 * np.diff(edges)
        low, high = (
            formula.at((0, y, 0, 0), inputs) for y in (edges[:-1] + inset, edges[1:] - inset)
        )
        # Only a panel that outweighs its neighbours can hide a point or a pole.
        masses = np.pad(np.abs(weights[:, :, 0]), ((0, 0), (1, 1)))
        peaks = masses[:, 1:-1] >= np.maximum(masses[:, :-2], masses[:, 2:])
        changes = np.nan_to_num(np.abs(high - low)) * masses[:, 1:-1] * (narrow & peaks)
        found[rows] = changes.sum(axis=1) / masses.sum(axis=1)
    return np.nan_to_num(found)


def _agent_share(solution: Densities, comparison: Comparison) -> Array | float:
    """The part of the solution's mass that one simulated agent stands for."""
    if comparison.sampling is None:
        return 0.0
    if solution.whole is None:
        return comparison.sampling.share
    weight = comparison.sampling.share * solution.model.whole.total_mass
    return weight / np.maximum(solution.mass(), weight)


def _by_chance(
    solution: Densities, quantity: Quantity, comparison: Comparison, stop: Stop | None
) -> Array:
    """How far the noise in single places may move one of `OVER_PLACES`.

    The highest of many noisy numbers is too high in every run, so no spread between runs shows it.
    """
    over, whole, sampling = quantity.over, solution.whole or solution, comparison.sampling
    assert over is not None
    if sampling is None:
        return np.zeros(len(whole.times))
    reading = Reading(over.formula, dict(over.quantities))
    runs = [run.whole or run for run in sampling.runs(stop)]
    spreads = np.ma.masked_invalid([run.in_places(reading) for run in runs]).std(axis=0, ddof=1)
    rows = np.searchsorted(runs[0].times, whole.times).clip(max=len(spreads) - 1)
    values, noise = whole.in_places(reading), np.ma.filled(spreads, np.inf)[rows] * sampling.own
    # One agent more or less changes a mass even where no run had any.
    weight = _UNSEEN_AGENTS * sampling.share * whole.model.total_mass
    least = weight * any(each.kind == "mass" for each in reading.quantities.values())
    if quantity.kind not in ("highest", "lowest"):
        return np.full(len(values), least)
    values = values if quantity.kind == "highest" else -values
    margins = (1 + np.sqrt(2 * np.log(values.shape[1]))) * noise + least
    top, low, high = (np.fmax.reduce(values + k * margins if k else values, 1) for k in (0, -1, 1))
    return np.maximum(top - low, high - top)


def _unseen(
    solution: Densities,
    quantity: Quantity,
    known: Mapping[int, Array],
    comparison: Comparison,
    widths: Array,
    stop: Stop | None,
) -> Array:
    """The error in a single quantity that the second solution shares."""
    values, kind = solution.measure(quantity, known), quantity.kind
    blur = comparison.blur + _ROUND_OFF
    agent = _agent_share(solution, comparison)
    if quantity.value is not None:
        return np.zeros(len(values))
    if quantity.over is not None:
        chance = _by_chance(solution, quantity, comparison, stop)
        return blur * np.abs(values) + np.repeat(chance, solution.rows_per_time)
    if kind == "mass" or quantity.subsystem is None:
        if comparison.sampling is not None and solution.whole is not None:
            # A place starts with whole agents, so not even a constant mass is exact.
            weight = comparison.sampling.share * solution.model.whole.total_mass
            return blur * np.abs(values) + _UNSEEN_AGENTS * weight
        own, total = (
            each.reshape(-1, solution.rows_per_time) for each in (values, solution.mass())
        )
        conserved = (np.ptp(own, axis=0) <= _ROUND_OFF * total[0]) & (own[0] > 0)
        moved = np.where(conserved, 0.0, blur * np.abs(own) + agent * total[0])
        return np.asarray(_ROUND_OFF * total + moved).ravel()
    index, width = quantity.subsystem, widths[quantity.subsystem]
    median = np.nan_to_num(solution.measure(Quantity("quantile", index, 0.5), {}))
    shift = (blur + agent) * width + _ROUND_OFF * np.abs(median)
    shift += _in_grains(Formula.variable("y"), {}, comparison, index, width)
    start = solution.model.place_mass or solution.model.total_mass
    shift[solution.mass() < _EXTINCT * start] = np.inf
    if kind == "quantile" or (quantity.circle and kind == "mean"):
        return shift
    if quantity.circle and kind == "variance":
        return np.full(len(values), blur + agent)
    tail = _tail_errors(solution, quantity, known, comparison, index, (median, width))
    if kind == "mean":
        return shift + tail
    if kind == "variance":
        return shift * (2 * np.sqrt(values) + shift) + agent * width**2 + tail
    if quantity.formula is None:
        return (shift + tail) / np.abs(solution.mean(solution.names[index]))
    size = Formula.of(quantity.formula.on(Tape()).apply(ops.ABS))
    sizes = solution.measure(Quantity(kind, quantity.subsystem, formula=size), known)
    tail += _in_grains(quantity.formula, known, comparison, index, width)
    if is_comparison(quantity.formula):  # A small share is known less well, for its size.
        tail += blur * np.sqrt(np.abs(sizes))
    return blur * sizes + agent * np.where(sizes > 0, np.maximum(sizes, sizes**0.5), 1.0) + tail


def estimate(
    solution: Densities, reading: Reading, comparison: Comparison, widths: Array, stop: Stop | None
) -> Estimate:
    """A number over time with its error, which is NaN only where the number is."""
    known, times = solution.measure_all(reading.quantities), solution.times
    with np.errstate(all="ignore"):
        values = reading.value(known, times)
        errors = _gaps(reading, known, times, comparison, stop) + _ROUND_OFF * np.abs(values)
        doubts: dict[int, Array] = {}
        for number, quantity in sorted(reading.quantities.items()):
            check_stop(stop)
            doubts[number] = _unseen(solution, quantity, known, comparison, widths, stop)
            # An average that uses another number inherits its error.
            for inner in quantity.formula.inputs if quantity.formula else ():
                shifted = known[inner] + np.nan_to_num(doubts[inner], posinf=0.0)
                change = solution.measure(quantity, {**known, inner: shifted}) - known[number]
                doubts[number] += np.where(np.isinf(doubts[inner]), np.inf, np.abs(change))
        for number in reading.formula.inputs:
            moved = [
                reading.value({**known, number: known[number] + sign * doubts[number]}, times)
                for sign in (-1, 1)
            ]
            change = np.fmax(*np.abs(np.array(moved) - values))
            errors += np.where(np.isinf(doubts[number]), np.inf, change)
    errors[~np.isfinite(errors) | np.isinf(values)] = np.inf
    return Estimate(values, np.where(np.isnan(values), np.nan, errors))
