"""Where each subsystem lies in a state, and the state at t = 0."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ....errors import ModelError, Stop, check_stop
from ....model import Model, Shape
from ....numerics import Array
from ....results import PlaceProfiles
from ...place_limits import MAX_STATE_NUMBERS
from .. import health
from ..basis import ChebyshevBasis, basis_on


def _sampled(shape: Shape, basis: ChebyshevBasis, stop: Stop | None) -> tuple[Array, float]:
    """`health.sampled` for a shape, which may come from a subsystem with a narrower domain."""
    check_stop(stop)
    if isinstance(shape, float):  # A rule that lands on one state is refused, unless its rate is 0.
        return np.zeros(basis.order), 0.0
    (low, high), source = shape.span, shape.source
    inside = replace(shape, source=lambda u: np.where((low <= u) & (u <= high), source(u), 0.0))
    return health.sampled(inside, basis)


class Layout:
    """`shapes` has the values of each mixture's shapes at the nodes: (shapes, nodes).

    `weights` turn rows into masses.
    """

    def __init__(self, model: Model, nodes: int, stop: Stop | None) -> None:
        self.model, self.nodes, self.count = model, nodes, len(model.places or ())
        self.bases = [basis_on(domain, nodes) for domain in model.domains]
        mixtures = model.mixtures
        weights = [
            np.ones(len(mixtures[index].shapes)) if index in mixtures else basis.weights
            for index, basis in enumerate(self.bases)
        ]
        self.weights = np.concatenate(weights)
        self.starts: list[int] = np.cumsum([0, *map(len, weights)]).tolist()
        self.spans = [slice(*ends) for ends in pairwise(self.starts)]
        if len(self.weights) * self.count > MAX_STATE_NUMBERS:
            raise ModelError(
                f"{self.count:,} places with {len(self.weights):,} numbers each pass MPCM's limit "
                f"of {MAX_STATE_NUMBERS:,} numbers. Use fewer nodes or fewer places.",
                ("method", "nodes"),
            )
        self.shapes: dict[int, Array] = {}
        self.warnings: list[str] = []
        self.initial = np.empty((len(self.weights), 1, self.count))
        for index, (own, basis) in enumerate(zip(model.place_initials, self.bases, strict=True)):
            shapes = mixtures[index].shapes.values() if index in mixtures else own.shapes
            rows, misfits = zip(*(_sampled(shape, basis, stop) for shape in shapes), strict=True)
            if index in mixtures:
                self.shapes[index], start = np.array(rows), mixtures[index].initial.T
            else:
                start = np.array(rows).T[:, own.which] * own.masses
            self.initial[self.spans[index], 0] = start
            self.warnings += health.unresolved(model.names[index], max(misfits), nodes)

    def rows(self, index: int, state: Array) -> Array:
        """A subsystem's rows in every place."""
        return state[self.spans[index], 0]

    def values(self, index: int, rows: Array) -> Array:
        """A subsystem's values at the nodes, from its rows in some places."""
        return self.shapes[index].T @ rows if index in self.shapes else rows

    def mass(self, index: int, rows: Array) -> Array:
        return self.weights[self.spans[index]] @ rows

    def profiles(self, index: int, state: Array) -> PlaceProfiles:
        rows = self.rows(index, state).T.copy()
        return PlaceProfiles(self.bases[index], rows, self.shapes.get(index))
