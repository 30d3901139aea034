"""The Mass Preserving Collocation Method."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ...analysis import separate_time
from ...errors import ModelError, Stop
from ...model import Model
from ...numerics import Array
from ...results import Comparison, Snapshot, Solution
from .settings import Settings


@dataclass(frozen=True)
class MPCM(Settings):
    """The Mass Preserving Collocation Method of Bahid, Corona and Rodriguez.

    Each density is one polynomial, known by its values a at `nodes` Chebyshev points:

        a' = gain(a) - C(t) loss(a),    C = mass gained / mass lost.

    `correction` is "global" (one C, as in the paper), "per_interaction" (a factor for each, so
    that no mass leaks between subsystems) or "none" (C = 1: the naive scheme, whose mass drifts).
    Steps are adaptive, unless `dt` fixes them for the classical Runge-Kutta method.

    C corrects only what moves, so the total changes by births less deaths. With places, each has
    its own C, and `solution.correction` is the one furthest from 1.

    Mass is conserved even when the curve is wrong: ask the solution for its `error_estimate()`.
    """

    name: ClassVar[str] = "mpcm"
    label: ClassVar[str] = "MPCM"
    takes: ClassVar[frozenset[str]] = frozenset(
        {"circle", "birth", "death", "partner_phi", "noise", "mass", "places"}
    )

    def refusal(self, model: Model) -> str | None:
        if (reason := super().refusal(model)) or not model.features:
            return reason
        from .assembly import check_part
        from .places.versions import versions_of
        from .schedule import sides_of, steady_parts

        try:
            sides = [each.side for each in versions_of(model)] if model.places else sides_of(model)
            for side in sides:
                if side.rule.rate.inputs or separate_time(side.rule.rate):
                    for part in steady_parts(side):
                        check_part(model, part, self.nodes)
        except ModelError as error:
            return str(error)
        return None

    def snapshots(self, model: Model, times: Array, stop: Stop | None = None) -> Iterator[Snapshot]:
        if model.places:
            from .places.integration import PlaceIntegration

            return PlaceIntegration(model, self, times, stop).snapshots()
        from .integration import Integration

        return Integration(model, self, times, stop).snapshots()

    def compare(self, solution: Solution, stop: Stop | None = None) -> Comparison:
        from .estimate import compare

        return compare(solution, stop)

    def compare_place(
        self, whole: Solution, part: Solution, stop: Stop | None = None
    ) -> Comparison:
        from .estimate import in_place

        return in_place(super().compare_place(whole, part, stop))
