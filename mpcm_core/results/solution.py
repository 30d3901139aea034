"""The result of every method."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..errors import ModelError, SolveError, Stop
from ..model import Model, Quantity, rule_warnings
from ..numerics import Array, Basis
from .accuracy import describe_error, widths
from .clipping import clip_warnings
from .comparison import Comparison
from .cut_tails import cut_warnings
from .densities import Densities, MethodProtocol, stacked
from .digits import Estimate
from .place_rows import PlaceRows, compared_by_place, places_shown
from .quantities import Reading
from .snapshot import Profile, Snapshot
from .uncertainty import end_times, estimate

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SUMMARY = ("mass", "mean", "variance")


class Solution(Densities):
    """Densities at a series of times. Every array that it returns has time as its first axis."""

    _comparison: Comparison | None = None

    def __reduce__(self) -> tuple[object, ...]:
        if self.whole is not None and self.model.places and self.model.place is not None:
            return Densities.at, (self.whole, self.model.places.names[self.model.place])
        # A few stacked arrays travel between processes far quicker than thousands of small ones.
        blocks = _packed(item.profiles for item in self.snapshots)
        twins = [item.twins for item in self.snapshots if item.twins is not None]
        if len(twins) == len(self.snapshots):
            blocks += _packed(twins)
        rest = [tuple(item._replace(profiles=(), twins=None)) for item in self.snapshots]
        return _unpickle, (self.model, self.method, blocks, rest, self.runs, self.known_error)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to distrust the result, such as negative densities or a clip that matters."""
        bounds = *clip_warnings(self), *cut_warnings(self.model.whole, self.method.nominal_error)
        found = *self.method_warnings, *rule_warnings(self.model.rules), *bounds
        return tuple(dict.fromkeys(found))

    def comparison(self, stop: Stop | None = None) -> Comparison:
        """The second solution that every error comes from. Computed once, when first asked."""
        if self._comparison is None and self.whole is not None:
            self._comparison = self.method.compare_place(self.whole, self, stop)
        elif self._comparison is None:
            self._comparison = self.method.compare(self, stop)
        return self._comparison

    def recall(self, comparison: Comparison) -> None:
        """Take the `comparison` that a copy of this solution made, as in another process."""
        self._comparison = comparison

    def error_estimate(self, stop: Stop | None = None) -> float:
        """The estimated distance to the exact solution. Computed once, when first asked.

        Roughly: the largest share of the population that is misplaced, in any subsystem and at
        any time, by more than that same share of its width. With places, `at` gives each one's own.
        """
        if self.known_error is None:
            self.known_error = float(self.comparison(stop).error)
        return self.known_error

    @cached_property
    def _widths(self) -> Array:
        if all(item.widths is not None for item in self.snapshots):
            return widths(self)
        few = self.thinned(9)  # Only their size matters here.
        return np.array([np.interp(self.times, few.times, row) for row in widths(few)])

    def _compared(self, stop: Stop | None) -> Comparison:
        try:
            return self.comparison(stop)
        except (ModelError, SolveError):
            self._comparison = Comparison(1.0)
            return self._comparison

    def _estimate(self, reading: Reading, stop: Stop | None) -> Estimate:
        return estimate(self, reading, self._compared(stop), self._widths, stop)

    def ends(self, stop: Stop | None = None) -> "Solution":
        """The first snapshot and the last few: the same final numbers and errors, for less work."""
        times, comparison = end_times(self.times), self._compared(stop)
        rows = np.searchsorted(self.times, times)
        few = Solution(self.model, self.method, [self.snapshots[row] for row in rows], self.runs)
        few.whole = self.whole and self.whole.only(times)
        few._comparison, few._widths = comparison.only(times), self._widths[:, rows]
        return few

    def estimate(self, text: str | Quantity, stop: Stop | None = None) -> Estimate:
        """`quantity` and `quantity_error` together."""
        return self._estimate(self._reading(text), stop)

    def _reading(self, text: str | Quantity) -> Reading:
        if isinstance(text, Quantity):
            return Reading.of(text)
        return Reading(*self.model.read_quantity(text))

    @cached_property
    def _rows(self) -> PlaceRows:
        return PlaceRows(self)

    def estimate_by_place(
        self, text: str | Quantity, stop: Stop | None = None, errors: bool = True
    ) -> Estimate:
        """`estimate` in every place at once, of shape (times, places)."""
        rows, reading = self._rows, self._reading(text)
        if errors:
            found = estimate(
                rows, reading, compared_by_place(self._compared(stop)), rows.widths, stop
            )
        else:
            found = _bare(rows, reading)
        return Estimate(*map(rows.shaped, found))

    def quantity_error(self, text: str, stop: Stop | None = None) -> Array:
        """The estimated absolute error of `quantity(text)`, over time.

        It is infinite where the number is not resolved, as the variance of a Pareto tail is not.
        """
        return self.estimate(text, stop).errors

    def summary(self, name: str | None = None, stop: Stop | None = None) -> dict[str, Estimate]:
        """A subsystem's mass, mean and variance with errors. Without a name, the total mass."""
        kinds = SUMMARY[:1] if name is None else SUMMARY
        return {kind: self._estimate(Reading.of(self._plain(kind, name)), stop) for kind in kinds}

    def declared(self, stop: Stop | None = None) -> dict[str, Estimate]:
        """The model's `quantities` with their errors."""
        return {name: self.estimate(name, stop) for name in self.model.quantities}

    def to_xarray(self, errors: bool = True) -> "xarray.Dataset":
        """Labelled arrays, with the model and the settings as attributes.

        With `errors=False` no second solution is computed, and the errors are NaN. With places,
        arrays have the dimension `place`, and those of all places together begin with `pooled_`.
        """
        from .dataset import Figures, to_dataset

        def figures(by_place: bool) -> Figures:
            def number(text: str | Quantity) -> Estimate:
                if by_place:
                    return self.estimate_by_place(text, errors=errors)
                return self.estimate(text) if errors else _bare(self, self._reading(text))

            summaries = {
                name: {kind: number(self._plain(kind, name)) for kind in SUMMARY}
                for name in self.names
            }
            return Figures(summaries, {name: number(name) for name in self.model.quantities})

        pooled = figures(by_place=False)
        if errors:
            self.error_estimate()
        return to_dataset(
            self, pooled, figures(by_place=True) if self.places else None, self.warnings
        )

    def plot(self, name: str | None = None, axes: "Axes | None" = None) -> "Figure":
        """A Matplotlib figure of the last densities, with some earlier ones faint.

        Subsystems with different labels get a panel each. Places are pooled: plot one with `at`.
        A notebook shows it, and a script calls its `savefig`. To use a figure of your own, such as
        one of pyplot's, pass its `axes`.
        """
        from .notebook import picture, plot_densities

        names = self.names if name is None else (name,)
        if axes is None:
            return picture(self, names)
        plot_densities(self, names, axes)
        return cast("Figure", axes.figure)

    def __repr__(self) -> str:
        span = f"t = {self.snapshots[0].time:g} to {self.snapshots[-1].time:g}"
        where = f"{places_shown(self)}; " if self.model.places else ""
        return (
            f"<Solution by {self.method!r}: {', '.join(self.names)}; {where}"
            f"{len(self.snapshots)} snapshots, {span}>"
        )

    def _repr_html_(self) -> str:
        from .notebook import solution_html

        ends = self.ends()
        summaries = {name: ends.summary(name) for name in self.names}
        notes = [*self.warnings, describe_error(self.error_estimate())]
        return solution_html(self, summaries, ends.declared(), notes)


