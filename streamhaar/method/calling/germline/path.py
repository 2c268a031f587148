"""The likeliest copies along a chromosome, by Viterbi's algorithm."""

import numpy as np

from streamhaar.method.jit.decorators import kernel
from streamhaar.method.records import Array


@kernel
def likeliest_path(fits: Array, enter: Array, stay: Array) -> Array:
    """`fits` is (bin, state). Entering a state costs the same from any other. All are logs."""
    size, count = fits.shape
    came_from, path = np.empty((size, count), np.int8), np.empty(size, np.int8)
    score = np.full(count, -np.inf)
    best, leader = 0.0, 0
    for at in range(size):
        for state in range(count):
            staying, entering = score[state] + stay[state], best + enter[state]
            came_from[at, state] = state if staying >= entering else leader
            score[state] = max(staying, entering) + fits[at, state]
        best = -np.inf
        for state in range(count):
            if score[state] > best:
                best, leader = score[state], state
    for at in range(size - 1, -1, -1):
        path[at] = leader
        leader = came_from[at, leader]
    return path
