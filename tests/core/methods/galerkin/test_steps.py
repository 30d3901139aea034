"""The order of both kinds of time step, and the Jacobian that the implicit one uses."""

from types import SimpleNamespace

import numpy as np
import pytest

from mpcm_core import Galerkin, Interaction, solve
from mpcm_core.methods.explicit import explicit_step
from mpcm_core.methods.galerkin.equations import Equations
from mpcm_core.methods.galerkin.implicit import implicit_step
from mpcm_core.methods.galerkin.limits import Budget
from mpcm_core.methods.galerkin.system import System
from mpcm_core.methods.galerkin.terms import weak_form
from tests.core.methods.galerkin.models import jumps, meets, population


def _slope(time, state, change):
    change[:] = -(state**2)


def _step(length, jacobian):
    """A step of y' = -y² from 1. With no `jacobian` it is explicit."""
    state = np.ones((2, 1, 1))
    if jacobian is None:
        return explicit_step(_slope, 0.0, state, -state, length)
    matrices = [(np.array([0]), np.array([[jacobian]]))] * 2
    system = SimpleNamespace(budget=Budget(None), unknowns=1)
    equations = SimpleNamespace(system=system, work=0.0, jacobians=lambda *_: matrices)
    return implicit_step(equations, _slope, 0.0, state, -state, length)


@pytest.mark.parametrize(
    ("jacobian", "at_end", "within"), [(None, 6, 5), (-2.0, 4, 3), (-0.7, 4, 3)]
)
def test_the_error_of_one_step_shrinks_at_its_order(jacobian, at_end, within):
    errors = []
    for length in (0.02, 0.01):
        step, shares = _step(length, jacobian), np.array([1.0, 0.4])
        found = step.within(shares)[:, 0, 0, 0] - 1 / (1 + length * shares)
        errors.append([*found, step.error[0, 0, 0]])
    orders = np.log2(np.abs(np.divide(*errors)))
    assert (orders > np.array([at_end, within, step.order]) - 0.4).all()


def test_an_implicit_step_does_not_damp_what_grows():
    assert _step(10.0, 1.0) is None


@pytest.mark.parametrize(
    "rules",
    [
        [meets("(x + y) / 2")],
        [meets("x * y", "abs(x - y) < 0.3"), jumps("z")],
        [meets("(x + y + z) / 3"), Interaction("f", "f", rate="x + y", effect="death")],
    ],
)
def test_the_jacobian_against_differences(rules):
    model = population(*rules, initial="1 + u")
    form = weak_form(model, 1.0)
    system = System(model, form, 1e-8, 1.0, Budget(None))
    equations, state = Equations(system, form, 1.0), system.initial
    used, jacobian = equations.jacobians(0.0, state)[0]
    nudge = system.restrict(np.random.default_rng(1).normal(size=state.shape)) * 1e-5
    if model.conserves_mass:  # Then the Jacobian leaves out what a change of mass would do.
        nudge[:, :, 0] -= nudge[:, :, 0].mean(axis=1, keepdims=True)
    changes = np.empty((2, *state.shape))
    for way, change in zip((1, -1), changes, strict=True):
        equations.slope(0.0, state + way * nudge, change)
    differences = (changes[0, 0] - changes[1, 0]).ravel()[used] / 2
    found = jacobian @ nudge[0].ravel()[used]
    assert found == pytest.approx(differences, abs=1e-4 * np.abs(differences).max())


def test_a_slow_change_beside_a_very_fast_one():
    """Everyone is spread evenly at once, and so dies at the mean rate of 1/2."""
    model = population(jumps("z", 1e7), Interaction("f", rate="x", effect="death"))
    assert solve(model, Galerkin(), [1, 4]).mass() == pytest.approx(np.exp([-0.5, -2]), abs=1e-4)
