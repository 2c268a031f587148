"""Finding the gaps in each sample's coverage, for the `max_gap` setting.

A gap is a distance of `max_gap` bases or more between one valid probe's end and the next one's
start. No segment may span one. Samples differ in which probes are missing, so each has its own
gaps. A gap is represented by the index of the probe that follows it.

A long sample is loaded in blocks of probes. `find_block_gaps` handles one block, and `join_gaps`
combines the blocks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamhaar.method.signal import signal_from_tracks, valid_probes
from streamhaar_storage.array_types import AnyArray, IntArray


class BlockCoverage(NamedTuple):
    """The extent of one sample's valid probes in one block, and the gaps between them."""

    gaps: IntArray  # the indices of the probes that follow a gap
    first_probe: int  # the index of the first valid probe
    start: int  # the first valid probe's start, in bases
    end: int  # the last valid probe's end, in bases


def find_block_gaps(
    tracks: dict[str, AnyArray], first: int, width: int
) -> list[BlockCoverage | None]:
    """Find each sample's gaps of `width` bases or more, in a block that begins at probe `first`.

    `tracks` holds the block's signal, and the probes' `position` and `end` as single rows. The
    entry for a sample with no valid probe in the block is None.
    """
    coverages: list[BlockCoverage | None] = []
    for is_valid in valid_probes(signal_from_tracks(tracks), slice(None)):
        probes = np.flatnonzero(is_valid)
        if not len(probes):
            coverages.append(None)
            continue
        starts = tracks["position"][0, probes].astype(np.int64)
        ends = tracks["end"][0, probes].astype(np.int64)
        follows_gap = starts[1:] - ends[:-1] >= width
        gaps = first + probes[1:][follows_gap]
        coverages.append(BlockCoverage(gaps, first + probes[0], starts[0], ends[-1]))
    return coverages


def join_gaps(blocks: Sequence[Sequence[BlockCoverage | None]], width: int) -> list[IntArray]:
    """Return each sample's gaps, given the results of `find_block_gaps` for successive blocks.

    Gaps of `width` bases or more that fall between two blocks are included.
    """
    gaps_by_sample = []
    for coverages in zip(*blocks, strict=True):
        gaps: list[IntArray] = [np.empty(0, np.int64)]
        previous_end = None
        for coverage in coverages:
            if coverage is None:
                continue
            if previous_end is not None and coverage.start - previous_end >= width:
                gaps.append(np.array([coverage.first_probe]))
            gaps.append(coverage.gaps)
            previous_end = coverage.end
        gaps_by_sample.append(np.concatenate(gaps))
    return gaps_by_sample


def find_sample_gaps(tracks: dict[str, AnyArray], width: int | None) -> list[IntArray] | None:
    """Return each sample's gaps within a single block, or None if no `width` is set."""
    if not width:
        return None
    return join_gaps([find_block_gaps(tracks, 0, width)], width)


def split_bounds_at_gaps(bounds: IntArray, gaps: IntArray) -> IntArray:
    """Return the chromosome `bounds` merged with the gaps that lie strictly inside their range."""
    is_inside = (gaps > bounds[0]) & (gaps < bounds[-1])
    return np.union1d(bounds, gaps[is_inside])
