"""How noise grows with scale. Independent noise is the same in every subband; waves are not."""

import math

import numpy as np

from ..records import Array
from .polish import steps_between

_SAMPLED = 4096  # coefficients for one estimate


def spread(values: Array, fallback: bool = True) -> float:
    """A robust standard deviation about 0, by HaarSeg's rule, from an even sample."""
    sizes = np.abs(values[:: len(values) // (4 * _SAMPLED) * 2 + 1])
    if not len(sizes):
        return 0.0
    sizes.partition(len(sizes) // 2)
    if sizes[len(sizes) // 2] or not fallback:
        return float(sizes[len(sizes) // 2] / 0.6745)
    return float(np.abs(values).mean() * math.sqrt(math.pi / 2))


def noise_by_level(weights: Array, totals: Array, levels: int, cuts: Array | None = None) -> Array:
    """In sigmas: 1 at level 0, and never falling. Windows that span a cut are left out."""
    noise, probes = np.ones(levels), len(weights) - 1
    for level in range(1, levels):
        half = 1 << level
        stride = max(probes // _SAMPLED, half // 2)
        steps = steps_between(
            weights, totals, half, stride, np.array([probes]) if cuts is None else cuts[1:]
        )
        if len(steps) >= 16:
            noise[level] = spread(steps)
    return np.maximum.accumulate(noise)
