"""The most that one run may use. docs/limits.md lists these for users."""

from ...errors import SolveError, Stop, check_stop
from ...model import Model
from ..place_limits import MAX_WORK_IN_PLACES

MAX_PANELS = 5_000
MAX_PAIRS = 1_000_000
MAX_ATOMS = 256
MAX_BYTES = 400 * 2**20
# Work is counted in operations, weighted to be about seconds of one core, so that a model is
# solved or refused alike on every machine.
MAX_WORK = 40.0
MAX_ATTEMPTS = 6

# With places: the memory for the integrals and for the results, and how many may each have
# integrals that follow their own population.
MAX_BYTES_IN_PLACES = 2 * 2**30
MAX_RESULT_BYTES = 2 * 2**30
MAX_OWN_INTEGRALS = 1_024


class ModelFault(SolveError):
    """A run that the model itself ends, so that no other tolerance or method would help."""


class Budget:
    """The work that a run has done, over all its attempts, and its flag to stop."""

    def __init__(self, stop: Stop | None, allowed: float = MAX_WORK, room: int = MAX_BYTES) -> None:
        self.stop = stop
        self.allowed = allowed
        self.room = room
        self.spent = 0.0
        self.bytes = 0
        self.time = 0.0

    @classmethod
    def of(cls, model: Model, stop: Stop | None) -> "Budget":
        return cls(stop, MAX_WORK_IN_PLACES, MAX_BYTES_IN_PLACES) if model.places else cls(stop)

    def spend(self, work: float) -> None:
        check_stop(self.stop)
        self.spent += work
        if self.spent > self.allowed:
            raise SolveError(self.time, "it needs more work than one run is allowed.")

    def hold(self, change: int) -> None:
        self.bytes += change
        if self.bytes > self.room:
            raise SolveError(self.time, f"it needs more than the {self.room >> 20:,} MB allowed.")
