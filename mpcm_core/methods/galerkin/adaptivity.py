"""Where panels are needed: at the start, and as the densities change."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ...analysis import zeros_of
from ...errors import SolveError, quote
from ...model import Domain, InitialDensity, Model
from ...model.limits import MAX_STATE
from ...numerics import Array, Indices, PanelBasis, kernel
from ...results import Ruler
from .cluster_edges import ClusterEdge
from .limits import MAX_ATOMS, MAX_PANELS
from .mesh import Mesh, grain, project
from .quadrature import SAME_STATE
from .simd import ORDER
from .terms import Term

# The twin solution keeps this many moments. The rest are what it misses, and measure roughness.
TWIN_ORDER = ORDER - 2
# How much of them a panel may have, in units of the accuracy. The solution itself is far closer
# than its twin wherever it is smooth.
ROUGHNESS = 4.0
# A table has a kink at every point, and only so many of them are worth an edge.
_MAX_BREAKPOINTS = 64
_EXTENDED = 12
# A domain of up to so many widths of its density is covered whole from the start.
_WHOLE = 16.0
# Errors in a panel count in proportion to its width, once that passes 1 / _WIDE of the density's.
_WIDE = 2.0
# What a catch-all holds may belong this many times further out, as in a power-law tail.
_BEYOND = 10.0
# It may hold this many times more if that seems to have spilled from a rough neighbour.
_SPILLED = 30.0
# A tail is thin where less than this share of the mass lies further out.
_TAIL = 0.3
# A panel with a trace of mass may be only so many times wider than a heavy neighbour.
_GRADED, _HEAVY, _TRACE = 48.0, 1e-4, 1e-12
_MAX_REACH = 1e60
# Shares of the allowed error: of a panel that will soon be rough, and of one that is far too rough.
_SOON, _VERY_ROUGH = 0.4, 4.0
# How far the twin's local averages may be off, in units of the accuracy.
_MISFIT = 20.0
# From moments to a panel's density times its width, at points across it.
_HEIGHTS = legvander(np.cos(np.linspace(0, np.pi, 12)), ORDER - 1) * (2 * np.arange(ORDER) + 1)


def distinct(states: Array, known: Array) -> Array:
    """The states, in order, without those that round-off alone sets apart from an earlier one."""
    kept = list(known)
    for state in states:
        if len(kept) < MAX_ATOMS and not (np.abs(kept - state) <= SAME_STATE * abs(state)).any():
            kept.append(state)
    return np.array(kept[len(known) :])


def _landmarks(model: Model, terms: list[Term]) -> tuple[list[list[float]], list[list[float]]]:
    """For each subsystem: the states where its density may jump, and those where it has atoms."""
    jumps: list[list[float]] = [[] for _ in model.subsystems]
    atoms: list[list[float]] = [[] for _ in model.subsystems]
    for term in terms:
        for name, index in (("x", term.rule.agent), ("y", term.rule.partner)):
            for formula, _ in term.conditions:
                if index is not None and formula.variables == {name}:
                    span = np.clip(model.domains[index][:], -MAX_STATE, MAX_STATE).tolist()
                    roots = zeros_of(formula, name, (span[0], span[1]))
                    jumps[index].extend(roots[:_MAX_BREAKPOINTS])
        if term.phi.constant is not None:
            atoms[term.target].append(term.phi.constant)
        elif term.phi.variables == {"z"}:
            jumps[term.target].extend(term.phi(z=[0.0, 1.0]))
    # Last, so that they give way to a threshold that is only round-off away.
    for found, initial in zip(jumps, model.initials, strict=True):
        few = len(initial.breakpoints) <= _MAX_BREAKPOINTS
        found.extend(initial.breakpoints if few else initial.breakpoints[[0, -1]])
    # phi = x and phi = y carry jumps from one subsystem to another.
    copies = [
        term for term in terms if len(term.phi.steps) == 1 and term.phi.variables & {"x", "y"}
    ]
    for term in copies * 2:
        source = term.rule.agent if "x" in term.phi.variables else term.rule.partner
        jumps[term.target] = list(dict.fromkeys(jumps[term.target] + jumps[source or 0]))
    return jumps, atoms


def _first_mesh(domain: Domain, ruler: Ruler, jumps: list[float], atoms: list[float]) -> Mesh:
    low, high = domain
    landmarks = np.empty(0)
    for state in jumps:
        apart = np.abs(np.append(landmarks, [low, high]) - state).min()
        if low < state < high and apart > max(grain(state), 1e-14 * ruler.unit):
            landmarks = np.append(landmarks, state)
    landmarks.sort()
    inside = [state for state in atoms if low - grain(state) <= state <= high + grain(state)]
    unit, centre = ruler.unit, min(max(ruler.centre, low), high)
    start, end = low, high
    if high - low > _WHOLE * unit and not domain.periodic:
        start, end = max(centre - unit, low), min(centre + unit, high)
        stops = np.array([low, *landmarks, high])  # No sliver of a panel is left beside these.
        below, above = (stops[np.abs(stops - state).argmin()] for state in (start, end))
        start = below if abs(below - start) < unit / 4 else start
        end = above if abs(above - end) < unit / 4 else end
    mesh = Mesh.between(start, end, (low, high), landmarks, distinct(np.array(inside), np.empty(0)))
    mesh = mesh.cut(np.where(np.diff(mesh.edges) > (end - start) / 2, 0.5, 0.0), 0.0)
    for side in mesh.open_sides:
        mesh = mesh.extended(side, unit)
    return mesh


def coarse_meshes(model: Model, terms: list[Term], rulers: list[Ruler]) -> list[Mesh]:
    """Meshes around the initial densities, with an edge at each known jump."""
    # A subsystem that starts empty is likely to fill on the scale of the largest.
    largest = rulers[int(np.argmax([initial.mass for initial in model.initials]))]
    guides = [ruler if ruler.widest else largest for ruler in rulers]
    return list(map(_first_mesh, model.domains, guides, *_landmarks(model, terms)))


def check_size(mesh: Mesh, name: str, time: float) -> None:
    if mesh.panels > MAX_PANELS:
        raise SolveError(
            time, f"the density of {quote(name)} has more detail than {MAX_PANELS} panels can hold."
        )
    if np.abs(mesh.edges).max() > _MAX_REACH:
        raise SolveError(
            time,
            f"the mean of {quote(name)} depends on states beyond {_MAX_REACH:g}: its agents run "
            "off, or its tail is too heavy.",
        )


@kernel(_nrt=False)
def _errors(moments: Array, shares: Array, errors: Array) -> None:
    """The error that each panel's last moments show. `shares` are widths over the density's.

    If the moments fall slowly, as at a jump, many more are missing. Where a density is high
    throughout a panel, misplaced mass is misplaced by only a short way, and the error measure
    forgives more of it. In a wide panel it is misplaced far.
    """
    for panel in range(len(errors)):
        own, last, least = moments[panel], 0.0, np.inf
        for k in range(TWIN_ORDER, len(own)):
            last += abs(own[k])
        earlier = abs(own[TWIN_ORDER - 2]) + abs(own[TWIN_ORDER - 1])
        missing = 10 * last / (max(earlier, 2.5 * last) + 1e-300)
        for point in range(len(_HEIGHTS)):
            height = 0.0
            for k in range(ORDER):
                height += _HEIGHTS[point, k] * own[k]
            least = min(least, height / shares[panel])
        rough = last * max(missing / max(least / 2, 1.0), 1.0)
        forgiven = ROUGHNESS * min(max(least / 16, 1.0), 30.0)
        errors[panel] = rough / forgiven * max(_WIDE * shares[panel], 1.0)


@kernel(_nrt=False)
def _find_crowded(edges: Array, moments: Array, firsts: Indices, count: int, cuts: Array) -> None:
    """For `count` panels from each of `firsts`, taken as one: the share to cut them at, or 0.

    Beside a heavy panel that is far narrower, a trace of mass at the shared edge acts as if it lay
    well inside. It draws the neighbour's agents after it, and so multiplies out of nothing.
    """
    for n in range(len(firsts)):
        first, trace, cuts[n] = firsts[n], 0.0, 0.0
        for panel in range(first, first + count):
            trace = max(trace, abs(moments[panel, 0]) + abs(moments[panel, ORDER - 1]))
        widest = (edges[first + count] - edges[first]) * count / _GRADED
        for other, cut in ((first - 1, 1 / 8), (first + count, 7 / 8)):
            heavy = 0 <= other < len(edges) - 1 and moments[other, 0] > _HEAVY
            if heavy and trace > _TRACE / count**4 and edges[other + 1] - edges[other] < widest:
                cuts[n] = cut


def _crowded(mesh: Mesh, moments: Array, firsts: Indices, count: int) -> Array:
    cuts = np.empty(len(firsts))
    _find_crowded(mesh.edges, np.ascontiguousarray(moments), firsts, count, cuts)
    return cuts


class Gauge(NamedTuple):
    """Judges one subsystem's panels, whose moments are per unit of its mass.

    Its states are in units of `length`, and most of its mass is near `centre`.
    """

    accuracy: float
    length: float
    centre: float
    # The most that the model is thought to magnify a thin tail, as selection does.
    magnified: float = 1.0
    cluster_edges: Sequence[ClusterEdge] = ()
    # By cell: how far a local average is from the polynomial that stands for it.
    misfits: Array | None = None

    def excess(self, edges: Array, moments: Array) -> Array:
        """The error over what is allowed, in panels with those ends: shape (panels, 2)."""
        shares, errors = (edges[:, 1] - edges[:, 0]) / self.length, np.empty(len(edges))
        _errors(np.ascontiguousarray(moments), shares, errors)
        found = (edge.errors(edges, shares, moments[:, 0], errors) for edge in self.cluster_edges)
        return reduce(np.maximum, found, errors) / self.accuracy

    def tail_weights(self, masses: Array) -> Array:
        """How many times more each panel's errors count, for lying in a thin tail."""
        below = np.cumsum(np.abs(masses))
        beyond = np.minimum(below, below[-1] - below + np.abs(masses))
        return np.clip(_TAIL / (beyond + 1e-300), 1.0, self.magnified)

    def misfit(self, masses: Array) -> Array:
        """The same for local averages, in the first cells of the present mesh."""
        assert self.misfits is not None
        return np.minimum(np.abs(masses), self.misfits[: len(masses)]) / (_MISFIT * self.accuracy)


