"""Handling single probes, and pairs of probes, that lie far from their neighbours.

Least squares would give each such outlier a segment of its own. So `refine` pulls them in with
`clip_outliers`, and fits the cumulative sums of the clipped values. Afterwards, `mark_spikes` makes
segments of those that are too extreme to be noise.

The arrays cover one chromosome's valid probes. `sigma` is the noise of a probe of weight 1, and
`weights` is empty if all probes count equally. Only compiled code can call these functions.
"""

import math

import numpy as np

from streamhaar.method.jit.decorators import inline_helper, kernel_helper
from streamhaar.method.jit.simd import LANES, load, lowest_bit, magnitude, splat
from streamhaar.method.refine.records import BreakpointCosts, CumulativeSums
from streamhaar_storage.array_types import BoolArray, FloatArray

# A probe is an outlier beyond this many standard deviations from the running median.
_OUTLIER_DISTANCE = 3.0

# The range of a spike's height in log2 units: at least a doubling or halving, and not absurd.
_MIN_SPIKE_HEIGHT = 1.0
_MAX_SPIKE_HEIGHT = 20.0

# In standard deviations. A run of larger values would cost every later sum its precision.
_MAX_STANDARDISED_VALUE = 1e5


@inline_helper
def _median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    # These are the middle two of the first four values, in either order.
    low = max(min(a, b), min(c, d))
    high = min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))


@inline_helper
def _reflected_value(values: FloatArray, index: int) -> float:
    """Return `values[index]`, reflecting an index that lies beyond either end."""
    last = len(values) - 1
    reflected = last - abs(last - abs(index))
    return float(values[min(max(reflected, 0), last)])


@inline_helper
def clip_outliers(y: FloatArray, weights: FloatArray, sigma: float, clipped: FloatArray) -> None:
    """Copy `y` to `clipped`, pulling outliers in towards the running median of five probes.

    A probe within three standard deviations of the median is unchanged. Beyond that, the further
    out it is, the nearer it is put, and from six standard deviations it is put on the median.
    """
    # First store the running median in `clipped`.
    size = len(y)
    interior = clipped[2:]
    for i in range(size - 4):
        interior[i] = _median_of_five(y[i], y[i + 1], y[i + 3], y[i + 4], y[i + 2])
    for i in (0, min(1, size - 1), max(size - 2, 0), size - 1):
        clipped[i] = _median_of_five(
            _reflected_value(y, i - 2),
            _reflected_value(y, i - 1),
            _reflected_value(y, i + 1),
            _reflected_value(y, i + 2),
            y[i],
        )

    for i in range(size):
        limit = _OUTLIER_DISTANCE * sigma / (math.sqrt(weights[i]) if len(weights) else 1.0)
        residual = y[i] - clipped[i]
        pulled_in = clipped[i] + math.copysign(max(2 * limit - abs(residual), 0.0), residual)
        clipped[i] = y[i] if abs(residual) <= limit else pulled_in


@inline_helper
def fill_cumulative_sums(
    values: FloatArray, weights: FloatArray, sigma: float, sums: CumulativeSums
) -> None:
    """Fill in `sums`, whose arrays are one longer than `values`.

    The values are first centred on the median of three of them, and divided by `sigma`.
    """
    size = len(values)
    scale = 1 / sigma
    a = values[size // 4]
    b = values[size // 2]
    c = values[3 * size // 4]
    centre = max(min(a, b), min(max(a, b), c))

    sums.weights[0] = sums.totals[0] = sums.squares[0] = 0.0
    weight_sums = sums.weights[1:]
    value_sums = sums.totals[1:]
    square_sums = sums.squares[1:]
    weight_sum = value_sum = square_sum = 0.0
    for i in range(size):
        weight = weights[i] if len(weights) else 1.0
        value = (values[i] - centre) * scale
        value = min(max(value, -_MAX_STANDARDISED_VALUE), _MAX_STANDARDISED_VALUE)
        weight_sum += weight
        value_sum += weight * value
        square_sum += weight * value**2
        weight_sums[i] = weight_sum
        value_sums[i] = value_sum
        square_sums[i] = square_sum


@inline_helper
def student_t_deviance(squared_z: float, tail_weight: float) -> float:
    """Return twice the log-likelihood that a deviation of z standard deviations costs.

    Under Student's t with v = 1 / `tail_weight` degrees of freedom this is
    (v + 1) * log(1 + z^2 / v). It is capped at z^2, the cost under Gaussian noise.
    """
    return min(squared_z, (1 + 1 / tail_weight) * math.log1p(squared_z * tail_weight))


@kernel_helper
def mark_spikes(
    y: FloatArray,
    clipped: FloatArray,
    weights: FloatArray,
    sigma: float,
    costs: BreakpointCosts,
    marks: BoolArray,
) -> None:
    """Mark a cut on each side of every run of clipped probes that is too extreme to be noise.

    The run's deviance, under this sample's own heavy tails, must exceed the penalty for two cuts.
    """
    size = len(y)
    i = 0
    while i < size:
        if i + LANES < size:  # Skip up to a whole vector of probes that were not clipped.
            i += lowest_bit(magnitude(load(y, i) - load(clipped, i)) > splat(0.0))
        first = i
        i += 1
        if y[first] == clipped[first]:
            continue
        # The run is first:i, and holds the probes that were clipped in the same direction.
        sign = 1.0 if y[first] > clipped[first] else -1.0
        while i < size and sign * (y[i] - clipped[i]) > 0:
            i += 1

        # It must stand clear of the two probes on each side of it.
        baseline = -np.inf
        for j in (first - 2, first - 1, i, i + 1):
            if 0 <= j < size:
                baseline = max(baseline, sign * clipped[j])
        tail_weight = costs.upper_tail if sign > 0 else costs.lower_tail
        deviance = 0.0
        for j in range(first, i):
            height = sign * y[j] - baseline
            squared_z = (height / sigma) ** 2 * (weights[j] if len(weights) else 1.0)
            is_plausible = _MIN_SPIKE_HEIGHT <= height <= _MAX_SPIKE_HEIGHT
            deviance += student_t_deviance(squared_z, tail_weight) if is_plausible else -np.inf
        if deviance > 2 * costs.penalty:
            marks[first] = marks[i] = True
