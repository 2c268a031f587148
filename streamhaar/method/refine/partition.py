"""Exact penalised least-squares segmentation over a set of candidate breakpoints.

It minimises the weighted sum of squared residuals plus a penalty for each segment, by dynamic
programming with functional pruning (FPOP; Maidstone et al. 2017). For each value that the last
segment's mean could take, only the best last breakpoint is remembered. Few breakpoints are best for
any value, even on a flat chromosome, where PELT would keep them all.
"""

import math

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import inline_helper, kernel_helper
from streamhaar.method.refine.records import CumulativeSums
from streamhaar_storage.array_types import IntArray, RecordArray

# An interval of values of the last segment's mean, and the candidate that is the best last
# breakpoint for them. It runs from the previous interval's `upper` limit to its own.
_INTERVAL = np.dtype([("upper", "f8"), ("candidate", "i8")])


@inline_helper
def _append_interval(intervals: RecordArray, count: int, upper: float, candidate: int) -> int:
    """Append an interval, or extend the last if it has the same candidate. Return the new count."""
    if not count or intervals[count - 1]["candidate"] != candidate:
        count += 1
    intervals[count - 1]["upper"] = upper
    intervals[count - 1]["candidate"] = candidate
    return count


@kernel_helper
def best_partition(sums: CumulativeSums, candidates: IntArray, penalty: float) -> IntArray:
    """Return the subset of `candidates` that gives the best penalised fit.

    `candidates` are ascending positions. The first and last are the ends of the range to segment,
    and are always kept. `penalty` is the cost of a segment, in units of the noise's variance.
    """
    count = len(candidates)
    weights = empty(count, np.float64)
    totals = empty(count, np.float64)
    for i in range(count):
        weights[i] = sums.weights[candidates[i]]
        totals[i] = sums.totals[candidates[i]]

    # cost[i] is the cost of the best fit up to candidate i, and previous[i] is its last breakpoint.
    # The sum of the squared values is the same for every fit, so it is left out of the cost.
    cost = zeros(count, np.float64)
    previous = zeros(count, np.int64)
    intervals = empty(16, _INTERVAL)
    updated = empty(16, _INTERVAL)
    n_intervals = _append_interval(intervals, 0, np.inf, 0)
    for current in range(1, count):
        cost[current] = np.inf
        for i in range(n_intervals):
            last = intervals[i]["candidate"]
            explained = (totals[current] - totals[last]) ** 2 / (weights[current] - weights[last])
            fit = cost[last] - explained
            if fit + penalty < cost[current]:
                cost[current] = fit + penalty
                previous[current] = last

        # Give the current candidate the parts of each interval in which it is now the best.
        if len(updated) < 2 * n_intervals + 1:
            updated = empty(4 * n_intervals, _INTERVAL)
        n_updated = 0
        lower = -np.inf
        for i in range(n_intervals):
            last = intervals[i]["candidate"]
            upper = intervals[i]["upper"]
            weight = weights[current] - weights[last]
            total = totals[current] - totals[last]
            # `last` still beats `current` for means within `radius` of its own segment's mean.
            radius = math.sqrt(max(cost[current] - cost[last] + total**2 / weight, 0) / weight)
            left = max(total / weight - radius, lower)
            right = min(total / weight + radius, upper)
            if left < right:
                if lower < left:
                    n_updated = _append_interval(updated, n_updated, left, current)
                n_updated = _append_interval(updated, n_updated, right, last)
            if not left < right or right < upper:
                n_updated = _append_interval(updated, n_updated, upper, current)
            lower = upper
        intervals, updated = updated, intervals
        n_intervals = n_updated

    # Trace the best fit back from the end.
    chosen = empty(count, np.int64)
    current = slot = count - 1
    while current > 0:
        chosen[slot] = candidates[current]
        current = previous[current]
        slot -= 1
    chosen[slot] = candidates[0]
    return chosen[slot:]
