"""From a stage of a model to the arrays that the right-hand side reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...analysis import is_comparison
from ...errors import ModelError, Stop, check_stop
from ...formula import Formula, Tape, bundle
from ...model import COMPARISON_AS_PHI, EFFECTS, Model
from ...numerics import Array, Indices
from . import evaluation
from . import right_hand_side as columns
from .basis import basis_on
from .coefficients import curves
from .coefficients.curves import Curves, Integrand, TooLarge
from .right_hand_side import NONE, Equations
from .schedule import Part, Side
from .settings import Settings

# Curve points and matrix entries in one model. Each takes up to 50 bytes while it is assembled.
MAX_POINTS = 30_000_000
_UNMOVED = Formula.variable("x")


def gain_integrands(model: Model, part: Part, nodes: int) -> list[Integrand]:
    """One for each piece of the rule's noise, with its weight in the rate. None for a death."""
    rule, domains = part.side.rule, model.domains
    has_y = "y" in rule.phi.variables | part.rate.variables
    partner = domains[rule.partner] if has_y and rule.partner is not None else None
    integrands = []
    for phi, weight in () if rule.effect == "death" else rule.with_one_draw():
        tape = Tape()
        rate = Formula.of(part.rate.on(tape) * weight.on(tape)) if rule.draws else part.rate
        ends = domains[rule.agent], partner, domains[rule.target]
        integrands.append(Integrand(phi, rate, *ends, nodes, bool(rule.draws)))
    return integrands


def loss_integrand(model: Model, part: Part, nodes: int) -> Integrand:
    """∫ rate(u_j, y) g(y) dy runs along the level curves of phi = x."""
    rule, domains = part.side.rule, model.domains
    assert rule.partner is not None
    ends = domains[rule.agent], domains[rule.partner], domains[rule.agent]
    return Integrand(_UNMOVED, part.rate, *ends, nodes)


def too_large(nodes: int) -> ModelError:
    """The refusal of a model whose curves pass `MAX_POINTS`."""
    return ModelError(
        f"With {nodes:,} nodes, this model's level curves need more than MPCM's limit of "
        f"{MAX_POINTS:,} points. Use fewer nodes, or the Galerkin method.",
        ("method", "nodes"),
    )


def check_part(model: Model, part: Part, nodes: int) -> None:
    """Refuse a rule that has no level curves, with the interaction named."""
    number, rule = part.side
    try:
        for integrand in gain_integrands(model, part, nodes):
            integrand.branches()
    except ModelError as error:
        advice = f" {COMPARISON_AS_PHI}" if is_comparison(rule.phi) else ""
        raise ModelError(f"{rule.label}: {error}{advice}", ("interaction", number, "phi")) from None


def spills(model: Model, part: Part, nodes: int) -> bool:
    """Whether a rule's noise can carry agents into a clip, where their gain is left out."""
    noisy = gain_integrands(model, part, nodes) if part.side.rule.draws else []
    try:
        for integrand in noisy:
            integrand._replace(may_spill=False).branches()
    except ModelError:
        return True
    return False


def concatenated(pieces: Sequence[Curves]) -> Curves:
    if len(pieces) == 1:
        return pieces[0]
    nodes, starts, x, y, weights = zip(*pieces, strict=True)
    sizes = np.concatenate([[0], *map(np.diff, starts)])
    return Curves(np.concatenate(nodes), np.cumsum(sizes), *map(np.concatenate, (x, y, weights)))


def share_y(arcs: Curves) -> tuple[Array, Indices]:
    """The arcs' y without repeats, and where each arc's start.

    Neighbouring curves that cross a whole cell have the same Gauss points in y.
    """
    sizes, starts = np.diff(arcs.starts), arcs.starts[:-1]
    # An arc that was solved for y has no Gauss points in y, so whole arcs are compared.
    earlier = np.arange(len(arcs.y)) - np.repeat(sizes, sizes)
    differs = np.logical_or.reduceat(arcs.y != arcs.y[earlier], starts)
    new = differs | (np.diff(sizes, prepend=0) != 0)
    return arcs.y[np.repeat(new, sizes)], np.cumsum(sizes * new) - sizes


def _joined(arrays: Sequence[Any], *shape: int, dtype: type = np.float64) -> Any:
    return np.concatenate([np.empty((0, *shape), dtype=dtype), *arrays])


