"""Numbers as the page and its figures write them, on whatever scale a model has."""

import math
import re


def scientific(value: float, digits: int) -> str:
    """As in 1.5e6 or 2e-5, with at most so many digits."""
    return re.sub(r"\.?0*e\+?(-?)0*(?=\d)", r"e\1", f"{value:.{digits - 1}e}")


def written(value: float, digits: int = 4) -> str:
    """Rounded to so many digits, and with an exponent only if it is very small or large."""
    rounded = float(f"{value:.{digits}g}")
    plain = rounded == 0 or 1e-4 <= abs(rounded) < 1e6
    return f"{rounded + 0.0:.{max(digits, 6)}g}" if plain else scientific(value, digits)


def decimals(step: float) -> int:
    """How many to write of a step's multiples: one more than tells them apart, if they have it.

    assets/web/js/player.js does the same for the clock.
    """
    places = max(math.ceil(-math.log10(step) - 1e-9), 0)
    units = step * 10.0 ** min(places, 300)
    return places + (abs(units - round(units)) > 1e-6 and units < 100)
