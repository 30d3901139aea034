"""Arguments that several subcommands take, and what they mean."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from .terminal import say

if TYPE_CHECKING:
    from mpcm_core import Model
    from mpcm_core.io import FoundPlaces
    from mpcm_core.methods import Method
    from mpcm_core.model.samples import Fit
    from mpcm_core.numerics import Array

ModelSource = Annotated[
    str, Argument(metavar="MODEL", help="A model file, or an example's name.", show_default=False)
]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change a parameter. Repeatable.")
]
MethodName = Annotated[
    str | None,
    Option(
        metavar="NAME", help="mpcm, galerkin, tau-leaping, hybrid or agents. Default: the model's."
    ),
]
FinalTime = Annotated[float | None, Option(metavar="T", help="Final time. Default: the model's.")]
Snapshots = Annotated[
    int | None,
    Option(
        metavar="COUNT",
        help="Snapshots, evenly spaced from t = 0. Default: 201, or fewer for many places.",
    ),
]
Nodes = Annotated[int | None, Option(metavar="N", help="MPCM: the number of nodes.")]
Correction = Annotated[
    str | None, Option(metavar="MODE", help="MPCM: global, per_interaction or none.")
]
Step = Annotated[float | None, Option(metavar="STEP", help="MPCM: a fixed RK4 time step.")]
Tolerance = Annotated[float | None, Option(metavar="ERROR", help="Galerkin: the error allowed.")]
# A float, so that 1e6 can be typed.
AgentCount = Annotated[float | None, Option(metavar="COUNT", help="Stochastic: agents in all.")]
Bins = Annotated[int | None, Option(metavar="COUNT", help="Tau-leaping and hybrid: bins.")]
Tau = Annotated[float | None, Option(metavar="STEP", help="Tau-leaping and hybrid: time step.")]
Threshold = Annotated[
    int | None, Option(metavar="COUNT", help="Hybrid: agents in a bin that count as many.")
]
Runs = Annotated[int | None, Option(metavar="COUNT", help="Stochastic: runs to average.")]
Seed = Annotated[int | None, Option(metavar="S", help="Stochastic: the seed. Default: a new one.")]


def open_model(
    source: str,
    assignments: list[str] | None = None,
    fits: "list[Fit] | None" = None,
    places: "list[FoundPlaces] | None" = None,
) -> "Model":
    """The model with `--set` applied. Callers show its data notes, and the lists take the rest."""
    from mpcm_core import ModelError, load_model
    from mpcm_core.errors import quote

    found = [] if fits is None else fits
    read = [] if places is None else places
    model = load_model(source, fits=found, places=read)
    for warning in (warning for own in read for warning in own.warnings) if places is None else ():
        say(warning, "yellow")
    for hint in (hint for fit in found for hint in fit.hints) if fits is None else ():
        say(hint, "yellow")
    values = {}
    for assignment in assignments or []:
        name, _, value = assignment.partition("=")
        try:
            values[name.strip()] = float(value.replace("−", "-"))
        except ValueError:
            raise ModelError(
                f"--set {quote(assignment)} must be a name and a number, as in --set gamma=0.6."
            ) from None
    return model.with_parameters(**values)


def choose_times(model: "Model", t_end: float | None, snapshots: int | None) -> "Array":
    """The times that the flags ask for, with the model's where they are silent."""
    from mpcm_core.methods import default_times, even_times

    if snapshots is None:
        return default_times(model, t_end)
    return even_times(model.run.t_end if t_end is None else t_end, snapshots)


def choose_method(model: "Model", name: str | None, **flags: Any) -> "Method":
    """The method that the flags ask for, with the model's settings where they are silent.

    A flag of another method is an error, except a seed, which scripts pass to every method.
    """
    from mpcm_core import ModelError
    from mpcm_core.methods import METHODS, method_for

    plain = method_for(model, name)
    given = {key: value for key, value in flags.items() if value is not None}
    for key in given.keys() - plain.settings().keys() - {"seed"}:
        takers = [other for other, kind in METHODS.items() if key in kind().settings()]
        raise ModelError(
            f"--{key} is not a setting of {plain.label}. Drop it, or pass --method "
            f"{' or '.join(takers)}."
        )
    return method_for(model, name, **{key: given[key] for key in given if key in plain.settings()})
