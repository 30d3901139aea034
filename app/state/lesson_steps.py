"""The lessons: what each step says, and how it sets the controls.

tests/app/state/test_lessons.py checks every number in these words against the step's own solution.
"""

from dataclasses import replace
from functools import cache, partial
from typing import Any

from mpcm_core import Interaction, Model, Parameter, Run, Subsystem

from ..jobs.fit_examples import fit_example
from .lesson_parts import Lesson, Step
from .lesson_patrols import PATROLS


@cache
def _narrow(gamma: float = 0.5) -> Model:
    """Bells so narrow that those who have had no, one and two meetings stand apart."""
    return Model(
        [
            Subsystem("agents", "normal(u, 0.8, 0.03)", mass=1.0),
            Subsystem("environment", "normal(u, 0.5, 0.03)", mass=1.0),
        ],
        [Interaction("agents", "environment", "left(x, y, gamma)")],
        [Parameter("gamma", gamma, 0.0, 1.0)],
        "One meeting at a time",
        "Each meeting with the environment lowers an agent's state.",
        Run(4.0),
    )


@cache
def _piling(rule: str, gamma: float, correction: str = "global") -> Model:
    parameters = [Parameter("gamma", gamma, 0.0, 1.0)]
    phi, point = "left(x, y, gamma)", "0"
    if rule == "toward":
        phi, point = "toward(x, y, gamma, a)", "the threshold a"
        parameters.append(Parameter("a", 0.5, 0.0, 1.0))
    return Model(
        [Subsystem(name, "beta(u, 6, 6)", mass=0.5) for name in ("agents", "environment")],
        [Interaction("agents", "environment", phi)],
        parameters,
        "Piling up",
        f"Each meeting with the environment takes an agent closer to {point}.",
        Run(20.0, "mpcm", (("correction", correction),)),
    )


@cache
def _camps() -> Model:
    return Model(
        [Subsystem("people", "normal(u, 0.2, 0.06) + normal(u, 0.8, 0.06)", mass=1.0)],
        [Interaction("people", "people", "(x + y) / 2")],
        (),
        "Meeting halfway",
        "Whoever meets someone moves halfway to that person's opinion.",
        Run(2.0, "galerkin"),
    )


_AGENTS_ONLY = {"hidden": ("environment",)}

_EQUATION = Lesson(
    "What a kinetic equation says",
    "One rule for a meeting, and the loss and gain that follow from it.",
    (
        Step(
            "A population is a curve",
            """Everyone here has a state u between 0 and 1: think of an opinion. We follow nobody
            in particular. We follow a density, whose area over a range of states is the share of
            the population in that range.

            The agents start near 0.8. They will meet the environment, a second population near
            0.5 that never moves. The area under each curve, its mass, is 1.""",
            _narrow,
        ),
        Step(
            "The rule for one meeting",
            """An agent at x who meets a partner at y jumps to φ = x − γxy. The strength γ is now
            0.5.

            Find x = 0.8 in the first plot, and go up to the line for y = 0.5. That agent lands at
            0.6, and has lost a quarter of its state. No line rises above the dashed diagonal, so
            no meeting ever raises a state.""",
            _narrow,
            {"tab": "rule"},
            "landing",
        ),
        Step(
            "Loss: whoever meets, leaves",
            """It is now t = 1, and the environment is hidden. Agents have had one meeting each on
            average, but meetings come by chance: 37% have met nobody yet. They are what is left
            of the peak at 0.8.

            That is the equation's term after the minus sign. The density at u drains in
            proportion to the agents who are there, and to the partners whom they can meet.""",
            _narrow,
            {"time": 1.0, **_AGENTS_ONLY},
        ),
        Step(
            "Gain: they all land somewhere",
            """The peak at 0.6 holds the 37% who have had one meeting. The peak at 0.45 holds the
            18% who have had two.

            That is the double integral. It runs over all pairs x and y, and δ picks out those
            whose jump ends at u. Whatever one state loses another gains, so the plot of the mass
            is flat. A kinetic equation says just this: change is gain minus loss.""",
            _narrow,
            {"time": 1.0, **_AGENTS_ONLY},
        ),
        Step(
            "Chance for one, certainty for all",
            """Nobody can say when a given agent will jump. Yet the mean state of them all falls
            along a smooth curve, from 0.8 to 0.29 at t = 4.

            You can check it by hand. Agents have one meeting in a unit of time, and lose a
            quarter of their state in it, so the mean is 0.8 exp(−t/4).""",
            _narrow,
            {"time": 4.0, "tab": "moments", **_AGENTS_ONLY},
            "mean",
        ),
        Step(
            "Your turn",
            """The strength is now 0.25, and the earlier run is pinned as a broken line. The peak
            at 0.8 drains exactly as fast in both, because γ sets how far agents jump, not how
            often. Those who have had one meeting now land at 0.7.

            Press play. Then predict what halving the environment's mass will do, and try it
            under Initial densities.""",
            partial(_narrow, 0.25),
            {"time": 1.0, **_AGENTS_ONLY},
            pinned=_narrow,
        ),
    ),
)

