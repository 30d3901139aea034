"""The adaptive Galerkin method."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ...errors import Stop
from ...model import FEATURES, Model, fields
from ...numerics import Array
from ...results import Comparison, Densities, Snapshot, Solution
from ..base import Method
from .limits import Budget

MIN_TOLERANCE, MAX_TOLERANCE = 1e-9, 0.1
# Against exact answers, the twin is from 0.6 to 25 times as far off as the solution's own error.
_TWIN_SHARE = 0.8
# A mean or the like is off by up to twice its gap to the twin, plus this part of the twin's error.
_FACTOR, _BLUR = 2.0, 0.25
# Both are interpolated within a time step alike, which may cost them this part of the tolerance.
_SHARED = 0.1


@dataclass(frozen=True)
class Galerkin(Method):
    """The weak form on piecewise polynomials, with meshes that follow the densities:

        d/dt ∫ ψ f = Σ ∬ rate(x, y, t) (ψ(phi(x, y, z)) - ψ(x)) f_agent(x) f_partner(y) dx dy

    `tolerance` bounds the error in every subsystem and snapshot, as a share of the population
    or of its width. A run that cannot meet it raises `SolveError`. A costly run that may miss it
    only for a while warns of those times instead.
    """

    name: ClassVar[str] = "galerkin"
    label: ClassVar[str] = "Galerkin"
    takes: ClassVar[frozenset[str]] = FEATURES - {"several draws"}

    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        place = ("method", "tolerance")
        tolerance = fields.number(
            self.tolerance, "The tolerance", place, MIN_TOLERANCE, MAX_TOLERANCE
        )
        self._set(tolerance=tolerance)

    @property
    def nominal_error(self) -> float:
        return self.tolerance / 4

    def snapshots(self, model: Model, times: Array, stop: Stop | None = None) -> Iterator[Snapshot]:
        from .solver import checked_snapshots

        return checked_snapshots(model, times, self.tolerance, Budget.of(model, stop))

    def compare(self, solution: Solution, stop: Stop | None = None) -> Comparison:
        """The distance from the twin that the run was checked against, which costs nothing."""
        model, found = solution.model, solution.snapshots
        if any(snapshot.twins is None for snapshot in found):  # A saved file has no twins.
            found = tuple(self.snapshots(model, solution.times, stop))
        reference = Densities(model, self, [snapshot.twin() for snapshot in found])
        return self._against(reference, max(snapshot.error or 0.0 for snapshot in found))

    def compare_place(
        self, whole: Solution, part: Solution, stop: Stop | None = None
    ) -> Comparison:
        found = super().compare_place(whole, part, stop)
        gaps = [snapshot.error for snapshot in part.snapshots if snapshot.error is not None]
        return self._against(found.reference, max(gaps, default=found.error / _FACTOR))

    def _against(self, reference: Densities | None, gap: float) -> Comparison:
        blur = max(_BLUR * gap, _SHARED * self.tolerance)
        return Comparison(_TWIN_SHARE * gap, reference, _FACTOR, blur=blur, grain=self.tolerance)
