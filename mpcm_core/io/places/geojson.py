"""The features of a GeoJSON file: their names, their shapes and their properties."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from ...errors import ModelError, quote, suggest
from ...model import decode, fields, limits
from ..data import name_key, place_text

# Real maps have outlines that touch or loop over themselves. They are mended if that changes
# their area by less than this share.
_MENDABLE = 0.01
_OTHER_FORMATS = {b"PK\x03\x04": "a zip file", b"\x00\x00\x27\x0a": "a shapefile"}
_OTHER_FORMATS |= {b"SQLite": "a GeoPackage", b"<?xml": "XML", b"\x1f\x8b": "a gzip file"}
_CONVERT = "Save it as GeoJSON, for example with QGIS or mapshaper."


class Features(NamedTuple):
    """Those with a shape. `named_by` is the property of their names."""

    names: list[str]
    shapes: np.ndarray
    properties: list[dict[str, Any]]
    named_by: str
    shapeless: tuple[str, ...]


def _document(content: bytes) -> Any:
    if len(content) > limits.MAX_MAP_BYTES:
        raise ModelError(
            f"The map is larger than the limit of {limits.MAX_MAP_BYTES // 2**20} MB. Simplify it."
        )
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise ModelError(f"The map is {kind}, not GeoJSON. {_CONVERT}")
    try:
        return json.loads(decode(content), strict=False)
    except json.JSONDecodeError as error:
        near = error.doc[max(error.pos - 20, 0) : error.pos + 20]
        raise ModelError(
            f"The map is not valid JSON: {error.msg.removesuffix(' at').lower()} at line "
            f"{error.lineno}, column {error.colno}, near {quote(near)}. {_CONVERT}"
        ) from None
    except ModelError:
        raise
    except (RecursionError, ValueError):
        raise ModelError(
            "The map nests brackets too deeply, or has a number with too many digits."
        ) from None


def _features(document: Any) -> list[dict[str, Any]]:
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "Topology":
        raise ModelError(f"The map is TopoJSON, not GeoJSON. {_CONVERT}")
    listed = document.get("features") if isinstance(document, dict) else document
    listed = [document] if kind == "Feature" else listed
    if not isinstance(listed, list) or not listed:
        raise ModelError(
            "The map has no features. It must be a GeoJSON FeatureCollection, with a feature for "
            "each place."
        )
    if len(listed) > limits.MAX_PLACES:
        raise ModelError(
            f"The map has {len(listed):,} features, and the limit is {limits.MAX_PLACES:,}."
        )
    for number, feature in enumerate(listed, 1):
        if not isinstance(feature, dict) or not feature.keys() & {"geometry", "properties"}:
            raise ModelError(f"Feature {number} of the map is not a GeoJSON feature. {_CONVERT}")
    return listed


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    own = feature.get("properties")
    return own if isinstance(own, dict) else {}


def _text(value: Any) -> str:
    return place_text(value) if type(value) in (str, int, float) else ""


def _name_property(rows: list[dict[str, Any]], wanted: str | None) -> str:
    """`wanted`, or else "name", or else the first property that tells the places apart."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    alike = [key for key in keys if name_key(key) == name_key(wanted or "name")]
    if wanted in keys or alike:
        return wanted if wanted in keys else alike[0]
    if wanted is not None:
        raise ModelError(f"The map has no property {quote(wanted)}. {suggest(wanted, keys[:50])}")
    texts = [key for key in keys if type(rows[0].get(key)) is str]
    for key in (*sorted(texts, key=lambda key: "name" not in key.casefold()), "id"):
        if len({_text(row.get(key)) for row in rows} - {""}) == len(rows):
            return key
    if not keys:
        raise ModelError('The features of the map have no properties. Give each one a "name".')
    raise ModelError(
        f"Say which property names the places, as in name = {quote((texts or keys)[0])}. The map "
        f"has: {', '.join(keys[:50])}."
    )


def _ring(corners: Any) -> np.ndarray:
    try:
        ring = np.array(corners, dtype=np.float64)[:, :2]
    except ValueError:  # Only some corners have a height.
        ring = np.array([corner[:2] for corner in corners], dtype=np.float64)
    if ring.ndim != 2 or ring.shape[1] != 2 or not (np.abs(ring) < limits.MAX_STATE).all():
        raise ValueError
    return ring