_AT_THE_END = {"time": 20.0, **_AGENTS_ONLY}
_NEAR_ZERO = {"zoom": (0.0, 0.02), **_AT_THE_END}
_NEAR_A = {"zoom": (0.4, 0.6), **_AT_THE_END}

_MASS = Lesson(
    "Why mass needs correcting, and why that is not enough",
    "A solver that invents agents, a cure, and a wrong curve that passes the test.",
    (
        Step(
            "Nobody should appear or vanish",
            """Meetings only move agents, so the total mass must stay at 1. A computer, though,
            cannot hold a whole curve. This solver keeps its height at 100 points, the nodes, and
            draws one polynomial through them.

            While the curve is smooth, that works. With γ = 0.4 and no correction, the total
            drifts by less than one part in a million: read the scale of the drift plot.""",
            partial(_piling, "left", 0.4, "none"),
            _AT_THE_END,
            "drift",
        ),
        Step(
            "Agents out of nothing",
            """With γ = 0.9, the agents pile up in a spike at 0, and we have zoomed in on it.
            It is too sharp for the nodes, and the solver's gain no longer matches its loss.

            Look at the drift again. By t = 20 the total is 1.5% too high. The equation did not
            make those agents: the solver did.""",
            partial(_piling, "left", 0.9, "none"),
            _NEAR_ZERO,
            "drift",
        ),
        Step(
            "The correction",
            """At every moment, multiply the gain by the one number C(t) that makes it equal the
            loss. This is the mass preserving collocation method, MPCM.

            The drift is now flat, down to rounding; the broken line is the run before. C(t) has
            had to move up to 3.8% away from 1. But read the line under the plot: the peak is
            still 38% too low.""",
            partial(_piling, "left", 0.9),
            _NEAR_ZERO,
            "drift",
            partial(_piling, "left", 0.9, "none"),
        ),
        Step(
            "Right mass, wrong curve",
            """Now meetings pull agents toward 0.5, where the nodes lie furthest apart, and we
            have zoomed in there. By our two checks all is well: the mass is constant, and C(t)
            stays within a millionth of 1.

            Yet the curve is wrong. It peaks at 13.6, while the dashed curve of a more careful
            method runs off the top of the plot. C(t) checks how many agents there are, not where
            they are.""",
            partial(_piling, "toward", 0.4),
            _NEAR_A,
        ),
        Step(
            "Ask for the error",
            """This is that method, Galerkin, which adds detail wherever the curve needs it. The
            density really reaches 17.5, so MPCM's peak, now the broken line, was 22% too low.
            Both have the same mass.

            A conserved quantity can show that an answer is wrong, but never that it is right.
            For that, read the line under the plot.""",
            partial(_piling, "toward", 0.4),
            {"method": "galerkin", **_NEAR_A},
            pinned=partial(_piling, "toward", 0.4),
        ),
    ),
)


def _crowd(agents: int, runs: int = 1, bins: int = 50, seed: int = 1) -> dict[str, Any]:
    settings = {"agents": agents, "compare_runs": runs, "bins": bins, "seed": seed}
    return {"view": "compare", "time": 1.0, "tau": 0.01, **settings}


