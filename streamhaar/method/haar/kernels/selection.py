"""Steps 4 and 5: which of a chromosome's peaks become breakpoints."""

import math

import numpy as np

from streamhaar.method.haar.records import Plan
from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import leaf, step
from streamhaar.method.records import Array


@leaf
def _surely_failing(p: float) -> float:
    """A height, in sigmas, whose p-value is above p. It spares most peaks the working out."""
    tail = -2 * math.log(max(p, 1e-300))
    height = math.sqrt(max(tail - math.log(math.pi / 2 * (tail + 3)), 0))
    return height if math.erfc(height / math.sqrt(2)) > 1.001 * p else 0.0


@step
def significant(peaks: Array, level: int, count: int, sigmas: Array, q: float) -> Array:
    """Ranks of this level's peaks that pass the false discovery rate, of `count` in all."""
    ranks, needs = empty(len(peaks), np.int64), empty(len(peaks), np.int64)
    # A peak passes as the i-th tallest for every i from its `need` on, so no sort is needed.
    needing = zeros(len(peaks) + 2, np.int64)
    size, least = 0, _surely_failing(q * min(len(peaks) / max(count, 1), 1))
    tall = 0
    for i in range(len(peaks)):  # without a branch, which could not be predicted
        sigma, ranks[tall] = sigmas[peaks[i]["group"]], i
        tall += (peaks[i]["level"] == level) & (sigma > 0) & (peaks[i]["height"] >= least * sigma)
    for i in range(tall):
        peak = peaks[ranks[i]]
        p = math.erfc(peak["height"] / sigmas[peak["group"]] / math.sqrt(2))
        if p <= q:
            ranks[size], needs[size] = peak["rank"], math.ceil(p * count / q)
            needing[min(needs[size], len(peaks) + 1)] += 1
            size += 1
    passing = largest = 0
    for i in range(size + 1):
        passing += needing[i]
        if passing >= i:
            largest = i
    kept = 0
    for i in range(size):
        if needs[i] <= largest:
            ranks[kept] = ranks[i]
            kept += 1
    return ranks[:kept]


@step
def unify(finer: Array, coarser: Array, level: int) -> Array:
    """Merge in the coarser peaks that lie more than 2^(level - 1) from every finer breakpoint."""
    reach = (1 << level) // 2
    merged = empty(len(finer) + len(coarser), np.int64)
    size = i = 0
    for rank in coarser:
        while i < len(finer) and finer[i] < rank:
            merged[size] = finer[i]
            size, i = size + 1, i + 1
        clear_before = i == 0 or rank - finer[i - 1] > reach
        if clear_before and (i == len(finer) or finer[i] - rank > reach):
            merged[size] = rank
            size += 1
    for rank in finer[i:]:
        merged[size] = rank
        size += 1
    return merged[:size]


@step
def breakpoints(peaks: Array, trends: Array, probes: int, sigmas: Array, plan: Plan) -> Array:
    ranks = empty(0, np.int64)
    for level in range(plan.min_level, plan.max_level + 1):
        if 1 << level <= probes:
            count = trends[level - plan.min_level]["peaks"]
            ranks = unify(ranks, significant(peaks, level, count, sigmas, plan.q), level)
    return ranks
