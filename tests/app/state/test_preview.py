import numpy as np
import pytest

from mpcm_app.jobs.previews import lighter, lighter_request
from mpcm_app.jobs.solving import Request
from mpcm_app.jobs.visit import Visit
from mpcm_app.state import preview
from mpcm_app.state.page_state import PageState
from mpcm_app.state.workspace import TABS
from mpcm_app.views.presentation import Presenter
from mpcm_app.views.sidebar import Sidebar
from mpcm_core import MPCM, Agents, Galerkin, Interaction, Model, Subsystem, load_model, solve
from tests.app.jobs.test_frames import unpack
from tests.app.state.test_solver import watch
from tests.app.views.test_views import send

GAMMA = "interaction.0.gamma"


class Hand:
    def __init__(self, view=Sidebar):
        self.state = PageState.start(Visit.local())
        self.state.visit.wait()
        self.view, self.answers = view(self.state), watch(self.state.preview, "answer")
        self.count = 0

    def tell(self, **message):
        self.count += 1
        send(self.view, "drag", {"number": self.count, "time": 7.3, **message})

    def move(self, value, key=GAMMA):
        """The frames that answer it."""
        self.tell(key=key, value=str(value))
        self.state.visit.wait()
        assert self.answers[-1].number == self.count
        return self.answers[-1].frames and unpack(self.answers[-1].frames)


@pytest.fixture
def hand(monkeypatch):
    monkeypatch.setattr(preview, "BUDGET", 1e9)
    return Hand()


@pytest.mark.parametrize("view", [Sidebar, Presenter])
def test_a_move_sends_what_is_on_screen_and_changes_nothing(view):
    hand = Hand(view)
    before, frames = hand.state.workspace.values(), hand.move(0.7)
    assert frames["times"] == pytest.approx(sorted([*range(0, 21, 2), 7.3]))
    agents = frames["subsystems"][0]
    exact = solve(load_model("left").with_parameters(gamma=0.7)).density("agents", agents["u"])
    np.testing.assert_allclose(agents["values"].reshape(12, -1)[4], exact[73], atol=1e-5)
    assert len(hand.answers[0].frames) < len(hand.state.solver.result.frames) / 5
    assert hand.state.workspace.values() == before


@pytest.mark.parametrize("tab", [tab for tab in TABS if tab not in ("map", "density", "paths")])
def test_other_plots_get_their_own_numbers_and_no_densities(hand, tab):
    hand.state.workspace.change(tab=tab)
    frames = hand.move(0.7)
    assert len(frames["subsystems"][0]["u"]) == 2
    assert bool(frames["heat"]) == (tab == "heat")
    assert (tab in frames["subsystems"][0]) == (tab in ("lorenz", "tail"))


def test_every_move_is_answered_even_if_it_cannot_be_drawn(hand):
    for value, key in ((7, GAMMA), ("x", GAMMA), (5000, "nodes"), (1, "gone")):
        assert hand.move(value, key) is None
    hand.tell(key=GAMMA, value="0.1")
    assert hand.move(0.2)
    assert [answer.number for answer in hand.answers] == [1, 2, 3, 4, 5, 6]


def test_the_preview_ends_when_the_full_run_is_there_and_not_while_the_hand_moves(hand):
    hand.move(0.7)
    send(hand.view, GAMMA, "0.7")
    hand.tell()
    assert not hand.answers[-1].over
    hand.move(0.8)  # the run for 0.7 arrives meanwhile
    assert not any(answer.over for answer in hand.answers)
    send(hand.view, GAMMA, "0.8")
    hand.tell()
    hand.state.visit.wait()
    assert (hand.answers[-1].number, hand.answers[-1].over) == (4, True)
    assert hand.state.solver.solution.model.values["gamma"] == 0.8


def test_a_slow_solve_sheds_detail_except_of_the_setting_that_is_dragged(hand, monkeypatch):
    def states(frames):
        return len(frames["subsystems"][0]["u"])

    monkeypatch.setattr(preview, "BUDGET", 1e-6)
    full = states(hand.move(0.5))
    assert states(hand.move(0.6)) < 0.6 * full
    assert states(hand.move(100, "nodes")) == full


def test_shedding_stops_at_a_floor_and_never_adds_detail():
    assert [lighter(MPCM(n), 2).nodes for n in (400, 100, 20)] == [100, 48, 20]
    assert [lighter(Galerkin(t), 3).tolerance for t in (1e-4, 0.1)] == [1e-2, 0.1]
    assert lighter(Agents(100_000, runs=50, seed=3), 1) == Agents(25_000, runs=1, seed=3)


def test_in_a_queue_even_a_key_gets_a_preview(hand, monkeypatch):
    submitted, submit = [], hand.state.visit.submit

    def note(work, *arguments, **options):
        submitted.append((work.__name__, options.get("urgent", False)))
        return submit(work, *arguments, **options)

    monkeypatch.setattr(hand.state.visit, "submit", note)
    for crowded, gamma in ((False, "0.5"), (True, "0.6")):
        monkeypatch.setattr(Visit, "crowded", crowded)
        send(hand.view, GAMMA, gamma)
        hand.tell()
    assert submitted == [("stream", False), ("stream", False), ("glimpse", True)]


def test_in_a_queue_playing_visitors_share_previews_and_paused_ones_keep_their_time(
    hand, monkeypatch
):
    monkeypatch.setattr(Visit, "crowded", True)
    assert (len(hand.move(0.5)["times"]), hand.answers[-1].moment) == (11, 8)
    hand.state.workspace.change(playing=False)
    assert (len(hand.move(0.5)["times"]), hand.answers[-1].moment) == (12, 7.3)


@pytest.mark.parametrize("example", ["five-subsystems", "two-subsystems", "consensus"])
def test_the_long_steps_of_a_light_preview_are_not_seen_in_its_curves(example):
    model = load_model(example)
    request = Request(model, MPCM(), model.run.t_end)
    method, times = lighter_request(request, 1).method, np.linspace(0, request.t_end, 11)
    assert method.dt > 1
    rough, fine = solve(model, method, times), solve(model, MPCM(50), times)
    for name in model.names:
        expected = fine.density(name, u := np.linspace(0, 1, 200))
        np.testing.assert_allclose(rough.density(name, u), expected, atol=0.01 * expected.max())
    assert lighter_request(request, 0) == request


@pytest.mark.parametrize(("rate", "dt"), [("1000", None), ("1 + x", None), ("1", 0.01)])
def test_steps_stay_as_they_are_if_chosen_or_if_long_ones_may_fail(rate, dt):
    model = Model([Subsystem("a", 1)], [Interaction("a", "a", "x * y", rate=rate)])
    assert lighter_request(Request(model, MPCM(dt=dt), 20.0), 1).method.dt == dt