def _bare(solution: Densities, reading: Reading) -> Estimate:
    """A number whose error is not known."""
    values = reading.value(solution.measure_all(reading.quantities), solution.times)
    return Estimate(values, np.full(len(values), np.nan))


def _packed(rows: Iterable[tuple[Profile, ...]]) -> list[list[tuple[Basis, int, Array]]]:
    """For each subsystem: each basis, its count of snapshots, and their distinct coefficients."""
    return [
        [
            (basis, len(own), own[:1] if (own == own[0]).all() else own)
            for basis, own in stacked(column)
        ]
        for column in zip(*rows, strict=True)
    ]


def _unpickle(
    model: Model,
    method: MethodProtocol,
    blocks: list[list[tuple[Basis, int, Array]]],
    rest: list[tuple[Any, ...]],
    runs: int,
    error: float | None,
) -> Solution:
    columns: list[list[Profile]] = [[] for _ in blocks]
    for column, own in zip(columns, blocks, strict=True):
        for basis, count, rows in own:
            column += [Profile(basis, row) for row in rows] * (count // len(rows))
    count = len(model.subsystems)
    snapshots = [
        Snapshot(*fields)._replace(profiles=row[:count], twins=row[count:] or None)
        for fields, row in zip(rest, zip(*columns, strict=True), strict=True)
    ]
    return Solution(model, method, snapshots, runs, error)
