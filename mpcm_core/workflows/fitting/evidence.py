"""From surveys and series to the terms of a likelihood, checked against a model."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...errors import ModelError, quote, quote_some
from ...model import Domain, Model, Table
from ...model.samples import Sample, about_codes, rows_used
from ...numerics import Array
from .cells import Cells, exact_cells, scale_cells
from .clock import Calendar, calendar_of
from .data import Survey, TimeSeries, own_data
from .sampled import Hats, from_answers, from_cells, sample_size, started
from .terms import CountSeries, Series, Term, Wave
from .waves import (
    Part,
    has_brackets,
    intervals_of,
    opened,
    parts_of,
    states_of,
    weights_of,
    with_counts_agreed,
    with_seam_shared,
)
from .whereabouts import in_words

# Each place that starts from a sample costs nine solves of the whole model.
MAX_SAMPLED_PLACES = 100
_FEWEST = 5  # answers that can be a place's initial density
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
    place: str
    intervals: Cells | None


class Collected(NamedTuple):
    """A wave as it was read. That which became an initial density has no `term`."""

    name: str
    subsystem: str
    time: float
    calendar: Calendar
    sample: Sample
    intervals: Cells | None
    term: Wave | None
    place: str


@dataclass
class Evidence:
    """What the data say. `model` starts from the first waves, where that was asked for.

    `rows` are those of the waves with weights or ids. `answers` are the states of every wave, by
    subsystem and place, and then by time. `waves` and `calendars` are for drawing the data.
    """

    model: Model
    terms: list[Term] = field(default_factory=list)
    rows: dict[Wave, Rows] = field(default_factory=dict)
    origins: list[Origin] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    answers: dict[tuple[str, str], dict[float, list[Rows]]] = field(default_factory=dict)
    waves: list[Collected] = field(default_factory=list)
    calendars: dict[Series, Calendar] = field(default_factory=dict)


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


def _add_wave(evidence: Evidence, part: Part, intervals: Cells | None, domain: Domain) -> Wave:
    subsystem = part.survey.subsystem
    coarse = any(origin.subsystem == subsystem for origin in evidence.origins)
    cells = intervals or exact_cells(part.sample.values, domain, coarse)
    (weights, counted), at = weights_of(part, intervals), cells.of(states_of(part))
    counts, squares, rows = (
        np.bincount(at, own, len(cells.edges) + 1).astype(np.float64)
        for own in (weights, weights if counted else weights**2, weights if counted else None)
    )
    wave = Wave(part.name, subsystem, part.time, cells, counts, squares, rows, part.place)
    evidence.terms.append(wave)
    if counted:
        evidence.notes.append(f"{part.name}: the weights are read as counts of {wave.size:,.0f}.")
    elif part.people is not None or np.ptp(weights) > 0:
        evidence.rows[wave] = Rows(at, weights, part.people)
    return wave


def _add_origin(evidence: Evidence, part: Part, intervals: Cells | None, old: object) -> Table:
    """Take a wave for the sample behind the initial density `old`, and give its own density."""
    model, survey = evidence.model, part.survey
    domain = model.domains[model.index(survey.subsystem)]
    (weights, counted), states = weights_of(part, intervals), part.sample.values
    title = "Samples of the first wave" + ", weighted" * (part.sample.weights is not None)
    sample = Sample(states_of(part), part.sample.weights, title=title)
    if intervals is None:
        table = from_answers(sample, domain, survey.smoothing)
    else:
        table, middles = from_cells(sample, intervals, domain)
        states = middles[intervals.of(sample.values)]
    table = replace(table, size=max(float(weights.sum()), 1.0))
    hats = Hats(old if isinstance(old, Table) and not survey.initial else table)
    rows, size = None if counted else Rows(states, weights, part.people), float(weights.sum())
    evidence.origins.append(
        Origin(survey.subsystem, hats, size, rows, hats.excess(table), part.place, intervals)
    )
    name = part.name.removesuffix(in_words(part.place))
    evidence.notes.append(
        f"{name} is the sample behind the initial density{' of each place' * bool(part.place)}."
    )
    return table


def _new_starts(evidence: Evidence, asking: Sequence[Part]) -> dict[str, Part]:
    """By place, the waves that are to become initial densities."""
    first, earliest = [own for own in asking if own.time == 0], min(asking, key=lambda p: p.time)
    found, name = {part.place: part for part in first}, earliest.survey.name
    if not first or len(found) < len(first) or ("" in found and len(found) > 1):
        count = len({part.survey for part in first})
        raise ModelError(
            f"{name}: the initial density needs one wave at the start, and there are {count}. "
            f"The earliest is at t = {earliest.time:g}. Set start to its time, and mark only one "
            "survey as initial."
        )
    if "" in found or evidence.model.places is None:
        return found
    found = {
        place: part
        for place, part in found.items()
        if len(part.sample.values) >= _FEWEST or weights_of(part, None)[0].sum() >= _FEWEST
    }
    if len(found) > MAX_SAMPLED_PLACES:
        raise ModelError(
            f"{name}: the first wave is from {len(found):,} places, and a fit can allow for its "
            f"sampling error in {MAX_SAMPLED_PLACES}. Leave initial out, or join some places."
        )
    if lacking := [place for place in evidence.model.places.names if place not in found]:
        evidence.warnings.append(
            f"{name}: the first wave has fewer than {_FEWEST} answers in {quote_some(lacking)}, so "
            "the model's own initial density is used there, and is taken to be exact."
        )
    return found


def _sampled(evidence: Evidence, name: str, initials: Mapping[str, object]) -> dict[str, Table]:
    """By place, the model's own initial densities that were made from a sample."""
    tables = {
        place: own
        for place, own in initials.items()
        if isinstance(own, Table) and (sample_size(own) or rows_used(own.note))
    }
    if len(tables) > MAX_SAMPLED_PLACES:
        evidence.warnings.append(
            f"{quote(name)} starts from samples in {len(tables):,} places. The intervals allow for "
            f"the error of such samples only in models with up to {MAX_SAMPLED_PLACES}, so these "
            "are too narrow."
        )
        return {}
    return tables


