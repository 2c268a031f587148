"""Where a breakpoint could be: the tall Haar peaks of every level."""

import numpy as np

from ..compiled.jit import leaf, step
from ..records import Array
from .records import Sums


@leaf
def _heights(sums: Sums, half: int, stride: int, weighted: bool, heights: Array) -> int:
    """Squared coefficients at every `stride`-th probe from `half` on. Returns how many."""
    weights, totals = sums.weights, sums.totals
    count = (len(totals) - 1 - 2 * half) // stride + 1
    before, at, after = totals, totals[half:], totals[2 * half :]
    if weighted:
        lower, middle, upper = weights, weights[half:], weights[2 * half :]
        for k in range(count):
            i = np.uint64(k * stride)
            left, right = middle[i] - lower[i], upper[i] - middle[i]
            rise = (after[i] - at[i]) * left - (at[i] - before[i]) * right
            heights[k] = rise * rise / (left * right * (left + right))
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
    for k in range(count):
        height = heights[k]
        if height > floor and (k == 0 or height > heights[k - 1]):
            marks[first + k * stride] |= k + 1 == count or height >= heights[k + 1]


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
    count = 2
    for i in range(first + 1, stop):
        count += marks[np.uint64(i)]
    places, count = np.empty(count + 1, np.int64), 1
    for i in range(first + 1, stop):
        places[count] = i
        count += marks[np.uint64(i)]
    places[0], places[count] = first, stop
    return places[: count + 1]
