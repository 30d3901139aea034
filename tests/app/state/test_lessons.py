"""Each step is opened as a visitor opens it, and its words are held against its own solution."""

import re
from dataclasses import replace

import numpy as np
import pytest

from mpcm_app.jobs.visit import Visit
from mpcm_app.state import links
from mpcm_app.state.comparison import Comparison
from mpcm_app.state.fit.fitting import Fitting
from mpcm_app.state.lesson_steps import LESSONS
from mpcm_app.state.lessons import has_strayed, leave_lesson, show_step
from mpcm_app.state.notice import notice
from mpcm_app.state.page_state import PageState
from mpcm_app.state.pin import Pin
from mpcm_app.state.workspace import Workspace
from mpcm_app.views.lessons import LessonPanel, LessonsDialog
from mpcm_app.views.share import ShareDialog
from mpcm_core import ModelError, load_model
from tests.app.hostile import hostile_model
from tests.app.views.test_views import send

U = np.linspace(0, 1, 4001)
NUMBER = re.compile(r"\d+(?:[.,]\d+)*")


class Screen:
    """What a step shows. `says` strikes out the words it checks, and no number may be left."""

    def __init__(self, lesson, number):
        self.visit = visit = Visit.local()
        self.workspace = workspace = Workspace(visit.models["left"])
        show_step(workspace, lesson, number)
        self.solver = PageState.start(visit, workspace).solver
        self.pin = Pin(workspace, self.solver, visit, lambda: self.pin.follow())
        self.pin.follow()
        self.comparison = Comparison(workspace, self.solver, visit)
        visit.wait()
        self.solution, self.model = self.solver.solution, workspace.model
        self.frame = int(np.argmin(np.abs(self.solution.times - workspace.time)))
        self.name = self.model.names[0]
        self.text = self.unchecked = " ".join(LESSONS[lesson].steps[number].paragraphs)
        assert not workspace.playing
        assert not has_strayed(workspace)
        # A warning always comes with a dashed curve, and only these steps are about one.
        wrong = lesson == "mass" and number in (1, 2, 3)
        assert notice(self.solver).level == ("warning" if wrong else "good")
        assert (self.solver.reference is not None) == wrong

    def __enter__(self):
        return self

    def __exit__(self, failed, *_):
        assert failed or NUMBER.findall(self.unchecked) == []

    def says(self, *phrases):
        for phrase in phrases:
            assert phrase in self.text
            self.unchecked = self.unchecked.replace(phrase, "")

    def density(self, solution=None, name=None, frame=None):
        frames = (solution or self.solution).density(name or self.name, U)
        return frames[self.frame if frame is None else frame]

    def peaks(self, **which):
        """Where the main peaks are, from right to left."""
        f = self.density(**which)
        tops = (f[1:-1] > f[:-2]) & (f[1:-1] >= f[2:]) & (f[1:-1] > 0.5 * f.max())
        return [f"{round(u, 2):g}" for u in U[1:-1][tops][::-1]]

    def share(self, low, high):
        return np.diff(self.solution.cdf(self.name, [low, high])[self.frame])[0]

    @property
    def differences(self):
        return np.array([entry.difference for entry in self.comparison.entries.values()])

    def bars(self):
        tallies = (entry.ensemble for entry in self.comparison.entries.values())
        return np.array([self.density(ensemble.solution) for ensemble in tallies])


def test_every_step_has_a_test_below():
    assert {name: len(lesson.steps) for name, lesson in LESSONS.items()} == {
        "equation": 6, "mass": 5, "agents": 5, "fitting": 6,
        "patrols": 6,  # in test_lesson_patrols.py
    }  # fmt: skip


