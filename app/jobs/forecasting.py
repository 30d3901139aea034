"""What the Fit view forecasts: each series, and each surveyed subsystem's mean and last density."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mpcm_core.errors import Stop
from mpcm_core.numerics import Array
from mpcm_core.workflows.fitting import Band, Bars, Calendar, Digest, FitResult, Points, seen_in

_TIMES, _CELLS = 121, 90
_TAIL = 0.005  # of the agents may lie beyond each side of the picture


class Course(NamedTuple):
    """A quantity over `times`, and the values that were `observed` at some."""

    quantity: str
    calendar: Calendar
    times: Array
    band: Band
    observed: tuple[Array, Array]
    place: str = ""


class Prospect(NamedTuple):
    """A subsystem's density at a `time`, between `edges`, and its last wave."""

    time: float
    edges: Array
    band: Band
    last: Bars


class Outlook(NamedTuple):
    """The data end at the time `known`."""

    known: float
    parts: tuple[Course | Prospect, ...]


def forecasting(
    digest: Digest, result: FitResult, until: float, means: Mapping[str, str], *, stop: Stop
) -> Iterator[Outlook]:
    """`means` has the formula of each subsystem's mean."""
    times = np.linspace(0, until, _TIMES)
    forecast, parts = result.forecast(times, stop=stop), list[Course | Prospect]()
    for each in digest.data:
        if isinstance(each, Points):
            text, observed = each.term.quantity, (each.term.times, each.term.values)
            band = forecast.quantity(text, each.term.place)
            parts.append(Course(text, each.calendar, times, band, observed, each.term.place))
    surveyed: dict[tuple[str, str], list[Bars]] = {}
    for each in digest.data:
        if isinstance(each, Bars):
            surveyed.setdefault((each.subsystem, each.place), []).append(each)
    final = forecast.solution.only(times[-1:])
    for (name, place), waves in surveyed.items():
        if not final.domain(name).periodic:
            exact = [own for own in waves if own.cuts is None]  # Intervals do not tell a mean.
            observed = np.array([own.time for own in exact]), np.array([own.mean for own in exact])
            band = forecast.quantity(means[name], place)
            parts.append(Course(means[name], waves[-1].calendar, times, band, observed, place))
        reached = seen_in(final, place).quantiles(name, [_TAIL, 1 - _TAIL])[0]
        ends = np.append(digest.span(name), reached[np.isfinite(reached)])
        edges = np.linspace(ends.min(), ends.max(), _CELLS + 1)
        shares = forecast.shares(name, edges, place)
        densities = Band(*(own[-1] / np.diff(edges) for own in shares))
        parts.append(Prospect(until, edges, densities, waves[-1]))
    yield Outlook(float(digest.times[-1]), tuple(parts))
