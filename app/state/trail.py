"""The places that a visitor passes, which the browser's Back and Forward lead through."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from hashlib import sha256
from typing import Any, NamedTuple

from mpcm_core.errors import Stop

from . import links
from .workspace import FIELDS, Workspace


class Place(NamedTuple):
    """A workspace as it was last seen in one view of one model."""

    values: dict[str, Any]
    arrival: int  # the same for all the edits of a model
    own: bool  # whether the model is the visitor's, and so worth keeping
    strokes: int
    new: bool  # whether it is yet to get its entry in the browser's history


class Trail:
    """Opening a model, a view or a lesson's step leads to a new place, and so does painting.

    Other changes stay in it. `changed` is told after each change whether it led to a new place.
    """

    def __init__(self, workspace: Workspace, changed: Callable[[bool], object]) -> None:
        self._workspace, self._changed = workspace, changed
        self._returning = False
        self.places = [self._place(new=False)]  # those that the browser has yet to hear of
        workspace.param.watch(self._follow, [*FIELDS, "arrivals", "strokes"])

    @contextmanager
    def returning(self) -> Iterator[None]:
        """For changes that bring the page to the entry which the browser is already on."""
        self._returning = True
        try:
            yield
        finally:
            self._returning = False
            self.places = [self._place(new=False)]

    def written(self) -> None:
        """The browser has been told of `places`."""
        self.places = [self.places[-1]._replace(new=False)]

    def _place(self, new: bool) -> Place:
        workspace = self._workspace
        return Place(
            workspace.values(), workspace.arrivals, workspace.is_own, workspace.strokes, new
        )

    def _follow(self, *_: object) -> None:
        last, workspace = self.places[-1], self._workspace
        moved = not self._returning and (
            (last.arrival, last.strokes) != (workspace.arrivals, workspace.strokes)
            or any(last.values[key] != getattr(workspace, key) for key in ("view", "lesson"))
        )
        if moved:
            self.places.append(self._place(new=True))
        else:
            self.places[-1] = self._place(last.new)
        self._changed(moved)


def entries(places: list[Place]) -> list[dict[str, Any]]:
    """The places as assets/web/js/address.js reads them."""
    return [_entry(place) for place in places]


def packing(places: list[Place], *, stop: Stop) -> Iterator[list[dict[str, Any]]]:
    """`entries` as a job, for large models."""
    yield entries(places)


def _entry(place: Place) -> dict[str, Any]:
    payload, model = links.pack(place.values), place.values["model"]
    own = place.own and {
        "arrival": place.arrival,
        "mark": sha256(ascii(model.to_dict()).encode()).hexdigest()[:16],
        "title": model.title.strip() or "Untitled model",
        "example": bool(place.values["example"]),
    }
    return {"payload": payload, "fits": links.fits(payload), "new": place.new, "own": own}