def _add_table_origin(
    evidence: Evidence, name: str, place: str, table: Table, scale: Cells | None
) -> None:
    if size := sample_size(table):
        hats, domain = Hats(table), evidence.model.domains[evidence.model.index(name)]
        evidence.origins.append(
            Origin(name, hats, size, None, hats.blur(size, domain, scale), place, scale)
        )
        sample = "a sample in each place" if place else f"a sample of {size:,.0f} answers"
        evidence.notes.append(f"{quote(name)} starts from {sample}.")
    else:
        evidence.warnings.append(
            f"{quote(name)} starts from a weighted sample of unknown size, so the intervals do "
            "not allow for its error. Give its effective size as size = ... beside its states."
        )


def _add_origins(
    evidence: Evidence, index: int, parts: Sequence[Part], scale: Cells | None
) -> dict[str, Part]:
    """Note the samples that a subsystem starts from. Gives, by place, the waves among them."""
    model = evidence.model
    name, old, domain = model.names[index], model.subsystems[index].initial, model.domains[index]
    initials = old if isinstance(old, Mapping) else {"": old}
    asking = [part for part in parts if part.survey.initial]
    first = _new_starts(evidence, asking) if asking else {}
    kept = {place: own for place, own in initials.items() if place not in first and "" not in first}
    if first and "" in kept and isinstance(old, Table) and model.places:
        kept = {place: old for place in model.places.names if place not in first}
    tables = {
        place: _add_origin(evidence, part, intervals_of(part, domain, scale), None)
        for place, part in first.items()
    }
    if tables:
        evidence.model = started(model, name, tables)
    for place, table in _sampled(evidence, name, kept).items():
        wanted = 0, place, rows_used(table.note)
        same = (own for own in parts if (own.time, own.place, len(own.sample.values)) == wanted)
        if part := next(same, None):
            _add_origin(evidence, part, intervals_of(part, domain, scale), table)
            first[place] = part
        elif model.initials[index].mass:
            _add_table_origin(evidence, name, place, table, scale)
    return first


def _add_subsystem(evidence: Evidence, index: int, parts: Sequence[Part]) -> None:
    subsystem, domain = evidence.model.subsystems[index], evidence.model.domains[index]
    plain = [
        own.sample for own in parts if own.survey.edges is None and not has_brackets(own.sample)
    ]
    scale = scale_cells(plain, domain) if plain else None
    if scale is not None:
        evidence.notes.append(
            f"The answers of {quote(subsystem.name)} are on a scale: each stands for the states "
            "that are nearest to it."
        )
    parts = [with_seam_shared(part, domain, scale) for part in parts]
    parts = with_counts_agreed(parts, domain, scale)
    first = _add_origins(evidence, index, parts, scale)
    order = {place: at for at, place in enumerate(dict.fromkeys(part.place for part in parts))}
    for part in sorted(parts, key=lambda part: (order[part.place], part.time)):
        intervals = opened(part, intervals_of(part, domain, scale))
        term = (
            None if part is first.get(part.place) else _add_wave(evidence, part, intervals, domain)
        )
        read = part.time, part.calendar, replace(part.sample, values=states_of(part)), intervals
        evidence.waves.append(Collected(part.name, subsystem.name, *read, term, part.place))
        answers = Rows(part.sample.values, weights_of(part, intervals)[0], None)
        by_time = evidence.answers.setdefault((subsystem.name, part.place), {})
        by_time.setdefault(part.time, []).append(answers)


def _add_series(evidence: Evidence, data: TimeSeries, calendar: Calendar) -> None:
    evidence.model.read_quantity(data.quantity)
    times = calendar.model_times(data.clock.times, data.name)
    kind = CountSeries if data.noise == "poisson" else Series
    for place, rows in data.where.split(evidence.model, data.name).items():
        order, name = rows[np.argsort(times[rows])], data.name + in_words(place)
        series = kind(name, data.quantity, times[order], data.values[order], place)
        evidence.calendars[series] = calendar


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
    parts: list[list[Part]] = [[] for _ in model.subsystems]
    for each, calendar in zip(listed, calendars, strict=True):
        lost = any(count for count, _ in each.sample.left_out) or each.sample.hints
        (evidence.warnings if lost else evidence.notes).append(each.note)
        if isinstance(each, Survey):
            index = model.index(each.subsystem)
            parts[index] += parts_of(each, calendar, next(people), model)
            if each.open_ends and has_brackets(each.sample):
                evidence.notes.append("In the likelihood, an open bracket has no end.")
            if each.sample.codes:
                evidence.warnings.append(f"{each.name}: {about_codes(each.sample.codes)}")
        else:
            _add_series(evidence, each, calendar)
    for index, waves in enumerate(parts):
        _add_subsystem(evidence, index, waves)
    evidence.terms += evidence.calendars
    if complete and not evidence.terms:
        raise ModelError(
            "There is no data to fit: the only wave is the initial density. Add a later one."
        )
    evidence.notes = list(dict.fromkeys(evidence.notes))
    return evidence
