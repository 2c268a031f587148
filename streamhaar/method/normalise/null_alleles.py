"""Genes that many people lack, such as GSTM1. Their median depth is not that of two copies."""

import math

import numpy as np
from scipy.ndimage import binary_closing, find_objects, label

from streamhaar.method.normalise.ranks import column_medians, highest, median
from streamhaar.method.normalise.records import Bins
from streamhaar.method.records import Array

_NONE = 1 / 16  # of the depth that is due: less is stray reads
_LOG_NONE = math.log2(_NONE)
_FEWEST_DUE = 8  # reads; with fewer, an empty bin is chance
_FEWEST, _MOST = 2, 100  # bins. One alone is a failed bait, and more a failed pool of them.
_SCATTER = 0.3  # copies
_GAINED = 0.01  # the share of people with over two copies
_OFTEN = 0.08  # where fewer people have none, most have two copies, and the median is right


def where_some_have_none(centre: Array, logs: Array, values: Array, bins: Bins) -> Array:
    """`centre`, at two copies in those genes. `logs` are (sample, bin), each centred on 0."""
    if len(logs) < 3:
        return centre
    rank = max(len(logs) // 10, 1)  # so that no one amplification counts
    high = highest(logs, np.full((1, len(centre)), rank, np.int32))[0]
    is_lacked, due, none = (
        np.zeros(len(centre), bool),
        np.exp2(high),
        np.minimum(high, 0) + _LOG_NONE,
    )
    for row, depths in zip(logs, values, strict=True):
        low = np.flatnonzero(row < none)
        is_lacked[low[due[low] * median(depths) >= _FEWEST_DUE]] = True
    is_lacked &= bins.autosomal
    if not is_lacked.any():
        return centre
    is_lacked |= binary_closing(is_lacked, np.ones(3))
    centre = centre.copy()
    for (run,) in find_objects(label(is_lacked)[0]):
        if _FEWEST <= run.stop - run.start <= _MOST:
            depths = np.nan_to_num(np.exp2(logs[:, run]))
            if (copies := _genotypes(depths.sum(axis=1))) is not None:
                have = copies > 0
                centre[run] = column_medians(logs[have, run] - np.log2(copies[have, None] / 2))
    return centre


def _genotypes(depths: Array) -> Array | None:
    """Each sample's copies, if they fall into whole ones. Each one's depth is tried as two copies.

    Where many have none, many more have one: Hardy and Weinberg's proportions settle a tie.
    """
    seen = 2 * depths / depths[depths > 0, None]  # (trial, sample)
    copies = seen.round().clip(np.where(seen < 2 * _NONE, 0, 1), 4)
    lacking = 1 - copies.clip(max=2).mean(axis=1, keepdims=True) / 2
    shares = [lacking**2, 2 * lacking * (1 - lacking), (1 - lacking) ** 2]
    chance = np.select([copies == count for count in range(3)], shares, _GAINED)
    misfit = ((seen - copies) / _SCATTER) ** 2 / 2
    if not len(seen):
        return None
    best = (misfit - np.log(chance)).sum(axis=1).argmin()
    have = copies[best] > 0
    is_whole = 2 <= have.sum() < len(depths) and misfit[best, have].mean() < 1
    # In tumours a few may lack a gene, or a bait may fail, without the rest having one copy.
    is_inherited = (~have).mean() >= _OFTEN and (copies[best] == 1).mean() <= 0.5 + len(
        have
    ) ** -0.5
    return np.asarray(copies[best]) if is_whole and is_inherited else None
