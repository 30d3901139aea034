"""A quick look at a request while its slider moves: a few snapshots, if need be of a rough run."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import process_time

import numpy as np

from mpcm_core import MPCM, Model, SolveError
from mpcm_core.errors import Stop
from mpcm_core.methods import DEFAULT_SNAPSHOTS, Method, make_method, prepare

from .frames import Display, curve_frames
from .solving import Request

# Every so many snapshots are kept: those of the faint curves, or more for a plot against time.
GHOSTS, _AGAINST_TIME = 20, 5
# For a setting: the factor for each step of shedding, and the value at which shedding ends.
_SHEDDING = {"nodes": (0.5, 48), "tolerance": (10, 1e-2), "agents": (0.25, 2000)}
# Encounters of an agent in a step of RK4, which is stable up to 1.39 of them; and in a whole run,
# beyond which adaptive steps are the cheaper.
_STRIDE, _MOST_ENCOUNTERS = 1.2, 40


@dataclass(frozen=True)
class Glimpse:
    frames: bytes
    seconds: float  # of processor time, for the solve


def lighter(method: Method, steps: int) -> Method:
    """One run of the method, with less detail for each step."""
    settings = method.settings()
    for name in settings.keys() & _SHEDDING:
        (factor, last), own = _SHEDDING[name], settings[name]
        bounds = (own, max(own, last)) if factor > 1 else (min(own, last), own)
        settings[name] = type(own)(np.clip(own * factor**steps, *bounds))
    return make_method(method.name, **settings | ({"runs": 1} if "runs" in settings else {}))


def lighter_request(request: Request, steps: int) -> Request:
    """With a `lighter` method. MPCM also takes long fixed steps, where those are known to do."""
    method = lighter(request.method, steps)
    if steps and isinstance(method, MPCM) and method.dt is None:
        pace = _most_encounters(request.model)
        if 0 < pace * request.t_end <= _MOST_ENCOUNTERS:
            method = replace(method, dt=min(_STRIDE / pace, request.t_end))
    return replace(request, method=method)


def _most_encounters(model: Model) -> float:
    """A bound on any agent's encounters in unit time. It is known only for constant rates."""
    if not model.conserves_mass:
        return math.inf
    met, alone = np.zeros((len(model.names), len(model.names))), np.zeros(len(model.names))
    for rule in (half for whole in model.rules for half in whole.one_sided()):
        if (rate := rule.rate.constant) is None:
            return math.inf
        if rule.partner is None:
            alone[rule.agent] += rate
        else:
            met[rule.agent, rule.partner] += rate
    return float((alone + met.max(axis=1) * model.total_mass).max())


def thinned(spacing: int, snapshots: int) -> int:
    """As long a time, in rows of a run with fewer snapshots than usual. Its last is still met."""
    last = snapshots - 1
    most = max(spacing * last // (DEFAULT_SNAPSHOTS - 1), 1)
    return next(rows for rows in range(most, 0, -1) if last % rows == 0)


def glimpse(
    request: Request, display: Display, snapshot: int, densities: bool, *, stop: Stop
) -> Iterator[Glimpse]:
    """The snapshots that are on screen, with one more: that row of the full run's."""
    every = request.times
    spacing = GHOSTS if densities or display.curve else _AGAINST_TIME
    rows = np.arange(0, len(every), thinned(spacing, len(every)))
    # A heat map's rows must be evenly spaced.
    times = every[rows if display.heat else np.union1d(rows, snapshot)]
    began = process_time()
    method, times = prepare(request.model, request.method, times)
    try:
        (solution,) = deque(method.solutions(request.model, times, stop), maxlen=1)
    except SolveError as error:
        if error.solution is None:
            raise
        solution = error.solution
    seconds = process_time() - began
    display = replace(display, densities=densities)
    frames = curve_frames(solution, times, display, step=every[1], moment=every[snapshot])
    yield Glimpse(frames, seconds)
