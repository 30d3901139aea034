"""MPCM as the paper states it, with an N×N×N tensor for each interaction.

The library's own MPCM never forms the tensor, so it cannot test what the paper says of its cost.
This version takes the paper's models only: constant rates, a partner, and neither z nor t.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.integrate import solve_ivp

from ...errors import ModelError, SolveError
from ...methods import MPCM
from ...methods.collocation.assembly import MAX_POINTS
from ...methods.collocation.basis import basis_on, on_values
from ...methods.collocation.coefficients.curves import Curves, Integrand, trace
from ...methods.collocation.health import initial_values
from ...model import Model
from ...numerics import Array
from ...results import Profile, Snapshot, Solution


def _tensor(curves: Curves, nodes: int) -> Array:
    """T[j, p, q] = Σ w B_p(x) B_q(y) over the points of node j's curve."""
    first, second = chebvander(curves.x, nodes - 1), chebvander(curves.y, nodes - 1)
    first *= curves.weights[:, None]
    tensor = np.zeros((nodes, nodes, nodes))
    for node, start, end in zip(curves.nodes, curves.starts, curves.starts[1:], strict=False):
        tensor[node] += on_values(on_values(second[start:end].T @ first[start:end]).T)
    return tensor


class DenseScheme:
    """Making one is the precompute. `weigh(y)`, if given, multiplies every gain integrand."""

    def __init__(
        self, model: Model, nodes: int, weigh: Callable[[Array], Array] | None = None
    ) -> None:
        self._model, self._nodes = model, nodes
        self._bases = [basis_on(domain, nodes) for domain in model.domains]
        self._weights = np.array([basis.weights for basis in self._bases])
        self._terms = []
        for rule in model.rules:
            if (
                model.features
                or rule.partner is None
                or rule.rate.constant is None
                or "z" in rule.phi.variables
            ):
                raise ModelError(
                    f"{rule.label}: the dense tensor needs a partner, a constant rate and no z."
                )
            agent, partner, target = (
                model.domains[index] for index in (rule.agent, rule.partner, rule.target)
            )
            integrand = Integrand(rule.phi, rule.rate, agent, partner, target, nodes)
            curves = trace(integrand, MAX_POINTS)
            if weigh is not None:
                y = partner[0] + (partner[1] - partner[0]) * (curves.y + 1) / 2
                curves = curves._replace(weights=curves.weights * weigh(y))
            tensor = _tensor(curves, nodes).reshape(-1, nodes)
            self._terms.append((rule.agent, rule.partner, rule.target, rule.rate.constant, tensor))

    def _slope(self, _: float, state: Array) -> Array:
        values = state.reshape(self._weights.shape)
        gain, loss = np.zeros_like(values), np.zeros_like(values)
        for agent, partner, target, rate, tensor in self._terms:
            f, g = values[agent], values[partner]
            gain[target] += (tensor @ g).reshape(self._nodes, -1) @ f
            loss[agent] += rate * (self._weights[partner] @ g) * f
        return (gain - np.vdot(self._weights, gain) / np.vdot(self._weights, loss) * loss).ravel()

    def solve(self, times: Array) -> Solution:
        start = initial_values(self._model, self._nodes)[0]
        result = solve_ivp(
            self._slope, (0, times[-1]), start.ravel(), "DOP853", times, rtol=1e-8, atol=1e-10
        )
        if not result.success:
            raise SolveError(max(result.t, default=0.0), "the dense tensor's integrator stalled.")
        snapshots = [
            Snapshot(time, tuple(map(Profile, self._bases, values)))
            for time, values in zip(times, result.y.T.reshape(-1, *start.shape), strict=True)
        ]
        return Solution(self._model, MPCM(self._nodes), snapshots)
