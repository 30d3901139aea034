"""How a model's mass is divided into agents."""

from collections.abc import Sequence

import numpy as np

from ...errors import ModelError, quote
from ...model import Model, Rule
from ...numerics import Array, Flags, Indices

# A subsystem that starts with fewer agents than this is left to chance.
FEW = 10
_FEWEST = 16  # A group is not thinned below this, and a smaller one is not doubled.


def random_stream(seed: int | None, *key: int) -> np.random.Generator:
    """The random numbers of one run. They depend on the seed and the run's key alone."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def groups_of(model: Model, by_birth: bool = True) -> np.ndarray:
    """For each subsystem, a label that it shares with all whose agents must weigh the same.

    Those are the ones that it exchanges agents with, and those that move in the same encounter.
    """
    labels = np.arange(len(model.subsystems))
    for rule in model.rules:
        if rule.partner_phi is not None:
            labels[labels == labels[rule.partner]] = labels[rule.agent]
        if by_birth or rule.effect != "birth" or rule.partner_phi is not None:
            labels[labels == labels[rule.target]] = labels[rule.agent]
    return np.unique(labels, return_inverse=True)[1]


def reachable_mass(
    model: Model, rules: Sequence[Rule] | None = None, masses: Array | None = None
) -> Array:
    """For each rule, the most mass that transfers can give its partner; 1 if it has no partner.

    `masses` are those of the subsystems now, by default at the start.
    """
    now = [each.mass for each in model.initials] if masses is None else masses
    groups = groups_of(model)
    most = np.bincount(groups, now)[groups]
    partners = [rule.partner for rule in (model.rules if rules is None else rules)]
    return np.array([1.0 if partner is None else most[partner] for partner in partners])


class Population:
    """Whole agents for a model.

    Each of the `groups_of` gets its share of the agents, and at least one. Its agents weigh the
    same, and together exactly what the group does. A group with births may soon be the largest, so
    it gets as many as the largest.
    """

    def __init__(self, model: Model, agents: int) -> None:
        self.masses = np.array([initial.mass for initial in model.initials])
        self.groups = groups_of(model)
        totals = np.bincount(self.groups, self.masses)
        needed = np.count_nonzero(totals)
        if agents < needed:
            raise ModelError(
                f"The number of agents is {agents}, too few for {needed} separate populations. "
                f"Use at least {needed}, and thousands for a smooth result.",
                ("method", "agents"),
            )
        grows = np.zeros(len(totals), dtype=bool)
        grows[[self.groups[rule.target] for rule in model.rules if rule.effect == "birth"]] = True
        cumulative = np.cumsum(np.where(grows & (totals > 0), totals.max(), totals))
        spare = np.rint(cumulative / cumulative[-1] * (agents - needed))
        sizes = np.diff(spare, prepend=0.0) + (totals > 0)
        self._filled = [(self.groups == group, sizes[group]) for group in np.flatnonzero(sizes)]
        # In each subsystem: the mass of one agent, and the most that transfers can bring together.
        self.weights: Array = (totals / np.maximum(sizes, 1))[self.groups]
        self.capacities: Array = sizes[self.groups]
        self.warnings = tuple(
            f"Subsystem {quote(name)} starts with about {mass / weight:.2g} of the {agents:,} "
            "agents, so chance decides much of what it does. Use more agents."
            for name, mass, weight in zip(model.names, self.masses, self.weights, strict=True)
            if 0 < mass < FEW * weight
        )

    def draw(self, masses: Array, random: np.random.Generator) -> Array:
        """Whole counts for `masses`, which has a row for each subsystem.

        Systematic sampling: each count is its expectation rounded up or down, and right on average.
        """
        counts = np.zeros(masses.shape)
        for rows, size in self._filled:
            cumulative = masses[rows].cumsum()
            below = np.minimum(np.floor(cumulative / cumulative[-1] * size + random.random()), size)
            below[1:] -= below[:-1].copy()
            counts[rows] = below.reshape(-1, masses.shape[1])
        return counts


class Thinning:
    """When to halve a group that has doubled, and to double one that is down to a quarter.

    `groups` has each subsystem's label, and `sizes` its agents at the start.
    """

    def __init__(self, model: Model, groups: Indices, sizes: Indices) -> None:
        self._groups, self._lightest = groups, 1e-100 * model.total_mass
        self._first = np.bincount(groups, sizes)
        self.most = 2 * np.maximum(self._first, max(int(sizes.sum()) // len(self._first), _FEWEST))

    def choose(self, sizes: Indices, weights: Array) -> tuple[Flags, Flags]:
        """The subsystems to thin, and those to double."""
        counts = np.bincount(self._groups, sizes)
        self._first = np.maximum(self._first, np.minimum(counts, self.most) / 2)
        doubled = ((counts < self._first / 4) & (counts >= _FEWEST))[self._groups]
        return (counts > self.most)[self._groups], doubled & (weights > self._lightest)

    def gains(self, before: Indices, after: Sequence[int]) -> Array:
        """The factor on each subsystem's weight that keeps its group's mass."""
        counts, kept = np.bincount(self._groups, before), np.bincount(self._groups, after)
        return np.where(kept > 0, counts / np.maximum(kept, 1), 1.0)[self._groups]
