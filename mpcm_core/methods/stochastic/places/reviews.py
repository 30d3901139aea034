"""The quantities that no running sum gives: quantiles, Gini coefficients and the harder averages.

Each place measures them on its own agents as `Readings` explains, when enough of them have changed.
"""

import numpy as np

from ....numerics import Array
from ..readings import Readings, allowance
from .plan import Plan
from .records import ALL, Run

NEVER = 2**62
_PAIRS_IN_ALL = 2**24  # of nodes, which all places keep for their local averages


class Reviews:
    """Those of one run, with about `agents` agents in all."""

    def __init__(self, plan: Plan, agents: int) -> None:
        self._plan, count = plan, len(plan.places)
        # Readings has 32 nodes for each unit of this number's fourth root.
        root = int((_PAIRS_IN_ALL / count / max(len(plan.locals), 1)) ** 0.5 / 32)
        each = max(min(agents // count, root**4), 1)
        self._places = [
            Readings(plan.model, plan.locals, each, plan.reviewed, self._values(place))
            for place in range(count if plan.reviewed else 0)
        ]
        size = self._places[0].nodes.shape[1] if self._places else 2
        self.nodes = np.zeros((len(self._places), len(plan.model.domains), size))
        self.tables = np.zeros((len(self._places), len(plan.locals), size))
        for place, readings in enumerate(self._places):
            readings.nodes, readings.tables = self.nodes[place], self.tables[place]
        self._granted = np.full((count, len(plan.model.domains)), NEVER)
        self._recent = np.zeros(len(self._places), dtype=bool)
        self._moving = np.zeros(len(self._places), dtype=bool)
        self.count = 0

    def _values(self, place: int) -> dict[int, float]:
        return {number: float(column[place]) for number, column in self._plan.values.items()}

    def review(self, run: Run, place: int, weights: Array, afresh: bool = False) -> None:
        """Measure a place, and put it in the queue."""
        plan, readings, buckets = self._plan, self._places[place], run.buckets[place]
        starts, sizes = buckets["start"].tolist(), buckets["count"]
        members = [run.states[a : a + n] for a, n in zip(starts, sizes.tolist(), strict=True)]
        changes = (
            0
            if afresh
            else int((self._granted[place] - buckets["allowance"])[readings.watched].max())
        )
        # After a single change, nothing is left to foresee.
        ahead = 0.5 * (1 - 1 / max(changes, 1))
        with np.errstate(all="ignore"):
            readings.update(members, weights, ahead)
        for number in plan.ungauged:
            if number in readings.values:
                run.known[place, plan.columns[number]] = readings.values[number]
        for row, (low, high) in plan.ranges.items():
            run.known[place, low] = readings.tables[row].min()
            run.known[place, high] = readings.tables[row].max()
        granted = np.where(readings.watched, allowance(sizes).astype(np.int64), NEVER)
        buckets["allowance"] = self._granted[place] = granted
        self._recent[place], self._moving[place] = True, ahead > 0
        self.count += 1
        clock = run.clocks[0]
        if not run.stale[place]:
            run.queue[clock["queued"]] = place
            clock["queued"] += 1
        run.stale[place], clock["due"] = ALL, -1.0

    def review_due(self, run: Run, weights: Array) -> None:
        """Those places in the queue that have used up an allowance."""
        for place in run.queue[: run.clocks[0]["queued"] if self._places else 0].tolist():
            if run.buckets["allowance"][place].min() <= 0:
                self.review(run, place, weights)

    def review_all(self, run: Run, weights: Array) -> None:
        for place in range(len(self._places)):
            self.review(run, place, weights, afresh=True)

    def review_quiet(self, run: Run, weights: Array) -> None:
        """Those that have had no review since the last call, and may be out of date."""
        watched = self._places[0].watched
        changed = (self._granted != run.buckets["allowance"])[:, watched].any(axis=1)
        for place in np.flatnonzero(~self._recent & (changed | self._moving)).tolist():
            self.review(run, place, weights)
        self._recent.fill(False)
