"""How noise grows with scale. Independent noise is the same in every subband; waves are not."""

import math

import numpy as np

from .records import Array

_SAMPLED = 4096  # coefficients for one estimate


def spread(values: Array) -> float:
    """A robust standard deviation about 0, by HaarSeg's rule, from an even sample."""
    sizes = np.abs(values[:: len(values) // (4 * _SAMPLED) * 2 + 1])
    if not len(sizes):
        return 0.0
    sizes.partition(len(sizes) // 2)
    return float(sizes[len(sizes) // 2] / 0.6745 or np.abs(values).mean() * math.sqrt(math.pi / 2))


def coefficients(weights: Array, totals: Array, at: Array, half: int) -> Array:
    """Haar coefficients at some places, from cumulative sums, scaled to the noise at weight 1."""
    left, right = weights[at] - weights[at - half], weights[at + half] - weights[at]
    step = (totals[at + half] - totals[at]) / right - (totals[at] - totals[at - half]) / left
    return np.asarray(step / np.sqrt(1 / left + 1 / right))


def noise_by_level(weights: Array, totals: Array, levels: int, cuts: Array | None = None) -> Array:
    """In sigmas: 1 at level 0, and never falling. Windows that span a cut are left out."""
    noise, probes = np.ones(levels), len(weights) - 1
    for level in range(1, levels):
        half = 1 << level
        at = np.arange(half, probes - half + 1, max(probes // _SAMPLED, half // 2))
        if cuts is not None:
            at = at[np.searchsorted(cuts, at - half, "right") == np.searchsorted(cuts, at + half)]
        if len(at) >= 16:
            noise[level] = spread(coefficients(weights, totals, at, half))
    return np.maximum.accumulate(noise)
