"""A subsystem's initial density in every place."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from ..analysis import bounds_between
from ..errors import ModelError, Place, quote, suggest
from ..formula import Formula
from ..numerics import Array, Indices, PanelBasis, gauss, legendre_projector, spread_over
from . import limits
from .checks import density_of, remedy_for
from .domain import Domain
from .initial import InitialDensity
from .parts import Initial, Subsystem, Table
from .place_values import alike, read_with_values
from .places import Places
from .vocabulary import reading

# Densities are resolved one by one, so many at a time, until their panels also hold the others.
_BATCH = 8
_ORDER = 16
# Two densities are the same if no panel's coefficients differ by this share of the mass.
_SAME = 1e-11
# A sum of densities with more edges than this is a histogram.
_MOST_EDGES = 2048


def _series(basis: PanelBasis, rows: Array) -> Array:
    return basis.panels(rows)[1]


def shape_key(density: InitialDensity) -> tuple[bytes, bytes]:
    """The same for densities that differ only in their mass."""
    series = _series(density.basis, density.coefficients[None] / (density.mass or 1.0))
    digits = np.rint(series[0] / _SAME) + 0.0
    degree = np.flatnonzero(digits.any(axis=0)).max(initial=0)
    return density.basis.edges.tobytes(), digits[:, : degree + 1].tobytes()


def _held_by(basis: PanelBasis, coefficients: Array, u: Array) -> Array:
    states = np.asarray(u, dtype=np.float64)
    inside = states.clip(*basis.edges[[0, -1]])
    heights = basis.density(coefficients[None], inside.ravel()).reshape(states.shape)
    return np.asarray(heights * (inside == states))


def _from_series(basis: PanelBasis, coefficients: Array, jumps: Array) -> InitialDensity:
    return InitialDensity(partial(_held_by, basis, coefficients), 1.0, basis, coefficients, jumps)


def _projected(density: Callable[[Array], Array], edges: Array) -> Array:
    return np.asarray(density(spread_over(edges, gauss(_ORDER)[0])) @ legendre_projector(_ORDER))


def mixed(shapes: Sequence[InitialDensity], masses: Array) -> InitialDensity:
    """The sum of some densities of mass 1, each with one of `masses`. Others add nothing."""
    masses = masses * [shape.mass > 0 for shape in shapes]
    if len(shapes) == 1:
        return shapes[0].with_mass(float(masses[0]))
    sums: dict[PanelBasis, Array] = {}
    for shape, mass in zip(shapes, masses, strict=True):
        sums[shape.basis] = sums.get(shape.basis, 0.0) + mass * shape.coefficients
    edges = np.unique(np.concatenate([basis.edges for basis in sums]))
    jumps = np.unique(np.concatenate([shape.breakpoints for shape in shapes]))
    if len(edges) <= _MOST_EDGES:
        rows = [_projected(partial(_held_by, *item), edges) for item in sums.items()]
        return _from_series(PanelBasis(edges, _ORDER), np.sum(rows, axis=0).ravel(), jumps)
    edges = edges[np.linspace(0, len(edges) - 1, _MOST_EDGES).astype(int)]
    below = [own.cdf(row[None], edges.clip(*own.edges[[0, -1]]))[0] for own, row in sums.items()]
    return _from_series(
        PanelBasis(edges, 1), np.diff(np.sum(below, axis=0)) / np.diff(edges), jumps
    )


@dataclass(frozen=True, eq=False)
class PlaceInitials:
    """Place p starts with `masses[p]` times `shapes[which[p]]`.

    The shapes all differ, and have mass 1, or else none. Many may share one basis.
    """

    shapes: tuple[InitialDensity, ...]
    which: Indices
    masses: Array

    def at(self, place: int) -> InitialDensity:
        return self.shapes[self.which[place]].with_mass(float(self.masses[place]))

    @cached_property
    def pooled(self) -> InitialDensity:
        """The density of all places together."""
        masses = np.bincount(self.which, self.masses, len(self.shapes))
        return mixed(self.shapes, masses.astype(np.float64))


@contextmanager
def in_place(name: str) -> Iterator[None]:
    """Open an error's message with the place where it arises."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"In the place {quote(name)}: {error}", error.place) from None


