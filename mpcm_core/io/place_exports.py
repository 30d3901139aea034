"""Results place by place: as tables for `to_csv`, and as GeoJSON."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ModelError
from ..model import Places, Quantity, fields
from ..numerics import Array
from ..results import SUMMARY, PlaceRows, Solution, place_states, rounded
from .tables import state_column

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet holds about so many rows.
_MOST_ROWS = 1_000_000


def _whole(solution: Solution) -> tuple[Solution, Places, list[int]]:
    """The solution of all places, those places, and the ones that `solution` is about."""
    whole, model = solution.whole or solution, solution.model
    if model.places is None or not isinstance(whole, Solution):
        raise ModelError("This solution has no places to list. Its model needs [places].")
    return (
        whole,
        model.places,
        [*range(len(model.places))] if model.place is None else [model.place],
    )


def _columns(
    solution: Solution, texts: Iterable[str] | None, also: Iterable[str], errors: bool, rows: Any
) -> dict[str, Array]:
    """Numbers and their errors in those rows of times: shape (times, places)."""
    (whole, _, places), model = _whole(solution), solution.model
    wanted: dict[str, str | Quantity] = {}
    if texts is None:
        for index, name in enumerate(model.names):
            wanted |= {f"{k}({name})": Quantity.of(k, index, model.domains[index]) for k in SUMMARY}
        texts = [*model.quantities, *model.place_values]
    wanted |= {text: text for text in [*([texts] if isinstance(texts, str) else texts), *also]}
    found: dict[str, Array] = {}
    for label, text in wanted.items():
        given = text in model.place_values
        while label in (*found, "place", "time") or f"{label}_error" in found:
            label += "_quantity"
        both = whole.estimate_by_place(text, errors=errors and not given)
        values, doubts = (own[rows][:, places] for own in both)
        if errors and not given:
            found[label], found[f"{label}_error"] = rounded(values, doubts)
        else:
            found[label] = values
    return found


def _row(solution: Solution, time: float) -> int:
    return int(np.abs(solution.times - fields.number(time, "The time")).argmin())


def _keys(solution: Solution, times: Array, each: int = 1) -> dict[str, Any]:
    _, places, chosen = _whole(solution)
    names = np.array(places.names, dtype=object)[chosen]
    return {
        "time": np.repeat(times, len(names) * each),
        "place": np.tile(np.repeat(names, each), len(times)),
    }


def place_table(
    solution: Solution,
    texts: Iterable[str] | None = None,
    time: float | None = None,
    *,
    errors: bool = True,
) -> pd.DataFrame:
    """A row for each place and time, or for the snapshot nearest to `time`.

    It has a column for each of `texts` and one for its error. By default those are each subsystem's
    mass, mean and variance, the model's `quantities`, and the places' values.
    """
    import pandas as pd

    rows = slice(None) if time is None else [_row(solution, time)]
    columns = _columns(solution, texts, (), errors, rows)
    keys = _keys(solution, solution.times[rows])
    return pd.DataFrame(keys | {label: values.ravel() for label, values in columns.items()})


def place_density_table(solution: Solution) -> pd.DataFrame:
    """`density_table` with a row for each place too. Many places get fewer states each."""
    import pandas as pd

    _whole(solution)
    source, tables = PlaceRows(solution) if solution.places else solution, []
    for name in solution.names:
        states = place_states(solution, name, _MOST_ROWS)
        columns = {"density": source.density(name, states), "cdf": source.cdf(name, states)}
        if (band := source.band(name, states)) is not None:
            columns["band_low"], columns["band_high"] = band
        keys = _keys(solution, solution.times, len(states))
        keys |= {"subsystem": name, **state_column(solution, name)}
        keys["state"] = np.tile(states, len(columns["cdf"]))
        tables.append(pd.DataFrame(keys | {key: data.ravel() for key, data in columns.items()}))
    return pd.concat(tables, ignore_index=True)


def _geometries(places: Places, positions: Array | None) -> list[str]:
    import shapely

    shapes: Any
    if places.outlines:
        shapes = shapely.orient_polygons(shapely.from_wkt(places.outlines))
    elif places.grid:
        north, east = np.divmod(np.arange(len(places)), places.grid[0])
        shapes = shapely.box(*np.array([east, north, east + 1, north + 1]) / max(places.grid))
    else:
        angles = 2 * np.pi * np.arange(len(places)) / len(places)
        circle = np.column_stack([np.sin(angles), np.cos(angles)]).round(9)
        shapes = shapely.points(circle if positions is None else positions)
    return list(shapely.to_geojson(shapes))


def place_geojson(
    solution: Solution,
    texts: Iterable[str] | None = None,
    time: float | None = None,
    *,
    also: Iterable[str] = (),
    errors: bool = True,
    positions: Array | None = None,
) -> bytes:
    """A feature for each place, with the columns of `place_table` and `also` at one time.

    That is the snapshot nearest to `time`, or the last. A map keeps its coordinates, and a grid is
    squares within [0, 1]. Other places are points: at `positions`, or else on a circle.
    """
    _, places, chosen = _whole(solution)
    row = -1 if time is None else _row(solution, time)
    found = _columns(solution, texts, also, errors, [row])
    columns = {label: values[0].tolist() for label, values in found.items()}
    geometries, features, at = _geometries(places, positions), [], float(solution.times[row])
    for k, place in enumerate(chosen):
        numbers = {key: own[k] if math.isfinite(own[k]) else None for key, own in columns.items()}
        properties = {"place": places.names[place], "time": at, **numbers}
        features.append(
            f'{{"type":"Feature","properties":{json.dumps(properties, ensure_ascii=False)},'
            f'"geometry":{geometries[place]}}}'
        )
    return ('{"type":"FeatureCollection","features":[\n' + ",\n".join(features) + "\n]}\n").encode()
