"""Reduces a solution to its frames: one block of bytes, from which the browser plays it.

The block is the length of a JSON header (8 bytes), the header, and then the arrays that the header
points to; assets/web/js/frames.js reads it. It is made off the event loop and cached whole, so
showing it costs the server no more than sending it.
"""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpcm_core import Solution
from mpcm_core.formula import Formula
from mpcm_core.methods import DEFAULT_SNAPSHOTS
from mpcm_core.model import Span
from mpcm_core.results import PLOT_CELLS, Densities, histogram_edges

from . import quantities, states
from .closed_form import closed_form_curve
from .distribution import CURVES
from .maps.colours import MapDisplay
from .maps.frames import chart_content, colour_content, layout_content
from .squeezing import squeeze

# The most values in one block (4 bytes each). Only a model with many sharp subsystems reaches it.
MAX_VALUES = 1_500_000
HEAT_CELLS = PLOT_CELLS
_FEW_ROWS = 50  # too far apart in time to predict each other


@dataclass(frozen=True)
class Display:
    """What the frames are to show."""

    cumulative: bool = False
    heat: str | None = None  # the subsystem of which a heat map is wanted
    dash: str | None = None  # "dashed" or "dashdot", for curves drawn over the main ones
    zoom: tuple[float, float] | None = None  # the states that need more detail
    quantities: tuple[str, ...] = ()  # keys, beyond each subsystem's mass, mean and variance
    curve: str | None = None  # one of `CURVES`
    closed_form: Formula | None = None
    densities: bool = True  # a preview or a map leaves their curves out unless they are shown
    map: MapDisplay | None = None


def pack(content: dict[str, Any]) -> bytes:
    """Encode nested dictionaries and lists, with arrays of floats or unsigned ints as leaves."""
    body = bytearray()

    def store(array: np.ndarray) -> dict[str, Any]:
        entry = {"dtype": array.dtype.name, "offset": len(body), "length": array.size}
        data = array.tobytes()
        snapshots = array.dtype == np.float32 and array.ndim == 2 and len(array) > _FEW_ROWS
        if snapshots and len(squeezed := squeeze(array)) < len(data):
            data, entry["squeezed"] = squeezed, array.shape[1]
        body.extend(data)
        body.extend(bytes(-len(body) % 8))  # typed arrays must start on a multiple of their size
        return entry

    header = json.dumps(content, default=store).encode()
    header += b" " * (-len(header) % 8)
    return len(header).to_bytes(8, "little") + header + body


def curve_frames(
    solution: Solution,
    times: np.ndarray,
    display: Display,
    streaming: bool = False,
    step: float | None = None,
    moment: float | None = None,
) -> bytes:
    """Densities (or cumulative masses) and the series over time.

    `times` are the evenly spaced snapshots that were asked for, of which `solution` may hold only
    the first few; `streaming` says that more will come. A preview has only some of them, and
    `step` is then that of the full run. It brings its own map, of just the `moment` on screen.
    """
    evaluate = solution.cdf if display.cumulative else solution.density
    subsystems, whole = [], states.shown_range(solution)
    occupied = states.occupied(solution, solution.names)
    for name in solution.names:
        u = drawn_states(solution, name, whole, display.zoom, len(times))
        u = u if display.densities else u[[0, -1]]
        values, span = evaluate(name, u), display.zoom or whole
        ceilings = None if display.cumulative else states.ceilings(solution, name, span, u, values)
        subsystems.append(
            {
                "name": name,
                "range": solution.state_range(name) if name in occupied else None,
                "period": _period(solution, name),
                "u": u,
                "values": _snapshots(values),
                "ceilings": ceilings,
                "mass": solution.mass(name),
                "mean": solution.mean(name),
                "variance": solution.variance(name),
                **_curve(solution, name, display.curve),
            }
        )
    total = () if solution.model.conserves_mass else (quantities.TOTAL,)
    return pack(
        {
            **_timing(solution, times),
            **({"step": float(step)} if step else {}),
            "streaming": streaming,
            "cumulative": display.cumulative,
            "dash": display.dash,
            "subsystems": subsystems,
            "heat": _heat(solution, display.heat, display.cumulative) if display.heat else None,
            "quantities": [(key, _lines(solution, key)) for key in (*total, *display.quantities)],
            "closed": _closed_form(solution, times, display, whole),
            "drift": mass_drift(solution),
            "correction": solution.correction,
            **_places(solution, display, moment),
        }
    )


def map_frames(solution: Solution, display: Display) -> dict[str, bytes]:
    """The layout and the colours, in blocks that are sent again only if they change."""
    shown = display.map and display.map.in_model(solution.model)
    if shown is None or display.dash == "dashed":  # A reference has no map of its own.
        return {}
    layout = {} if display.dash else {"layout": pack(layout_content(solution.model))}
    return layout | {"colours": pack(colour_content(solution, shown))}


