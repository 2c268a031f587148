"""A sample's noise: its size, the weight of its tails, and how it grows with scale."""

import math

import numpy as np

from streamhaar.method.jit.arrays import empty
from streamhaar.method.jit.decorators import leaf, step, summation
from streamhaar.method.records import Array
from streamhaar.method.refine.records import Sums

SAMPLED = 4096  # values for one estimate
_CAP, _CAPPED_MEAN = 2.0, 0.780903  # in sigmas, and the mean of Gaussian magnitudes capped there
_LONE, _FAR = 2.5, 3.0  # a lone probe strays from 2.5 sigmas on, and counts for 3 more at most
_GAUSSIAN_STRAY = 0.0036  # what Gaussian noise gives on each side


@summation
def _capped_mean(sizes: Array, cap: float) -> float:
    total = 0.0
    for i in range(len(sizes)):
        total += sizes[i] if sizes[i] < cap else cap
    return total / len(sizes)


@step
def spread(sizes: Array) -> float:
    """A robust standard deviation, from magnitudes. Unlike a median, it minds no rounding."""
    if not len(sizes):
        return 0.0
    few, count = empty(32, np.float64), 0
    for i in range(0, len(sizes), len(sizes) // 32 + 1):
        at = count
        while at and few[at - 1] > sizes[i]:
            few[at], at = few[at - 1], at - 1
        few[at], count = sizes[i], count + 1
    sigma = few[count // 2] / 0.6745
    if sigma == 0:
        sigma = _capped_mean(sizes, 1e3) / _CAPPED_MEAN
    for _ in range(4):
        sigma = _capped_mean(sizes, _CAP * sigma) / _CAPPED_MEAN
    return float(sigma)


@step
def survey_chromosome(values: Array, trust: Array, survey: np.void) -> None:
    """From an even sample of its valid probes. `trust` may be empty."""
    stride = len(values) // (2 * SAMPLED) * 2 + 1
    count = max((len(values) - 2) // stride + 1, 0)
    room = empty((5, count), np.float64)
    plain, sizes, lone, own, before = room[0], room[1], room[2], room[3], room[4]
    for k in range(count):
        i = np.uint64(1 + k * stride)
        rise = values[i] - values[np.uint64(k * stride)]
        fall = values[i] - values[np.uint64(min(2 + k * stride, len(values) - 1))]
        plain[k], sizes[k] = abs(rise) * math.sqrt(0.5), abs(rise)
        lone[k] = max(min(rise, fall), 0.0) + min(max(rise, fall), 0.0)
        if len(trust):
            own[k], before[k] = trust[i], trust[np.uint64(k * stride)]
    for k in range(count if len(trust) else 0):  # apart, to run on the vector lanes
        variance = 1 / own[k] + 1 / before[k]
        sizes[k] /= math.sqrt(variance)
        lone[k] *= math.sqrt(min(own[k], 2 / variance))
    sigma, down, up = spread(sizes if len(trust) else plain), 0.0, 0.0
    for k in range(count if sigma > 0 else 0):
        if not abs(lone[k]) < 2 * sigma:
            down += min(max(-lone[k] / sigma - _LONE, 0.0), _FAR)
            up += min(max(lone[k] / sigma - _LONE, 0.0), _FAR)
    survey["probes"], survey["sigma"] = len(values), sigma
    survey["plain"] = spread(plain) if len(trust) else sigma
    survey["down"] = down / max(count, 1) - _GAUSSIAN_STRAY
    survey["up"] = up / max(count, 1) - _GAUSSIAN_STRAY


@leaf
def step_at(sums: Sums, first: int, cut: int, stop: int) -> tuple[float, float, float]:
    """The rise in the mean at a cut, and the weight on each side."""
    weights, totals = sums.weights, sums.totals
    left, right = weights[cut] - weights[first], weights[stop] - weights[cut]
    return (totals[stop] - totals[cut]) / right - (totals[cut] - totals[first]) / left, left, right


@step
def variance_by_level(sums: Sums, levels: int, cuts: Array) -> Array:
    """1 at level 0, and never falling: any growth is waves. No window spans one of `cuts`."""
    variances, probes = np.ones(levels), cuts[-1]
    weights, totals = sums.weights, sums.totals
    sizes, scales = empty(SAMPLED // 2 + 1, np.float64), empty(SAMPLED // 2 + 1, np.float64)
    for level in range(1, levels):
        half, count = 1 << level, 0
        stride = max(probes // (SAMPLED // 2) + 1, half // 2)
        for segment in range(1, len(cuts)):
            first = half + -(-cuts[segment - 1] // stride) * stride
            for at in range(first, cuts[segment] - half + 1, stride):
                low, middle, high = np.uint64(at - half), np.uint64(at), np.uint64(at + half)
                left, right = weights[middle] - weights[low], weights[high] - weights[middle]
                rise = (totals[high] - totals[middle]) * left - (
                    totals[middle] - totals[low]
                ) * right
                sizes[count], scales[count] = abs(rise), left * right * (left + right)
                count += 1
        for k in range(count):
            sizes[k] /= math.sqrt(scales[k])
        measured = spread(sizes[:count]) ** 2 if count >= 16 else 1.0
        variances[level] = max(measured, variances[level - 1])
    return variances
