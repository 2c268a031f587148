"""Bins with no reads. A run of them is a deletion; one alone is a failure of the assay."""

import numpy as np

from ..lazy import Array

FLOOR = -8.0  # the log2 ratio of nothing: about where stray reads put a homozygous deletion
EMPTY = -15.0  # no ratio is measured so low
PLACEHOLDER = -20.0  # CNVkit writes this or less for an empty bin
MISSING_CODE = -50.0  # finite values below this, such as -99 and -999, say "not measured"
_LOW = -2.0  # a neighbour below this has lost both copies too


def dropouts(ratios: Array, bounds: Array) -> Array:
    """The probes of one sample that are empty, with no neighbour that is as good as empty."""
    measured = np.flatnonzero(~np.isnan(ratios))
    values, chrom = ratios[measured], np.searchsorted(bounds, measured, "right")
    low, adjoining = values < _LOW, chrom[1:] == chrom[:-1]
    supported = np.append(low[1:] & adjoining, False) | np.append(False, low[:-1] & adjoining)
    return np.asarray(measured[(values <= EMPTY) & ~supported])
