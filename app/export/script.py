"""A Python script that makes the result on screen again, with the library's public names alone.

Users' text enters it only as string literals written by `repr`.
"""

import math
import pprint
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any

from mpcm_core import Model, Table, __version__
from mpcm_core.errors import Stop
from mpcm_core.methods import Method
from mpcm_core.results import state_label

from ..jobs.solving import Request

_WIDTH = 100

_SCRIPT = '''\
"""Reproduces a result from the dashboard of MPCM {version}."""

{caution}import matplotlib.pyplot as plt
import numpy as np

from mpcm_core import {imports}

model = {model}
times = np.linspace(0, {t_end!r}, {snapshots})

try:
    solution = solve(model, {method}, times)
except SolveError as error:
    if error.solution is None:
        raise
    print(error)
    solution = error.solution  # as far as it got
print(solution, *solution.warnings, sep="\\n")
print(f"Estimated error: {{solution.error_estimate():.2g}} of the population")
{quantities}{simulations}
shown = np.abs(solution.times - {time!r}).argmin()
for name in {names}:
    u = solution.grid(name)
    plt.plot(u, solution.{quantity}(name, u)[shown], label={label})
{pinned}plt.title(f"t = {{solution.times[shown]:g}}")
plt.xlabel({xlabel}, parse_math=False)
plt.ylabel("{ylabel}")
plt.xlim(solution.state_range())
{scale}plt.legend()
{places}plt.show()
'''
_PINNED = """
pinned_model = {model}
try:
    pinned = solve(pinned_model, {method}, np.linspace(0, {t_end!r}, {snapshots}))
except SolveError as error:
    if error.solution is None:
        raise
    print(error)
    pinned = error.solution
print("Pinned:", pinned, *pinned.warnings, sep="\\n")
print(f"Estimated error of the pinned run: {{pinned.error_estimate():.2g}} of the population")
row = np.abs(pinned.times - {time!r}).argmin()
for name in {names} if {time!r} <= pinned.times[-1] else []:
    u, label = pinned.grid(name), name.replace("$", r"\\$") + ", pinned"
    plt.plot(u, pinned.{quantity}(name, u)[row], "-.", label=label)

"""
_PLACES = """
values = solution.by_place({quantity})  # a row for each time, and a column for each place
plt.figure()
{drawing}plt.title({quantity}, parse_math=False)
"""
_GRID = """\
plt.imshow(values[shown].reshape(model.places.grid[::-1]), origin="lower")
plt.colorbar()
"""
_LINES = """\
plt.plot(solution.times, values)
plt.xlabel("Time t")
if len(solution.places) <= 10:
    plt.legend([name.replace("$", r"\\$") for name in solution.places])
"""
_QUANTITIES = """\
for name in model.quantities:
    print(name, solution.estimate(name).text())
"""


@dataclass(frozen=True)
class Recipe:
    """What a script repeats. It needs no result, so a run that a server refuses has one too."""

    request: Request
    simulations: tuple[Method, ...]
    time: float
    names: tuple[str, ...]
    log: bool
    cumulative: bool
    caution: str
    pinned: Request | None = None
    coloured_by: str = "mass()"  # the quantity of the map, if the model has places


def write_script(recipe: Recipe) -> str:
    model, method = recipe.request.model, recipe.request.method
    requests = list(filter(None, (recipe.request, recipe.pinned)))
    methods = (type(each).__name__ for each in (*recipe.simulations, *(r.method for r in requests)))
    imports = imported([run.model for run in requests], "SolveError", "solve", *methods)
    printable = "".join(letter if letter.isprintable() else " " for letter in recipe.caution)
    caution = "".join(f"# {line}\n" for line in textwrap.wrap(printable, _WIDTH - 2))
    runs = "".join(f"    solve(model, {_call(each, 4)}, times),\n" for each in recipe.simulations)
    mathematical = any("$" in name for name in recipe.names)
    return _SCRIPT.format(
        version=__version__,
        caution=caution and caution + "\n",
        imports=imports,
        model=model_code(model),
        t_end=recipe.request.t_end,
        snapshots=len(recipe.request.times),
        method=_call(method, 4),
        simulations=runs and f'\nsimulations = [\n{runs}]\nprint(*simulations, sep="\\n")\n',
        quantities=_QUANTITIES * bool(model.quantities),
        xlabel=repr(state_label(model, recipe.names)),
        time=recipe.time,
        names="model.names" if recipe.names == model.names else repr(list(recipe.names)),
        quantity="cdf" if recipe.cumulative else "density",
        label='name.replace("$", r"\\$")' if mathematical else "name",
        ylabel="Cumulative mass F(t, u)" if recipe.cumulative else "Density f(t, u)",
        pinned=_pinned(recipe, recipe.pinned) if recipe.pinned else "",
        scale='plt.yscale("log")\n' * recipe.log,
        places=_places(recipe),
    )


