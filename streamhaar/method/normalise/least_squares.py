"""Weighted least squares for compiled kernels: Gram matrices, and solvers for them.

BLAS is not used, so the rounding is the same on every processor.

Several functions take `edges`, which split the bins into stretches `edges[k]:edges[k + 1]`.
Removing each stretch's weighted mean from all variables is equivalent to fitting a free intercept
for each stretch (the "within" transformation of a fixed-effects model).
"""

import math

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import inline_helper, kernel_helper
from streamhaar.method.jit.simd import LANES, load_float32, sum_lanes
from streamhaar_storage.array_types import FloatArray, IntArray

# The number of products that are added in float32 before their sum is carried on in float64.
# So few lose almost no precision.
_DOT_LENGTH = 8 * LANES


@inline_helper
def _subtract_means(
    values: FloatArray, fractions: FloatArray, edges: IntArray, centred: FloatArray
) -> None:
    """Fill `centred` with the values less their stretch's mean, weighted by `fractions`."""
    for stretch in range(len(edges) - 1):
        first = edges[stretch]
        stop = edges[stretch + 1]
        sum0 = sum1 = sum2 = sum3 = 0.0  # four sums, which need not wait for each other
        while first + 4 <= stop:
            i0 = np.uint64(first)
            i1 = np.uint64(first + 1)
            i2 = np.uint64(first + 2)
            i3 = np.uint64(first + 3)
            sum0 += fractions[i0] * values[i0]
            sum1 += fractions[i1] * values[i1]
            sum2 += fractions[i2] * values[i2]
            sum3 += fractions[i3] * values[i3]
            first += 4
        for i in range(np.uint64(first), np.uint64(stop)):
            sum0 += fractions[i] * values[i]
        for i in range(np.uint64(edges[stretch]), np.uint64(stop)):
            centred[i] = values[i] - np.float32((sum0 + sum1) + (sum2 + sum3))


@kernel_helper
def _weight_fractions(weight: FloatArray, edges: IntArray) -> FloatArray:
    """Return each bin's weight as a fraction of its stretch's total weight."""
    fractions = empty(len(weight), np.float64)
    for stretch in range(len(edges) - 1):
        total = 0.0
        for i in range(edges[stretch], edges[stretch + 1]):
            total += weight[i]
        for i in range(edges[stretch], edges[stretch + 1]):
            fractions[i] = weight[i] / total
    return fractions


@kernel_helper
def centre_within(values: FloatArray, weight: FloatArray, edges: IntArray) -> FloatArray:
    """Return the values less the weighted mean of their stretch."""
    centred = empty(len(values), np.float32)
    _subtract_means(values, _weight_fractions(weight, edges), edges, centred)
    return centred


@inline_helper
def _partial_dot(left: FloatArray, right: FloatArray, first: int) -> float:
    """Return the dot product of the `_DOT_LENGTH` elements that begin at `first`."""
    sums = load_float32(left, first) * load_float32(right, first)
    for i in range(LANES, _DOT_LENGTH, LANES):
        sums = sums + load_float32(left, first + i) * load_float32(right, first + i)
    return float(sum_lanes(sums))


@kernel_helper
def gram_matrix(
    rows: FloatArray, y: FloatArray, sqrt_weight: FloatArray, edges: IntArray
) -> FloatArray:
    """Return the weighted inner products of all pairs among the (term, bin) `rows` and `y`.

    The result is (term + 1, term + 1), with `y` last. Unless `edges` is empty, each variable is
    first centred within the stretches.
    """
    variables = len(rows) + 1
    bin_count = len(y)
    padded_length = -(-bin_count // _DOT_LENGTH) * _DOT_LENGTH
    # The extra columns stop the rows from competing for the same cache lines.
    scaled = zeros((variables, padded_length + LANES), np.float32)
    weight = empty(bin_count, np.float32)
    for i in range(bin_count):
        weight[i] = sqrt_weight[i] * sqrt_weight[i]
    fractions = _weight_fractions(weight, edges)

    for number in range(variables):
        values = rows[number] if number < len(rows) else y
        row = scaled[number]
        _subtract_means(values, fractions, edges, row)
        values = row if len(edges) else values
        for i in range(bin_count):
            row[i] = values[i] * sqrt_weight[i]

    gram = zeros((variables, variables), np.float64)
    for first in range(0, bin_count, _DOT_LENGTH):
        for a in range(variables):
            for b in range(a + 1):
                gram[a, b] = gram[b, a] = gram[a, b] + _partial_dot(scaled[a], scaled[b], first)
    return gram


@kernel_helper
def cholesky_solve(matrix: FloatArray, target: FloatArray) -> FloatArray:
    """Solve `matrix @ x = target` for a positive definite matrix, by Cholesky factorisation."""
    size = len(target)
    lower = empty((size, size), np.float64)
    x = empty(size, np.float64)
    # Factorise, and substitute forwards in the same pass.
    for a in range(size):
        x[a] = target[a]
        for b in range(a + 1):
            remainder = matrix[a, b]
            for k in range(b):
                remainder -= lower[a, k] * lower[b, k]
            if b < a:
                lower[a, b] = remainder / lower[b, b]
                x[a] -= lower[a, b] * x[b]
            else:
                lower[a, a] = math.sqrt(remainder)
                x[a] /= lower[a, a]
    # Substitute backwards.
    for a in range(size - 1, -1, -1):
        x[a] /= lower[a, a]
        for b in range(a):
            x[b] -= lower[a, b] * x[a]
    return x


@kernel_helper
def nonnegative_least_squares(gram: FloatArray) -> FloatArray:
    """Return the least-squares coefficients, with none below 0, from a `gram_matrix`.

    Every subset of the terms is tried, so this suits only a few terms.
    """
    terms = len(gram) - 1
    matrix = empty((terms, terms), np.float64)
    target = empty(terms, np.float64)
    best = zeros(terms, np.float64)
    most_explained = 0.0
    for subset in range(1, 1 << terms):  # bit a says whether term a is used
        for a in range(terms):
            uses_a = (subset >> a) & 1
            target[a] = gram[a, terms] if uses_a else 0.0
            for b in range(terms):
                uses_both = uses_a & (subset >> b)
                matrix[a, b] = gram[a, b] if a == b or uses_both else 0.0
        coefficients = cholesky_solve(matrix, target)
        explained = 0.0
        for a in range(terms):
            explained += coefficients[a] * target[a] if coefficients[a] >= 0 else -np.inf
        if explained > most_explained:
            best = coefficients
            most_explained = explained
    return best