def test_what_a_kinetic_equation_says():
    with Screen("equation", 0) as step:
        assert step.frame == 0
        assert notice(step.solver).level == "good"
        step.says("between {:g} and {:g}".format(*step.model.subsystems[0].domain))
        step.says(f"start near {step.peaks()[0]}", f"near {step.peaks(name='environment')[0]} that")
        assert step.density(name="environment", frame=-1) == pytest.approx(
            step.density(name="environment"), abs=1e-4
        )
        step.says(*(f"its mass, is {step.solution.mass(n)[0]:.3g}." for n in step.model.names))

    with Screen("equation", 1) as step:
        gamma = step.model.values["gamma"]
        assert (step.workspace.tab, step.model.interactions[0].phi) == ("rule", "left(x, y, gamma)")
        landing = 0.8 - gamma * 0.8 * 0.5
        step.says(f"γ is now {gamma}", "x = 0.8", "y = 0.5", f"lands at {landing:g},")
        assert landing == pytest.approx(0.75 * 0.8)

    with Screen("equation", 2) as step:
        assert step.workspace.hidden == ("environment",)
        assert step.share(0.7, 1) == pytest.approx(
            np.exp(-1), abs=1e-3
        )  # of a Poisson number with mean 1
        step.says(f"t = {step.workspace.time:g},", f"{step.share(0.7, 1):.0%} have met nobody")
        step.says(f"the peak at {step.peaks()[0]}.")

    with Screen("equation", 3) as step:
        once, twice = step.share(0.52, 0.7), step.share(0.39, 0.52)
        assert (once, twice) == pytest.approx((np.exp(-1), np.exp(-1) / 2), abs=3e-3)
        step.says(f"peak at {step.peaks()[1]} holds the {once:.0%}")
        step.says(f"peak at {step.peaks()[2]} holds the {twice:.0%}")
        assert np.ptp(step.solution.mass("agents")) < 1e-5

    with Screen("equation", 4) as step:
        mean, times = step.solution.mean("agents"), step.solution.times
        assert step.workspace.tab == "moments"
        step.says(f"from {mean[0]:.2g} to {mean[step.frame]:.2g} at t = {step.workspace.time:g}")
        assert mean == pytest.approx(0.8 * np.exp(-times / 4), abs=1e-4)
        step.says("0.8 exp(−t/4)")

    with Screen("equation", 5) as step:
        pinned = step.pin.result.solution
        assert (step.pin.label, step.pin.caution) == ("γ = 0.5", "")
        step.says(f"now {step.model.values['gamma']},", f"peak at {step.peaks()[0]} drains")
        heights = [run.density("agents", [0.8])[:, 0] for run in (step.solution, pinned)]
        assert heights[0] == pytest.approx(heights[1], abs=0.01)
        step.says(f"land at {step.peaks()[1]}.")


def test_why_mass_needs_correcting_and_why_that_is_not_enough():
    with Screen("mass", 0) as step:
        assert step.workspace.correction == "none"
        step.says(f"stay at {step.model.total_mass:.3g}.", f"{step.workspace.nodes} points")
        step.says(f"γ = {step.model.values['gamma']}")
        assert 1e-12 < step.solver.result.drift < 1e-6
        assert notice(step.solver).level == "good"

    with Screen("mass", 1) as step:
        step.says(
            f"γ = {step.model.values['gamma']}", f"spike at {U[step.density().argmax()]:.0f},"
        )
        excess = step.solution.mass()[step.frame] - 1
        step.says(f"By t = {step.workspace.time:g} the total is {excess:.1%} too high")
        naive = step.solver.request

    with Screen("mass", 2) as step:
        assert step.solver.result.drift < 1e-13
        assert step.pin.result.solution.mass()[-1] - 1 == pytest.approx(excess)
        assert step.pin.request.method == naive.method
        step.says(f"up to {abs(step.solver.result.correction - 1):.1%} away from 1")
        spike, runs = (
            np.geomspace(1e-9, 0.02, 2000),
            (step.solution, step.solver.reference.solution),
        )
        drawn, true = (run.density("agents", spike)[-1].max() for run in runs)
        low = f"{1 - drawn / true:.0%}"
        step.says(f"still {low} too low")
        assert f"the peak of “agents” is {low} too low" in notice(step.solver).detail

    with Screen("mass", 3) as step:
        low, high = step.workspace.zoom
        assert low < step.model.values["a"] < high
        step.says(f"toward {step.model.values['a']}", "a millionth of 1")
        assert step.solver.result.drift < 1e-13
        assert abs(step.solver.result.correction - 1) < 1e-6
        wrong = step.density().max()
        step.says(f"peaks at {wrong:.1f}")
        assert step.density(step.solver.reference.solution).max() > 1.2 * wrong
        line = notice(step.solver).detail

    with Screen("mass", 4) as step:
        right, pinned = step.density().max(), step.pin.result.solution
        assert step.density(pinned).max() == pytest.approx(wrong)
        step.says(f"reaches {right:.1f}", f"was {1 - wrong / right:.0%} too low")
        assert f"At t = 20 the peak of “agents” is {1 - wrong / right:.0%} too low" in line
        assert step.solution.mass() == pytest.approx(pinned.mass(), abs=1e-9)
        assert (step.solution.method.name, notice(step.solver).level) == ("galerkin", "good")


