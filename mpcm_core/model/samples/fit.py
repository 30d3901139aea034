"""A sample to a `Table` on a domain, with an account of every row that was left out.

The account goes wherever the model goes, so it holds counts, and never a value or a cell's text.
"""

import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ModelError
from ...numerics import Array
from .. import fields, limits
from ..domain import Domain
from ..parts import Table
from .atoms import QUARTERS, Atoms, Summary, condense, effective_size
from .calibration import SLACKS, calibrate, mass_below, summarise
from .circle import unrolled, wound, wound_bars
from .codes import likely_codes
from .histogram import Histogram, histogram
from .kernels import MOST_POINTS, Ends, choose_kernels, draw


@dataclass(frozen=True, eq=False)
class Sample:
    """Finite states with weights above 0, and what is known of the rows that they came from.

    A value with a width above 0 is the middle of a bracket. `left_out` counts the other rows, by
    reason. `codes` are values that may stand for "no answer". `hints` are for the user's eyes
    only, and never enter a model.
    """

    values: Array
    weights: Array | None = None
    widths: Array | None = None
    title: str = "Samples"
    left_out: tuple[tuple[int, str], ...] = ()
    reading: str = ""  # how the file was read
    codes: tuple[float, ...] = ()
    hints: tuple[str, ...] = ()

    def only(self, kept: np.ndarray) -> "Sample":
        weights, widths = (
            None if own is None else own[kept] for own in (self.weights, self.widths)
        )
        return replace(self, values=self.values[kept], weights=weights, widths=widths)

    @property
    def weight(self) -> float:
        return float(len(self.values) if self.weights is None else self.weights.sum())

    @property
    def extent(self) -> Domain:
        """A domain with round ends that holds the sample, but for its likely codes."""
        own = self.only(~np.isin(self.values, self.codes)) if self.codes else self
        own = own if len(own.values) else self
        if own.widths is None:
            return domain_for(own.values)
        return domain_for(np.append(own.values - own.widths / 2, own.values + own.widths / 2))


