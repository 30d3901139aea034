"""One control as plain data: what it shows, and what moving it changes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from mpcm_core import ModelError
from mpcm_core.errors import Place, quote
from mpcm_core.model import fields

from .numbers import decimals

_MOST_DIGITS = 9


@dataclass(frozen=True)
class Control:
    """`changes(value)` gives the arguments for `Workspace.change`.

    `low` and `high` are only a slider's ends: its number box takes whatever the workspace does.
    `place` is where a `ModelError` points when this control is its cause.
    """

    key: str
    kind: Literal["slider", "number", "select", "text", "button", "pad"]
    label: str
    value: Any
    changes: Callable[[Any], dict[str, Any]]
    context: str = ""  # completes the label for those who cannot see what it stands under
    hint: str = ""
    place: Place = ()
    options: Mapping[str, str] = field(default_factory=dict)
    low: float = 0.0
    high: float = 1.0
    whole: bool = False
    grain: float = 0.0  # a slider's step; by default a hundredth of its length or a little less

    @property
    def name(self) -> str:
        """The accessible name."""
        return f"{self.label}, {self.context}" if self.context else self.label

    @property
    def step(self) -> float:
        step = self.grain or 10.0 ** math.floor(math.log10(self.high / 100 - self.low / 100) + 1e-9)
        return max(step, 1) if self.whole else step

    @property
    def text(self) -> str:
        return str(self.value) if isinstance(self.value, int) else f"{self.value:.10g}"

    @property
    def digits(self) -> int:
        """The characters that a slider's number box must show, lest 2500000 read as 250000.

        It has room for the slider's ends, so that it stays as it is under the hand.
        """
        places = decimals(self.step)
        own = self.text if "e" in self.text else self.text.partition(".")[0]
        ends = (f"{end:.{places}f}" for end in (self.low, self.high))
        return max(len(own), min(max(map(len, ends)), _MOST_DIGITS))

    def read(self, sent: object) -> Any:
        """The value that the browser's text stands for."""
        if self.kind == "button":
            return None
        if self.kind == "select":
            return fields.choice(sent, self.label, self.place, self.options)
        if self.kind in ("text", "pad"):
            return fields.text(sent, self.label, self.place, 100_000).strip()
        text = str(sent)[:100]
        try:
            # A seed may have more digits than a float holds.
            value = int(text) if self.whole and text.isdecimal() else float(text)
        except ValueError:
            shown = quote(text) if text else "empty"
            raise ModelError(f"{self.label} is {shown}. Type a number.", self.place) from None
        fields.number(value, self.label, self.place)
        return value


@dataclass(frozen=True)
class Group:
    """Controls under one heading, which folds; or under none."""

    key: str
    controls: list[Control]
    title: str = ""
    summary: str = ""  # stands in for the controls while they are folded away
    subsystem: int = 0  # gives the heading its colour
    folded: bool = False


@dataclass(frozen=True)
class Section:
    title: str
    groups: list[Group]
    hint: str = ""


@dataclass(frozen=True)
class Fault:
    """An error, to be shown beside the control with this key. `draft` is the text it refused."""

    key: str
    message: str
    draft: str | None = None
