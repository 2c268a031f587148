"""The second half of step 3: the exact median, from the few differences inside its bracket."""

import math

import numpy as np

from streamhaar.method.haar.kernels.window import Window
from streamhaar.method.haar.records import Plan
from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import leaf, step
from streamhaar.method.jit.lanes import (
    LANES,
    count_bits,
    first_lanes,
    float_bits,
    from_bits,
    leading_halves,
    load,
    lowest_bit,
    magnitude,
    splat,
    without_lowest,
)
from streamhaar.method.records import NOISY, QUIET, Array

# The level 0 coefficient is a difference over sqrt(2).
SIGMA_PER_MEDIAN = 1 / (math.sqrt(2) * 0.6745)
SIGMA_PER_MEAN = math.sqrt(math.pi) / 2

# A group's tally: all its differences, those below the bracket or zero, and their exact sum as
# the base 2^30 digits of one long integer. Tallies add up in any order.
TOTAL, BELOW, DIGITS = 0, 1, 2
_DIGIT_BITS = 30
TALLY_SIZE = DIGITS + 2048 // _DIGIT_BITS + 3


@leaf
def _add_exactly(tally: Array, value: float) -> None:
    bits = float_bits(value)
    exponent, mantissa = bits >> 52, bits & ((1 << 52) - 1)
    if exponent:
        exponent, mantissa = exponent - 1, mantissa | (1 << 52)
    digit, shift = DIGITS + exponent // _DIGIT_BITS, exponent % _DIGIT_BITS
    mask, rest = (1 << _DIGIT_BITS) - 1, mantissa >> (_DIGIT_BITS - shift)
    tally[digit] += (mantissa << shift) & mask
    tally[digit + 1] += rest & mask
    tally[digit + 2] += rest >> _DIGIT_BITS


@leaf
def _exact_mean(tally: Array) -> float:
    mean = 0.0
    for digit in range(TALLY_SIZE - DIGITS):
        mean += math.ldexp(tally[DIGITS + digit] / tally[TOTAL], digit * _DIGIT_BITS - 1074)
    return mean


@leaf
def _keep(value: float, group: int, recent: Array, ties: Array, first: int, used: int) -> int:
    """Quantised data repeats a few values endlessly, so a repeat only raises a count."""
    slot = ((float_bits(value) + group) * 0x2545F4914F6CDD1D >> 56) & 255
    seen = recent[slot]
    if first <= seen < used and ties[seen]["value"] == value and ties[seen]["group"] == group:
        ties[seen]["count"] += 1
        return used
    ties[used]["value"], ties[used]["count"], ties[used]["group"] = value, 1, group
    recent[slot] = used
    return used + 1


@leaf
def tally_differences(
    window: Window,
    start: int,
    stop: int,
    plan: Plan,
    bracket: Array,
    tallies: Array,
    ties: Array,
    first: int,
    used: int,
) -> int:
    """Tally each probe of window[start:stop] against the one before.

    Differences inside the bracket go to ties[first:used], which grows. Returns the new `used`.
    """
    values, dim = window.value, splat(plan.dim_threshold)
    for group in range(2 if plan.has_intensity else 1):
        low, high = bracket[group]["low"], bracket[group]["high"]
        least, most = leading_halves(splat(low)), leading_halves(splat(high))
        total = below = 0
        for n in range(start, stop, LANES):
            members = first_lanes(stop - n)
            if plan.has_intensity:
                noisy = (load(window.intensity, n) < dim) | (load(window.intensity, n - 1) < dim)
                members &= noisy if group == NOISY else ~noisy
            differences = magnitude(leading_halves(load(values, n) - load(values, n - 1)))
            lower = members & (differences < least)
            total += count_bits(members)
            below += count_bits(lower)
            # Where the median may be 0, the mean may be needed, and it takes every difference.
            wanted = members if low == 0 else members & ~lower & ~(differences > most)
            while wanted:
                at = n + lowest_bit(wanted)
                wanted = without_lowest(wanted)
                difference = abs(values[at] - values[at - 1])
                if difference < low or difference == 0:
                    below += 1
                    continue
                if low == 0:
                    _add_exactly(tallies[group], difference)
                if difference <= high:
                    used = _keep(difference, group, window.recent_ties, ties, first, used)
        tallies[group, TOTAL] += total
        tallies[group, BELOW] += below
    return used


@step
def _select(ties: Array, group: int, rank: int) -> tuple[float, float]:
    """The values at `rank` and `rank + 1`, by radix selection. NaN where there is none."""
    keys, counts = empty(len(ties), np.int64), empty(len(ties), np.int64)
    size = total = 0
    for tie in ties:
        if tie["group"] == group:
            keys[size], counts[size] = float_bits(tie["value"]), tie["count"]
            size, total = size + 1, total + tie["count"]
    if not 0 <= rank < total:
        return np.nan, np.nan
    above = float_bits(np.nan)  # the least key that was set aside as too high
    while True:
        least, most = keys[0], keys[0]
        for i in range(size):
            least, most = min(least, keys[i]), max(most, keys[i])
        if least == most:
            return from_bits(least), from_bits(least if rank + 1 < total else above)
        shift = 0
        while (most - least) >> shift >= 256:
            shift += 1
        histogram = zeros(256, np.int64)
        for i in range(size):
            histogram[(keys[i] - least) >> shift] += counts[i]
        chosen = 0
        while rank >= histogram[chosen]:
            rank -= histogram[chosen]
            chosen += 1
        kept, total = 0, histogram[chosen]
        for i in range(size):
            number = (keys[i] - least) >> shift
            above = min(above, keys[i] if number > chosen else above)
            if number == chosen:
                keys[kept], counts[kept] = keys[i], counts[i]
                kept += 1
        size = kept


@step
def _group_sigma(tally: Array, ties: Array, group: int, low: float) -> float:
    rank = (tally[TOTAL] - 1) // 2 - tally[BELOW]
    lower, upper = _select(ties, group, max(rank, 0))
    if rank < 0:
        if low > 0:
            return np.nan
        lower, upper = 0.0, lower if rank == -1 else 0.0
    median = lower if tally[TOTAL] % 2 else (lower + upper) / 2
    return _exact_mean(tally) * SIGMA_PER_MEAN if median == 0 else median * SIGMA_PER_MEDIAN


@step
def find_sigmas(tallies: Array, ties: Array, bracket: Array, plan: Plan, sigmas: Array) -> bool:
    """Fill in each group's noise. Returns whether the bracket held."""
    for group in range(2):
        if tallies[group, TOTAL]:
            sigmas[group] = _group_sigma(tallies[group], ties, group, bracket[group]["low"])
            if not sigmas[group] * plan.critical >= bracket[group]["floor"]:
                return False
    for group in range(2):
        if not tallies[group, TOTAL]:
            sigmas[group] = sigmas[QUIET + NOISY - group]
    return True
