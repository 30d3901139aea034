"""The two kinds of data that a model is fitted to."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError, quote
from ...formula import MAX_FORMULA_LENGTH
from ...model import Model, Observation, fields, limits
from ...model.samples import Sample, account, as_numbers
from ...numerics import Array
from .clock import Clock, as_date
from .whereabouts import Whereabouts

NOISES = ("normal", "poisson")
MAX_EDGES = 1_000


def _check_length(what: str, count: int, other: np.ndarray | None, noun: str) -> None:
    if other is not None and other.shape != (count,):
        raise ModelError(f"{what} has {count:,} values but {other.size:,} {noun}.")


def _checked_edges(given: ArrayLike, what: str) -> Array:
    edges = as_numbers(given, f"{what}: edges")
    if not 3 <= len(edges) <= MAX_EDGES or not (edges[1:] > edges[:-1]).all():
        raise ModelError(f"{what}: edges must be 3 to {MAX_EDGES:,} increasing numbers.")
    return edges


def _checked_flag(value: object, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{what} must be true or false.")
    return bool(value)


class Survey:
    """The states of a sample of a subsystem's agents.

    `answers` is a list, an array or a pandas Series, in which NaN and None are left out. `time` is
    a number or a date, or one for each answer: the answers of one time are a wave. `start` is the
    time at which the model's t is 0, and `unit` is what t counts between dates.

    `weights` are survey weights, or with `counts` how many gave each answer. With `edges`, an
    answer only tells which interval it is in. `ids` name the people, if they answer in several
    waves. With `initial`, the wave at the start becomes the subsystem's initial density.

    `place` is the name of a place, or one for each answer. Without it, the answers are a sample of
    all places together.
    """

    def __init__(
        self,
        subsystem: str,
        answers: ArrayLike,
        time: Any,
        weights: ArrayLike | None = None,
        edges: ArrayLike | None = None,
        ids: ArrayLike | None = None,
        *,
        initial: bool = False,
        counts: bool | None = None,
        smoothing: float = 1.0,
        start: Any = None,
        unit: str | None = None,
        place: Any = None,
    ) -> None:
        self.subsystem = fields.text(subsystem, "A survey's subsystem", (), MAX_FORMULA_LENGTH)
        what = self.name = f"Survey of {quote(subsystem)}"
        values = as_numbers(answers, f"{what}: the answers")
        shares = None if weights is None else as_numbers(weights, f"{what}: the weights")
        people = None if ids is None else np.asarray(ids, object if type(ids) is list else None)
        clock = Clock.of(time, start, unit, what)
        times = clock.times.values
        _check_length(what, len(values), shares, "weights")
        _check_length(what, len(values), people, "ids")
        _check_length(what, len(values), times if times.ndim else None, "times")
        if shares is not None and ((shares < 0) | np.isinf(shares)).any():
            raise ModelError(f"{what}: the weights must be finite and not negative.")
        where = Whereabouts.of(place, len(values), what)
        kept, left_out = np.ones(len(values), bool), []
        for reason, usable in (
            ("missing", ~np.isnan(values)),
            ("without a time", ~np.isnan(times)),
            ("without a place", where.codes >= 0),
            ("without weight", np.True_ if shares is None else shares > 0),
        ):
            left_out.append((int(np.count_nonzero(kept & ~usable)), reason))
            kept &= usable
        self.sample = Sample(values, shares, title=what, left_out=tuple(left_out)).only(kept)
        if not kept.any():
            raise ModelError(f"There is no data. {self.note}" if len(kept) else f"{what}: no data.")
        self.clock, self.ids = clock.only(kept), None if people is None else people[kept]
        self.where = where.only(kept)
        self.edges = None if edges is None else _checked_edges(edges, what)
        self.initial = _checked_flag(initial, f"{what}: initial")
        self.counts = None if counts is None else _checked_flag(counts, f"{what}: counts")
        if self.counts and (weights is None or ids is not None):
            raise ModelError(f"{what}: a table of counts needs them as weights, and has no ids.")
        self.smoothing = fields.number(smoothing, f"{what}: smoothing", (), 0.01, 100)
        self._kept = kept
        self.open_ends: list[float] = []  # at which the reader of a file closed open brackets

    @property
    def note(self) -> str:
        """How many rows are used, and why the others are not."""
        own = self.sample
        return " ".join(
            [account(own.title, len(own.values), own.left_out, own.reading), *own.hints]
        )

    def _take(self, read: Sample) -> None:
        """Add what the reader of a file knows: its brackets, and the rows that it left out."""
        left_out = (*read.left_out, *self.sample.left_out)
        self.sample = replace(read.only(self._kept), left_out=left_out)

    def __repr__(self) -> str:
        return f"Survey({self.subsystem!r}, {len(self.sample.values):,} answers)"


class TimeSeries:
    """A quantity, such as `"763 * mass(ill)"`, measured at some times. NaN values are left out.

    `noise` is "normal", with an unknown spread, or "poisson" for counts. Times, `start`, `unit`
    and `place` are as in a `Survey`. The values of each place are a series of their own.
    """

    def __init__(
        self,
        quantity: str,
        times: Any,
        values: ArrayLike,
        noise: str = "normal",
        *,
        start: Any = None,
        unit: str | None = None,
        place: Any = None,
    ) -> None:
        self.quantity = fields.text(quantity, "A time series' quantity", (), MAX_FORMULA_LENGTH)
        what = self.name = f"Series of {quote(quantity)}"
        self.noise = fields.choice(noise, f"{what}: noise", (), NOISES)
        numbers = as_numbers(values, f"{what}: the values")
        clock = Clock.of(times, start, unit, what)
        _check_length(what, len(numbers), np.atleast_1d(clock.times.values), "times")
        where = Whereabouts.of(place, len(numbers), what)
        kept = ~np.isnan(numbers) & ~np.isnan(clock.times.values) & (where.codes >= 0)
        self.values, self.clock, self.where = numbers[kept], clock.only(kept), where.only(kept)
        if not kept.any():
            needed = "a time" if place is None else "a time and a place"
            raise ModelError(f"{what} has no data: no value with {needed}.")
        fields.number(len(self.values), f"{what}: its length", high=limits.MAX_SERIES_POINTS)
        fields.number(np.abs(self.values).max(), f"{what}: the largest value", high=1e100)
        if noise == "poisson" and len(
            odd := self.values[(self.values < 0) | (self.values % 1 > 0)]
        ):
            raise ModelError(
                f"{what} has the value {odd[0]:g}, and Poisson noise is for counts. Use whole "
                'numbers from 0 up, or noise = "normal".'
            )
        left_out = ((int((~kept).sum()), "missing"),)
        self.sample = Sample(self.values, title=what, left_out=left_out)

    @property
    def note(self) -> str:
        """How many rows are used, and why the others are not."""
        own = self.sample
        return account(own.title, len(own.values), own.left_out, own.reading)

    def _take(self, read: Sample) -> None:
        left_out = (*read.left_out, *self.sample.left_out)
        self.sample = replace(self.sample, left_out=left_out, reading=read.reading)

    def __repr__(self) -> str:
        return f"TimeSeries({self.quantity!r}, {len(self.values):,} values)"


def _numbers(listed: Any) -> Any:
    """A model keeps infinities and NaN as text."""
    if not isinstance(listed, list):
        return listed
    return [float(each) if each in ("inf", "-inf", "nan") else each for each in listed]


def open_observation(
    entry: Observation, model: Model, content: bytes | None = None
) -> Survey | TimeSeries:
    """An observation's data, from its file or from the `content` that stands in for it."""
    from ...io.data import read_observed

    def given(*keys: str) -> dict[str, Any]:
        return {key: _numbers(entry[key]) for key in (*keys, "start", "unit") if key in entry}

    if entry.file_key is None:
        listed = _numbers(entry["times"]), _numbers(entry["values"])
        return TimeSeries(entry["quantity"], *listed, **given("noise", "place"))
    domain = model.domains[model.index(entry["subsystem"])] if "subsystem" in entry else None
    dated = as_date(entry["time"]) is not None
    sample, column, ids, places = read_observed(entry, domain, dated, content, model.places)
    time = entry["time"] if column is None else column
    place = entry.get("place") if places is None else places
    data: Survey | TimeSeries
    if domain is None:
        data = TimeSeries(entry["quantity"], time, sample.values, place=place, **given("noise"))
    else:
        keys = given("edges", "initial", "counts", "smoothing")
        keys["place"] = place
        data = Survey(entry["subsystem"], sample.values, time, sample.weights, ids=ids, **keys)
        data.open_ends = [entry[key] for key in ("bottom", "top") if key in entry]
    data._take(sample)
    return data


def own_data(model: Model, files: Mapping[str, bytes] | None = None) -> list[Survey | TimeSeries]:
    """The model's observations, with their files read. Those in `files` are not looked for."""
    found = []
    for index, entry in enumerate(model.observations):
        try:
            found.append(open_observation(entry, model, (files or {}).get(entry.file)))
        except ModelError as error:
            raise ModelError(f"Observation {index + 1}: {error}", ("observation", index)) from None
    return found
