"""A sample's usual level, how far its own segments stray from it, and the step of one copy.

These kernels take many samples at once: `ends` say where each one's segments lie.
"""

import math

import numpy as np

from streamhaar.method.calling.settings import ERRORS, SCATTERS
from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import inline_helper, kernel, kernel_helper
from streamhaar.method.jit.vector_math import exp2
from streamhaar.method.records import Array

_BANDWIDTH = 0.015  # levels nearer than this are one
_INLIER = 2.75  # standard deviations
_NEAR = 0.06  # segments this near to a level are of it
_AS_COMMON = 0.9
_COMMON, _OFF_MEAN = 0.25, 0.1  # a baseline's least share of the commonest level; its sd, in log2
_MOST_SCATTER = 0.04  # more is no fault of an assay, but a genome with many levels
_USUAL_SCATTER = 0.03  # of a probe's noise: what is assumed until the segments say otherwise
_BROAD = 0.01  # of the genome
_TRIED = 100  # the longest segments, whose levels are candidates


@kernel_helper
def _order(values: Array) -> Array:
    """A stable merge sort. numba's own takes longer to compile than all else here."""
    size, width = len(values), 1
    order, merged = empty(size, np.int64), empty(size, np.int64)
    for i in range(size):
        order[i] = i
    while width < size:
        for first in range(0, size, 2 * width):
            middle, stop = min(first + width, size), min(first + 2 * width, size)
            left, right = first, middle
            for at in range(first, stop):
                if right == stop or (left < middle and values[order[left]] <= values[order[right]]):
                    merged[at], left = order[left], left + 1
                else:
                    merged[at], right = order[right], right + 1
        order, merged, width = merged, order, 2 * width
    return order


@inline_helper
def _total(values: Array) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@inline_helper
def _reaching(values: Array, weights: Array, order: Array, enough: float) -> float:
    """The value at which the weights, in that order, add up to enough."""
    for i in order:
        enough -= weights[i]
        if enough <= 0:
            return float(values[i])
    return float(values[order[-1]]) if len(order) else np.nan


@kernel
def weighted_medians(values: Array, weights: Array, ends: Array) -> Array:
    medians = empty(len(ends) - 1, np.float64)
    for s in range(len(medians)):
        own, shares = values[ends[s] : ends[s + 1]], weights[ends[s] : ends[s + 1]]
        medians[s] = _reaching(own, shares, _order(own), _total(shares) / 2)
    return medians


@kernel_helper
def _candidates(means: Array, extent: Array) -> tuple[Array, Array]:
    """The longest segments' levels and extents."""
    count, shortness = min(len(means), _TRIED), empty(len(means), np.float64)
    if count == len(means):
        return means, extent
    for i in range(len(means)):
        shortness[i] = -extent[i]
    order, longest = _order(shortness), empty((2, count), np.float64)
    for k in range(count):
        longest[0, k], longest[1, k] = means[order[k]], extent[order[k]]
    return longest[0], longest[1]


@inline_helper
def _bell(squared: float) -> float:
    return exp2(min(squared, 60.0) * (-0.5 / math.log(2)))


@inline_helper
def _add_bell(density: Array, places: Array, mean: float, sharpness: float, extent: float) -> None:
    weight = extent * math.sqrt(math.sqrt(sharpness))
    for k in range(len(places)):
        density[k] += weight * _bell((places[k] - mean) ** 2 * sharpness)


@inline_helper
def _add_box(held: Array, places: Array, mean: float, reach: float, extent: float) -> None:
    for k in range(len(places)):
        held[k] += extent if abs(places[k] - mean) <= reach else 0.0


@inline_helper
def _highest(heights: Array, lengths: Array) -> int:
    """Of equals, the longest segment's."""
    best = 0
    for k in range(len(heights)):
        if heights[k] > heights[best] or (
            heights[k] == heights[best] and lengths[k] > lengths[best]
        ):
            best = k
    return best


@kernel_helper
def _mode(
    segments: tuple[Array, Array, Array], tried: tuple[Array, Array], blur: float, prevailing: float
) -> float:
    (means, variance, extent), (places, lengths) = segments, tried
    density, copies = zeros(len(places), np.float64), 0.0
    for i in range(len(means)):
        _add_bell(density, places, means[i], 1 / (variance[i] + blur), extent[i])
        copies += extent[i] * 2.0 ** min(max(means[i], -2.0), 1.5)
    least, liked = _COMMON * density[_highest(density, lengths)], empty(len(places), np.float64)
    # Of two levels that are about as common, the one that the data were centred on is likelier.
    for k in range(len(places)):
        liked[k] = density[k] * (1 + 0.25 * _bell(2 * (places[k] / 0.15) ** 2))
    commonest, held = places[_highest(liked, lengths)], 0.0
    for i in range(len(means)):
        held += extent[i] * (abs(means[i] - commonest) < 2 * _BANDWIDTH)
    if held > prevailing * _total(extent):
        return float(commonest)
    # In a doubled genome the commonest level is often a lost one. The usual one is near the ploidy.
    mean = math.log2(copies / _total(extent))
    for k in range(len(places)):
        unlikely = ((places[k] - mean) / _OFF_MEAN) ** 2 / 2
        liked[k] = math.log(density[k]) - unlikely if density[k] >= least else -np.inf
    return float(places[_highest(liked, lengths)])


