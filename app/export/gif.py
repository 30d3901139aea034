"""The densities as a GIF, which any program for slides can play."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from ..charts import figures
from ..charts.palette import CLOSED_FORM
from ..state.numbers import decimals
from . import pictures
from .playing import played
from .scene import Scene

_DPI = 150
_MOST_FRAMES = 100
# Hinting makes small type wider than `caption` reckons.
STYLE: dict[Any, Any] = {"text.hinting": "none"}
_RUN_MS, _REST_MS = 10_000, 1200  # as on the page


def gif(scene: Scene) -> bytes:
    steps = (len(scene.request.times) - 1) // every(scene)
    return encoded(list(_frames(scene)), steps, scene.speed)


def every(scene: Scene) -> int:
    """How many snapshots there are for each frame."""
    return max((len(scene.request.times) - 1) // _MOST_FRAMES, 1)


def freeze(figure: Figure) -> None:
    """Lay a figure out once, so that nothing jumps from frame to frame."""
    figure.set_dpi(_DPI)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")


def picture(figure: Figure) -> Image.Image:
    figure.canvas.draw()
    return Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")  # type: ignore[attr-defined]


def encoded(frames: list[Image.Image], steps: int, speed: float) -> bytes:
    """The whole run would take `steps` from frame to frame, though it may have stopped short."""
    # One palette for all, so that nothing flickers and only what moves is stored again.
    samples = np.vstack([np.asarray(frame) for frame in frames[:: max(len(frames) // 4, 1)]])
    palette = Image.fromarray(samples).quantize(255, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    # Pillow matches colours only roughly, and a background that is nearly white shows on a slide.
    colours = np.reshape(first.getpalette() or (), (-1, 3)).astype(np.uint8)
    colours[np.asarray(first)[0, 0]] = 255
    for frame in (first, *rest):
        frame.putpalette(colours.tobytes())
    durations = [round(_RUN_MS / steps / speed)] * len(rest) + [_REST_MS]
    file = io.BytesIO()
    first.save(file, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    return file.getvalue()


def _frames(scene: Scene) -> Iterator[Image.Image]:
    (lines, axis), times = played(scene), scene.request.times
    with figures.paper_style(), rc_context(STYLE):
        figure, [[axes]] = figures.new_figure(width=6.4, height=2.9)
        drawn = [axes.plot([], [], line.dashes, color=line.colour)[0] for line in lines]
        limits = 10**axis if scene.log else axis
        axes.set(xlim=scene.span, yscale="log" if scene.log else "linear", ylim=limits[-1])
        axes.set_xlabel(figures.state_axis(scene.model, scene.names))
        axes.set_ylabel(figures.quantity_label(scene.cumulative))
        clock = axes.set_title("t = 0", loc="right", y=1.0)
        legend = pictures.legend_of(scene)
        if scene.closed_form is not None:
            legend.append(("Closed form", Line2D([], [], color=CLOSED_FORM, linestyle="--")))
        pictures.captioned(figure, scene, legend, doubts=pictures.about_pin(scene))
        freeze(figure)
        # Room for any tick labels, so that neither the frame nor its title jumps as the axis grows.
        box = axes.get_position()
        axes.set_position((0.11, box.y0, 0.86, box.height))
        axes.yaxis.set_label_coords(-0.09, 0.5)

        places = decimals(float(every(scene) * times[1]))
        for row in range(0, len(axis), every(scene)):
            fills = []
            for (colour, dashes, u, heights), curve in zip(lines, drawn, strict=True):
                curve.set_data(*((u, heights[row]) if row < len(heights) else ([], [])))
                if dashes == "-" and row < len(heights):
                    fills.append(axes.fill_between(u, heights[row], color=colour, alpha=0.12, lw=0))
            axes.set_ylim(limits[row])
            clock.set_text(f"t = {times[row]:.{places}f}")
            yield picture(figure)
            for fill in fills:
                fill.remove()
