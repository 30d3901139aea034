"""The outlines of places on a map, which a model keeps as well-known text (WKT)."""

from collections.abc import Sequence

import numpy as np

from ..errors import ModelError, quote
from . import limits

_HERE = ("places", "outlines")


def checked_outlines(outlines: Sequence[object], names: Sequence[str]) -> tuple[str, ...]:
    """The outlines, if there are none, or else a polygon or a multipolygon for each place."""
    if not outlines:
        return ()
    if len(outlines) != len(names):
        raise ModelError(
            f"[places]: outlines has {len(outlines):,} entries, and there are {len(names):,} "
            "places. Give one for each place.",
            _HERE,
        )
    texts = tuple(text if isinstance(text, str) else "" for text in outlines)
    if (corners := sum(text.count(",") for text in texts)) > limits.MAX_CORNERS:
        raise ModelError(
            f"[places]: the outlines have {corners:,} corners, and the limit is "
            f"{limits.MAX_CORNERS:,}. Simplify the map.",
            _HERE,
        )
    import shapely  # Most models have no map.

    for name, text in zip(names, texts, strict=True):
        shape = None
        if text.isascii() and text.lstrip().upper().startswith(("POLYGON", "MULTIPOLYGON")):
            with np.errstate(invalid="ignore"):
                shape = shapely.from_wkt(text, on_invalid="ignore")
        if shape is None or shape.is_empty or not np.isfinite(shapely.get_coordinates(shape)).all():
            raise ModelError(
                f"[places]: the outline of {quote(name)} is not a polygon. Write one such as "
                '"POLYGON ((0 0, 1 0, 1 1, 0 0))", or give a GeoJSON file as map.',
                _HERE,
            )
    return texts
