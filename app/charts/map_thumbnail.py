"""A model with places in the gallery: its map at two times, or one, as SVG without text."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from bokeh.palettes import Viridis256

from mpcm_core import Model
from mpcm_core.numerics import Array

from ..jobs.maps import colours
from ..jobs.maps.layout import Layout, layout
from .palette import NEUTRAL

_WIDTH, _HEIGHT, _MARGIN = 600, 240, 12
_SHADES = Viridis256[::11]


def map_thumbnail(model: Model, rows: Sequence[Array]) -> str:
    """The maps side by side, each coloured by a row of values, on one scale."""
    where, (low, high) = layout(model), colours.scale(*rows)
    (width, height), room = where.size, _WIDTH / len(rows)
    scale = min((room - 2 * _MARGIN) / width, (_HEIGHT - 2 * _MARGIN) / height)
    lines = [f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}">']
    for position, row in enumerate(rows):
        left, bottom = (position + 0.5) * room - scale * width / 2, (_HEIGHT + scale * height) / 2
        lines.append(f'<g transform="matrix(1 0 0 -1 {left:.1f} {bottom:.1f})">')
        for link, weight in zip(where.links, where.weights, strict=True):
            if where.kind == "network":
                style = (
                    f'stroke="{NEUTRAL}" stroke-width="{1 + 9 * weight / where.weights[-1]:.1f}"'
                )
                lines.append(f'<path {style} d="{_path(where.centres[link] * scale)}"/>')
        by_colour = defaultdict(list)
        for place, level in enumerate((row - low) / (high - low) * (len(_SHADES) - 1)):
            colour = NEUTRAL if np.isnan(level) else _SHADES[round(level)]
            by_colour[colour].append(_shape(model, where, place, scale))
        edge = 'shape-rendering="crispEdges"' if where.kind == "grid" else f'stroke="{NEUTRAL}"'
        lines += [f'<path fill="{c}" {edge} d="{"".join(own)}"/>' for c, own in by_colour.items()]
        lines.append("</g>")
    return "\n".join([*lines, "</svg>\n"])


def _path(points: Array) -> str:
    return "M" + " ".join(f"{x:g},{y:g}" for x, y in points.round(1))


def _shape(model: Model, where: Layout, place: int, scale: float) -> str:
    assert model.places is not None
    centre = where.centres[place] * scale
    if model.places.grid:
        side = scale / max(model.places.grid)
        return (
            f"{_path(centre[None] - side / 2)}h{side + 0.1:.1f}v{side + 0.1:.1f}h-{side + 0.1:.1f}z"
        )
    if where.kind == "map":
        return "".join(f"{_path(ring * scale)}z" for ring in where.rings[place])
    radius = 1.6 * where.radius * scale
    return f"{_path(centre[None] - [0, radius])}a{radius:.1f},{radius:.1f} 0 1 0 .1,0z"
