"""The undecimated Haar transform of one tile of probes, and the search for its peaks.

At level L, with h = 2^L, the coefficient at position n compares the h probes on each side:

    (sum(y[n : n + h]) - sum(y[n - h : n])) / sqrt(2h)

With weights it is the difference of the two weighted means, times sqrt(h / 2). Below, the *totals*
are those sums or means, and h is `half_width`.

A peak is a positive local maximum or a negative local minimum of the coefficients. A run of equal
coefficients counts once, at its first position. See `jit.simd` for vectors and masks.
"""

import math
from typing import Any

import numpy as np

from streamhaar.method.haar.kernels.window import (
    ScanWindow,
    append_valid_probes,
    count_dim_probes,
    new_window,
    noise_group_at,
    prefetch_next_tile,
    sample_row,
)
from streamhaar.method.haar.records import BracketArray, PeakArray, ScanPlan
from streamhaar.method.jit.arrays import empty
from streamhaar.method.jit.decorators import inline_helper, kernel
from streamhaar.method.jit.simd import (
    LANES,
    any_equal,
    clear_lowest_bit,
    count_bits,
    first_lanes,
    high_words,
    highest_bit,
    load,
    load_float32,
    lowest_bit,
    magnitude,
    sign_mask,
    splat,
    store,
)
from streamhaar.method.records import NOISY, QUIET, Signal
from streamhaar_storage.array_types import FloatArray


@inline_helper
def build_totals(window: ScanWindow, size: int, level: int, plan: ScanPlan) -> None:
    """Compute, at each position, the sum of the next 2^level probes, and with weights their mean.

    It must be called for level 0, 1, 2 and so on in turn. Each sum is made of two from the level
    below, so the order of the additions, and hence every bit, is the same wherever a tile starts.
    """
    if level == 0:
        if plan.weighted:
            for n in range(0, size, LANES):
                store(window.sums, n, load(window.value, n) * load(window.weight, n))
        return
    finer_width = 1 << (level - 1)
    n_totals = size - 2 * finer_width + 1
    if not plan.weighted:
        finer_sums = window.value if level == 1 else window.sums
        for n in range(0, n_totals, LANES):
            store(window.sums, n, load(finer_sums, n) + load(finer_sums, n + finer_width))
        return
    finer_weights = window.weight if level == 1 else window.weight_sums
    for n in range(0, n_totals, LANES):
        total = load(window.sums, n) + load(window.sums, n + finer_width)
        weight = load(finer_weights, n) + load(finer_weights, n + finer_width)
        store(window.sums, n, total)
        store(window.weight_sums, n, weight)
        store(window.means, n, total / weight)


@inline_helper
def _coefficient_scale(level: int, weighted: bool) -> float:
    """Return the factor that turns a difference of two totals into a Haar coefficient."""
    half_width = float(1 << level)
    return math.sqrt(half_width / 2) if weighted else 1 / math.sqrt(2 * half_width)


@kernel
def haar_coefficients(padded: Signal, plan: ScanPlan) -> FloatArray:
    """Return all coefficients of one sample as (level, probe), for `haar.inspection`.

    `padded` holds only valid probes, with `plan.margin` more at each end, and must fit in one tile.
    """
    window = new_window(plan)
    size = append_valid_probes(sample_row(padded, 0), 0, padded.log2.shape[1], plan, window, 0)
    subbands = empty((plan.max_level - plan.min_level + 1, size - 2 * plan.margin), np.float64)
    for level in range(plan.max_level + 1):
        build_totals(window, size, level, plan)
        if level < plan.min_level:
            continue
        totals = window.means if plan.weighted else window.sums
        if level == 0:
            totals = window.value
        scale = _coefficient_scale(level, plan.weighted)
        for n in range(plan.margin, size - plan.margin):
            difference = totals[n] - totals[n - (1 << level)]
            subbands[level - plan.min_level, n - plan.margin] = difference * scale
    return subbands


