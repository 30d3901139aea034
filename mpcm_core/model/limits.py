"""The largest model that is accepted. docs/limits.md lists these for users."""

MAX_SUBSYSTEMS = 32
MAX_INTERACTIONS = 128
MAX_PARAMETERS = 64
MAX_OBSERVATIONS = 64
MAX_SERIES_POINTS = 10_000
MAX_DEFINITIONS = 32  # in [noise], and in [quantities]
MAX_MEASURED = 128  # distinct means, masses and the like, in all formulas together
MAX_CHOICES = 64
MAX_NAME_LENGTH = 64
MAX_TITLE_LENGTH = 200
MAX_DESCRIPTION_LENGTH = 10_000
MAX_TABLE_POINTS = 4_097
MAX_FILE_BYTES = 8 * 2**20
# Rates and densities above these are taken for poles. Products of them still fit in a float.
MAX_RATE = 1e12
MAX_DENSITY = 1e60
# A pole distance^-α with α above this has an infinite integral, or too nearly so.
STEEPEST_POLE = 0.995
MAX_MASS = 1e30
MAX_STATE = 1e15
# A domain narrower than this share of its distance from 0 has too few floats in it.
MIN_RELATIVE_WIDTH = 1e-6
MAX_TIME = 1e12

MAX_PLACES = 65_536
MAX_LINKS = 500_000  # in links, and in one_way
MAX_PLACE_VALUES = 64
MAX_PLACE_NAME_LENGTH = 200
MAX_CORNERS = 200_000  # in all outlines together
MAX_MAP_BYTES = 64 * 2**20
MAX_MAP_CORNERS = 2_000_000  # in a file, before it is simplified
# An initial density that differs between places is sampled at so many states in all. If that
# cannot hold it, it is resolved in each place by itself, in at most so many.
MAX_SAMPLED = 2**25
MAX_RESOLVED = 2_048

MAX_DATA_BYTES = 128 * 2**20
MAX_DATA_ROWS = 5_000_000
MAX_ZIP_MEMBERS = 200
# A workbook is a zip file, and is held in memory as a full rectangle of cells.
MAX_UNPACKED_BYTES = 768 * 2**20
MAX_WORKBOOK_CELLS = 20_000_000
