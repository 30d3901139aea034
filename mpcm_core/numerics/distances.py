"""How far apart two cumulative curves are."""

import numpy as np

from .arrays import Array
from .jit import kernel

# Curves are sums of many masses. Less than this between them is round-off, however far it extends.
_ROUND_OFF = 4e-15


@kernel(_nrt=False)
def _slide(states: Array, start: Array, target: Array, unit: float, furthest: float) -> float:
    """How far the corners of `start` must slide along the diagonal (unit, -1) to meet `target`.

    That is not looked for below `furthest`, which is then returned.
    Sliding keeps state / unit + value, so one pass over both curves finds every meeting point.
    `target` is 0 below the first state, and flat above the last.
    """
    after = 0
    for corner in range(len(states)):
        state, value = states[corner], start[corner]
        gap = abs(value - target[corner])
        if gap <= furthest:  # No corner slides further than its gap.
            continue
        if not gap < np.inf:
            return 1.0
        while after > 0 and states[after - 1] - state >= (value - target[after - 1]) * unit:
            after -= 1
        while after < len(states) and states[after] - state < (value - target[after]) * unit:
            after += 1
        if after == 0:
            slid = min(value, (states[0] - state) / unit)
        elif after == len(states):
            slid = value - target[-1]
        else:
            short = (state - states[after - 1]) / unit + value - target[after - 1]
            over = (states[after] - state) / unit + target[after] - value
            share = short / (short + over) if short + over > 0 else 0.0
            slid = value - target[after - 1] - share * (target[after] - target[after - 1])
        furthest = max(furthest, abs(slid))
    return furthest


@kernel(_nrt=False, forceinline=True)
def _gap(first: float, second: float, surplus: float, half: float) -> float:
    return max(abs(first - second - (surplus if second > half else 0.0)) - _ROUND_OFF, 0.0)


@kernel(_nrt=False, fastmath={"reassoc"})
def _area_between(states: Array, first: Array, second: Array) -> float:
    """∫ |F - G| du. Above the median it compares the masses that are still to come.

    So a difference in total mass is not multiplied by the empty states that follow.
    """
    surplus, half, last = first[-1] - second[-1], second[-1] / 2, len(states) - 1
    area = _gap(first[0], second[0], surplus, half) * (states[min(1, last)] - states[0])
    area += _gap(first[-1], second[-1], surplus, half) * (states[-1] - states[max(last - 1, 0)])
    own, other, after = first[1:], second[1:], states[2:]
    for n in range(len(after)):
        area += _gap(own[n], other[n], surplus, half) * (after[n] - states[n])
    return area / 2


@kernel(_nrt=False)
def gap_kernel(states: Array, first: Array, second: Array, unit: float) -> float:
    """`curve_gap` for other kernels, on contiguous arrays whose dips are slight."""
    area = _area_between(states, first, second) / unit
    gap = _slide(states, first, second, unit, area if area < np.inf else 0.0)
    return max(_slide(states, second, first, unit, gap), area)


def curve_gap(states: Array, values: Array, reference: Array, unit: float) -> float:
    """The error of a cumulative curve F against G, given at the same increasing states.

    With states in units of `unit`, it is the larger of ∫ |F - G| du and the Lévy distance: the
    least ε with F(u - ε) - ε ≤ G(u) ≤ F(u + ε) + ε. `values` may dip, as a wrong answer does;
    dips in `reference` are levelled.
    """
    states, values = np.ascontiguousarray(states), np.ascontiguousarray(values)
    return gap_kernel(states, values, np.maximum.accumulate(reference), float(unit))
