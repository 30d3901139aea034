"""Keeps the forecast of a finished fit."""

import math
from collections.abc import Callable
from typing import Any

from mpcm_core import ModelError
from mpcm_core.workflows.fitting import Digest

from ...jobs.forecasting import Outlook, forecasting
from ...jobs.limits import Limits
from ...jobs.visit import Job, Visit
from ..editor.texts import as_argument
from .runner import Record


def usual_ahead(digest: Digest, limits: Limits) -> float:
    """About half as long as the data go on, if the server allows that."""
    known = float(digest.times[-1]) or 2.0
    ahead = round(known / 2, max(-math.floor(math.log10(known / 2)), 0))
    return max(min(ahead, limits.t_end - known), 0.0)


def forecast_arguments(record: Record, ahead: float, limits: Limits) -> tuple[Any, ...]:
    """Those of the job `forecasting`. Raises `ModelError` beyond the server's limit."""
    model, until = record.result.model, float(record.digest.times[-1]) + ahead
    limits.check(model, t_end=until)
    means = {name: f"mean({as_argument(name)})" for name in model.names}
    return record.digest, record.result, until, means


class Forecaster:
    def __init__(self, visit: Visit, changed: Callable[[], object]) -> None:
        self._visit, self._changed = visit, changed
        self.outlook: Outlook | None = None
        self.problem: Exception | None = None
        self._asked: tuple[Record, float] | None = None
        self._job: Job | None = None

    def follow(self, record: Record, ahead: float) -> None:
        if (record, ahead) == self._asked:
            return
        if self._job:
            self._job.cancel()
        self._asked, self.outlook, self.problem = (record, ahead), None, None
        try:
            arguments = forecast_arguments(record, ahead, self._visit.limits)
        except ModelError as error:
            self.problem = error.with_traceback(None)
        else:
            self._job = self._visit.submit(
                forecasting, *arguments, on_item=self._receive, on_error=self._fail, later=True
            )

    def _receive(self, outlook: Outlook) -> None:
        self.outlook = outlook
        self._changed()

    def _fail(self, error: Exception) -> None:
        self.problem = error
        self._changed()
