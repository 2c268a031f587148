"""Warnings about data on which HaarSeg underestimates the noise and finds false breakpoints.

HaarSeg estimates the noise from the differences between neighbouring probes. These are too small
if the data were smoothed, or if missing values were filled with zeros.

Each sample is judged on an *excerpt*: a few windows of probes at fixed positions. The verdict is
therefore the same however the sample is split into blocks. The statistical tests are in
`haar.kernels.input_checks`.
"""

from functools import lru_cache

import numpy as np

from streamhaar.method.records import Signal
from streamhaar.method.signal import valid_probes
from streamhaar_storage.array_types import FloatArray, IntArray

# The excerpt is large enough to tell smoothed from independent noise by ten standard errors.
_EXCERPT_WINDOWS = 16
_PROBES_PER_WINDOW = 96

# The codes with which the kernel reports a problem. 0 means none.
_SMOOTHED = 1
_ZERO_FILLED = 2

_MESSAGES = {
    _SMOOTHED: "neighbouring probes are correlated, as in smoothed data, so haar underestimates "
    "the noise and finds false breakpoints; give the unsmoothed values, or use method refine",
    _ZERO_FILLED: "many values are exactly 0, as if missing ones were filled with zeros, so haar "
    "underestimates the noise and finds false breakpoints; mark them as missing (NA or NaN)",
}


def take_excerpt(signal: Signal, first: int, probes: int) -> FloatArray:
    """Return the values of one block that belong to the excerpt, as (sample, probe).

    The block begins at probe `first` of samples that have `probes` probes in all. Values whose
    weight makes them missing are set to NaN.
    """
    indices = _excerpt_indices(probes)
    block_width = signal.log2.shape[1]
    if block_width < probes:
        start, stop = indices.searchsorted([first, first + block_width])
        indices = indices[start:stop] - first
    values = signal.log2.take(indices, axis=1)
    if signal.weight.size:
        excerpt = signal._replace(log2=values, weight=signal.weight.take(indices, axis=1))
        values[~valid_probes(excerpt, slice(None))] = np.nan
    return values


def input_warnings(excerpts: list[FloatArray]) -> list[str]:
    """Return a warning for each sample, which is an empty string if its data look sound.

    `excerpts` holds the results of `take_excerpt` for successive blocks of the same samples.
    """
    if not excerpts:
        return []
    # Imported only now, because it loads numba.
    from streamhaar.method.haar.kernels.input_checks import detect_input_problems

    values = excerpts[0] if len(excerpts) == 1 else np.concatenate(excerpts, axis=1)
    codes = np.zeros(len(values), np.uint8)
    detect_input_problems(values, codes, _SMOOTHED, _ZERO_FILLED)
    return [_MESSAGES.get(code, "") for code in codes.tolist()]


@lru_cache(maxsize=8)
def _excerpt_indices(probes: int) -> IntArray:
    """Return the probe indices of evenly spaced windows, or of all probes if there are few."""
    if probes <= _EXCERPT_WINDOWS * _PROBES_PER_WINDOW:
        return np.arange(probes)
    centres = (2 * np.arange(_EXCERPT_WINDOWS) + 1) * probes // (2 * _EXCERPT_WINDOWS)
    starts = centres - _PROBES_PER_WINDOW // 2
    return np.asarray(starts[:, None] + np.arange(_PROBES_PER_WINDOW)).ravel()