@inline_helper
def _mark_boundary(window: ScanWindow, position: int) -> None:
    window.boundaries[position // LANES] |= np.uint64(1) << np.uint64(position % LANES)


@inline_helper
def _compare_exactly(totals: FloatArray, n: int, half_width: int) -> tuple[Any, Any, Any, Any]:
    """Compare the 64 coefficients from position `n` on with their predecessors, in full precision.

    Returns four masks: where the coefficient is higher, where it is lower, where its predecessor
    is positive, and where its predecessor is negative.
    """
    current = load(totals, n) - load(totals, n - half_width)
    previous = load(totals, n - 1) - load(totals, n - 1 - half_width)
    return current > previous, current < previous, previous > splat(0.0), previous < splat(0.0)


@inline_helper
def find_peaks(
    window: ScanWindow,
    size: int,
    rank_offset: int,
    level: int,
    plan: ScanPlan,
    bracket: BracketArray,
    state: np.void,
    peaks: PeakArray,
    n_peaks: int,
) -> int:
    """Find the peaks of one level in the window's interior, 64 positions at a time.

    Every peak is counted in `state`. Those that reach their noise group's floor are also appended
    to `peaks`, and marked in `window.boundaries`.

    Args:
        window: The tile, after `build_totals` for this level and `mark_dim_probes`.
        size: The number of probes in the window.
        rank_offset: What to add to a position in the window to get its rank.
        level: The wavelet level.
        plan: The plan of the scan.
        bracket: The sample's bracket for each noise group, of which only `floor` is used.
        state: The SUBBAND_STATE record left by the previous tile. It is updated in place.
        peaks: The table of peaks, which must have enough room.
        n_peaks: The number of rows in use.

    Returns:
        The new number of rows in use.
    """
    start = plan.margin
    stop = size - plan.margin
    half_width = 1 << level
    totals = window.means if plan.weighted else window.sums
    if level == 0:
        totals = window.value
    scale = _coefficient_scale(level, plan.weighted)
    may_be_noisy = plan.has_intensity and count_dim_probes(window, 0, size) >= half_width
    floor = bracket[QUIET]["floor"]
    if may_be_noisy or state["group"] == NOISY:
        floor = min(floor, bracket[NOISY]["floor"])

    # Coefficients are compared unscaled, and by their `high_words` keys wherever those decide.
    one = np.uint64(1)
    zero_key = high_words(splat(0.0))
    floor_key = high_words(splat(floor / scale))
    # The keys go through memory, since with narrow registers a shift by one lane costs more than
    # a load.
    for n in range(start - 1, stop, LANES):
        keys = high_words(load(totals, n) - load(totals, n - half_width))
        store(window.coefficient_keys, n, keys)

    # Whether the latest change was a rise or a fall, as 1 or 0, and where it happened.
    last_rose = np.uint64(state["last_direction"] > 0)
    last_fell = np.uint64(state["last_direction"] < 0)
    last_change = state["rank"] - rank_offset
    count = 0
    prefetch_step = (level - plan.min_level) * (plan.tile // LANES)
    for n in range(start, stop, LANES):
        prefetch_next_tile(window, prefetch_step, plan)
        prefetch_step += 1

        # `rises` and `falls` describe the change from the previous coefficient to each lane's.
        # `positive`, `negative` and `tall` describe that previous coefficient.
        previous = load_float32(window.coefficient_keys, n - 1)
        change = load_float32(window.coefficient_keys, n) - previous
        falls = sign_mask(change)
        negative = sign_mask(previous)
        tall = ~(magnitude(previous) < floor_key)
        rises = ~falls
        positive = ~negative
        if any_equal(change * previous, zero_key):  # The keys have a tie or a zero.
            rises, falls, positive, negative = _compare_exactly(totals, n, half_width)
        in_range = first_lanes(stop - n)
        rises &= in_range
        falls &= in_range
        changes = rises | falls
        if not changes:
            continue
        if not last_rose | last_fell:
            first_change = ~clear_lowest_bit(changes)
            state["first_direction"] = 1 if rises & first_change else -1

        # A peak is recognised at the change that ends its run of equal values. Adding the mask of
        # the flat lanes carries the bit of the change that began a run across to the next change.
        after_rise = ((rises << one) | last_rose) + ~changes
        after_fall = ((falls << one) | last_fell) + ~changes
        peak_ends = (after_rise & falls & positive) | (after_fall & rises & negative)
        count += count_bits(peak_ends)

        tall &= peak_ends
        while tall:
            lane = lowest_bit(tall)
            tall = clear_lowest_bit(tall)
            earlier_changes = changes & first_lanes(lane)
            position = n + highest_bit(earlier_changes) if earlier_changes else last_change
            group = state["group"]  # for a run that began in an earlier tile
            if position >= start:
                group = noise_group_at(window, position, half_width) if may_be_noisy else QUIET
            height = abs(totals[n + lane - 1] - totals[n + lane - 1 - half_width]) * scale
            if height >= bracket[group]["floor"]:
                peak = peaks[n_peaks]
                peak["rank"] = position + rank_offset
                peak["height"] = height
                peak["level"] = level
                peak["group"] = group
                n_peaks += 1
                if position >= start:
                    _mark_boundary(window, position)

        # Of two disjoint masks, the greater holds the highest set bit, and so the last change.
        last_rose = np.uint64(rises > falls)
        last_fell = np.uint64(falls > rises)
        last_change = n + highest_bit(changes)

    state["peaks"] += count
    if (last_rose | last_fell) and last_change >= start:
        state["last_direction"] = 1 if last_rose else -1
        state["rank"] = last_change + rank_offset
        state["value"] = (totals[last_change] - totals[last_change - half_width]) * scale
        state["group"] = noise_group_at(window, last_change, half_width) if may_be_noisy else QUIET
        if abs(state["value"]) >= bracket[state["group"]]["floor"]:
            _mark_boundary(window, last_change)  # A later tile may show this run to be a peak.
    return n_peaks
