"""Solvers for kinetic models of social dynamics.

The names below are the public interface. Everything in the submodules may change.
"""

from . import _old_paths  # noqa: F401
from .errors import Cancelled, ModelError, SolveError
from .io import example_names, load_model, load_solution, save_solution
from .methods import (
    MPCM,
    Agents,
    Galerkin,
    Hybrid,
    TauLeaping,
    binned_limit,
    exact_cdf,
    has_exact_solution,
    snapshots,
    solve,
    true_error,
)
from .model import Interaction, Model, Parameter, Places, Run, Samples, Subsystem, Table
from .results import Solution
from .version import VERSION as __version__
from .workflows.fitting import Survey, TimeSeries, fit
from .workflows.sweeps import sweep

__all__ = [
    "MPCM",
    "Agents",
    "Cancelled",
    "Galerkin",
    "Hybrid",
    "Interaction",
    "Model",
    "ModelError",
    "Parameter",
    "Places",
    "Run",
    "Samples",
    "Solution",
    "SolveError",
    "Subsystem",
    "Survey",
    "Table",
    "TauLeaping",
    "TimeSeries",
    "__version__",
    "binned_limit",
    "exact_cdf",
    "example_names",
    "fit",
    "has_exact_solution",
    "load_model",
    "load_solution",
    "save_solution",
    "snapshots",
    "solve",
    "sweep",
    "true_error",
]
