"""Every file that can be made from a scene, by the ending of its name."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from mpcm_core.errors import Stop
from mpcm_core.io import to_csv

from ..charts.figures import figure_bytes
from ..jobs.judging import recall
from . import maps, pictures, tables
from .animation import animation
from .gif import gif
from .heat_map import heat_map
from .individuals import paths_figure, paths_table
from .netcdf import netcdf
from .scene import Scene

# Each plot's figure, and the numbers behind it.
_PLOTS = {
    "map": (maps.map_figure, maps.map_table),
    "picked": (maps.picked_figure, maps.picked_table),
    "snapshot": (pictures.snapshot, tables.snapshot),
    "grid": (pictures.grid, tables.grid),
    "paths": (paths_figure, paths_table),
    "heat": (heat_map, tables.heat),
    "trends": (pictures.trends, tables.trends),
    "quantities": (pictures.quantities, tables.quantities),
    "lorenz": (pictures.lorenz, tables.lorenz),
    "tail": (pictures.tail, tables.tail),
    "rule": (pictures.rule, tables.rule),
    "histograms": (pictures.histograms, tables.histograms),
}


def _figure(draw: Callable[[Scene], Any], kind: str, scene: Scene) -> bytes:
    return figure_bytes(draw(scene), kind)


def _table(tabulate: Callable[[Scene], Any], scene: Scene) -> bytes:
    return to_csv(tabulate(scene))


FILES: dict[str, Callable[[Scene], bytes]] = {
    **{
        f"{plot}.{kind}": partial(_figure, draw, kind)
        for plot, (draw, _) in _PLOTS.items()
        for kind in ("svg", "png")
    },
    **{f"{plot}.csv": partial(_table, tabulate) for plot, (_, tabulate) in _PLOTS.items()},
    "differences.csv": partial(_table, tables.differences),
    "densities.csv": partial(_table, tables.densities),
    "map.gif": maps.map_gif,
    "map.geojson": maps.geojson,
    "places.csv": partial(_table, maps.places_table),
    "result.nc": netcdf,
    "animation.html": lambda scene: animation(scene).encode(),
    "animation.gif": gif,
}


def making(key: str, scene: Scene, *, stop: Stop) -> Iterator[bytes]:
    recall(scene.solution, scene.second)
    yield FILES[key](scene)
