"""The compiled loops over a sample's SNP sites, apart from the breakpoint search in `fitting`.

A site's *offset* is its B-allele frequency (BAF) less 0.5. Sites with a similar offset and depth
share a *cell*: a row in the tables of `mixture.BafMixture`, which have a column for each point on
the grid of allelic imbalances. Indices are cast to unsigned types, so that numba need not check
for negative ones.
"""

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import inline_helper, kernel
from streamhaar.method.refine.allelic_likelihood import (
    GRID_POINTS,
    LOG_LIKELIHOOD_SCALE,
    CumulativeLikelihoods,
    max_likelihood,
)
from streamhaar_storage.array_types import BoolArray, FloatArray, IntArray

OFFSET_BINS = 64  # equal bins of the absolute offset, from 0 to 0.5
_LINKED_SITES = 8  # in a run of homozygous sites, so many count as one

# The rows of what `estimate_imbalances` returns.
_BEST_POINT, _LOH_DEFICIT, _HETEROZYGOTES = 0, 1, 2


@kernel
def centre_baf(baf: FloatArray, aa: float, ab: float, bb: float) -> None:
    """Rescale BAF in place, so that the clusters `aa`, `ab` and `bb` go to -0.5, 0 and 0.5."""
    scale_below = 0.5 / (ab - aa)
    scale_above = 0.5 / (bb - ab)
    for i in range(len(baf)):
        baf[i] = (baf[i] - ab) * (scale_below if baf[i] < ab else scale_above)


@kernel
def bin_offsets(offset: FloatArray) -> IntArray:
    """Return the bin of each absolute offset. Those beyond 0.5 go in the last bin."""
    bins = empty(len(offset), np.int32)
    for i in range(len(offset)):
        bins[i] = np.int32(min(abs(offset[i]) * (2 * OFFSET_BINS), OFFSET_BINS - 1.0))
    return bins


@kernel
def distance_from_bb(
    offset: FloatArray, cells: IntArray, cell_weights: FloatArray
) -> tuple[float, float]:
    """Return the weighted sum of `0.5 - offset`, and the sum of weights, over positive offsets."""
    total = 0.0
    total_weight = 0.0
    for i in range(len(offset)):
        weight = cell_weights[np.uint32(cells[i])] * np.float64(offset[i] > 0)
        total += weight * (0.5 - offset[i])
        total_weight += weight
    return total, total_weight


@kernel
def thin_homozygous_runs(cells: IntArray, continues_run: IntArray, reach: int) -> BoolArray:
    """Mark the sites to keep: those within `reach` of a run's ends, and a few in between.

    Neighbouring sites are inherited together, so a run of homozygous sites is far weaker evidence
    than as many independent sites would be.

    `continues_run` is a bit mask for each cell: 0 if its sites are heterozygous and so end a run,
    and otherwise -1. A mask is used because a branch would often be mispredicted.
    """
    kept = empty(len(cells), np.bool_)
    since_start = 0
    for i in range(np.uint64(len(cells))):
        since_start = (since_start + 1) & continues_run[np.uint32(cells[i])]
        kept[i] = (since_start <= reach) | (since_start % _LINKED_SITES == 0)
    until_end = 0
    for back in range(len(cells)):
        site = np.uint64(len(cells) - 1 - back)
        until_end = (until_end + 1) & continues_run[np.uint32(cells[site])]
        kept[site] |= until_end <= reach
    return kept


@inline_helper
def _best_point(
    scores: IntArray, counts: IntArray, buffer: CumulativeLikelihoods
) -> tuple[float, float]:
    """Return the best grid point and the LOH deficit, given the number of sites in each cell."""
    total = buffer.totals[1]
    total[:] = 0
    for cell in range(len(counts)):
        if counts[cell]:
            for point in range(GRID_POINTS):
                total[point] += counts[cell] * scores[cell, point]
    best_fit, best_point = max_likelihood(buffer, 0, 1)
    return best_point, best_fit - 2 * total[-1] / LOG_LIKELIHOOD_SCALE


@kernel
def estimate_imbalances(
    scores: IntArray,
    het_probability: FloatArray,
    cells: IntArray,
    spans: IntArray,
    used: BoolArray,
    thinned: BoolArray,
) -> FloatArray:
    """Estimate the allelic imbalance in each span of sites, by maximum likelihood.

    Args:
        scores: The (cell, grid point) log-likelihoods, as integers.
        het_probability: The (cell, grid point) probability that a site is heterozygous.
        cells: Each site's cell.
        spans: (span, 2), the first site and the stop of each span.
        used: The sites on which the imbalance is measured.
        thinned: The subset of those that was segmented. It is biased towards balanced sites.

    Returns:
        (3, span). The rows are the best grid point, interpolated; the LOH deficit; and the expected
        number of heterozygous sites. The deficit is twice the log-likelihood by which complete loss
        of heterozygosity (LOH) falls short of the best point, in whichever set of sites has less.
    """
    estimates = zeros((3, len(spans)), np.float64)
    counts = empty((2, len(scores)), np.int32)
    used_counts = counts[0]
    thinned_counts = counts[1]
    # A cumulative table with a single entry, through which a total can be maximised.
    entries_before = zeros(2, np.int64)
    entries_before[1] = 1
    buffer = CumulativeLikelihoods(zeros((2, GRID_POINTS), np.int32), entries_before, 0.0, 0.0)
    for span in range(len(spans)):
        counts[:] = 0
        for site in range(np.uint64(spans[span, 0]), np.uint64(spans[span, 1])):
            used_counts[np.uint32(cells[site])] += used[site]
            thinned_counts[np.uint32(cells[site])] += thinned[site]
        point, deficit = _best_point(scores, used_counts, buffer)
        _, thinned_deficit = _best_point(scores, thinned_counts, buffer)
        estimates[_BEST_POINT, span] = point
        estimates[_LOH_DEFICIT, span] = min(deficit, thinned_deficit)
        for cell in range(len(scores)):
            probability = het_probability[cell, int(np.rint(point))]
            estimates[_HETEROZYGOTES, span] += used_counts[cell] * probability
    return estimates
