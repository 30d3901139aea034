"""The quantities in a model's rules, measured on the agents of a run.

Measuring takes a pass over the agents, so it is done only after `allowance` changes: a share s of
them. Values that were merely held until then would lag by s / 2. So each is carried forward, along
the line through its last two measurements, to the middle of the time for which it will be used.
That leaves a bias of about s² / 2, and s is chosen to make this a thirtieth of the sampling noise.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...model import Domain, Model, Quantity
from ...numerics import Array

_GOLDEN = (5**0.5 - 1) / 2
_NODES_LAST = 32  # measurements


def allowance(agents: Any) -> Any:
    """The changes among so many agents, between two measurements: s = agents^(-1/4) / 4."""
    return np.maximum(agents**0.75 / 4, 1.0)


def _direction(states: Array, circle: Domain) -> complex:
    """The mean of the agents' unit vectors. Single precision is ample, and many times quicker."""
    angles = ((states - circle.low) * (2 * math.pi / np.ptp(circle))).astype(np.float32)
    return complex(np.cos(angles).mean(dtype=float), np.sin(angles).mean(dtype=float))


def _measure(
    quantity: Quantity, states: Array, known: Mapping[int, float]
) -> tuple[float, float, float]:
    """A quantity other than a mass, and the least and the most that it could soon be."""
    count, circle = len(states), quantity.circle
    if not count:
        return 0.0, 0.0, 0.0
    if quantity.kind == "gini":
        ordered = np.sort(states)
        total, gaps = ordered.sum(), (np.arange(1.0 - count, count, 2.0) * ordered).sum()
        return gaps / (count * total) if total > 0 else 0.0, 0.0, 1.0 if ordered[0] >= 0 else np.inf
    if quantity.kind == "variance" and circle is not None:
        return max(1 - abs(_direction(states, circle)), 0.0), 0.0, 1.0
    if quantity.kind == "variance":
        return float(states.var()), 0.0, np.inf
    if quantity.kind == "mean" and circle is not None:
        turns = np.angle(_direction(states, circle)) / (2 * math.pi)
        return circle.low + turns * (circle.high - circle.low), -np.inf, np.inf
    values = states if quantity.formula is None else quantity.formula.at((0, states, 0, 0), known)
    if quantity.share is None:
        return float(values.mean()), values.min(), values.max()
    rank = max(math.ceil(quantity.share * count) - 1, 0)
    return np.partition(values, rank)[rank], values.min(), values.max()


def _nodes(ordered: Array, domain: Domain, count: int, phase: int) -> Array:
    """States around the agents: a part evenly spaced, a part where they are, a part in the tails.

    They are jittered, lest a threshold such as abs(u - x) < r always fall just beyond a node.
    """
    least, most = ordered[[0, -1]] if len(ordered) else np.clip([0.0, 0.0], *domain)
    room = max((most - least) / 8, 1e-9 * abs(most), 1e-100)
    low, high = max(least - room, domain.low), min(most + room, domain.high)
    half, tail = count // 2, count // 16
    shares = (np.arange(half) + (np.arange(half) + phase) * _GOLDEN % 1) / half
    even = low + (high - low) * np.array([0.0, *shares[1:-1], 1.0])
    far = np.geomspace(1 / max(len(ordered), 1), 0.05, tail)
    dense = (np.arange(half - 2 * tail) + shares[: half - 2 * tail] * half % 1) / (half - 2 * tail)
    ranks = (np.concatenate([far, dense, 1 - far]) * (len(ordered) - 1)).astype(int)
    return np.sort(np.concatenate([even, ordered[ranks] if len(ordered) else even]))


def _shares(ordered: Array, nodes: Array) -> Array:
    """The share of the agents at each node. Each is divided between two, so as to keep the mean."""
    if not len(ordered):
        return np.zeros(len(nodes))
    starts = np.concatenate([[0], ordered.searchsorted(nodes[1:-1]), [len(ordered)]])
    counts = np.diff(starts)
    held, upper = np.flatnonzero(counts), np.zeros(len(counts))
    means = np.add.reduceat(ordered, starts[held]) / counts[held]
    gaps = np.maximum(np.diff(nodes)[held], 1e-300)
    upper[held] = counts[held] * np.clip(means - nodes[held], 0, gaps) / gaps
    return (np.append(counts - upper, 0.0) + np.append(0.0, upper)) / len(ordered)


