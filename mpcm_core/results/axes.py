"""What plots and tables need of densities: labels, ceilings and states to sample."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from ..model import Model
from ..numerics import Array, cell_averages
from .densities import Densities

PLOT_CELLS = 200


def state_label(model: Model, names: Iterable[str] | None = None) -> str:
    """The title of an axis of states: the subsystems' `label`s, or else "State u"."""
    parts = model.subsystems if names is None else [model.subsystems[model.index(n)] for n in names]
    return " / ".join(dict.fromkeys(part.label or "State u" for part in parts))


def by_label(model: Model, names: Iterable[str]) -> list[list[str]]:
    """Those subsystems in groups that can share an axis: different labels mean different units."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(state_label(model, [name]), []).append(name)
    return list(groups.values())


def plot_ceilings(solution: Densities, name: str, span: tuple[float, float]) -> Array:
    """For each time, the height at which to cut off a pole or a spike, lest it flatten the rest.

    It is twice the highest mean over a cell, without the point masses unless they hold most agents.
    """
    edges = np.linspace(*span, PLOT_CELLS + 1)
    cells = cell_averages(partial(solution.cdf, name), edges, solution.domain(name).low)
    beside = np.pad(cells, ((0, 0), (1, 1)))
    rest = np.where(cells > 8 * np.maximum(beside[:, :-2], beside[:, 2:]), 0.0, cells)
    minor = 2 * rest.sum(axis=1) > cells.sum(axis=1)
    return 2 * np.where(minor, rest.max(axis=1), cells.max(axis=1))


def sample_states(solution: Densities, name: str, count: int = 401) -> Array:
    """States for a table: half evenly spaced over `state_range`, half where the detail is.

    They reach to the end of any tail.
    """
    grid = solution.grid(name)
    even = np.linspace(*solution.state_range(name), count // 2 + 1)
    ends = [*grid[:1][grid[:1] < even[0]], *grid[-1:][grid[-1:] > even[-1]]]
    # Each gap of the method's own grid gets an equal share of the other half.
    rest = count - len(even) - len(ends)
    ranks = (np.arange(rest) + 0.381966) / rest * (len(grid) - 1)
    return np.sort(np.concatenate([even, ends, np.interp(ranks, np.arange(len(grid)), grid)]))
