"""HaarSeg's noise estimate, computed exactly without holding a whole sample in memory.

The noise is sigma = median(d) / (0.6745 * sqrt(2)), where the *differences* d are the absolute
differences between neighbouring valid probes. If that median is 0, as in quantised data, then
sigma = mean(d) * sqrt(pi) / 2. With intensities there are two noise groups, each with its own
sigma: a difference is NOISY if either of its probes is dim, and otherwise QUIET.

The median is found in two passes over the data:

1. `histogram_differences` counts the differences in bins, and `find_brackets` finds the bins that
   hold the median. Their range is the *bracket*.
2. `tally_differences` counts the differences below the bracket, and keeps the few inside it.
   `find_sigmas` then selects the median from those.
"""

import math

import numpy as np

from streamhaar.method.haar.kernels.window import (
    HASH_SLOTS,
    ScanWindow,
    append_valid_probes,
    keep_last_probes,
    new_window,
    sample_row,
)
from streamhaar.method.haar.records import BRACKET, BracketArray, DifferenceArray, ScanPlan
from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import inline_helper, kernel, kernel_helper
from streamhaar.method.jit.simd import (
    EXPONENT_BIAS,
    LANES,
    MANTISSA_BITS,
    bits_to_float,
    clear_lowest_bit,
    count_bits,
    first_lanes,
    float_to_bits,
    high_words,
    load,
    lowest_bit,
    magnitude,
    splat,
)
from streamhaar.method.records import NOISY, NORMAL_MAD, QUIET, Signal
from streamhaar_storage.array_types import FloatArray, IntArray

# The level 0 Haar coefficient is a difference divided by sqrt(2).
_SIGMA_PER_MEDIAN = 1 / (math.sqrt(2) * NORMAL_MAD)
_SIGMA_PER_MEAN = math.sqrt(math.pi) / 2

# In a histogram, bin 0 holds exact zeros and bin 1 the differences below 2^-24. Then come
# 2^precision bins for each octave (doubling) up to 2^8, and a last bin for the rest. The bins are
# evenly spaced in the bits of the float, so their edges are exact.
_OCTAVES = 32
_LOWEST_EXPONENT = EXPONENT_BIAS - 24
_FIRST_REGULAR_BIN = 2

# A *tally* is a row of integers for one noise group. It holds the number of differences, the number
# that are zero or below the bracket, and then their exact sum as the base 2^30 digits of one long
# integer. The sum is kept only if the median may be 0. Tallies can be added in any order.
_TOTAL, _BELOW, _FIRST_DIGIT = range(3)
_DIGIT_BITS = 30
_UNIT_EXPONENT = -1074  # The sum is in units of the smallest positive float64, 2^-1074.
TALLY_SIZE = _FIRST_DIGIT + 2048 // _DIGIT_BITS + 3

_HASH_MULTIPLIER = 0x2545F4914F6CDD1D
_RADIX = 256  # the number of buckets in each round of radix selection


# The first pass: a histogram, and the bracket


@inline_helper
def _bin_index(difference: float, precision: int) -> int:
    if difference == 0:
        return 0
    leading_bits = float_to_bits(difference) >> (MANTISSA_BITS - precision)
    regular_bin = leading_bits - (_LOWEST_EXPONENT << precision)
    return int(_FIRST_REGULAR_BIN + min(max(regular_bin, -1), _OCTAVES << precision))


@inline_helper
def _bin_lower_edge(bin_index: int, precision: int) -> float:
    if bin_index < _FIRST_REGULAR_BIN:
        return 0.0
    if bin_index > _FIRST_REGULAR_BIN + (_OCTAVES << precision):
        return np.inf
    leading_bits = bin_index - _FIRST_REGULAR_BIN + (_LOWEST_EXPONENT << precision)
    return float(bits_to_float(leading_bits << (MANTISSA_BITS - precision)))


@kernel
def histogram_differences(
    signal: Signal,
    first: int,
    stop: int,
    run_length: int,
    stride: int,
    precision: int,
    plan: ScanPlan,
) -> IntArray:
    """Return histograms of the differences among probes `first:stop`, as (sample, group, bin).

    Only the first `run_length` probes in every `stride` are used, so the count is complete if the
    two are equal. There are 2^precision bins for each octave.
    """
    n_groups = 2 if plan.has_intensity else 1
    n_bins = _FIRST_REGULAR_BIN + (_OCTAVES << precision) + 1
    counts = zeros((len(signal.log2), n_groups, n_bins), np.uint32)
    window = new_window(plan)
    # If the runs touch, each one's last probe is kept, to be compared with the next one's first.
    overlap = int(run_length == stride)
    for sample in range(len(signal.log2)):
        row = sample_row(signal, sample)
        size = 0
        for start in range(first, stop, stride):
            run_stop = min(start + run_length, stop)
            size = append_valid_probes(row, start, run_stop, plan, window, size)
            for i in range(1, size):
                is_noisy = plan.has_intensity and (
                    window.intensity[i] < plan.dim_threshold
                    or window.intensity[i - 1] < plan.dim_threshold
                )
                difference = abs(window.value[i] - window.value[i - 1])
                counts[sample, int(is_noisy), _bin_index(difference, precision)] += 1
            size = keep_last_probes(window, size, overlap)
    return counts