def _places(solution: Solution, display: Display, moment: float | None) -> dict[str, Any]:
    if (shown := display.map and display.map.in_model(solution.model)) is None:
        return {}
    colours = {} if moment is None else {"colours": colour_content(solution, shown, moment)}
    return {"charts": chart_content(solution, shown), **colours}


def histogram_frames(solution: Solution, times: np.ndarray, bins: int) -> bytes:
    """The mean over the runs in equal bins, with the band between runs where there are several."""
    # The spread depends on the width of a bin, so that of other bins would mislead.
    same_bins = solution.method.settings().get("bins") == bins
    subsystems = []
    for name in solution.names:
        edges = histogram_edges(solution, name, bins)
        averages = states.mean_densities(solution, name, edges)
        entry: dict[str, Any] = {"name": name, "edges": edges, "values": _snapshots(averages)}
        entry["below"] = solution.cdf(name, edges[1]) - averages[:, 0] * (edges[1] - edges[0])
        if same_bins and (band := solution.band(name, (edges[:-1] + edges[1:]) / 2)):
            entry["lower"], entry["upper"] = map(_snapshots, band)
        subsystems.append(entry)
    return pack({**_timing(solution, times), "subsystems": subsystems})


def _curve(solution: Solution, name: str, kind: str | None) -> dict[str, Any]:
    if kind is None or name not in CURVES[kind].subsystems(solution.model):
        return {}
    u, values = CURVES[kind].compute(solution, name)
    return {kind: {"u": u, "values": _single(values)}}


def _lines(solution: Solution, key: str) -> list[dict[str, Any]]:
    lines = quantities.lines(solution.model, key)
    return [{"name": name, "ys": quantities.values(solution, line)} for name, line in lines.items()]


def _closed_form(
    solution: Solution, times: np.ndarray, display: Display, whole: Span
) -> dict[str, Any] | None:
    if display.closed_form is None:
        return None
    span = display.zoom or whole
    u, values = closed_form_curve(display.closed_form, solution, times, span, display.cumulative)
    return {"u": u, "values": _single(values)}


def _period(solution: Solution, name: str) -> float | None:
    domain = solution.domain(name)
    return domain.high - domain.low if domain.periodic else None


def _heat(solution: Solution, name: str, cumulative: bool) -> dict[str, Any]:
    edges = histogram_edges(solution, name, HEAT_CELLS)
    values = states.mean_densities(solution, name, edges)
    if cumulative:
        values = solution.cdf(name, (edges[:-1] + edges[1:]) / 2)
    return {"edges": edges, "values": _single(values)}


def mass_drift(solution: Solution) -> np.ndarray:
    """The change in the total mass, as a share of what it was at the start."""
    total = solution.mass()
    return total / total[0] - 1


def _timing(solution: Solution, times: np.ndarray) -> dict[str, Any]:
    return {
        "label": solution.method.label,
        "times": np.asarray(solution.times, dtype=float),
        "step": float(times[1]),
        "end": float(times[-1]),
    }


def _single(values: np.ndarray) -> np.ndarray:
    limit = np.finfo(np.float32).max
    return np.clip(values, -limit, limit).astype(np.float32)


def _snapshots(values: np.ndarray) -> np.ndarray:
    """Snapshots as float32; just the first if the subsystem never changes."""
    frames = _single(values)
    # Evaluating equal snapshots in one product still leaves them apart by round-off.
    still = np.abs(frames - frames[0]).max() <= 1e-7 * np.abs(frames[0]).max()
    return frames[:1] if still else frames


def drawn_states(
    solution: Densities,
    name: str,
    whole: Span,
    zoom: Span | None,
    snapshots: int = DEFAULT_SNAPSHOTS,
) -> np.ndarray:
    """Where to evaluate. Under a zoom, the `whole` axis is ready for when it is undone."""
    most = MAX_VALUES // (snapshots * len(solution.names))
    grid, domain = states.detail(solution, name), solution.domain(name)
    u = grid
    if (grid[0], grid[-1]) != domain[:] or not whole[0] <= grid[0] <= grid[-1] <= whole[1]:
        # A pinned run may widen the axis, so the curve goes on beyond it with less detail.
        room = 2 * (whole[1] - whole[0])
        beyond = states.within(grid[:0], (whole[0] - room, whole[1] + room), domain, 101)
        u = states.within(grid, whole, domain, 2 if solution.seed is not None else 200)
        u = np.union1d(u, beyond[(beyond < whole[0]) | (whole[1] < beyond)])
    if zoom is None:
        return states.thinned(u, most)
    close = states.within(grid, zoom, domain)
    return np.union1d(states.thinned(u, most // 2), states.thinned(close, most // 2))
