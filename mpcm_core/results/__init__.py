"""Snapshots, solutions and the error measure. Nothing here knows a method."""

from .accuracy import (
    NOTICEABLE,
    SHARES,
    Ruler,
    describe_error,
    distance,
    histogram_difference,
    histogram_edges,
    percent,
    place_totals,
    widths,
)
from .axes import PLOT_CELLS, by_label, plot_ceilings, sample_states, state_label
from .by_place import measure_places
from .comparison import Comparison, Sampling
from .densities import Densities, MethodProtocol
from .digits import UNRESOLVED, Estimate, rounded, with_error
from .place_rows import PlaceRows, place_states, places_shown
from .plot_range import initial_range
from .quantities import local_average, measure
from .snapshot import ByPlace, PlaceProfiles, Profile, Snapshot
from .solution import SUMMARY, Solution

__all__ = [
    "NOTICEABLE",
    "PLOT_CELLS",
    "SHARES",
    "SUMMARY",
    "UNRESOLVED",
    "ByPlace",
    "Comparison",
    "Densities",
    "Estimate",
    "MethodProtocol",
    "PlaceProfiles",
    "PlaceRows",
    "Profile",
    "Ruler",
    "Sampling",
    "Snapshot",
    "Solution",
    "by_label",
    "describe_error",
    "distance",
    "histogram_difference",
    "histogram_edges",
    "initial_range",
    "local_average",
    "measure",
    "measure_places",
    "percent",
    "place_states",
    "place_totals",
    "places_shown",
    "plot_ceilings",
    "rounded",
    "sample_states",
    "state_label",
    "widths",
    "with_error",
]
