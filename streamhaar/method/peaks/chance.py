"""The scores that chance gives, if each sample's events could lie anywhere, whole."""

import numpy as np

from streamhaar.method.jit.arrays import zeros
from streamhaar.method.jit.decorators import kernel
from streamhaar.method.peaks.focal import TALLEST
from streamhaar.method.records import Array

_CROWDED = 30  # events expected at a place; their sum is then smooth
_TILTS, _SAMPLES_AT_ONCE = 120, 4096


def chances(pieces: Array, axis: Array, bounds: Array) -> Array:
    """How likely each piece is to cover a given place in the middle of a chromosome.

    An event must fit within a chromosome, so a long one has fewer places to be.
    """
    sizes, event = axis[pieces["stop"]] - axis[pieces["first"]], np.cumsum(~pieces["joined"]) - 1
    lengths, spans = np.sort(np.diff(axis[bounds])), np.bincount(event, sizes)
    shorter = np.searchsorted(lengths, spans, "right").clip(max=len(lengths) - 1)
    room = np.cumsum(lengths[::-1])[::-1][shorter] - spans * (len(lengths) - shorter)
    return np.asarray(sizes / np.maximum(room, spans)[event])


def tail_of(sample: Array, heights: Array, chance: Array, top: int) -> Array:
    """The chance of each score up to `top`, or more."""
    tail = convolved if chance.sum() < _CROWDED else by_saddlepoint
    return tail(sample, heights, chance, top)


def by_saddlepoint(sample: Array, heights: Array, chance: Array, top: int) -> Array:
    """After Barndorff-Nielsen 1986. Convolving would cost the samples' number to the power 1.5."""
    from scipy.special import log_ndtr

    steps, least = np.arange(TALLEST + 1.0), 0.05 / np.sqrt(chance @ heights**2.0)
    tilts = np.append(least * np.array([-100, -60, -40, -20, -10]), np.geomspace(least, 4, _TILTS))
    tilted, sums = np.exp(np.outer(steps, tilts)), np.zeros((3, len(tilts)))
    cuts = np.searchsorted(sample, np.arange(0, sample[-1] + 1, _SAMPLES_AT_ONCE))
    for rows in np.split(np.arange(len(sample)), np.unique(cuts)[1:]):
        cells = (sample[rows] - sample[rows[0]]) * len(steps) + heights[rows]
        own = np.bincount(cells, chance[rows], (cells[-1] // len(steps) + 1) * len(steps))
        own = own.reshape(-1, len(steps))
        own[:, 0] += (1 - own.sum(axis=1)).clip(0)
        whole, first, second = (own * steps**n / own.sum(1)[:, None] @ tilted for n in range(3))
        sums += np.sum([np.log(whole), first / whole, second / whole - (first / whole) ** 2], 1)
    cumulant, score, variance = sums
    root = np.sign(tilts) * np.sqrt(2 * (tilts * score - cumulant))
    # Where every sample is at its highest, no variance is left.
    spread = -np.expm1(-tilts) * np.sqrt(np.maximum(variance, 1))
    logs = np.minimum.accumulate(log_ndtr(-root - np.log(spread / root) / root))
    return np.asarray(np.exp(np.interp(np.arange(top + 1), score, logs, left=0)))


@kernel
def convolved(sample: Array, heights: Array, chance: Array, top: int) -> Array:
    odds, following = zeros(top + TALLEST + 1, np.float64), zeros(top + TALLEST + 1, np.float64)
    own, odds[0], low, reach, first = zeros(TALLEST + 1, np.float64), 1.0, 0, 1, 0
    while first < len(sample):
        own[:], stop = 0.0, first
        while stop < len(sample) and sample[stop] == sample[first]:
            own[heights[stop]] += chance[stop]
            stop += 1
        own[0] = max(1 - own.sum(), 0.0)
        own /= own.sum()
        following[low : reach + TALLEST] = 0.0
        for height in range(TALLEST + 1):
            if own[height] > 0:
                share, source, target = own[height], odds[low:reach], following[low + height :]
                for score in range(len(source)):
                    target[score] += share * source[score]
        reach += TALLEST
        if reach > top + 1:
            following[top], reach = following[top:reach].sum(), top + 1
        while following[reach - 1] < 1e-290:  # smaller numbers are slow
            reach -= 1
        while following[low] < 1e-20:  # no high score comes by way of these
            low += 1
        odds, following, first = following, odds, stop
    odds[:low] = odds[reach:] = 0.0
    return np.cumsum(odds[top::-1])[::-1].copy()


def q_values(tail: Array, extent: Array) -> Array:
    """For each score, by Benjamini and Hochberg. `extent` is how much of the genome has it."""
    at_least = np.cumsum(extent[::-1])[::-1]
    rates = np.maximum(tail, 1e-290) * at_least[0] / at_least
    return np.asarray(np.minimum.accumulate(rates.clip(max=1)))
