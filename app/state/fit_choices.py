"""What the Fit view frees and shows, as the workspace's field `fit` holds it."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from mpcm_core import Model, ModelError
from mpcm_core.model import fields, limits
from mpcm_core.workflows.fitting import MAX_STARTS

PLOTS = {
    "data": "Data and model",
    "residuals": "Residuals",
    "profiles": "Profiles",
    "forecast": "Forecast",
}


@dataclass(frozen=True)
class FitChoices:
    """Parameters are free unless they are `fixed`. What is None follows from the model and data."""

    fixed: tuple[str, ...] = ()
    starts: int | None = None
    plot: str = "data"
    ahead: float | None = None  # how far the forecast goes beyond the data, in the model's time

    @staticmethod
    def read(stored: Any) -> "FitChoices":
        """The inverse of `stored`. It checks what came from a link."""
        place = ("fit",)
        given = fields.table({} if stored is None else stored, "The fit", place, tuple(_DEFAULTS))
        fixed, starts, plot, ahead = (_DEFAULTS | given).values()
        if not isinstance(fixed, list | tuple) or len(fixed) > limits.MAX_PARAMETERS:
            raise ModelError("The fit's fixed parameters must be a list of names.", place)
        return FitChoices(
            tuple(fields.text(name, "A fixed parameter", place, 255) for name in fixed),
            None if starts is None else fields.whole(starts, "Starts", place, 1, MAX_STARTS),
            fields.choice(plot, "The fit's plot", place, PLOTS),
            None if ahead is None else fields.positive(ahead, "Ahead", place, limits.MAX_TIME),
        )

    @property
    def stored(self) -> dict[str, Any] | None:
        """Only what differs from the defaults, so that links stay short."""
        return {key: own for key, own in asdict(self).items() if own != _DEFAULTS[key]} or None

    def changes(self, **values: Any) -> dict[str, Any]:
        """The arguments for `Workspace.change`."""
        return {"fit": replace(self, **values).stored}

    def free(self, model: Model) -> tuple[str, ...]:
        return tuple(name for name in model.values if name not in self.fixed)


_DEFAULTS = asdict(FitChoices())
