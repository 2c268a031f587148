"""Tests for segments that are too small to be evidence of a somatic change.

Such segments are usually inherited copy-number variants or failed probes. Both functions take a
record array of segments whose `start` and `end` are in bases, and return one flag a segment.
"""

import numpy as np

from streamhaar_storage.array_types import BoolArray, RecordArray

# A segment with fewer probes than this is poorly supported.
MIN_SUPPORTING_PROBES = 4

# In bases. A few probes that span more than this are wide bins, or the exons of a whole gene.
_MAX_POORLY_SUPPORTED_LENGTH = 20_000

# In bases. Nearly all recurrent changes that are shorter than this are inherited.
_MAX_TINY_LENGTH = 5000

# In bases, between the two neighbours of a segment. A targeted panel's genes lie further apart.
_MAX_NEIGHBOUR_DISTANCE = 100_000


def is_poorly_supported(segments: RecordArray) -> BoolArray:
    """Flag the segments that have only a few probes, which lie close together."""
    lengths = segments["end"] - segments["start"]
    has_few_probes = segments["probes"] < MIN_SUPPORTING_PROBES
    return np.asarray(has_few_probes & (lengths < _MAX_POORLY_SUPPORTED_LENGTH))


def is_tiny(segments: RecordArray) -> BoolArray:
    """Flag the segments that are short, and whose neighbours are close enough to prove it.

    Where the neighbouring segments are far away, the true event could be much longer than the
    span of its probes. `segments` must be sorted by sample, and then along the genome.
    """
    start = segments["start"]
    end = segments["end"]
    # Whether segments i and i + 1 are on the same chromosome of the same sample.
    are_neighbours = (np.diff(segments["sample"]) == 0) & (np.diff(segments["chrom"]) == 0)

    # The widest extent that each event could have: from one neighbour to the other.
    outer_start = start.copy()
    outer_start[1:][are_neighbours] = end[:-1][are_neighbours]
    outer_end = end.copy()
    outer_end[:-1][are_neighbours] = start[1:][are_neighbours]

    has_neighbour = np.zeros(len(start), bool)
    has_neighbour[1:] |= are_neighbours
    has_neighbour[:-1] |= are_neighbours
    is_short = end - start < _MAX_TINY_LENGTH
    is_closely_flanked = outer_end - outer_start <= _MAX_NEIGHBOUR_DISTANCE
    return np.asarray(is_short & is_closely_flanked & has_neighbour)
