"""The exact distribution of agents who meet a partner that never changes.

Under `left`, `right`, `away` and `toward`, an encounter multiplies the agent's distance d to an
attracting point by a factor m(y). So W = -log d is its initial value plus a compound Poisson sum,
and after λ encounters on average its distribution has the Laplace transform

    E exp(-pW) = E exp(-pW₀) · exp(λ (E m(y)^p - 1)).

A damped Fourier series inverts it to about 1e-9. One corner is less exact: with γ below 0.01, a
jump in the initial density is barely smoothed, and the series rings beside it (1e-7 at γ = 0.001).
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ..analysis import breakpoints
from ..errors import ModelError, Stop, check_stop
from ..model import InitialDensity, Model
from ..numerics import Array, curve_gap, gauss, spread_over
from ..results import Ruler, Solution

# The series covers W up to _DEEPEST, where d is 1e-16. Damping hides the later periods.
_DEEPEST = 37.0
_PERIOD = 128.0
_DAMPING = 23.0 / _PERIOD
_TERM_COUNTS = (2**12, 2**14, 2**16, 2**18, 2**20)
_TRUNCATION = 1e-9
_NOT_KNOWN = (
    "The exact solution is known only without places, for a single interaction at a constant rate, "
    "with a partner that never changes and the rule left, right, away or toward."
)


def _transform(density: InitialDensity, ends: Array, factors: Array, terms: int) -> Array:
    """∫ m(u)^p density(u) du at the series' p, where m runs straight between the two `factors`."""
    slope = (factors[1] - factors[0]) / (ends[1] - ends[0])
    corners = factors[0] + slope * (np.clip(density.basis.edges, *np.sort(ends)) - ends[0])
    corners = -np.log(np.maximum(corners, np.exp(-_DEEPEST - 3)))
    size = 2 * terms
    spacing = _PERIOD / size
    edges = np.union1d(corners, np.arange(0.0, corners.max(), spacing))
    edges = edges[edges >= corners.min()]
    points, weights = gauss(12 if terms <= 2**16 else 6)
    logs = spread_over(edges, points)
    states = ends[0] + (np.expm1(-logs) + (1 - factors[0])) / slope
    masses = density(np.clip(states, *np.sort(ends))) * np.exp(-(1 + _DAMPING) * logs)
    masses *= weights * np.diff(edges)[:, None] / (2 * abs(slope))
    # exp(-iωw) as a Taylor series about the middle of each lattice cell, where |ω δw| ≤ π/2.
    cells = ((edges[:-1] + edges[1:]) / (2 * spacing)).astype(np.int64)
    offsets = logs / spacing - cells[:, None] - 0.5
    angles = -2j * np.pi * np.arange(terms) / size
    total, power = np.zeros(terms, complex), np.exp(angles / 2)
    for order in range(1, 19):
        total += power * np.fft.rfft(np.bincount(cells, masses.sum(axis=1), size))[:terms]
        masses *= offsets
        power = power * angles / order
    return total


