"""Rules for sequencing bins with no reads, whose log2 ratio would be minus infinity.

A run of empty bins is a homozygous deletion, and is kept at a finite floor. One empty bin alone is
a failure of the assay, and is treated as missing. Importing and normalising share these rules.
"""

import numpy as np

from streamhaar_storage.array_types import FloatArray, IntArray

# All of these are log2 ratios.
LOG2_FLOOR = -8.0  # given to an empty bin: about where stray reads put a homozygous deletion
EMPTY_BIN_LOG2 = -15.0  # no ratio is measured this low, so a bin at or below it is empty
CNVKIT_EMPTY_LOG2 = -20.0  # CNVkit writes this or less for an empty bin
MISSING_CODE_LIMIT = -50.0  # finite values below this, such as -99 and -999, mean "not measured"
_DELETED_NEIGHBOUR_LOG2 = -2.0  # a neighbour below this has lost both copies too


def find_dropouts(ratios: FloatArray, bounds: IntArray) -> IntArray:
    """Return the indices of one sample's empty bins that have no deleted neighbour.

    A bin's neighbours are the nearest measured bins on either side, on the same chromosome.

    Args:
        ratios: The log2 ratio of each bin; NaN where it was not measured.
        bounds: Chromosome `c` is bins `bounds[c]` to `bounds[c + 1]`.
    """
    measured = np.flatnonzero(~np.isnan(ratios))
    values = ratios[measured]
    chrom = np.searchsorted(bounds, measured, "right")
    is_deleted = values < _DELETED_NEIGHBOUR_LOG2
    same_chromosome = chrom[1:] == chrom[:-1]
    next_is_deleted = np.append(is_deleted[1:] & same_chromosome, False)
    previous_is_deleted = np.append(False, is_deleted[:-1] & same_chromosome)
    is_dropout = (values <= EMPTY_BIN_LOG2) & ~(next_is_deleted | previous_is_deleted)
    return np.asarray(measured[is_dropout])


def half_read_log2(log2_depths: FloatArray) -> float:
    """Return the log2 depth that half a read would give, or minus infinity if that is unknown.

    It serves as a pseudocount: where depth is low, an empty bin is to be expected, and must not
    look like an extreme value.
    """
    depths = np.exp2(log2_depths[np.isfinite(log2_depths)], dtype=np.float64)
    if not len(depths):
        return -np.inf
    if np.allclose(depths, depths.round(), rtol=1e-5):  # these are read counts
        return -1.0
    # The smallest depth is that of one read only if the values reach far below their median.
    if 8 * depths.min() < np.median(depths):
        return float(np.log2(depths.min() / 2))
    return -np.inf
