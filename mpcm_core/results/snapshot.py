"""The state of a model at one time."""

from typing import NamedTuple

from ..numerics import Array, Basis


class Profile(NamedTuple):
    """One subsystem's density: `basis.size` coefficients, which nobody modifies afterwards."""

    basis: Basis
    coefficients: Array


class PlaceProfiles(NamedTuple):
    """One subsystem's density in every place, all in one basis.

    `weights` has a row for each place. That holds its coefficients, or with `shapes` the amount of
    each row of `shapes`: so a density that only changes its mass costs one number a place.
    """

    basis: Basis
    weights: Array
    shapes: Array | None = None

    def rows(self, places: int | slice = slice(None)) -> Array:
        """The coefficients of some places."""
        return self.weights[places] if self.shapes is None else self.weights[places] @ self.shapes

    def at(self, place: int) -> Profile:
        return Profile(self.basis, self.rows(place))

    def pooled(self) -> Profile:
        total = self.weights.sum(axis=0)
        return Profile(self.basis, total if self.shapes is None else total @ self.shapes)

    def masses(self) -> Array:
        if self.shapes is None:
            return self.basis.moment(self.weights, 0)
        return self.weights @ self.basis.moment(self.shapes, 0)


class ByPlace(NamedTuple):
    """What a `Snapshot` has for each place. Its fields mean the same as the snapshot's own.

    `errors` has shape (places,), and `widths` (subsystems, places).
    """

    profiles: tuple[PlaceProfiles, ...]
    spreads: tuple[PlaceProfiles, ...] | None = None
    twins: tuple[PlaceProfiles, ...] | None = None
    errors: Array | None = None
    widths: Array | None = None


def _each(layer: tuple[PlaceProfiles, ...] | None, place: int) -> tuple[Profile, ...] | None:
    return None if layer is None else tuple(own.at(place) for own in layer)


class Snapshot(NamedTuple):
    """What a method yields at each requested time, with a profile for each subsystem.

    `warnings` are the sentences that first apply at this time. For an ensemble, `profiles` are
    the mean over its runs, and `spreads` the standard deviation of the density between them.

    A method that checks itself as it goes adds `twins`, the profiles of a cruder solution; the
    `error` that they show; and the `widths` that it is measured in (see `results.widths`).

    With places, all of that is for their sum, and `by_place` has the same for each.
    """

    time: float
    profiles: tuple[Profile, ...]
    correction: float | None = None
    warnings: tuple[str, ...] = ()
    spreads: tuple[Profile, ...] | None = None
    twins: tuple[Profile, ...] | None = None
    error: float | None = None
    widths: tuple[float, ...] | None = None
    by_place: ByPlace | None = None

    def at(self, place: int) -> "Snapshot":
        """The snapshot of one place."""
        found = self.by_place
        assert found is not None
        return self._replace(
            profiles=_each(found.profiles, place) or (),
            spreads=_each(found.spreads, place),
            twins=_each(found.twins, place),
            error=None if found.errors is None else float(found.errors[place]),
            widths=None if found.widths is None else tuple(found.widths[:, place].tolist()),
            by_place=None,
        )

    def twin(self) -> "Snapshot":
        """The snapshot of the cruder solution."""
        twins = self.by_place and self.by_place.twins
        return Snapshot(self.time, self.twins or (), by_place=ByPlace(twins) if twins else None)