class _Side:
    """The agents between two states, who all move toward one of them."""

    def __init__(self, model: Model, low: float, high: float) -> None:
        rule = model.rules[0]
        assert rule.partner is not None
        self.initial, self.partner = model.initials[rule.agent], model.initials[rule.partner]
        self.partner_ends = np.array(model.domains[rule.partner])
        self.low, self.high = low, high
        x = np.linspace(low, high, 19)[1:-1, None]
        self.factors = np.clip(rule.phi.derivative("x")(x[8], self.partner_ends), 0.0, 1.0)
        y, factor = (
            np.linspace(ends[0], ends[1], 17) for ends in (self.partner_ends, self.factors)
        )
        misfits = [np.abs(rule.phi(x, y) - end - (x - end) * factor).max() for end in (low, high)]
        self.moves = bool(self.factors.min() < 1 and self.partner.mass > 0)
        fits = min(misfits) <= 1e-13 * max(abs(low), abs(high))
        if not fits or (self.moves and self.factors[0] == self.factors[1]):
            raise ModelError(_NOT_KNOWN)
        self.ends = np.array([low, high] if misfits[0] <= misfits[1] else [high, low])
        self.mass = float(np.diff(self.initial.cdf(np.array([low, high])))[0])
        self._transforms: Callable[[int], tuple[Array, Array]] = lru_cache(self._new_transforms)

    def _new_transforms(self, terms: int) -> tuple[Array, Array]:
        p = _DAMPING + 2j * np.pi * np.arange(terms) / _PERIOD
        start = _transform(self.initial, self.ends, np.array([0.0, 1.0]), terms)
        jump = _transform(self.partner, self.partner_ends, self.factors, terms)
        return start / p, jump / self.partner.mass

    def _moved_beyond(self, encounters: float, logs: Array) -> Array:
        """The mass that has met someone and has W ≤ `logs`."""
        for terms in _TERM_COUNTS:
            start, jump = self._transforms(terms)
            series = start * (np.exp(encounters * (jump - 1)) - np.exp(-encounters)) / _PERIOD
            if np.abs(series[terms // 2 :]).sum() <= _TRUNCATION * self.initial.mass:
                break
        size = max(4 * terms, 2**16)
        lattice = np.fft.irfft(series, size, norm="forward")
        # Splines need a margin on each side of the part that is read.
        part = np.concatenate([lattice[-64:], lattice[: size // 3]])
        from scipy import ndimage  # Slow to import, and `import mpcm_core` comes through here.

        values = ndimage.map_coordinates(part, [64 + logs * size / _PERIOD], order=5)
        return values * np.exp(_DAMPING * logs)

    def cdf(self, encounters: float, u: Array) -> Array:
        u = np.clip(u, self.low, self.high)
        unmoved = self.initial.cdf(u) - self.initial.cdf(np.array([self.low]))
        if not self.moves or encounters == 0:
            return unmoved
        distances = np.abs(u - self.ends[0]) / (self.high - self.low)
        moved = -np.expm1(-encounters) * self.mass
        logs = -np.log(np.maximum(distances, np.exp(-_DEEPEST)))
        beyond = np.where(distances > 0, self._moved_beyond(encounters, logs), moved)
        beyond[distances == 1] = 0.0
        below = moved - beyond if self.ends[0] == self.low else beyond
        return np.exp(-encounters) * unmoved + below


@lru_cache(maxsize=2)
def _sides(model: Model) -> tuple[_Side, ...]:
    if len(model.rules) != 1 or model.features:
        raise ModelError(_NOT_KNOWN)
    rule = model.rules[0]
    fixed = rule.partner not in (None, rule.agent) and rule.target == rule.agent
    if not fixed or rule.rate.constant is None or "z" in rule.phi.variables:
        raise ModelError(_NOT_KNOWN)
    low, high = model.domains[rule.agent]
    edges = [low, *breakpoints(rule.phi, "x", (low, high)), high]
    return tuple(_Side(model, *pair) for pair in pairwise(edges))


def has_exact_solution(model: Model) -> bool:
    """Whether `exact_cdf` and `true_error` take this model."""
    try:
        _sides(model)
    except ModelError:
        return False
    return True


def exact_cdf(model: Model, name: str, times: ArrayLike, u: ArrayLike) -> Array:
    """What `Solution.cdf(name, u)` should be: shape (times, u). Raises `ModelError` if unknown."""
    sides, rule, index = _sides(model), model.rules[0], model.index(name)
    instants = np.array(times, dtype=np.float64, ndmin=1)
    states = np.clip(np.array(u, dtype=np.float64, ndmin=1), *model.domains[index])
    if index != rule.agent:
        return np.tile(model.initials[index].cdf(states), (len(instants), 1))
    rate = float(rule.rate()) * sides[0].partner.mass
    return np.array([sum(side.cdf(rate * time, states) for side in sides) for time in instants])


def true_error(solution: Solution, stop: Stop | None = None) -> float:
    """The distance from a solution to the exact one: what `error_estimate()` estimates."""
    model, worst = solution.model, 0.0
    graded = np.geomspace(1e-12, 1.0, 600)
    near = [side.ends[0] + np.diff(side.ends) * graded for side in _sides(model)]
    for index, part in enumerate(model.subsystems):
        low, high = model.domains[index]
        common = np.linspace(low, high, 1001)
        if index == model.rules[0].agent:
            common = np.clip(np.concatenate([common, *near]), low, high)
        previous, ruler = None, Ruler(model.initials[index])
        for snapshot in solution.snapshots:
            check_stop(stop)
            profile = snapshot.profiles[index]
            if profile is previous and index != model.rules[0].agent:
                continue
            previous, grid = profile, np.union1d(common, profile.basis.grid())
            values = Solution(model, solution.method, [snapshot]).cdf(part.name, grid)[0]
            values /= model.total_mass
            exact = exact_cdf(model, part.name, snapshot.time, grid)[0] / model.total_mass
            worst = max(worst, curve_gap(grid, values, exact, ruler.read(grid, exact)))
    return worst
