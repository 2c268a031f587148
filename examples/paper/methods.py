"""Each method takes arrays and a rate q, and gives its seconds and each array's fitted values."""

import time
from functools import partial
from itertools import pairwise

import numpy as np
import pywt
import ruptures

import streamhaar as sh
from tests.benchmarks import peers


def _sigma(y):
    return np.median(np.abs(np.diff(y))) / np.sqrt(2) / 0.6745


def _means(y, starts):
    sizes = np.diff([*starts, len(y)])
    return np.repeat(np.add.reduceat(y, starts) / sizes, sizes)


def _timed(fit, arrays, q):
    fit(arrays[0], q)
    began = time.perf_counter()
    fitted = [fit(array, q) for array in arrays]
    return time.perf_counter() - began, fitted


def _ours(array, q, weights=False, intensity=False, method="haar"):
    sides = array.weight if weights else None, array.intensity if intensity else None
    found = sh.segment_array(
        array.log2, array.bounds, *sides, **({"q": q} if method == "haar" else {"method": method})
    )
    return np.repeat(found.mean, found.probes)


def _cghseg(array, q):
    """Exact least squares, chosen by BIC. The paper's caps on segments are not needed here."""
    starts = []
    for first, stop in pairwise(array.bounds):
        y = array.log2[first:stop]
        ends = ruptures.KernelCPD("linear", min_size=1).fit_predict(
            y, pen=2 * _sigma(y) ** 2 * np.log(len(y))
        )
        starts += [first, *(first + np.array(ends[:-1], int))]
    return _means(array.log2, starts)


def _sure_threshold(z):
    squares, n = np.sort(z**2), len(z)
    risks = n - 2 * np.arange(1, n + 1) + squares.cumsum() + squares * np.arange(n)[::-1]
    return np.sqrt(squares[risks.argmin()])


def _wave(array, q):
    """Undecimated Haar denoising to level 4, with SURE soft thresholds."""
    fitted = []
    for y in np.split(array.log2, array.bounds[1:-1]):
        sigma = _sigma(y)
        levels = pywt.swt(
            np.pad(y, (16, 16 + -len(y) % 16), "symmetric"), "haar", 4, trim_approx=True
        )
        details = [
            pywt.threshold(d, sigma * _sure_threshold(d / sigma), "soft") for d in levels[1:]
        ]
        fitted.append(pywt.iswt([levels[0], *details], "haar")[16 : 16 + len(y)])
    return np.concatenate(fitted)


def _cbs(arrays, q):
    y, size = np.concatenate([array.log2 for array in arrays]), len(arrays[0].log2)
    bounds = np.unique([number * size + array.bounds for number, array in enumerate(arrays)])
    seconds, starts = peers.cbs(y, bounds, smooth=False)
    return seconds, np.split(_means(y, starts), len(arrays))


METHODS = {
    "HaarSeg": partial(_timed, _ours),
    "with weights": partial(_timed, partial(_ours, weights=True)),
    "with intensities": partial(_timed, partial(_ours, intensity=True)),
    "W-HaarSeg": partial(_timed, partial(_ours, weights=True, intensity=True)),
    "refine": partial(_timed, partial(_ours, weights=True, intensity=True, method="refine")),
    "CBS": _cbs,
    "CGHseg": partial(_timed, _cghseg),
    "Wave": partial(_timed, _wave),
}
