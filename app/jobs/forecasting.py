"""What the Fit view forecasts: each series, and each surveyed subsystem's mean and last density."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mpcm_core.errors import Stop
from mpcm_core.numerics import Array
from mpcm_core.workflows.fitting import Band, Bars, Calendar, Digest, FitResult, Points

_TIMES, _CELLS = 121, 90
_TAIL = 0.005  # of the agents may lie beyond each side of the picture


class Course(NamedTuple):
    """A quantity over `times`, and the values that were `observed` at some."""

    quantity: str
    calendar: Calendar
    times: Array
    band: Band
    observed: tuple[Array, Array]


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
            parts.append(Course(text, each.calendar, times, forecast.quantity(text), observed))
    for name, domain in zip(result.model.names, result.model.domains, strict=True):
        if not (waves := digest.waves(name)):
            continue
        if not domain.periodic:
            exact = [own for own in waves if own.cuts is None]  # Intervals do not tell a mean.
            observed = np.array([own.time for own in exact]), np.array([own.mean for own in exact])
            band = forecast.quantity(means[name])
            parts.append(Course(means[name], waves[-1].calendar, times, band, observed))
        reached = forecast.solution.only(times[-1:]).quantiles(name, [_TAIL, 1 - _TAIL])[0]
        ends = np.append(digest.span(name), reached[np.isfinite(reached)])
        edges = np.linspace(ends.min(), ends.max(), _CELLS + 1)
        densities = Band(*(own[-1] / np.diff(edges) for own in forecast.shares(name, edges)))
        parts.append(Prospect(until, edges, densities, waves[-1]))
    yield Outlook(float(digest.times[-1]), tuple(parts))
