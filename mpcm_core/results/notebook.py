"""How a solution shows itself in a notebook or a script: a plot, and its final figures."""

import base64
import io
from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .axes import by_label, plot_ceilings, sample_states, state_label
from .densities import Densities
from .digits import Estimate
from .place_rows import places_shown


class Picture(Figure):
    """A figure that a notebook shows, although pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def plot_densities(solution: Densities, names: Sequence[str], axes: Axes) -> None:
    """The last densities, with some earlier ones faint."""
    rows = np.unique(np.linspace(0, len(solution.snapshots) - 1, 5).astype(int))
    few = Densities(solution.model, solution.method, [solution.snapshots[row] for row in rows])
    low, high = few.shared_range(names)
    lines, top, peak = [], 0.0, 0.0
    for name in names:
        states = sample_states(few, name)
        states = states[(low <= states) & (states <= high)]
        *earlier, last = curves = few.density(name, states)
        top = max(top, plot_ceilings(few, name, (low, high)).max())
        peak = max(peak, curves.max(initial=0.0))
        lines += axes.plot(states, last)
        for curve in earlier:
            axes.plot(states, curve, color=lines[-1].get_color(), alpha=0.25, linewidth=1)
    for label in axes.legend(lines, names, frameon=False).get_texts():
        label.set_parse_math(False)
    axes.set_xlabel(state_label(solution.model, names), parse_math=False)
    if where := places_shown(solution):
        axes.set_title(where[0].upper() + where[1:], fontsize="medium", parse_math=False)
    # A pole or a point mass would flatten all the rest.
    cut, top = ", peaks cut off" * bool(peak > top), min(top, peak) or 1.0
    bottom = min(np.min(line.get_ydata(), initial=0.0) for line in lines)
    axes.set_ylabel(f"Density at t = {solution.times[-1]:g}{cut}")
    axes.set(xlim=(low, high), ylim=(max(bottom, -top) - 0.03 * top, 1.05 * top))


def picture(solution: Densities, names: Sequence[str]) -> Picture:
    groups = by_label(solution.model, names)
    figure = Picture(figsize=(6.4, 0.6 + 2.4 * len(groups)), layout="constrained")
    for row, group in enumerate(groups, 1):
        plot_densities(solution, group, figure.add_subplot(len(groups), 1, row))
    return figure


def _row(name: str, estimates: Sequence[Estimate]) -> str:
    cells = "".join(f"<td>{each.text()}</td>" for each in estimates)
    return f"<tr><th>{escape(name)}</th>{cells}</tr>"


def solution_html(
    solution: Densities,
    summaries: Mapping[str, Mapping[str, Estimate]],
    declared: Mapping[str, Estimate],
    notes: Sequence[str],
) -> str:
    """HTML with no scripts and no outside resources."""
    rows = "".join(_row(name, list(own.values())) for name, own in summaries.items())
    others = "".join(_row(name, [each]) for name, each in declared.items())
    image = base64.b64encode(picture(solution, solution.names)._repr_png_()).decode()
    if solution.places:
        notes = [f"These figures are of {places_shown(solution)}. For one, use at(name).", *notes]
    elif solution.model.places:
        notes = [f"These figures are {places_shown(solution)} alone.", *notes]
    return (
        f"<p><b>{escape(solution.model.title or 'Solution')}</b> by "
        f"<code>{escape(repr(solution.method))}</code></p>"
        f'<img alt="The final densities, with earlier ones faint" '
        f'src="data:image/png;base64,{image}">'
        f"<table><tr><th>t = {solution.times[-1]:g}</th><th>Mass</th><th>Mean</th>"
        f"<th>Variance</th></tr>{rows}</table>"
        + (others and f"<table>{others}</table>")
        + "".join(f"<p>{escape(note)}</p>" for note in notes)
    )