def test_from_agents_to_densities():
    with Screen("agents", 0) as step:
        step.says("near {1} and {0},".format(*step.peaks(frame=0)))
        step.says(f"By t = {step.workspace.time:g} a third camp has formed at {step.peaks()[1]}")
        step.says(f"{step.workspace.agents} simulated", f"area is {step.model.total_mass:.3g}.")
        few, first = step.differences, step
        assert few.min() > 0.2
        step.says("above 0.2")

    with Screen("agents", 1) as step:
        step.says(f"the {step.workspace.agents} people")
        assert step.workspace.values() | {"seed": 1, "step": 0} == first.workspace.values()
        assert np.abs(step.bars() - first.bars()).mean(axis=1).min() > 0.2

    with Screen("agents", 2) as step:
        assert step.workspace.agents == 100 * first.workspace.agents
        step.says(f"{step.workspace.agents:,} people")
        step.says(*(f"about {difference:.2f}." for difference in step.differences))
        assert few / step.differences == pytest.approx(10, rel=0.3)

    with Screen("agents", 3) as step:
        agents, runs = step.workspace.agents, step.workspace.compare_runs
        step.says(f"to {agents} people", f"{runs} runs", f"{agents * runs:,} people in all")
        step.says(*(f"about {difference:.2f}." for difference in step.differences))

    with Screen("agents", 4) as step:
        step.says(f"{step.workspace.agents:,} people", f"only {step.workspace.bins} bins")
        assert step.differences.min() > 0.05
        step.workspace.change(bins=100)
        step.visit.wait()
        assert step.differences.max() < 0.03
        step.says("above 0.05", "to 100,", "under 0.03")


class FitScreen(Screen):
    def __init__(self, number):
        self.visit, self.workspace = Visit.local(), Workspace(load_model("left"))
        show_step(self.workspace, "fitting", number)
        self.fitting = Fitting(self.workspace, self.visit, lambda: None)
        self.fitting.follow()
        self.visit.wait()
        self.result = self.fitting.runner.record and self.fitting.runner.record.result
        self.text = self.unchecked = " ".join(LESSONS["fitting"].steps[number].paragraphs)
        assert not has_strayed(self.workspace)

    def says(self, *phrases):
        super().says(*(phrase.replace("-", "−") for phrase in phrases))


