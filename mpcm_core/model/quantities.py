"""Quantities: numbers that are measured on the current densities."""

from dataclasses import dataclass
from typing import NamedTuple

from ..formula import Formula
from .domain import Domain

# Each kind of quantity, and its arguments. S is a subsystem.
QUANTITIES = {
    "mass": "S",
    "mean": "S",
    "variance": "S",
    "quantile": "S, share",
    "gini": "S",
    "average": "S, formula in u",
}
# Those that look at every place, or at one. Only a quantity that is reported can use them.
OVER_PLACES = {
    "at": "place, formula",
    "highest": "formula",
    "lowest": "formula",
    "total": "formula",
}


class PlaceValue(NamedTuple):
    """One of the places' values: its mean over them, and its range."""

    name: str
    mean: float
    low: float
    high: float


class OverPlaces(NamedTuple):
    """A formula to read in each place, the quantities in it by number, and the place of `at`."""

    formula: Formula
    quantities: tuple[tuple[int, "Quantity"], ...]
    place: int | None = None


@dataclass(frozen=True)
class Quantity:
    """One number from a subsystem's density, or from all of them if `subsystem` is None.

    A quantile has a `share`. An average has a `formula`, in which the averaged agent's state is y.
    That may have inputs of its own, which are quantities with lower numbers.

    With places, a rule measures it in the agent's own place. The kind "value" is a `value` of that
    place, and the kinds of `OVER_PLACES` have what they are `over`, as has "typical",
    their mean.
    """

    kind: str
    subsystem: int | None = None
    share: float | None = None
    formula: Formula | None = None
    circle: Domain | None = None  # for a mean or a variance, which are then the circular ones
    value: PlaceValue | None = None
    over: OverPlaces | None = None

    @classmethod
    def of(cls, kind: str, subsystem: int, domain: Domain) -> "Quantity":
        """A quantity that has no argument but its subsystem."""
        circular = domain.periodic and kind in ("mean", "variance")
        return cls(kind, subsystem, circle=domain if circular else None)

    @property
    def is_local(self) -> bool:
        """Whether it depends on x, the state of the agent that a rule moves."""
        return self.formula is not None and "x" in self.formula.variables
