"""Steps 1 and 2 on one tile: the Haar transform and its peaks."""

import math
from typing import Any

import numpy as np

from streamhaar.method.haar.kernels.window import Window, dim_between, fetch_ahead, group_at
from streamhaar.method.haar.records import Plan
from streamhaar.method.jit.decorators import leaf
from streamhaar.method.jit.lanes import (
    LANES,
    any_equal,
    count_bits,
    first_lanes,
    highest_bit,
    leading_halves,
    load,
    load_halves,
    lowest_bit,
    magnitude,
    signs,
    splat,
    store,
    without_lowest,
)
from streamhaar.method.records import NOISY, QUIET, Array


@leaf
def build_totals(window: Window, size: int, level: int, plan: Plan) -> None:
    """At each n, the sum of 2^level probes from n on, and with weights their mean.

    Call it for level 0, 1, 2 and so on in turn. Each sum is made of two from the level below, so
    the order of additions, and hence every bit, is the same wherever a tile starts.
    """
    if level == 0:
        if plan.weighted:
            for n in range(0, size, LANES):
                store(window.sums, n, load(window.value, n) * load(window.weight, n))
        return
    below = 1 << (level - 1)
    starts = size - 2 * below + 1
    if not plan.weighted:
        sums = window.value if level == 1 else window.sums
        for n in range(0, starts, LANES):
            store(window.sums, n, load(sums, n) + load(sums, n + below))
        return
    weights = window.weight if level == 1 else window.weight_sums
    for n in range(0, starts, LANES):
        total = load(window.sums, n) + load(window.sums, n + below)
        weight = load(weights, n) + load(weights, n + below)
        store(window.sums, n, total)
        store(window.weight_sums, n, weight)
        store(window.means, n, total / weight)


@leaf
def subband_scale(level: int, weighted: bool) -> float:
    """What turns a difference of two window totals into a Haar coefficient."""
    half = float(1 << level)
    return math.sqrt(half / 2) if weighted else 1 / math.sqrt(2 * half)


@leaf
def _mark_cut(window: Window, at: int) -> None:
    window.cuts[at // LANES] |= np.uint64(1) << np.uint64(at % LANES)


@leaf
def _compare_exactly(totals: Array, n: int, half: int) -> tuple[Any, Any, Any, Any]:
    here = load(totals, n) - load(totals, n - half)
    before = load(totals, n - 1) - load(totals, n - 1 - half)
    return here > before, here < before, before > splat(0.0), before < splat(0.0)


@leaf
def find_peaks(
    window: Window,
    size: int,
    offset: int,
    level: int,
    plan: Plan,
    bracket: Array,
    trend: np.void,
    peaks: Array,
    used: int,
) -> int:
    """Follow one subband through the window's interior, 64 positions at a time.

    Counts all peaks in `trend`, appends the tall ones to peaks[used:], and marks them as cuts.
    `offset` turns a place in the window into a rank. Returns the new `used`.
    """
    start, stop, half = plan.margin, size - plan.margin, 1 << level
    totals = window.value if level == 0 else window.means if plan.weighted else window.sums
    scale = subband_scale(level, plan.weighted)
    any_dim = plan.has_intensity and dim_between(window, 0, size) >= half
    floor = bracket[QUIET]["floor"]
    if any_dim or trend["group"] == NOISY:
        floor = min(floor, bracket[NOISY]["floor"])
    one, zero, limit = (
        np.uint64(1),
        leading_halves(splat(0.0)),
        leading_halves(splat(floor / scale)),
    )
    rose, fell = np.uint64(trend["closing"] > 0), np.uint64(trend["closing"] < 0)
    changed = trend["rank"] - offset  # where the present run of equal values began
    count, step = 0, (level - plan.min_level) * (plan.tile // LANES)
    # Through memory, since with narrow vectors a shift by one lane costs more than a load.
    for n in range(start - 1, stop, LANES):
        store(window.halves, n, leading_halves(load(totals, n) - load(totals, n - half)))
    for n in range(start, stop, LANES):
        fetch_ahead(window, step, plan)
        step += 1
        before = load_halves(window.halves, n - 1)
        rise = load_halves(window.halves, n) - before
        down, negative, tall = signs(rise), signs(before), ~(magnitude(before) < limit)
        up, positive = ~down, ~negative
        if any_equal(rise * before, zero):  # a tie or a zero, in the halves at least
            up, down, positive, negative = _compare_exactly(totals, n, half)
        live = first_lanes(stop - n)
        up, down = up & live, down & live
        changes = up | down
        if not changes:
            continue
        if not rose | fell:
            trend["opening"] = 1 if up & ~without_lowest(changes) else -1
        # A peak is seen where its run ends. Adding the flat lanes carries the bit of the
        # change that began the run across any plateau, to the next change.
        after_rise = ((up << one) | rose) + ~changes
        after_fall = ((down << one) | fell) + ~changes
        ends = (after_rise & down & positive) | (after_fall & up & negative)
        count += count_bits(ends)
        tall &= ends
        while tall:
            lane = lowest_bit(tall)
            tall = without_lowest(tall)
            sooner = changes & first_lanes(lane)
            at = n + highest_bit(sooner) if sooner else changed
            group = trend["group"]
            if at >= start:
                group = group_at(window, at, half) if any_dim else QUIET
            height = abs(totals[n + lane - 1] - totals[n + lane - 1 - half]) * scale
            if height >= bracket[group]["floor"]:
                peak = peaks[used]
                peak["rank"], peak["height"] = at + offset, height
                peak["level"], peak["group"] = level, group
                used += 1
                if at >= start:
                    _mark_cut(window, at)
        rose, fell = np.uint64(up > down), np.uint64(down > up)
        changed = n + highest_bit(changes)

    trend["peaks"] += count
    if (rose | fell) and changed >= start:
        trend["closing"], trend["rank"] = 1 if rose else -1, changed + offset
        trend["value"] = (totals[changed] - totals[changed - half]) * scale
        trend["group"] = group_at(window, changed, half) if any_dim else QUIET
        if abs(trend["value"]) >= bracket[trend["group"]]["floor"]:
            _mark_cut(window, changed)  # a later tile may show it to be a peak
    return used