class Fit(NamedTuple):
    """A density, and how well it stands for its data. `table.note` says what was left out."""

    table: Table
    left_out: int
    hints: tuple[str, ...] = ()
    rows: int = 0
    weight: float = 0.0  # of the rows that were used
    sample: Summary | None = None
    density: Summary | None = None
    histogram: Histogram | None = None
    by_place: Mapping[str, Table] | None = None  # if the rows were split among places

    @property
    def warning(self) -> str:
        """What a program should be warned of, if anything."""
        return " ".join([self.table.note, *self.hints]) if self.left_out or self.hints else ""

    def shares(self, most: int) -> tuple[Array, Array, Array]:
        """The edges of at most `most` bars, and the sample's and the density's share in each."""
        assert self.histogram is not None
        edges, heights, _ = self.histogram
        below = np.append(0, np.cumsum(heights * np.diff(edges)))
        kept = np.union1d(np.arange(0, len(edges), -(-len(heights) // most)), len(heights))
        states = np.array(self.table.states)
        fitted = [mass_below(states, edge) @ self.table.densities for edge in edges[kept]]
        return edges[kept], np.diff(below[kept]), np.diff(fitted)

    def comparison(self) -> list[list[str]]:
        """The sample's figures above the density's, with their headings."""
        if self.sample is None or self.density is None:
            return []
        # To a thousandth of the interquartile range, or of the distance to the mean.
        unit = (self.sample[3] - self.sample[1]) or abs(self.sample[0] - self.sample[2])
        unit = unit or abs(self.sample[0]) or 1.0
        digits = max(2 - math.floor(math.log10(unit / 2)), 0)

        def row(summary: Summary) -> list[str]:
            return [f"{figure:z,.{digits}f}" for figure in summary]

        return [
            ["", "Rows", "Mean", "Lower quartile", "Median", "Upper quartile"],
            ["Sample", f"{self.rows:,}", *row(self.sample)],
            ["Density", "", *row(self.density)],
        ]


def account(title: str, used: int, left_out: Iterable[tuple[int, str]], reading: str = "") -> str:
    """The note of a density from data."""
    reasons = [(count, reason) for count, reason in left_out if count]
    total = used + sum(count for count, _ in reasons)
    rows = f"{total:,} row{'s' * (total != 1)}"
    if not reasons:
        return f"{title}: all {rows} used. {reading}".strip()
    return f"{title}: {used:,} of {rows} used. Left out: {_listed(reasons)}. {reading}".strip()


def rows_used(note: str) -> int | None:
    """How many rows the `account` of a sample says were used. None for any other note."""
    found = re.match(r"Samples.*?: (?:all )?([\d,]+) (?:of [\d,]+ )?rows? used", note)
    return int(found[1].replace(",", "")) if found else None


def _listed(reasons: Iterable[tuple[int, str]]) -> str:
    return "; ".join(f"{count:,} {reason}" for count, reason in reasons if count)


def domain_for(values: Array) -> Domain:
    """A domain with round ends that holds all the values: [1, 7] for answers on that scale."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if low == high:
        return Domain(low - max(abs(low), 1.0) / 2, high + max(abs(high), 1.0) / 2)
    digits = -math.floor(math.log10((high - low) / 2))
    step = 10.0**-digits
    ends = math.floor(low / step + 1e-9) * step, math.ceil(high / step - 1e-9) * step
    return Domain(min(round(ends[0], digits), low), max(round(ends[1], digits), high))


def _smooth(atoms: Atoms, ends: Ends, smoothing: float) -> tuple[Array, Array]:
    """As much of the smoothing as leaves the mean and the quartiles in place."""
    for attempt in range(30):
        kernels = choose_kernels(atoms, ends, smoothing * 0.7**attempt)
        states, densities = draw(kernels, ends)
        for slack in SLACKS:
            if (corrected := calibrate(states, densities, atoms, kernels, slack)) is not None:
                return states, corrected
    return states, densities  # By now each kernel is a spike at its own atom.


def _even_within(sample: Sample, ends: Ends) -> tuple[Histogram, Summary] | None:
    """The bars of a sample that is mostly brackets, and its mean and quartiles."""
    if sample.widths is None or 2 * np.count_nonzero(sample.widths) < len(sample.widths):
        return None
    # An exact answer among brackets, such as "0", becomes a very narrow one.
    halves = np.maximum(sample.widths, 0.004 * sample.widths[sample.widths > 0].min()) / 2
    bounds = np.clip([sample.values - halves, sample.values + halves], *ends)
    edges, edge = np.unique(bounds, return_inverse=True)
    # Halving and adding again may split the edge that two brackets share.
    distinct = np.append(True, np.diff(edges) > 1e-6 * halves.min())
    edges, edge = edges[distinct], (np.cumsum(distinct) - 1)[edge.reshape(2, -1)]
    if 2 * len(edges) > MOST_POINTS:
        return None
    shares = np.ones(len(halves)) if sample.weights is None else sample.weights
    shares = shares / shares.sum()
    own = shares / (edges[edge[1]] - edges[edge[0]])
    heights = np.cumsum(np.bincount(edge[0], own, len(edges)) - np.bincount(edge[1], own))[:-1]
    heights[heights < 1e-12 * heights.max()] = 0.0
    below = np.append(0, np.cumsum(heights * np.diff(edges)))
    quartiles = np.mean(
        [np.interp(QUARTERS + side, below, edges) for side in (-1e-9, 1e-9)], axis=0
    )
    return Histogram(edges, heights), Summary(float(shares @ sample.values), *quartiles.tolist())


def _steps(bars: Histogram) -> tuple[Array, Array]:
    """A table cannot jump, so each step is a steep ramp."""
    edges, lengths = bars.edges, np.diff(bars.edges)
    ramps = 10.0 ** np.floor(np.log10(1e-3 * np.minimum(lengths[:-1], lengths[1:])))
    inner = np.column_stack([edges[1:-1] - ramps, edges[1:-1] + ramps]).ravel()
    return np.concatenate([edges[:1], inner, edges[-1:]]), np.repeat(bars.heights, 2)


def reach_of(domain: Domain) -> Ends:
    """The lowest and highest value that counts. A circle takes in one more turn on each side."""
    turn = domain.high - domain.low if domain.periodic else 0.0
    most = limits.MAX_STATE / 2
    return max(domain.low - turn, -most), min(domain.high + turn, most)


def _inside(sample: Sample, ends: Domain) -> Sample:
    """The sample without the rows outside the domain, which are counted."""
    values = sample.values
    (low, high), domain = reach_of(ends), f"the domain {ends}"

    def remedy() -> str:
        return " Set domain = [{:.12g}, {:.12g}].".format(*sample.extent) if len(values) else ""

    if sample.widths is not None:
        reach = sample.widths * (0.5 - 1e-9)
        if ((np.abs(values - low) < reach) | (np.abs(values - high) < reach)).any():
            raise ModelError(f"{sample.title}: an end of {domain} cuts a bracket.{remedy()}")
    inside = sample
    if len(values) and not low <= values.min() <= values.max() <= high:
        kept = (low <= values) & (values <= high)
        outside = len(values) - int(kept.sum()), f"{'over a turn ' * ends.periodic}outside {domain}"
        inside = replace(sample.only(kept), left_out=(*sample.left_out, outside))
    if not len(inside.values):
        reasons = _listed(inside.left_out) or "there are none"
        raise ModelError(f"{sample.title}: no usable row: {reasons}.{remedy()}")
    return inside


def fit_sample(sample: Sample, domain: Ends, smoothing: float = 1.0) -> Fit:
    """A density of mass 1 on a domain, whose ends may be infinite.

    Its mean is within 1% of a standard deviation of the sample's. Its quartiles are within 5% of
    the interquartile range of the sample's, or within half a step on an answer scale.
    """
    smoothing = fields.number(smoothing, "smoothing", ("smoothing",), 0.01, 100)
    domain = domain if isinstance(domain, Domain) else Domain(*domain)
    sample, ends = _inside(sample, domain), domain[:]
    count, hints, (low, high) = len(sample.values), sample.hints, reach_of(domain)
    if codes := [code for code in sample.codes if low <= code <= high]:
        hints = (*hints, about_codes(codes))
    note = account(sample.title, count, sample.left_out, sample.reading)
    if domain.periodic:
        if turned := np.count_nonzero((sample.values < ends[0]) | (sample.values > ends[1])):
            note += f" Taken round the circle: {turned:,} beyond its ends."
        values, ends = unrolled(sample.values, sample.weights, domain), (-np.inf, np.inf)
        sample = replace(sample, values=values)
    if brackets := _even_within(sample, ends):
        bars, summary = brackets
        size = effective_size(sample.values, sample.weights, tabulated=True)
        states, densities = _steps(bars)
    else:
        atoms = condense(sample.values, sample.weights)
        atoms = replace(atoms, states=np.clip(atoms.states, *ends))
        bars, summary = histogram(atoms, ends), Summary(atoms.mean, *atoms.quartiles.tolist())
        (states, densities), size = _smooth(atoms, ends, smoothing), atoms.size
    fitted = summarise(states, np.array(_rounded(densities)))
    if domain.periodic:
        (states, densities), bars = wound(states, densities, domain), wound_bars(bars, domain)
    needed = np.convolve(densities > 0, [1, 1, 1])[1:-1] > 0
    table = Table(
        tuple(states[needed].tolist()), _rounded(densities[needed]), note, max(round(size, 1), 1.0)
    )
    lost = sum(count for count, _ in sample.left_out)
    return Fit(table, lost, hints, count, sample.weight, summary, fitted, bars)


def _rounded(densities: Array) -> tuple[float, ...]:
    """Fewer digits make for shorter files and links."""
    return tuple(float(f"{f:.6g}") for f in densities.tolist())


def about_codes(codes: Sequence[float]) -> str:
    """The warning for values that may be codes."""
    listed = ", ".join(f"{code:.12g}" for code in codes)
    return (
        f'{listed} may stand for "no answer", and counted as data. '
        f"Say missing = [{listed}] to leave that out, or missing = [] to keep it."
    )


def as_numbers(given: Any, what: str) -> Array:
    """A list, an array or a Series as floats, with NaN for what is missing."""
    try:
        if hasattr(given, "isna"):  # pandas has missing values of its own.
            kind, array = given.dtype.kind, given.to_numpy(dtype=float, na_value=np.nan)
        else:
            kind, array = np.asarray(given).dtype.kind, np.ma.array(given, float).filled(np.nan)
    except (TypeError, ValueError, AttributeError, OverflowError):
        kind = "U"
    if kind not in "biufO" or array.ndim != 1:
        raise ModelError(f"{what} must be a list, an array or a Series of numbers.")
    return np.array(array)


class Samples:
    """The states of a sample of agents, as a subsystem's initial density.

    `values` is a list, an array or a pandas Series. `weights` are survey weights or counts, in
    the same order. NaN, None and the codes in `missing` are left out. The model keeps only the
    fitted density, with mass 1 unless the subsystem has a `mass`.
    """

    def __init__(
        self,
        values: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        missing: Sequence[float] | None = None,
        smoothing: float = 1.0,
    ) -> None:
        states = as_numbers(values, "Samples: the values")
        coded = np.isin(states, as_numbers(() if missing is None else missing, "Samples: missing"))
        kept = np.isfinite(states) & ~coded
        left_out = [(len(kept) - int(kept.sum()), "missing")]
        shares = None if weights is None else as_numbers(weights, "Samples: the weights")
        if shares is not None:
            if len(shares) != len(states):
                raise ModelError(f"Samples: {len(states):,} values have {len(shares):,} weights.")
            if len(wrong := np.flatnonzero((shares < 0) | np.isinf(shares))):
                raise ModelError(
                    f"Samples: the weight at position {wrong[0]} is {shares[wrong[0]]:g}, and "
                    "must be finite and not negative."
                )
            left_out.append((int((kept & ~(shares > 0)).sum()), "without weight"))
            kept &= shares > 0
        sample = Sample(states, shares, left_out=tuple(left_out)).only(kept)
        codes = tuple(likely_codes(sample.values)) if missing is None else ()
        self._sample = replace(sample, codes=codes)
        self._smoothing = fields.number(smoothing, "Samples: smoothing", (), 0.01, 100)

    def __repr__(self) -> str:
        return f"Samples({len(self._sample.values):,} values)"

    def table(self, domain: Ends) -> Table:
        """The density on a domain. Warns if rows are left out."""
        fit = fit_sample(self._sample, domain, self._smoothing)
        if fit.warning:
            warnings.warn(fit.warning, stacklevel=2)
        return fit.table
