"""Data files: from bytes to a `Sheet`, and from one of its columns to a sample or a table.

`model.samples` turns a sample into a density.
"""

from .answers import first_level
from .cells import name_key
from .data_file import ENDINGS, DataFile
from .data_file import check_size as check_data_size
from .density_table import Points, fit_table, read_points, table_columns
from .entry import read_initial, read_named
from .labels import place_text
from .number_format import read_numbers
from .observed import Observed, read_observed
from .place_column import PlaceFinder, place_numbers, places_named, split_by_place
from .place_densities import fit_by_place, fit_places, read_by_place
from .question import Question
from .reading import (
    Answers,
    Reading,
    checked_levels,
    count_column,
    described,
    read_answers,
    split_by,
)
from .scales import usual_order
from .sheet import Sheet
from .summary_rows import is_total, labelled_rows

__all__ = [
    "ENDINGS",
    "Answers",
    "DataFile",
    "Observed",
    "PlaceFinder",
    "Points",
    "Question",
    "Reading",
    "Sheet",
    "check_data_size",
    "checked_levels",
    "count_column",
    "described",
    "first_level",
    "fit_by_place",
    "fit_places",
    "fit_table",
    "is_total",
    "labelled_rows",
    "name_key",
    "place_numbers",
    "place_text",
    "places_named",
    "read_answers",
    "read_by_place",
    "read_initial",
    "read_named",
    "read_numbers",
    "read_observed",
    "read_points",
    "split_by",
    "split_by_place",
    "table_columns",
    "usual_order",
]
