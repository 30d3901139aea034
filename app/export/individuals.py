"""The agents of Explore's Individuals plot over the whole run, as a table and as a figure."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpcm_core import Solution
from mpcm_core.workflows import follow_agents

from ..charts import figures
from ..charts.figures import TIME_LABEL, literal, paper_style, state_axis
from ..charts.rule_frame import broken_at_wraps
from .pictures import WIDTH, about_pin, captioned
from .scene import Scene
from .tables import each_curve


def path_rows(solution: Solution, seed: int) -> pd.DataFrame:
    """A row for each agent and each time at which it is followed."""
    paths = follow_agents(solution, seed=seed)
    rows, _ = held = np.nonzero(~np.isnan(paths.states))
    table = pd.DataFrame(
        {
            "agent": paths.agents[held],
            "time": solution.times[rows],
            "subsystem": np.array(solution.names, dtype=object)[paths.subsystems[held]],
            "state": paths.states[held],
        }
    )
    return table.sort_values(["agent", "time"], ignore_index=True)


def paths_table(scene: Scene) -> pd.DataFrame:
    return each_curve(scene, lambda solution: path_rows(solution, scene.seed), reference=False)


@paper_style()
def paths_figure(scene: Scene) -> Figure:
    """A pinned run's agents start at the same states, so they have a panel of their own."""
    runs = [("", scene.solution)]
    if scene.pinned is not None:
        runs.append((scene.pinned_label, scene.pinned))
    width = WIDTH if len(runs) == 1 else figures.PAGE_WIDTH
    figure, [panels] = figures.new_figure(1, len(runs), width, 3.4, sharex=True, sharey=True)
    for axes, (title, solution) in zip(panels, runs, strict=True):
        for _, rows in path_rows(solution, scene.seed).groupby("agent"):
            for name in scene.names_in(solution):
                _draw_path(axes, solution, name, rows)
        axes.set(xlabel=TIME_LABEL, xmargin=0, title=literal(title, 40))
    panels[0].set(ylabel=state_axis(scene.model, scene.names), ylim=scene.span)
    note = f"Each line is one agent, whose partners come from the densities (seed {scene.seed})."
    legend = figures.subsystem_legend(scene.solution, scene.names, None)
    return captioned(figure, scene, legend, note, about_pin(scene))


def _draw_path(axes: Axes, solution: Solution, name: str, rows: pd.DataFrame) -> None:
    """The part of an agent's path that is in a subsystem, with the step into it as on the page."""
    inside = rows["subsystem"] == name
    if inside.any():
        states = rows["state"].where(inside | inside.shift(-1, fill_value=False)).to_numpy()
        line = broken_at_wraps(states, solution.domain(name))
        axes.plot(rows["time"], line, color=figures.colour_of(solution, name), linewidth=0.7)
