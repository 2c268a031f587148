"""Where a breakpoint could be: the tall Haar peaks of every level."""

import numpy as np

from streamhaar.method.jit.arrays import empty
from streamhaar.method.jit.decorators import leaf, step
from streamhaar.method.jit.lanes import LANES, load, lowest_bit, splat, true_lanes, without_lowest
from streamhaar.method.records import Array
from streamhaar.method.refine.records import Sums


@leaf
def _weighted(sums: Sums, first: np.uint64, half: np.uint64) -> float:
    weights, totals, at = sums.weights, sums.totals, first + half
    left, right = weights[at] - weights[first], weights[at + half] - weights[at]
    rise = (totals[at + half] - totals[at]) * left - (totals[at] - totals[first]) * right
    return float(rise * rise / (left * right * (left + right)))


@leaf
def _heights(sums: Sums, half: int, stride: int, weighted: bool, heights: Array) -> int:
    """Squared coefficients at every `stride`-th probe from `half` on. Returns how many.

    A loop with a stride of 1 stands apart, so that it runs on the vector lanes.
    """
    count = (len(sums.totals) - 1 - 2 * half) // stride + 1
    before, at, after = sums.totals, sums.totals[half:], sums.totals[2 * half :]
    if weighted and stride == 1:
        for k in range(count):
            heights[k] = _weighted(sums, np.uint64(k), np.uint64(half))
    elif weighted:
        for k in range(count):
            heights[k] = _weighted(sums, np.uint64(k * stride), np.uint64(half))
    elif stride == 1:
        for k in range(count):
            heights[k] = (after[k] - 2 * at[k] + before[k]) ** 2 * (0.5 / half)
    else:
        for k in range(count):
            i = np.uint64(k * stride)
            heights[k] = (after[i] - 2 * at[i] + before[i]) ** 2 * (0.5 / half)
    return count


@leaf
def mark_peaks(
    heights: Array, count: int, floor: float, first: int, stride: int, marks: Array
) -> None:
    k = 0
    while k < count:
        if k and k + LANES < count:
            run = load(heights, k)
            peaks = (
                (run > splat(floor)) & (run > load(heights, k - 1)) & (run >= load(heights, k + 1))
            )
            while peaks:
                marks[first + (k + lowest_bit(peaks)) * stride] = True
                peaks = without_lowest(peaks)
            k += LANES
            continue
        if heights[k] > floor and (k == 0 or heights[k] > heights[k - 1]):
            marks[first + k * stride] |= k + 1 == count or heights[k] >= heights[k + 1]
        k += 1


@step
def mark_candidates(sums: Sums, weighted: bool, floor: float, heights: Array, marks: Array) -> None:
    """A coarse level is looked at in coarse steps, since its breakpoints will be moved anyway."""
    half = 1
    while 2 * half < len(sums.totals):
        stride = max(half // 2, 1)
        mark_peaks(
            heights, _heights(sums, half, stride, weighted, heights), floor, half, stride, marks
        )
        half *= 2


@step
def marked(marks: Array, first: int, stop: int) -> Array:
    """Those between two ends, with the ends."""
    inner, count = marks[first + 1 : stop], 2
    for i in range(len(inner)):
        count += inner[i]
    places, count, i = empty(count + 1, np.int64), 1, 0
    while i < len(inner):
        if i + LANES <= len(inner):
            found = true_lanes(inner, i)
            while found:
                places[count], count = first + 1 + i + lowest_bit(found), count + 1
                found = without_lowest(found)
            i += LANES
        else:
            places[count], count, i = first + 1 + i, count + inner[i], i + 1
    places[0], places[count] = first, stop
    return places[: count + 1]
