"""One round of the robust regression that normalises a sample, as a single compiled call.

The method is iteratively reweighted least squares with Student's t weights and a ridge penalty.
Each round also refits the variance model of `bin_kernels`, by non-negative least squares on the
squared residuals. `sample.fit_sample` runs the rounds.
"""

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import inline_helper, kernel, kernel_helper
from streamhaar.method.normalise.bin_kernels import (
    CONSTANT_TERM,
    DEPTH_LENGTH_TERM,
    DEPTH_TERM,
    MIN_VARIANCE,
    NOISE_TERMS,
    PANEL_TERM,
    inverse_depth,
    linear_combination,
)
from streamhaar.method.normalise.least_squares import (
    centre_within,
    cholesky_solve,
    gram_matrix,
    nonnegative_least_squares,
)
from streamhaar_storage.array_types import FloatArray, IntArray

# The rows of `properties`: each bin's mean log2 value and relative variance in the panel of
# normals, and its length in bases.
CENTRE_ROW, SPREAD_ROW, LENGTH_ROW = range(3)

_RIDGE_PENALTY = 10.0  # 1 / the prior variance of a coefficient; it matters only with few bins
_ROUNDING_RIDGE = 1e-5  # of the largest sum of squares: what float32 cannot resolve
_DEGREES_OF_FREEDOM = 5  # of the Student's t distribution that gives the robust weights
_CHI_SQUARE_MEDIAN = 0.455  # the median squared z-score of Gaussian noise
_MAX_SQUARED_Z = 9  # the most that one bin adds to the estimate of noise


@kernel
def regress(
    design: FloatArray,
    y: FloatArray,
    properties: FloatArray,
    edges: IntArray,
    origin: FloatArray,
    directions: FloatArray,
    coefficients: FloatArray,
    noise_coefficients: FloatArray,
) -> FloatArray:
    """Improve `coefficients` and `noise_coefficients` in place, and return the new residuals.

    Args:
        design: The (term, bin) predictors.
        y: The (bin,) log2 values, less the panel's centre and the library size.
        properties: (3, bin), with the rows named above.
        edges: The edges of stretches of bins. Each stretch has a free mean, which the residuals
            still include.
        origin: With `directions`, the constraint that the new coefficients are
            `origin + directions @ free` for some vector `free`.
        directions: (term, free coefficient).
        coefficients: (term,), from the last round.
        noise_coefficients: One for each term of the variance model, from the last round.
    """
    bin_count = len(y)
    residual = _residuals(y, coefficients, design)
    noise_terms = _noise_terms(coefficients, design, properties)

    # Weight each bin by its inverse variance, and down-weight the outliers.
    weight = linear_combination(noise_coefficients, noise_terms)
    sqrt_weight = empty(bin_count, np.float32)
    for i in range(bin_count):
        weight[i] = np.float32(1) / max(weight[i], np.float32(MIN_VARIANCE))
    squares = centre_within(residual, weight, edges)
    for i in range(bin_count):
        squares[i] *= squares[i] * weight[i]
    scale = _robust_variance(squares)
    for i in range(bin_count):
        weight[i] /= scale + squares[i] / np.float32(_DEGREES_OF_FREEDOM)
        sqrt_weight[i] = np.sqrt(weight[i])

    # Solve for the free coefficients.
    for term in range(len(origin)):
        coefficients[term] = origin[term]
    gram = gram_matrix(design, _residuals(y, coefficients, design), sqrt_weight, edges)
    free = _solve_ridge(gram, directions)
    for term in range(len(origin)):
        total = origin[term]
        for number in range(len(free)):
            total += directions[term, number] * free[number]
        coefficients[term] = total

    residual = _residuals(y, coefficients, design)
    noise_terms = _noise_terms(coefficients, design, properties)
    _fit_variance_model(centre_within(residual, weight, edges), noise_terms, noise_coefficients)
    return residual


@kernel_helper
def _residuals(y: FloatArray, coefficients: FloatArray, design: FloatArray) -> FloatArray:
    residual = linear_combination(coefficients, design)
    for i in range(len(y)):
        residual[i] = y[i] - residual[i]
    return residual


