"""The mass-preserving right-hand side, a' = gain - C loss, as a kernel.

A state holds the values at every subsystem's nodes, and then one more entry, the integral of
C - 1. Differentiating its interpolant gives C at a snapshot without another evaluation.

C corrects only what moves. A death is a loss alone. A birth is a gain alone, which is made to hold
exactly the mass of those who give birth.
"""

from typing import NamedTuple

from ...formula import Programs, value
from ...numerics import Array, Indices, kernel
from .evaluation import SCALAR, VECTORISED, dot, look_up, look_up_all, multiply, tabulate

# The columns of `Equations.terms`: one row for each part h(t) r(x, y) of each rate. Indices that
# do not apply are NONE.
(
    AGENT,
    PARTNER,
    TARGET,
    GROUP,  # Terms that share a correction factor.
    EFFECT,
    FACTOR_USES_X,  # If so, it multiplies f at the nodes.
    GAIN_MATRIX,  # If the gain is linear in f, the index of its matrix...
    GAIN_SCALE,  # ...and of the subsystem whose mass multiplies it.
    LOSS_MATRIX,  # If the rate depends on y, the matrix from g to each node's rate of meetings.
    FIRST_ARC,
    END_ARC,
    FIRST_Y,
    END_Y,
) = range(13)
NONE = -1
MOVE, BIRTH, DEATH = range(3)  # as in `model.EFFECTS`
# The columns of `Equations.arcs`.
NODE, SIZE, X_START, Y_START = range(4)

# C = gained / lost is 0/0 when nobody meets, and has poles when almost nobody does. As the mass
# lost falls below this share of the most that the rates allow, C goes smoothly to 1, and the
# defect is charged to all the agents instead of only those who meet.
_FEW_MEETINGS = 0.03


class Equations(NamedTuple):
    """Everything that the right-hand side reads, and its scratch space."""

    weights: Array  # (subsystems, nodes): the integrals of the basis functions
    states: Array  # (subsystems, nodes)
    terms: Indices
    factors: Programs  # h(t) for each term
    masses: Indices  # (count, 2): a constant of `factors`, and the subsystem whose mass it is
    period: Array  # t is kept within these two times, so that a jump at either end is not seen
    matrices: Array  # (count, nodes, nodes)
    rates: Array  # (terms, nodes): r at the nodes, if it is free of y
    arcs: Indices
    x: Array  # the curves' points, as `evaluation.positions`
    y: Array  # likewise; arcs with the same y share them
    quadrature: Array  # a weight for each x
    tabulated: Indices  # the subsystems that are evaluated along curves
    window_weights: Array
    window_pieces: Array
    tables: Array  # scratch from here on: a row for each subsystem, and one for h f
    scratch: Array  # (2, long enough for the windows, or any term's y)
    losses: Array  # (terms + 2, nodes): the last two hold a term's h f and its gain
    flows: Array  # (terms, 4): mass gained, mass lost, the most that could be lost, and ∫ |f|


@kernel(**SCALAR)
def _gain_along_curves(equations: Equations, term: Indices, gain: Array) -> None:
    f = equations.tables[-1 if term[FACTOR_USES_X] else term[AGENT]]
    g = equations.tables[term[PARTNER]]
    y, partners = equations.y[term[FIRST_Y] : term[END_Y]], equations.scratch[0]
    look_up_all(g, y, partners)
    for node in range(len(gain)):
        gain[node] = 0.0
    for index in range(term[FIRST_ARC], term[END_ARC]):
        arc = equations.arcs[index]
        x, weights = equations.x[arc[X_START] :], equations.quadrature[arc[X_START] :]
        own, total = partners[arc[Y_START] :], 0.0
        for i in range(arc[SIZE]):
            total += weights[i] * own[i] * look_up(f, x[i])
        gain[arc[NODE]] += total


@kernel(_nrt=False)
def _tabulate(equations: Equations, values: Array, table: Array) -> None:
    windows = equations.scratch[0, : len(equations.window_weights)]
    multiply(equations.window_weights, values, windows)
    tabulate(windows, equations.window_pieces, equations.scratch[1], table)


@kernel(_nrt=False)
def _write_masses(equations: Equations, state: Array) -> None:
    nodes = equations.weights.shape[1]
    for entry in equations.masses:
        mass = 0.0
        for subsystem in range(len(equations.weights)):
            if entry[1] == NONE or entry[1] == subsystem:
                mass += dot(equations.weights[subsystem], state[subsystem * nodes :])
        equations.factors.constants[entry[0]] = max(mass, 0.0)


@kernel(_nrt=False)
def _top_up(weights: Array, gain: Array, missing: float, slope: Array) -> None:
    """Add the mass that is `missing` from a birth, where the newborn land."""
    size = 0.0
    for node in range(len(gain)):
        size += weights[node] * abs(gain[node])
    for node in range(len(gain) if size > 0 else 0):
        slope[node] += missing * (abs(gain[node]) / size)


