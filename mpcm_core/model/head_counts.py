"""Masses that were typed as numbers of people, where shares were meant."""

import numpy as np

from ..numerics import Array
from .initial import InitialDensity
from .model import Model
from .rules import Rule

# From this total mass, and this many meetings for an agent in a unit of time, a run is slow.
_CROWD, _BUSY = 20.0, 20.0
_SHARES = np.linspace(0.1, 0.9, 9)  # The rate is tried at these quantiles of each subsystem.


def _typical(initial: InitialDensity) -> Array:
    grid = initial.basis.grid()
    return np.interp(_SHARES * initial.mass, initial.cdf(grid), grid)


def _crowd(model: Model) -> float:
    """The total mass, or that of the fullest place."""
    if model.places is None:
        return model.total_mass
    return float(np.sum([each.masses for each in model.place_initials], axis=0).max())


def meeting_rate(model: Model, rule: Rule) -> float:
    """About the most meetings that a rule gives an agent in a unit of time, at the start.

    It is 0 for a rate that uses quantities, which may well allow for the total: 1 / mass().
    """
    if rule.partner is None or rule.rate.inputs:
        return 0.0
    x, y = (_typical(model.initials[index]) for index in (rule.agent, rule.partner))
    return float(np.nanmax(rule.rate(x[:, None], y, 0.5, 0.0), initial=0.0)) * _crowd(model)


def head_count_notice(model: Model) -> str:
    """A sentence if the masses look like head counts that the rates do not allow for, or ""."""
    total = _crowd(model)
    if total < _CROWD:
        return ""
    for rule in model.rules:
        if meeting_rate(model, rule) >= _BUSY:
            return (
                f"The masses add up to {total:,.6g}, like head counts. Meetings are proportional "
                f"to mass, so they come {total:,.0f} times as fast as with shares that add up to "
                "1, and the solver may stall."
            )
    return ""
