"""The time steps for places: their orders, between a step's ends too, and their stability."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.polynomial import Polynomial

from mpcm_core.methods.places.explicit import explicit_step
from mpcm_core.methods.places.implicit import implicit_step
from mpcm_core.methods.places.schemes import DORMAND_PRINCE, LONG

EVER = 0.0, np.inf


def exact(t):
    return np.array([np.exp(np.sin(t)), 1 / (2 - np.sin(t))]).reshape(2, 1, 1)


def slope(t, state, change):
    change[0], change[1] = state[0] * np.cos(t), state[1] ** 2 * state[0] * np.cos(t) / exact(t)[0]


def take(scheme, length):
    state, first = exact(0.3), np.empty((2, 1, 1))
    slope(0.3, state, first)
    if scheme is not None:
        return explicit_step(slope, 0.3, EVER, state, first, length, scheme)
    plain = SimpleNamespace(factor=lambda length: True, solve=lambda wanted: wanted)
    return implicit_step(plain, slope, lambda x: 1e12 * abs(x).max(), 0.3, state, first, length)


@pytest.mark.parametrize(("scheme", "order"), [(DORMAND_PRINCE, 5), (LONG, 4), (None, 4)])
def test_halving_a_step_shows_its_orders(scheme, order):
    def errors(length):
        step = take(scheme, length)
        inside = step.within(np.array([0.4]))[0] - exact(0.3 + 0.4 * length)
        found = step.end - exact(0.3 + length), step.error, inside
        return np.array([np.abs(each).max() for each in found])

    assert np.log2(errors(0.04) / errors(0.02)) == pytest.approx([order + 1, order, order], abs=0.4)
    assert take(scheme, 0.04).order == order


@pytest.mark.parametrize("scheme", [DORMAND_PRINCE, LONG])
def test_transients_die_out_up_to_the_stated_step(scheme):
    stages = []
    for row in scheme.weights:
        stages.append(
            1 + Polynomial([0, -1]) * sum(w * s for w, s in zip(row, stages, strict=False))
        )
    assert np.abs(stages[-1](np.linspace(0.5, scheme.stable, 200))).max() < 0.85
