"""Linear algebra for kernels. No processor's BLAS has a say in its rounding."""

import math

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import leaf, step
from streamhaar.method.jit.lanes import LANES, lane_total, load_singles
from streamhaar.method.records import Array

_RUN = 8 * LANES  # products that are added in float32, which so loses next to nothing


@leaf
def _centre(values: Array, shares: Array, edges: Array, centred: Array) -> None:
    for stretch in range(len(edges) - 1):
        first, stop = edges[stretch], edges[stretch + 1]
        a = b = c = d = 0.0  # four sums, which need not wait for each other
        while first + 4 <= stop:
            i, j, k, m = (
                np.uint64(first),
                np.uint64(first + 1),
                np.uint64(first + 2),
                np.uint64(first + 3),
            )
            a, b = a + shares[i] * values[i], b + shares[j] * values[j]
            c, d, first = c + shares[k] * values[k], d + shares[m] * values[m], first + 4
        for at in range(np.uint64(first), np.uint64(stop)):
            a += shares[at] * values[at]
        for at in range(np.uint64(edges[stretch]), np.uint64(stop)):
            centred[at] = values[at] - np.float32((a + b) + (c + d))


@step
def _shares(weight: Array, edges: Array) -> Array:
    """Of each bin in its stretch's weight."""
    shares = empty(len(weight), np.float64)
    for stretch in range(len(edges) - 1):
        total = 0.0
        for i in range(edges[stretch], edges[stretch + 1]):
            total += weight[i]
        for i in range(edges[stretch], edges[stretch + 1]):
            shares[i] = weight[i] / total
    return shares


@step
def within(values: Array, weight: Array, edges: Array) -> Array:
    """Less the weighted mean of each stretch between `edges`."""
    centred = empty(len(values), np.float32)
    _centre(values, _shares(weight, edges), edges, centred)
    return centred


@leaf
def _dot(left: Array, right: Array, first: int) -> float:
    sums = load_singles(left, first) * load_singles(right, first)
    for i in range(LANES, _RUN, LANES):
        sums = sums + load_singles(left, first + i) * load_singles(right, first + i)
    return float(lane_total(sums))


@step
def products(rows: Array, y: Array, root: Array, edges: Array) -> Array:
    """Of each pair among the rows and then `y`, weighted by `root` squared.

    They are taken `within` the stretches, if there are `edges`.
    """
    count, size = len(rows) + 1, len(y)
    # With a little over, the rows do not compete for the same lines of the cache.
    table = zeros((count, -(-size // _RUN) * _RUN + LANES), np.float32)
    weight = empty(size, np.float32)
    for i in range(size):
        weight[i] = root[i] * root[i]
    shares = _shares(weight, edges)
    for number in range(count):
        values, row = rows[number] if number < len(rows) else y, table[number]
        _centre(values, shares, edges, row)
        values = row if len(edges) else values
        for i in range(size):
            row[i] = values[i] * root[i]
    gram = zeros((count, count), np.float64)
    for first in range(0, size, _RUN):
        for a in range(count):
            for b in range(a + 1):
                gram[a, b] = gram[b, a] = gram[a, b] + _dot(table[a], table[b], first)
    return gram


@step
def solved(normal: Array, target: Array) -> Array:
    """By Cholesky's factor of `normal`, which is positive definite."""
    size = len(target)
    lower, x = empty((size, size), np.float64), empty(size, np.float64)
    for a in range(size):
        x[a] = target[a]
        for b in range(a + 1):
            rest = normal[a, b]
            for k in range(b):
                rest -= lower[a, k] * lower[b, k]
            lower[a, b] = rest / lower[b, b] if b < a else math.sqrt(rest)
            x[a] = x[a] - lower[a, b] * x[b] if b < a else x[a] / lower[a, a]
    for a in range(size - 1, -1, -1):
        x[a] /= lower[a, a]
        for b in range(a):
            x[b] -= lower[a, b] * x[a]
    return x


@step
def nonnegative(gram: Array) -> Array:
    """Least squares with no coefficient below 0, from `products`. Every set of terms is tried."""
    size = len(gram) - 1
    normal, target = empty((size, size), np.float64), empty(size, np.float64)
    best, most = zeros(size, np.float64), 0.0
    for chosen in range(1, 1 << size):
        for a in range(size):
            target[a] = gram[a, size] if chosen >> a & 1 else 0.0
            for b in range(size):
                normal[a, b] = gram[a, b] if a == b or chosen >> a & chosen >> b & 1 else 0.0
        x, explained = solved(normal, target), 0.0
        for a in range(size):
            explained += x[a] * target[a] if x[a] >= 0 else -np.inf
        if explained > most:
            best, most = x, explained
    return best
