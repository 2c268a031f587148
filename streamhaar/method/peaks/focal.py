"""Each sample's focal gains and losses: what is left when its broad ones are taken away."""

import numpy as np

from ..compiled.arrays import empty
from ..compiled.jit import kernel, leaf, step
from ..records import Array, record

STEP = 0.02  # log2; heights are whole numbers of it, so that scores add up exactly
TALLEST = 75  # steps: one huge amplicon must not outweigh several samples
LEAST = 0.1  # log2
_SURE = 3.0  # standard errors
_BROAD, _BROAD_AT_END = 0.5, 0.25  # of a chromosome; arms reach an end

# A stretch of one height. An event is a run of them, each `joined` to the one before.
PIECE = record(sample="i4", sign="i1", joined="?", height="i4", first="i8", stop="i8")


@step
def weighted_median(values: Array, weights: Array) -> float:
    if not len(values):
        return 0.0
    half, so_far = weights.sum() / 2, 0.0
    for i in np.argsort(values):
        so_far += weights[i]
        if so_far >= half:
            return float(values[i])
    return 0.0


@leaf
def _broad_levels(heights: Array, starts: Array, ends: Array, broad: Array) -> None:
    """For each segment, the highest level at which it is part of a broad stretch."""
    count = len(heights)
    whole = ends[count - 1] - starts[0]
    broad[:count] = 0
    for i in range(count):
        if heights[i] > broad[i]:
            low = high = i
            while low > 0 and heights[low - 1] >= heights[i]:
                low -= 1
            while high < count - 1 and heights[high + 1] >= heights[i]:
                high += 1
            at_end = low == 0 or high == count - 1
            if ends[high] - starts[low] > (_BROAD_AT_END if at_end else _BROAD) * whole:
                for j in range(low, high + 1):
                    broad[j] = max(broad[j], heights[i])


@kernel
def shifts_of(sample: Array, group: Array, means: Array, sizes: Array) -> Array:
    """From each sample's median. The autosomes are group 0; X and Y each have their own."""
    shifts, first = empty(len(means), np.float64), 0
    while first < len(means):
        stop = first
        while stop < len(means) and sample[stop] == sample[first]:
            stop += 1
        for one in range(3):
            rows = first + np.flatnonzero(group[first:stop] == one)
            shifts[rows] = means[rows] - weighted_median(means[rows], sizes[rows])
        first = stop
    return shifts


@kernel
def focal_pieces(
    sample: Array, chrom: Array, probes: Array, places: Array, shifts: Array, errors: Array
) -> Array:
    """`probes` are the segments' first and stop, and `places` those on the axis of chance."""
    pieces, used, first = empty(len(shifts), PIECE), 0, 0
    heights, broad = empty(len(shifts), np.float64), empty(len(shifts), np.float64)
    while first < len(shifts):
        stop = first
        while stop < len(shifts) and sample[stop] == sample[first] and chrom[stop] == chrom[first]:
            stop += 1
        for sign in (-1, 1):
            for i in range(first, stop):
                heights[i] = max(sign * shifts[i], 0.0)
            starts, ends = places[0, first:stop], places[1, first:stop]
            _broad_levels(heights[first:stop], starts, ends, broad[first:stop])
            begun, last = used, -2
            for i in range(first, stop):
                height = heights[i] - broad[i]
                if height >= LEAST and not height < _SURE * errors[i]:
                    piece, begun = pieces[used], begun if last == i - 1 else used
                    piece["sample"], piece["sign"], piece["joined"] = sample[i], sign, begun < used
                    piece["height"] = min(round(height / STEP), TALLEST)
                    piece["first"], piece["stop"] = probes[0, i], probes[1, i]
                    if begun < used:  # over any segments that were left out
                        pieces[used - 1]["stop"] = probes[0, i]
                    used, last = used + 1, i
        first = stop
    return pieces[:used].copy()
