"""From surveys and series to the terms of a likelihood, checked against a model."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...errors import ModelError, quote
from ...model import Domain, Model, Table
from ...model.samples import Sample, about_codes, are_counts, effective_size, reach_of, rows_used
from ...numerics import Array
from .cells import Cells, bracket_cells, exact_cells, scale_cells, within
from .clock import Calendar, calendar_of
from .data import Survey, TimeSeries, own_data
from .sampled import Hats, from_answers, from_cells, sample_size
from .terms import CountSeries, Series, Term, Wave

MAX_WAVES = 500
Data = Survey | TimeSeries


class Rows(NamedTuple):
    """A wave's answers: their cells or states, their weights, and a code for who gave each."""

    at: np.ndarray
    weights: Array
    people: np.ndarray | None


class Origin(NamedTuple):
    """The sample behind a subsystem's initial density.

    `rows` are its states, if a wave has them. `blur` is how far smoothing moved the hats' averages.
    """

    subsystem: str
    hats: Hats
    size: float
    rows: Rows | None
    blur: Array


class Collected(NamedTuple):
    """A wave as it was read. That which became an initial density has no `term`."""

    name: str
    subsystem: str
    time: float
    calendar: Calendar
    sample: Sample
    intervals: Cells | None
    term: Wave | None


@dataclass
class Evidence:
    """What the data say. `model` starts from the first waves, where that was asked for.

    `rows` are those of the waves with weights or ids. `answers` are the states of every wave, by
    subsystem and time. `waves` and the series' `calendars` are for drawing the data.
    """

    model: Model
    terms: list[Term] = field(default_factory=list)
    rows: dict[Wave, Rows] = field(default_factory=dict)
    origins: list[Origin] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    answers: dict[tuple[str, float], list[Rows]] = field(default_factory=dict)
    waves: list[Collected] = field(default_factory=list)
    calendars: dict[Series, Calendar] = field(default_factory=dict)


class _Part(NamedTuple):
    """The answers of one survey at one time."""

    survey: Survey
    name: str
    time: float
    calendar: Calendar
    sample: Sample
    people: np.ndarray | None


def _listed(model: Model, data: Iterable[Data] | Data | None) -> list[Data]:
    if data is None:
        data = own_data(model)
    listed = list(data) if isinstance(data, Iterable) and not isinstance(data, str) else [data]
    for each in listed:
        if not isinstance(each, Data):
            raise ModelError(
                f"The data must be a list of Survey and TimeSeries objects, and {quote(each)} is "
                "neither."
            )
    if not listed:
        raise ModelError(
            "There is no data to fit. Add an [[observation]] to the model file, or pass a list of "
            "Survey and TimeSeries objects."
        )
    return listed


def _people(surveys: Sequence[Survey]) -> Iterator[np.ndarray | None]:
    """Codes that are the same for one id in every survey. A missing id is a person of its own."""
    import pandas as pd

    ids = [survey.ids for survey in surveys if survey.ids is not None]
    if len({own.dtype.kind for own in ids}) > 1:
        ids = [own.astype(object) for own in ids]
    try:
        codes, distinct = pd.factorize(np.concatenate(ids or [np.zeros(0)]))
    except TypeError:
        raise ModelError("A survey's ids must be numbers or texts.") from None
    codes[codes < 0] = len(distinct) + np.arange(np.count_nonzero(codes < 0))
    found = iter(np.split(codes, np.cumsum([len(own) for own in ids])))
    return (None if survey.ids is None else next(found) for survey in surveys)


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


def _parts(
    survey: Survey, calendar: Calendar, people: np.ndarray | None, domain: Domain
) -> list[_Part]:
    clock = survey.clock.times
    times, sample = calendar.model_times(clock, survey.name), _inside(survey, domain)
    distinct, first = np.unique(times, return_index=True)
    if len(distinct) > MAX_WAVES:
        raise ModelError(
            f"{survey.name} has {len(distinct):,} different times, and the limit is {MAX_WAVES}. "
            "Give the answers of a wave one time."
        )
    parts = [
        _Part(
            survey,
            f"{survey.name} at {clock.text(clock.values[row])}",
            time,
            calendar,
            sample.only(kept := times == time),
            None if people is None else people[kept],
        )
        for time, row in zip(distinct.tolist(), first, strict=True)
    ]
    for part in parts:
        if part.people is not None and len(part.people) > 1 and not np.ptp(part.people):
            raise ModelError(
                f"{part.name}: all its answers have one id. Give each person their own."
            )
    return parts


