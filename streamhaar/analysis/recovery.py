"""Scoring found breakpoints against known ones."""

import numpy as np
import pandas as pd

from streamhaar.method.records import Array


def breakpoint_ranks(seg: pd.DataFrame) -> Array:
    """For a `.seg` table, how many probes come before each breakpoint, over all its samples."""
    follows = seg.duplicated(["ID", "chrom"]).to_numpy()
    return np.asarray((seg["num.mark"].cumsum() - seg["num.mark"]).to_numpy()[follows])


def matches(true: Array, found: Array, tolerance: int) -> int:
    """How many pairs lie within the tolerance, with each breakpoint in at most one. Both rise."""
    pairs = i = j = 0
    while i < len(true) and j < len(found):
        if abs(true[i] - found[j]) <= tolerance:
            pairs, i, j = pairs + 1, i + 1, j + 1
        elif true[i] < found[j]:
            i += 1
        else:
            j += 1
    return pairs


def recovery(true: Array, found: Array, tolerance: int) -> tuple[float, float]:
    """Recall and precision."""
    pairs = matches(true, found, tolerance)
    return pairs / max(len(true), 1), pairs / max(len(found), 1)
