"""The cells in which a wave's answers are counted. They depend on the data, and on no parameter.

A likelihood of cells costs the same for any number of answers. It needs only the cumulative mass,
which is what a method's tolerance bounds, and it stays finite where agents gather at one state.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...model import Domain
from ...model.samples import Atoms, Sample, condense
from ...numerics import Array

_FINE = 128
# A density from a sample has no detail to match finer cells, and knows nothing of the far tails.
_COARSE, _LEAST_ANSWERS = 32, 10


class Cells(NamedTuple):
    """The states between `edges`, each with its lower edge, and those beyond them on either side.

    Where answers are exact, `widths` turn the cells' shares into densities.
    """

    edges: Array
    widths: Array | None = None

    def of(self, values: Array) -> np.ndarray:
        """The cell of each value."""
        return np.searchsorted(self.edges, values, side="right")

    def ends(self, domain: Domain) -> Array:
        """The edges, between the ends of the domain."""
        return np.array([domain.low, *self.edges, domain.high])

    def drawn_ends(self, domain: Domain, values: Array) -> Array:
        """As `ends`, with an endless cell cut to twice the usual width."""
        ends = self.ends(domain)
        usual = np.median(np.diff(self.edges)) if len(self.edges) > 1 else np.ptp(values) or 1
        for end, inner, side in ((0, 1, -1), (-1, -2, 1)):
            if np.isinf(ends[end]):
                ends[end] = ends[inner] + side * 2 * usual
        return ends


def within(edges: Array, domain: Domain) -> Array:
    return np.unique(edges[(domain.low < edges) & (edges < domain.high)])


def scale_cells(samples: Sequence[Sample], domain: Domain) -> Cells | None:
    """A cell for each step, if the answers of all these waves are on one scale, such as 1 to 7."""
    atoms = condense(np.concatenate([sample.values for sample in samples]), None)
    step, (low, high) = atoms.step, atoms.states[[0, -1]]
    rounded = step and 2 * len(atoms.states) <= atoms.size and high - low <= 2 * _FINE * step
    tabulated = step and all(sample.weights is not None for sample in samples)
    if not (atoms.on_a_scale or rounded or (tabulated and 2 < len(atoms.states) <= _FINE)):
        return None
    if domain.periodic and low == domain.low:
        high = domain.high  # which is the same state
    edges = low + step * (np.arange(round((high - low) / step) + 2) - 0.5)
    # The last answer takes in all states beyond it, unless the domain has room for further ones.
    room = [1.01 * step < gap < np.inf for gap in (low - domain.low, domain.high - high)]
    return Cells(within(edges[1 - room[0] : len(edges) - 1 + room[1]], domain))


def _between(atoms: Atoms, shares: Array) -> Array:
    """Edges near those quantiles, each halfway between two answers."""
    above = np.searchsorted(np.cumsum(atoms.masses), shares - 1e-12) + 1
    above = above[above < len(atoms.states)]
    return (atoms.states[above - 1] + atoms.states[above]) / 2


def exact_cells(values: Array, domain: Domain, coarse: bool) -> Cells:
    """Cells so narrow that the likelihood is nearly that of the density at each answer."""
    atoms, low, high = condense(values, None), values.min(), values.max()
    margin = (high - low or min(abs(low) or 1.0, domain.high - domain.low)) / (4 * _FINE)
    ends = np.clip([low - margin, high + margin], *domain)
    count = min(len(values) // _LEAST_ANSWERS, _COARSE)
    if coarse and count > 1 and len(edges := _between(atoms, np.arange(1, count) / count)):
        edges = within(edges, domain)
        return Cells(edges, np.diff([ends[0], *edges, ends[1]]))
    tails = 0.5 ** np.arange(np.log2(_FINE) + 1, np.log2(len(values)))
    shares = np.concatenate([np.arange(1, _FINE) / _FINE, tails, 1 - tails])
    edges = within(np.append(_between(atoms, shares), np.linspace(ends[0], ends[1], _FINE)), domain)
    edges = edges[np.append(True, np.diff(edges) > 1e-9 * margin)]
    return Cells(edges, np.diff([domain.low, *edges, domain.high]))


def bracket_cells(sample: Sample, domain: Domain, what: str) -> Cells:
    """A cell for each bracket. Exact answers outside the brackets get narrow cells."""
    assert sample.widths is not None
    wide = sample.widths > 0
    middles, widths = np.unique([sample.values[wide], sample.widths[wide]], axis=1)
    lows, highs, slack = middles - widths / 2, middles + widths / 2, 1e-9 * widths.min()
    if len(clash := np.flatnonzero(lows[1:] < highs[:-1] - slack)):
        first, second = (f"{lows[at]:g} to {highs[at]:g}" for at in (clash[0], clash[0] + 1))
        raise ModelError(
            f"{what}: the brackets {first} and {second} overlap. Give edges that cut no bracket."
        )
    edges = np.append(lows, highs)
    if 2 * wide.sum() < len(wide):
        fine = exact_cells(sample.values[~wide], domain, coarse=True).edges
        inside = (lows[:, None] < fine) & (fine < highs[:, None])
        edges = np.append(edges, fine[~inside.any(axis=0)])
    edges = within(edges, Domain(domain.low + slack, domain.high - slack))
    return Cells(edges[np.diff(edges, prepend=-np.inf) > slack])
