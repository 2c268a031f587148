"""The compiled loops of normalisation that visit every bin of a sample.

They take logarithms, evaluate the fitted model and its variances, and remove a reference sample's
own copy-number changes. Tracks are float32. Every sum is taken in a fixed order, so that results
are reproducible. In a kernel, `x == x` is the test that x is not NaN.
"""

import math

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import inline_helper, kernel, kernel_helper
from streamhaar.method.jit.simd import bits_to_float, float_to_bits
from streamhaar_storage.array_types import BoolArray, FloatArray, IntArray

MIN_VARIANCE = 1e-6  # in log2 units squared; it keeps every weight finite

# A bin's variance is a weighted sum of these terms: its spread in the panel of normals, a constant,
# and Poisson noise, as 1 / depth and as 1 / (depth * length).
NOISE_TERMS = 4
PANEL_TERM, CONSTANT_TERM, DEPTH_TERM, DEPTH_LENGTH_TERM = range(NOISE_TERMS)

# The columns of a table of ramps, the pieces of a spline. See `splines`.
RAMP_COVARIATE, RAMP_KNOT = range(2)

_DELETED_LOG2 = -2.5  # a segment below this says nothing about how its bins behave
_MAX_LOG2_RATIO = 1e9  # a larger ratio is not a measurement, and its square would soon overflow
_MAX_RESIDUAL_SIGMAS = 4  # a reference sample's residuals are clipped here
_MAX_SQUARED_Z = 25  # the most that one reference sample adds to a bin's spread
_TILE_BINS = 4096  # bins whose running sums fit in the L1 cache
_PARALLEL_SUMS = 512  # partial sums, kept side by side so that one long sum can use SIMD
_ZERO = np.float32(0)
_ONE = np.float32(1)

# The layout of an IEEE 754 double.
_FRACTION_BITS = 52
_EXPONENT_BIAS = 1023
_SQRT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_ROUNDER = 1.5 * 2.0**_FRACTION_BITS  # adding it leaves the nearest integer in the lowest bits
_LN2 = math.log(2)


@inline_helper
def _log2_single(value: float) -> float:
    """Return the log2 of a positive, finite number, to the precision of float32.

    Unlike the C library's function this one vectorises, and unlike NumPy's it rounds in the same
    way on every processor. It uses the series of ln(m) = 2 atanh((m - 1) / (m + 1)).
    """
    exponent = (float_to_bits(value) - _SQRT_HALF_BITS) >> _FRACTION_BITS
    mantissa = bits_to_float(float_to_bits(value) - (exponent << _FRACTION_BITS))
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    series = 1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * (1 / 11)))))
    return float(np.int32(exponent) + 2 / _LN2 * s * series)


@inline_helper
def _exp2_single(power: float) -> float:
    """Return 2 ** power by Taylor series, to the precision of float32, for |power| < 1,000."""
    rounded = power + _ROUNDER
    x = (power - (rounded - _ROUNDER)) * _LN2
    series = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    return float(
        series * bits_to_float((float_to_bits(rounded) + _EXPONENT_BIAS) << _FRACTION_BITS)
    )


@kernel
def convert_to_log2(values: FloatArray, is_depth: bool) -> None:
    """Replace depths by their log2, in place. Ratios are kept. Invalid values become NaN."""
    limit = np.float32(np.inf if is_depth else _MAX_LOG2_RATIO)
    for i in range(len(values)):
        value = values[i]
        if is_depth:
            if value > 0:
                value = np.float32(_log2_single(value))
            else:
                value = np.float32(-np.inf if value == 0 else np.nan)
        values[i] = value if abs(values[i]) < limit else np.float32(np.nan)


@inline_helper
def _add_rows(coefficients: FloatArray, rows: FloatArray, first: int, sums: FloatArray) -> None:
    """Add `coefficients @ rows[:, first : first + len(sums)]` to `sums`."""
    # Rows are read four at a time, because memory delivers several streams faster than one.
    unrolled = len(rows) // 4 * 4
    for n in range(0, unrolled, 4):
        row0 = rows[n, first:]
        row1 = rows[n + 1, first:]
        row2 = rows[n + 2, first:]
        row3 = rows[n + 3, first:]
        c0 = coefficients[n]
        c1 = coefficients[n + 1]
        c2 = coefficients[n + 2]
        c3 = coefficients[n + 3]
        for i in range(len(sums)):
            sums[i] += (c0 * row0[i] + c1 * row1[i]) + (c2 * row2[i] + c3 * row3[i])
    for n in range(unrolled, len(rows)):
        row = rows[n, first:]
        coefficient = coefficients[n]
        for i in range(len(sums)):
            sums[i] += coefficient * row[i]


@kernel_helper
def linear_combination(coefficients: FloatArray, rows: FloatArray) -> FloatArray:
    """Return `coefficients @ rows`."""
    sums = zeros(rows.shape[1], np.float32)
    _add_rows(coefficients, rows, 0, sums)
    return sums


@inline_helper
def _ramp(position: float | np.float32, knot: int) -> float:
    """Return `position - knot`, clipped to lie between 0 and 1."""
    t = position - np.float32(knot)
    if t < _ZERO:
        t = _ZERO
    elif t > _ONE:
        t = _ONE
    return float(t)