@kernel_helper
def _noise_terms(
    coefficients: FloatArray, design: FloatArray, properties: FloatArray
) -> FloatArray:
    """Return the (term, bin) values that `bin_kernels.bin_variances` weights and adds up."""
    poisson = linear_combination(coefficients, design)  # the fitted values, replaced just below
    terms = empty((NOISE_TERMS, design.shape[1]), np.float32)
    for i in range(len(poisson)):
        poisson[i] = inverse_depth(poisson[i] + properties[CENTRE_ROW, i])
    for i in range(len(poisson)):
        terms[PANEL_TERM, i] = properties[SPREAD_ROW, i]
        terms[CONSTANT_TERM, i] = 1
    for i in range(len(poisson)):
        terms[DEPTH_TERM, i] = poisson[i]
        terms[DEPTH_LENGTH_TERM, i] = poisson[i] / properties[LENGTH_ROW, i]
    return terms


@kernel_helper
def _robust_variance(squares: FloatArray) -> np.float32:
    """Estimate a variance from the median of squared residuals."""
    return np.float32(max(_nonnegative_median(squares) / _CHI_SQUARE_MEDIAN, MIN_VARIANCE))


@inline_helper
def _count_below(values: FloatArray, limit: np.float32) -> int:
    count = np.int32(0)
    for i in range(len(values)):
        count = np.int32(count + (values[i] < limit))
    return int(count)


@kernel_helper
def _nonnegative_median(values: FloatArray) -> float:
    """Return the upper median of the finite values, which must be float32 and not negative.

    Such floats are ordered like their bit patterns. The median is found one bit at a time,
    because counting vectorises and sorting does not.
    """
    count = _count_below(values, np.float32(np.inf))
    highest_bit = 30 if count else -1
    median_bits = 0
    for bit in range(highest_bit, -1, -1):
        trial = median_bits | (1 << bit)
        if _count_below(values, np.int32(trial).view(np.float32)) <= count // 2:
            median_bits = trial
    return float(np.int32(median_bits).view(np.float32))


@kernel_helper
def _project(matrix: FloatArray, directions: FloatArray) -> FloatArray:
    """Return `matrix[: len(directions)].T @ directions`, skipping the zeros of `directions`."""
    projected = zeros((matrix.shape[1], directions.shape[1]), np.float64)
    for term in range(len(directions)):
        for number in range(directions.shape[1]):
            if directions[term, number]:
                for column in range(len(projected)):
                    projected[column, number] += directions[term, number] * matrix[term, column]
    return projected


@kernel_helper
def _solve_ridge(gram: FloatArray, directions: FloatArray) -> FloatArray:
    """Return the free coefficients by ridge regression, from the Gram matrix of the terms and y."""
    half_projected = _project(gram, directions)
    matrix = _project(half_projected, directions)
    largest = 0.0
    for number in range(len(matrix)):
        largest = max(largest, matrix[number, number])
    for number in range(len(matrix)):
        matrix[number, number] += _RIDGE_PENALTY + _ROUNDING_RIDGE * largest
    return cholesky_solve(matrix, half_projected[-1])


@kernel_helper
def _fit_variance_model(
    residual: FloatArray, terms: FloatArray, noise_coefficients: FloatArray
) -> None:
    """Fill `noise_coefficients` by regressing the squared residuals on the (term, bin) `terms`.

    It starts from the panel's spread alone, and fits twice, with weights from the last answer.
    """
    bin_count = len(residual)
    means = zeros(NOISE_TERMS, np.float64)
    squares = empty(bin_count, np.float32)
    sqrt_weight = empty(bin_count, np.float32)
    for i in range(bin_count):
        for term in range(NOISE_TERMS):
            means[term] += terms[term, i]
    for term in range(NOISE_TERMS):
        means[term] /= bin_count
        initial = 1.0 if term == PANEL_TERM else 0.0
        noise_coefficients[term] = initial / means[term]

    for _ in range(2):
        variance = linear_combination(noise_coefficients, terms)
        for i in range(bin_count):
            squares[i] = residual[i] * residual[i] / variance[i]
        scale = _robust_variance(squares)
        for i in range(bin_count):
            sqrt_weight[i] = np.float32(1) / (scale * variance[i])
            limit = np.float32(_MAX_SQUARED_Z) * scale * variance[i]
            squares[i] = min(residual[i] * residual[i], limit)
        gram = gram_matrix(terms, squares, sqrt_weight, empty(0, np.int64))
        for term in range(NOISE_TERMS):
            gram[term, term] *= 1 + 1e-6  # the terms may be collinear
        fitted = nonnegative_least_squares(gram)
        for term in range(NOISE_TERMS):
            noise_coefficients[term] = fitted[term] + 1e-12 / means[term]
