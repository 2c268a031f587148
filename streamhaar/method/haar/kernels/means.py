"""The means and standard errors of segments, built up from summaries of shorter runs of probes.

When HaarSeg scans a tile, it does not yet know which peaks will become breakpoints. So it
summarises each *part*: a run of probes between two possible breakpoints. `join_parts` later pools
the parts of each segment. `refine` uses the same functions to summarise its segments.
"""

import math

import numpy as np

from streamhaar.method.haar.kernels.window import ScanWindow
from streamhaar.method.haar.records import PartArray, ScanPlan
from streamhaar.method.jit.arrays import empty
from streamhaar.method.jit.decorators import inline_helper, kernel_helper, summing_helper
from streamhaar.method.jit.simd import LANES, clear_lowest_bit, lowest_bit
from streamhaar.method.records import SEGMENT, SegmentArray
from streamhaar_storage.array_types import FloatArray, IntArray


@summing_helper
def moments(values: FloatArray) -> tuple[float, float, float]:
    """Return the number of values, their mean, and their sum of squared deviations."""
    total = squares = 0.0
    for i in range(len(values)):
        total += values[i]
    mean = total / len(values)
    for i in range(len(values)):
        squares += (values[i] - mean) ** 2
    return float(len(values)), mean, squares


@summing_helper
def weighted_moments(values: FloatArray, weights: FloatArray) -> tuple[float, float, float]:
    """Return the total weight, the weighted mean, and the weighted sum of squared deviations."""
    total = weight = squares = 0.0
    for i in range(len(values)):
        total += weights[i] * values[i]
        weight += weights[i]
    mean = total / weight
    for i in range(len(values)):
        squares += weights[i] * (values[i] - mean) ** 2
    return weight, mean, squares


@inline_helper
def _summarise_part(
    window: ScanWindow, start: int, stop: int, weighted: bool, part: np.void
) -> None:
    """Fill in the PART record `part` from the probes `window[start:stop]`."""
    values = window.value[start:stop]
    summary = weighted_moments(values, window.weight[start:stop]) if weighted else moments(values)
    part["weight"], part["mean"], part["squares"] = summary
    part["first"] = np.int64(window.origin[start])
    part["last"] = np.int64(window.origin[stop - 1])
    part["probes"] = stop - start


@inline_helper
def append_parts(
    window: ScanWindow, size: int, plan: ScanPlan, parts: PartArray, n_parts: int
) -> int:
    """Split the window's interior at its marked boundaries, and append the parts to `parts`.

    The marks are cleared for the next tile. Returns the new number of rows in use.
    """
    start = plan.margin
    stop = size - plan.margin
    for word in range(start // LANES, stop // LANES + 1):
        marks = window.boundaries[word]
        window.boundaries[word] = 0
        while marks:
            boundary = word * LANES + lowest_bit(marks)
            marks = clear_lowest_bit(marks)
            if boundary > start:
                _summarise_part(window, start, boundary, plan.weighted, parts[n_parts])
                n_parts += 1
                start = boundary
    _summarise_part(window, start, stop, plan.weighted, parts[n_parts])
    return n_parts + 1


@inline_helper
def _pool_parts(parts: PartArray, sigma: float, segment: np.void) -> None:
    """Fill in the SEGMENT record `segment`, except for its sample, from its parts."""
    # No cumulative sums are used, so a huge value elsewhere costs this segment no precision.
    probes = 0
    weight = total = squares = 0.0
    for part in parts:
        probes += part["probes"]
        weight += part["weight"]
        total += part["weight"] * part["mean"]
    mean = total / weight
    for part in parts:
        squares += part["squares"] + part["weight"] * (part["mean"] - mean) ** 2
    segment["first"] = parts[0]["first"]
    segment["stop"] = parts[-1]["last"] + 1
    segment["probes"] = probes
    segment["weight"] = weight
    segment["mean"] = mean
    segment["se"] = math.sqrt(squares / weight / (probes - 1)) if probes > 1 else sigma


@kernel_helper
def join_parts(parts: PartArray, breakpoints: IntArray, sample: int, sigma: float) -> SegmentArray:
    """Return one chromosome's segments, by pooling the parts between its breakpoints.

    Args:
        parts: The chromosome's parts, in order.
        breakpoints: The number of valid probes before each breakpoint, ascending.
        sample: The value for the segments' `sample` field.
        sigma: The noise, which is the standard error of a segment of one probe.
    """
    segments = empty(len(breakpoints) + 1, SEGMENT)
    n_segments = first_part = rank = 0
    for i in range(len(parts)):
        rank += parts[i]["probes"]
        is_last = i + 1 == len(parts)
        if is_last or (n_segments < len(breakpoints) and rank >= breakpoints[n_segments]):
            _pool_parts(parts[first_part : i + 1], sigma, segments[n_segments])
            segments[n_segments]["sample"] = sample
            n_segments += 1
            first_part = i + 1
    return segments[:n_segments]
