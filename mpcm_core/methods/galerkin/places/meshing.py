"""One mesh for many densities: refined if any place needs that, and coarsened if none does."""

from collections.abc import Callable

import numpy as np

from ....numerics import Array
from ..adaptivity import Gauge, coarsened, merged_moments, refined
from ..mesh import Mesh
from .system import roughness

# So many places are judged in full. The others are only looked at for rough panels.
_JUDGED = 12


def _telling(mesh: Mesh, moments: Array, plain: Gauge) -> list[int]:
    """The places that are roughest in some panel, or fullest, with the most pressing first."""
    if len(moments) <= _JUDGED:
        return list(range(len(moments)))
    rough = roughness(plain, mesh, moments[:, : mesh.panels]) * ~mesh.narrow
    masses = np.abs(moments[:, : mesh.panels, 0])
    order, fullest = np.argsort(-rough.max(axis=0)), masses.argmax(axis=0)
    roughest = rough.argmax(axis=0)[order]
    pressing = [*fullest[list(mesh.open_sides)], *roughest[rough.max(axis=0)[order] > 0.4]]
    densest = fullest[np.argsort(-masses.max(axis=0) / np.diff(mesh.edges))]
    others = np.column_stack([densest, roughest]).ravel()
    found = list(dict.fromkeys(map(int, [*pressing, *others])))
    return found[: max(_JUDGED, len(set(pressing)))]


def refined_for_all(
    mesh: Mesh, moments: Array, plain: Gauge, gauge_of: Callable[[int], Gauge]
) -> tuple[Mesh, float]:
    """`refined`, for moments of shape (places, cells, ORDER) that are per unit of mass."""
    finer, worst = mesh, 0.0
    if plain.misfits is not None:
        finer, worst = refined(
            mesh, np.abs(moments).max(axis=0) * np.eye(moments.shape[2])[0], plain
        )
    for place in _telling(mesh, moments, plain._replace(misfits=None)):
        own = finer.take(mesh, moments[place : place + 1])[0]
        finer, excess = refined(finer, own, gauge_of(place))
        worst = max(worst, excess)
    return finer, worst


def coarsened_for_all(
    mesh: Mesh, before: Array, after: Array, plain: Gauge, gauge_of: Callable[[int], Gauge]
) -> Mesh:
    """`coarsened`, for the moments at the two ends of a step."""
    needed = np.zeros(len(mesh.edges), bool)
    for place in _telling(mesh, after, plain):
        own = coarsened(mesh, np.array([before[place], after[place]]), gauge_of(place))
        if own is mesh:
            return mesh
        needed |= np.isin(mesh.edges, own.edges)
    coarse, kept = mesh, mesh.edges[needed]
    while len(firsts := coarse.siblings[~np.isin(coarse.edges[coarse.siblings + 1], kept)]):
        edges = np.column_stack([coarse.edges[firsts], coarse.edges[firsts + 2]])
        parents = merged_moments(coarse, firsts, after).reshape(len(after) * len(firsts), -1)
        excess = plain.excess(np.tile(edges, (len(after), 1)), parents).reshape(len(after), -1)
        if not len(firsts := firsts[excess.max(axis=0) < 0.2]):
            break
        coarser = coarse.merged(firsts)
        coarse, after = coarser, coarser.take(coarse, after)
    return coarse if mesh.panels - coarse.panels >= min(mesh.panels / 10, 6) else mesh
