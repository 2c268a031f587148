"""What whole copies look like in read depth, and how often they change.

All is on the scale of the depth's square root. There a count's noise is the same for any number of
copies, and no reads at all are a finite step. Near two copies, its units are those of log2.
"""

import math
from functools import cache

import numpy as np

from streamhaar.method.calling.levels import weighted_median
from streamhaar.method.records import Array

COPIES = np.arange(7)  # the last stands for more too
EVENTS = 2e-3  # that begin at a bin: an exome has a few hundred
GOES_ON = 0.7  # the chance that an event takes in the next bin too
FREEDOM = 30.0  # Student's: at 50, a real panel's false calls have evidence of 2 to 3
FEWEST_FOR_MOSAIC = 100  # bins; fewer that lie between whole copies are a wave
WHOLE = 0.75  # of a copy: a change of this much is taken to be in every cell
_HEIGHT, _SLACK = 0.93, 0.1  # of the ideal step: paralogues' reads and saturated baits shorten it
_RARER = 0.02  # each further copy that is gained or lost
_USUAL_SQUARE = 0.485  # the median square of Student's t


def rooted(log2: Array | float) -> Array:
    return np.asarray(np.exp2(np.minimum(log2, 20) / 2) * (2 / math.log(2)))


def states(usual: int) -> tuple[Array, Array, Array]:
    """For each of `COPIES`: its level, how far that may be off, and the log of its prior."""
    ideal = np.sqrt(COPIES / 2) * rooted(0.0)
    step, away = ideal - ideal[usual], np.abs(COPIES - usual)
    prior = np.where(away, np.log(EVENTS / 2 * _RARER ** (away - 1.0)), 0)
    return ideal[usual] + _HEIGHT * step, _SLACK * np.abs(step), prior


def usual_copies(log2: Array, weight: Array) -> tuple[int, float | None]:
    """The copies of most of X or Y, and its offset from them, if capture can explain that."""
    middle = weighted_median(log2, weight)
    usual = 0 if middle < -2 else 1 if middle < -0.5 else 2
    offset = middle - math.log2(usual / 2) if usual else 0.0
    return usual, offset if abs(offset) < 0.25 else None


def likelihood(distance: Array, variance: Array) -> Array:
    """Its logarithm, but for a constant."""
    surprise = (FREEDOM + 1) * np.log1p(distance**2 / (FREEDOM * variance))
    return np.asarray(-(surprise + np.log(variance)) / 2)


def odds(log2: Array, se: Array, bins: Array, usual: int) -> Array:
    """(stretch, copies): the log of the odds against the usual copies, from each one's mean."""
    level, slack, prior = states(usual)
    fits = likelihood(rooted(log2)[:, None] - level, se[:, None] ** 2 + slack**2)
    # Of the events that begin at a bin, 1 / (n (n + 1)) have n bins: half have one.
    against = fits - fits[:, [usual]] + prior - np.log(bins * (bins + 1.0))[:, None]
    against[:, usual] = -np.inf
    return np.asarray(against)


def bin_variances(log2: Array, weight: Array, are_precisions: bool) -> Array:
    """Of a sample's valid bins. Weights give their proportions, and neighbours' steps their size.

    Weights that `are_precisions` come from normalising, and have about the right size already.
    """
    every = len(log2) // 50_000 + 1
    steps = rooted(log2[1::every]) - rooted(log2[:-1:every])
    squares = steps**2 / (1 / weight[1::every] + 1 / weight[:-1:every])
    scale = np.median(squares) / _USUAL_SQUARE if len(squares) else 1.0
    if are_precisions:  # bins that share their error look quiet beside each other
        scale = max(scale, 1.0)
    return np.asarray(np.maximum(scale / weight, 1e-6))


@cache
def most_variance(usual: int) -> float:
    """Beyond this, one lost copy in a bin alone would go uncalled, even at its ideal level."""
    se = np.geomspace(0.05, 2, 1000)
    lost = np.full(len(se), math.log2((usual - 1) / 2) if usual > 1 else -8)
    return float(se[odds(lost, se, np.ones(len(se)), usual)[:, usual - 1] > 0].max() ** 2)
