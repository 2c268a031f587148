"""Segments too slight to say anything of a tumour: inherited variants, and failed probes."""

import numpy as np

from streamhaar.method.records import Array

FEWEST_PROBES = 4
_TINY = 5000  # bases; nearly all that recurs below this is inherited
_CLOSE = 100_000  # bases between its neighbours. A panel's genes lie further apart.
_SPECK = 20_000  # bases; a few probes over more are wide bins, or a whole gene's exons


def is_speck(segments: Array) -> Array:
    """A few probes, close together."""
    lengths = segments["end"] - segments["start"]
    return np.asarray((segments["probes"] < FEWEST_PROBES) & (lengths < _SPECK))


def is_tiny(segments: Array) -> Array:
    """Short, and known to be so. `segments` are by sample, and then along the genome."""
    start, end = segments["start"], segments["end"]
    follows = (np.diff(segments["sample"]) == 0) & (np.diff(segments["chrom"]) == 0)
    before, after = start.copy(), end.copy()
    before[1:][follows], after[:-1][follows] = end[:-1][follows], start[1:][follows]
    has_neighbour = np.zeros(len(start), bool)
    has_neighbour[1:] |= follows
    has_neighbour[:-1] |= follows
    return np.asarray((end - start < _TINY) & (after - before <= _CLOSE) & has_neighbour)
