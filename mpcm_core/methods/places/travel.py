"""Sums over links: the partners that a place sees, and the agents who arrive in it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...model import Links
from ...numerics import Array, kernel

Unsigned = NDArray[np.uint32]  # Kernels index with these without a test for negative numbers.


class Network(NamedTuple):
    """Links for kernels. In each array, row 0 has those that leave a place, and row 1 the rest."""

    starts: Unsigned
    ends: Unsigned
    weights: Array

    @classmethod
    def of(cls, links: Links) -> "Network":
        both = links, links.reversed
        starts, ends = (
            np.array([getattr(each, key) for each in both], np.uint32) for key in ("starts", "ends")
        )
        return cls(starts, ends, np.array([each.weights for each in both]))


@kernel(_nrt=False, noinline=True)
def link_sums(starts: Unsigned, ends: Unsigned, weights: Array, values: Array, sums: Array) -> None:
    """For each place, Σ weight × value over its links. Both arrays have shape (rows, places)."""
    for row in range(0, len(values) - 1, 2):  # Two rows share the cost of reading the links.
        first, second = values[row], values[row + 1]
        for place in range(len(starts) - 1):
            one = other = 0.0
            for link in range(starts[place], starts[place + 1]):
                one += weights[link] * first[ends[link]]
                other += weights[link] * second[ends[link]]
            sums[row, place], sums[row + 1, place] = one, other
    if len(values) % 2:
        for place in range(len(starts) - 1):
            one = 0.0
            for link in range(starts[place], starts[place + 1]):
                one += weights[link] * values[-1, ends[link]]
            sums[-1, place] = one


@kernel(_nrt=False, noinline=True)
def prepare(
    starts: Unsigned, ends: Unsigned, weights: Array, preference: Array, route: Array
) -> None:
    """Fill a route, of shape (2, lanes, places): the preference, and 1 / Σ weight × preference.

    That is 0 in a place with nowhere to go.
    """
    lanes, places = preference.shape
    for lane in range(lanes):
        for place in range(places):
            liked = preference[lane, place]
            route[0, lane, place] = liked if 0 < liked < np.inf else 0.0
    link_sums(starts[0], ends[0], weights[0], route[0], route[1])
    for lane in range(lanes):
        for place in range(places):
            total = route[1, lane, place]
            route[1, lane, place] = 1 / total if total > 1e-300 else 0.0


@kernel(_nrt=False, noinline=True)
def send(
    starts: Unsigned, ends: Unsigned, weights: Array, route: Array, leaving: Array, change: Array,
    scratch: Array,
) -> None:  # fmt: skip
    """Add to `change` what arrives when amounts are `leaving`. Both have shape (lanes, places)."""
    lanes, places = leaving.shape
    for lane in range(lanes):
        for place in range(places):
            scratch[0, lane, place] = leaving[lane, place] * route[1, lane, place]
    link_sums(starts[1], ends[1], weights[1], scratch[0], scratch[1])
    for lane in range(lanes):
        for place in range(places):
            stays = leaving[lane, place] if route[1, lane, place] == 0 else 0.0
            change[lane, place] += route[0, lane, place] * scratch[1, lane, place] + stays


@kernel(_nrt=False)
def send_rows(
    starts: Unsigned, ends: Unsigned, weights: Array, route: Array, leaving: Array, change: Array,
    scratch: Array,
) -> None:  # fmt: skip
    """`send` for arrays of shape (rows, lanes, places)."""
    for row in range(len(leaving)):
        send(starts, ends, weights, route, leaving[row], change[row], scratch)
