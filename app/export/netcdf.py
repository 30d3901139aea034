"""The result as NetCDF, with a pinned run in the group `pinned`."""

import io

import xarray as xr

from mpcm_core import Solution
from mpcm_core.io import netcdf_bytes

from .scene import Scene


def netcdf(scene: Scene) -> bytes:
    shown = _judged(scene.solution, scene.verdict.estimate, scene.verdict.caution)
    if scene.pinned is None:
        return shown
    pinned = _judged(scene.pinned, scene.pinned_estimate, scene.pinned_caution)
    file, dataset = io.BytesIO(shown), xr.load_dataset(io.BytesIO(pinned), engine="h5netcdf")
    dataset.attrs["label"] = scene.pinned_label
    dataset.to_netcdf(file, mode="a", group="pinned", engine="h5netcdf")
    return file.getvalue()


def _judged(solution: Solution, estimate: float | None, caution: str) -> bytes:
    """The verdict goes where `Solution.warnings` and `error_estimate()` find it again."""
    *earlier, last = solution.snapshots
    if caution:
        last = last._replace(warnings=(*last.warnings, caution))
    return netcdf_bytes(
        Solution(solution.model, solution.method, [*earlier, last], solution.runs, estimate)
    )
