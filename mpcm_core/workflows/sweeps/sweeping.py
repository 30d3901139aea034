"""Solve a model at every value of one parameter, or at every pair of values of two."""

from __future__ import annotations

import warnings
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ...errors import Stop
from ...jobs import MAX_WORKERS, died, run_tasks
from ...methods import Method, Progress
from ...model import Model, fields
from .plan import Plan, make_plan
from .point import DIED, Point, failed_point, solve_point
from .results import Results

if TYPE_CHECKING:
    import xarray


def run_points(
    plan: Plan,
    indices: Iterable[int],
    executor: Executor | None = None,
    workers: int | None = None,
    stop: Stop | None = None,
) -> Generator[Point, None, None]:
    """Those points, in the order in which they finish. Closing the generator ends the work."""
    if workers is not None:
        workers = fields.whole(workers, "The number of workers", ("workers",), 1, MAX_WORKERS)
    # Not the plan itself, whose axes would make every task as large as the sweep.
    shared = plan.model, plan.method, plan.times
    tasks = ((*shared, at, plan.values(at), plan.quantities) for at in indices)
    with closing(run_tasks(solve_point, tasks, executor, workers=workers, stop=stop)) as finished:
        for (*_, index, values, _), future in finished:
            if (error := future.exception()) is None:
                yield future.result()
            else:
                why = DIED if died(error) else f"The executor could not run this point: {error!r}"
                yield failed_point(index, values, why, lost=True)


def sweep(
    model: Model,
    method: Method | None = None,
    vary: Mapping[str, ArrayLike] | None = None,
    times: ArrayLike | None = None,
    *,
    quantities: str | Iterable[str] = (),
    executor: Executor | None = None,
    workers: int | None = None,
    stop: Stop | None = None,
    progress: Progress | None = None,
) -> xarray.Dataset:
    """Solve the model at each combination of the values in `vary`, such as `{"gamma": [0.2, 0.4]}`.

    The dataset has a dimension for each parameter. It holds each subsystem's `mass`, `mean`,
    `variance` and `density` at the last of `times`, and each point's `error_estimate`, `status`
    and `note`. A point that fails has NaN and its reason, and the others go on.

    `quantity` has the model's quantities and any further formulas in `quantities`, such as
    `["gini(traders)"]`, along `quantity_name`. Each number has its error, as in `mean_error`.
    Places are pooled. For one, or for their extremes, ask for `at(north, ...)` or `highest(...)`.

    Points go to `executor`, or else to `workers` local processes, by default one for each core.
    The results do not depend on either. `method`, `times`, `stop` and `progress` are as in `solve`.
    """
    plan = make_plan(model, method, vary, times, quantities)
    results = Results(plan)
    with closing(run_points(plan, range(plan.size), executor, workers, stop)) as points:
        for point in points:
            results.add(point)
            if progress is not None:
                progress(results.done / plan.size)
    if cautions := results.cautions():
        warnings.warn(" ".join([*cautions, 'See the sweep\'s "status" and "note".']), stacklevel=2)
    return results.to_xarray()