class _Builder:
    def __init__(self, model: Model, method: Settings, start: Array, stop: Stop | None) -> None:
        self.model, self.method, self.start, self.stop = model, method, start, stop
        self.nodes = method.nodes
        self.room = MAX_POINTS
        self.terms: list[Indices] = []
        self.rates: list[Array] = []
        self.matrices: list[Array] = []
        self.arcs: list[Indices] = []
        self.x: list[Array] = []
        self.y: list[Array] = []
        self.quadrature: list[Array] = []
        self.groups: dict[Side, int] = {}
        self.tabulated: set[int] = set()

    def _curves(self, integrand: Integrand) -> Curves:
        arcs = curves.cache.get(integrand, self.room, self.stop)
        self.room -= max(len(arcs.weights), self.nodes**2 // 2)
        return arcs

    def _add_matrix(self, arcs: Curves, points: Array, weights: Array) -> int:
        check_stop(self.stop)
        matrix = evaluation.summing_matrix(arcs.nodes, arcs.starts, points, weights, self.nodes)
        self.matrices.append(matrix)
        return len(self.matrices) - 1

    def _add_curves(self, term: Indices, arcs: Curves) -> None:
        y, y_starts = share_y(arcs)
        x_starts = arcs.starts[:-1] + sum(map(len, self.x))
        term[columns.FIRST_ARC] = sum(map(len, self.arcs))
        term[columns.FIRST_Y] = sum(map(len, self.y))
        term[columns.END_ARC] = term[columns.FIRST_ARC] + len(arcs.nodes)
        term[columns.END_Y] = term[columns.FIRST_Y] + len(y)
        self.arcs.append(np.column_stack([arcs.nodes, np.diff(arcs.starts), x_starts, y_starts]))
        self.x.append(arcs.x)
        self.y.append(y)
        self.quadrature.append(arcs.weights)
        self.tabulated.update((int(term[columns.AGENT]), int(term[columns.PARTNER])))

    def _add_gain(self, term: Indices, integrands: Sequence[Integrand]) -> None:
        arcs, partner = concatenated([*map(self._curves, integrands)]), term[columns.PARTNER]
        if integrands[0].partner is None or not len(arcs.nodes):
            term[columns.GAIN_MATRIX] = self._add_matrix(arcs, arcs.x, arcs.weights)
            term[columns.GAIN_SCALE] = partner
        elif partner not in self.model.changing:
            g = evaluation.values_at(self.start[partner], arcs.y)
            term[columns.GAIN_MATRIX] = self._add_matrix(arcs, arcs.x, arcs.weights * g)
        else:
            self._add_curves(term, arcs)

    def add(self, part: Part) -> None:
        rule, term = part.side.rule, np.full(columns.END_Y + 1, NONE, dtype=np.int64)
        partner = NONE if rule.partner is None else rule.partner
        own = self.groups.setdefault(part.side, len(self.groups))
        group = {"global": 0, "per_interaction": own, "none": NONE}[self.method.correction]
        effect, uses_x = EFFECTS.index(rule.effect), "x" in part.factor.variables
        term[: columns.FACTOR_USES_X + 1] = rule.agent, partner, rule.target, group, effect, uses_x
        if integrands := gain_integrands(self.model, part, self.nodes):
            self._add_gain(term, integrands)
        agent = self.model.domains[rule.agent]
        if "y" in part.rate.variables:
            lines = self._curves(loss_integrand(self.model, part, self.nodes))
            term[columns.LOSS_MATRIX] = self._add_matrix(lines, lines.y, lines.weights)
        self.rates.append(part.rate(curves.levels(basis_on(agent, self.nodes))))
        self.terms.append(term)

    def finish(self, parts: Sequence[Part]) -> Equations:
        nodes, count = self.nodes, len(parts)
        windows = evaluation.window_weights(nodes) if self.tabulated else np.empty((0, nodes))
        bases = [basis_on(domain, nodes) for domain in self.model.domains]
        factors, masses = bundle([part.factor for part in parts]), []
        for start, part in zip(factors.starts, parts, strict=False):
            for number, row in part.factor.input_rows.items():
                subsystem = part.side.rule.quantities[number].subsystem
                masses.append((start + row, NONE if subsystem is None else subsystem))
        return Equations(
            weights=np.array([basis.weights for basis in bases]),
            states=np.array([curves.levels(basis) for basis in bases]),
            terms=np.array(self.terms, dtype=np.int64).reshape(count, columns.END_Y + 1),
            factors=factors,
            masses=np.array(masses, dtype=np.int64).reshape(-1, 2),
            period=np.array([0.0, np.inf]),
            matrices=np.array(self.matrices, order="C").reshape(-1, nodes, nodes),
            rates=np.array(self.rates).reshape(count, nodes),
            arcs=_joined(self.arcs, 4, dtype=np.int64),
            x=evaluation.positions(_joined(self.x), nodes),
            y=evaluation.positions(_joined(self.y), nodes),
            quadrature=_joined(self.quadrature),
            tabulated=np.array(sorted(self.tabulated), dtype=np.int64),
            window_weights=windows,
            window_pieces=evaluation.window_pieces(),
            tables=np.empty((len(bases) + 1, evaluation.table_size(nodes))),
            scratch=np.empty((2, max([len(windows), *map(len, self.y)]))),
            losses=np.empty((count + 2, nodes)),
            flows=np.empty((count, 4)),
        )


def assemble(
    model: Model, method: Settings, parts: Sequence[Part], start: Array, stop: Stop | None = None
) -> Equations:
    """The equations of one stage. `start` holds the initial values, for partners that keep them."""
    builder = _Builder(model, method, start, stop)
    parts = [part for part in parts if part.rate.constant != 0]
    try:
        if len(parts) * method.nodes**2 // 2 > MAX_POINTS:
            raise TooLarge
        for part in parts:
            builder.add(part)
    except TooLarge:
        raise too_large(method.nodes) from None
    return builder.finish(parts)
