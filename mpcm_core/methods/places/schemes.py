"""Two explicit schemes of seven stages, the last of which is the slope at the step's end."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45

from ...numerics import Array
from ..explicit import WEIGHTS


class Scheme(NamedTuple):
    """Row n of `weights` makes stage n of the earlier ones. `powers` and `order` are a `Step`'s.

    While the step times the fastest rate is below `stable`, transients die out instead of hovering.
    """

    weights: Array
    errors: Array
    powers: Array
    order: int
    stable: float


DORMAND_PRINCE = Scheme(WEIGHTS, np.array(RK45.E), RK45.P.T, 5, 3.2)

# Order 4, with an error estimate of order 3. Its two spare stages make it stable far along the
# negative real axis, where the rates of travel lie if links go both ways alike. Among such schemes,
# a numerical search chose this one for its small terms of order 5.
_ROWS = [
    [0.38589624157401087],
    [0.176322915192485, 0.06416425638309833],
    [0.34766657953400554, -0.08923668804484106, -0.2005291682692946],
    [0.17014440896713331, 0.4586708536330433, 0.26694714892427396, -0.29488712233983283],
    [0.005496114060878147, 0.003367112545558417, 0.2063651579151852, 0.13472765049836963,
     0.48473012858048764],
    [0.09404474264601023, 0.10332471045543588, 0.3818998470474917, -0.0517390544557014,
     0.09872453320924275, 0.37374522109752084],
]  # fmt: skip
_ERRORS = np.array(
    [0.3425365813894689, 0.4222265972975735, -0.4586067596601954, -0.28429804515902807,
     0.13656494238418973, -0.24304840907832187, 0.08462509282631324]
)  # fmt: skip
_WEIGHTS = np.array([np.pad(row, (0, 6 - len(row))) for row in [[0.0], *_ROWS]])
# Within a step, it is the cubic with the right states and slopes at both ends.
_CHANGE, _FIRST, _LAST = np.append(_WEIGHTS[6], 0.0), *np.eye(7)[[0, 6]]
_CUBIC = np.array([_FIRST, 3 * _CHANGE - 2 * _FIRST - _LAST, _FIRST + _LAST - 2 * _CHANGE])
LONG = Scheme(_WEIGHTS, _ERRORS, _CUBIC, 4, 9.0)
