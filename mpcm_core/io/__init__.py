"""Files: models, saved results, places and tables. `io.data` reads data files."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .files import check_destination, write_bytes
from .models import EXAMPLE_GROUPS, example_names, example_title, load_model, save_model
from .place_exports import place_density_table, place_geojson, place_table
from .solutions import load_solution, netcdf_bytes, save_solution, write_netcdf
from .tables import density_table, quantity_table, summary_table, to_csv

if TYPE_CHECKING:
    from .places import FoundPlaces, map_properties, read_link_table, read_map, read_place_table

__all__ = [
    "EXAMPLE_GROUPS",
    "FoundPlaces",
    "check_destination",
    "density_table",
    "example_names",
    "example_title",
    "load_model",
    "load_solution",
    "map_properties",
    "netcdf_bytes",
    "place_density_table",
    "place_geojson",
    "place_table",
    "quantity_table",
    "read_link_table",
    "read_map",
    "read_place_table",
    "save_model",
    "save_solution",
    "summary_table",
    "to_csv",
    "write_bytes",
    "write_netcdf",
]


def __getattr__(name: str) -> Any:
    """The readers of places load on first use, since most models never need their imports."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(".places", __name__), name)
