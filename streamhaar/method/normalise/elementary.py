"""Powers of two and their logarithms, to the precision of float32.

Unlike the C library's they run on the vector lanes, and unlike NumPy's they round alike on every
processor.
"""

import math

import numpy as np

from streamhaar.method.jit.decorators import leaf
from streamhaar.method.jit.lanes import float_bits, from_bits

_FRACTION_BITS, _BIAS = 52, 1023
_ROOT_OF_HALF = int(np.float64(0.5**0.5).view(np.int64))
_ROUNDER = 1.5 * 2.0**_FRACTION_BITS  # adding it leaves the nearest whole number in the last bits
_LN2 = math.log(2)


@leaf
def log2(value: float) -> float:
    """Of a positive, finite number. The series is that of atanh."""
    whole = (float_bits(value) - _ROOT_OF_HALF) >> _FRACTION_BITS
    near_one = from_bits(float_bits(value) - (whole << _FRACTION_BITS))
    s = (near_one - 1) / (near_one + 1)
    q = s * s
    series = 1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11)))))
    return float(np.int32(whole) + 2 / _LN2 * s * series)


@leaf
def exp2(power: float) -> float:
    """For powers between -1,000 and 1,000."""
    rounded = power + _ROUNDER
    x = (power - (rounded - _ROUNDER)) * _LN2
    series = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    return float(series * from_bits((float_bits(rounded) + _BIAS) << _FRACTION_BITS))
