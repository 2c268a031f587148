"""The other loops of `refine`. `weights` and `totals` are cumulative, and start at 0."""

import heapq
import math

import numpy as np

from ..records import PART, Array
from .jit import kernel, leaf
from .parts import join_parts, weighted_moments


@leaf
def _median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))


@kernel
def clip_outliers(padded: Array, limits: Array) -> Array:
    """Hold each probe within its limit of the running median. Two more pad each end."""
    clipped = np.empty(len(limits))
    for i in range(len(limits)):
        middle = _median_of_five(
            padded[i], padded[i + 1], padded[i + 3], padded[i + 4], padded[i + 2]
        )
        clipped[i] = min(max(padded[i + 2], middle - limits[i]), middle + limits[i])
    return clipped


@kernel
def accumulate(values: Array, weight: Array) -> tuple[Array, Array]:
    weights, totals = np.empty(len(values) + 1), np.empty(len(values) + 1)
    weights[0] = totals[0] = weight_so_far = total = 0.0
    for i in range(len(values)):
        weight_so_far, total = weight_so_far + weight[i], total + weight[i] * values[i]
        weights[i + 1], totals[i + 1] = weight_so_far, total
    return weights, totals


@kernel
def relocate(weights: Array, totals: Array, cuts: Array) -> Array:
    """Move each inner cut in turn to the probe that best splits its two segments."""
    moved = cuts.copy()
    for i in range(1, len(moved) - 1):
        first, stop = moved[i - 1], moved[i + 1]
        own_weights, own_totals = weights[first : stop + 1], totals[first : stop + 1]
        whole = own_weights[-1] - own_weights[0]
        mean, best = (own_totals[-1] - own_totals[0]) / whole, 0.0
        for at in range(1, stop - first):
            left = own_weights[at] - own_weights[0]
            excess = own_totals[at] - own_totals[0] - mean * left
            if excess * excess > best * left * (whole - left):
                best, moved[i] = excess * excess / (left * (whole - left)), first + at
    return moved


@leaf
def _at_length(by_level: Array, probes: int) -> float:
    level = min(math.log2(probes), len(by_level) - 1)
    below = int(level)
    above = min(below + 1, len(by_level) - 1)
    return float(by_level[below] + (level - below) * (by_level[above] - by_level[below]))


@leaf
def _evidence(
    weights: Array, totals: Array, first: int, cut: int, stop: int, costs: Array
) -> float:
    left, right = weights[cut] - weights[first], weights[stop] - weights[cut]
    step = (totals[stop] - totals[cut]) / right - (totals[cut] - totals[first]) / left
    return float(
        step**2 / (_at_length(costs, cut - first) / left + _at_length(costs, stop - cut) / right)
    )


@kernel
def prune(weights: Array, totals: Array, cuts: Array, costs: Array) -> Array:
    """Drop the weakest inner cut until each one's step is worth the costs of its two segments.

    `costs[L]` is the penalty for a segment of 2^L probes.
    """
    count = len(cuts)
    before, after = np.arange(count) - 1, np.arange(count) + 1
    evidence, kept = np.full(count, np.inf), np.ones(count, np.bool_)
    queue = [(1.0, 0)]  # reaching this one means that all the rest are strong enough
    for i in range(1, count - 1):
        evidence[i] = _evidence(weights, totals, cuts[i - 1], cuts[i], cuts[i + 1], costs)
        heapq.heappush(queue, (evidence[i], i))
    while queue[0][1]:
        weakest, i = heapq.heappop(queue)
        if kept[i] and weakest == evidence[i]:
            kept[i], after[before[i]], before[after[i]] = False, after[i], before[i]
            for j in (before[i], after[i]):
                if 0 < j < count - 1:
                    evidence[j] = _evidence(
                        weights, totals, cuts[before[j]], cuts[j], cuts[after[j]], costs
                    )
                    heapq.heappush(queue, (evidence[j], j))
    return kept


@kernel
def measure(values: Array, weight: Array, index: Array, cuts: Array, sigma: float) -> Array:
    """The segments between `cuts`, of valid probes that lie at `index`."""
    parts = np.empty(len(cuts) - 1, PART)
    for i in range(len(parts)):
        part, first, stop = parts[i], cuts[i], cuts[i + 1]
        part["weight"], part["mean"], part["squares"] = weighted_moments(
            values[first:stop], weight[first:stop]
        )
        part["first"], part["last"], part["probes"] = index[first], index[stop - 1], stop - first
    return join_parts(parts, cuts[1:-1], 0, sigma)
