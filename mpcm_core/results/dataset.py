"""A solution as labelled arrays."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..version import VERSION
from .axes import sample_states
from .densities import Densities
from .digits import Estimate
from .place_rows import PlaceRows, place_states

_MOST_NUMBERS = 2**22  # in the densities of all places, unless that leaves too few states
# No value of the places may take a name that a saved file has for something else.
_TAKEN = re.compile(
    r"point|width|layer|edge|entry|part|side|coefficients?|correction|profile_basis|each_place|"
    r"(basis|matrix)(_.*)?|place_(profile|layer|width|gap)"
)


class Figures(NamedTuple):
    """Each subsystem's mass, mean and variance, and the model's `quantities`."""

    summaries: Mapping[str, Mapping[str, Estimate]]
    declared: Mapping[str, Estimate]


def _add_figures(
    dataset: xr.Dataset, figures: Figures, leading: tuple[str, ...], prefix: str = ""
) -> None:
    summaries = list(figures.summaries.values())
    found = {kind: ("subsystem", [own[kind] for own in summaries]) for kind in summaries[0]}
    if figures.declared:
        dataset.coords["quantity_name"] = np.array(list(figures.declared), dtype=object)
        found["quantity"] = "quantity_name", list(figures.declared.values())
    for kind, (last, estimates) in found.items():
        for suffix, values in zip(("", "_error"), np.stack(estimates, axis=-1), strict=True):
            dataset[prefix + kind + suffix] = (*leading, last), values


def _add_curves(dataset: xr.Dataset, source: Densities, leading: tuple[str, ...]) -> None:
    states = list(zip(source.names, dataset["state"].values, strict=True))
    curves = {own.__name__: [own(*item) for item in states] for own in (source.density, source.cdf)}
    if bands := [band for item in states if (band := source.band(*item)) is not None]:
        curves["band_low"], curves["band_high"] = map(list, zip(*bands, strict=True))
    dimensions = (*leading, "subsystem", "point")
    while curves:  # Each is let go of as soon as it is copied.
        values = np.stack(curves.pop(key := next(iter(curves))), axis=1)
        dataset[key] = dimensions, values.reshape([dataset.sizes[own] for own in dimensions])


def to_dataset(
    solution: Densities, pooled: Figures, by_place: Figures | None, warnings: Sequence[str]
) -> xr.Dataset:
    """Arrays over `time`, `subsystem` and `point`, and over `place` if there are figures for it.

    Each subsystem has its own `state` points.
    """
    names, model = solution.names, solution.model
    states = [
        place_states(solution, name, _MOST_NUMBERS) if by_place else sample_states(solution, name)
        for name in names
    ]
    dataset = xr.Dataset(
        coords={
            "time": solution.times,
            "subsystem": np.array(names, dtype=object),
            "label": ("subsystem", np.array([part.label for part in model.subsystems], object)),
            "state": (("subsystem", "point"), np.array(states)),
        },
        attrs={
            "title": model.title,
            "model": model.to_toml(),
            "method": solution.method.name,
            "settings": json.dumps(solution.method.settings()),
            "runs": solution.runs,
            "warnings": "\n".join(warnings),
            "version": VERSION,
        },
    )
    if solution.correction is not None:
        dataset["correction"] = "time", solution.correction
    if by_place is None:
        _add_curves(dataset, solution, ("time",))
        _add_figures(dataset, pooled, ("time",))
    else:
        dataset.coords["place"] = np.array(solution.places, dtype=object)
        _add_curves(dataset, PlaceRows(solution), ("time", "place"))
        _add_figures(dataset, by_place, ("time", "place"))
        _add_figures(dataset, pooled, ("time",), "pooled_")
        for name, values in model.place_values.items():
            while name in dataset.variables or _TAKEN.fullmatch(name):
                name = f"value_{name}"
            dataset.coords[name] = "place", values
    if model.places is not None and model.place is not None:
        dataset.attrs["place"] = model.places.names[model.place]
    if solution.seed is not None:
        dataset.attrs["seed"] = solution.seed
    if solution.known_error is not None:
        dataset.attrs["error_estimate"] = solution.known_error
    return dataset