def test_does_the_model_explain_the_data():
    with FitScreen(0) as step:
        model = step.workspace.model
        assert step.result is None
        assert "1978" in model.title
        assert model.observations[0]["quantity"].startswith("763")
        step.says("1978", "763", f"{step.fitting.overlayer.overlay.log_likelihood:.1f}")
        step.workspace.change(model=model.with_parameters(contagion=1.7, recovery=0.45))
        step.visit.wait()
        assert step.fitting.overlayer.overlay.log_likelihood > -70
        step.says("-70")

    with FitScreen(1) as step:
        whole = step.result
        contagion, recovery = step.workspace.model.values.values()
        step.says(f"{whole.log_likelihood:.1f}", f"= {contagion:.2f}", f"= {recovery:.2f}")
        step.says(f"{1 / recovery:.1f} days", f"{contagion / recovery:.1f} more")

    with FitScreen(2) as step:
        step.says("{:.2f} to {:.2f}".format(*step.result.intervals["recovery"]), "95%")

    with FitScreen(3) as step:
        (check,) = step.result.checks
        assert np.abs(check.residuals).max() < 2
        assert check.residuals[-4:].max() < 0 < check.residuals[-5]
        step.says("last 4", f"day {check.at[-1]:g} it expects {check.expected[-1]:.0f}")
        step.says(f"were {check.observed[-1]:g}")

    with FitScreen(4) as step:
        step.says(f"of {step.workspace.model.values['recovery']}.", "under 2")
        step.says(f"is {step.result.aic:.1f}", f"is {whole.aic:.1f}")
        step.workspace.change(model=step.workspace.model.with_parameters(recovery=0.5))
        assert has_strayed(step.workspace)

    with FitScreen(5) as step:
        outlook = step.fitting.forecaster.outlook
        (course,) = outlook.parts
        step.says(f"day {outlook.known:g},")
        for day in (10, 14):
            low, high = (np.interp(day, course.times, end) for end in course.band[1:])
            step.says(f"day {day} it runs from {low:.0f} to {high:.0f}")
            step.says(f"were {check.observed[day - 1]:g}.")


def own_work():
    workspace = Workspace(hostile_model(), nodes=37, log=True, tab="heat", view="model", time=2)
    return workspace, workspace.values()


def test_the_visitors_work_comes_back_after_two_lessons_and_a_reload():
    workspace, before = own_work()
    for lesson, number in [("mass", 0), ("mass", 4), ("agents", 0)]:
        show_step(workspace, lesson, number)
    assert workspace.model.title == "Meeting halfway"
    reloaded = Workspace(**links.unpack(links.pack(workspace.values())))
    assert reloaded.values() == workspace.values()
    leave_lesson(reloaded, {})
    assert reloaded.values() == before


def test_a_step_is_the_same_from_either_side_whatever_was_done_in_between():
    workspace, _ = own_work()
    show_step(workspace, "mass", 2)
    first = workspace.values()
    show_step(workspace, "mass", 3)
    workspace.change(nodes=20, log=True, speed=4, model=load_model("right"))
    assert has_strayed(workspace)
    show_step(workspace, "mass", 2)
    assert workspace.values() == first
    workspace.change(time=3.0, playing=True)
    assert not has_strayed(workspace)


def test_a_shared_link_opens_the_step_without_the_work_that_was_set_aside():
    workspace, _ = own_work()
    show_step(workspace, "equation", 2)
    visit = Visit.local()
    dialog = ShareDialog(PageState.start(visit, workspace))
    send(dialog, "page", "https://mpcm.example.org/")
    visit.wait()
    student = Workspace(**links.unpack(dialog.shared.link.partition("#")[2]))
    assert (student.lesson, student.step, student.set_aside) == ("equation", 2, None)
    leave_lesson(student, {})
    assert (student.lesson, student.model) == ("", workspace.model)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"lesson": "algebra"}, "The lesson"),
        ({"step": -1}, "step"),
        ({"set_aside": {"nodes": 50}}, "model"),
        ({"set_aside": {"model": load_model("left"), "set_aside": None}}, "set_aside"),
    ],
)
def test_a_damaged_lesson_is_refused(values, message):
    with pytest.raises(ModelError, match=message):
        Workspace(load_model("left"), **values)


def test_steps_stop_at_both_ends_and_nonsense_changes_nothing():
    state = PageState.start(Visit.local(), Workspace(replace(load_model("left"), title="Mine")))
    dialog, panel = LessonsDialog(state), LessonPanel(state)
    send(dialog, "start", "mass")
    send(panel, "move", "-1")
    before = state.workspace.values()
    for value in (None, [], "7", "algebra", 1):
        for viewer, name in ((dialog, "start"), (panel, "start"), (panel, "move")):
            send(viewer, name, value)
    assert state.workspace.values() == before
    assert before["step"] == 0
    for _ in range(9):
        send(panel, "move", "1")
    assert state.workspace.step == 4
    send(panel, "leave", "")
    assert state.workspace.model.title == "Mine"
