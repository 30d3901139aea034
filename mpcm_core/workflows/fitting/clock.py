"""From the years and dates of data to the model's time, which starts at 0."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ...errors import ModelError, quote
from ...model import MAX_TIME, fields
from ...numerics import Array

UNITS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_YEARS = (1500, 2500)
_EPOCH = datetime.datetime(1970, 1, 1)
_FORMS = ("%Y-%m", "%Y/%m/%d", "%d.%m.%Y")


def _text(value: float, dated: bool) -> str:
    if not dated:
        return f"{value:.10g}"
    try:
        return (_EPOCH + datetime.timedelta(value)).isoformat(" ").removesuffix(" 00:00:00")
    except OverflowError:  # A forecast may go beyond the calendar.
        return f"the year {_EPOCH.year + value / UNITS['years']:.0f}"


class Times(NamedTuple):
    """Numbers, or dates as days since 1970. NaN where a time is missing."""

    values: Array
    dated: bool

    def text(self, value: float) -> str:
        return _text(value, self.dated)


def as_date(given: object) -> float | None:
    """The days since 1970, or None if it is no date. 03/04/2020 is none: it has two readings."""
    if isinstance(given, str) and re.match(r"\d{4}[-/]\d|\d\d?\.\d\d?\.\d{4}", given):
        text = given
        with suppress(ValueError):
            given = datetime.datetime.fromisoformat(text)
        for form in _FORMS:
            with suppress(ValueError):
                given = datetime.datetime.strptime(text, form)
    if isinstance(given, np.datetime64):
        return float((given - np.datetime64(_EPOCH)) / np.timedelta64(1, "D"))
    if isinstance(given, datetime.datetime):
        moment = given.replace(tzinfo=None) - (given.utcoffset() or datetime.timedelta())
        return (moment - _EPOCH) / datetime.timedelta(1)
    return float((given - _EPOCH.date()).days) if isinstance(given, datetime.date) else None


def read_times(given: Any, what: str) -> Times:
    """One time or a list of them: all numbers, or all dates."""
    import pandas as pd

    array = np.asarray(given, object if isinstance(given, list | tuple) else None)
    if array.ndim > 1:
        raise ModelError(f"{what} must be one time or a list of times, and not a table.")
    if array.dtype.kind in "iuf":
        return Times(array.astype(np.float64), False)
    if array.dtype.kind == "M":
        days = (array.astype("M8[us]") - np.datetime64(_EPOCH)) / np.timedelta64(1, "D")
        return Times(np.asarray(days), True)
    try:
        codes, distinct = pd.factorize(array.ravel())
    except TypeError:
        raise ModelError(f"{what} must be numbers or dates.") from None
    values, kinds = np.full(len(distinct) + 1, np.nan), set()
    for index, each in enumerate(distinct):
        if isinstance(each, Real) and not isinstance(each, bool):
            values[index] = each
            kinds.add(False)
        elif (day := as_date(each)) is not None:
            values[index] = day
            kinds.add(True)
        elif each != "":
            raise ModelError(
                f"{what} has {quote(each)}, which is neither a number nor a date. Write dates "
                "with the year first, as in 2020-03-31."
            )
    if len(kinds) > 1:
        raise ModelError(f"{what} mixes numbers and dates. Use one of the two.")
    return Times(values[codes].reshape(array.shape), True in kinds)


class Clock(NamedTuple):
    """Some data's times, with the `start` and the `unit` that were given for them."""

    times: Times
    start: float | None
    unit: str | None

    @staticmethod
    def of(given: Any, start: Any, unit: str | None, what: str) -> "Clock":
        times, first = read_times(given, f"{what}: the time"), None
        if start is not None:
            read = read_times(start, f"{what}: start")
            if read.values.ndim or read.dated != times.dated or not np.isfinite(read.values):
                kind = "date" if times.dated else "number"
                raise ModelError(f"{what}: start must be one {kind}, as the times are {kind}s.")
            first = float(read.values)
        if unit is not None:
            fields.choice(unit, f"{what}: unit", (), UNITS)
            if not times.dated:
                raise ModelError(f"{what}: unit is for dates, and the times are numbers. Drop it.")
        return Clock(times, first, unit)

    def only(self, kept: np.ndarray) -> "Clock":
        values = np.broadcast_to(self.times.values, kept.shape)[kept]
        return self._replace(times=self.times._replace(values=values))


def _is_years(values: Array, t_end: float) -> bool:
    return bool(max(_YEARS[0], t_end) < values.min() and values.max() < _YEARS[1])


class Calendar(NamedTuple):
    """What the model's time means for some data: t = 0 is `start`, and t counts `unit`s.

    The unit of plain numbers is unknown, and empty.
    """

    start: float
    unit: str
    dated: bool

    @property
    def scale(self) -> float:
        """How far the data's times go in one unit of the model's."""
        return UNITS[self.unit] if self.dated else 1.0

    def text(self, t: float) -> str:
        """A time of the model as the data would give it, or for dates the nearest day."""
        value = self.start + t * self.scale
        return _text(round(value) if self.dated else value, self.dated)

    @property
    def notes(self) -> list[str]:
        """What was taken for granted."""
        counted_in = f", and time is counted in {self.unit}" * self.dated
        note = f"The model starts at {_text(self.start, self.dated)}{counted_in}."
        return [note] if self.start or self.dated else []

    def model_times(self, times: Times, name: str) -> Array:
        if times.values.min() < self.start:
            raise ModelError(
                f"{name}: the time {times.text(times.values.min())} is before the start, "
                f"{times.text(self.start)}. Leave those rows out, or give an earlier start."
            )
        found = (times.values - self.start) / self.scale
        fields.number(found.max(), f"{name}: the last time", high=MAX_TIME)
        return found


def calendar_of(clock: Clock, clocks: Sequence[Clock], t_end: float) -> Calendar:
    """A clock without a start or a unit takes that of another of its kind among `clocks`.

    Failing that, dates and years start at the earliest, and other numbers at 0.
    """
    times = clock.times
    alike = [clock, *(each for each in clocks if each.times.dated == times.dated)]
    start = next((each.start for each in alike if each.start is not None), None)
    unit = next((each.unit for each in alike if each.unit), "days")
    in_years = _is_years(times.values, t_end)
    if start is None:
        years = [each for each in alike if _is_years(each.times.values, t_end)]
        counted = alike if times.dated else years * in_years
        start = min((float(each.times.values.min()) for each in counted), default=0.0)
    return Calendar(start, unit if times.dated else "years" * in_years, times.dated)
