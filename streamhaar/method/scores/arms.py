"""How much of each arm is lost, unchanged and gained."""

import numpy as np

from streamhaar.method.jit.arrays import zeros
from streamhaar.method.jit.decorators import kernel
from streamhaar.method.records import Array

COVERED = 0.25  # of an arm, for a sample to be judged on it


def arm_shares(segments: Array, signs: Array, arms: Array, is_whole: Array) -> Array:
    """(loss or gain, sample, arm): shares of its covered bases; NaN where too little is covered.

    A row of `arms` is a chromosome's number, a start and an end, in order. Where a sample is not
    `is_whole`, only its changes are listed.
    """
    places = np.column_stack([segments[name] for name in ("sample", "chrom", "start", "end")])
    firsts = np.searchsorted(arms[:, 0], segments["chrom"])
    bases = _bases(places, signs.astype(np.int64), firsts, arms.copy(), len(is_whole))
    lengths = arms[:, 2] - arms[:, 1]
    seen = np.where(is_whole[:, None], bases.sum(axis=0), lengths)
    return np.asarray(bases[::2] / np.where(seen > COVERED * lengths, seen, np.nan))


def arm_states(shares: Array) -> Array:
    """The sign that most of an arm has, or 0."""
    return np.where(np.isnan(shares[0]), np.nan, 1.0 * (shares[1] > 0.5) - (shares[0] > 0.5))


@kernel
def _bases(places: Array, signs: Array, firsts: Array, arms: Array, count: int) -> Array:
    bases = zeros((3, count, len(arms)), np.float64)
    for i in range(len(places)):
        arm = firsts[i]
        while arm < len(arms) and arms[arm, 0] == places[i, 1]:
            shared = min(places[i, 3], arms[arm, 2]) - max(places[i, 2], arms[arm, 1])
            bases[signs[i] + 1, places[i, 0], arm] += max(shared, 0)
            arm += 1
    return bases
