"""The plot on which an example opens, where that is not just its densities over the whole run."""

from typing import Any

_KAC = "(3 - 2 * exp(-nu * t / 8))"

# Fields of the workspace, by example.
FIRST_PLOTS: dict[str, dict[str, Any]] = {
    # The camps have formed by then. Later they are spikes, whose heights no reference can confirm.
    "bounded-confidence": {"t_end": 40.0},
    "hot-spots": {"quantities": ("total(burglaries)", "highest(attractiveness)")},
    "wealth": {"tab": "lorenz"},
    "pareto": {"tab": "tail"},
    "kac": {
        "tab": "density",
        "closed_form": (
            f"normal(u, 0, sqrt({_KAC} / 2)) "
            f"* (1.5 * ({_KAC} - 1) + (3 / {_KAC} - 1) * u^2) / {_KAC}"
        ),
    },
}
