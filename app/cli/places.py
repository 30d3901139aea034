"""What the commands say about places."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .terminal import say, show_table

if TYPE_CHECKING:
    from mpcm_core import Model, Solution
    from mpcm_core.io import FoundPlaces

# With more places or figures than these, only each figure's extremes are shown.
_MOST_PLACES, _MOST_FIGURES = 30, 6


def show_places(model: "Model", found: "Sequence[FoundPlaces]") -> None:
    """The places, their links and their values, and how their files were read."""
    from mpcm_core.errors import quote_some
    from mpcm_core.io import FoundPlaces

    if (places := model.places) is None:
        return
    which = quote_some(places.names)
    if places.grid:
        which = f"a {'periodic ' * places.periodic}grid of {places.grid[0]} × {places.grid[1]}"
    links = len(places.network.weights)
    say(f"Places: {len(places):,} ({which}), with {links:,} links, counting each direction")
    report = found[0] if found else FoundPlaces(places)
    for note in report.notes:
        say(note)
    for name, values in model.place_values.items():
        say(f"Value {name}: from {values.min():.7g} to {values.max():.7g}")
    for warning in report.warnings:
        say(warning, "yellow")


def show_by_place(solution: "Solution", texts: Sequence[str]) -> None:
    """The final figures in each place, or where they are lowest and highest."""
    import numpy as np

    from mpcm_core.model import Quantity
    from mpcm_core.results import with_error

    model, ends, names = solution.model, solution.ends(), solution.places
    wanted: dict[str, str | Quantity] = {
        f"{kind}({name})": Quantity.of(kind, index, model.domains[index])
        for index, name in enumerate(model.names)
        for kind in ("mass", "mean")
    }
    figures = {}
    for label, text in (wanted | {text: text for text in texts}).items():
        values, errors = (own[-1] for own in ends.estimate_by_place(text))
        known = values[~np.isnan(values)]
        if len(known) and np.ptp(known) > 1e-9 * np.abs(known).max():
            figures[label] = values, list(map(with_error, values.tolist(), errors.tolist()))
    end = f"t = {solution.times[-1]:g}"
    if not figures:
        say(f"At {end}, these figures are the same in every place.")
    elif len(names) <= _MOST_PLACES and len(figures) <= _MOST_FIGURES:
        columns = (shown for _, shown in figures.values())
        show_table([f"By place at {end}", *figures], zip(names, *columns, strict=True))
    else:
        rows = []
        for label, (values, shown) in figures.items():
            low, high = int(np.nanargmin(values)), int(np.nanargmax(values))
            rows.append([label, shown[low], names[low], shown[high], names[high]])
        show_table([f"By place at {end}", "Lowest", "in", "Highest", "in"], rows)
    say("For all figures of one place, pass --place NAME.")
