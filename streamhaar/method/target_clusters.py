"""Recognising a targeted gene panel from the positions of its probes.

A panel's probes lie in clusters, each covering one gene or a few, with long gaps between them.
Normalisation and segmentation treat such a cluster as a unit, because its probes share an error.
"""

import numpy as np

from streamhaar_storage.array_types import FloatArray, IntArray

# A gap of this many bases separates two clusters. Few introns are longer.
MIN_CLUSTER_GAP = 250_000

# A design with more probes than this is never taken for a targeted panel.
MAX_PANEL_PROBES = 100_000

# In a panel, gaps of at least _LONG_GAP bases take up more than this fraction of the span of the
# probes. In an exome they take up less.
_LONG_GAP = 1_000_000
_MIN_LONG_GAP_FRACTION = 0.8

# The least mean number of probes in a panel's clusters. A sparse array has one or two.
_MIN_PROBES_PER_CLUSTER = 5


def find_target_clusters(position: IntArray, end: IntArray, bounds: IntArray) -> IntArray | None:
    """Return the bounds of the clusters, or None if the probes are not a targeted panel's.

    Args:
        position: Each probe's start, in bases.
        end: Each probe's end, in bases.
        bounds: The index of each chromosome's first probe, and then the number of probes.

    Returns:
        The index of each cluster's first probe, and then the number of probes.
    """
    n_probes = len(position)
    if not 1 < n_probes <= MAX_PANEL_PROBES:
        return None
    gap_lengths = np.maximum(position[1:].astype(np.int64) - end[:-1], 0)
    chromosome_starts = bounds[(bounds > 0) & (bounds < n_probes)]
    gap_lengths[chromosome_starts - 1] = 0
    cluster_bounds = np.union1d(bounds, np.flatnonzero(gap_lengths >= MIN_CLUSTER_GAP) + 1)

    span = gap_lengths.sum() + (end.astype(np.int64) - position).sum()
    is_mostly_gaps = gap_lengths[gap_lengths >= _LONG_GAP].sum() > _MIN_LONG_GAP_FRACTION * span
    n_clusters = len(cluster_bounds) - 1
    if is_mostly_gaps and n_probes >= _MIN_PROBES_PER_CLUSTER * n_clusters:
        return cluster_bounds
    return None


def cluster_means(values: FloatArray, weight: FloatArray, cluster_bounds: IntArray) -> FloatArray:
    """Return each cluster's weighted mean along the last axis, or NaN if it has no valid probe."""
    weight = np.where(np.isfinite(values) & np.isfinite(weight), weight, 0)
    weighted_values = np.where(weight > 0, values, 0) * weight
    starts = cluster_bounds[:-1]
    totals = np.add.reduceat(weighted_values, starts, axis=-1, dtype=float)
    total_weights = np.add.reduceat(weight, starts, axis=-1, dtype=float)
    return np.asarray(totals / np.where(total_weights > 0, total_weights, np.nan))
