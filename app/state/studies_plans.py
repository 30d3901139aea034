"""What each study of the Studies view runs and concludes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mpcm_core import Model, Solution, solve
from mpcm_core.errors import ModelError, Stop
from mpcm_core.methods import MAX_NODES, MIN_NODES, Method, even_times
from mpcm_core.numerics import Array
from mpcm_core.results import NOTICEABLE, describe_error, percent
from mpcm_core.workflows.studies import (
    EnsemblePoint,
    bin_differences,
    ensemble_differences,
    mass_drift,
    mass_table,
    scientific,
    self_convergence,
    tolerance_convergence,
)

from ..jobs.limits import Limits
from .workspace import Workspace

SNAPSHOTS = 101
_RUNGS, _FEWEST, _FEWEST_BINS = 8, 10, 2
_TOLERANCES, _LOOSEST = 5, 1e-2


@dataclass(frozen=True)
class Plan(ABC):
    """One study of one model. It is hashable, so that visitors with the same plan share a job."""

    label: ClassVar[str]
    question: ClassVar[str]
    settings: ClassVar[tuple[str, ...]]  # the workspace's, which the view offers
    unit: ClassVar[str]  # of progress

    model: Model
    methods: tuple[Any, ...]
    t_end: float

    @classmethod
    def of(cls, workspace: Workspace) -> "Plan":
        return cls(workspace.model, (workspace.make_method("mpcm"),), workspace.t_end)

    @property
    def times(self) -> Array:
        return even_times(self.t_end, SNAPSHOTS)

    def check(self, limits: Limits) -> None:
        """Raise `ModelError` if the work is past a limit."""
        for method in self.methods:
            limits.check(self.model, method, snapshots=SNAPSHOTS, t_end=self.t_end)

    @abstractmethod
    def measure(self, known: tuple[Any, ...], stop: Stop) -> Iterator[Any]:
        """The points that come after those `known`."""

    @abstractmethod
    def progress(self, points: Sequence[Any]) -> tuple[int, int]:
        """How many units are done, and of how many."""

    @abstractmethod
    def table(self, points: Sequence[Any]) -> pd.DataFrame: ...

    @abstractmethod
    def conclusion(self, points: Sequence[Any]) -> str:
        """What the finished study shows."""

    @abstractmethod
    def caution(self, points: Sequence[Any]) -> str:
        """What went wrong so far, if anything."""


class _OverNodes(Plan):
    """A study of MPCM at several N, up to the workspace's."""

    settings = ("nodes",)
    unit = "points"

    @property
    def nodes(self) -> list[int]:
        return _ladder(MIN_NODES, self.methods[0].nodes)

    def progress(self, points: Sequence[Any]) -> tuple[int, int]:
        return len(points), len(self.nodes)

    def caution(self, points: Sequence[Any]) -> str:
        return _lacking(points)


