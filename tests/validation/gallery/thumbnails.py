"""Redraws the gallery's pictures: `python -m tests.validation.gallery.thumbnails`."""

import numpy as np

from mpcm_app import ASSETS
from mpcm_app.charts.map_thumbnail import map_thumbnail
from mpcm_app.charts.thumbnail import solution_thumbnail
from mpcm_app.state.map_choices import first_quantity
from mpcm_core import example_names, load_model, solve

FOLDER = ASSETS / "thumbnails"
# The time pictured, where the last one does not show what the example is about.
MOMENTS = {"bounded-confidence": 48, "campaign": 10, "crime": 10, "epidemic": 10, "breakdown": 8}
CURVES = 5
# The two times at which a model with places is mapped.
MAPPED = {"hot-spots": (11, 30), "town-and-country": (0, 10), "age-groups": (28, 42)}


def draw(name):
    model = load_model(name)
    if model.places:
        values = solve(model, times=MAPPED[name]).by_place(first_quantity(model))
        return map_thumbnail(model, list(values))
    times = np.linspace(0, MOMENTS.get(name, model.run.t_end), CURVES)
    return solution_thumbnail(solve(model, times=times))


if __name__ == "__main__":
    for name in example_names():
        (FOLDER / f"{name}.svg").write_text(draw(name), "utf-8")
