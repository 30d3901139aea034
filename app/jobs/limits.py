"""How much one visitor may ask of the server.

The command line reads its defaults from here, so the solver is imported only when needed.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpcm_core import Model, ModelError
    from mpcm_core.methods import Method

MEGABYTE = 2**20
_METHOD_SETTINGS = ("nodes", "agents", "bins", "runs")


@dataclass(frozen=True)
class Limits:
    """Each field is set by the flag `--max-FIELD`. The defaults allow the paper's sizes."""

    nodes: int = 1000
    subsystems: int = 12
    places: int = 10_000
    agents: int = 1_000_000
    bins: int = 1000
    runs: int = 1000
    snapshots: int = 1001
    points: int = 1000  # of one sweep
    t_end: float = 10_000
    seconds: float = 600  # of processor time, for one job
    memory: int = 2048  # MB, for one job
    upload: int = 64  # MB, for one file
    visitors: int = 100

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not 0 < value < float("inf"):
                raise ValueError(f"{flag(field.name)} is {value}, but must be a number above 0.")

    def check(
        self,
        model: Model,
        method: Method | None = None,
        *,
        snapshots: int | None = None,
        t_end: float | None = None,
        points: int = 1,
        vary: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        """Raise `ModelError` if the work is past a limit.

        For a sweep, `points` counts its points; `vary`, the values of each swept parameter,
        makes the suggested command exact.
        """
        settings = method.settings() if method is not None else {}
        asked: list[tuple[str, float | None, str, tuple[str, ...]]] = [
            ("subsystems", len(model.subsystems), "subsystems", ()),
            ("places", len(model.places or ()), "places", ()),
            *((name, settings.get(name), name, ("method", name)) for name in _METHOD_SETTINGS),
            ("snapshots", snapshots, "snapshots", ("run", "snapshots")),
            ("t_end", t_end, "as the final time", ("run", "t_end")),
            ("points", points, "sweep points", ()),
        ]
        for name, value, what, place in asked:
            limit = getattr(self, name)
            if value is not None and not value <= limit:
                from .local_command import advice

                raise refusal(
                    f"This asks for {value:,.10g} {what}, and this server's limit is "
                    f"{limit:,.10g} ({flag(name)}). "
                    + advice(model, method, snapshots, t_end, points, vary),
                    place,
                )

    def check_upload(self, size: int) -> None:
        """Raise `ModelError` if a file of `size` bytes is too large."""
        if size > self.upload * MEGABYTE:
            raise refusal(
                f"This file has {size / MEGABYTE:,.1f} MB, and this server's limit is "
                f"{self.upload:,} MB ({flag('upload')}). To use it on your own computer, name "
                "it in a model file and run: mpcm run model.toml"
            )

    def check_arguments(self, arguments: Sequence[object]) -> None:
        """Check the models and methods that a job is given, in case its page did not."""
        models, methods = models_and_methods(arguments)
        for model in models:
            self.check(model)
            for method in methods:
                self.check(model, method)

    def overrun(self, name: str, arguments: Sequence[object]) -> ModelError:
        """The error for a job that was stopped at the limit on `seconds` or `memory`."""
        from .local_command import advice

        unit = {"seconds": "seconds of computing", "memory": "MB of memory"}[name]
        models, methods = models_and_methods(arguments)
        remedy = (
            advice(models[0], methods[0] if methods else None)
            if models
            else "To run it on your own computer, download the model and run: mpcm run model.toml"
        )
        return refusal(
            f"This was stopped at this server's limit of {getattr(self, name):,.10g} {unit} "
            f"({flag(name)}). {remedy}"
        )


def flag(name: str) -> str:
    return "--max-" + name.replace("_", "-")


def refusal(message: str, place: tuple[str, ...] = ()) -> ModelError:
    from mpcm_core import ModelError

    return ModelError(message, place=place)


def models_and_methods(arguments: Sequence[object]) -> tuple[list[Model], list[Method]]:
    from mpcm_core import Model
    from mpcm_core.methods import Method

    def walk(value: object, depth: int) -> Iterator[object]:
        if isinstance(value, Model | Method):
            yield value
        elif depth and isinstance(value, tuple | list):
            for part in value[:16]:  # a longer sequence holds numbers
                yield from walk(part, depth - 1)
        elif depth and is_dataclass(value):
            for field in fields(value):
                yield from walk(getattr(value, field.name), depth - 1)

    found = list(walk(tuple(arguments), 3))
    models = [value for value in found if isinstance(value, Model)]
    return models, [value for value in found if isinstance(value, Method)]
