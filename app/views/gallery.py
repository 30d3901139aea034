"""The examples and the lab's own models, as cards that open them."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from panel.viewable import Viewer

from mpcm_core import Model, example_names
from mpcm_core.methods import METHODS

from ..charts.thumbnail import initial_thumbnail
from ..jobs.gallery import LAB, groups
from ..state.introduction import paragraphs, suggestions
from ..state.method_controls import capitalised
from ..state.page_state import PageState
from .template_view import TemplateView


@dataclass(frozen=True)
class Card:
    name: str
    title: str
    meaning: str
    tries: tuple[str, ...]  # the description's paragraphs that begin with "Try"
    method: str
    picture: str  # an address


@lru_cache(maxsize=512)
def card(name: str, model: Model) -> Card:
    tries = suggestions(model)
    if name in example_names():
        picture = f"assets/thumbnails/{name}.svg"
    else:
        drawing = base64.b64encode(initial_thumbnail(model).encode()).decode()
        picture = f"data:image/svg+xml;base64,{drawing}"
    return Card(
        name,
        model.title.strip() or name,
        " ".join(text for text in paragraphs(model) if text and text not in tries),
        tries,
        capitalised(METHODS[model.run.method].label),
        picture,
    )


def grouped(models: Mapping[str, Model]) -> dict[str, list[Card]]:
    return {
        title: [card(name, model) for name, model in own.items()]
        for title, own in groups(models).items()
    }


class Gallery(Viewer):
    def __init__(self, state: PageState) -> None:
        super().__init__()
        self._workspace, self._models = state.workspace, state.visit.models
        self._groups = grouped(self._models)
        self._view = TemplateView("gallery.html", self._context, self._input, script="gallery")
        state.workspace.param.watch(self._update, ["view", "example"])

    def __panel__(self) -> TemplateView:
        return self._view

    def _update(self, *_: object) -> None:
        if self._workspace.view == "gallery":
            self._view.refresh()

    def _input(self, name: str, value: Any) -> None:
        if name == "open" and isinstance(value, str) and value in self._models:
            # On plain axes, so that the plot is the one that the card describes.
            self._workspace.open_example(
                self._models[value],
                value,
                view="explore",
                tab="map" if self._models[value].places else "density",
                log=False,
                cumulative=False,
            )

    def _context(self) -> dict[str, Any]:
        return {"groups": self._groups, "lab": LAB, "current": self._workspace.example}
