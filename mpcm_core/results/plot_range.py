"""The states that are worth plotting."""

import math

import numpy as np

from ..model import Domain, InitialDensity
from ..numerics import Array

MARKS = (0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999)


def plot_range(marks: Array, low: float, high: float) -> tuple[float, float]:
    """Round ends within [low, high], around the quantiles `MARKS` of some snapshots."""
    marks = marks[~np.isnan(marks[:, 0])]
    if not len(marks):
        start = low if low > -math.inf else min(high - 1, 0.0)
        return start, high if high < math.inf else start + 1
    tails = 4 * marks[:, [2, 4]] - 3 * marks[:, [3]]
    start = float(np.clip(tails[:, 0], marks[:, 0], marks[:, 1]).min())
    end = float(np.clip(tails[:, 1], marks[:, 5], marks[:, 6]).max())
    width = end - start if end - start > 1e-9 * abs(end) else abs(end) or 1.0
    if high - low <= 5 * width:
        return low, high
    unit = 10.0 ** math.floor(math.log10(width / 4))
    return (
        low if start - low <= width / 2 else math.floor((start - width / 10) / unit) * unit,
        high if high - end <= width / 2 else math.ceil((end + width / 10) / unit) * unit,
    )


def initial_range(initial: InitialDensity, domain: Domain) -> tuple[float, float]:
    """`Densities.state_range` for an initial density, which needs no solve."""
    marks = initial.quantiles([MARKS]) if initial.mass > 0 else np.empty((0, len(MARKS)))
    return (domain.low, domain.high) if domain.periodic else plot_range(marks, *domain)
