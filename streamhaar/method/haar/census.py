"""An extra pass over very long samples that counts their peaks, so that fewer need to be kept.

HaarSeg's scan keeps every peak above a *floor*, which is normally the height whose p-value is the
false discovery rate q. Noise alone puts so many peaks above it that memory grows with the sample.

By the Benjamini-Hochberg rule, if at most k of a subband's m peaks can pass, then none passes with
a p-value above q * k / m. The census bounds k and m, and the floor is raised to that p-value. Noise
hardly ever reaches the new floor, so a second scan keeps little but the real steps.
"""

from typing import Any

import numpy as np

from streamhaar.method.haar.plan import height_for_p_value
from streamhaar.method.haar.records import PEAKS, BracketArray, ScanPlan, ScanTables
from streamhaar_storage.array_types import IntArray


def count_peaks(
    tables: ScanTables, stretch_bounds: IntArray, bounds: IntArray, plan: ScanPlan
) -> IntArray:
    """Count the peaks in the scan of one block. The counts of a sample's blocks add up.

    Args:
        tables: The scan of the block, made with the normal floor.
        stretch_bounds: The probe indices at which the block's stretches begin and end.
        bounds: The probe indices at which all the chromosomes begin and end.
        plan: The plan of the scan.

    Returns:
        An array of shape (2, sample, chromosome, level). Its first entry is an upper bound on k,
        the number of peaks above the floor. Its second is a lower bound on m, the number of all.
    """
    n_samples, _, n_levels = tables.states.shape
    peaks_per_stretch = np.diff(tables.spans[:, :, PEAKS]).ravel()
    # For each kept peak, its flat index in (sample, stretch) and then in (sample, stretch, level).
    stretch_of_peak = np.repeat(np.arange(tables.sizes.size), peaks_per_stretch)
    subband_of_peak = stretch_of_peak * n_levels + tables.peaks["level"] - plan.min_level
    tall = np.bincount(subband_of_peak, minlength=tables.states.size).reshape(tables.states.shape)
    # The ends of a stretch are not scanned yet, and any position there might be a tall peak.
    unscanned = 2 * plan.margin + 2

    counts = np.zeros((2, n_samples, len(bounds) - 1, n_levels), np.int64)
    index: Any = (slice(None), slice(None), _stretch_chromosomes(stretch_bounds, bounds))
    np.add.at(counts, index, [tall + unscanned, tables.states["peaks"]])
    return counts


def raise_floors(
    brackets: BracketArray,
    counts: IntArray,
    stretch_bounds: IntArray,
    bounds: IntArray,
    plan: ScanPlan,
) -> BracketArray:
    """Return a copy of the (sample, group) brackets with higher floors, for scanning one block.

    `counts` is the sum of `count_peaks` over all blocks, and the other arguments are as there.
    Each sample gets the lowest floor that any of its subbands in this block needs.
    """
    tall, total = counts[:, :, _stretch_chromosomes(stretch_bounds, bounds)]
    tall_fractions = (tall / np.maximum(total, tall)).max(axis=(1, 2), initial=1e-300)
    heights = np.array([height_for_p_value(plan.q * fraction) for fraction in tall_fractions])
    raised = brackets.copy()
    if plan.critical_height > 0:
        raised["floor"] *= heights[:, None] / plan.critical_height
    return raised


def _stretch_chromosomes(stretch_bounds: IntArray, bounds: IntArray) -> IntArray:
    """Return the number of the chromosome that each stretch lies on."""
    return np.searchsorted(bounds, stretch_bounds[:-1], "right") - 1
