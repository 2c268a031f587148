"""A logarithm and a power that run on the vector lanes, as libm's do not. Both hold 14 digits."""

import math

import numpy as np

from streamhaar.method.jit.decorators import leaf
from streamhaar.method.jit.lanes import float_bits, from_bits

_LN2, _FRACTION, _BIAS = math.log(2), 52, 1023
_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDING = 1.5 * 2.0**_FRACTION  # added to a number, it leaves the nearest whole in the last bits


@leaf
def log(x: float) -> float:
    """Of a positive, finite and normal number."""
    power = (float_bits(x) - _ROOT_OF_HALF) >> _FRACTION
    near_one = from_bits(float_bits(x) - (power << _FRACTION))
    ratio = (near_one - 1) / (near_one + 1)
    y = ratio * ratio  # for the series of 2 artanh
    tail = 2 / 11 + y * (2 / 13 + y * (2 / 15 + y * (2 / 17)))
    series = 2 + y * (2 / 3 + y * (2 / 5 + y * (2 / 7 + y * (2 / 9 + y * tail))))
    return float(np.int32(power) * _LN2 + ratio * series)


@leaf
def exp2(x: float) -> float:
    """Beyond 1000 to either side, it is held there."""
    x = min(max(x, -1000.0), 1000.0)
    whole = x + _ROUNDING
    scale = from_bits((float_bits(whole) + _BIAS) << _FRACTION)
    y = (x - (whole - _ROUNDING)) * _LN2  # for Taylor's series, in three short chains
    low = 1 + y * (1 + y * (1 / 2 + y * (1 / 6)))
    middle = 1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040)))
    high = 1 / 40320 + y * (1 / 362880 + y * (1 / 3628800 + y * (1 / 39916800)))
    return float(scale * (low + y**4 * (middle + y**4 * high)))
