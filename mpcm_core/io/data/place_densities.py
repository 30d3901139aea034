"""A survey as an initial density in each place."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ...errors import ModelError, quote, quote_some
from ...model import Domain, Places, limits
from ...model.samples import Fit, Sample, effective_size, fit_sample, reach_of
from .place_column import split_by_place
from .reading import Reading, read_answers
from .sheet import Sheet

FEWEST = 5  # answers from which a place gets a density of its own


def fit_by_place(
    sheet: Sheet, reading: Reading, column: str, places: Places, domain: Domain,
    smoothing: float = 1.0, left_out: Collection[str] = (),
) -> Fit:  # fmt: skip
    """`fit_places` of a sheet, whose `column` names the places."""
    whole, samples, _ = read_by_place(sheet, reading, column, places, domain, left_out)
    return fit_places(whole, samples, domain, smoothing)


def read_by_place(
    sheet: Sheet, reading: Reading, column: str, places: Places, domain: Domain,
    left_out: Collection[str] = (),
) -> tuple[Sample, dict[str, Sample], bool]:  # fmt: skip
    """The answers that have a place, those of each, and whether the domain decided any reading."""
    if len(places) > limits.MAX_RESOLVED:
        raise ModelError(
            f"A survey can be split among at most {limits.MAX_RESOLVED:,} places, and the model "
            f"has {len(places):,}."
        )
    column = sheet.names[sheet.index(column)]
    if reading.column is None and len(others := set(sheet.numeric) - {column}) == 1:
        reading = replace(reading, column=others.pop())
    answers = read_answers(sheet, reading, domain)
    whole, samples = split_by_place(sheet, answers, column, places, left_out)
    whole = replace(whole, title=f"{whole.title}, by {quote(column)}")
    return whole, dict(zip(places.names, samples, strict=True)), answers.by_domain


def fit_places(
    whole: Sample, samples: Mapping[str, Sample], domain: Domain, smoothing: float
) -> Fit:
    """The fit of all answers, with each place's density in `by_place`.

    A place with too few answers gets the density of them all, and a hint says so.
    """
    pooled = fit_sample(whole, domain, smoothing)
    stand_in = replace(pooled.table, note="Too few answers: this is the density of all places.")
    (low, high), tables = reach_of(domain), {}
    for name, sample in samples.items():
        inside = sample.only(np.flatnonzero((low <= sample.values) & (sample.values <= high)))
        rows = len(inside.values)
        few = rows < FEWEST and (
            not rows or effective_size(inside.values, inside.weights, tabulated=True) < FEWEST
        )
        tables[name] = stand_in if few else fit_sample(sample, domain, smoothing).table
    hints = pooled.hints
    if few_in := [name for name, table in tables.items() if table is stand_in]:
        hints += (
            f"There are fewer than {FEWEST} answers in {quote_some(few_in)}, so the density of "
            "all places together stands in there.",
        )
    return pooled._replace(hints=hints, by_place=tables)
