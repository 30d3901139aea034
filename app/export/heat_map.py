"""One subsystem over state and time as a figure, with a pinned run beside it."""

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ..charts import figures
from ..charts.figures import LOG_DEPTH, TIME_LABEL, literal, paper_style, state_axis
from ..jobs.frames import HEAT_CELLS
from .pictures import WIDTH, about_pin, captioned
from .scene import Scene, cells


@paper_style()
def heat_map(scene: Scene) -> Figure:
    """Both runs have the same axes and colours, so that they can be compared by eye."""
    name, pinned = scene.subsystem, scene.pinned
    runs, note, doubts = [(name, scene.solution)], "", ""
    if pinned is not None and name in pinned.names:
        runs, doubts = [*runs, (scene.pinned_label, pinned)], about_pin(scene)
    elif pinned is not None:
        note = f"The pinned run has no subsystem “{name}”."
    grids = [cells(solution, name, HEAT_CELLS) for _, solution in runs]
    maps = [cdf if scene.cumulative else density for _, density, cdf in grids]
    peak = max(0.0, *(values.max() for values in maps)) or 1.0
    # One spike would otherwise take the whole colour scale.
    top = max(max(np.quantile(values, 0.99), values[0].max()) for values in maps)
    top = top if top > 0 and not scene.log else peak
    norm = LogNorm(top * LOG_DEPTH, top, clip=True) if scene.log else Normalize(0, top)

    width = WIDTH if len(runs) == 1 else figures.PAGE_WIDTH
    figure, [panels] = figures.new_figure(1, len(runs), width, 3.4, sharex=True, sharey=True)
    for axes, (title, solution), (edges, *_), values in zip(panels, runs, grids, maps, strict=True):
        times = solution.times
        half = (times[1] if len(times) > 1 else scene.request.t_end / 100) / 2
        image = axes.imshow(
            np.maximum(values, top * LOG_DEPTH) if scene.log else values,
            norm=norm,
            origin="lower",
            aspect="auto",
            interpolation="none",
            extent=(edges[0], edges[-1], -half, times[-1] + half),
        )
        axes.set_xlabel(state_axis(solution.model, [name]))
        axes.set_title(literal(title, 70 // len(runs)))
    panels[0].set(
        xlim=(min(edges[0] for edges, *_ in grids), max(edges[-1] for edges, *_ in grids)),
        ylim=(0, max(scene.request.t_end, runs[-1][1].times[-1])),
        ylabel=TIME_LABEL,
    )
    label = figures.quantity_label(scene.cumulative)
    figure.colorbar(image, label=label, extend="max" if peak > 1.001 * top else "neither", pad=0.02)
    return captioned(figure, scene, note=note, doubts=doubts)
