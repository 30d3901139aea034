"""The most that Galerkin or MPCM may use for places. docs/limits.md lists these for users."""

MAX_STATE_NUMBERS = 8_000_000  # that describe all places at one time
MAX_VERSIONS = 4_096  # that the places' values may make of all rules together
MAX_WORK_IN_PLACES = 240.0  # in seconds of one core