def refined(mesh: Mesh, moments: Array, gauge: Gauge) -> tuple[Mesh, float]:
    """The mesh with its rough panels halved, and a new catch-all where one holds too much.

    If there are any rough panels, those that soon will be are halved too. Also returns the largest
    error over what is allowed.
    """
    moments, finer = moments[: mesh.panels], mesh
    excess = gauge.excess(mesh.cells[: mesh.panels], moments)
    if gauge.magnified > 1:
        excess *= gauge.tail_weights(moments[:, 0])
    if gauge.misfits is not None:
        excess = np.maximum(excess, gauge.misfit(moments[:, 0]))
    excess *= ~mesh.narrow
    cuts = _crowded(mesh, moments, np.arange(mesh.panels), 1) * ~mesh.narrow
    if (worst := float(excess.max())) > 1 or cuts.any():
        cuts[(excess > _SOON) & (cuts == 0)] = 0.5
        finer = mesh.cut(cuts, gauge.accuracy * gauge.length)
        # A step that must be taken again makes all its integrals anew if they use local averages.
        if gauge.misfits is not None and worst > _VERY_ROUGH:
            again = (excess > _VERY_ROUGH).repeat(1 + (cuts > 0)) & ~finer.narrow
            finer = finer.cut(np.where(again, 0.5, 0.0), gauge.accuracy * gauge.length)
    for side in mesh.open_sides:
        reach = max(abs(mesh.edges[side] - gauge.centre), gauge.length)
        held = _BEYOND * gauge.magnified * abs(moments[side, 0]) * reach / gauge.length
        # A rough panel spills a trace outward, which is no tail and would run on for ever.
        beside = moments[-2 if side else 1]
        is_tail = moments[side, 0] > 0 and beside[0] > 10 * np.abs(beside[TWIN_ORDER:ORDER]).sum()
        if held > gauge.accuracy * (1 if is_tail else _SPILLED):
            finer = finer.extended(side, reach * (1 if reach < 16 * gauge.length else 3))
            worst = max(worst, held / gauge.accuracy)
    return finer, worst


