"""How well a purity, a compression and an offset put the segments on whole copies."""

import math

import numpy as np

from ..compiled.arrays import empty, zeros
from ..compiled.jit import kernel
from ..records import Array

MOST = 10  # copies in a state that is tried
_SUBCLONAL = 0.25  # the density of segments between the states, in log2 by band position
_ARTEFACT = 0.01  # the share of that density which lies where no cell could put it

# How many copies one parent's chromosome has, in a genome that has not doubled and in one that has.
_CHANCES = np.array(
    [
        [0.13, 0.68, 0.14, 0.03, 0.01, *(0.005 * 0.5 ** np.arange(MOST - 4))],
        [0.10, 0.16, 0.52, 0.12, 0.06, *(0.02 * 0.5 ** np.arange(MOST - 4))],
    ]
)
STATES = np.array([(n - m, m) for n in range(MOST + 1) for m in range(n // 2 + 1)])  # major, minor
PRIORS = _CHANCES[:, STATES[:, 0]] * _CHANCES[:, STATES[:, 1]] * (1 + (STATES[:, 0] > STATES[:, 1]))
PRIORS[:, 0] /= 10  # little of a genome can be lost altogether


@kernel
def costs_of(trials: Array, observed: Array, width: float, states: Array, priors: Array) -> Array:
    """(trial, doubled or not): minus the log-likelihood.

    A trial is a purity, a compression and the log2 ratio of two copies. The rows of `observed`
    are segments: log2, its sd, spread of the sites (NaN without any), its sd, and a weight.
    """
    costs = zeros((len(trials), 2), np.float64)
    ratios, spreads = empty(len(states), np.float64), empty(len(states), np.float64)
    for t in range(len(trials)):
        purity, compression, offset = trials[t, 0], trials[t, 1], trials[t, 2]
        for s in range(len(states)):
            mixed = max(purity * (states[s, 0] + states[s, 1]) + 2 * (1 - purity), 0.2)
            ratios[s] = offset + compression * math.log2(mixed / 2)
            split = purity * (states[s, 0] - states[s, 1]) / (2 * mixed)
            spreads[s] = math.sqrt(split * split + width * width)
        for row in observed:
            has_sites, plain, doubled = row[2] == row[2], 0.0, 0.0
            reach = 5.5 * row[1]
            for s in range(len(states)):  # in rising order of copies
                if ratios[s] > row[0] + reach:
                    break
                if ratios[s] > row[0] - reach:
                    distance = ((row[0] - ratios[s]) / row[1]) ** 2
                    distance += ((row[2] - spreads[s]) / row[3]) ** 2 if has_sites else 0.0
                    near = 1 / (1 + distance / 8) ** 5  # Student's t, with 8 degrees of freedom
                    plain, doubled = plain + priors[0, s] * near, doubled + priors[1, s] * near
            peak = 1 / (2 * math.pi * row[1] * row[3]) if has_sites else 1 / row[1]
            # No subclone has fewer than no copies, of either parent's chromosome.
            mixed = 2 * 2 ** ((row[0] + row[1] - offset) / compression)
            widest = math.hypot(max(0.5 - (1 - purity) / mixed, 0.0), width)
            beyond = max((row[2] - widest) / row[3], 0.0) if has_sites else 0.0
            beyond += max(ratios[0] - row[0], 0.0) / row[1] * (purity < 0.9)
            between = _SUBCLONAL * (_ARTEFACT + 1 / (1 + beyond**2 / 8) ** 5)
            costs[t, 0] -= row[4] * math.log(plain * peak + between)
            costs[t, 1] -= row[4] * math.log(doubled * peak + between)
    return costs
