"""Solutions in NetCDF files.

A file holds `Solution.to_xarray()` for other programs, and beside it the method's own
coefficients, from which `load_solution` rebuilds the solution exactly. That of one place keeps the
coefficients of them all, since its errors and some of its quantities depend on the others.
"""

import json
import os
import tomllib
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import ModelError, quote
from ..methods import make_method
from ..model import Model
from ..results import Solution
from .coefficients import snapshots_in, with_snapshots
from .files import check_destination, replacing, write_bytes
from .place_exports import place_density_table, place_geojson
from .tables import density_table, to_csv

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1
_TABLES = (".csv.gz", ".tsv", ".txt", ".xls", ".xlsx", ".json", ".parquet")


def _with_coefficients(solution: Solution, errors: bool = True) -> "xr.Dataset":
    dataset = with_snapshots(solution.to_xarray(errors), (solution.whole or solution).snapshots)
    for variable in dataset.data_vars.values():
        if "place" in variable.dims:
            variable.encoding.update(zlib=True, complevel=1, shuffle=True)
        if {"place", "point"} <= set(variable.dims):  # These are only for other programs.
            variable.encoding.update(dtype="float32")
    return dataset.assign_attrs(solution_format=FORMAT)


def write_netcdf(dataset: "xr.Dataset", path: Path) -> None:
    """Write any dataset, whole or not at all."""
    with replacing(path) as scratch:
        dataset.to_netcdf(scratch, engine="h5netcdf")


def netcdf_bytes(solution: Solution) -> bytes:
    """The content of a solution's file, for a download."""
    return bytes(_with_coefficients(solution).to_netcdf(engine="h5netcdf"))


def save_solution(solution: Solution, path: str | os.PathLike[str], errors: bool = True) -> None:
    """Write a solution, with its model, settings and seed, as a NetCDF file.

    A name that ends in `.csv` gets a table of the densities instead, which cannot be loaded again.
    One that ends in `.geojson` gets the places with their final figures.
    With `errors=False` no second solution is computed, and the figures' errors are NaN.
    """
    check_destination(target := Path(path))
    if target.suffix.lower() == ".csv":
        table = place_density_table if solution.places else density_table
        write_bytes(target, to_csv(table(solution)))
    elif target.suffix.lower() == ".geojson":
        write_bytes(target, place_geojson(solution, errors=errors))
    else:
        if target.name.lower().endswith(_TABLES):
            warnings.warn(
                f"{quote(target.name)} gets NetCDF, whatever its name. For a table, use .csv.",
                stacklevel=2,
            )
        write_netcdf(_with_coefficients(solution, errors), target)


def _rebuild(dataset: "xr.Dataset") -> Solution:
    # With its places inside, a model may be larger than a model file can be.
    model = Model.from_dict(tomllib.loads(dataset.attrs["model"]))
    solution = Solution(
        model,
        make_method(dataset.attrs["method"], **json.loads(dataset.attrs["settings"])),
        snapshots_in(dataset, len(model.places or ())),
        runs=int(dataset.attrs["runs"]),
    )
    if "place" in dataset.attrs:
        solution = solution.at(dataset.attrs["place"])
    if "error_estimate" in dataset.attrs:
        solution.known_error = float(dataset.attrs["error_estimate"])
    return solution


def load_solution(path: str | os.PathLike[str]) -> Solution:
    """Open a NetCDF file written by `save_solution`, `mpcm run` or the dashboard."""
    import xarray as xr

    what = quote(path, 200)
    if not os.path.isfile(path):
        raise ModelError(f"Cannot open {what}: there is no such file.")
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError):
        problem = "it is damaged, or is not a NetCDF-4 file"
        if Path(path).suffix.lower() == ".csv":
            problem = "a table holds no model. Read it with pandas, or save the solution as .nc"
        raise ModelError(f"Cannot open {what}: {problem}.") from None
    version = dataset.attrs.get("solution_format")
    if version is None:
        raise ModelError(f"{what} is a NetCDF file, but not a solution. Open it with xarray.")
    if version != FORMAT:
        raise ModelError(
            f"{what} has format {version}, and this release reads up to format {FORMAT}. "
            "Upgrade MPCM."
        )
    try:
        return _rebuild(dataset)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise ModelError(f"Cannot open {what}: part of it is damaged ({error}).") from None
