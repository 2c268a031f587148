"""Exact penalised least squares over candidate breakpoints.

Dynamic programming with functional pruning (Maidstone et al. 2017): for each value that the last
segment's mean could take, only the best last breakpoint is remembered. Few are best anywhere,
even on a flat chromosome, where PELT would keep them all.
"""

import math

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import leaf, step
from streamhaar.method.records import Array
from streamhaar.method.refine.records import Sums

# A breakpoint that is the best for means from the previous entry's `upto` to its own.
_REIGN = np.dtype([("upto", "f8"), ("breakpoint", "i8")])


@leaf
def _add(reigns: Array, used: int, upto: float, breakpoint: int) -> int:
    if not used or reigns[used - 1]["breakpoint"] != breakpoint:
        used += 1
    reigns[used - 1]["upto"], reigns[used - 1]["breakpoint"] = upto, breakpoint
    return used


@step
def best_partition(sums: Sums, candidates: Array, penalty: float) -> Array:
    """The candidates to keep. The first and last are the two ends, and always are."""
    count = len(candidates)
    weights, totals = empty(count, np.float64), empty(count, np.float64)
    for i in range(count):
        weights[i], totals[i] = sums.weights[candidates[i]], sums.totals[candidates[i]]
    cost, previous = zeros(count, np.float64), zeros(count, np.int64)
    reigns, following = empty(16, _REIGN), empty(16, _REIGN)
    used = _add(reigns, 0, np.inf, 0)
    for now in range(1, count):
        cost[now] = np.inf
        for i in range(used):
            last = reigns[i]["breakpoint"]
            fit = cost[last] - (totals[now] - totals[last]) ** 2 / (weights[now] - weights[last])
            if fit + penalty < cost[now]:
                cost[now], previous[now] = fit + penalty, last
        if len(following) < 2 * used + 1:
            following = empty(4 * used, _REIGN)
        kept, low = 0, -np.inf
        for i in range(used):
            last, high = reigns[i]["breakpoint"], reigns[i]["upto"]
            weight, total = weights[now] - weights[last], totals[now] - totals[last]
            # It still beats a breakpoint here for means within `reach` of its own segment's.
            reach = math.sqrt(max(cost[now] - cost[last] + total**2 / weight, 0) / weight)
            left, right = max(total / weight - reach, low), min(total / weight + reach, high)
            if left < right:
                if low < left:
                    kept = _add(following, kept, left, now)
                kept = _add(following, kept, right, last)
            if not left < right or right < high:
                kept = _add(following, kept, high, now)
            low = high
        reigns, following, used = following, reigns, kept
    chosen, now, at = empty(count, np.int64), count - 1, count - 1
    while now > 0:
        chosen[at], now, at = candidates[now], previous[now], at - 1
    chosen[at] = candidates[0]
    return chosen[at:]
