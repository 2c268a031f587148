"""The other loops of `refine`. `weights` and `totals` are cumulative, and start at 0."""

import heapq
import math

import numpy as np

from ..compiled.jit import kernel, leaf
from ..haar.kernels.parts import join_parts, moments, weighted_moments
from ..haar.records import PART
from ..records import Array


@leaf
def _median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))


@leaf
def _reflected(values: Array, at: int) -> float:
    last = len(values) - 1
    return float(values[min(max(last - abs(last - abs(at)), 0), last)])


@kernel
def clip_outliers(values: Array, weight: Array, centre: float, sigma: float, limit: float) -> Array:
    """Hold each probe within `limit` sigmas of the running median. Returns sigmas from `centre`.

    `values` and `weight` are rows of a `Signal`.
    """
    y, size = values[0], values.shape[1]
    clipped = np.empty(size)
    inner = clipped[2:]
    for i in range(size - 4):
        inner[i] = _median_of_five(y[i], y[i + 1], y[i + 3], y[i + 4], y[i + 2])
    for i in (0, min(1, size - 1), max(size - 2, 0), size - 1):
        near = (
            _reflected(y, i - 2),
            _reflected(y, i - 1),
            _reflected(y, i + 1),
            _reflected(y, i + 2),
        )
        clipped[i] = _median_of_five(*near, y[i])
    for i in range(size):
        reach = limit * sigma / (math.sqrt(weight[0, i]) if weight.size else 1.0)
        held = min(max(y[i], clipped[i] - reach), clipped[i] + reach)
        # A run of huge values would cost every later cumulative sum its precision.
        clipped[i] = min(max((held - centre) / sigma, -1e5), 1e5)
    return clipped


@kernel
def accumulate(values: Array, weight: Array) -> tuple[Array, Array]:
    """`weight` may be empty."""
    weights, totals = np.empty(len(values) + 1), np.empty(len(values) + 1)
    weights[0] = totals[0] = weight_so_far = total = 0.0
    for i in range(len(values)):
        trust = weight[i] if len(weight) else 1.0
        weight_so_far, total = weight_so_far + trust, total + trust * values[i]
        weights[i + 1], totals[i + 1] = weight_so_far, total
    return weights, totals


@leaf
def _step(
    weights: Array, totals: Array, first: int, cut: int, stop: int
) -> tuple[float, float, float]:
    """The rise in the mean at a cut, and the weight on each side."""
    left, right = weights[cut] - weights[first], weights[stop] - weights[cut]
    return (totals[stop] - totals[cut]) / right - (totals[cut] - totals[first]) / left, left, right


@kernel
def steps_between(weights: Array, totals: Array, half: int, stride: int, stops: Array) -> Array:
    """Standardised steps between windows of `half` probes, wherever they span none of `stops`."""
    steps, size, segment = np.empty(len(weights) // stride + 1), 0, 0
    for at in range(half, len(weights) - half, stride):
        while stops[segment] <= at - half:
            segment += 1
        if at + half <= stops[segment]:
            step, left, right = _step(weights, totals, at - half, at, at + half)
            steps[size], size = step / math.sqrt(1 / left + 1 / right), size + 1
    return steps[:size]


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
    step, left, right = _step(weights, totals, first, cut, stop)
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
    """The segments between `cuts`, of a `Signal` of valid probes that lie at `index`."""
    parts = np.empty(len(cuts) - 1, PART)
    for i in range(len(parts)):
        part, first, stop = parts[i], cuts[i], cuts[i + 1]
        probes = values[0, first:stop]
        summary = (
            weighted_moments(probes, weight[0, first:stop]) if weight.size else moments(probes)
        )
        part["weight"], part["mean"], part["squares"] = summary
        part["first"], part["last"], part["probes"] = index[first], index[stop - 1], stop - first
    return join_parts(parts, cuts[1:-1], 0, sigma)
