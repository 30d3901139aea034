"""The methods, and `solve`, which runs one."""

from .base import Method, Progress
from .collocation.basis import ChebyshevBasis
from .collocation.method import MPCM
from .collocation.settings import MAX_NODES, MIN_NODES
from .compiling import compile_method, compiling_ahead, is_compiled
from .exact import exact_cdf, has_exact_solution, true_error
from .galerkin.method import Galerkin
from .registry import METHODS, check_takes, make_method, method_for
from .solving import binned_limit, prepare, snapshots, solve
from .stochastic.basis import AgentBasis, DomainAgentBasis
from .stochastic.method import Agents, Binned, Hybrid, TauLeaping
from .times import DEFAULT_SNAPSHOTS, check_model, default_times, even_times

__all__ = [
    "DEFAULT_SNAPSHOTS",
    "MAX_NODES",
    "METHODS",
    "MIN_NODES",
    "MPCM",
    "AgentBasis",
    "Agents",
    "Binned",
    "ChebyshevBasis",
    "DomainAgentBasis",
    "Galerkin",
    "Hybrid",
    "Method",
    "Progress",
    "TauLeaping",
    "binned_limit",
    "check_model",
    "check_takes",
    "compile_method",
    "compiling_ahead",
    "default_times",
    "even_times",
    "exact_cdf",
    "has_exact_solution",
    "is_compiled",
    "make_method",
    "method_for",
    "prepare",
    "snapshots",
    "solve",
    "true_error",
]
