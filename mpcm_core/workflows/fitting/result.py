"""What a fit gives."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ...errors import Stop
from ...methods import Method
from ...model import Model
from ...numerics import Array
from .forecast import Forecast
from .goodness import Baseline, Check


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """The best `values`, their 95% `intervals`, and the `model` at those values.

    docs/fitting.md describes the other members. A result holds no row of a survey.
    """

    model: Model
    values: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    covariance: Array
    log_likelihood: float
    aic: float
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    checks: tuple[Check, ...]
    baselines: tuple[Baseline, ...]
    profiles: dict[str, tuple[Array, Array]]
    method: Method
    seed: int
    solves: int
    failures: int

    def forecast(self, times: ArrayLike, *, stop: Stop | None = None) -> Forecast:
        """The fitted model at increasing `times`, with 95% bands from the estimates' errors."""
        return Forecast(self.model, self.method, list(self.values), self.covariance, times, stop)

    def rounded(self, name: str) -> tuple[str, str, str]:
        """An estimate and the ends of its interval, with the digits that the interval warrants."""
        value, ends = self.values[name], self.intervals[name]
        gaps = [abs(end - value) for end in ends if 0 < abs(end - value) < math.inf]
        digits = 1 - math.floor(math.log10(max(gaps, default=abs(value) or 1.0)))
        value_text, low, high = (f"{at:z.{max(digits, 0)}f}" for at in (value, *ends))
        return value_text, low, high

    def summary(self) -> list[str]:
        """The estimates and how well the model fits, a line for each."""
        lines = [
            "{} = {}, 95% interval {} to {}".format(name, *self.rounded(name))
            for name in self.values
        ]
        lines.append(f"Log-likelihood {self.log_likelihood:z.2f}, AIC {self.aic:z.2f}")
        for each in self.baselines:
            verdict = f"{abs(each.gain):,.1f} {'better' if each.gain >= 0 else 'worse'}"
            held_out = ", held out" * each.held_out
            lines.append(f'{each.name}{held_out}: {verdict} than "nothing changes"')
        return lines

    def __repr__(self) -> str:
        return "\n".join([*self.summary(), *(f"Warning: {text}" for text in self.warnings)])
