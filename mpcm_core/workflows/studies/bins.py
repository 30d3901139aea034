"""The paper's difference D between a curve and a binned method's runs, against the bins."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

from ...errors import Stop
from ...methods import Binned
from ...results import Solution
from .ensembles import ensemble_differences


class BinsPoint(NamedTuple):
    """The three measures are those of `EnsemblePoint`, for the mean of all the runs."""

    bins: int
    difference: float
    noise: float
    floor: float


def bin_differences(
    curve: Solution,
    method: Binned,
    counts: Sequence[int],
    stop: Stop | None = None,
    executor: Executor | None = None,
) -> Iterator[BinsPoint]:
    """A point for each number of bins, on the model and times of `curve`."""
    for bins in counts:
        binned = type(method)(**method.settings() | {"bins": bins})
        for point, _ in ensemble_differences(curve, binned, stop, executor):
            if point.runs == method.runs:
                yield BinsPoint(bins, point.difference, point.noise, point.floor)
