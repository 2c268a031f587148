"""HaarSeg as a careful NumPy user would write it: a yardstick for machines without R."""

from itertools import pairwise

import numpy as np
from scipy.special import erfc


def _kept_peaks(w, sigma, q):
    firsts = np.flatnonzero(np.diff(w, prepend=np.nan))
    before, value, after = w[firsts][:-2], w[firsts][1:-1], w[firsts][2:]
    rising, falling = (value > before) & (value > after), (value < before) & (value < after)
    peaks = firsts[1:-1][(rising & (value > 0)) | (falling & (value < 0))]
    peaks = peaks[np.argsort(-np.abs(w[peaks]))]
    p = erfc(np.abs(w[peaks]) / sigma / np.sqrt(2))
    passing = np.flatnonzero(p <= q * np.arange(1, len(p) + 1) / max(len(p), 1))
    return peaks[: passing[-1] + 1 if len(passing) else 0]


def segment(y, bounds, q=0.001, levels=(1, 5)):
    """Starts and means."""
    sigma = np.median(np.abs(np.diff(y, prepend=y[0]))) / np.sqrt(2) / 0.6745
    margin, starts = 2 ** levels[1], []
    for first, stop in pairwise(bounds):
        sums, found = np.pad(y[first:stop], margin, mode="symmetric"), np.empty(0, int)
        for level in range(1, levels[1] + 1):
            half, size = 2**level, stop - first
            sums = sums[: -half // 2] + sums[half // 2 :]
            w = (sums[margin:][:size] - sums[margin - half :][:size]) / np.sqrt(2 * half)
            kept = _kept_peaks(w, sigma, q)
            near = np.searchsorted(found, kept + half // 2, "right") > np.searchsorted(
                found, kept - half // 2
            )
            found = np.union1d(found, kept[~near])
        starts += [first, *(first + found)]
    return np.array(starts), np.add.reduceat(y, starts) / np.diff([*starts, len(y)])
