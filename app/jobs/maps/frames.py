"""A map's part of the frames, as assets/web/js/map/map.js reads it."""

from typing import Any

import numpy as np

from mpcm_core import Model, Solution
from mpcm_core.numerics import Array

from . import colours
from .colours import MapDisplay
from .layout import layout

# Up to so many numbers are sent in full. More take a byte each, which is all that a colour shows.
_IN_FULL = 30_000
_LEVELS, _MISSING = 254, 255
_CORNER_STEPS = 65_535


def layout_content(model: Model) -> dict[str, Any]:
    places, found = model.places, layout(model)
    assert places is not None
    content: dict[str, Any] = {
        "kind": found.kind,
        "size": found.size,
        "count": len(places),
        "links": found.links.astype(np.uint16),
        "weights": found.weights.astype(np.float32),
        "one_way": found.one_way.astype(np.uint8),
        "left_out": found.links_left_out,
        "radius": found.radius,
    }
    if places.grid:
        return content | {"grid": places.grid}
    content |= {"names": places.names, "centres": _steps(found.centres)}
    if rings := [ring[:-1] for own in found.rings for ring in own]:
        content["corners"] = _steps(np.concatenate(rings))
        content["ring_sizes"] = np.array([len(ring) for ring in rings], dtype=np.uint32)
        content["ring_counts"] = np.array([len(own) for own in found.rings], dtype=np.uint16)
    return content


def colour_content(
    solution: Solution, display: MapDisplay, only: float | None = None
) -> dict[str, Any]:
    """Every place's value at every time, or `only` at one."""
    table, times = colours.values(solution, display.quantity), solution.times
    rows = slice(None) if only is None else [int(np.abs(times - only).argmin())]
    shown = table[rows]
    return {
        "quantity": display.quantity,
        "scale": colours.scale(table),
        "scales": colours.scales(table, display.rescaled)[rows],
        "missing": bool(np.isnan(table).any()),
        "times": times[rows],
        **(
            {"exact": shown.astype(np.float32).ravel()} if shown.size <= _IN_FULL else _bytes(shown)
        ),
    }


def chart_content(solution: Solution, display: MapDisplay) -> dict[str, Any]:
    """For the charts beside the map."""
    table, subsystem = colours.values(solution, display.quantity), display.subsystem
    period = colours.period(solution.model, display.quantity)
    edges = colours.density_edges(solution, subsystem) if subsystem and display.picked else None
    picked = []
    for name in display.picked:
        entry = {"name": name, "ys": table[:, solution.places.index(name)].copy()}
        if subsystem and edges is not None:
            entry |= _bytes(colours.densities(solution, name, subsystem, edges))
        picked.append(entry)
    return {
        "quantity": display.quantity,
        "period": period,
        "average": solution.quantity(display.quantity) if period else colours.average(table),
        "lowest": np.fmin.reduce(table, axis=1),
        "highest": np.fmax.reduce(table, axis=1),
        "picked": picked,
        "edges": edges,
    }


def _steps(points: Array) -> Array:
    return np.rint(points.clip(0, 1) * _CORNER_STEPS).astype(np.uint16)


def _bytes(table: Array) -> dict[str, Any]:
    """Each row in even levels between its own ends: a value is `lows` + its level × `steps`."""
    lows = np.nan_to_num(np.fmin.reduce(table, axis=1))
    steps = (np.nan_to_num(np.fmax.reduce(table, axis=1)) - lows) / _LEVELS
    levels = np.rint((table - lows[:, None]) / np.where(steps > 0, steps, 1.0)[:, None])
    return {
        "levels": np.nan_to_num(levels, nan=_MISSING).astype(np.uint8),
        "lows": lows,
        "steps": steps,
    }
