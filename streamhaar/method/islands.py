"""A gene panel's probes lie in islands, a gene or a few in each, with long gaps between them."""

import numpy as np

from streamhaar.method.records import Array

GAP = 250_000  # bases; few introns are longer
_LONG, _EMPTY = 1_000_000, 0.8  # such gaps take this share of a panel's span; of an exome's, less
_FEWEST = 5  # probes in the average island; a sparse array has one or two
MOST_PROBES = 100_000


def find_islands(position: Array, end: Array, bounds: Array) -> Array | None:
    """Where islands begin, and the last one ends. None unless the probes are a gene panel's."""
    if not 1 < len(position) <= MOST_PROBES:
        return None
    gaps = np.maximum(position[1:].astype(np.int64) - end[:-1], 0)
    gaps[bounds[(bounds > 0) & (bounds < len(position))] - 1] = 0
    islands = np.union1d(bounds, np.flatnonzero(gaps >= GAP) + 1)
    span = gaps.sum() + (end.astype(np.int64) - position).sum()
    is_panel = gaps[gaps >= _LONG].sum() > _EMPTY * span
    return islands if is_panel and len(position) >= _FEWEST * (len(islands) - 1) else None


def island_means(values: Array, weight: Array, islands: Array) -> Array:
    """Along the last axis. NaN for an island with no valid probe."""
    weight = np.where(np.isfinite(values) & np.isfinite(weight), weight, 0)
    totals, weights = (
        np.add.reduceat(terms, islands[:-1], axis=-1, dtype=float)
        for terms in (np.where(weight > 0, values, 0) * weight, weight)
    )
    return np.asarray(totals / np.where(weights > 0, weights, np.nan))