@kernel_helper
def _settled(
    segments: tuple[Array, Array, Array], level: float, prior: float
) -> tuple[float, float]:
    """The level, and the scatter of true means about it: waves, and other offsets."""
    (means, variance, extent), excess, floor = segments, prior, _BANDWIDTH**2 / 9
    says = empty(len(means), np.float64)
    for _ in range(12):
        total = weight = said = beyond = 0.0
        for i in range(len(means)):
            spread = variance[i] + excess + 1e-12
            inside = (means[i] - level) ** 2 <= _INLIER**2 * (spread + (_BANDWIDTH / 2) ** 2)
            share = inside * extent[i] / spread
            total, weight = total + share * means[i], weight + share
            # Each segment says as much about the scatter as its mean is sure.
            says[i] = inside * ((excess + floor) / (spread + floor)) ** 2
        if not weight > 0:
            break
        level = total / weight
        for i in range(len(means)):
            if says[i] > 0:  # 1.1 is for the cut tails
                beyond += says[i] * ((means[i] - level) ** 2 * 1.1 - variance[i])
                said += says[i]
        excess = min(max((beyond + 2 * prior) / (said + 1), 0.0), _MOST_SCATTER**2)
    return level, math.sqrt(excess)


@kernel_helper
def _rival(
    segments: tuple[Array, Array, Array], tried: tuple[Array, Array], level: float, scatter: float
) -> float:
    """Another level that holds about as much of the genome, from the baseline; or NaN."""
    (means, _, extent), (places, lengths) = segments, tried
    reach, held, usual = max(_INLIER * scatter, _NEAR), zeros(len(places), np.float64), 0.0
    for i in range(len(means)):
        usual += extent[i] * (abs(means[i] - level) <= reach)
        _add_box(held, places, means[i], reach, extent[i])
    for k in range(len(places)):
        held[k] *= abs(places[k] - level) > 2 * reach
    best = _highest(held, lengths)
    return float(places[best] - level) if held[best] > _AS_COMMON * usual else np.nan


@kernel_helper
def _step(segments: tuple[Array, Array, Array], level: float, scatter: float) -> float:
    """One copy's step in the linear ratio; NaN if nothing broad has changed."""
    (means, variance, extent), count = segments, 0
    steps, weights = empty(len(means), np.float64), empty(len(means), np.float64)
    for i in range(len(means)):
        shift = means[i] - level
        if shift**2 > ERRORS**2 * variance[i] + (SCATTERS * scatter) ** 2:
            steps[count], weights[count] = min(abs(2.0**shift - 1), 0.5), extent[i]
            count += 1
    steps, weights, broad = steps[:count], weights[:count], _BROAD * _total(extent)
    if _total(weights) <= broad:
        return np.nan
    # No step is taken for greater than much of the genome shows: narrow bins find many tall specks.
    order = _order(steps)
    tallest = _reaching(steps, weights, order, _total(weights) - broad)
    # Weighing by height too keeps faint offsets from outvoting one whole chromosome.
    for i in range(count):
        steps[i] = min(steps[i], tallest)
        weights[i] *= steps[i] ** 2
    return _reaching(steps, weights, order, _total(weights) / 2)


@kernel
def baselines_of(
    means: Array,
    variance: Array,
    extent: Array,
    ends: Array,
    noise: Array,
    is_zero: Array,
    prevailing: float,
) -> Array:
    """(4, sample): the baseline, scatter, step and rival. Where it `is_zero`, none is sought.

    A level that holds the `prevailing` share of the genome is the baseline.
    """
    found = zeros((4, len(noise)), np.float64)
    for s in range(len(noise)):
        first, stop = ends[s], ends[s + 1]
        segments = means[first:stop], variance[first:stop], extent[first:stop]
        level, scatter, rival = 0.0, 0.0, np.nan
        if stop > first and not is_zero[s]:
            tried, prior = _candidates(segments[0], segments[2]), (_USUAL_SCATTER * noise[s]) ** 2
            level = _mode(segments, tried, _BANDWIDTH**2 + prior / 4, prevailing)
            level, scatter = _settled(segments, level, prior)
            rival = _rival(segments, tried, level, scatter)
        found[0, s], found[1, s] = level, scatter
        found[2, s], found[3, s] = _step(segments, level, scatter), rival
    return found