class Readings:
    """One run's quantities: `values` by number, and `tables` of local averages at `nodes`.

    `locals` has each table's row, by the subsystem at whose states it is read and by its number.
    For one place, only the quantities `wanted` are measured, and its own values are `given`.
    """

    def __init__(
        self, model: Model, locals_: Mapping[tuple[int, int], int], agents: int,
        wanted: Mapping[int, Quantity] | None = None, given: Mapping[int, float] | None = None,
    ) -> None:  # fmt: skip
        self._domains, self._locals, given = model.domains, locals_, given or {}
        if wanted is None:
            wanted = {k: each for rule in model.rules for k, each in rule.quantities.items()}
        used = {number: each for number, each in wanted.items() if number not in given}
        self._quantities = dict(sorted(used.items()))
        owners = {each.subsystem for each in used.values()}
        self._meshed = {reader for reader, _ in locals_} | {
            each.subsystem for each in used.values() if each.is_local and each.subsystem is not None
        }
        # The subsystems whose changes make the values stale.
        self.watched = np.array(
            [None in owners or i in owners | self._meshed for i in range(len(model.domains))]
        )
        count = 32 * math.ceil(agents**0.25) if locals_ else 2
        self.nodes, self.tables = (
            np.zeros((len(model.domains), count)),
            np.zeros((len(locals_), count)),
        )
        self.values, self._exact = dict(given), dict(given)
        self._ordered: dict[int, Array] = {}
        self._matrices: dict[tuple[int, int], tuple[Array, Array]] = {}
        self._age = self._phase = 0

    def update(self, states: Sequence[Array], weights: Array, ahead: float) -> None:
        """Measure, and go `ahead` times the change since the last measurement further."""
        masses, before = weights * [len(each) for each in states], dict(self._exact)
        for number, quantity in self._quantities.items():
            index = quantity.subsystem
            if quantity.is_local:
                continue
            if index is None or quantity.kind == "mass":
                value, low, high = masses.sum() if index is None else masses[index], 0.0, np.inf
            else:
                value, low, high = _measure(quantity, states[index], self._exact)
            self._exact[number], change = value, value - before.get(number, value)
            if quantity.kind == "mean" and (circle := quantity.circle):
                change = math.remainder(change, circle.high - circle.low)
                self.values[number] = float(circle.wrap(value + ahead * change))
            else:
                self.values[number] = float(min(max(value + ahead * change, low), high))
        if self._locals:
            self._update_tables(states, ahead)

    def _update_tables(self, states: Sequence[Array], ahead: float) -> None:
        earlier, self._ordered = self._ordered, {i: np.sort(states[i]) for i in self._meshed}
        self._age -= 1
        if self._age < 0 or any(
            len(own) and not self.nodes[i, 0] <= own[0] <= own[-1] <= self.nodes[i, -1]
            for i, own in self._ordered.items()
        ):
            self._age, self._phase, self._matrices = _NODES_LAST, self._phase + 1, {}
            for i, own in self._ordered.items():
                self.nodes[i] = _nodes(own, self._domains[i], self.nodes.shape[1], self._phase)
        # It is the agents that are carried forward, so that a ratio of averages stays a mean.
        shares = {}
        for i, own in self._ordered.items():
            now = _shares(own, self.nodes[i])
            later = np.maximum(now + ahead * (now - _shares(earlier.get(i, own), self.nodes[i])), 0)
            shares[i] = later / (later.sum() or 1.0)
        known: dict[int, dict[int, Any]] = {reader: dict(self.values) for reader, _ in self._locals}
        for reader, inputs in known.items():
            for number, quantity in self._quantities.items():
                if quantity.is_local:
                    table = self._table(reader, number, shares, inputs)
                    inputs[number] = table[:, None]
                    if (reader, number) in self._locals:
                        self.tables[self._locals[reader, number]] = table

    def _table(
        self, reader: int, number: int, shares: Mapping[int, Array], inputs: Mapping[int, Any]
    ) -> Array:
        formula, index = self._quantities[number].formula, self._quantities[number].subsystem
        assert formula is not None
        assert index is not None
        if formula.inputs or (reader, number) not in self._matrices:
            pairs = formula.at((self.nodes[reader, :, None], self.nodes[index], 0, 0), inputs)
            pairs[~np.isfinite(pairs)] = 0.0  # A node can be at a pole, such as log(u) at 0.
            self._matrices[reader, number] = pairs, pairs.diagonal().copy()
        pairs, alone = self._matrices[reader, number]
        # An agent who has only just arrived, far from all others, still sees itself.
        own = (reader == index) / (len(self._ordered[index]) + 1)
        return (1 - own) * np.einsum("ij,j", pairs, shares[index]) + own * alone

    def spans(self, numbers: Sequence[int]) -> dict[int, tuple[float, float]]:
        """The least and the greatest value that the rules now see of each of those quantities."""
        found = {}
        for number in numbers:
            rows = [row for (_, each), row in self._locals.items() if each == number]
            values = self.tables[rows] if rows else np.array(self.values[number])
            found[number] = float(values.min()), float(values.max())
        return found
