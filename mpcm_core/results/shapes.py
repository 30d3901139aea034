"""Quantiles and the Gini coefficient of densities, from what `Basis.panels` gives."""

from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legint, legvander

from ..numerics import Array, gauss, kernel


@kernel(_nrt=False)
def _share_below(series: Array, at: float) -> float:
    """A panel's mass up to a point of [-1, 1]. P_k integrates to (P_k+1 - P_k-1) / (2k + 1)."""
    total, before, current = series[0] * (at + 1), 1.0, at
    for k in range(1, len(series)):
        after = ((2 * k + 1) * at * current - k * before) / (k + 1)
        total += series[k] * (after - before) / (2 * k + 1)
        before, current = current, after
    return total / 2


@kernel(_nrt=False)
def _quantiles(edges: Array, weights: Array, shares: Array, results: Array) -> None:
    for row in range(len(weights)):
        total, last = 0.0, 0
        for panel in range(weights.shape[1]):
            total += weights[row, panel, 0]
            last = panel if weights[row, panel, 0] > 0 else last
        panel, below = 0, 0.0
        for each in range(len(shares)):
            wanted = shares[each] * total
            while panel < last and (
                below + weights[row, panel, 0] < wanted or weights[row, panel, 0] <= 0
            ):
                panel, below = panel + 1, below + weights[row, panel, 0]
            at, step = 0.0, 0.5
            for _ in range(53):
                at += step if _share_below(weights[row, panel], at) < wanted - below else -step
                step /= 2
            results[row, each] = edges[panel] + (edges[panel + 1] - edges[panel]) * (at + 1) / 2


def panel_quantiles(edges: Array, weights: Array, shares: Array) -> Array:
    """The least states with those `shares` at or below: shape (snapshots, shares)."""
    results, order = np.empty((len(weights), len(shares))), np.argsort(shares)
    edges, weights, shares = (
        np.require(each, float, ["C", "W"]) for each in (edges, weights, shares[order])
    )
    _quantiles(edges, weights, shares, results)
    return results.take(np.argsort(order), axis=1)


@lru_cache(maxsize=8)
def _partial_masses(terms: int) -> Array:
    """The matrix that takes a panel's series to its mass up to each of `terms + 1` Gauss points."""
    return (legvander(gauss(terms + 1)[0], terms) @ legint(np.eye(terms) / 2, lbnd=-1)).T


def panel_gini(edges: Array, weights: Array, means: Array) -> Array:
    """∫ F (1 - F) du / mean, with F the cumulative share. NaN unless the mean is above 0."""
    masses, within = weights[:, :, :1], weights @ _partial_masses(weights.shape[2])
    below = np.cumsum(masses, axis=1)
    # Summed from the top, 1 - F keeps its digits in a tail whose panels are very wide.
    above = np.cumsum(masses[:, ::-1], axis=1)[:, ::-1] - within
    products = ((below - masses + within) * above) @ gauss(weights.shape[2] + 1)[1]
    spread = products @ (edges[1:] - edges[:-1]) / (2 * below[:, -1, 0] ** 2)
    return np.where(means > 0, spread / means, np.nan)
