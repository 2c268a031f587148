"""The copies and evidence of the segments that the method `germline` found."""

import math

import numpy as np

from streamhaar.method.calling.germline.model import (
    COPIES,
    FEWEST_FOR_MOSAIC,
    WHOLE,
    likelihood,
    odds,
)
from streamhaar.method.records import Array

_WAVES = 0.035  # log2: how far even a long segment strays with no change of copies
_MOSAIC = 0.01  # the chance of one, for a long segment
_SURE = 20  # bins, whose mean cannot lie halfway between whole copies by chance
_ALIKE = 0.1  # log2
_DENSITY = 1.0  # of a mosaic change's level: all lie within about 1 in log2


def whole_copies(
    segments: Array, shifts: Array, normal: Array, scatter: float
) -> tuple[Array, Array]:
    """(segment, 4): copies, major, minor and fraction. And log10 of the odds against no change.

    `shifts` are log2 ratios to the `normal` copies. Where there are none, all is NaN.
    """
    copies, fraction, evidence = np.full((3, len(segments)), np.nan)
    is_long = _reach(segments, shifts) >= FEWEST_FOR_MOSAIC
    for usual in (1, 2):
        rows = normal == usual
        shift, se, bins = shifts[rows], segments["se"][rows], segments["probes"][rows]
        against = odds(shift + math.log2(usual / 2), se, bins, usual)
        seen = usual * np.exp2(np.minimum(shift, 12))
        best, total = against.argmax(axis=1), np.logaddexp.reduce(against, axis=1)
        best = np.where(best == COPIES[-1], np.maximum(seen.round(), best), best)

        is_mosaic = np.abs(seen - usual) < np.where(is_long[rows], WHOLE, 0.5 * (bins >= _SURE))
        unchanged = likelihood(shift, se**2 + _WAVES**2 + scatter**2) - math.log(2 * math.pi) / 2
        total = np.where(is_mosaic, math.log(_MOSAIC * _DENSITY) - unchanged, total)
        best = np.where(is_mosaic, usual + np.sign(shift), best)

        copies[rows], evidence[rows] = np.where(total > 0, best, usual), total / math.log(10)
        fraction[rows] = np.where(is_mosaic & (total > 0), np.abs(seen - usual).round(2), 1)
    minor = np.where((copies < 2) | (normal == 1), 0, np.nan)  # depth alone does not tell the rest
    return np.column_stack([copies, copies - minor, minor, fraction]), evidence


def _reach(segments: Array, shifts: Array) -> Array:
    """Each one's bins, with those at its level beyond a neighbour, which may only interrupt it."""
    chrom, bins = segments["chrom"], segments["probes"]
    goes_on = (chrom[2:] == chrom[:-2]) & (np.abs(shifts[2:] - shifts[:-2]) < _ALIKE)
    goes_on &= bins[1:-1] < np.minimum(bins[2:], bins[:-2])
    reach: Array = bins.copy()
    reach[2:] += bins[:-2] * goes_on
    reach[:-2] += bins[2:] * goes_on
    return reach
