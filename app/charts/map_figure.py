"""A map on Matplotlib's axes, laid out as on the page."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path

from mpcm_core import Places
from mpcm_core.model import Span
from mpcm_core.numerics import Array

from ..jobs.maps.layout import Layout
from ..state.numbers import written
from .figures import FAINT
from .map_labels import Labels
from .map_style import MISSING, RAMP

# Up to so many places have their names written, and links their weights or their arrows.
_MOST_NAMES, _MOST_WEIGHTS, _MOST_ARROWS = 40, 24, 500
_ARROW: dict[str, Any] = {
    "arrowstyle": "-|>",
    "connectionstyle": "arc3,rad=0.12",
    "mutation_scale": 9,
}


def colour_scale(scale: Span) -> ScalarMappable:
    ramp = LinearSegmentedColormap.from_list("map", RAMP).with_extremes(bad=MISSING)
    return ScalarMappable(Normalize(*scale), ramp)


def draw_map(
    axes: Axes, places: Places, layout: Layout, colours: ScalarMappable
) -> Callable[[Array], None]:
    """Draw all but the colours. The result colours the places by their values."""
    (width, height), count = layout.size, len(places)
    axes.set(xlim=(0, width), ylim=(0, height), aspect="equal")
    axes.set_axis_off()
    if places.grid:
        shape = places.grid[1], places.grid[0]
        image = axes.imshow(
            np.zeros(shape), origin="lower", extent=(0, width, 0, height), interpolation="nearest"
        )
        return lambda values: image.set_data(colours.to_rgba(values.reshape(shape)))

    weights = _draw_links(axes, layout) if layout.kind == "network" else []
    if layout.kind == "network":
        paths = [Path.circle(centre, layout.radius) for centre in layout.centres]
    else:
        paths = [
            Path.make_compound_path(*(Path(ring, closed=True) for ring in own))
            for own in layout.rings
        ]
    edge = "white" if layout.kind == "map" else FAINT
    shapes = PathCollection(paths, edgecolors=edge, linewidths=min(0.5, 4 / count**0.5), zorder=3)
    axes.add_collection(shapes, autolim=False)
    shapes.set_transform(axes.transData)
    labels = Labels(axes, layout, places.names if count <= _MOST_NAMES else (), weights)

    def colour(values: Array) -> None:
        shapes.set_facecolor(list(colours.to_rgba(values)))
        labels.dark = np.asarray(colours.norm(values)) < 0.55

    return colour


def _draw_links(axes: Axes, layout: Layout) -> list[tuple[str, Array]]:
    """Return the weights to write, from the strongest, each with the spots where it may stand."""
    weights, radius, middle = layout.weights, layout.radius, np.divide(layout.size, 2)
    if not len(weights):
        return []
    weighted = weights[0] != weights[-1]
    widest = float(np.clip(70 * radius, 0.3, 4 if weighted else 1))
    widths, ends = np.maximum(widest * weights / weights[-1], 0.25), layout.centres[layout.links]
    loops = layout.links[:, 0] == layout.links[:, 1]
    arrows = (layout.one_way > 0) & ~loops & (layout.one_way.sum() <= _MOST_ARROWS)
    plain = ~loops & ~arrows
    style: dict[str, Any] = {"color": FAINT, "alpha": 0.55}
    axes.add_collection(LineCollection(list(ends[plain]), linewidths=widths[plain], **style))
    # First off the middle, where two diagonals would cross.
    spots = ends[:, :1] + np.array([[0.38], [0.5], [0.62]]) * (ends[:, 1:] - ends[:, :1])
    for k in np.flatnonzero(loops):
        away = ends[k, 0] - middle + [0, 1e-9]
        away *= radius / np.hypot(*away)
        centre = tuple(ends[k, 0] + 1.3 * away)
        axes.add_patch(Circle(centre, 0.62 * radius, fill=False, linewidth=widths[k], **style))
        spots[k] = ends[k, 0] + np.array([[1.92], [2.3], [2.7]]) * away
    for k in np.flatnonzero(arrows):
        along = ends[k, 1] - ends[k, 0]
        step = along * radius / (np.hypot(*along) or 1.0)
        tail, head = tuple(ends[k, 0] + step), tuple(ends[k, 1] - step)
        axes.add_patch(FancyArrowPatch(tail, head, linewidth=widths[k], **_ARROW, **style))
        spots[k] += 0.05 * np.array([along[1], -along[0]])
    if not weighted or len(weights) > _MOST_WEIGHTS:
        return []
    return [(written(weight), own) for weight, own in zip(weights[::-1], spots[::-1], strict=True)]
