"""Bins with no reads. A run of them is a deletion; one alone is a failure of the assay."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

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


def half_a_read(logs: Array) -> float:
    """Where depth is low, an empty bin is no surprise, and must not look like one."""
    if not len(depths := np.exp2(logs[np.isfinite(logs)], dtype=np.float64)):
        return -np.inf
    if np.allclose(depths, depths.round(), rtol=1e-5):
        return -1.0
    # The least depth shows the assay's step only if the values reach that far down.
    return float(np.log2(depths.min() / 2)) if 8 * depths.min() < np.median(depths) else -np.inf