def _spread(numbers: Sequence[int]) -> list[int]:
    """A batch from all over a list, with both its ends."""
    return [numbers[k] for k in np.unique(np.linspace(0, len(numbers) - 1, _BATCH).astype(int))]


def _sampled(formula: Formula, inputs: Mapping[int, Array], rows: list[int], edges: Array) -> Array:
    """The formula on each panel with those rows of its inputs, or NaN where it is negative."""
    own = {number: column[rows, None, None] for number, column in inputs.items()}
    heights = formula.at((spread_over(edges, gauss(_ORDER)[0]), 0, 0, 0), own)
    return np.where(heights >= 0, heights, np.nan)


def _hides_peak(formula: Formula, inputs: Mapping[int, float], edges: Array, seen: Array) -> bool:
    """Whether the formula may rise above the heights `seen`, one for each panel.

    Bounds that are only loose come down on narrower intervals, and those of a peak do not.
    """
    inset = 1e-9 * np.diff(edges)
    starts, ends = edges[:-1] + inset, edges[1:] - inset
    for _ in range(3):
        above = bounds_between(formula, "x", starts, ends, inputs)[:, 1] > seen
        if not 0 < above.sum() <= _MOST_EDGES:
            return bool(above.any())
        cuts = np.linspace(starts[above], ends[above], 17, axis=1)
        starts, ends, seen = cuts[:, :-1].ravel(), cuts[:, 1:].ravel(), np.repeat(seen[above], 16)
    return True


def _resolved_together(
    formula: Formula, inputs: Mapping[int, Array], resolve: Callable[[int], InitialDensity]
) -> list[InitialDensity]:
    """A density for each row of `inputs`.

    Resolving each by itself takes milliseconds. So once the panels of some also hold a further
    batch, the rest are sampled on those panels, and only those that come out rough are resolved.
    """
    count = len(next(iter(inputs.values())))
    extremes = {int(pick(column)) for column in inputs.values() for pick in (np.argmin, np.argmax)}
    found = {row: resolve(row) for row in sorted({*extremes, *_spread(range(count))})}
    while rest := [row for row in range(count) if row not in found]:
        edges = np.unique(np.concatenate([each.basis.edges for each in found.values()]))
        jumps = np.unique(np.concatenate([each.breakpoints for each in found.values()]))
        moving = any(len(each.breakpoints) != len(jumps) for each in found.values())
        if moving or len(edges) * len(rest) * _ORDER > limits.MAX_SAMPLED:
            if len(rest) > limits.MAX_RESOLVED:
                raise ModelError(
                    f"it has a different jump or narrow peak in each of {count:,} places, and the "
                    f"limit is {limits.MAX_RESOLVED:,}. Smooth it, or round the values in it."
                )
            return [found.get(row) or resolve(row) for row in range(count)]
        basis, heights = PanelBasis(edges, _ORDER), _sampled(formula, inputs, rest, edges)
        series = heights @ legendre_projector(_ORDER)
        masses = series[:, :, 0] @ np.diff(edges)
        smooth = (np.abs(series[:, :, -3:]).max(axis=2) @ np.diff(edges)) < _SAME * masses
        holds = True
        for k in _spread(range(len(rest))):
            found[rest[k]] = exact = resolve(rest[k])
            holds &= bool(abs(masses[k] - exact.mass) <= _SAME * exact.mass)
        seen = 1.5 * heights.max(axis=2) + _SAME * masses[:, None] / np.diff(edges)
        for k in np.flatnonzero(smooth & holds).tolist():
            own = {number: column[rest[k]] for number, column in inputs.items()}
            if not _hides_peak(formula, own, edges, seen[k]):
                found.setdefault(rest[k], _from_series(basis, series[k].ravel(), jumps))
        if holds:  # Those that are left would only be sampled in vain.
            return [found.get(row) or resolve(row) for row in range(count)]
    return [found[row] for row in range(count)]


def _distinct(densities: Sequence[InitialDensity], groups: Indices) -> PlaceInitials:
    """From each group's density, and each place's group."""
    masses, keys = np.array([each.mass for each in densities]), dict[object, int]()
    shapes, numbers = list[InitialDensity](), np.zeros(len(densities), np.int64)
    for group in np.flatnonzero(masses > 0).tolist():
        if (key := shape_key(densities[group])) not in keys:
            keys[key] = len(shapes)
            shapes.append(densities[group].with_mass(1.0))
        numbers[group] = keys[key]
    return PlaceInitials(tuple(shapes or densities[:1]), numbers[groups], masses[groups])


