"""Applies a visitor's strokes on the map to the workspace, and takes them back."""

from collections.abc import Iterable

from mpcm_core.model import fields

from .painting import Layer, layer, with_layer
from .workspace import Workspace

_MOST_UNDOS = 50


class Painter:
    """Its methods raise `ModelError` and then change nothing."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._earlier: list[tuple[str, Layer]] = []
        workspace.param.watch(lambda _: self._earlier.clear(), "openings")

    @property
    def can_undo(self) -> bool:
        return bool(self._earlier)

    def stroke(self, name: str, places: Iterable[object], amount: float | None) -> None:
        """Set a value in the places at these positions. An amount of None erases their paint."""
        model = self._workspace.model
        paint, last = layer(model, name), len(model.places or ()) - 1
        for sent in places:
            place = fields.whole(sent, "A painted place", (), 0, last)
            if amount is None:
                paint.pop(place, None)
            else:
                paint[place] = fields.number(amount, "The amount to paint")
        self._lay(name, paint)

    def clear(self, name: str) -> None:
        self._lay(name, {})

    def undo(self) -> None:
        """Take back the last stroke, and leave the sliders where they are."""
        if self._earlier:
            self._workspace.paint(with_layer(self._workspace.model, *self._earlier.pop()))

    def _lay(self, name: str, paint: Layer) -> None:
        model = self._workspace.model
        if (before := layer(model, name)) != paint:
            self._workspace.paint(with_layer(model, name, paint))
            self._earlier = [*self._earlier, (name, before)][-_MOST_UNDOS:]