@kernel
def knot_positions(values: FloatArray, knots: FloatArray) -> FloatArray:
    """Map values to a scale on which knot k lies at k, by linear interpolation."""
    positions = zeros(len(values), np.float32)
    for k in range(len(knots) - 1):
        low = knots[k]
        rate = 1 / (knots[k + 1] - knots[k])
        for i in range(len(values)):
            positions[i] += _ramp(np.float32((values[i] - low) * rate), 0)
    return positions


@kernel
def ramp_means(positions: FloatArray, ramps: IntArray) -> FloatArray:
    """Return the means over the bins of t and t² for each ramp in turn, as (2 * ramp,).

    `positions` and `ramps` are as in `splines.SplineBasis`.
    """
    means = zeros(2 * len(ramps), np.float64)
    bin_count = positions.shape[1]
    for number in range(len(ramps)):
        totals = zeros(_PARALLEL_SUMS, np.float64)
        squares = zeros(_PARALLEL_SUMS, np.float64)
        for first in range(0, bin_count, _PARALLEL_SUMS):
            tile = positions[ramps[number, RAMP_COVARIATE], first : first + _PARALLEL_SUMS]
            knot = ramps[number, RAMP_KNOT]
            for i in range(len(tile)):
                t = _ramp(tile[i], knot)
                totals[i] += t
                squares[i] += t * t
        for i in range(_PARALLEL_SUMS):
            means[2 * number] += totals[i] / bin_count
            means[2 * number + 1] += squares[i] / bin_count
    return means


@kernel
def expected_values(
    centre: FloatArray,
    rows: FloatArray,
    positions: FloatArray,
    ramps: IntArray,
    coefficients: FloatArray,
) -> FloatArray:
    """Evaluate the model at every bin: `centre`, plus the weighted `rows`, plus the splines.

    `rows` is (row, bin), and `positions` and `ramps` are as in `splines.SplineBasis`.
    `coefficients` holds one for each row, then those of t and t² for each ramp, then a constant.
    """
    expected = empty(len(centre), np.float32)
    spline_terms = coefficients[len(rows) :]
    for first in range(0, len(centre), _TILE_BINS):
        sums = expected[first : first + _TILE_BINS]
        tile_centre = centre[first:]
        for i in range(len(sums)):
            sums[i] = spline_terms[-1]
        _add_rows(coefficients, rows, first, sums)
        for number in range(len(ramps)):
            position = positions[ramps[number, RAMP_COVARIATE], first:]
            knot = ramps[number, RAMP_KNOT]
            linear = spline_terms[2 * number]
            quadratic = spline_terms[2 * number + 1]
            for i in range(len(sums)):
                t = _ramp(position[i], knot)
                sums[i] += t * (linear + quadratic * t)
        for i in range(len(sums)):
            sums[i] += tile_centre[i]
    return expected


@inline_helper
def inverse_depth(expected: float) -> np.float32:
    """Return 1 / depth, to which Poisson variance is proportional, from the expected log2 depth.

    The observed depth is not used, because it would give gains more weight than losses.
    """
    if expected < -20:
        power = 20.0
    elif expected > 20:
        power = -20.0
    else:
        power = -expected
    return np.float32(_exp2_single(power))


@kernel
def bin_variances(
    expected: FloatArray, spread: FloatArray, length: FloatArray, noise_coefficients: FloatArray
) -> FloatArray:
    """Return each bin's variance, from a coefficient for each of the `NOISE_TERMS`."""
    variances = empty(len(expected), np.float32)
    minimum = np.float32(MIN_VARIANCE)
    by_spread = noise_coefficients[PANEL_TERM]
    constant = noise_coefficients[CONSTANT_TERM]
    by_depth = noise_coefficients[DEPTH_TERM]
    by_depth_and_length = noise_coefficients[DEPTH_LENGTH_TERM]
    for i in range(len(variances)):
        poisson = (by_depth + by_depth_and_length / length[i]) * inverse_depth(expected[i])
        total = by_spread * spread[i] + constant + poisson
        variances[i] = minimum if total < minimum else total
    return variances


@kernel
def remove_own_changes(
    log2: FloatArray,
    variance: FloatArray,
    expected: FloatArray,
    segment_mean: FloatArray,
    autosomal: BoolArray,
    min_change: float,
) -> tuple[FloatArray, FloatArray]:
    """Rebuild a reference sample from its fit, as it would be with two copies throughout.

    Segments on X and Y, and those at least `min_change` from 0, are the sample's own changes.
    Fainter segments are kept, since they may be waves that other samples share.

    Returns:
        Each bin's log2 value without those changes, and its squared z-score. The z-score is NaN
        where the bin is unmeasured or deleted.
    """
    logs = empty(len(log2), np.float32)
    squared_z = empty(len(log2), np.float32)
    for i in range(len(log2)):
        mean = segment_mean[i]
        own_change = mean if (abs(mean) >= min_change) | ~autosomal[i] else _ZERO
        residual = log2[i] - mean
        limit = np.float32(_MAX_RESIDUAL_SIGMAS) * np.sqrt(variance[i])
        is_informative = (residual == residual) & (mean >= _DELETED_LOG2)
        clipped = min(max(residual, -limit), limit)
        kept = clipped + (mean - own_change) if is_informative else _ZERO
        logs[i] = expected[i] + kept if expected[i] == expected[i] else _ZERO
        square = min((log2[i] - own_change) ** 2 / variance[i], np.float32(_MAX_SQUARED_Z))
        squared_z[i] = square if is_informative else np.float32(np.nan)
    return logs, squared_z