_AGENTS = Lesson(
    "From agents to densities",
    "How a crowd's chance meetings turn into a smooth curve.",
    (
        Step(
            "A small crowd",
            """Two camps start near 0.2 and 0.8, and whoever meets someone moves halfway to that
            person's opinion. By t = 1 a third camp has formed at 0.5. The curve is the kinetic
            equation's answer.

            The bars count 200 simulated people, in three kinds of simulation. They follow the
            curve only roughly. D, under each plot, estimates the area between bars and curve at
            its worst: here above 0.2, where the whole area is 1.""",
            _camps,
            _crowd(200),
            "tau-leaping",
        ),
        Step(
            "The same again, by other luck",
            """The rule and the 200 people are as before. Only the seed of the random numbers has
            changed, and with it where each person starts, and who meets whom.

            Go back and forth between these two steps. The bars jump about, and the curve does not
            move. It describes what all such crowds have in common.""",
            _camps,
            _crowd(200, seed=2),
            "tau-leaping",
        ),
        Step(
            "A hundred times the people",
            """With 20,000 people the bars hug the curve, and D has fallen to about 0.04.

            A hundred times the people gave roughly a tenth of the difference: noise shrinks as
            one over the square root of their number. The density is what the bars tend to as the
            crowd grows without end.""",
            _camps,
            _crowd(20_000),
            "tau-leaping",
        ),
        Step(
            "Or a hundred small crowds",
            """Back to 200 people, but the bars are now the mean of 100 runs. That makes 20,000
            people in all, and D is again about 0.04.

            The whiskers show how far a single run strays. So the curve is close to what a small
            crowd does on average, but it does not tell you what any one small crowd will do.""",
            _camps,
            _crowd(200, runs=100),
            "tau-leaping",
        ),
        Step(
            "What more people cannot mend",
            """Here are 200,000 people, so there is little noise. But there are only 10 bins, and
            D is back above 0.05. Bars this wide cannot follow the curve, and the first two
            simulations also forget where in its bin each person is.

            More people cure noise; only finer bins cure this. Raise Bins, below the plots, to
            100, and watch D fall under 0.03.""",
            _camps,
            _crowd(200_000, bins=10),
            "tau-leaping",
        ),
    ),
)


@cache
def _outbreak(days: int | None = None) -> Model:
    """The influenza example, with the data of its first days only if they are given."""
    model = fit_example("influenza")
    (cases,) = model.observations
    first = cases.changed(times=cases["times"][:days], values=cases["values"][:days])
    return replace(model, observations=(first,))


def _fit_step(
    title: str, text: str, days: int | None = None, fits: bool = True, **fit: Any
) -> Step:
    settings = {"view": "fit", "fit": fit}
    return Step(title, text, partial(_outbreak, days), settings, "view_fit", fits=fits)


_FITTING = Lesson(
    "Does the model explain the data?",
    "A real outbreak: the best values, how sure they are, and where the model fails.",
    (
        _fit_step(
            "Data, and a guess",
            """In 1978, influenza swept through a school of 763 boys. The dots count those in bed
            on each day. The line is a model in which the ill infect the healthy at the rate
            contagion, and get well at the rate recovery.

            The log-likelihood, above the plot, says how probable the dots are if the line is
            right. Higher is better, and our guess gets −89.7. Move both sliders. Can you
            beat −70?""",
            fits=False,
        ),
        _fit_step(
            "Let the computer climb",
            """Fit does what you did: it moves the sliders until the log-likelihood can rise no
            further. It starts from several places, in case there is more than one hill.

            The top is at −59.7, with contagion = 1.67 and recovery = 0.44. So a boy was ill for
            about 2.3 days, and at first each case caused 3.8 more.""",
        ),
        _fit_step(
            "How sure are those values?",
            """A profile holds one parameter at each value, and lets the other do its best to make
            up. The steeper it falls, the better the data pin that parameter down.

            The band holds the values that the data do not rule out: for recovery, 0.41 to 0.48.
            If the model is right, 95% of such intervals hold the true value. A flat profile would
            mean that the data say nothing about it.""",
            plot="profiles",
        ),
        _fit_step(
            "What is left over",
            """A residual is the gap between a dot and the line, in units of the usual gap. If the
            model caught all but chance, they would show no pattern.

            None is large here, but the last 4 are all below the line: the real outbreak ended
            faster than this model can. On day 14 it expects 25 boys in bed, and there were 4. The
            best fit need not be a true one.""",
            plot="residuals",
        ),
        _fit_step(
            "Is a parameter worth having?",
            """Now recovery is unticked, and stays at our guess of 0.3. Freeing a parameter never
            makes a fit worse, so a fair comparison has to charge for it. AIC does, and lower is
            better.

            This model's AIC is 159.8, and with recovery free it is 125.3. A gap under 2 would
            mean little. This one leaves no doubt.""",
            fixed=("recovery",),
        ),
        _fit_step(
            "A forecast is the harder test",
            """Suppose that it is day 7, and fit only what is known by then. The band shows how far
            the curve could move, given how sure the two rates are.

            For day 10 it runs from 74 to 146 boys, and there were 128. For day 14 it runs from 11
            to 37, and there were 4. A band allows for uncertain parameters, and not for a model
            that is wrong.""",
            days=7,
            plot="forecast",
            ahead=7,
        ),
    ),
)

# Links hold these names.
LESSONS = {
    "equation": _EQUATION,
    "mass": _MASS,
    "agents": _AGENTS,
    "fitting": _FITTING,
    "patrols": PATROLS,
}