@dataclass(frozen=True)
class _Typed:
    """One initial density for some places. What is only for messages does not count as a change."""

    source: Formula | Table
    inputs: tuple[tuple[int, bytes], ...]
    domain: Domain
    names: tuple[str, ...]
    about: tuple[str | float | Table, str, Place, str]


@lru_cache(maxsize=32)
def _in_all(typed: _Typed) -> PlaceInitials:
    source, (text, what, place, remedy) = typed.source, typed.about
    columns = {number: np.frombuffer(column) for number, column in typed.inputs}
    firsts, groups = alike(columns.values(), len(typed.names))
    if isinstance(source, Table) or not columns:
        return _distinct([density_of(source, text, typed.domain, what, place, remedy)], groups)
    formula, inputs = source, {number: column[firsts] for number, column in columns.items()}

    def resolve(row: int) -> InitialDensity:
        own = formula.given({number: float(column[row]) for number, column in inputs.items()})
        with in_place(typed.names[firsts[row]]):
            return density_of(own, text, typed.domain, what, place, remedy)

    with reading(what, text, place):
        return _distinct(_resolved_together(formula, inputs, resolve), groups)


def _unscaled(
    initial: Initial, names: Sequence[str], values: Mapping[str, Array],
    parameters: Mapping[str, float], domain: Domain, what: str, place: Place,
) -> PlaceInitials:  # fmt: skip
    if isinstance(initial, Mapping):
        known = set(names)
        for name in initial:
            if name not in known:
                raise ModelError(
                    f"{what}: {quote(name)} is not a place. {suggest(name, names)}", place
                )
        densities = []
        for number, name in enumerate(names):
            if name not in initial:
                raise ModelError(f"{what} has no density for {quote(name)}. Add one, or 0.", place)
            own = {key: column[number : number + 1] for key, column in values.items()}
            about = f"{what} in {quote(name)}"
            found = _unscaled(initial[name], [name], own, parameters, domain, about, place)
            densities.append(found.at(0))
        return _distinct(densities, np.arange(len(names)))
    source: Formula | Table
    if isinstance(initial, Table):
        source, inputs = initial, dict[int, Array]()
    else:
        with reading(what, initial, place):
            source, inputs = read_with_values(initial, ["u"], parameters, values)
    packed = tuple((number, column.tobytes()) for number, column in inputs.items())
    about_it = initial, what, place, remedy_for(initial, parameters)
    return _in_all(_Typed(source, packed, domain, tuple(names), about_it))


def place_initials(
    index: int, part: Subsystem, domain: Domain, parameters: Mapping[str, float], places: Places,
    values: Mapping[str, Array],
) -> PlaceInitials:  # fmt: skip
    """A subsystem's initial densities, checked, resolved and scaled."""
    what, place = f"Subsystem {quote(part.name)}", ("subsystem", index, "initial")
    found = _unscaled(
        part.initial, places.names, values, parameters, domain, f"{what}: initial", place
    )
    if part.mass is None:
        return found
    with reading(f"{what}: mass", part.mass, ("subsystem", index, "mass")):
        formula, inputs = read_with_values(part.mass, [], parameters, values)
        masses = np.broadcast_to(formula.at((0, 0, 0, 0), inputs), len(places))
        if len(wrong := np.flatnonzero(~((masses > -1e-14) & (masses <= limits.MAX_MASS)))):
            raise ModelError(
                f"it gives {masses[wrong[0]]:.6g} in {quote(places.names[wrong[0]])}, and must be "
                f"from 0 to {limits.MAX_MASS:g}. {remedy_for(part.mass, parameters)}."
            )
    if len(empty := np.flatnonzero((masses > 0) & ~(found.masses > 1e-250))):
        raise ModelError(
            f"{what}: in {quote(places.names[empty[0]])}, initial is 0 all over the domain "
            f"{domain}, so it cannot be scaled to mass {masses[empty[0]]:g}. Move it into the "
            "domain, or set mass to 0.",
            place,
        )
    return PlaceInitials(found.shapes, found.which, np.maximum(masses, 0.0))
