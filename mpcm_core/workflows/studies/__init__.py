"""Measurements behind the paper's experiments. They return data and draw nothing."""

from .bins import BinsPoint, bin_differences
from .convergence import ConvergencePoint, convergence_slopes, cost_slope, self_convergence
from .efficiency import EfficiencyPoint
from .ensembles import EnsemblePoint, ensemble_differences
from .mass import MassPoint, mass_drift, mass_table
from .measuring import fitted_slope, scientific, signed
from .tolerances import tolerance_convergence

__all__ = [
    "BinsPoint",
    "ConvergencePoint",
    "EfficiencyPoint",
    "EnsemblePoint",
    "MassPoint",
    "bin_differences",
    "convergence_slopes",
    "cost_slope",
    "ensemble_differences",
    "fitted_slope",
    "mass_drift",
    "mass_table",
    "scientific",
    "self_convergence",
    "signed",
    "tolerance_convergence",
]
