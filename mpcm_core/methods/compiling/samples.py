"""Small runs that, between them, call every kernel of a method."""

from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

from ...errors import ModelError
from ...model import Model
from ..registry import make_method
from ..solving import solve

_SUBSYSTEMS = [{"name": "a", "initial": "1 + u"}, {"name": "b", "initial": "2 - u"}]
_NO_CURVES: list[Any] = []
_VARIED = [
    [{"agent": "a", "partner": "b", "phi": "left(x, y, 0.4)"}],
    [
        {"agent": "a", "partner": "a", "phi": "(x + y) / 2", "rate": "abs(x - y) < 0.5"},
        {"agent": "b", "partner": "a", "target": "a", "phi": "toward(x, y, 0.4, 0.5)"},
    ],
    [
        {"agent": "a", "phi": "(x + z) / 2", "rate": "1 + t"},
        {"agent": "b", "partner": "a", "phi": "(x + y + z) / 3"},
    ],
]
_COLLAPSING = [{"agent": "a", "partner": "b", "phi": "left(x, y, 0.9)", "rate": 100}]
_STIFF = [{"agent": "a", "phi": "z", "rate": 1e5}, {"agent": "a", "rate": "x", "effect": "death"}]
_PLACES = {"grid": [2, 2]}
_TRAVEL = {"agent": "a", "to": "neighbour", "phi": "x", "preference": "exp(mass(b))"}
_ACROSS = [
    [_TRAVEL],
    [_TRAVEL, {**_VARIED[1][0], "partner_from": "neighbours"}],
    [{**_TRAVEL, "phi": "(x + z) / 2"}, {"agent": "b", "rate": "x * mass()", "effect": "death"}],
]
_AGENTS = {"agents": 200, "seed": 0}
_BINNED = {**_AGENTS, "bins": 10, "tau": 0.05}


class Sample(NamedTuple):
    method: str
    settings: list[dict[str, Any]]
    models: list[Any]  # the interactions of each
    estimate: bool = False  # whether it is there for the error estimate
    places: bool = False

    def run(self) -> None:
        for settings, interactions in product(self.settings, self.models):
            method = make_method(self.method, **settings)
            document = {"subsystem": _SUBSYSTEMS, "interaction": interactions}
            model = Model.from_dict({**document, "places": _PLACES} if self.places else document)
            with suppress(ModelError):  # Not every method takes every model.
                solution = solve(model, method, [0.0, 0.05, 0.1])
                for measure in (solution.density, solution.cdf):
                    measure("a", solution.grid("a"))
                solution.quantiles("a", [0.5])
                if self.estimate:
                    solution.error_estimate()
                    solution.quantity("average(a, u)")


# Processes take these in order, so the slowest to compile come first. A method's samples
# begin with different kernels, or one process would only wait for the other.
SAMPLES = {
    "galerkin": Sample("galerkin", [{"tolerance": 1e-2}], [*_VARIED, _COLLAPSING, _STIFF]),
    "tau-leaping": Sample("tau-leaping", [_BINNED], _VARIED),
    "hybrid": Sample("hybrid", [{**_BINNED, "threshold": 10}], _VARIED),
    "mpcm-steps": Sample("mpcm", [{"nodes": 16}, {"nodes": 16, "dt": 0.05}], [_NO_CURVES]),
    "mpcm-curves": Sample("mpcm", [{"nodes": 16}], _VARIED),
    "agents": Sample("agents", [{**_AGENTS, "runs": 2}], _VARIED),
}
SAMPLES |= {
    f"{name}-estimate": SAMPLES[name]._replace(estimate=True)
    for name in ("galerkin", "tau-leaping", "hybrid", "mpcm-curves", "agents")
}
# The estimates of these need no kernels beyond Galerkin's with places, and those above.
SAMPLES |= {
    "galerkin-places": Sample("galerkin", [{"tolerance": 1e-2}], _ACROSS, places=True),
    "agents-places": Sample("agents", [{**_AGENTS, "runs": 2}], _ACROSS, places=True),
    "mpcm-places": Sample("mpcm", [{"nodes": 16}], _ACROSS, places=True),
}


def samples_of(method: str, estimate: bool, places: bool = False) -> list[str]:
    """A method's samples, by name. Galerkin estimates MPCM's error, and any with places."""
    by_galerkin = estimate and (method == "mpcm" or (places and method == "agents"))
    return [
        name
        for name, sample in SAMPLES.items()
        if sample.method in ({method, "galerkin"} if by_galerkin else {method})
        and (estimate or not sample.estimate)
        and (places or not sample.places)
    ]
