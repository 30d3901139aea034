"""A number and its interval, with the digits that the interval warrants."""

import math


def _written(number: float, decimals: int) -> str:
    """A very small or large number gets a power of ten, in place of a row of zeros."""
    if not math.isfinite(number):
        return str(number)
    # Whole numbers keep their digits, unless those that mean nothing would be many.
    number = round(number, decimals if decimals < -2 else max(decimals, 0))
    power = math.floor(math.log10(abs(number))) if number else 0
    if not -5 < power < 9:
        return f"{number / 10.0**power:.{max(power + decimals, 0)}f}e{power}"
    return f"{number:z.{max(decimals, 0) if number or decimals < 7 else 0}f}"


def with_interval(value: float, low: float, high: float) -> tuple[str, str, str]:
    size = abs(value) if 1e-290 < abs(value) < math.inf else 0.0
    least = max(1e-12 * size, 1e-290)  # A smaller gap is round-off.
    gaps = [gap for gap in (value - low, high - value) if least < gap < math.inf]
    decimals = 1 - math.floor(math.log10(max(gaps, default=size or 1.0)))
    if gaps:  # The nearer end must not look like the estimate.
        decimals = min(max(decimals, -math.floor(math.log10(min(gaps)))), decimals + 2)
    return _written(value, decimals), _written(low, decimals), _written(high, decimals)
