"""A survey cut into waves: the answers of one time and place, with their intervals and weights."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...model import Domain, Model
from ...model.samples import Sample, are_counts, effective_size, reach_of
from ...numerics import Array
from .cells import Cells, bracket_cells, within
from .clock import Calendar
from .data import Survey
from .whereabouts import in_words

MAX_WAVES = 500
MAX_PLACE_WAVES = 5_000  # of one survey, in all places together


class Part(NamedTuple):
    """The answers of one survey at one time and place. `counts` is as in the survey."""

    survey: Survey
    name: str
    time: float
    calendar: Calendar
    sample: Sample
    people: np.ndarray | None
    place: str
    counts: bool | None


def _inside(survey: Survey, domain: Domain) -> Sample:
    sample, edges = survey.sample, survey.edges
    ranges = {f"the domain {domain}": reach_of(domain)}
    if edges is not None:
        ranges[f"the edges, {edges[0]:g} to {edges[-1]:g}"] = edges[0], edges[-1]
    values = sample.values
    for where, (low, high) in ranges.items():
        if len(outside := values[(values < low) | (values > high)]):
            raise ModelError(
                f"{survey.name}: {len(outside):,} of {len(values):,} answers lie outside {where}, "
                f'such as {outside[0]:g}. If they stand for "no answer", list them under missing '
                f"or make them NaN. Otherwise widen {where.split(',')[0].split(' [')[0]}."
            )
        values = domain.wrap(values)
    return replace(sample, values=values)


def parts_of(
    survey: Survey, calendar: Calendar, people: np.ndarray | None, model: Model
) -> list[Part]:
    clock, domain = survey.clock.times, model.domains[model.index(survey.subsystem)]
    times, sample = calendar.model_times(clock, survey.name), _inside(survey, domain)
    distinct, first = np.unique(times, return_index=True)
    if len(distinct) > MAX_WAVES:
        raise ModelError(
            f"{survey.name} has {len(distinct):,} different times, and the limit is {MAX_WAVES}. "
            "Give the answers of a wave one time."
        )
    names = {
        time: f"{survey.name} at {clock.text(clock.values[row])}"
        for time, row in zip(distinct.tolist(), first, strict=True)
    }
    for time, name in names.items():
        if people is not None and len(ids := people[times == time]) > 1 and not np.ptp(ids):
            raise ModelError(f"{name}: all its answers have one id. Give each person their own.")
    parts = []
    for place, rows in survey.where.split(model, survey.name).items():
        for time in np.unique(times[rows]).tolist():
            kept, name = rows[times[rows] == time], names[time] + in_words(place)
            ours = sample.only(kept), None if people is None else people[kept]
            parts.append(Part(survey, name, time, calendar, *ours, place, survey.counts))
        if len(parts) > MAX_PLACE_WAVES:
            raise ModelError(
                f"{survey.name} has over {MAX_PLACE_WAVES:,} waves, with one for each time in each "
                "place. Use fewer times or places."
            )
    return parts


def has_brackets(sample: Sample) -> bool:
    return sample.widths is not None and bool(sample.widths.any())


def intervals_of(part: Part, domain: Domain, scale: Cells | None) -> Cells | None:
    """The cells of answers that only tell an interval. None for exact answers."""
    if part.survey.edges is not None:
        cells = Cells(within(part.survey.edges, domain))
        if not len(cells.edges):
            raise ModelError(f"{part.name}: none of its edges lies within the domain {domain}.")
        return cells
    return bracket_cells(part.sample, domain, part.name) if has_brackets(part.sample) else scale


def opened(part: Part, intervals: Cells | None) -> Cells | None:
    """The cells without the ends that were given to open brackets, which no answer tells."""
    if intervals is None or part.survey.edges is not None or not has_brackets(part.sample):
        return intervals
    edges = intervals.edges
    near = np.abs(edges[:, None] - part.survey.open_ends) < 1e-9 * np.abs(edges).max(initial=0.0)
    given = near.any(axis=1)
    given[1:-1] = False
    return Cells(edges[~given])


def with_seam_shared(part: Part, domain: Domain, scale: Cells | None) -> Part:
    """On a circle, the step of a scale at the seam has a cell on each side. Each gets half."""
    sample = part.sample
    seam = np.flatnonzero(sample.values == domain.low)
    on_scale = scale is not None and intervals_of(part, domain, scale) is scale
    if not (on_scale and domain.periodic and len(seam)):
        return part
    values, last = sample.values.copy(), np.nextafter(domain.high, -np.inf)
    weights = sample.weights
    if len(seam) == 1 and weights is not None and part.people is None and weights[seam[0]] >= 2:
        # The row of a table of counts becomes two, and stays whole.
        half = weights[seam[0]] // 2
        weights = np.append(weights, half)
        weights[seam] -= half
        halved = replace(sample, values=np.append(values, last), weights=weights, widths=None)
        return part._replace(sample=halved)
    values[seam[1::2]] = last
    return part._replace(sample=replace(sample, values=values))


def states_of(part: Part) -> Array:
    """The answers, with those on the last of the given edges just within it."""
    values, edges = part.sample.values, part.survey.edges
    return values if edges is None else np.minimum(values, np.nextafter(edges[-1], -np.inf))


def _are_counts(part: Part, intervals: Cells | None) -> bool:
    weights = part.sample.weights
    if weights is None or intervals is None or part.people is not None:
        return False
    return are_counts(intervals.of(states_of(part)), weights)


def with_counts_agreed(parts: Sequence[Part], domain: Domain, scale: Cells | None) -> list[Part]:
    """A few weighted answers may look like a table of counts, so all places must look so."""
    weighted = {
        (part.survey, part.time)
        for part in parts
        if part.place and not _are_counts(part, intervals_of(part, domain, scale))
    }
    return [
        part._replace(counts=bool(part.counts)) if (part.survey, part.time) in weighted else part
        for part in parts
    ]


def weights_of(part: Part, intervals: Cells | None) -> tuple[Array, bool]:
    """Weights that add up to the effective size, and whether they are a table's counts."""
    sample, counts = part.sample, part.counts
    if sample.weights is None:
        return np.ones(len(sample.values)), False
    if counts or (counts is None and _are_counts(part, intervals)):
        return sample.weights, True
    shares = sample.weights / sample.weights.max()
    return shares * (effective_size(sample.values, shares, False) / shares.sum()), False
