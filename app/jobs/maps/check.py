"""How far a map's colours, and the picked places' densities, lie from a second solution's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpcm_core.numerics import Array
from mpcm_core.results import Densities

from . import colours
from .colours import MapDisplay


class Differences(NamedTuple):
    """With a row for each time, as shares of the colour scale or of the plot's height.

    The columns are the places of the map, or with `place` the `states` of that place's density.
    `doubts` are those between the second solution and its own twin.
    """

    shares: Array
    doubts: Array
    place: str = ""
    states: Array | None = None


def differences(
    drawn: Densities, other: Densities, twin: Densities | None, display: MapDisplay
) -> Iterator[Differences]:
    """At the times that both solutions have. `twin` has the times of `other`."""
    _, rows, other_rows = np.intersect1d(drawn.times, other.times, return_indices=True)
    seconds = [other, twin or other]
    table = colours.values(drawn, display.quantity)
    low, high = colours.scales(table, display.rescaled)[rows].T[:, :, None]
    period = colours.period(drawn.model, display.quantity)

    def apart(first: Array, second: Array) -> Array:
        gaps = np.nan_to_num(first - second)
        return (gaps if period is None else (gaps + period / 2) % period - period / 2) / (
            high - low
        )

    second, third = (colours.values(each, display.quantity)[other_rows] for each in seconds)
    # A place that is drawn as missing, and should not be, is off by more than any colour.
    lost = np.isnan(table[rows]) & ~np.isnan(second) & (drawn.seed is not None)
    yield Differences(np.where(lost, -np.inf, apart(table[rows], second)), apart(second, third))

    if not (display.picked and (name := display.subsystem)):
        return
    edges = colours.density_edges(drawn, name)
    own = [colours.densities(drawn, place, name, edges) for place in display.picked]
    heights = np.maximum.accumulate(np.max(own, axis=(0, 2)))[rows, None]
    heights = np.where(heights > 0, heights, 1.0)
    for place, first in zip(display.picked, own, strict=True):
        second, third = (colours.densities(s, place, name, edges)[other_rows] for s in seconds)
        gaps = (first[rows] - second) / heights, (second - third) / heights
        yield Differences(*gaps, place, (edges[:-1] + edges[1:]) / 2)
