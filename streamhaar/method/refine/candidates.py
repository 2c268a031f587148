"""Proposing the candidate breakpoints of `refine`: the tall Haar peaks at every wavelet level.

Candidates are flagged in `marks`, a boolean array in which entry n stands for a cut before a
chromosome's n-th valid probe. Heights are squared Haar coefficients, in units of the noise's
variance. Only compiled code can call these functions. See `jit.simd` for vectors and masks.
"""

import numpy as np

from streamhaar.method.jit.arrays import empty
from streamhaar.method.jit.decorators import inline_helper, kernel_helper
from streamhaar.method.jit.simd import LANES, clear_lowest_bit, load, load_mask, lowest_bit, splat
from streamhaar.method.refine.records import CumulativeSums
from streamhaar_storage.array_types import BoolArray, FloatArray, IntArray


@kernel_helper
def mark_candidates(
    sums: CumulativeSums, weighted: bool, floor: float, scratch: FloatArray, marks: BoolArray
) -> None:
    """Mark the peaks higher than `floor`, at every level whose wavelet fits in the chromosome.

    A coarse level is evaluated only at coarse intervals, since its breakpoints will be moved
    afterwards anyway. Existing marks are kept, and `scratch` is overwritten.
    """
    half_width = 1
    while 2 * half_width < len(sums.totals):
        stride = max(half_width // 2, 1)
        count = _fill_heights(sums, half_width, stride, weighted, scratch)
        mark_peaks(scratch, count, floor, half_width, stride, marks)
        half_width *= 2


@inline_helper
def _weighted_height(sums: CumulativeSums, first: np.uint64, half_width: np.uint64) -> float:
    """Return the squared z-score of the step between two adjoining windows that start at `first`.

    The arguments are unsigned, which spares numba the checks for negative indices.
    """
    middle = first + half_width
    stop = middle + half_width
    left_weight = sums.weights[middle] - sums.weights[first]
    right_weight = sums.weights[stop] - sums.weights[middle]
    left_total = sums.totals[middle] - sums.totals[first]
    right_total = sums.totals[stop] - sums.totals[middle]
    contrast = right_total * left_weight - left_total * right_weight
    return float(contrast * contrast / (left_weight * right_weight * (left_weight + right_weight)))


@inline_helper
def _fill_heights(
    sums: CumulativeSums, half_width: int, stride: int, weighted: bool, heights: FloatArray
) -> int:
    """Set `heights[k]` to the height at position `half_width + k * stride`, and return how many.

    A stride of 1 has loops of its own, so that they are vectorised.
    """
    count = (len(sums.totals) - 1 - 2 * half_width) // stride + 1
    start = sums.totals
    middle = sums.totals[half_width:]
    end = sums.totals[2 * half_width :]
    if weighted and stride == 1:
        for k in range(count):
            heights[k] = _weighted_height(sums, np.uint64(k), np.uint64(half_width))
    elif weighted:
        for k in range(count):
            heights[k] = _weighted_height(sums, np.uint64(k * stride), np.uint64(half_width))
    elif stride == 1:
        for k in range(count):
            heights[k] = (end[k] - 2 * middle[k] + start[k]) ** 2 * (0.5 / half_width)
    else:
        for k in range(count):
            i = np.uint64(k * stride)
            heights[k] = (end[i] - 2 * middle[i] + start[i]) ** 2 * (0.5 / half_width)
    return count


@inline_helper
def mark_peaks(
    heights: FloatArray, count: int, floor: float, first: int, stride: int, marks: BoolArray
) -> None:
    """Mark `first + k * stride` for each local maximum k of `heights[:count]` above `floor`.

    A plateau counts at its first entry, and either end of the array can be a maximum.
    """
    k = 0
    while k < count:
        if k and k + LANES < count:  # A whole vector of entries has neighbours on both sides.
            current = load(heights, k)
            peaks = current > splat(floor)
            peaks &= current > load(heights, k - 1)
            peaks &= current >= load(heights, k + 1)
            while peaks:
                marks[first + (k + lowest_bit(peaks)) * stride] = True
                peaks = clear_lowest_bit(peaks)
            k += LANES
            continue
        if heights[k] > floor and (k == 0 or heights[k] > heights[k - 1]):
            marks[first + k * stride] |= k + 1 == count or heights[k] >= heights[k + 1]
        k += 1


@kernel_helper
def marked_positions(marks: BoolArray, first: int, stop: int) -> IntArray:
    """Return `first`, then the marked positions strictly between it and `stop`, and then `stop`."""
    interior = marks[first + 1 : stop]
    n_positions = 2
    for i in range(len(interior)):
        n_positions += interior[i]
    positions = empty(n_positions + 1, np.int64)

    positions[0] = first
    count = 1
    i = 0
    while i < len(interior):
        if i + LANES <= len(interior):
            mask = load_mask(interior, i)
            while mask:
                positions[count] = first + 1 + i + lowest_bit(mask)
                count += 1
                mask = clear_lowest_bit(mask)
            i += LANES
        else:
            # Every position is written, but the count moves past only the marked ones.
            positions[count] = first + 1 + i
            count += interior[i]
            i += 1
    positions[count] = stop
    return positions[: count + 1]
