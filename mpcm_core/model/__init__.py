"""Models: their parts, their checks and their text. Nothing here knows a method."""

from . import fields, limits
from .checks import COMPARISON_AS_PHI, Context, check_rule, rule_warnings
from .checks import initial_density as checked_density
from .decoding import decode, to_utf8
from .domain import Domain, checked_domain
from .features import FEATURES
from .head_counts import head_count_notice, meeting_rate
from .initial import InitialDensity, Span, resolve
from .limits import MAX_DATA_BYTES, MAX_FILE_BYTES, MAX_SUBSYSTEMS, MAX_TABLE_POINTS, MAX_TIME
from .links import Links
from .mixtures import Mixture, Shape, landing_shape
from .model import Model
from .noise import NOISES, Noise
from .observations import Observation
from .parts import (
    DESTINATIONS,
    EFFECTS,
    PARTNER_PLACES,
    Definitions,
    Interaction,
    Parameter,
    Run,
    Subsystem,
    Table,
)
from .place_checks import check_in_places
from .place_initials import PlaceInitials, mixed
from .place_initials import place_initials as checked_place_initials
from .place_values import alike
from .place_values import place_values as checked_place_values
from .places import PLACE_FILES, PLACE_KEYS, Places
from .quantities import OVER_PLACES, QUANTITIES, OverPlaces, Quantity
from .rules import Rule, make_rule
from .run_settings import register_method
from .samples import Samples
from .schema import read_parts
from .start import first_landings
from .structure import check_count, parameter_name
from .structure import parameters as checked_parameters
from .structure import subsystems as checked_subsystems
from .toml_text import check_size, read_toml, write_toml
from .vocabulary import Vocabulary, needed_by

__all__ = [
    "COMPARISON_AS_PHI",
    "DESTINATIONS",
    "EFFECTS",
    "FEATURES",
    "MAX_DATA_BYTES",
    "MAX_FILE_BYTES",
    "MAX_SUBSYSTEMS",
    "MAX_TABLE_POINTS",
    "MAX_TIME",
    "NOISES",
    "OVER_PLACES",
    "PARTNER_PLACES",
    "PLACE_FILES",
    "PLACE_KEYS",
    "QUANTITIES",
    "Context",
    "Definitions",
    "Domain",
    "InitialDensity",
    "Interaction",
    "Links",
    "Mixture",
    "Model",
    "Noise",
    "Observation",
    "OverPlaces",
    "Parameter",
    "PlaceInitials",
    "Places",
    "Quantity",
    "Rule",
    "Run",
    "Samples",
    "Shape",
    "Span",
    "Subsystem",
    "Table",
    "Vocabulary",
    "alike",
    "check_count",
    "check_in_places",
    "check_rule",
    "check_size",
    "checked_density",
    "checked_domain",
    "checked_parameters",
    "checked_place_initials",
    "checked_place_values",
    "checked_subsystems",
    "decode",
    "fields",
    "first_landings",
    "head_count_notice",
    "landing_shape",
    "limits",
    "make_rule",
    "meeting_rate",
    "mixed",
    "needed_by",
    "parameter_name",
    "read_parts",
    "read_toml",
    "register_method",
    "resolve",
    "rule_warnings",
    "to_utf8",
    "write_toml",
]
