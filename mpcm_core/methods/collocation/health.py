"""Initial values, and the signs that one polynomial cannot hold a density."""

from functools import lru_cache

import numpy as np

from ...analysis import scattered
from ...errors import quote
from ...formula import Formula
from ...model import Domain, InitialDensity, Model, Table, resolve
from ...numerics import Array, cell_masses
from ...results import NOTICEABLE, percent
from .basis import ChebyshevBasis, basis_on, to_series, to_values
from .settings import Settings

# Negative mass, as a share of the model's total, that earns a warning, and that ends a run.
NEGATIVE_WARNING, NEGATIVE_BREAKDOWN = 1e-4, 0.5
# The share of moves that may end in a clip without a warning.
SPILL_WARNING = 1e-4
# The naive scheme is meant to drift, so it is stopped only well before floats overflow.
_NAIVE_CEILING = 1e60


def sampled(density: InitialDensity, basis: ChebyshevBasis) -> tuple[Array, float]:
    """Values at the nodes with the density's exact mass, and the share of it that they misplace."""
    mass, nodes, domain = density.mass, basis.order, (basis.edges[0], basis.edges[1])
    if not mass > 0:
        return np.zeros(nodes), 0.0
    values = density(basis.nodes)
    lost = abs(basis.weights @ values / mass - 1)
    if not lost <= NOTICEABLE:
        # The nodes straddle a jump or miss a peak. Each takes the mass around it instead.
        edges = np.minimum(domain[0] + np.append(0.0, np.cumsum(basis.weights)), domain[1])
        values = np.maximum(cell_masses(density.cdf, edges), 0.0) / basis.weights
    values *= mass / (basis.weights @ values)
    finer = basis_on(domain, 4 * nodes)
    misfit = finer.weights @ np.abs(
        to_values(to_series(values), finer.order) - density(finer.nodes)
    )
    return values, min(1.0, float(misfit / mass))


@lru_cache(maxsize=128)
def _sample(source: Formula | Table, domain: Domain, nodes: int) -> tuple[Array, float]:
    return sampled(resolve(source, domain), basis_on(domain, nodes))


def unresolved(name: str, misfit: float, nodes: int) -> list[str]:
    """A warning, if the nodes misplace a noticeable share of an initial density."""
    if not misfit > NOTICEABLE:
        return []
    return [
        f"The initial density of {quote(name)} is not resolved by {nodes} nodes: the polynomial "
        f"is off by about {percent(misfit)} of its mass. Use more nodes, a smoother density, or "
        "the Galerkin method."
    ]


def initial_values(model: Model, nodes: int) -> tuple[Array, list[str]]:
    """A row of values for each subsystem, and a warning for each that they cannot resolve."""
    rows, warnings = [], []
    for part, domain, initial in zip(model.subsystems, model.domains, model.initials, strict=True):
        values, misfit = _sample(initial.source, domain, nodes)
        rows.append(values * initial.scale)
        warnings += unresolved(part.name, misfit, nodes) if initial.scale > 0 else []
    return np.array(rows), warnings


def negative_shares(values: Array, weights: Array, total: Array | float) -> Array:
    """Each subsystem's negative mass over `total`, from values (times, subsystems, nodes)."""
    return np.einsum("tsn,sn->ts", np.minimum(values, 0.0), weights) / -total


def negative_warning(name: str, time: float, nodes: int, place: str | None = None) -> str:
    where = "" if place is None else f" in {quote(place)}"
    return (
        f"The density of {quote(name)}{where} turns negative from t = {time:.4g}: it has detail "
        f"that {nodes} nodes cannot follow. Use more nodes, or the Galerkin method."
    )


def ceiling(method: Settings) -> float:
    """The integral of |f| that ends a run, over the total: that plus twice the negative mass."""
    return _NAIVE_CEILING if method.correction == "none" else 1 + 2 * NEGATIVE_BREAKDOWN


def explosion(growth: float, other: str = "") -> str:
    """Why a population that has grown so many times over ends a run."""
    return (
        f"the population explodes: it has grown {growth:.3g}-fold. Lower the birth rates, add "
        f"deaths that rise with mass(), or end the run earlier{other}."
    )


def breakdown(model: Model, method: Settings, values: Array, stalled: bool = False) -> str:
    """Why a run cannot go on from those values, of shape (subsystems, nodes)."""
    remedy = "Use the Galerkin method, which follows sharp peaks."
    if method.dt is not None:
        remedy = f"Lower dt (now {method.dt:g}). If that does not help, u{remedy[1:]}"
    if method.correction == "none":
        return f"the naive scheme broke down: its mass grew without bound. {remedy}"
    if stalled or not np.isfinite(values).all():
        return f"MPCM broke down: the densities change too abruptly to follow. {remedy}"
    weights = np.array([basis_on(domain, method.nodes).weights for domain in model.domains])
    worst = int(negative_shares(values[None], weights, 1.0).argmax())
    return (
        f"MPCM broke down. One polynomial through {method.nodes} nodes cannot follow the density "
        f"of {quote(model.names[worst])}, which swings from {values[worst].min():.3g} to "
        f"{values[worst].max():.3g}. {remedy}"
    )


def spill_warning(time: float) -> str:
    return (
        f"From t = {time:.4g}, noise carries agents to the end of their domain, where they should "
        "pile up. MPCM leaves those moves out. Widen the domain, or use the Galerkin method."
    )


def first_bad_rate(model: Model, times: Array, masses: Array) -> tuple[int, str]:
    """The first row of `masses` at which a rate that uses them is negative, and what to say."""
    found = [(len(times), "")]
    rows = np.maximum(np.vstack([[each.mass for each in model.initials], masses]), 0.0)
    for rule in (rule for rule in model.rules if rule.quantities):
        x, y, _, _ = scattered(model.box(rule, 0.0))[:, :128]
        inputs = {
            number: rows.sum(axis=1)[:, None] if q.subsystem is None else rows[:, [q.subsystem]]
            for number, q in rule.quantities.items()
        }
        rates = rule.rate.at((x, y, 0.0, np.append(0.0, times)[:, None]), inputs)
        # A rate that settles at 0, such as 1 - mass(), may overshoot by the solver's error.
        least, allowed = rates[1:].min(axis=1), 1e-6 * max(np.abs(rates[0]).max(), 1e-3)
        for row in np.flatnonzero(least < -allowed)[:1].tolist():
            cause = f"the rate of {rule.label} has turned negative ({least[row]:.3g})."
            found.append((row, f"{cause} Wrap it in max(..., 0)."))
    return min(found)
