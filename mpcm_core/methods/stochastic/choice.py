"""Which exact simulation a model needs."""

from typing import Any

from ...errors import Stop
from ...model import Model
from ...numerics import Array
from .agents import AgentSimulation, ExactSimulation


def exact_simulation(
    model: Model, times: Array, agents: int, runs: int, stop: Stop | None, fineness: int = 1
) -> ExactSimulation[Any]:
    """The runs of `agents` agents. Raises `ModelError` if `runs` of them would pass a limit."""
    if model.places is None:
        return AgentSimulation(model, times, agents, runs, stop, fineness)
    from .places.simulation import PlaceSimulation

    return PlaceSimulation(model, times, agents, runs, stop, fineness)
