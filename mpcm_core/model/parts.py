"""The parts of a model, as they are written. `Model` checks them when it is built."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Array

EFFECTS = ("move", "birth", "death")
PARTNER_PLACES = ("here", "neighbours")
DESTINATIONS = ("here", "neighbour")

Entry = TypeVar("Entry")


class Definitions(Mapping[str, Entry]):
    """Names and what they stand for, as in `[quantities]`. Immutable, and so hashable."""

    def __init__(self, entries: Mapping[str, Entry] | None = None) -> None:
        self._entries = dict(entries or {})

    def __getitem__(self, name: str) -> Entry:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __hash__(self) -> int:
        return hash(frozenset(self._entries.items()))

    def __repr__(self) -> str:
        return repr(self._entries)


@dataclass(frozen=True)
class Parameter:
    """A named number for formulas. `min` and `max` are the ends of its slider."""

    name: str
    value: float
    min: float | None = None
    max: float | None = None

    @property
    def range(self) -> tuple[float, float]:
        """The slider's ends. Those not given come from the value: 0, and twice the value."""
        reach = 2 * abs(self.value) or 1.0
        low = self.min if self.min is not None else (0.0 if self.value >= 0 else -reach)
        high = self.max if self.max is not None else reach
        return (low, high) if low < high else (low - reach, high)


@dataclass(frozen=True)
class Table:
    """A density through the given points: straight between them, and 0 beyond them.

    Data files become tables, so a model never needs its files again. `note` says where the points
    came from, and how many rows were left out. `size` is the effective size of the sample that
    they stand for, if that is known. A fit allows for its sampling error.
    """

    states: Sequence[float]
    densities: Sequence[float]
    note: str = ""
    size: float | None = field(default=None, compare=False)

    def __call__(self, u: ArrayLike) -> Array:
        return np.asarray(np.interp(np.asarray(u), self.states, self.densities, 0.0, 0.0))


Initial = str | float | Table | Mapping[str, str | float | Table]


@dataclass(frozen=True)
class Subsystem:
    """A population. `initial` is its density at t = 0: a formula in u, a number or a `Table`.

    With `mass`, a number or a formula in the parameters, the density is scaled to that mass.
    An end of `domain` may be infinite or a formula, so read `Model.domains` for the numbers.
    `periodic` joins the ends into a circle. `label` names the state, for axes and exports.

    With places, each starts with that density and mass. Both may use the places' values, or
    `initial` may map each place's name to its own density.
    """

    name: str
    initial: Initial
    domain: tuple[float | str, float | str] = (0.0, 1.0)
    mass: str | float | None = None
    label: str = ""
    periodic: bool = False


@dataclass(frozen=True)
class Interaction:
    """An `agent` at x meets a `partner` at y at `rate`, and lands in `target` at `phi`.

    Without a partner the agent jumps on its own. Without a target it stays in its subsystem.
    With `partner_phi` the partner moves too. The `effect` "birth" leaves the agent as it is and
    puts a new one at `phi`, and "death" removes the agent.

    With `partner_from="neighbours"`, partners come from the linked places, each in proportion to
    its link's weight. With `to="neighbour"` the agent lands in a linked place, chosen in proportion
    to the weight times the `preference` there. If there is none to choose, it lands where it is.
    """

    agent: str
    partner: str | None = None
    phi: str | float = "x"
    rate: str | float = 1.0
    target: str | None = None
    partner_phi: str | float | None = None
    effect: str = "move"
    partner_from: str = "here"
    to: str = "here"
    preference: str | float | None = None


class _Unnamed(str):
    """The name of the default method, where a model gave none."""


@dataclass(frozen=True)
class Run:
    """Defaults for running a model. `settings` are arguments of methods, such as `nodes`."""

    t_end: float = 20.0
    method: str = _Unnamed("mpcm")
    settings: Mapping[str, Any] | tuple[tuple[str, Any], ...] = ()

    @property
    def names_method(self) -> bool:
        """Whether `method` was chosen. If not, a model that it cannot take runs with another."""
        return not isinstance(self.method, _Unnamed)
