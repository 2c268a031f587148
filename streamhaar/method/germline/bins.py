"""The noise of each bin of read depth, and the most noise at which one bin can still be called.

Variances are on the square-root scale of `method.calling.likelihood`.
"""

from functools import cache

import numpy as np

from streamhaar.method.calling import parameters
from streamhaar.method.calling.likelihood import Observations, to_root_scale
from streamhaar.method.calling.settings import NO_COPY_LOG2
from streamhaar.method.calling.states import assign_germline_states
from streamhaar_storage.array_types import FloatArray

# The median of the square of Student's t with the germline's degrees of freedom.
_MEDIAN_SQUARE = 0.485

# A sex chromosome with reads in less than this share of its bins is absent. They are misplaced.
_MIN_SHARE_WITH_READS = 0.1

# The noise is estimated from at most this many pairs of neighbouring bins.
_NOISE_VALUES = 50_000

# The standard errors among which the limit of detection is sought.
_TRIED_VALUES = np.geomspace(0.05, 2, 1000)


def bin_variances(log2: FloatArray, weight: FloatArray, are_precisions: bool) -> FloatArray:
    """Return the variance of each of a sample's valid bins.

    The weights give the variances' proportions, and the differences between neighbours their size.

    Args:
        log2: The bins' log2 ratios.
        weight: Their weights.
        are_precisions: Whether the weights come from normalising, and so are inverse variances
            already. They may then be scaled down, but not up, because bins that share an error
            look quiet beside each other.
    """
    stride = len(log2) // _NOISE_VALUES + 1
    differences = to_root_scale(log2[1::stride]) - to_root_scale(log2[:-1:stride])
    squares = differences**2 / (1 / weight[1::stride] + 1 / weight[:-1:stride])
    scale = np.median(squares) / _MEDIAN_SQUARE if len(squares) else 1.0
    if are_precisions:
        scale = max(scale, 1.0)
    return np.asarray(np.maximum(scale / weight, 1e-6))


def modal_copies(log2: FloatArray, weight: FloatArray) -> tuple[int, float]:
    """Return the copies that most of X or Y has, and its offset from their ideal log2 ratio.

    Deleted bins are left out, however many they are, so the answer is 0 only if hardly any bin has
    reads. An offset that is too large to be the capture's is given as 0.
    """
    has_reads = log2 > NO_COPY_LOG2
    if weight[has_reads].sum() <= _MIN_SHARE_WITH_READS * weight.sum():
        return 0, 0.0
    median = np.quantile(log2[has_reads], 0.5, weights=weight[has_reads], method="inverted_cdf")
    copies = 1 if median < -0.5 else 2
    offset = float(median - np.log2(copies / 2))
    return copies, offset if abs(offset) < 2 * parameters.X_LEVEL_ERROR else 0.0


@cache
def max_callable_variance(normal_copies: int) -> float:
    """Return the variance above which the loss of one copy in one bin would go uncalled."""
    count = len(_TRIED_VALUES)
    lost = np.log2(max(normal_copies - 1, parameters.BACKGROUND_COPIES) / normal_copies)
    no_snps = np.full(count, np.nan)
    single_bins = Observations(
        log2=np.full(count, lost),
        variance=_TRIED_VALUES**2,
        baf_spread=no_snps,
        baf_variance=no_snps,
        probes=np.ones(count),
        chrom=np.zeros(count, np.int64),
        baf_noise=0.0,
    )
    compression = np.array([parameters.EXON_COMPRESSION])
    calls = assign_germline_states(
        single_bins,
        compression,
        np.ones(1),
        parameters.GERMLINE_WAVES,
        normal_copies,
        are_exons=True,
    )
    return float(single_bins.variance[calls.evidence > 0].max())
