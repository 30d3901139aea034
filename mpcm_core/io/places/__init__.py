"""Places from files: a GeoJSON map, a table of places and a table of links."""

from .entry import read_places
from .found import FoundPlaces
from .geojson import map_properties
from .link_table import read_link_table
from .maps import read_map
from .place_table import read_place_table

__all__ = [
    "FoundPlaces",
    "map_properties",
    "read_link_table",
    "read_map",
    "read_place_table",
    "read_places",
]