@kernel(**VECTORISED)
def _add_term(equations: Equations, index: int, time: float, state: Array, slope: Array) -> None:
    """Add a term's gain to `slope`, and store its loss and its flows."""
    term, weights = equations.terms[index], equations.weights
    nodes, gain, loss = weights.shape[1], equations.losses[-1], equations.losses[index]
    f, g = state[term[AGENT] * nodes :][:nodes], state[max(term[PARTNER], 0) * nodes :][:nodes]
    partners = 1.0 if term[PARTNER] == NONE else dot(weights[term[PARTNER]], g)
    factor, own, highest = 1.0, f, 1.0
    if term[FACTOR_USES_X]:
        f, highest = equations.losses[-2], 0.0
        for node in range(nodes):
            x = equations.states[term[AGENT], node]
            height = value(equations.factors, index, x, 0.0, 0.0, time)
            f[node], highest = height * own[node], max(highest, abs(height))
        if term[FIRST_ARC] != NONE:
            _tabulate(equations, f, equations.tables[-1])
    else:
        factor = value(equations.factors, index, 0.0, 0.0, 0.0, time)
    if term[EFFECT] == DEATH:
        for node in range(nodes):
            gain[node] = 0.0
    elif term[GAIN_MATRIX] == NONE:
        _gain_along_curves(equations, term, gain)
    else:
        multiply(equations.matrices[term[GAIN_MATRIX]], f, gain)
    if term[LOSS_MATRIX] == NONE:
        for node in range(nodes):
            loss[node] = equations.rates[index, node] * partners
    else:
        multiply(equations.matrices[term[LOSS_MATRIX]], g, loss)
    scale = factor if term[GAIN_SCALE] == NONE else factor * partners
    target, fastest, present = slope[term[TARGET] * nodes :], 0.0, 0.0
    for node in range(nodes):
        fastest = max(fastest, abs(highest * factor * loss[node]))
        present += weights[term[AGENT], node] * abs(own[node])
        loss[node] *= factor * f[node]
        target[node] += scale * gain[node]
    equations.flows[index, 0] = scale * dot(weights[term[TARGET]], gain)
    equations.flows[index, 1] = dot(weights[term[AGENT]], loss)
    equations.flows[index, 2], equations.flows[index, 3] = fastest * present, present
    if term[EFFECT] == BIRTH and term[GROUP] != NONE:
        missing = equations.flows[index, 1] - equations.flows[index, 0]
        _top_up(weights[term[TARGET]], gain, missing, target)


@kernel(_nrt=False)
def correction_for(gained: float, lost: float, possible: float) -> tuple[float, float]:
    """C - 1, and the share of the defect left over. The rates allow a loss of `possible`."""
    if not abs(lost) > max(1e-9 * possible, 1e-290):
        return 0.0, 1.0
    # So high a power leaves the paper's C as it is, to round-off, when meetings are common.
    scarcity = (_FEW_MEETINGS * possible / lost) ** 10
    return (gained - lost) / lost / (1 + scarcity), scarcity / (1 + scarcity)


@kernel(_nrt=False)
def _correction(equations: Equations, group: int) -> tuple[float, float]:
    """`correction_for` a group of terms, or all if NONE."""
    gained = lost = possible = 0.0
    for index in range(len(equations.terms)):
        term = equations.terms[index]
        if term[EFFECT] == MOVE and (group == NONE or term[GROUP] == group):
            gained += equations.flows[index, 0]
            lost += equations.flows[index, 1]
            possible += equations.flows[index, 2]
    return correction_for(gained, lost, possible)


@kernel(**VECTORISED)
def right_hand_side(equations: Equations, time: float, state: Array, slope: Array) -> None:
    """Write the state's rate of change to `slope`."""
    terms, nodes = equations.terms, equations.weights.shape[1]
    for subsystem in equations.tabulated:
        _tabulate(equations, state[subsystem * nodes :][:nodes], equations.tables[subsystem])
    _write_masses(equations, state)
    for i in range(len(slope)):
        slope[i] = 0.0
    time = min(max(time, equations.period[0]), equations.period[1])
    for index in range(len(terms)):
        _add_term(equations, index, time, state, slope)
    group, excess, rest = NONE, 0.0, 0.0
    for index in range(len(terms)):
        if terms[index, GROUP] != group:
            group = terms[index, GROUP]
            excess, rest = _correction(equations, group)
        flows, first = equations.flows[index], terms[index, AGENT] * nodes
        charge = rest * (flows[0] - flows[1]) / flows[3] if flows[3] > 0 else 0.0
        f, change, share = state[first:], slope[first:], 1 + excess
        if terms[index, EFFECT] != MOVE:
            share, charge = (1.0 if terms[index, EFFECT] == DEATH else 0.0), 0.0
        for node in range(nodes):
            change[node] -= share * equations.losses[index, node] + charge * abs(f[node])
    if group != NONE:
        slope[-1] = _correction(equations, NONE)[0]