def _places(recipe: Recipe) -> str:
    if (places := recipe.request.model.places) is None:
        return ""
    return _PLACES.format(
        quantity=repr(recipe.coloured_by), drawing=_GRID if places.grid else _LINES
    )


def _pinned(recipe: Recipe, run: Request) -> str:
    hidden = set(recipe.request.model.names) - set(recipe.names)
    return _PINNED.format(
        model=model_code(run.model),
        method=_call(run.method, 4),
        t_end=run.t_end,
        snapshots=len(run.times),
        time=recipe.time,
        names=repr([name for name in run.model.names if name not in hidden]),
        quantity="cdf" if recipe.cumulative else "density",
    )


def writing(recipe: dict[str, Any], *, stop: Stop) -> Iterator[bytes]:
    """The job. It takes a table of the recipe's fields: nothing is solved, so no limit applies."""
    yield write_script(Recipe(**recipe)).encode()


def imported(models: Sequence[Model], *others: str) -> str:
    """What follows `from mpcm_core import`, for these models and other names."""
    parts: list[Any] = []
    for model in models:
        parts += (model, *model.parameters, *model.subsystems, *model.interactions)
    starts = [getattr(part, "initial", 0) for part in parts]
    starts += [own for start in starts if isinstance(start, Mapping) for own in start.values()]
    tables = (start for start in starts if isinstance(start, Table))
    names = ", ".join(sorted({*others, *(type(part).__name__ for part in (*parts, *tables))}))
    fits = len(names) <= _WIDTH - len("from mpcm_core import ")
    return names if fits else f"(\n{_filled(names + ',', 4)}\n)"


def model_code(model: Model, *more: str) -> str:
    """A model's constructor, with `more` arguments. It may need `np`."""
    keys = (
        "title",
        "description",
        "parameters",
        "noise",
        "quantities",
        "subsystems",
        "interactions",
        "observations",
    )
    entries = [(key, getattr(model, key)) for key in keys]
    arguments = [f"{key}={_code(value, 4)}" for key, value in entries if value]
    if model.places:
        table = pprint.pformat(model.places.to_dict(), width=88, compact=True, sort_dicts=False)
        arguments.append("places=" + table.replace("\n", "\n" + " " * len("    places=")))
    return _block("Model(", [*arguments, *more], ")", 0)


def _call(part: Any, indent: int) -> str:
    """A dataclass's constructor. Methods spell out their defaults, which a release may change."""
    arguments = [
        f"{field.name}={_code(getattr(part, field.name), indent + 4)}"
        for field in fields(part)
        if isinstance(part, Method)
        or field.default is MISSING
        or getattr(part, field.name) != field.default
    ]
    line = f"{type(part).__name__}({', '.join(arguments)})"
    if "\n" not in line and (indent + len(line) < _WIDTH or isinstance(part, Method)):
        return line
    return _block(f"{type(part).__name__}(", arguments, ")", indent)


def _code(value: Any, indent: int) -> str:
    inner = " " * (indent + 4)
    if isinstance(value, str) and len(value) > _WIDTH - indent - 20:
        pieces = re.findall(r"(?s).{1,70}(?:\s|$)|.{70}", value)
        return "(\n" + "".join(f"{inner}{piece!r}\n" for piece in pieces) + " " * indent + ")"
    if isinstance(value, Table):
        return _call(value, indent)
    if isinstance(value, Mapping):
        entries = [f"{name!r}: {_code(text, indent + 4)}" for name, text in value.items()]
        return _block("{", entries, "}", indent)
    if isinstance(value, list):  # An observation's, which may hold texts among its numbers.
        if indent + len(repr(value)) < _WIDTH - 20:
            return repr(value)
        if any(isinstance(each, str) for each in value):
            return _block("[", list(map(repr, value)), "]", indent)
        return f"[\n{_filled(repr(value)[1:-1], indent + 4)}\n{' ' * indent}]"
    if not isinstance(value, tuple):
        return {math.inf: "np.inf", -math.inf: "-np.inf"}.get(value, repr(value))
    if not isinstance(value[0], float | str):
        write = _code if isinstance(value[0], Mapping) else _call
        return _block("[", [write(part, indent + 4) for part in value], "]", indent)
    if len(value) <= 4:
        return f"({', '.join(_code(each, indent) for each in value)})"
    return f"[\n{_filled(', '.join(map(repr, value)), indent + 4)}\n{' ' * indent}]"


def _block(opening: str, lines: Sequence[str], closing: str, indent: int) -> str:
    margin = " " * indent
    return f"{opening}\n" + "".join(f"{margin}    {line},\n" for line in lines) + margin + closing


def _filled(text: str, indent: int) -> str:
    margin = " " * indent
    return textwrap.fill(
        text, _WIDTH, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )
