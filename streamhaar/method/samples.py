"""Segment samples that are wholly in memory, by any method."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .records import Array, Segmented, Signal
from .settings import Settings
from .signal import some_samples

_BATCH = 1 << 20  # values in one call of the kernels: enough to hide the call, few enough for cache


def segment_samples(
    signal: Signal, bounds: Array, settings: Settings, tile: int | None = None
) -> Segmented:
    from . import haar  # numba loads on first use

    plan = haar.make_plan(settings, bounds, signal.weight.size > 0, signal.intensity.size > 0, tile)
    scopes = [np.array(two) for two in pairwise(bounds)] if settings.per_chromosome else [bounds]
    height = max(_BATCH // int(bounds[-1] - bounds[0] + 8 * plan.margin * len(bounds)), 1)
    batches = []
    for first in range(0, len(signal.log2), height):
        batch = some_samples(signal, slice(first, first + height))
        batches.append(side_by_side([haar.segment_whole(batch, scope, plan) for scope in scopes]))
    return stacked(batches)


def stacked(blocks: Sequence[Segmented]) -> Segmented:
    """Blocks of different samples as one block."""
    if len(blocks) == 1:
        return blocks[0]
    segments = np.concatenate([block.segments for block in blocks])
    heights = np.array([len(block.sigmas) for block in blocks])
    segments["sample"] += np.repeat(heights.cumsum() - heights, [len(b.segments) for b in blocks])
    return Segmented(segments, np.concatenate([block.sigmas for block in blocks]))


def side_by_side(blocks: Sequence[Segmented]) -> Segmented:
    """Blocks of the same samples on successive chromosomes as one block."""
    if len(blocks) == 1:
        return blocks[0]
    segments = np.concatenate([block.segments for block in blocks])
    order = np.argsort(segments["sample"], kind="stable")
    return Segmented(segments[order], np.concatenate([block.sigmas for block in blocks], axis=1))
