"""Where healthy people differ, as in segmental duplications. The bins there move together, so
their own variances would make too much of a run of them.
"""

import numpy as np

from streamhaar.method.jit.arrays import empty
from streamhaar.method.jit.decorators import kernel, leaf
from streamhaar.method.normalise.ranks import median
from streamhaar.method.normalise.records import Bins, Fit
from streamhaar.method.records import Array

WIDTHS = (3, 9, 27)  # bins; each run is three of the last
_BROAD = 100  # bins; a longer segment is no inherited variant
_MOST = 100.0  # squared sigmas that one normal can add
_CHANCE = 1.5  # the mean squared sigmas that faint waves give anywhere
_WAVE = 0.02  # log2; a deep run that strays by this much is no variant, and hides no lost exon
_CLEAR, _OFTEN = 3.0, 0.04  # tumours are counted: more than this share, beyond this many sigmas
_MOST_IN_TUMOURS = 16.0  # so that a strong driver shows anywhere
_TILE, _MARGIN = 2048, WIDTHS[-1] // 2  # bins


def strayings(fit: Fit, bins: Bins, is_normal: bool) -> Array:
    """(width, bin): how many sigmas each run of bins lies from its broad surroundings."""
    edges = runs_of(fit.level)
    around = np.repeat(fit.level[edges[:-1]] * (np.diff(edges) > _BROAD), np.diff(edges))
    for sexed in (bins.x, bins.y):  # their level is the sex's, however few bins a panel has there
        if sexed.any():
            around[sexed & (around == 0)] = median(fit.log2[sexed])
    shifts = np.subtract(fit.log2, around, out=around)
    shifts, variance = (np.pad(track, _MARGIN, "symmetric") for track in (shifts, fit.variance))
    return _sigmas(shifts, variance, _WAVE if is_normal else 0.0)


def runs_of(level: Array) -> Array:
    """The edges of the stretches of one level."""
    return np.concatenate([[0], np.flatnonzero(level[1:] != level[:-1]) + 1, [len(level)]])


@leaf
def _add_threes(sums: Array, step: int) -> None:
    """Each becomes the sum of the run that begins there, three times as long as it was."""
    for i in range(len(sums) - 2 * step):
        sums[i] += sums[np.uint64(i + step)] + sums[np.uint64(i + 2 * step)]


@kernel
def _sigmas(shifts: Array, variance: Array, wave: float) -> Array:
    """From tracks with margins."""
    size, one = len(shifts) - 2 * _MARGIN, np.float32(1)
    sigmas, tile = (
        empty((len(WIDTHS), size), np.float32),
        empty((2, _TILE + 2 * _MARGIN), np.float32),
    )
    for first in range(0, size, _TILE):
        count = min(_TILE, size - first)
        totals, weights = tile[0, : count + 2 * _MARGIN], tile[1, : count + 2 * _MARGIN]
        shift, noise = shifts[first:], variance[first:]
        for i in range(len(totals)):
            is_known, held = (
                shift[i] == shift[i],
                min(max(shift[i], np.float32(-1.5)), np.float32(1.5)),
            )
            weights[i] = one / noise[i] if is_known else np.float32(0)
            totals[i] = held * weights[i] if is_known else np.float32(0)
        for number in range(len(WIDTHS)):
            width = WIDTHS[number]
            _add_threes(totals, width // 3)
            _add_threes(weights, width // 3)
            total, weight = totals[_MARGIN - width // 2 :], weights[_MARGIN - width // 2 :]
            row, least, waves = (
                sigmas[number, first:],
                np.float32(1e-3 * width**2),
                np.float32(wave**2),
            )
            for i in range(count):
                row[i] = total[i] / np.sqrt(max(weight[i], least) * (one + waves * weight[i]))
    return sigmas


@kernel
def _add(strayings: Array, are_normals: bool, sums: Array, largest: Array) -> None:
    """The sums leave out each side's largest. Both sides may share one."""
    for side in range(2):
        total, most, sign = sums[side % len(sums)], largest[side], np.float32(1 - 2 * side)
        for i in range(len(strayings)):
            square = max(sign * strayings[i], np.float32(0)) ** 2
            square = (
                min(square, np.float32(_MOST)) if are_normals else np.float32(square > _CLEAR**2)
            )
            total[i], most[i] = total[i] + min(most[i], square), max(most[i], square)


class Doubt:
    def __init__(self, size: int, are_normals: bool) -> None:
        self.are_normals = are_normals
        self.largest = np.zeros((2, len(WIDTHS) * size), np.float32)  # up, and down
        self.sums = np.zeros((1 if are_normals else 2, len(WIDTHS) * size), np.float32)
        self.samples = 0

    def add(self, strayings: Array) -> None:
        _add(strayings.ravel(), self.are_normals, self.sums, self.largest)
        self.samples += 1

    def factors(self) -> Array:
        """No one sample raises it. Among tumours, only what strays both ways does: a driver
        recurs too, but in one direction.
        """
        factors = np.ones(self.sums.shape[1] // len(WIDTHS), np.float32)
        if self.samples < 2:
            return factors
        sums = self.sums.reshape(len(self.sums), len(WIDTHS), -1)
        for number, width in enumerate(WIDTHS):
            row = sums[:, number].min(axis=0)
            row /= (self.samples - 1) * (_CHANCE if self.are_normals else _OFTEN)
            padded = np.pad(row, width // 4)
            for shift in range(width // 2 | 1):
                np.maximum(factors, padded[shift : shift + len(row)], out=factors)
        # Squared, since these differences have far heavier tails than noise.
        return np.asarray((factors**2).clip(max=np.inf if self.are_normals else _MOST_IN_TUMOURS))
