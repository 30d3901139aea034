import pytest

from mpcm_app.state.control import Control
from mpcm_app.state.numbers import decimals, written


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (10_000, 4, "10000"),
        (92_437, 3, "92400"),
        (999_999, 3, "1e6"),
        (2_501_200, 5, "2.5012e6"),
        (1e10, 1, "1e10"),
        (-1.5e-5, 4, "-1.5e-5"),
        (0.177245, 3, "0.177"),
        (-0.0, 4, "0"),
        (float("inf"), 4, "inf"),
    ],
)
def test_a_number_has_an_exponent_only_where_that_is_easier_to_read(value, digits, text):
    assert written(value, digits) == text


@pytest.mark.parametrize(("step", "places"), [(0.1, 1), (0.05, 2), (50, 0), (1.825, 1), (0.015, 3)])
def test_a_clock_has_the_decimals_that_its_step_needs(step, places):
    assert decimals(step) == places


@pytest.mark.parametrize(
    ("value", "high", "longest"),
    [(0.1772453851, 1, "0.18"), (5.0, 1e7, "10000000"), (1.234567e-5, 1, "1.234567e-05")],
)
def test_a_number_box_has_room_for_all_that_sets_the_size_of_its_value(value, high, longest):
    assert Control("key", "slider", "Mass", value, dict, high=high).digits == len(longest)
