"""The scores that chance gives, if each sample's events could lie anywhere, whole."""

import numpy as np

from ..compiled.arrays import zeros
from ..compiled.jit import kernel
from ..records import Array
from .focal import TALLEST


def chances(pieces: Array, axis: Array, bounds: Array) -> Array:
    """How likely each piece is to cover a given place in the middle of a chromosome.

    An event must fit within a chromosome, so a long one has fewer places to be.
    """
    sizes, event = axis[pieces["stop"]] - axis[pieces["first"]], np.cumsum(~pieces["joined"]) - 1
    lengths, spans = np.sort(np.diff(axis[bounds])), np.bincount(event, sizes)
    shorter = np.searchsorted(lengths, spans, "right").clip(max=len(lengths) - 1)
    room = np.cumsum(lengths[::-1])[::-1][shorter] - spans * (len(lengths) - shorter)
    return np.asarray(sizes / np.maximum(room, spans)[event])


@kernel
def tail_of(sample: Array, heights: Array, chance: Array, top: int) -> Array:
    """The chance of each score up to `top`, or more: the samples' distributions, convolved."""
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
