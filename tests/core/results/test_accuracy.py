import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpcm_core import MPCM, Model, Solution, Subsystem
from mpcm_core.numerics.basis import PanelBasis
from mpcm_core.results.accuracy import describe_error, distance, histogram_difference
from mpcm_core.results.snapshot import Profile, Snapshot

MODEL = Model([Subsystem("a", 1, domain=(0, 2))])


def histogram(edges, shares, model=MODEL):
    edges = np.array(edges, dtype=float)
    profile = Profile(PanelBasis(edges, 1), 2 * np.array(shares) / np.diff(edges))
    return Solution(model, MPCM(), [Snapshot(0.0, (profile,))])


def spike(at):
    return histogram([0, at, at + 1e-9, 2], [0, 1, 0])


def test_a_shifted_spike_is_off_by_its_shift_not_by_its_mass():
    assert distance(spike(1), spike(1.002)) == pytest.approx(0.002 / (0.98 * 2), rel=1e-5)


@pytest.mark.parametrize("end", [50, 1e9])
def test_empty_states_do_not_hide_an_error(end):
    """A millionth of the mass, 40 widths away, moves the mean by more than the Lévy distance."""
    model = Model([Subsystem("a", "2 * (u < 1)", (0, end))])
    exact = histogram([0, 1, end], [1, 0], model)
    wrong = histogram([0, 1, 40, 41, end], [1 - 1e-6, 0, 1e-6, 0], model)
    assert distance(wrong, exact) == pytest.approx(40e-6 / 0.98, rel=1e-3)
    lighter = histogram([0, 1, end], [1 - 1e-6, 0], model)
    assert distance(lighter, exact) == pytest.approx(1e-6, rel=1e-3)


shares = st.lists(st.floats(0.01, 1), min_size=2, max_size=9).map(lambda v: np.array(v) / sum(v))


@given(shares, shares)
def test_distance_is_the_least_that_meets_the_definition(first, second):
    one, other = (histogram(np.linspace(0, 2, len(v) + 1), v) for v in (first, second))
    found, u = distance(one, other), np.linspace(-2, 4, 30_001)
    exact = other.cdf("a", u)[0] / 2
    inside = (u >= 0) & (u <= 2)
    width = max(0.98 * 2, np.ptp(np.interp([0.01, 0.99], exact[inside], u[inside])))
    area = np.trapezoid(np.abs(one.cdf("a", u)[0] / 2 - exact), u) / width

    def holds(margin):
        low, high = (one.cdf("a", u + width * shift) / 2 + shift for shift in (-margin, margin))
        return ((low <= exact) & (exact <= high)).all() and area <= 1.05 * margin

    assert holds(found + 1e-6)
    assert not holds(0.9 * found - 3e-4)


def test_the_papers_difference_is_an_l1_distance():
    flat, tilted = histogram([0, 2], [1]), histogram([0, 1, 2], [0.75, 0.25])
    assert histogram_difference(flat, tilted) == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (2.04e-5, r"0.002% of .* width\.$"),
        (0.005, r"0.5% of .* width\.$"),
        (0.36, "36% of .* Do not rely"),
    ],
)
def test_errors_in_words(error, words):
    assert re.search(words, describe_error(error))