def _ladder(least: int, most: int) -> list[int]:
    """Counts that are evenly spaced on a logarithmic axis, and end at `most`."""
    fewest = max(min(least, most), min(_FEWEST, most // 4))
    return sorted({round(count) for count in np.geomspace(fewest, most, _RUNGS).tolist()})


def _lacking(points: Sequence[Any]) -> str:
    broken = [point for point in points if point.problem]
    if not broken:
        return ""
    return f"{len(broken)} of {len(points)} points lack a value. {broken[-1].problem}"


class Tolerances(Plan):
    """Convergence, when the curve on screen is Galerkin's."""

    label = "Convergence"
    question = "How Galerkin's error falls as its tolerance is tightened, and what that costs."
    settings = ("tolerance",)
    unit = "points"

    @property
    def tolerances(self) -> list[float]:
        """Down to the workspace's, or to a tenth of the loosest."""
        tightest = min(self.methods[0].tolerance, _LOOSEST / 10)
        looser = np.geomspace(_LOOSEST, tightest, _TOLERANCES)[:-1]
        return [*(float(f"{each:.2g}") for each in looser), tightest]

    def measure(self, known: tuple[Any, ...], stop: Stop) -> Iterator[Any]:
        return tolerance_convergence(self.model, self.tolerances[len(known) :], self.times, stop)

    def progress(self, points: Sequence[Any]) -> tuple[int, int]:
        return len(points), _TOLERANCES

    def table(self, points: Sequence[Any]) -> pd.DataFrame:
        return pd.DataFrame(points)

    def conclusion(self, points: Sequence[Any]) -> str:
        last = points[-1]
        return "" if last.problem else f"Tolerance {last.tolerance:g}. {describe_error(last.error)}"

    def caution(self, points: Sequence[Any]) -> str:
        missed = len(points) == _TOLERANCES and points[-1].error > points[-1].tolerance
        return f"{'Galerkin has not reached its tolerance. ' * missed}{_lacking(points)}".strip()


class Convergence(_OverNodes):
    label = "Convergence"
    question = "How much MPCM's curves change when its nodes are doubled, and what that costs."

    @classmethod
    def of(cls, workspace: Workspace) -> Plan:
        if workspace.method == "galerkin":
            return Tolerances(workspace.model, (workspace.make_method(),), workspace.t_end)
        if "bins" in (method := workspace.make_method()).settings():
            return Bins(
                workspace.model, (workspace.make_method("galerkin"), method), workspace.t_end
            )
        return super().of(workspace)

    def check(self, limits: Limits) -> None:
        method = self.methods[0]
        if 2 * method.nodes > (most := min(limits.nodes, MAX_NODES)):
            raise ModelError(
                f"This study also solves with 2N = {2 * method.nodes:,} nodes, and the limit is "
                f"{most:,}{' (--max-nodes)' * (most == limits.nodes)}. Lower N to {most // 2:,}.",
                ("method", "nodes"),
            )
        super().check(limits)

    def measure(self, known: tuple[Any, ...], stop: Stop) -> Iterator[Any]:
        left = self.nodes[len(known) :]
        return self_convergence(self.model, self.methods[0], left, self.times, stop)

    def table(self, points: Sequence[Any]) -> pd.DataFrame:
        return pd.DataFrame(points)

    def _share(self, points: Sequence[Any]) -> float:
        return float(points[-1].difference / self.model.total_mass)

    def conclusion(self, points: Sequence[Any]) -> str:
        share, nodes = self._share(points), points[-1].nodes
        if np.isnan(share):
            return ""
        amount = "less than 0.000001%" if share < 1e-8 else percent(share)
        return f"From {nodes} to {2 * nodes} nodes, the densities change by {amount} of the mass."

    def caution(self, points: Sequence[Any]) -> str:
        unsettled = len(points) == len(self.nodes) and self._share(points) > NOTICEABLE
        return f"{'MPCM has not converged. ' * unsettled}{super().caution(points)}".strip()


class Mass(_OverNodes):
    label = "Mass"
    question = "How far the total mass drifts without the correction C(t), and with it."

    def measure(self, known: tuple[Any, ...], stop: Stop) -> Iterator[Any]:
        return mass_drift(self.model, self.methods[0], self.nodes[len(known) :], self.times, stop)

    def table(self, points: Sequence[Any]) -> pd.DataFrame:
        return mass_table(points)

    def conclusion(self, points: Sequence[Any]) -> str:
        last = points[-1]
        if last.problem:
            return ""
        return (
            f"With {last.nodes} nodes, the mass drifts by {scientific(last.naive_drift)} of itself "
            f"without the correction, and by {scientific(last.corrected_drift)} with it. "
            "Conserved mass does not make a curve right: see Convergence."
        )


class AgainstCurve(Plan):
    """Measures runs against the first method's curve, whose estimated error is the first point."""

    def measure(self, known: tuple[Any, ...], stop: Stop) -> Iterator[Any]:
        curve = solve(self.model, self.methods[0], self.times, stop=stop)
        if not known:
            yield curve.error_estimate(stop)
        # One core, since the others are for other visitors.
        with ThreadPoolExecutor(1) as executor:
            yield from self._against(curve, known, stop, executor)

    @abstractmethod
    def _against(
        self, curve: Solution, known: tuple[Any, ...], stop: Stop, executor: Executor
    ) -> Iterator[Any]:
        """The runs' points that come after those `known`."""

    def table(self, points: Sequence[Any]) -> pd.DataFrame:
        return pd.DataFrame(points[1:]).assign(curve=self.methods[0].label, curve_error=points[0])

    def caution(self, points: Sequence[Any]) -> str:
        if not points or points[0] <= NOTICEABLE:
            return ""
        return (
            f"{self.methods[0].label}'s curve is itself off, and the floor includes that. "
            f"{describe_error(points[0])}"
        )


class Bins(AgainstCurve):
    """Convergence, when the curve on screen is a binned method's."""

    label = "Convergence"
    question = "How close the stochastic runs come to the deterministic curve as bins are added."
    settings = ("bins", "agents", "runs")
    unit = "points"

    @property
    def bins(self) -> list[int]:
        return _ladder(_FEWEST_BINS, self.methods[1].bins)

    def _against(
        self, curve: Solution, known: tuple[Any, ...], stop: Stop, executor: Executor
    ) -> Iterator[Any]:
        return bin_differences(curve, self.methods[1], self.bins[len(known[1:]) :], stop, executor)

    def progress(self, points: Sequence[Any]) -> tuple[int, int]:
        return len(points[1:]), len(self.bins)

    def conclusion(self, points: Sequence[Any]) -> str:
        best, last = min(points[1:], key=lambda point: point.difference), points[-1]
        outlook = (
            "noise outweighs the floor, so raise Agents or Runs before Bins."
            if last.noise > last.floor
            else "the floor outweighs the noise, so more bins may help."
        )
        return (
            f"D against {self.methods[0].label} is least with {best.bins} bins: "
            f"{scientific(best.difference)}. With {last.bins} bins {outlook}"
        )


class Stochastic(AgainstCurve):
    label = "Stochastic"
    question = "How close the mean of M stochastic runs comes to the deterministic curve."
    settings = ("compare_runs", "agents", "bins", "tau", "threshold", "seed")
    unit = "runs"

    @classmethod
    def of(cls, workspace: Workspace) -> Plan:
        curve = workspace.make_method(
            "mpcm" if workspace.method == "mpcm" else "galerkin"
        )  # as Compare
        runs = workspace.compare_runs
        binned = (workspace.make_method(name, runs=runs) for name in ("tau-leaping", "hybrid"))
        return cls(workspace.model, (curve, *binned), workspace.t_end)

    def check(self, limits: Limits) -> None:
        if self.model.places:
            raise ModelError(
                "This is a study of tau-leaping and the hybrid method, which cannot take places. "
                "Compare shows Agents against the curve."
            )
        super().check(limits)

    def points_of(self, points: Sequence[Any], method: Method) -> list[EnsemblePoint]:
        return [point for point in points[1:] if point.method == method.label]

    def _runs(self, points: Sequence[Any], method: Method) -> int:
        return max((point.runs for point in self.points_of(points, method)), default=0)

    def _against(
        self, curve: Solution, known: tuple[Any, ...], stop: Stop, executor: Executor
    ) -> Iterator[Any]:
        for method in self.methods[1:]:
            # The seed makes the same runs again, so an ensemble that was stopped goes on.
            if (done := self._runs(known, method)) < method.runs:
                for point, _ in ensemble_differences(curve, method, stop, executor):
                    if point.runs > done:
                        yield point

    def progress(self, points: Sequence[Any]) -> tuple[int, int]:
        binned = self.methods[1:]
        return sum(self._runs(points, way) for way in binned), sum(way.runs for way in binned)

    def conclusion(self, points: Sequence[Any]) -> str:
        last = [self.points_of(points, method)[-1] for method in self.methods[1:]]
        outlook = (
            "More runs would still lower it."
            if max(point.noise for point in last) > last[0].floor
            else "It is near its floor, which more runs cannot lower. More bins may."
        )
        return (
            f"At M = {last[0].runs}, D against {self.methods[0].label} is "
            f"{scientific(last[0].difference)} for tau-leaping and "
            f"{scientific(last[1].difference)} for the hybrid method. {outlook}"
        )


STUDIES: dict[str, type[Plan]] = {
    "convergence": Convergence,
    "mass": Mass,
    "stochastic": Stochastic,
}
