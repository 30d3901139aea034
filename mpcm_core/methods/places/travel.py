"""Sums over links: the partners that a place sees, and the agents who arrive in it."""

from typing import NamedTuple

import numpy as np

from ...model import Links
from ...numerics import Array, Indices, kernel

# A run is worth its own loop from this many links on. It may bridge so many that are missing.
_SHORTEST, _BRIDGED = 12, 2


class Network(NamedTuple):
    """Links for kernels.

    On a grid, neighbouring places link to neighbouring places, and vector instructions take many
    such links at once. Each row of `runs` has the first origin, the first end and the length of
    such a run. `pairs` has the origin and end of each other link. `weights` are in that order.
    """

    runs: Indices
    pairs: Indices
    weights: Array

    @classmethod
    def of(cls, links: Links) -> "Network":
        order = np.lexsort((links.origins, links.ends - links.origins))
        origins, ends, weights = (
            each[order] for each in (links.origins, links.ends, links.weights)
        )
        breaks = (np.diff(ends - origins) != 0) | (np.diff(origins) > 1 + _BRIDGED)
        bounds = np.flatnonzero(np.r_[True, breaks, True])
        runs, listed, single = [], [], np.ones(len(order), bool)
        for k in np.flatnonzero(np.diff(bounds) >= _SHORTEST):
            own = slice(bounds[k], bounds[k + 1])
            listed.append(np.bincount(origins[own] - origins[own.start], weights[own]))
            runs.append((origins[own.start], ends[own.start], len(listed[-1])))
            single[own] = False
        pairs = np.column_stack([origins, ends])[single]
        everything = np.concatenate([*listed, weights[single]])
        return cls(np.array(runs, np.int64).reshape(-1, 3), pairs, everything)


@kernel(_nrt=False, noinline=True)
def link_sums(
    runs: Indices, pairs: Indices, weights: Array, back: int, values: Array, sums: Array
) -> None:
    """For each place, Σ weight × value over its links, or with `back` over those that end there.

    `values` and `sums` have shape (rows, places).
    """
    for row in range(len(values)):
        given, found, used = values[row], sums[row], 0
        found[:] = 0.0
        for run in runs:
            into, read, own = found[run[back] :], given[run[1 - back] :], weights[used:]
            for n in range(run[2]):
                into[n] += own[n] * read[n]
            used += run[2]
        rest = weights[used:]
        for n in range(len(pairs)):
            found[np.uint64(pairs[n, back])] += rest[n] * given[np.uint64(pairs[n, 1 - back])]


@kernel(_nrt=False, noinline=True)
def prepare(runs: Indices, pairs: Indices, weights: Array, preference: Array, route: Array) -> None:
    """Fill a route, of shape (2, lanes, places): the preference, and 1 / Σ weight × preference.

    That is 0 in a place with nowhere to go.
    """
    for lane in range(len(preference)):
        given, liked = preference[lane], route[0, lane]
        for n in range(len(liked)):
            liked[n] = given[n] if (given[n] > 0) & (given[n] < np.inf) else 0.0
    link_sums(runs, pairs, weights, np.int64(0), route[0], route[1])
    for lane in range(len(preference)):
        total = route[1, lane]
        for n in range(len(total)):
            total[n] = 1 / total[n] if total[n] > 1e-300 else 0.0


@kernel(_nrt=False, noinline=True)
def send(
    runs: Indices, pairs: Indices, weights: Array, route: Array, leaving: Array, change: Array,
    scratch: Array,
) -> None:  # fmt: skip
    """Add to `change` what arrives when amounts are `leaving`. Both have shape (lanes, places)."""
    for lane in range(len(leaving)):
        offered, amounts, shares = scratch[0, lane], leaving[lane], route[1, lane]
        for n in range(len(offered)):
            offered[n] = amounts[n] * shares[n]
    link_sums(runs, pairs, weights, np.int64(1), scratch[0], scratch[1])
    for lane in range(len(leaving)):
        offered, amounts, shares = scratch[1, lane], leaving[lane], route[1, lane]
        into, liked = change[lane], route[0, lane]
        for n in range(len(offered)):
            into[n] += liked[n] * offered[n] + amounts[n] * (shares[n] == 0)


@kernel(_nrt=False)
def send_rows(
    runs: Indices, pairs: Indices, weights: Array, route: Array, leaving: Array, change: Array,
    scratch: Array,
) -> None:  # fmt: skip
    """`send` for arrays of shape (rows, lanes, places)."""
    for row in range(len(leaving)):
        send(runs, pairs, weights, route, leaving[row], change[row], scratch)
