"""How the samples of a group of the reference differ."""

import numpy as np
from scipy.linalg import eigh

from streamhaar.method.jit.arrays import empty
from streamhaar.method.jit.decorators import kernel
from streamhaar.method.normalise.least_squares import products
from streamhaar.method.normalise.passes import combined
from streamhaar.method.records import Array


def mean_and_patterns(rows: list[Array], most: int) -> tuple[Array, Array]:
    """The patterns are the rows' leading principal components."""
    size, count = len(rows[0]), min(most, len(rows) - 1)
    if len(rows) == 1:
        return rows[0], np.empty((0, size), np.float32)
    logs = np.array(rows)
    logs -= (mean := logs.mean(axis=0))
    gram = _gram(logs[:-1], logs[-1], np.ones(size, np.float32))
    directions = eigh(gram)[1].T[::-1][:count].astype(np.float32, order="C")
    return mean, np.array([_pattern(one, logs) for one in directions], "f4").reshape(count, size)


@kernel
def _gram(rows: Array, last: Array, ones: Array) -> Array:
    return products(rows, last, ones, empty(0, np.int64))


@kernel
def _pattern(direction: Array, logs: Array) -> Array:
    return combined(direction, logs)
