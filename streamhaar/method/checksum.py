"""A number that changes when a sample's values do, however they were cut up for reading."""

import numpy as np

from streamhaar.method.jit.arrays import zeros
from streamhaar.method.jit.decorators import kernel
from streamhaar.method.jit.lanes import float_bits
from streamhaar.method.records import Array


@kernel
def row_checksums(values: Array, first: int) -> Array:
    """For rows that begin at probe `first`. Those of a sample's reads add up, modulo 2^64."""
    sums = zeros(len(values), np.uint64)
    for row in range(len(values)):
        sample, total = values[row], np.uint64(0)
        for i in range(len(sample)):
            bits = np.uint64(float_bits(sample[i]) if sample[i] == sample[i] else -1)
            total += (bits ^ (bits >> np.uint64(29))) * np.uint64(2 * (first + i) + 1)
        sums[row] = total
    return sums
