"""The jobs of the Fit view. Only workers read a survey's rows: the page gets counts."""

import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import NamedTuple

from mpcm_core import Model, Parameter, Survey, TimeSeries, fit
from mpcm_core.errors import Stop
from mpcm_core.methods import Method
from mpcm_core.model import Observation
from mpcm_core.workflows.fitting import Digest, FitResult, Overlay, gather, own_data

from .limits import Limits

_REPORT_SECONDS = 0.15


@dataclass(frozen=True, eq=False)
class Sources:
    """A model's data: its `observations`, which may know a folder, and the uploaded `files`."""

    model: Model
    observations: tuple[Observation, ...]
    files: Mapping[str, bytes]

    def read(self) -> list[Survey | TimeSeries]:
        return own_data(replace(self.model, observations=self.observations), self.files)


@dataclass(frozen=True)
class Search:
    """The arguments of `fit`, which decide its result."""

    model: Model
    free: tuple[str, ...]
    starts: int
    seed: int
    method: Method


class Advance(NamedTuple):
    """The share of a fit that is done, and the best values of its free parameters so far."""

    share: float
    values: dict[str, float] | None


def _digest(model: Model, data: list[Survey | TimeSeries], limits: Limits) -> Digest:
    digest = Digest.of(gather(model, data))
    limits.check(model, snapshots=len(digest.times), t_end=digest.times[-1])
    return digest


def digesting(sources: Sources, limits: Limits, *, stop: Stop) -> Iterator[Digest]:
    yield _digest(sources.model, sources.read(), limits)


def overlaying(
    digest: Digest, parameters: tuple[Parameter, ...], method: Method, *, stop: Stop
) -> Iterator[Overlay]:
    yield digest.overlay(parameters, method, stop)


def fitting(
    sources: Sources, search: Search, limits: Limits, *, stop: Stop
) -> Iterator[Advance | tuple[Digest, FitResult]]:
    """It takes one core, since the others are for other visitors."""
    data = sources.read()
    digest = _digest(search.model, data, limits)
    share, best, over = 0.0, None, threading.Event()

    def progress(done: float) -> None:
        nonlocal share
        share = done

    def improved(values: dict[str, float], _: float) -> None:
        nonlocal best
        best = values

    # A fit tells its news by calling, and a job by yielding, so the fit gets a thread.
    with ThreadPoolExecutor(1, "mpcm-fit") as thread:
        outcome = thread.submit(
            fit, search.model, data, search.free, seed=search.seed, starts=search.starts,
            method=search.method, workers=1, stop=over, progress=progress, improved=improved,
        )  # fmt: skip
        try:
            told, done = Advance(0.0, None), False
            while not done:
                done = bool(wait([outcome], _REPORT_SECONDS).done)
                if stop.is_set():
                    return
                if (now := Advance(share, best)) != told:
                    yield (told := now)
        finally:
            over.set()
    yield digest, outcome.result()
