"""Each sentence of the lesson on patrols, held against its step's own solution."""

from functools import cache

import numpy as np
import pytest
from scipy.ndimage import maximum_filter

from mpcm_app.state.form import ModelForm
from mpcm_app.state.page_state import PageState
from mpcm_app.views.presentation import chosen_sliders, offered_sliders
from mpcm_core import load_model
from tests.app.state.test_lessons import Screen

MIDDLE = load_model("hot-spots").with_parameters(police=1).place_values["patrols"] > 0


@cache
def step(number):
    return Screen("patrols", number)


def burglaries(number, pinned=False):
    screen = step(number)
    solution = screen.pin.result.solution if pinned else screen.solution
    return solution.by_place("burglaries")[screen.frame]


def spots(values):
    """The blocks with more than their neighbours, and three times as many as at the start."""
    city = values.reshape(32, 32)
    return ((city == maximum_filter(city, 3, mode="wrap")) & (city > 6)).ravel()


def test_a_presentation_has_the_sliders_that_the_lesson_speaks_of():
    screen = step(0)
    state = PageState(screen.visit, screen.workspace, screen.solver)
    offered = offered_sliders(state, ModelForm(screen.workspace, screen.visit.limits))
    assert [slider.label for slider in chosen_sliders(state, offered)] == ["police", "arrests"]


def test_the_city_starts_even():
    with step(0) as screen:
        assert burglaries(0) == pytest.approx(2, abs=0.05)
        screen.says("about 2")


def test_crime_gathers_and_does_not_grow():
    with step(1) as screen:
        found = burglaries(1)
        share = np.sort(found)[-len(found) // 10 + 1 :].sum() / found.sum()
        screen.says(f"t = {screen.workspace.time:g}", f"{spots(found).sum()} hot spots")
        screen.says(f"{share:.0%}", f"still {found.mean():.1f}")


def test_patrols_move_crime():
    with step(2) as screen:
        before, after = burglaries(2, pinned=True), burglaries(2)
        assert before == pytest.approx(burglaries(1))
        assert MIDDLE[after.argmax()]
        # The ring: many more hot spots than before stand just outside the patrols.
        beside = maximum_filter(MIDDLE.reshape(32, 32), 5).ravel() & ~MIDDLE
        assert spots(after)[beside].sum() >= max(8, 2 * spots(before)[beside].sum())
        screen.says(
            f"police = {screen.model.values['police']:g}",
            f"the {MIDDLE.sum()} blocks",
            f"fall from {before[MIDDLE].mean():.1f} to {after[MIDDLE].mean():.1f}",
            f"{spots(after)[MIDDLE].sum()} hot spot is left of {spots(before)[MIDDLE].sum()}",
            f"rise from {before[~MIDDLE].mean():.1f} to {after[~MIDDLE].mean():.1f}",
            f"still {after.mean():.1f}",
        )


def test_arrests_remove_some():
    with step(3) as screen:
        none, before, after = burglaries(1), burglaries(3, pinned=True), burglaries(3)
        assert not spots(after)[MIDDLE].any()
        assert after[~MIDDLE].sum() > none[~MIDDLE].sum()
        screen.says(
            f"arrests = {screen.model.values['arrests']:g}",
            f"{spots(after).sum()} remain",
            f"from {before.mean():.1f} to {after.mean():.1f}",
            f"show {1 - after[MIDDLE].sum() / none[MIDDLE].sum():.0%} fewer",
            f"only {1 - after.sum() / none.sum():.0%} fewer",
        )


def test_the_same_police_do_more_when_spread_out():
    with step(4) as screen:
        patrols, found = screen.model.place_values["patrols"], burglaries(4)
        assert np.ptp(patrols) == 0
        assert patrols.sum() == pytest.approx(step(3).model.place_values["patrols"].sum())
        assert spots(found)[MIDDLE].any()
        assert found.sum() < burglaries(4, pinned=True).sum()
        screen.says(f"{spots(found).sum()} hot spots", f"to {found.mean():.1f}")
        screen.says(f"{1 - found.sum() / burglaries(1).sum():.0%} less")


def test_paint_on_the_worst_spot_only_moves_it():
    with step(5) as screen:
        painted, found = screen.model.place_values["patrols"] > 0, burglaries(5)
        assert screen.model.values["arrests"] == 0
        assert painted[burglaries(5, pinned=True).argmax()]
        assert not spots(found)[painted].any()
        screen.says(f"the {painted.sum()} blocks", f"now has {spots(found).sum()}")
        screen.says(f"still {found.mean():.1f}")
