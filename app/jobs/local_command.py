"""The command that runs on a visitor's own computer what the server has refused."""

import shlex
from collections.abc import Mapping, Sequence

from mpcm_core import Model
from mpcm_core.methods import Method

from .gallery import examples


def advice(
    model: Model,
    method: Method | None = None,
    snapshots: int | None = None,
    t_end: float | None = None,
    points: int = 1,
    vary: Mapping[str, Sequence[float]] | None = None,
) -> str:
    """A sentence that ends in the command."""
    example = _as_example(model)
    words = ["mpcm", "sweep" if points > 1 else "run", *(example or ["model.toml"])]
    if method is not None:
        words += ["--method", method.name]
        # A setting is left out only if neither the method nor the file would change it.
        defaults, in_file = type(method)().settings(), dict(model.run.settings)
        for name, value in method.settings().items():
            if value is not None and (value != defaults[name] or name in in_file):
                words += [f"--{name}", _text(value)]
    if t_end is not None:
        words += ["--t-end", _text(t_end)]
    if points > 1:
        spans = [f"{n}={_text(v[0])}:{_text(v[-1])}:{len(v)}" for n, v in (vary or {}).items()]
        for span in spans or [f"NAME=START:STOP:{points}"]:
            words += ["--vary", span]
        words += ["--out", "sweep.csv"]
    elif snapshots is not None:
        words += ["--snapshots", str(snapshots)]
    first = "" if example else "download the model as model.toml and "
    return f"To run it on your own computer, {first}use: {shlex.join(words)}"


def fit_advice(free: Sequence[str]) -> str:
    words = ["mpcm", "fit", "model.toml", *(["--free", *free] if free else [])]
    return (
        "To run it on your own computer, download the script, or save the model beside its data "
        f"and use: {shlex.join(words)}"
    )


def _as_example(model: Model) -> list[str] | None:
    """An example's name and `--set` flags, if the model differs from it in values alone."""
    values = {parameter.name: parameter.value for parameter in model.parameters}
    for name, example in examples().items():
        original = {parameter.name: parameter.value for parameter in example.parameters}
        if (
            example.subsystems == model.subsystems
            and example.interactions == model.interactions
            and example.places == model.places
            and example.title == model.title
            and original.keys() == values.keys()
        ):
            changed = [f"{key}={_text(v)}" for key, v in values.items() if v != original[key]]
            return [name, *(word for change in changed for word in ("--set", change))]
    return None


def _text(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)