@inline_helper
def _bin_of_rank(histogram: IntArray, rank: int) -> int:
    """Return the bin of the value at `rank` in sorted order, or one past the last bin."""
    for bin_index in range(len(histogram)):
        rank -= int(np.int64(histogram[bin_index]))
        if rank < 0:
            return bin_index
    return len(histogram)


@kernel
def find_brackets(
    counts: IntArray, precision: int, n_uncounted: int, sampled: bool, plan: ScanPlan
) -> BracketArray:
    """Return a bracket for each (sample, group), from the output of `histogram_differences`.

    The brackets hold the median even though `n_uncounted` differences are missing from each
    histogram. If the histograms were only `sampled`, they are very likely, not certain, to hold it.
    """
    brackets = zeros((len(counts), 2), BRACKET)
    for sample in range(len(counts)):
        for group in range(counts.shape[1]):
            histogram = counts[sample, group]
            total = 0
            min_sum = 0.0
            for bin_index in range(len(histogram)):
                total += int(np.int64(histogram[bin_index]))
                min_sum += histogram[bin_index] * _bin_lower_edge(bin_index, precision)

            # In a sample, the rank of the true median has a standard deviation of sqrt(total) / 2.
            sampling_slack = int(2 * np.sqrt(total)) if sampled else 0
            slack = n_uncounted + sampling_slack
            lowest_bin = _bin_of_rank(histogram, (total - 1) // 2 - slack)
            highest_bin = _bin_of_rank(histogram, total // 2 + slack)
            bracket = brackets[sample, group]
            bracket["low"] = _bin_lower_edge(lowest_bin, precision)
            bracket["high"] = _bin_lower_edge(highest_bin + 1, precision)

            min_sigma = bracket["low"] * _SIGMA_PER_MEDIAN
            if highest_bin == 0:  # The median is 0, so sigma will come from the mean.
                safety_factor = 2 if sampled else 1
                min_sigma = min_sum / (total + slack) * _SIGMA_PER_MEAN / safety_factor
            # The floor is set a little low, so that rounding cannot lose a peak.
            bracket["floor"] = min_sigma * plan.critical_height * (1 - 1e-6)
    return brackets


# The second pass: the tally, and the exact median


@inline_helper
def _add_exactly(tally: IntArray, value: float) -> None:
    """Add a positive float to the tally's exact sum. Carries are not propagated."""
    bits = float_to_bits(value)
    exponent = bits >> MANTISSA_BITS
    mantissa = bits & ((1 << MANTISSA_BITS) - 1)
    if exponent:  # A normal float has an implicit leading 1.
        exponent -= 1
        mantissa |= 1 << MANTISSA_BITS
    digit = _FIRST_DIGIT + exponent // _DIGIT_BITS
    shift = exponent % _DIGIT_BITS
    digit_mask = (1 << _DIGIT_BITS) - 1
    upper_bits = mantissa >> (_DIGIT_BITS - shift)
    tally[digit] += (mantissa << shift) & digit_mask
    tally[digit + 1] += upper_bits & digit_mask
    tally[digit + 2] += upper_bits >> _DIGIT_BITS


@inline_helper
def _mean_difference(tally: IntArray) -> float:
    mean = 0.0
    for digit in range(TALLY_SIZE - _FIRST_DIGIT):
        digit_mean = tally[_FIRST_DIGIT + digit] / tally[_TOTAL]
        mean += math.ldexp(digit_mean, digit * _DIGIT_BITS + _UNIT_EXPONENT)
    return mean


@inline_helper
def _keep_difference(
    value: float, group: int, recent: IntArray, kept: DifferenceArray, first_row: int, n_kept: int
) -> int:
    """Record a difference in `kept[first_row:n_kept]`, and return the new `n_kept`.

    Quantised data repeat a few values endlessly. So `recent` is a hash table of the rows that were
    last written, and a repeat that is found there only raises that row's count.
    """
    slot = ((float_to_bits(value) + group) * _HASH_MULTIPLIER >> 56) & (HASH_SLOTS - 1)
    row = recent[slot]
    if first_row <= row < n_kept and kept[row]["value"] == value and kept[row]["group"] == group:
        kept[row]["count"] += 1
        return n_kept
    kept[n_kept]["value"] = value
    kept[n_kept]["count"] = 1
    kept[n_kept]["group"] = group
    recent[slot] = n_kept
    return n_kept + 1


@inline_helper
def tally_differences(
    window: ScanWindow,
    start: int,
    stop: int,
    plan: ScanPlan,
    bracket: BracketArray,
    tallies: IntArray,
    kept: DifferenceArray,
    first_row: int,
    n_kept: int,
) -> int:
    """Tally the difference between each probe of `window[start:stop]` and the one before it.

    `bracket` and `tallies` have an entry for each noise group. Differences inside the bracket are
    recorded in `kept[first_row:n_kept]`, which must have room to grow. Returns the new `n_kept`.
    """
    values = window.value
    dim_threshold = splat(plan.dim_threshold)
    for group in range(2 if plan.has_intensity else 1):
        low = bracket[group]["low"]
        high = bracket[group]["high"]
        # Cheap keys settle most differences. The others are then looked at one by one.
        low_key = high_words(splat(low))
        high_key = high_words(splat(high))
        total = below = 0
        for n in range(start, stop, LANES):
            in_group = first_lanes(stop - n)
            if plan.has_intensity:
                dim = load(window.intensity, n) < dim_threshold
                noisy = dim | (load(window.intensity, n - 1) < dim_threshold)
                in_group &= noisy if group == NOISY else ~noisy
            keys = magnitude(high_words(load(values, n) - load(values, n - 1)))
            surely_below = in_group & (keys < low_key)
            total += count_bits(in_group)
            below += count_bits(surely_below)
            # If the median may be 0, the mean may be needed, and that takes every difference.
            unsettled = in_group if low == 0 else in_group & ~surely_below & ~(keys > high_key)
            while unsettled:
                position = n + lowest_bit(unsettled)
                unsettled = clear_lowest_bit(unsettled)
                difference = abs(values[position] - values[position - 1])
                if difference < low or difference == 0:
                    below += 1
                    continue
                if low == 0:
                    _add_exactly(tallies[group], difference)
                if difference <= high:
                    n_kept = _keep_difference(
                        difference, group, window.recent_differences, kept, first_row, n_kept
                    )
        tallies[group, _TOTAL] += total
        tallies[group, _BELOW] += below
    return n_kept


@kernel_helper
def _select_pair(kept: DifferenceArray, group: int, rank: int) -> tuple[float, float]:
    """Return a group's kept differences at `rank` and `rank + 1` in sorted order, or NaN if absent.

    This is radix selection on the bits of the values. Each round divides their range into buckets,
    and keeps only the bucket that holds `rank`.
    """
    keys = empty(len(kept), np.int64)
    counts = empty(len(kept), np.int64)
    size = total = 0
    for difference in kept:
        if difference["group"] == group:
            keys[size] = float_to_bits(difference["value"])
            counts[size] = difference["count"]
            size += 1
            total += difference["count"]
    if not 0 <= rank < total:
        return np.nan, np.nan

    next_key = float_to_bits(np.nan)  # the least key that has been discarded as too high
    while True:
        min_key = max_key = keys[0]
        for i in range(size):
            min_key = min(min_key, keys[i])
            max_key = max(max_key, keys[i])
        if min_key == max_key:
            return bits_to_float(min_key), bits_to_float(min_key if rank + 1 < total else next_key)

        shift = 0
        while (max_key - min_key) >> shift >= _RADIX:
            shift += 1
        histogram = zeros(_RADIX, np.int64)
        for i in range(size):
            histogram[(keys[i] - min_key) >> shift] += counts[i]
        chosen = 0
        while rank >= histogram[chosen]:
            rank -= histogram[chosen]
            chosen += 1

        total = histogram[chosen]
        remaining = 0
        for i in range(size):
            bucket = (keys[i] - min_key) >> shift
            next_key = min(next_key, keys[i] if bucket > chosen else next_key)
            if bucket == chosen:
                keys[remaining] = keys[i]
                counts[remaining] = counts[i]
                remaining += 1
        size = remaining


@kernel_helper
def _group_sigma(tally: IntArray, kept: DifferenceArray, group: int, bracket_low: float) -> float:
    """Return one group's sigma, or NaN if its median lies outside the bracket."""
    # The rank of the lower of the two middle values, among the kept differences.
    rank = (tally[_TOTAL] - 1) // 2 - tally[_BELOW]
    lower, upper = _select_pair(kept, group, max(rank, 0))
    if rank < 0:
        if bracket_low > 0:
            return np.nan
        # The lower middle value is a zero. The upper is the least kept value, or another zero.
        upper = lower if rank == -1 else 0.0
        lower = 0.0
    median = lower if tally[_TOTAL] % 2 else (lower + upper) / 2
    if median == 0:
        return _mean_difference(tally) * _SIGMA_PER_MEAN
    return median * _SIGMA_PER_MEDIAN


@kernel_helper
def find_sigmas(
    tallies: IntArray,
    kept: DifferenceArray,
    bracket: BracketArray,
    plan: ScanPlan,
    sigmas: FloatArray,
) -> bool:
    """Write each group's noise to `sigmas`, from one sample's complete tallies and differences.

    A group with no differences takes the other's sigma. Returns False if a bracket missed the
    median or set too high a floor, in which case the sample must be scanned again.
    """
    for group in range(2):
        if tallies[group, _TOTAL]:
            sigmas[group] = _group_sigma(tallies[group], kept, group, bracket[group]["low"])
            # Written with `not`, so that a NaN fails too.
            if not sigmas[group] * plan.critical_height >= bracket[group]["floor"]:
                return False
    for group in range(2):
        if not tallies[group, _TOTAL]:
            other_group = QUIET + NOISY - group
            sigmas[group] = sigmas[other_group]
    return True
