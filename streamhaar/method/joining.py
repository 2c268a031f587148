"""Putting results for parts of a cohort together."""

from collections.abc import Sequence

import numpy as np

from streamhaar.method.records import Segmented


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