def moments_of(mesh: Mesh, basis: PanelBasis, stack: Array) -> Array:
    """Densities as moments on a mesh's panels, more than it keeps: (densities, panels, order)."""
    edges, known = basis.panels(stack)
    catching = np.append(mesh.targets[: mesh.panels, 0], mesh.targets[mesh.panels - 1, 1])
    known = known / (2 * np.arange(basis.order) + 1)
    return project(edges[:-1], edges[1:], known, catching, _EXTENDED)


def fit(mesh: Mesh, initial: InitialDensity, gauge: Gauge, name: str) -> tuple[Mesh, Array]:
    """The mesh refined to hold an initial density, and the density's moments on it."""
    while True:
        (moments,) = moments_of(mesh, initial.basis, initial.coefficients[None])
        finer, _ = refined(mesh, moments / (initial.mass or 1.0), gauge)
        if finer is mesh:
            return mesh, np.concatenate([moments[:, :ORDER], np.zeros((len(mesh.atoms), ORDER))])
        check_size(mesh := finer, name, 0.0)


def merged_moments(mesh: Mesh, firsts: Indices, states: Array) -> Array:
    """The moments that pairs of panels would have if they merged, and two more."""
    both = np.column_stack([firsts, firsts + 1]).ravel()
    edges = np.delete(mesh.edges, firsts + 1)
    found = project(mesh.edges[both], mesh.edges[both + 1], states[:, both], edges, ORDER + 2)
    return found[:, firsts - np.arange(len(firsts))]


