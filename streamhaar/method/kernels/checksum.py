"""A number that changes when a sample's values do, however they were cut up for reading."""

import numpy as np

from ..records import Array
from .jit import kernel
from .lanes import float_bits


@kernel
def row_checksums(values: Array, first: int) -> Array:
    """For rows that begin at probe `first`. Those of a sample's reads add up, modulo 2^64."""
    sums = np.zeros(len(values), np.uint64)
    for row in range(len(values)):
        own, total = values[row], np.uint64(0)
        for i in range(len(own)):
            bits = np.uint64(float_bits(own[i]) if own[i] == own[i] else -1)
            total += (bits ^ (bits >> np.uint64(29))) * np.uint64(2 * (first + i) + 1)
        sums[row] = total
    return sums
