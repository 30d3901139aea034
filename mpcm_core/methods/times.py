"""The times of a run's snapshots."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, quote
from ..formula import Formula
from ..model import MAX_TIME, Model, fields
from ..numerics import Array

DEFAULT_SNAPSHOTS = 201
MAX_SNAPSHOTS = 100_001
# Up to so many densities in places, there are so many snapshots by default.
_FEWER = (256, DEFAULT_SNAPSHOTS), (1_024, 51), (4_096, 21), (16_384, 6), (np.inf, 2)


def even_times(t_end: float, count: int = DEFAULT_SNAPSHOTS) -> Array:
    """Evenly spaced snapshot times from 0 to `t_end`."""
    t_end = fields.positive(t_end, "The final time", ("run", "t_end"), MAX_TIME)
    count = fields.whole(count, "The number of snapshots", ("times",), 2, MAX_SNAPSHOTS)
    return np.linspace(0.0, t_end, count)


def default_times(model: Model, t_end: float | None = None) -> Array:
    """Evenly spaced times. There are fewer where many places each have a density to keep."""
    densities = len(model.places or ()) * (len(model.subsystems) - len(model.mixtures))
    numbers = len(model.places or ()) * sum(len(each.shapes) for each in model.mixtures.values())
    count = next(count for most, count in _FEWER if densities + numbers / 100 <= most)
    return even_times(model.run.t_end if t_end is None else t_end, count)


def timed_formulas(model: Model) -> list[Formula]:
    """The formulas that may use t: rates and preferences."""
    return [each for rule in model.rules for each in (rule.rate, rule.preference) if each]


def _increasing(times: ArrayLike) -> Array:
    place = ("times",)
    try:
        result = np.array(times, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise ModelError(f"times is {quote(times)}, and must be numbers.", place) from None
    if result.ndim != 1 or not 1 <= len(result) <= MAX_SNAPSHOTS:
        raise ModelError(
            f"times has shape {result.shape}, and must be a list of 1 to {MAX_SNAPSHOTS:,} times.",
            place,
        )
    fields.number(result.min(), "The earliest of times", place, low=0.0)
    fields.number(result.max(), "The latest of times", place, high=MAX_TIME)
    if len(backward := np.flatnonzero(np.diff(result) <= 0)):
        first, second = result[backward[0] : backward[0] + 2]
        raise ModelError(f"times must increase, but {second:g} follows {first:g}.", place)
    return result


def check_model(model: object) -> None:
    """Refuse anything but a `Model`, such as the name of an example."""
    if not isinstance(model, Model):
        raise ModelError(f"The model is {quote(model)}, not a Model. Open one with load_model().")
    if model.place is not None:
        raise ModelError("This model belongs to the results of one place. Solve its `whole`.")


def checked_times(model: Model, times: ArrayLike | None) -> Array:
    """The times, or else the model's own, with its rates checked up to the last of them."""
    check_model(model)
    checked = default_times(model) if times is None else _increasing(times)
    if any("t" in formula.variables for formula in timed_formulas(model)):
        model.check_until(float(checked[-1]))
    return checked