def _has_brackets(sample: Sample) -> bool:
    return sample.widths is not None and bool(sample.widths.any())


def _intervals(part: _Part, domain: Domain, scale: Cells | None) -> Cells | None:
    """The cells of answers that only tell an interval. None for exact answers."""
    if part.survey.edges is not None:
        cells = Cells(within(part.survey.edges, domain))
        if not len(cells.edges):
            raise ModelError(f"{part.name}: none of its edges lies within the domain {domain}.")
        return cells
    return bracket_cells(part.sample, domain, part.name) if _has_brackets(part.sample) else scale


def _placed(part: _Part) -> Array:
    """The answers, with those on the last of the given edges just within it."""
    values, edges = part.sample.values, part.survey.edges
    return values if edges is None else np.minimum(values, np.nextafter(edges[-1], -np.inf))


def _weights(part: _Part, intervals: Cells | None) -> tuple[Array, bool]:
    """Weights that add up to the effective size, and whether they are a table's counts."""
    sample, counts = part.sample, part.survey.counts
    if sample.weights is None:
        return np.ones(len(sample.values)), False
    if counts is None and intervals is not None and part.people is None:
        at = intervals.of(_placed(part))
        counts = are_counts(at, sample.weights)
    if counts:
        return sample.weights, True
    shares = sample.weights / sample.weights.max()
    return shares * (effective_size(sample.values, shares, False) / shares.sum()), False


def _add_wave(evidence: Evidence, part: _Part, intervals: Cells | None, domain: Domain) -> Wave:
    subsystem = part.survey.subsystem
    coarse = any(origin.subsystem == subsystem for origin in evidence.origins)
    cells = intervals or exact_cells(part.sample.values, domain, coarse)
    (weights, counted), at = _weights(part, intervals), cells.of(_placed(part))
    counts, squares, rows = (
        np.bincount(at, own, len(cells.edges) + 1).astype(np.float64)
        for own in (weights, weights if counted else weights**2, weights if counted else None)
    )
    wave = Wave(part.name, subsystem, part.time, cells, counts, squares, rows)
    evidence.terms.append(wave)
    if counted:
        evidence.notes.append(f"{part.name}: the weights are read as counts of {wave.size:,.0f}.")
    elif part.people is not None or np.ptp(weights) > 0:
        evidence.rows[wave] = Rows(at, weights, part.people)
    return wave


def _add_origin(evidence: Evidence, part: _Part, intervals: Cells | None) -> None:
    """Take a wave for the sample behind its subsystem's initial density."""
    model, survey = evidence.model, part.survey
    index = model.index(survey.subsystem)
    old, domain = model.subsystems[index], model.domains[index]
    (weights, counted), states = _weights(part, intervals), part.sample.values
    title = "Samples of the first wave" + ", weighted" * (part.sample.weights is not None)
    sample = Sample(_placed(part), part.sample.weights, title=title)
    if intervals is None:
        table = from_answers(sample, domain, survey.smoothing)
    else:
        table, middles = from_cells(sample, intervals, domain)
        states = middles[intervals.of(sample.values)]
    table = replace(table, size=max(float(weights.sum()), 1.0))
    if survey.initial:
        mass = (model.initials[index].mass or 1.0) if old.mass is None else old.mass
        parts = list(model.subsystems)
        parts[index] = replace(old, initial=table, mass=mass)
        evidence.model = replace(model, subsystems=tuple(parts))
    hats = Hats(old.initial if isinstance(old.initial, Table) and not survey.initial else table)
    blur = hats.excess(table)
    rows = None if counted else Rows(states, weights, part.people)
    evidence.origins.append(Origin(survey.subsystem, hats, float(weights.sum()), rows, blur))
    evidence.notes.append(f"{part.name} is the sample behind the initial density.")


