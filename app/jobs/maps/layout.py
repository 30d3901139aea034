"""Where each place is drawn, on the page and in figures alike."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from mpcm_core import Model, Places
from mpcm_core.numerics import Array, Indices

from . import network

# Place values that say where the places of a network are.
COORDINATES = (("longitude", "latitude"), ("lon", "lat"), ("east", "north"))
# A picture shows no more than this, and a slow network carries no more in time.
MOST_CORNERS, MOST_LINKS = 50_000, 20_000
_UNSEEN = 1 / 4000  # of the map's width


@dataclass(frozen=True, eq=False)
class Layout:
    """The picture is `size` wide and high, with its longer side 1 and north up.

    `links` has a row (from, to) for each of `weights`. A link with the same weight in both
    directions has one row, and is not `one_way`. On a grid, they leave out the lattice.
    """

    kind: Literal["grid", "map", "network"]
    size: tuple[float, float]
    centres: Array
    links: Indices
    weights: Array
    one_way: Array
    links_left_out: int
    radius: float = 0.0  # of a place in a network
    coordinates: Array | None = None  # that the model gives the places of a network
    rings: list[list[Array]] = field(default_factory=list)  # of each place, with holes clockwise


@dataclass(frozen=True)
class _Geometry:
    """Places, which count as equal whatever their values, so that painting needs no new layout."""

    identity: tuple[Any, ...]
    points: tuple[tuple[float, ...], ...]
    in_degrees: bool
    places: Places = field(compare=False)


def layout(model: Model) -> Layout:
    places, values = model.places, model.place_values
    assert places is not None
    pair = next((pair for pair in COORDINATES if values.keys() >= set(pair)), ())
    points = () if places.grid else tuple(tuple(values[name].tolist()) for name in pair)
    identity = places.names, places.links, places.one_way, places.outlines, places.grid
    return _layout(_Geometry(identity, points, pair != COORDINATES[-1], places))


@lru_cache(maxsize=4)
def _layout(geometry: _Geometry) -> Layout:
    places = geometry.places
    links = _drawn_links(places)
    if places.grid:
        across, upward = np.divide(places.grid, max(places.grid)).tolist()
        centres = np.column_stack(list(places.coordinates.values())) * [across, upward]
        return Layout("grid", (across, upward), centres, *links)
    if places.outlines:
        size, centres, rings = _outlines(places)
        return Layout("map", size, centres, *links, rings=rings)
    given = np.array(geometry.points).T
    if not geometry.points or len(np.unique(given, axis=0)) <= len(places) / 2:
        size, centres, radius = _framed(network.positions(places.network))
        return Layout("network", size, centres, *links, radius)
    size, centres, radius = _framed(_projected(given, given) if geometry.in_degrees else given)
    return Layout("network", size, centres, *links, radius, given)


def _drawn_links(places: Places) -> tuple[Indices, Array, Array, int]:
    """The strongest, in increasing order of weight."""
    numbers = {name: number for number, name in enumerate(places.names)}
    weights = {(numbers[a], numbers[b]): weight for a, b, weight in places.one_way}
    rows = [(numbers[a], numbers[b], weight, False) for a, b, weight in places.links]
    rows += [
        (a, b, weight, weights.get((b, a)) != weight)
        for (a, b), weight in weights.items()
        if a <= b or weights.get((b, a)) != weight
    ]
    table = np.array(rows, dtype=float).reshape(-1, 4)
    table = table[table[:, 2] > 0]
    kept = table[np.argsort(table[:, 2], kind="stable")[-MOST_LINKS:]]
    return kept[:, :2].astype(np.int64), kept[:, 2], kept[:, 3], len(table) - len(kept)


def _projected(points: Array, extent: Array) -> Array:
    """Longitude and latitude with a mile equally long both ways, if `extent` can be in degrees."""
    longitude, latitude = extent.T
    if np.abs(longitude).max() > 360 or np.abs(latitude).max() > 90:
        return points
    east = points[:, 0]
    if np.ptp(longitude % 360) < min(np.ptp(longitude), 180) - 1e-6:  # across the date line
        east = east % 360
    middle = (latitude.min() + latitude.max()) / 2
    return np.column_stack([east * max(math.cos(math.radians(middle)), 0.05), points[:, 1]])


def _outlines(places: Places) -> tuple[tuple[float, float], Array, list[list[Array]]]:
    import shapely

    shapes = shapely.from_wkt(places.outlines)
    corners = shapely.get_coordinates(shapes)
    if (corners != corners.round()).any():  # Whole numbers are a drawing, and no degrees.
        shapes = shapely.transform(shapes, lambda points: _projected(points, corners))
    bounds = shapely.total_bounds(shapes)
    longest = (bounds[2:] - bounds[:2]).max() or 1.0
    shapes = shapely.transform(shapes, lambda points: (points - bounds[:2]) / longest)
    for tolerance in _UNSEEN * 2.0 ** np.arange(5):
        shapes = shapely.simplify(shapes, tolerance)
        if shapely.get_num_coordinates(shapes).sum() <= MOST_CORNERS:
            break
    parts, owners = shapely.get_parts(shapes, return_index=True)
    by_size = np.lexsort((shapely.area(parts), owners))
    centres = _middles(parts[by_size[np.diff(owners[by_size], append=len(shapes)) > 0]])
    loops, in_part = shapely.get_rings(parts, return_index=True)
    turned = shapely.is_ccw(loops) != (np.diff(in_part, prepend=-1) > 0)
    points = np.split(shapely.get_coordinates(loops), shapely.get_num_coordinates(loops).cumsum())
    rings: list[list[Array]] = [[] for _ in shapes]
    for owner, ring, backward in zip(owners[in_part], points, turned, strict=False):
        rings[owner].append(ring[::-1] if backward else ring)
    across, upward = ((bounds[2:] - bounds[:2]) / longest).tolist()
    return (max(across, _UNSEEN), max(upward, _UNSEEN)), centres, rings


def _middles(polygons: Any) -> Array:
    """A point inside each. Where names have room, it is the one furthest from the border."""
    import shapely
    from shapely.ops import polylabel

    points = shapely.point_on_surface(shapely.make_valid(polygons))
    if len(polygons) <= 60:
        for k in np.flatnonzero(shapely.is_valid(polygons)):
            points[k] = polylabel(polygons[k], 0.01 * polygons[k].length)
    return np.asarray(shapely.get_coordinates(points))


def _framed(points: Array) -> tuple[tuple[float, float], Array, float]:
    """With a radius at which few discs touch, and room for their names and loops."""
    from scipy.spatial import KDTree

    points = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    nearest = np.asarray(KDTree(points).query(points, 2)[0])[:, 1].clip(max=1)
    share = 0.26 if len(points) <= 150 else 0.38
    radius = float(np.clip(share * np.quantile(nearest, 0.25), 0.1 / len(points) ** 0.5, 0.12))
    size = np.ptp(points, axis=0) + 5 * radius
    across, upward = (size / size.max()).tolist()
    return (across, upward), (points + 2.5 * radius) / size.max(), radius / float(size.max())
