"""Medians and other ranks, of a row or of each column."""

import numpy as np

from streamhaar.method.jit.arrays import empty
from streamhaar.method.jit.decorators import kernel, leaf
from streamhaar.method.records import Array

_TILE = 256  # columns that are sorted side by side, on the vector lanes


def median(values: Array) -> float:
    """Of an even sample of the finite values; 0 if there are none."""
    few = values[:: len(values) // 20_000 + 1]
    few = few[np.isfinite(few)]
    if not len(few):
        return 0.0
    few.partition(len(few) // 2)
    return float(few[len(few) // 2])


def column_medians(logs: Array) -> Array:
    """Without the NaNs."""
    counts = len(logs) - np.isnan(logs).sum(axis=0, dtype=np.int32)
    low, high = highest(logs, np.array([counts, counts - 1]).clip(0) // 2)
    return np.where(counts > 0, (low + high) / 2, np.nan)


def running_median(values: Array, width: int) -> Array:
    """The ends are mirrored."""
    padded = np.pad(values.astype(np.float32), width // 2, "symmetric")
    ranks = np.full((1, len(values)), width // 2, np.int32)
    return np.asarray(_highest(padded, width, 1, ranks)[0])


def highest(values: Array, ranks: Array) -> Array:
    """(rank, column), from (row, column) values. Rank 0 is the highest, and NaN counts as -inf."""
    flat, ranks = np.ascontiguousarray(values, "f4").ravel(), np.ascontiguousarray(ranks, "i4")
    return _highest(flat, len(values), values.shape[1], ranks)


@leaf
def _exchange(upper: Array, lower: Array) -> None:
    for i in range(len(upper)):
        a, b = upper[i], lower[i]
        upper[i], lower[i] = a if a > b else b, b if a > b else a


@kernel
def _highest(flat: Array, rows: int, stride: int, ranks: Array) -> Array:
    """Row n begins at `flat[n * stride]`. Each is inserted among the highest so far."""
    found, best = empty(ranks.shape, np.float32), empty((rows + 1, _TILE), np.float32)
    for first in range(0, ranks.shape[1], _TILE):
        size, kept = min(_TILE, ranks.shape[1] - first), 1
        for number in range(len(ranks)):
            wanted = ranks[number, first:]
            for i in range(size):
                kept = max(kept, wanted[i] + 1)
        for number in range(rows):
            row, new = flat[number * stride + first :], best[min(number, kept), :size]
            for i in range(size):
                new[i] = row[i] if row[i] == row[i] else np.float32(-np.inf)
            for place in range(min(number, kept)):
                _exchange(best[place, :size], new)
        for number in range(len(ranks)):
            wanted, chosen = ranks[number, first:], found[number, first:]
            for i in range(size):
                chosen[i] = best[np.uint64(wanted[i]), i]
    return found
