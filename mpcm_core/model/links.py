"""The links between places, in the form that methods read."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..numerics import Array, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Links:
    """Place p links to `ends[starts[p] : starts[p + 1]]`, with those `weights`, all above 0.

    An agent meets partners in, and travels to, the places that its own place links to.
    """

    starts: Indices
    ends: Indices
    weights: Array

    @classmethod
    def of(cls, count: int, rows: Array) -> "Links":
        """From rows of (from, to, weight). The weights of a repeated pair add up."""
        rows = rows[rows[:, 2] > 0]
        keys = rows[:, 0].astype(np.int64) * count + rows[:, 1].astype(np.int64)
        pairs, slots = np.unique(keys, return_inverse=True)
        origins, ends = np.divmod(pairs, count)
        weights = np.bincount(slots, rows[:, 2], len(pairs)).astype(np.float64)
        return cls(np.searchsorted(origins, np.arange(count + 1)), ends, weights)

    @property
    def count(self) -> int:
        """The number of places."""
        return len(self.starts) - 1

    @cached_property
    def origins(self) -> Indices:
        """The place that each link starts from."""
        return np.repeat(np.arange(self.count), np.diff(self.starts))

    @cached_property
    def reversed(self) -> "Links":
        """The same links, each turned round."""
        return Links.of(self.count, np.column_stack([self.ends, self.origins, self.weights]))

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether every link goes both ways, with one weight."""
        back, keys = self.reversed, ("starts", "ends", "weights")
        return all(np.array_equal(getattr(self, key), getattr(back, key)) for key in keys)

    @cached_property
    def matrix(self) -> "csr_array":
        """The weight from p to q, in row p and column q."""
        from scipy.sparse import csr_array  # SciPy's import would slow `mpcm examples`.

        return csr_array((self.weights, self.ends, self.starts), shape=(self.count, self.count))