def _polygons(geometry: Any, others: list[str]) -> Iterator[list[np.ndarray]]:
    """The rings of each polygon. `others` takes the types of what is no polygon."""
    if (kind := geometry["type"]) == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part, others)
    elif kind not in ("Polygon", "MultiPolygon"):
        others.append(str(kind))
    else:
        for rings in [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
            if rings and rings[0] != []:
                yield [_ring(ring) for ring in rings if ring != []]


def _shape(geometry: Any, what: str) -> Any:
    others: list[str] = []
    try:
        parts = list(_polygons(geometry, others)) if geometry else []
    except (KeyError, IndexError, TypeError, ValueError, OverflowError, RecursionError):
        raise ModelError(
            f"The geometry of {what} is broken. A polygon's coordinates are a list of rings, and "
            "a ring is a list of finite [east, north] pairs."
        ) from None
    if others and not parts:
        raise ModelError(
            f"The geometry of {what} is a {quote(others[0])}, and a place needs a Polygon or a "
            "MultiPolygon. For places without an area, use table and link_table."
        )
    if any(len(ring) < 3 for rings in parts for ring in rings):
        raise ModelError(f"The outline of {what} has a ring with fewer than three corners.")
    polygons = [shapely.Polygon(rings[0], rings[1:]) for rings in parts]
    return shapely.MultiPolygon(polygons) if len(polygons) > 1 else next(iter(polygons), None)


def _mended(shape: Any, name: str) -> Any:
    mended = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    if abs(mended.area - shape.area) < _MENDABLE * mended.area:
        return mended
    reason, _, where = str(shapely.is_valid_reason(shape)).rstrip("]").partition("[")
    fault = "crosses itself" if "intersection" in reason else f"is broken ({reason.lower()})"
    raise ModelError(
        f"The outline of {quote(name)} {fault if mended.area else 'encloses no area'} at "
        f"({where.replace(' ', ', ')}). Mend it, for example with Fix Geometries in QGIS."
    )


def _rows(features: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [({"id": own["id"]} if "id" in own else {}) | _properties(own) for own in features]


def map_properties(content: bytes) -> list[str]:
    """The properties of a map's features, any of which may name them."""
    return list(dict.fromkeys(key for row in _rows(_features(_document(content))) for key in row))


def read_features(content: bytes, name: str | None) -> Features:
    """A map's features, named by the property `name`. A feature's own id counts as a property."""
    features = _features(_document(content))
    rows = _rows(features)
    key = _name_property(rows, name)
    numbers: dict[str, int] = {}
    shapes, shapeless = [], []
    for number, (feature, row) in enumerate(zip(features, rows, strict=True), 1):
        text = _text(row.get(key))
        shape = _shape(feature.get("geometry"), quote(text) if text else f"feature {number}")
        if shape is None:
            shapeless.append(text or f"feature {number}")
            continue
        if not text:
            raise ModelError(f"Feature {number} has no {quote(key)}. Give every place a name.")
        if text in numbers:
            raise ModelError(
                f"Features {numbers[text]} and {number} are both named {quote(text)}. Rename one, "
                "join them into a MultiPolygon, or choose another property as name."
            )
        numbers[fields.place_name(text, f"The name of feature {number}", ())] = number
        shapes.append(shape)
    if not shapes:
        raise ModelError("No feature of the map has a geometry. Each place needs a polygon.")
    names, found = list(numbers), np.array(shapes, dtype=object)
    if (corners := int(shapely.get_num_coordinates(found).sum())) > limits.MAX_MAP_CORNERS:
        raise ModelError(
            f"The map has {corners:,} corners, and the limit is {limits.MAX_MAP_CORNERS:,}. "
            "Simplify it."
        )
    for place in np.flatnonzero(~shapely.is_valid(found)):
        found[place] = _mended(found[place], names[place])
    properties = [_properties(features[number - 1]) for number in numbers.values()]
    return Features(names, found, properties, key, tuple(shapeless))
