"""Initial densities that are drawn on a pad, as heights from 0 to 100 at evenly spaced states."""

import re

import numpy as np

from mpcm_core import Model, ModelError, Table
from mpcm_core.numerics import Array

from . import shapes

NOTE = "Drawn on the dashboard."
DRAWN_POINTS = 49
_TOP, _START = 100, 80  # The first curve leaves room above it.


def is_drawn(model: Model, index: int) -> bool:
    table = model.subsystems[index].initial
    return isinstance(table, Table) and table.note == NOTE and len(table.states) == DRAWN_POINTS


def states(model: Model, index: int) -> Array:
    """Those of the pad: the domain, or of an infinite one the part where the agents start."""
    table, initial = model.subsystems[index].initial, model.initials[index]
    if isinstance(table, Table) and is_drawn(model, index):
        return np.array(table.states)
    low, high = model.domains[index]
    if not model.domains[index].is_finite:
        first, last = initial.quantiles([0.01, 0.99]) if initial.mass > 0 else initial.span
        margin = (last - first) / 2
        low, high = max(low, first - margin), min(high, last + margin)
    return np.linspace(low, high, DRAWN_POINTS)


def heights(model: Model, index: int) -> str:
    """The subsystem's density as the pad holds it."""
    table, u = model.subsystems[index].initial, states(model, index)
    if isinstance(table, Table) and is_drawn(model, index):
        values = np.array(table.densities)
        values *= _TOP / max(values.max(), _TOP)
    else:  # Means over cells, so that no narrow peak falls between two points.
        edges = np.concatenate([u[:1], (u[:-1] + u[1:]) / 2, u[-1:]])
        values = np.maximum(np.diff(model.initials[index].cdf(edges)) / np.diff(edges), 0)
        values = values * _START / values.max() if values.max() > 0 else values + _START / 2
    return " ".join(f"{value:.1f}" for value in values)


def with_heights(model: Model, index: int, text: str) -> Model:
    """The model with a drawn density, of the mass that the subsystem had unless that is 0."""
    words = text.split()
    if len(words) != DRAWN_POINTS or not all(
        re.fullmatch(r"\d{1,3}(\.\d+)?", word) for word in words
    ):
        raise ModelError(f"A drawing must be {DRAWN_POINTS} heights from 0 to {_TOP}.")
    if not any(values := tuple(map(float, words))):
        raise ModelError("The drawing is empty. Draw above the bottom line.")
    mass = shapes.kept_mass(model, index) or max(
        shapes.mass_in_a_place(model, other) for other in range(len(model.names))
    )
    table = Table(tuple(states(model, index).tolist()), values, NOTE)
    return shapes.with_subsystem(model, index, initial=table, mass=mass)
