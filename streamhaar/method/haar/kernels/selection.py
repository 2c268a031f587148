"""Choosing which of a chromosome's wavelet peaks become breakpoints.

At each level, the peaks are thresholded by the Benjamini-Hochberg procedure, with two-sided normal
p-values. The levels are then merged from the finest up. Positions are *ranks*, which count only
valid probes. `sigmas` holds the noise of each of the two noise groups.
"""

import math

import numpy as np

from streamhaar.method.haar.records import PeakArray, ScanPlan, SubbandStateArray
from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import inline_helper, kernel, kernel_helper
from streamhaar_storage.array_types import FloatArray, IntArray


@kernel_helper
def select_breakpoints(
    peaks: PeakArray, states: SubbandStateArray, probes: int, sigmas: FloatArray, plan: ScanPlan
) -> IntArray:
    """Return the ascending ranks of the breakpoints of a chromosome with `probes` valid probes.

    `peaks` holds the peaks that are tall enough to matter, ascending within each level. `states`
    gives each level's total number of peaks.
    """
    ranks = empty(0, np.int64)
    for level in range(plan.min_level, plan.max_level + 1):
        if 1 << level <= probes:
            n_tests = states[level - plan.min_level]["peaks"]
            significant = _benjamini_hochberg(peaks, level, n_tests, sigmas, plan.q)
            ranks = _merge_level(ranks, significant, level)
    return ranks


@kernel
def significant_peak_ranks(
    peaks: PeakArray, level: int, n_tests: int, sigmas: FloatArray, q: float
) -> IntArray:
    """Apply `_benjamini_hochberg` from Python, for `haar.inspection`."""
    return _benjamini_hochberg(peaks, level, n_tests, sigmas, q)


@inline_helper
def _height_below_p_value(p: float) -> float:
    """Return a height, in standard deviations, whose p-value is certainly above `p`.

    It is an approximate inverse of the normal tail, and is replaced by 0 if it proves too high.
    """
    tail = -2 * math.log(max(p, 1e-300))
    height = math.sqrt(max(tail - math.log(math.pi / 2 * (tail + 3)), 0))
    return height if math.erfc(height / math.sqrt(2)) > 1.001 * p else 0.0


@kernel_helper
def _benjamini_hochberg(
    peaks: PeakArray, level: int, n_tests: int, sigmas: FloatArray, q: float
) -> IntArray:
    """Return the ranks of one level's peaks that pass at the false discovery rate `q`.

    `n_tests` is that level's total number of peaks, including those too low to be in `peaks`. The
    i tallest pass, for the largest i at which the i-th p-value is at most q * i / n_tests.
    """
    # Most peaks are so low that their p-values need not be computed. List the others, using
    # `ranks` as a buffer for their indices. A branch here could not be predicted, so every index
    # is written, and the count advances only for those to keep.
    ranks = empty(len(peaks), np.int64)
    min_height = _height_below_p_value(q * min(len(peaks) / max(n_tests, 1), 1))
    n_tall = 0
    for i in range(len(peaks)):
        sigma = sigmas[peaks[i]["group"]]
        ranks[n_tall] = i
        is_tall = peaks[i]["height"] >= min_height * sigma
        n_tall += (peaks[i]["level"] == level) & (sigma > 0) & is_tall

    # A peak would pass as the i-th tallest for every i from ceil(p * n_tests / q) on. A histogram
    # of these least values of i takes the place of a sort.
    least_i = empty(len(peaks), np.int64)
    histogram = zeros(len(peaks) + 2, np.int64)
    n_candidates = 0
    for i in range(n_tall):
        peak = peaks[ranks[i]]
        p = math.erfc(peak["height"] / sigmas[peak["group"]] / math.sqrt(2))
        if p <= q:
            ranks[n_candidates] = peak["rank"]
            least_i[n_candidates] = math.ceil(p * n_tests / q)
            histogram[min(least_i[n_candidates], len(peaks) + 1)] += 1
            n_candidates += 1

    n_passing = largest_i = 0
    for i in range(n_candidates + 1):
        n_passing += histogram[i]
        if n_passing >= i:
            largest_i = i

    n_kept = 0
    for i in range(n_candidates):
        if least_i[i] <= largest_i:
            ranks[n_kept] = ranks[i]
            n_kept += 1
    return ranks[:n_kept]


@kernel_helper
def _merge_level(finer: IntArray, coarser: IntArray, level: int) -> IntArray:
    """Add to the `finer` breakpoints the `coarser` peaks more than 2^(level - 1) from them all.

    Both inputs, and the result, are ascending ranks.
    """
    radius = (1 << level) // 2
    merged = empty(len(finer) + len(coarser), np.int64)
    size = i = 0
    for rank in coarser:
        while i < len(finer) and finer[i] < rank:
            merged[size] = finer[i]
            size += 1
            i += 1
        is_clear_before = i == 0 or rank - finer[i - 1] > radius
        if is_clear_before and (i == len(finer) or finer[i] - rank > radius):
            merged[size] = rank
            size += 1
    for rank in finer[i:]:
        merged[size] = rank
        size += 1
    return merged[:size]
