"""The small pictures show the numbers that they are given."""

import numpy as np
import pytest

from mpcm_app.charts.sketch import outcome, ticks
from mpcm_core import Agents, Galerkin, Interaction, Model, Subsystem, solve


def drawn(sketch, index):
    """A curve's points, read against the sketch's own axes."""
    points = np.array([pair.split(",") for pair in sketch.curves[index].path[1:].split()], float)

    def read(axis, positions):
        (first, low), (last, high) = axis[0], axis[-1]
        return float(low) + (positions - first) / (last - first) * (float(high) - float(low))

    return read(sketch.states, points[:, 0]), read(sketch.densities, 100 - points[:, 1])


@pytest.mark.parametrize(("method", "error"), [(Galerkin(), 0.005), (Agents(seed=1), 0.1)])
def test_the_outcome_of_a_decay(method, error):
    parts = [Subsystem("source", "(u - 1) / 6", (1, 7)), Subsystem("sink", 0, (1, 7))]
    model = Model(parts, [Interaction("source", target="sink")])
    result = outcome(solve(model, method, [0, 0.5, 1]))
    for title, left in (("t = 0", 1), ("t = 1", np.exp(-1))):
        for index, share in enumerate((left, 1 - left)):
            u, density = drawn(result.sketches[title], index)
            np.testing.assert_allclose(density[1:-1], share * (u[1:-1] - 1) / 6, atol=error)
    assert result.masses[0][1:] == pytest.approx((3, 3 / np.e), abs=error)


@pytest.mark.parametrize(
    "span", [(1, 7), (-1, 1), (1990, 2000), (0, 1e-9), (0.13, 0.87), (0, 4e12)]
)
def test_ticks_stand_where_their_text_says(span):
    marks = ticks(*span)
    assert marks
    for at, text in marks:
        assert (float(text) - span[0]) / (span[1] - span[0]) == pytest.approx(at / 100, abs=1e-9)
        assert -1e-6 < at < 100 + 1e-6


def test_ticks_of_large_and_small_numbers_are_short():
    assert [text for _, text in ticks(0, 6e5, 4)] == ["0", "2e5", "4e5", "6e5"]
    assert [text for _, text in ticks(0, 2e-5, 2)] == ["0", "1e-5", "2e-5"]
