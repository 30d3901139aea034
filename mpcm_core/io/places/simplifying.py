"""A map's shapes as outlines that are light enough to keep in a model and to draw."""

import math
from contextlib import suppress

import numpy as np
import shapely

from ...errors import ModelError
from ...model import limits
from .borders import gaps_of

# A map keeps this many corners, or so many for each place if that is more.
_CORNERS, _FOR_EACH = 12_000, 12


def _corners(shapes: np.ndarray) -> int:
    return int(shapely.get_num_coordinates(shapes).sum())


def _fitted_together(shapes: np.ndarray) -> np.ndarray:
    """Without slivers between neighbours, so that each border is simplified once for both."""
    if shapely.coverage_is_valid(shapes, gap_width=0.0) and _share_edges(shapes):
        return shapes
    gap = float(gaps_of(shapes).min())
    with suppress(shapely.errors.ShapelyError):
        cleaned = shapely.coverage_clean(shapes, gap_width=2 * gap, snapping_distance=gap)
        # A place that lies on top of another would vanish.
        return np.where(shapely.area(cleaned) > 0.9 * shapely.area(shapes), cleaned, shapes)
    return shapes


def _share_edges(shapes: np.ndarray) -> bool:
    """Whether corners recur. A map with a gap along every border is a valid coverage too."""
    points = shapely.get_coordinates(shapes) @ np.array([1, 1j])
    rings = len(shapely.get_rings(shapely.get_parts(shapes)))
    return len(points) - len(np.unique(points)) > rings


def _without_specks(shapes: np.ndarray, area: float) -> np.ndarray:
    """Without islands and holes below that area. Each place keeps its largest part."""
    parts, owner = shapely.get_parts(shapes, return_index=True)
    areas, largest = shapely.area(parts), np.zeros(len(shapes))
    np.maximum.at(largest, owner, areas)
    kept = areas >= np.minimum(area, largest[owner])
    rings, part = shapely.get_rings(parts[kept], return_index=True)
    stays = np.append(True, np.diff(part) > 0) | (shapely.area(shapely.polygons(rings)) >= area)
    polygons = shapely.polygons(rings[stays], indices=part[stays])
    return np.asarray(shapely.multipolygons(polygons, indices=owner[kept]))


def _simplified(shapes: np.ndarray) -> np.ndarray:
    wanted = min(max(_CORNERS, _FOR_EACH * len(shapes)), limits.MAX_CORNERS)
    if (corners := _corners(shapes)) <= wanted:
        return shapes
    shapes, widths = _fitted_together(shapes), np.sqrt(shapely.area(shapes))
    tolerance = float(shapely.length(shapes).sum()) / wanted / 32
    tolerance, coarsest = min(tolerance, widths.min() / 8), np.median(widths)
    while corners > wanted and tolerance < coarsest:
        shapes = shapely.coverage_simplify(_without_specks(shapes, tolerance**2), tolerance)
        corners = _corners(shapes)
        tolerance *= min(max(corners / wanted, 1.25), 3.0)
    if corners - len(shapes) > limits.MAX_CORNERS:
        raise ModelError(
            f"Simplified, the map still has {corners:,} corners, and the limit is "
            f"{limits.MAX_CORNERS:,}. Join some places, or remove small islands."
        )
    return shapes


def outlines_of(shapes: np.ndarray) -> tuple[list[str], int]:
    """Each shape's well-known text, in the map's own coordinates, and the corners in them all."""
    digits = max(3 - math.floor(math.log10(shapely.area(shapes).min()) / 2), 0)
    light = _simplified(shapes)
    light = np.where(shapely.get_num_geometries(light) == 1, shapely.get_geometry(light, 0), light)
    return shapely.to_wkt(light, rounding_precision=digits).tolist(), _corners(light)
