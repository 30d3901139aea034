"""One HTML file that plays the densities with no server and no network."""

import base64
import zlib
from typing import Any

import numpy as np

from mpcm_core.results import state_label

from .. import ASSETS
from ..charts.animated import quantity_label
from ..charts.figures import colour_of
from ..charts.palette import CLOSED_FORM
from ..charts.text import templates_of
from ..state.numbers import decimals
from .playing import POINTS, played
from .scene import Scene

# Heights are whole numbers of this fraction of the plot: finer than a projector's pixels.
LEVELS = 2000


def animation(scene: Scene) -> str:
    drawn, axis = played(scene)
    low, high = scene.span

    lines: list[dict[str, Any]] = []
    numbers = []
    for colour, dashes, u, values in drawn:
        lines.append({"colour": colour, "dashes": dashes, "frames": len(values)})
        bottom, top = axis[: len(values)].T[:, :, None]
        heights = np.log10(np.maximum(values, 1e-300)) if scene.log else values
        rows = np.vstack([(u - low) / (high - low) * 4, (heights - bottom) / (top - bottom)])
        levels = np.rint(LEVELS * rows.clip(-0.5, 4)).astype("<i2")
        # Neighbours differ little, so their differences deflate well.
        numbers.append(np.diff(levels, prepend=np.int16(0)).astype("<i2").tobytes())

    step = float(scene.request.times[1])
    recording = {
        "lines": lines,
        "numbers": base64.b64encode(zlib.compress(b"".join(numbers), 9)).decode(),
        "points": POINTS,
        "levels": LEVELS,
        "states": [low, high],
        "axis": [[float(f"{end:.6g}") for end in ends] for ends in axis],
        "log": scene.log,
        "step": step,
        "decimals": min(decimals(step), 20),
        "framesPerSecond": scene.speed * scene.request.t_end / step / 10,
    }
    return (
        templates_of("mpcm_app.export")
        .get_template("animation.html")
        .render(
            scene=scene,
            title=scene.title,
            colours={name: colour_of(scene.solution, name) for name in scene.names},
            quantity=quantity_label(scene.cumulative),
            recording=recording,
            closed_colour=CLOSED_FORM,
            state=state_label(scene.model, scene.names),
            script=(ASSETS / "js" / "animation.js").read_text("utf-8"),
        )
    )