def _first_wave(parts: Sequence[_Part], initial: object) -> _Part | None:
    """The wave that is to become the initial density, or else the one that it was made from."""
    first = [part for part in parts if part.time == 0]
    if asking := [part for part in parts if part.survey.initial]:
        first = [part for part in first if part.survey.initial]
        if len(first) != 1:
            earliest = min(asking, key=lambda part: part.time)
            raise ModelError(
                f"{earliest.survey.name}: the initial density needs one wave at the start, and "
                f"there are {len(first)}. The earliest is at t = {earliest.time:g}. Set start to "
                "its time, and mark only one survey as initial."
            )
        return first[0]
    rows = rows_used(initial.note) if isinstance(initial, Table) else None
    return next((part for part in first if len(part.sample.values) == rows), None)


def _add_table_origin(evidence: Evidence, name: str, table: Table, scale: Cells | None) -> None:
    if size := sample_size(table):
        hats, domain = Hats(table), evidence.model.domains[evidence.model.index(name)]
        evidence.origins.append(Origin(name, hats, size, None, hats.blur(size, domain, scale)))
        evidence.notes.append(f"{quote(name)} starts from a sample of {size:,.0f} answers.")
    elif rows_used(table.note):
        evidence.warnings.append(
            f"{quote(name)} starts from a weighted sample of unknown size, so the intervals do "
            "not allow for its error. Give its effective size as size = ... beside its states."
        )


def _add_subsystem(evidence: Evidence, index: int, parts: Sequence[_Part]) -> None:
    subsystem, domain = evidence.model.subsystems[index], evidence.model.domains[index]
    plain = [
        own.sample for own in parts if own.survey.edges is None and not _has_brackets(own.sample)
    ]
    scale = scale_cells(plain, domain) if plain else None
    if scale is not None:
        evidence.notes.append(
            f"The answers of {quote(subsystem.name)} are on a scale: each stands for the states "
            "that are nearest to it."
        )
    if first := _first_wave(parts, subsystem.initial):
        _add_origin(evidence, first, _intervals(first, domain, scale))
    elif isinstance(subsystem.initial, Table) and evidence.model.initials[index].mass:
        _add_table_origin(evidence, subsystem.name, subsystem.initial, scale)
    for part in sorted(parts, key=lambda part: part.time):
        intervals = _intervals(part, domain, scale)
        term = None if part is first else _add_wave(evidence, part, intervals, domain)
        placed = replace(part.sample, values=_placed(part))
        evidence.waves.append(
            Collected(part.name, subsystem.name, part.time, part.calendar, placed, intervals, term)
        )
        answers = Rows(part.sample.values, _weights(part, intervals)[0], None)
        evidence.answers.setdefault((subsystem.name, part.time), []).append(answers)


def gather(
    model: Model, data: Iterable[Data] | Data | None = None, *, complete: bool = True
) -> Evidence:
    """The evidence in `data`, or else in the model's own observations.

    Unless the data are `complete`, they may be no more than an initial density.
    """
    listed, evidence = _listed(model, data), Evidence(model)
    clocks = [each.clock for each in listed]
    calendars = [calendar_of(clock, clocks, model.run.t_end) for clock in clocks]
    evidence.notes = [note for calendar in calendars for note in calendar.notes]
    people = _people([each for each in listed if isinstance(each, Survey)])
    parts: list[list[_Part]] = [[] for _ in model.subsystems]
    for each, calendar in zip(listed, calendars, strict=True):
        lost = any(count for count, _ in each.sample.left_out) or each.sample.hints
        (evidence.warnings if lost else evidence.notes).append(each.note)
        if isinstance(each, Survey):
            index = model.index(each.subsystem)
            parts[index] += _parts(each, calendar, next(people), model.domains[index])
            if each.sample.codes:
                evidence.warnings.append(f"{each.name}: {about_codes(each.sample.codes)}")
        else:
            model.read_quantity(each.quantity)
            own = calendar.model_times(each.clock.times, each.name)
            kind, order = CountSeries if each.noise == "poisson" else Series, np.argsort(own)
            series = kind(each.name, each.quantity, own[order], each.values[order])
            evidence.calendars[series] = calendar
    for index, waves in enumerate(parts):
        _add_subsystem(evidence, index, waves)
    evidence.terms += evidence.calendars
    if complete and not evidence.terms:
        raise ModelError(
            "There is no data to fit: the only wave is the initial density. Add a later one."
        )
    evidence.notes = list(dict.fromkeys(evidence.notes))
    return evidence