def coarsened(mesh: Mesh, states: Array, gauge: Gauge) -> Mesh:
    """The mesh without the panels that neither of two `states`, a step apart, needs.

    It stays as it is for the sake of only a few, since new panels need new integrals.
    """
    coarse, needed = mesh, np.zeros(len(mesh), bool)
    if gauge.misfits is not None:
        needed = gauge.misfit(states[1, :, 0]) > 0.01
    while len(firsts := coarse.siblings):
        edges = np.column_stack([coarse.edges[firsts], coarse.edges[firsts + 2]])
        parents = merged_moments(coarse, firsts, states)
        weights: Array | float = 1.0
        if gauge.magnified > 1:
            tails = gauge.tail_weights(states[1, : coarse.panels, 0])
            weights = np.minimum(tails[firsts], tails[firsts + 1])
        now = gauge.excess(edges, parents[1]) * weights
        if now.min() >= 0.1:
            break
        was = gauge.excess(edges, parents[0]) * weights
        spare = (np.maximum(was, now) < 0.1) & (now < 1.5 * was + 1e-4)
        spare &= ~(needed[firsts] | needed[firsts + 1])
        spare &= _crowded(coarse, states[1], firsts, 2) == 0
        if not spare.any():
            break
        states[:, firsts[spare]] = parents[:, spare, :ORDER]
        needed = np.delete(needed, firsts[spare] + 1)
        coarse, states = coarse.merged(firsts[spare]), np.delete(states, firsts[spare] + 1, axis=1)
    return coarse if mesh.panels - coarse.panels >= min(mesh.panels / 10, 6) else mesh
