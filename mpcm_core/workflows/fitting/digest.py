"""The data without their rows, ready to be drawn and held against the model at any values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import sha256
from typing import NamedTuple

import numpy as np

from ...errors import Stop
from ...methods import Method
from ...model import Domain, Model, Parameter, Subsystem
from ...model.samples import sample_histogram
from ...numerics import Array
from .clock import Calendar
from .evidence import Collected, Evidence
from .forecast import shares_between
from .goodness import Check, check_terms, inflations
from .problem import Problem
from .terms import Series, Term, Wave
from .variations import redrawn_starts
from .whereabouts import seen_in

_POINTS = 120  # of a curve
_TAIL = 0.005


@dataclass(frozen=True, eq=False)
class Bars:
    """A wave as a density, with `heights` between `edges`.

    If its answers only tell intervals, `cuts` are their true ends, which may be infinite. The wave
    that became an initial density has no `term`.
    """

    name: str
    subsystem: str
    time: float
    calendar: Calendar
    edges: Array
    heights: Array
    cuts: Array | None
    mean: float
    count: int  # of its rows
    term: Wave | None
    place: str = ""

    @cached_property
    def bulk(self) -> tuple[float, float]:
        """The ends of its bars, without the few answers that lie far out."""
        below = np.append(0.0, np.cumsum(self.heights * np.diff(self.edges)))
        first, last = np.searchsorted(below, below[-1] * np.array([_TAIL, 1 - _TAIL]))
        return float(self.edges[max(first - 1, 0)]), float(self.edges[last])


@dataclass(frozen=True, eq=False)
class Points:
    """A time series."""

    name: str
    calendar: Calendar
    term: Series


class Trace(NamedTuple):
    """The model over one wave or series: mean densities between the edges `at`, or a quantity at
    the times `at`. The wave that became an initial density has no `check`."""

    at: Array
    values: Array
    check: Check | None


class Overlay(NamedTuple):
    """The model at some `values` of all its parameters, with a trace for each of the data."""

    values: dict[str, float]
    log_likelihood: float
    traces: tuple[Trace, ...]


def _bars(wave: Collected, domain: Domain) -> Bars:
    values, weights, cuts = wave.sample.values, wave.sample.weights, None
    if wave.intervals is None:
        edges, heights, _ = sample_histogram(values, weights)
    else:
        cuts, edges = wave.intervals.ends(domain), wave.intervals.drawn_ends(domain, values)
        counts = np.bincount(wave.intervals.of(values), weights, len(edges) - 1)
        heights = counts / counts.sum() / np.diff(edges)
    mean = float(np.average(values, weights=weights))
    where = wave.name, wave.subsystem, wave.time, wave.calendar
    return Bars(*where, edges, heights, cuts, mean, len(values), wave.term, wave.place)


def _mark(evidence: Evidence) -> str:
    """Names are left out, since two models may call the same thing by different ones."""
    parts: list[list[object]] = [
        [type(term).__name__, term.times, term.values, term.place or None]
        for term in evidence.calendars
    ]
    sampled = {origin.subsystem for origin in evidence.origins}
    for wave in (wave for wave in evidence.waves if wave.term):
        cuts = wave.intervals.edges if wave.intervals else wave.subsystem in sampled
        parts.append([wave.time, wave.sample.values, wave.sample.weights, cuts, wave.place or None])
    marks = [
        sha256(b"".join(np.asarray("" if own is None else own).tobytes() for own in part)).digest()
        for part in parts
    ]
    return sha256(b"".join(sorted(marks))).hexdigest()


@dataclass(frozen=True, eq=False)
class Digest:
    """`model` starts from the first waves, where that was asked for.

    The likelihoods of two digests can be compared if they have the same `mark`.
    """

    model: Model
    data: tuple[Bars | Points, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    mark: str
    _inflations: Mapping[Wave, float]
    _redrawn: tuple[tuple[Subsystem, ...], ...] = ()

    @staticmethod
    def of(evidence: Evidence) -> "Digest":
        model = evidence.model
        waves = [_bars(own, model.domains[model.index(own.subsystem)]) for own in evidence.waves]
        series = [Points(term.name, own, term) for term, own in evidence.calendars.items()]
        said = tuple(evidence.notes), tuple(evidence.warnings)
        judging = inflations(evidence), redrawn_starts(evidence)
        return Digest(model, (*series, *waves), *said, _mark(evidence), *judging)

    @property
    def _terms(self) -> tuple[Term, ...]:
        return tuple(each.term for each in self.data if each.term)

    @property
    def times(self) -> Array:
        """The model's times at which there are data, and 0."""
        return np.unique(np.concatenate([[0.0], *(term.times for term in self._terms)]))

    def waves(self, subsystem: str) -> list[Bars]:
        """Place by place, in the order of time."""
        return [own for own in self.data if isinstance(own, Bars) and own.subsystem == subsystem]

    def span(self, subsystem: str) -> tuple[float, float]:
        """States that hold the bulk of a subsystem's waves, with a margin where there is room."""
        waves = self.waves(subsystem)
        low, high = min(own.bulk[0] for own in waves), max(own.bulk[1] for own in waves)
        domain, margin = self.model.domains[self.model.index(subsystem)], (high - low) / 10
        if all(own.cuts is not None for own in waves):
            domain = Domain(min(own.edges[0] for own in waves), max(own.edges[-1] for own in waves))
        return min(low, max(low - margin, domain.low)), max(high, min(high + margin, domain.high))

    def overlay(
        self, parameters: tuple[Parameter, ...], method: Method, stop: Stop | None = None
    ) -> Overlay:
        """The model with these parameters over each of the data."""
        model = replace(self.model, parameters=parameters)
        problem = Problem(model, method, (), self._terms, self._redrawn)
        series = [each.term for each in self.data if isinstance(each, Points)]
        between = np.linspace(0, max(own.times[-1] for own in series), _POINTS) if series else ()
        solution, *others = problem.solutions(np.zeros(0), stop, between)
        trial = problem.judge(np.zeros(0), solution, *others)
        checks, traces = check_terms(problem, trial, self._inflations), []
        spans = {name: self.span(name) for name in self.model.names if self.waves(name)}
        for each in self.data:
            if isinstance(each, Points):
                at, values = (
                    solution.times,
                    seen_in(solution, each.term.place).quantity(each.term.quantity),
                )
            else:
                at = each.edges
                if each.cuts is None:
                    at = np.linspace(*spans[each.subsystem], _POINTS + 1)
                then = seen_in(solution.only(np.array([each.time])), each.place)
                shares = shares_between(
                    then, each.subsystem, at if each.cuts is None else each.cuts
                )
                values = shares[0] / np.diff(at)
            traces.append(Trace(at, values, checks[each.term] if each.term else None))
        return Overlay(problem.model.values, trial.log_likelihood, tuple(traces))
