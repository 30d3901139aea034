"""What a fit gives."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ...errors import Stop
from ...methods import Method
from ...model import Model
from ...numerics import Array
from .digits import with_interval
from .forecast import Forecast, Probes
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
    _probes: Probes | None = None

    def forecast(self, times: ArrayLike, *, stop: Stop | None = None) -> Forecast:
        """The fitted model at increasing `times`, with 95% bands from the estimates' errors."""
        free = list(self.values)
        return Forecast(self.model, self.method, free, self.covariance, times, stop, self._probes)

    def rounded(self, name: str) -> tuple[str, str, str]:
        """An estimate and the ends of its interval, with the digits that the interval warrants."""
        return with_interval(self.values[name], *self.intervals[name])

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
