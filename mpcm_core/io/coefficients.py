"""A solution's snapshots as the plain arrays of a NetCDF file, and back.

Profiles are stored end to end in `coefficients`, in the order of
`profile_basis(time, layer, subsystem)`, which numbers each profile's basis. Layer 0 is the density,
and layer 1 an ensemble's spread. With places, those are of their sum, and
`place_profile(time, place_layer, subsystem, part)` has three numbers for each `PlaceProfiles`: its
basis, the matrix of its weights, and that of its shapes or -1. The matrices are stored end to end.
"""

import json
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics import Array, Basis
from ..results import ByPlace, PlaceProfiles, Profile, Snapshot

if TYPE_CHECKING:
    import xarray as xr

Variables = dict[str, tuple[Any, Any]]


def _kinds(parent: type[Basis] = Basis) -> Iterator[tuple[str, type[Basis]]]:
    for child in parent.__subclasses__():
        if "kind" in vars(child):
            yield child.kind, child
        yield from _kinds(child)


def _layers(item: Snapshot | ByPlace) -> list[Any]:
    return [item.profiles] if item.spreads is None else [item.profiles, item.spreads]


def _of_places(found: Sequence[ByPlace], bases: dict[Basis, int]) -> Variables:
    matrices: dict[int, tuple[int, Array]] = {}

    def stored(matrix: Array | None) -> int:
        return -1 if matrix is None else matrices.setdefault(id(matrix), (len(matrices), matrix))[0]

    def parts(own: PlaceProfiles) -> list[int]:
        return [bases.setdefault(own.basis, len(bases)), stored(own.weights), stored(own.shapes)]

    numbers = [[list(map(parts, layer)) for layer in _layers(item)] for item in found]
    listed = [matrix for _, matrix in matrices.values()]
    variables: Variables = {
        "place_profile": (("time", "place_layer", "subsystem", "part"), np.array(numbers)),
        "matrix_shape": (("matrix", "side"), np.array([matrix.shape for matrix in listed])),
        "matrix_entries": ("entry", np.concatenate([matrix.ravel() for matrix in listed])),
    }
    if all(item.widths is not None for item in found):
        widths = np.array([item.widths for item in found])
        variables["place_width"] = ("time", "subsystem", "each_place"), widths
    if all(item.errors is not None for item in found):
        variables["place_gap"] = ("time", "each_place"), np.array([item.errors for item in found])
    return variables


def with_snapshots(dataset: "xr.Dataset", snapshots: Sequence[Snapshot]) -> "xr.Dataset":
    """The dataset with all that `snapshots_in` needs."""
    bases: dict[Basis, int] = {}
    profiles = [profile for item in snapshots for layer in _layers(item) for profile in layer]
    used = [bases.setdefault(profile.basis, len(bases)) for profile in profiles]
    shape = (len(snapshots), -1, dataset.sizes["subsystem"])
    by_place = [item.by_place for item in snapshots if item.by_place is not None]
    variables = _of_places(by_place, bases) if by_place else {}
    if all(item.widths is not None for item in snapshots):
        variables["width"] = ("time", "subsystem"), [item.widths for item in snapshots]
    warned = {row: item.warnings for row, item in enumerate(snapshots) if item.warnings}
    return (
        dataset.assign(variables)
        .assign(
            profile_basis=(("time", "layer", "subsystem"), np.reshape(used, shape)),
            coefficients=("coefficient", np.concatenate([item.coefficients for item in profiles])),
            basis_kind=("basis", np.array([basis.kind for basis in bases], dtype=object)),
            basis_order=("basis", [basis.order for basis in bases]),
            basis_edge_count=("basis", [len(basis.edges) for basis in bases]),
            basis_edges=("edge", np.concatenate([basis.edges for basis in bases])),
        )
        .assign_attrs(snapshot_warnings=json.dumps(warned))
    )


def _pieces(values: Array, sizes: Any) -> list[Array]:
    if (ends := np.cumsum(sizes))[-1] != len(values):
        raise ValueError("the coefficients do not match their bases")
    return np.split(values, ends[:-1])


def _places_in(dataset: "xr.Dataset", bases: Sequence[Basis], count: int) -> Iterator[ByPlace]:
    shapes = dataset["matrix_shape"].values
    pieces = _pieces(dataset["matrix_entries"].values, shapes.prod(axis=1))
    matrices = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]

    def profiles(basis: int, weights: int, shapes: int) -> PlaceProfiles:
        own = PlaceProfiles(
            bases[basis], matrices[weights], None if shapes < 0 else matrices[shapes]
        )
        if len(own.weights) != count or own.rows(0).shape != (own.basis.size,):
            raise ValueError("the coefficients do not match the places")
        return own

    errors, widths = (
        dataset[key].values if key in dataset else [None] * dataset.sizes["time"]
        for key in ("place_gap", "place_width")
    )
    for row, numbers in enumerate(dataset["place_profile"].values.tolist()):
        first, *rest = (tuple(profiles(*parts) for parts in layer) for layer in numbers)
        yield ByPlace(first, rest[0] if rest else None, errors=errors[row], widths=widths[row])


def snapshots_in(dataset: "xr.Dataset", places: int) -> list[Snapshot]:
    """The snapshots in a file whose model has that many places, or 0."""
    edges = _pieces(dataset["basis_edges"].values, dataset["basis_edge_count"].values)
    kinds, orders, known = (
        dataset["basis_kind"].values,
        dataset["basis_order"].values,
        dict(_kinds()),
    )
    bases = [
        known[str(kind)](own, int(order))
        for kind, own, order in zip(kinds, edges, orders, strict=True)
    ]
    used = dataset["profile_basis"].values
    pieces = iter(_pieces(dataset["coefficients"].values, [bases[n].size for n in used.ravel()]))
    warned = json.loads(dataset.attrs["snapshot_warnings"])
    corrections = dataset["correction"].values.tolist() if "correction" in dataset else None
    snapshots, by_place = [], _places_in(dataset, bases, places)
    for row, time in enumerate(dataset["time"].values.tolist()):
        layers = [tuple(Profile(bases[n], next(pieces)) for n in layer) for layer in used[row]]
        correction = None if corrections is None else corrections[row]
        spreads = layers[1] if len(layers) > 1 else None
        said = tuple(warned.get(str(row), ()))
        widths = tuple(dataset["width"].values[row].tolist()) if "width" in dataset else None
        item = Snapshot(time, layers[0], correction, said, spreads, widths=widths)
        snapshots.append(item._replace(by_place=next(by_place)) if places else item)
    return snapshots
