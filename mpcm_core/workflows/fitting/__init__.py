"""Fitting a model's parameters to surveys and time series, by maximum likelihood."""

from .accuracy import first_method
from .clock import UNITS, Calendar, as_date, calendar_of
from .data import Survey, TimeSeries, open_observation, own_data
from .digest import Bars, Digest, Overlay, Points, Trace
from .evidence import gather
from .fitting import MAX_STARTS, default_starts, fit
from .forecast import Band
from .result import FitResult
from .waves import MAX_WAVES
from .whereabouts import seen_in

__all__ = [
    "MAX_STARTS",
    "MAX_WAVES",
    "UNITS",
    "Band",
    "Bars",
    "Calendar",
    "Digest",
    "FitResult",
    "Overlay",
    "Points",
    "Survey",
    "TimeSeries",
    "Trace",
    "as_date",
    "calendar_of",
    "default_starts",
    "first_method",
    "fit",
    "gather",
    "open_observation",
    "own_data",
    "seen_in",
]
