"""Every subsystem's mesh, laid end to end, and the states on them.

A state has shape (2, cells, ORDER): the solution and its twin, over all subsystems' cells. The
twin is the same model solved worse in every way, with fewer polynomials, a lower order in time,
and the mass in the narrowest panels tilted to one side. It shares the solution's integrals, so it
costs little, and the gap between the two shows errors as the dynamics have amplified them.
"""

from copy import copy

import numpy as np

from ...model import Model
from ...numerics import Array, kernel
from ...results import SHARES, Ruler
from .adaptivity import TWIN_ORDER, Gauge, check_size, coarse_meshes, fit
from .cluster_edges import cluster_edge, reaches
from .limits import Budget
from .mesh import NARROW, Mesh
from .profiles import Display
from .simd import ORDER
from .terms import WeakForm

_SHARES = np.array(SHARES)
# A subsystem that starts empty has a width once it holds this share of the total.
NOTICED = 1e-10
# An atom is drawn this many times as wide as the narrowest panels.
SLIVER = 8e-3


@kernel(_nrt=False)
def _restrict(state: Array, sizes: Array, tilts: Array) -> None:
    for cell in range(len(sizes)):
        for k in range(1, ORDER):
            if sizes[cell] < ORDER:
                state[0, cell, k] = 0.0
            if sizes[cell] < ORDER or k >= TWIN_ORDER:
                state[1, cell, k] = 0.0
        state[1, cell, 1] += tilts[cell] * state[1, cell, 0]


def tilts_of(mesh: Mesh, index: int) -> Array:
    """How far the twin tilts the mass in each cell of that subsystem.

    Each subsystem has its own tilt: where two collapse to one state, x < y is then in doubt.
    Siblings tilt opposite ways, or every encounter would push the twin the same way.
    """
    second = np.append(np.diff(mesh.ranks) < 0, np.zeros(len(mesh.atoms)))
    return np.asarray(
        (mesh.cells[:, 2] == NARROW) * (1 - 2 * ((index + second) % 2)) / (3 + index // 2)
    )


class System:
    """The meshes, and where each subsystem's cells lie in a state.

    `accuracy` is the error allowed in one panel or step, as a share of a subsystem's own mass.
    Errors in thin tails count up to `magnified` times more.
    """

    def __init__(
        self, model: Model, form: WeakForm, accuracy: float, magnified: float, budget: Budget
    ) -> None:
        self.model, self.accuracy, self.budget = model, accuracy, budget
        self.magnified = magnified
        terms, changed = form.terms, {term.target for term in form.terms}
        changed |= {
            rule.agent
            for rule in (*form.even, *(term.rule for term in terms))
            if rule.effect != "birth"
        }
        self.moving = sorted(changed)
        self.rulers = [Ruler(initial) for initial in model.initials]
        meshes, states = coarse_meshes(model, terms, self.rulers), []
        for index, (initial, ruler) in enumerate(zip(model.initials, self.rulers, strict=True)):
            gauge = Gauge(accuracy / 2, ruler.unit, ruler.centre, magnified)
            meshes[index], moments = fit(meshes[index], initial, gauge, model.names[index])
            states.append(moments)
        self._reaches = reaches(terms)
        self._displays: dict[int, Display] = {}
        self._lay_out(meshes)
        self.initial = self.restrict(np.array([np.concatenate(states)] * 2))

    def _lay_out(self, meshes: list[Mesh]) -> None:
        self.meshes = meshes
        self.starts = np.cumsum([0, *map(len, meshes)])
        self.first: list[int] = self.starts.tolist()
        self.spans = [slice(*self.first[index : index + 2]) for index in range(len(meshes))]
        sizes = self._sizes = np.concatenate([mesh.cells[:, 2] for mesh in meshes])
        owner = np.repeat(np.arange(len(meshes)), np.diff(self.starts))
        self.tilts = np.concatenate([tilts_of(mesh, index) for index, mesh in enumerate(meshes)])
        self.owner, self.cells = owner, np.concatenate([mesh.cells[:, :2] for mesh in meshes])
        self.unknowns = int(np.where(sizes == ORDER, ORDER, 1).sum())
        self._weigh()

    def _weigh(self) -> None:
        """An error in a cell's mass counts in proportion to its distance, if that is long."""
        centres, units = np.array([(each.centre, each.unit) for each in self.rulers])[self.owner].T
        self.units = np.array([ruler.unit for ruler in self.rulers])
        self.leverage = np.maximum(
            np.abs(self.cells - centres[:, None]).max(axis=1) / (2 * units), 1.0
        )

    def quantiles(self, index: int, states: Array, shares: Array = _SHARES) -> Array | None:
        """What a subsystem's ruler takes in, for a batch of solutions. None if it has no mass."""
        own = states[:, self.spans[index]]
        least = 0.0 if self.model.initials[index].mass else NOTICED * self.model.total_mass
        return self.meshes[index].quantiles(own, shares) if own[-1, :, 0].sum() > least else None

    def note_widths(self, state: Array) -> None:
        """Bring the rulers up to a state that has been accepted."""
        for index in self.moving:
            if (found := self.quantiles(index, state[:1])) is not None:
                self.rulers[index].note(*found[0])
        self._weigh()

    def display(self, index: int) -> Display:
        """A subsystem's mesh as a basis."""
        known, mesh = self._displays.get(index), self.meshes[index]
        if known is None or known.mesh is not mesh:
            sliver = SLIVER * self.accuracy * self.rulers[index].unit
            known = self._displays[index] = Display(mesh, sliver)
        return known

    def restrict(self, state: Array) -> Array:
        """Clear, in place, the moments that the cells or the twin do not have."""
        _restrict(state, self._sizes, self.tilts)
        return state

    def remesh(self, meshes: list[Mesh], state: Array) -> Array:
        """Move to other meshes, and return the state on them."""
        for mesh, name in zip(meshes, self.model.names, strict=True):
            check_size(mesh, name, self.budget.time)
        parts = zip(meshes, self.meshes, self.spans, strict=True)
        state = np.concatenate([new.take(old, state[:, span]) for new, old, span in parts], axis=1)
        self._lay_out(meshes)
        return self.restrict(state)

    def totals(self, values: Array) -> Array:
        """The sum over each subsystem's cells, which are the last axis."""
        return np.add.reduceat(values, self.starts[:-1], axis=-1)

    def gauge(
        self, index: int, state: Array, time: float, steps_left: float, misfits: Array | None
    ) -> Gauge:
        """What a subsystem's panels must meet, given where its partners are."""
        ruler, edges = self.rulers[index], []
        if not ruler.widest and (found := self.quantiles(index, state[:1])) is not None:
            ruler = copy(ruler)  # Its first agents are arriving, in a step that may be refused.
            ruler.note(*found[0])
        for (agent, partner), reach in self._reaches.items():
            if agent == index:
                masses = state[0, self.spans[partner], 0]
                shares = masses / (np.abs(masses).sum() + 1e-300)
                mesh, least = self.meshes[partner], 4 * self.accuracy
                edges.append(cluster_edge(reach, mesh, shares, ruler.unit, least, time, steps_left))
        return Gauge(
            self.accuracy,
            ruler.unit,
            ruler.centre,
            self.magnified,
            list(filter(None, edges)),
            misfits,
        )
