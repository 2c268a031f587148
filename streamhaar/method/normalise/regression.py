"""One round of a sample's robust regression, in one compiled call."""

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import kernel, leaf, step
from streamhaar.method.normalise.least_squares import nonnegative, products, solved, within
from streamhaar.method.normalise.passes import LEAST_VARIANCE, combined, scarcity
from streamhaar.method.records import Array

_RIDGE = 10.0  # 1 / a coefficient's variance beforehand; it matters only with few bins
_ROUNDING = 1e-5  # of the largest sum of squares: what float32 cannot resolve
_MEDIAN_SQUARE = 0.455  # of Gaussian noise, in sigmas
_MOST_SQUARE = 9  # that one bin adds to the noise
_TERMS = 4


@kernel
def regress(
    design: Array,
    y: Array,
    about: Array,
    edges: Array,
    start: Array,
    moves: Array,
    coefficients: Array,
    shares: Array,
) -> Array:
    """Better the `coefficients` and the noise's `shares`, in place. Returns the residuals.

    Each stretch between `edges` has a free mean. `about` is the bins' centre, spread and length,
    and `start` and `moves` are the model's `freedom`.
    """
    size = len(y)
    residual, terms = _residual(y, coefficients, design), _noise_terms(coefficients, design, about)
    weight, root = combined(shares, terms), empty(size, np.float32)
    for i in range(size):
        weight[i] = np.float32(1) / max(weight[i], np.float32(LEAST_VARIANCE))
    squares = within(residual, weight, edges)
    for i in range(size):
        squares[i] *= squares[i] * weight[i]
    scale = _scale(squares)
    for i in range(size):
        weight[i] /= scale + squares[i] / np.float32(5)  # as for Student's t
        root[i] = np.sqrt(weight[i])

    for term in range(len(start)):
        coefficients[term] = start[term]
    gram = products(design, _residual(y, coefficients, design), root, edges)
    free = _ridge_solution(gram, moves)
    for term in range(len(start)):
        total = start[term]
        for number in range(len(free)):
            total += moves[term, number] * free[number]
        coefficients[term] = total

    residual = _residual(y, coefficients, design)
    _share_noise(within(residual, weight, edges), _noise_terms(coefficients, design, about), shares)
    return residual


@step
def _residual(y: Array, coefficients: Array, design: Array) -> Array:
    residual = combined(coefficients, design)
    for i in range(len(y)):
        residual[i] = y[i] - residual[i]
    return residual


@step
def _noise_terms(coefficients: Array, design: Array, about: Array) -> Array:
    """(term, bin): what `passes.variances` adds up."""
    fitted, terms = combined(coefficients, design), empty((_TERMS, design.shape[1]), np.float32)
    for i in range(len(fitted)):
        fitted[i] = scarcity(fitted[i] + about[0, i])
    for i in range(len(fitted)):
        terms[0, i], terms[1, i] = about[1, i], 1
    for i in range(len(fitted)):
        terms[2, i], terms[3, i] = fitted[i], fitted[i] / about[2, i]
    return terms


@step
def _scale(squares: Array) -> np.float32:
    return np.float32(max(_median(squares) / _MEDIAN_SQUARE, LEAST_VARIANCE))


@leaf
def _count_below(sizes: Array, limit: np.float32) -> int:
    count = np.int32(0)
    for i in range(len(sizes)):
        count = np.int32(count + (sizes[i] < limit))
    return int(count)


@step
def _median(sizes: Array) -> float:
    """Of the finite float32 values, none of them negative. It is found a bit at a time, since
    counting runs on the vector lanes and sorting does not.
    """
    count, bits = _count_below(sizes, np.float32(np.inf)), 0
    for place in range(30 if count else -1, -1, -1):
        trial = bits | 1 << place
        bits = (
            trial if _count_below(sizes, np.int32(trial).view(np.float32)) <= count // 2 else bits
        )
    return float(np.int32(bits).view(np.float32))


@step
def _moved(matrix: Array, moves: Array) -> Array:
    """`(moves.T @ matrix).T`, from the rows that have moves."""
    moved = zeros((matrix.shape[1], moves.shape[1]), np.float64)
    for term in range(len(moves)):
        for number in range(moves.shape[1]):
            if moves[term, number]:
                for column in range(len(moved)):
                    moved[column, number] += moves[term, number] * matrix[term, column]
    return moved


@step
def _ridge_solution(gram: Array, moves: Array) -> Array:
    half = _moved(gram, moves)
    normal, largest = _moved(half, moves), 0.0
    for number in range(len(normal)):
        largest = max(largest, normal[number, number])
    for number in range(len(normal)):
        normal[number, number] += _RIDGE + _ROUNDING * largest
    return solved(normal, half[-1])


@step
def _share_noise(residual: Array, terms: Array, shares: Array) -> None:
    """Regress the squared residuals on the terms, twice, with weights from the last answer."""
    size, means = len(residual), zeros(_TERMS, np.float64)
    squares, root = empty(size, np.float32), empty(size, np.float32)
    for i in range(size):
        for term in range(_TERMS):
            means[term] += terms[term, i]
    for term in range(_TERMS):
        means[term] /= size
        shares[term] = (term == 0) / means[term]
    for _ in range(2):
        variance = combined(shares, terms)
        for i in range(size):
            squares[i] = residual[i] * residual[i] / variance[i]
        scale = _scale(squares)
        for i in range(size):
            root[i] = np.float32(1) / (scale * variance[i])
            squares[i] = min(
                residual[i] * residual[i], np.float32(_MOST_SQUARE) * scale * variance[i]
            )
        gram = products(terms, squares, root, empty(0, np.int64))
        for term in range(_TERMS):
            gram[term, term] *= 1 + 1e-6  # the terms may be all alike
        found = nonnegative(gram)
        for term in range(_TERMS):
            shares[term] = found[term] + 1e-12 / means[term]
