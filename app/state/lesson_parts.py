"""What a lesson is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mpcm_core import Model


@dataclass(frozen=True, eq=False)
class Step:
    """`settings` are fields of the workspace. Models are made only when a lesson is opened."""

    title: str
    text: str
    model: Callable[[], Model]
    settings: Mapping[str, Any] = field(default_factory=dict)
    plot: str = "density"  # the slot of the plot that the words are about
    pinned: Callable[[], Model] | None = None  # solved as its own [run] table says
    fits: bool = False  # whether the Fit view fits the model as the step opens

    @property
    def paragraphs(self) -> list[str]:
        return [" ".join(text.split()) for text in self.text.split("\n\n")]


@dataclass(frozen=True)
class Lesson:
    title: str
    summary: str
    steps: tuple[Step, ...]
    sliders: tuple[str, ...] | None = None  # the keys of those to present, if not just the first
