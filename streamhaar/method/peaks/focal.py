"""Each sample's focal gains and losses: what is left when its broad ones are taken away."""

import math

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import kernel, leaf, step
from streamhaar.method.records import Array, record

TALLEST = 75  # steps. Heights are whole numbers of them, so that scores add up exactly.
_CAP = 2.0  # log2: one huge amplicon must not outweigh several samples
STEP = _CAP / TALLEST
LEAST = 0.1  # log2
_SURE = 3.0  # standard errors
# Lengths, as shares of a chromosome. Arms reach an end, so less is broad there.
_BROAD, _BROAD_AT_END = 0.5, 0.35
_SHORT, _LONG_WEIGHT = 0.01, 0.75  # passengers are often long, so the longest count for less
_DIP = 0.003  # an inherited variant or a few poor probes, which must not cut an event in two
_UNIT = 1e-4  # log2; layers are added up in whole numbers of it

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
def _layers(heights: Array, first: Array, stop: Array, thickness: Array) -> None:
    """Slice a profile into layers: for each segment, the run that is at least as high as it is,
    and how far that stands above the higher of its two sides. The lowest stands on 0.
    """
    count = len(heights)
    for i in range(count):
        first[i] = i
        while first[i] > 0 and heights[first[i] - 1] > heights[i]:  # of equals, the first counts
            first[i] = first[first[i] - 1]
    for i in range(count - 1, -1, -1):
        stop[i] = i + 1
        while stop[i] < count and heights[stop[i]] >= heights[i]:
            stop[i] = stop[stop[i]]
        left = heights[first[i] - 1] if first[i] > 0 else 0
        thickness[i] = heights[i] - max(left, heights[stop[i]] if stop[i] < count else 0)


@step
def _focal(shifts: Array, sign: int, starts: Array, ends: Array) -> Array:
    """(2, segment) of one chromosome: the sum of its layers that are not broad, and their worth."""
    count, whole, top = len(shifts), ends[-1] - starts[0], round(_CAP / _UNIT)
    room, changes = empty((4, count), np.int64), zeros((3, count + 1), np.int64)
    heights, first, stop, thickness = room[0], room[1], room[2], room[3]
    for i in range(count):  # upside down, so that dips are layers
        heights[i] = top - round(min(max(sign * shifts[i], 0.0), _CAP) / _UNIT)
    _layers(heights, first, stop, thickness)
    for i in range(count):
        if (
            first[i] > 0
            and stop[i] < count
            and ends[stop[i] - 1] - starts[first[i]] <= _DIP * whole
        ):
            changes[2, first[i]] += thickness[i]
            changes[2, stop[i]] -= thickness[i]
    filling = 0
    for i in range(count):
        filling += changes[2, i]
        heights[i] = top - heights[i] + filling
    _layers(heights, first, stop, thickness)
    for i in range(count):
        broad = _BROAD_AT_END if first[i] == 0 or stop[i] == count else _BROAD
        length = max((ends[stop[i] - 1] - starts[first[i]]) / whole, _SHORT)
        if thickness[i] and length <= broad:
            weight = 1 - (1 - _LONG_WEIGHT) * math.log(length / _SHORT) / math.log(broad / _SHORT)
            for row, amount in enumerate((thickness[i], round(thickness[i] * weight))):
                changes[row, first[i]] += amount
                changes[row, stop[i]] -= amount
    for i in range(count):
        changes[0, i + 1] += changes[0, i]
        changes[1, i + 1] += changes[1, i]
    return changes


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
    pieces, used, first = empty(2 * len(shifts), PIECE), 0, 0
    while first < len(shifts):
        stop = first
        while stop < len(shifts) and sample[stop] == sample[first] and chrom[stop] == chrom[first]:
            stop += 1
        for sign in (-1, 1):
            sums = _focal(shifts[first:stop], sign, places[0, first:stop], places[1, first:stop])
            begun, last = used, -2
            for i in range(first, stop):
                height, worth = sums[0, i - first] * _UNIT, sums[1, i - first] * _UNIT
                if height >= LEAST and not height < _SURE * errors[i]:
                    piece, begun = pieces[used], begun if last == i - 1 else used
                    piece["sample"], piece["sign"], piece["joined"] = sample[i], sign, begun < used
                    piece["height"] = round(worth / STEP)
                    piece["first"], piece["stop"] = probes[0, i], probes[1, i]
                    if begun < used:  # over any segments that were left out
                        pieces[used - 1]["stop"] = probes[0, i]
                    used, last = used + 1, i
        first = stop
    return pieces[:used].copy()
