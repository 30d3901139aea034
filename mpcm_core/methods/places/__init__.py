"""What deterministic methods share for models with places: flows, travel and time steps.

A state has shape (rows, lanes, places). Each subsystem has a span of rows, which are whatever
numbers the method keeps for a density. Lanes are independent solutions, such as Galerkin's twin.
"""

from .flows import Flow, Flows, Move, plain_moves, wrong_value
from .pace import Pace
from .stepping import PlaceStepper
from .versions import Versions, refusal

__all__ = [
    "Flow",
    "Flows",
    "Move",
    "Pace",
    "PlaceStepper",
    "Versions",
    "plain_moves",
    "refusal",
    "wrong_value",
]
