"""What the kernel of a simulation with places reads and writes.

The agents of one subsystem in one place are a *bucket*. Formulas are numbered *programs*, whose
inputs are the columns of the place's row in `Run.known`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....formula import Code
from ....numerics import Array, Indices
from ..sampling import Bits

NONE = -1


def _fields(whole: str, real: str = "") -> np.dtype[Any]:
    return np.dtype(
        [(name, np.int64) for name in whole.split()] + [(name, np.float64) for name in real.split()]
    )


# `rate` to `bound` are programs, the last of them the rate with its local averages held within
# their ranges. Entries `locals` to `draws` of `Process.inputs` are the rule's local averages, and
# those from there to `inputs_end` its draws. `reads` has a bit for each subsystem whose quantities
# the rate or the preference uses, and `uses` one for each of x, y and t in the rate.
RULE = _fields(
    "agent partner target effect across rate phi partner_phi preference bound "
    "thinned timed_preference locals draws inputs_end reads uses"
)
USES_X, USES_Y, USES_T = 1, 2, 4
# A quantity that follows from a bucket's count and from its sums `first` and `second`.
GAUGE = _fields("kind column subsystem first second", "origin period")
MASS, TOTAL, AVERAGE, VARIANCE, CIRCULAR_MEAN, CIRCULAR_VARIANCE = range(6)
# Its domain and the round-off allowed beyond it; its sums; whether a rate reads its states, and
# whether it is met across links. A run is resampled when its `total` leaves `fewest` to `most`.
SUBSYSTEM = _fields("first_sum end_sum is_read is_met", "low high slack")
HEADCOUNT = _fields("total fewest most", "weight")
# Its agents are `count` states from `start`, all from `least` to `most`. It is recounted after
# `wear` changes, and its place is reviewed after `allowance`. `near` is Σ weight × count of those
# that it links to.
BUCKET = _fields("start count room wear allowance", "least most near")
# The highest rate and preference so far, in any place, and the highest rate at a known point.
PEAKS = _fields("drawn", "rate preference seen")
# `end` is where the free part of the states begins, and `queued` the length of the queue.
CLOCK = _fields("window candidates rule place end queued", "now due x y value")

# Bits beside those of the subsystems, for what is stale in a place.
COUNTS, ALL = 1 << 40, -1
ALWAYS = 1 << 41  # in every rule's `reads`
REACHED, PAUSED, ATTEND, BAD_RATE, BAD_PREFERENCE, BAD_PHI, BAD_PARTNER_PHI = range(7)


class Process(NamedTuple):
    """A model with places. Links are as in `model.Links`."""

    rules: NDArray[Any]  # RULE
    subsystems: NDArray[Any]  # SUBSYSTEM
    gauges: NDArray[Any]  # GAUGE
    code: Code
    bounding: Code  # the same, with the inputs that are known in a place as constants
    starts: Indices  # of the programs
    terms: Indices  # the program of each sum
    inputs: Indices  # (entries, 2): a column, and the row of `tables` or `draws` for it
    windows: Array  # their starts, then infinity
    link_starts: Indices
    link_ends: Indices
    link_weights: Array
    back_starts: Indices  # the links turned round
    back_ends: Indices
    back_weights: Array
    lightest: float  # of the weights
    t_end: float


class Run(NamedTuple):
    """What changes in a run."""

    states: Array
    buckets: NDArray[Any]  # BUCKET, (places, subsystems)
    headcounts: NDArray[Any]  # HEADCOUNT, by subsystem
    sums: Array  # (places, sums)
    known: Array  # (places, columns)
    ceilings: Array  # (places, rules)
    appeals: Array  # (places, rules): the preferences
    rates: Array  # (places, rules): of candidates, cumulative
    tree: Array  # Node k is the sum of 2k and 2k + 1. The second half has the places' rates.
    stale: Indices  # by place: bits, and 0 unless it is in the queue
    queue: Indices
    nodes: Array  # (places, subsystems, nodes), or without places if there is no local average
    tables: Array  # (places, local averages, nodes), likewise
    draws: Array  # (noises of all rules, draws)
    peaks: NDArray[Any]  # PEAKS, by rule
    clocks: NDArray[Any]  # CLOCK, just one
    bits: Bits
    constants: Array  # scratch space from here on
    rows: Array
    boxes: Array  # (1, 4, 2)
    found: Array
    search: tuple[Array, Array, Array, Array]
