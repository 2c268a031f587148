"""A checksum of each sample's values that does not depend on how they are split into blocks.

Results store these checksums, so that a change in the input can be detected later. The formula
is therefore part of the stored format.
"""

import numpy as np

from streamhaar.method.jit.arrays import zeros
from streamhaar.method.jit.decorators import kernel
from streamhaar.method.jit.simd import float_to_bits
from streamhaar_storage.array_types import FloatArray, IntArray


@kernel
def row_checksums(values: FloatArray, first: int) -> IntArray:
    """Return a uint64 checksum for each row of a (sample, probe) block starting at probe `first`.

    The checksum is the sum, modulo 2^64, of each value's scrambled bits times an odd number that
    depends on its probe index. So the checksums of a sample's blocks add up to that of the whole.
    """
    checksums = zeros(len(values), np.uint64)
    for sample in range(len(values)):
        row = values[sample]
        total = np.uint64(0)
        for i in range(len(row)):
            # NaN has many bit patterns, and all of them must count as the same value.
            is_number = row[i] == row[i]
            bits = np.uint64(float_to_bits(row[i]) if is_number else -1)
            scrambled = bits ^ (bits >> np.uint64(29))
            total += scrambled * np.uint64(2 * (first + i) + 1)
        checksums[sample] = total
    return checksums
