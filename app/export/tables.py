"""The numbers behind each plot, as tidy tables.

Tables hold hidden subsystems too. Each row names its method and says whether that is off, so that
no selection of rows can lose the warning.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mpcm_core import Solution
from mpcm_core.io import density_table, summary_table

from ..charts.figures import at_time
from ..jobs.frames import HEAT_CELLS, mass_drift
from .plotted_rows import curve_rows, quantity_rows
from .scene import Scene, cells, rule_grid


def snapshot(scene: Scene) -> pd.DataFrame:
    return _at_times(scene, [scene.time])


def grid(scene: Scene) -> pd.DataFrame:
    return _at_times(scene, scene.grid_times)


def densities(scene: Scene) -> pd.DataFrame:
    return each_curve(scene, density_table)


def heat(scene: Scene) -> pd.DataFrame:
    def table(solution: Solution) -> pd.DataFrame:
        if scene.subsystem not in solution.names:  # a pinned run of another model
            return pd.DataFrame()
        return _cell_table(solution, scene.subsystem, HEAT_CELLS)

    return each_curve(scene, table)


def trends(scene: Scene) -> pd.DataFrame:
    def table(solution: Solution) -> pd.DataFrame:
        drift = np.tile(mass_drift(solution), len(solution.names))
        return summary_table(solution).assign(drift=drift)

    return each_curve(scene, table)


def quantities(scene: Scene) -> pd.DataFrame:
    return each_curve(scene, lambda solution: quantity_rows(solution, scene.quantities))


def lorenz(scene: Scene) -> pd.DataFrame:
    return each_curve(scene, lambda solution: curve_rows(solution, "lorenz", scene.time))


def tail(scene: Scene) -> pd.DataFrame:
    return each_curve(scene, lambda solution: curve_rows(solution, "tail", scene.time))


def rule(scene: Scene) -> pd.DataFrame:
    x, second, levels, phi = rule_grid(scene.model, scene.interaction)
    part = scene.model.interactions[scene.interaction]
    return pd.DataFrame(
        {
            "agent": part.agent,
            "partner": part.partner or "",
            "x": np.tile(x, len(levels)),
            second: np.repeat(levels, len(x)),
            "phi": phi.ravel(),
            "jump": (phi - x).ravel(),
        }
    )


def histograms(scene: Scene) -> pd.DataFrame:
    """Every bin of every simulation, beside the curve's density at the bin's middle."""
    tables = []
    for simulation in scene.simulations:
        solution = simulation.solution
        for name in solution.names:
            table = _cell_table(solution, name, scene.bins)
            middles = ((table["state_low"] + table["state_high"]) / 2).to_numpy()[: scene.bins]
            band = solution.band(name, middles)
            for column, values in zip(("band_low", "band_high"), band or (), strict=False):
                table[column] = values.ravel()
            # A curve that broke down is shorter, and leaves the later rows empty.
            table["curve"] = pd.Series(scene.solution.density(name, middles).ravel())
            table.insert(0, "method", solution.method.name)
            tables.append(table.assign(runs=solution.runs, warning=_warning(scene, solution)))
    return pd.concat(tables, ignore_index=True)


def differences(scene: Scene) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "method": simulation.solution.method.name,
            "curve_method": scene.solution.method.name,
            "runs": simulation.solution.runs,
            "seed": simulation.solution.seed,
            "difference": scene.difference(simulation),
            "seconds": simulation.seconds,
            "seconds_per_run": simulation.seconds / simulation.solution.runs,
            "warning": _warning(scene, simulation.solution),
        }
        for simulation in scene.simulations
    )


def _warning(scene: Scene, simulated: Solution) -> str:
    curve = [f"curve: {scene.verdict.flag}"] if scene.verdict.flag else []
    return ", ".join(curve + ["simulation: may be off"] * bool(simulated.warnings))


def _cell_table(solution: Solution, name: str, count: int) -> pd.DataFrame:
    edges, density, cdf = cells(solution, name, count)
    times = solution.times
    return pd.DataFrame(
        {
            "time": np.repeat(times, count),
            "subsystem": name,
            "state_low": np.tile(edges[:-1], len(times)),
            "state_high": np.tile(edges[1:], len(times)),
            "density": density.ravel(),
            "cdf": cdf.ravel(),
        }
    )


def _at_times(scene: Scene, times: Sequence[float]) -> pd.DataFrame:
    def table(solution: Solution) -> pd.DataFrame:
        moments = filter(None, (at_time(solution, time) for time in times))
        tables = [density_table(moment) for moment in moments]
        return pd.concat(tables) if tables else pd.DataFrame()

    return each_curve(scene, table)


def each_curve(
    scene: Scene, tabulate: Callable[[Solution], pd.DataFrame], reference: bool = True
) -> pd.DataFrame:
    """The result's rows, and then those of Galerkin and of a pinned run where they are drawn."""
    curves = [(scene.solution, scene.verdict.estimate, scene.verdict.flag)]
    if reference and scene.reference is not None:
        curves.append((scene.reference, None, scene.reference_flag))
    if scene.pinned is not None:
        curves.append((scene.pinned, scene.pinned_estimate, scene.pinned_caution))
    tables = []
    for position, (solution, estimate, flag) in enumerate(curves, 1):
        table = tabulate(solution)
        if scene.pinned is not None:
            table.insert(0, "run", "pinned" if position == len(curves) else "shown")
        table.insert(0, "method", solution.method.name)
        # An estimate is good to a small factor, so more digits would only lengthen every row.
        error = np.nan if estimate is None else float(f"{estimate:.2g}")
        tables.append(table.assign(estimated_error=error, warning=flag))
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
