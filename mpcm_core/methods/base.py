"""What every method provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Self

from ..errors import SolveError, Stop, check_stop
from ..model import Model
from ..numerics import Array
from ..results import Comparison, Snapshot, Solution, distance

# Called with the share of the work that is done, from 0 to 1.
Progress = Callable[[float], object]


@dataclass(frozen=True)
class Method(ABC):
    """A way to solve models. Its fields are its settings, and are checked when it is made.

    Subclasses import their kernels only when they run, since reading a model file makes them.
    """

    name: ClassVar[str]  # in files and on the command line
    label: ClassVar[str]  # in sentences and legends
    # The `model.FEATURES` that it takes. A circle asks nothing of a method, since phi wraps.
    takes: ClassVar[frozenset[str]] = frozenset({"circle"})

    def settings(self) -> dict[str, Any]:
        """The arguments that make this method again."""
        return asdict(self)

    @classmethod
    def defaults_for(cls, model: Model) -> dict[str, Any]:
        """Settings that suit a model better than the usual defaults do."""
        return {}

    def seeded(self) -> Self:
        """This method with its seed drawn, if it needs one and was given none."""
        return self

    @property
    def nominal_error(self) -> float:
        """The error to expect before any comparison, as a share of the densities' width."""
        return 1e-4

    def refusal(self, model: Model) -> str | None:
        """Why this method cannot take the model, as a sentence. None if it can."""
        for feature, clause in model.features.items():
            if feature not in self.takes:
                return f"{clause}, which {self.label} cannot take."
        return None

    def _set(self, **checked: Any) -> None:
        """Store settings in their normal form, from `__post_init__`."""
        self.__dict__.update(checked)

    @abstractmethod
    def snapshots(self, model: Model, times: Array, stop: Stop | None = None) -> Iterator[Snapshot]:
        """Start at t = 0 and yield a snapshot at each of `times`, which increase.

        Raises `ModelError` before the first snapshot if the method cannot take the model, and
        `SolveError` if the run cannot go on. Checks `stop` between steps.
        """

    @abstractmethod
    def compare(self, solution: Solution, stop: Stop | None = None) -> Comparison:
        """Hold a solution by this method against a second one, to estimate its errors."""

    def compare_place(
        self, whole: Solution, part: Solution, stop: Stop | None = None
    ) -> Comparison:
        """`compare` for `part`, which is one place of `whole`."""
        assert part.model.place is not None
        found = whole.comparison(stop).at(whole.places[part.model.place])
        if found.reference is None:
            return found
        own = part.only(found.reference.times)
        return found._replace(error=found.factor * distance(own, found.reference))

    def estimate_error(self, solution: Solution, stop: Stop | None = None) -> float:
        """The distance from a solution by this method to the exact one, estimated."""
        return solution.comparison(stop).error

    def solutions(
        self,
        model: Model,
        times: Array,
        stop: Stop | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Iterator[Solution]:
        """Yield ever better solutions. Ensembles override this to yield as their runs finish."""
        done: list[Snapshot] = []
        try:
            for snapshot in self.snapshots(model, times, stop):
                check_stop(stop)
                done.append(snapshot)
                if progress is not None:
                    progress(len(done) / len(times))
        except SolveError as error:
            error.solution = Solution(model, self, done) if done else None
            raise
        yield Solution(model, self, done)
