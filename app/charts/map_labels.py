"""The names of places and the weights of links in a figure, each whole or not at all.

assets/web/js/map/labels.js does the same on the page.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from mpcm_core.numerics import Array

from ..jobs.maps.layout import Layout
from .figures import INK, literal

_PAPER = {"color": "white", "alpha": 0.8, "pad": 0.5, "linewidth": 0}
# The points of a label that are tested, as shares of its box, whose top and foot are blank.
_TESTED = np.array(list(product(np.linspace(-0.04, 1.04, 7), (0.15, 0.5, 0.85))))


class Labels(Artist):
    """Finds room when the figure is drawn, since only then is the size of the map known.

    Each of `weights` is a text and the spots at which it may stand.
    """

    zorder = 3.5  # before its texts are drawn

    def __init__(
        self, axes: Axes, layout: Layout, names: Sequence[str], weights: Sequence[tuple[str, Array]]
    ) -> None:
        super().__init__()
        self._layout, self._axes_of_map, self._names = layout, axes, names
        self._spots = [spots for _, spots in weights]
        self._texts = [
            axes.text(0, 0, text, ha="center", va="center", size=6.5, zorder=4, in_layout=False)
            for text in (*[""] * len(names), *(text for text, _ in weights))
        ]
        self._within: dict[int, Text] = {}
        self._frame: tuple[float, ...] = ()
        self.dark = np.zeros(len(layout.centres), dtype=bool)  # the places that need white names
        self.set_in_layout(False)
        axes.add_artist(self)

    def draw(self, renderer: RendererBase) -> None:
        if (frame := self._axes_of_map.bbox.bounds) != self._frame:
            self._frame = frame
            self._arrange(renderer)
        for place, text in self._within.items():
            text.set_color("white" if self.dark[place] else INK)

    def _arrange(self, renderer: RendererBase) -> None:
        taken: list[Bbox] = []
        self._within = {}
        for number, text in enumerate(self._texts):
            text.set(visible=True, color=INK, bbox=None)
            for inside in self._tries(number, text):
                box = text.get_window_extent(renderer)
                if not box.padded(box.height / 8).count_overlaps(taken) and self._fits(box, inside):
                    taken.append(box)
                    if inside is None:
                        text.set_bbox(_PAPER)
                    else:
                        self._within[inside] = text
                    break
            else:
                text.set_visible(False)

    def _tries(self, number: int, text: Text) -> Iterator[int | None]:
        """Put a text in each position in turn, and yield the place that it is to lie within."""
        if number >= len(self._names):
            for spot in self._spots[number - len(self._names)]:
                text.set_position(spot)
                yield None
            return
        (x, y), ways = self._layout.centres[number], _breaks(literal(self._names[number], 24))
        for words in ways:
            text.set(text=words, position=(x, y), ha="center", va="center")
            yield number
        sides = ((-1, "top"), (1, "bottom"))
        for across, words, (way, upright) in product(("center", "right", "left"), ways, sides):
            heights = y + way * np.linspace(0, 1, 500)
            outside = ~self._holds(number, np.column_stack([np.full(500, x), heights]))
            edge = heights[outside.argmax()] + way * 0.008
            text.set(text=words, position=(x, edge), ha=across, va=upright)
            yield None

    def _fits(self, box: Bbox, inside: int | None) -> bool:
        axes = self._axes_of_map
        points = axes.transData.inverted().transform(box.p0 + _TESTED * box.size)
        if inside is not None:
            return bool(self._holds(inside, points).all())
        # A title, a colour bar or the page's edge is at least this far from the map.
        room = axes.bbox.padded(0.06 * axes.figure.dpi)
        places = range(len(self._layout.centres))
        in_figure = room.contains(*box.p0) and room.contains(*box.p1)
        return in_figure and not any(self._holds(place, points).any() for place in places)

    def _holds(self, place: int, points: Array) -> NDArray[np.bool_]:
        layout = self._layout
        if layout.kind == "network":
            return np.asarray(np.hypot(*(points - layout.centres[place]).T) <= layout.radius)
        rings = [Path(ring).contains_points(points) for ring in layout.rings[place]]
        return np.asarray(np.sum(rings, axis=0) % 2 == 1)


def _breaks(name: str) -> list[str]:
    """On one line, and on two at the space nearest to its middle."""
    spaces = [k for k, letter in enumerate(name) if letter == " "]
    nearest = sorted(spaces, key=lambda k: abs(2 * k + 1 - len(name)))[:1]
    return [name, *(f"{name[:k]}\n{name[k + 1 :]}" for k in nearest)]
