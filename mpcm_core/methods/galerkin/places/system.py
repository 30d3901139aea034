"""The meshes that all places share, and where each subsystem's rows lie in a state."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ....errors import SolveError
from ....model import InitialDensity, Model, Shape, mixed
from ....numerics import Array, PanelBasis
from ....results import SHARES, PlaceProfiles, Ruler
from ...place_limits import MAX_STATE_NUMBERS
from ..adaptivity import (
    TWIN_ORDER,
    Gauge,
    check_size,
    coarse_meshes,
    distinct,
    moments_of,
    refined,
)
from ..limits import Budget
from ..mesh import Mesh
from ..profiles import Display
from ..simd import ORDER
from ..system import NOTICED, SLIVER, tilts_of
from ..terms import Term

_SHARES = np.array(SHARES)


def roughness(gauge: Gauge, mesh: Mesh, moments: Array) -> Array:
    """`Gauge.excess` for moments of shape (densities, panels, any order)."""
    count = len(moments)
    edges = np.tile(mesh.cells[: mesh.panels], (count, 1))
    return gauge.excess(edges, moments.reshape(count * mesh.panels, -1)).reshape(count, -1)


def _fit_all(
    mesh: Mesh, shapes: Sequence[InitialDensity], gauge: Gauge, name: str
) -> tuple[Mesh, Array]:
    """The mesh refined to hold densities of mass 1, and their moments on its panels."""
    by_basis: dict[PanelBasis, list[int]] = {}
    for number, shape in enumerate(shapes):
        by_basis.setdefault(shape.basis, []).append(number)
    stacks = {
        basis: np.array([shapes[k].coefficients for k in own]) for basis, own in by_basis.items()
    }
    order = np.argsort(np.concatenate(list(by_basis.values())))
    while True:
        moments = np.concatenate([moments_of(mesh, *item) for item in stacks.items()])[order]
        worst = roughness(gauge, mesh, moments).argmax(axis=0)
        for side in mesh.open_sides:
            worst[side] = np.abs(moments[:, side, 0]).argmax()
        finer, _ = refined(mesh, moments[worst, np.arange(mesh.panels)], gauge)
        if finer is mesh:
            return mesh, moments[:, :, :ORDER]
        check_size(mesh := finer, name, 0.0)


def _fit_shapes(mesh: Mesh, shapes: Sequence[Shape], gauge: Gauge, name: str) -> tuple[Mesh, Array]:
    """The same for shapes that may be single states. The moments cover all cells."""
    densities = {k: shape for k, shape in enumerate(shapes) if isinstance(shape, InitialDensity)}
    states = {k: shape for k, shape in enumerate(shapes) if isinstance(shape, float)}
    mesh = mesh.with_atoms(distinct(np.array(list(states.values())), mesh.atoms))
    if densities:
        mesh, found = _fit_all(mesh, list(densities.values()), gauge, name)
    moments = np.zeros((len(shapes), len(mesh), ORDER))
    if densities:
        moments[list(densities), : mesh.panels] = found
    for k, state in states.items():
        moments[k, mesh.panels + np.abs(mesh.atoms - state).argmin(), 0] = 1.0
    return mesh, moments


class PlaceSystem:
    """`shapes` has the moments of each mixture's shapes. The other subsystems are `evolving`.

    `units` and `centres` are those of a `Ruler`, for each subsystem in each place.
    """

    def __init__(
        self, model: Model, terms: list[Term], accuracy: float, magnified: float, budget: Budget
    ) -> None:
        self.model, self.accuracy, self.magnified, self.budget = model, accuracy, magnified, budget
        self.count = len(model.places or ())
        self.evolving = [k for k in range(len(model.subsystems)) if k not in model.mixtures]
        self.rulers = [Ruler(self._outline(k)) for k in range(len(model.subsystems))]
        self.units = np.repeat([[ruler.unit] for ruler in self.rulers], self.count, axis=1)
        self.centres = np.repeat([[ruler.centre] for ruler in self.rulers], self.count, axis=1)
        self._widest, self.tails = np.zeros_like(self.units), dict[int, Array]()
        self.shapes: dict[int, Array] = {}
        self._displays: dict[int, tuple[Display, Array | None]] = {}
        meshes, rows = coarse_meshes(model, terms, self.rulers), []
        for index, (own, name) in enumerate(zip(model.place_initials, model.names, strict=True)):
            mixture = model.mixtures.get(index)
            shapes = list(mixture.shapes.values() if mixture else own.shapes)
            few = [
                shape for shape in shapes[:: 1 + len(shapes) // 16] if not isinstance(shape, float)
            ]
            unit = min([self.rulers[index].unit, *(Ruler(shape).unit for shape in few)])
            gauge = Gauge(accuracy / 2, unit, self.rulers[index].centre, magnified)
            meshes[index], moments = _fit_shapes(meshes[index], shapes, gauge, name)
            self._check_size(moments[0].size * (mixture is None))
            if mixture:
                self.shapes[index] = moments
                rows.append(mixture.initial.T)
            else:
                rows.append(moments.reshape(len(shapes), -1).T[:, own.which] * own.masses)
        self._lay_out(meshes)
        self.initial = self.restrict(np.repeat(np.concatenate(rows)[:, None], 2, axis=1))
        self.note_widths(self.initial)

    def _outline(self, index: int) -> InitialDensity:
        """A density that shows where a subsystem's agents are at first, or will be."""
        mixture = self.model.mixtures.get(index)
        shapes = mixture.shapes.values() if mixture else ()
        densities = [shape for shape in shapes if isinstance(shape, InitialDensity)]
        return (
            mixed(densities, np.ones(len(densities))) if densities else self.model.initials[index]
        )

    def _check_size(self, rows: int) -> None:
        if rows * self.count > MAX_STATE_NUMBERS:
            raise SolveError(
                self.budget.time,
                f"{self.count:,} places with {rows:,} numbers each pass the limit of "
                f"{MAX_STATE_NUMBERS:,} numbers. Fewer places would help.",
            )

    def _lay_out(self, meshes: list[Mesh]) -> None:
        self.meshes, weights, used, tilts = meshes, [], [], []
        for index, mesh in enumerate(meshes):
            if index in self.shapes:
                weights.append(np.ones(len(self.shapes[index])))
                used.append(np.ones((len(weights[-1]), 2), bool))
                tilts.append(0 * weights[-1])
                continue
            degrees = np.tile(np.arange(ORDER), len(mesh))
            known = (degrees == 0) | (mesh.cells[:, 2].repeat(ORDER) == ORDER)
            weights.append((degrees == 0) * 1.0)
            used.append(np.column_stack([known, known & (degrees < TWIN_ORDER)]))
            tilts.append((degrees == 0) * tilts_of(mesh, index).repeat(ORDER))
        self.starts: list[int] = np.cumsum([0, *map(len, weights)]).tolist()
        self._check_size(self.starts[-1])
        self.spans = [slice(*ends) for ends in pairwise(self.starts)]
        self.weights, self.used = np.concatenate(weights), np.concatenate(used)
        self._unused = np.nonzero(~self.used)
        self._tilted = np.flatnonzero(all_tilts := np.concatenate(tilts))
        self._tilts = all_tilts[self._tilted, None]

    def restrict(self, state: Array) -> Array:
        """Clear, in place, the moments that the cells or the twin do not have."""
        if self.evolving:
            state[self._unused] = 0.0
            state[self._tilted + 1, 1] = self._tilts * state[self._tilted, 1]
        return state

    def moments(self, index: int, state: Array) -> Array:
        """A subsystem's moments, of shape (cells × ORDER, 2, places)."""
        own = state[self.spans[index]]
        if index not in self.shapes:
            return own
        found = np.tensordot(self.shapes[index], own, (0, 0))
        found[:, TWIN_ORDER:, 1] = 0.0
        return np.ascontiguousarray(found.reshape(-1, *own.shape[1:]))

    def by_place(self, index: int, state: Array, lane: int = 0) -> Array:
        """One lane of `moments`, of shape (places, cells, ORDER)."""
        own = np.ascontiguousarray(self.moments(index, state)[:, lane].T)
        return own.reshape(self.count, -1, ORDER)

    def masses(self, state: Array) -> Array:
        """The solution's masses, of shape (subsystems, places)."""
        return np.array([self.weights[span] @ state[span, 0] for span in self.spans])

    def note_widths(self, state: Array) -> None:
        """Bring the units up to a state. `tails` are its quantiles at `SHARES`, in each place."""
        for index in self.evolving:
            moments = self.by_place(index, state)
            least = NOTICED * self.model.total_mass / self.count
            known = self.model.place_initials[index].masses > 0
            peopled = moments[:, :, 0].sum(axis=1) > np.where(known, 0.0, least)
            low, median, high = self.tails[index] = self.meshes[index].quantiles(moments, _SHARES).T
            widths = np.where(peopled & (high - low > 1e-13 * np.abs(median)), high - low, 0.0)
            widest = self._widest[index] = np.maximum(self._widest[index], widths)
            self.centres[index, peopled] = median[peopled]
            if peopled.any():
                span = low[peopled].min(), np.median(median[peopled]), high[peopled].max()
                self.rulers[index].note(*span)
            self.units[index] = np.where(widest > 0, widest, self.rulers[index].unit)

    def display(self, index: int) -> tuple[Display, Array | None]:
        """A subsystem's mesh as a basis, and the coefficients of a mixture's shapes in that."""
        known, mesh = self._displays.get(index), self.meshes[index]
        if known is None or known[0].mesh is not mesh:
            display = Display(mesh, SLIVER * self.accuracy * self.units[index].min())
            shapes = display.coefficients(self.shapes[index]) if index in self.shapes else None
            known = self._displays[index] = display, shapes
        return known

    def profiles(self, index: int, state: Array, lane: int) -> PlaceProfiles:
        """One lane's densities just as they are."""
        display, shapes = self.display(index)
        if shapes is not None:
            return PlaceProfiles(display.basis, state[self.spans[index], lane].T, shapes)
        return PlaceProfiles(display.basis, display.coefficients(self.by_place(index, state, lane)))

    def remesh(self, meshes: list[Mesh], state: Array) -> Array:
        """Move to other meshes, and return the state on them."""
        parts = []
        for new, old, span, name in zip(
            meshes, self.meshes, self.spans, self.model.names, strict=True
        ):
            check_size(new, name, self.budget.time)
            own = state[span]
            if new is not old:
                moments = new.take(old, own.reshape(len(old), ORDER, -1).transpose(2, 0, 1))
                own = moments.reshape(2 * self.count, -1).T.reshape(-1, 2, self.count)
            parts.append(own)
        self._lay_out(meshes)
        return self.restrict(np.ascontiguousarray(np.concatenate(parts)))
