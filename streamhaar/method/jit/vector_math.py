"""A logarithm and a power of two for use in numba kernels, both accurate to 14 digits.

A loop that calls the C library's versions cannot be vectorised. These use only arithmetic and
operations on the bits of a float64, so a loop that calls them can.
"""

import math

import numpy as np

from streamhaar.method.jit.decorators import inline_helper
from streamhaar.method.jit.simd import EXPONENT_BIAS, MANTISSA_BITS, bits_to_float, float_to_bits

_LN2 = math.log(2)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))

# Adding this to a float rounds it to the nearest integer, and leaves that integer in the last bits.
_ROUNDING_OFFSET = 1.5 * 2.0**MANTISSA_BITS

# The argument of `exp2` is clipped to this, so that the result is a normal float64.
_MAX_EXPONENT = 1000.0


@inline_helper
def log(x: float) -> float:
    """Return the natural logarithm of `x`, which must be positive, finite and not subnormal.

    With x = m * 2^e and m between sqrt(1/2) and sqrt(2), log(x) = e * log(2) + 2 * artanh(r),
    where r = (m - 1) / (m + 1). The second term is summed as a power series in r.
    """
    exponent = (float_to_bits(x) - _SQRT_HALF_BITS) >> MANTISSA_BITS
    mantissa = bits_to_float(float_to_bits(x) - (exponent << MANTISSA_BITS))
    ratio = (mantissa - 1) / (mantissa + 1)
    y = ratio * ratio
    tail = 2 / 11 + y * (2 / 13 + y * (2 / 15 + y * (2 / 17)))
    series = 2 + y * (2 / 3 + y * (2 / 5 + y * (2 / 7 + y * (2 / 9 + y * tail))))
    return float(np.int32(exponent) * _LN2 + ratio * series)


@inline_helper
def exp2(x: float) -> float:
    """Return 2 to the power of `x`, after clipping `x` to the range from -1000 to 1000.

    With n the integer nearest to x, 2^x = 2^n * exp(y), where y = (x - n) * log(2). The second
    factor is summed as a Taylor series.
    """
    x = min(max(x, -_MAX_EXPONENT), _MAX_EXPONENT)
    rounded = x + _ROUNDING_OFFSET
    power_of_two = bits_to_float((float_to_bits(rounded) + EXPONENT_BIAS) << MANTISSA_BITS)
    y = (x - (rounded - _ROUNDING_OFFSET)) * _LN2
    # Three short chains of terms, which the processor can work on at the same time.
    low = 1 + y * (1 + y * (1 / 2 + y * (1 / 6)))
    middle = 1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040)))
    high = 1 / 40320 + y * (1 / 362880 + y * (1 / 3628800 + y * (1 / 39916800)))
    return float(power_of_two * (low + y**4 * (middle + y**4 * high)))
