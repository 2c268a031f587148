"""Data on which haar underestimates the noise, and so finds far too many breakpoints.

It is judged on an excerpt: a few windows at fixed places, so the same however the work is cut up.
"""

from functools import lru_cache

import numpy as np

from streamhaar.method.records import Array, Signal
from streamhaar.method.signal import valid_probes

_WINDOWS, _WIDTH = 16, 96  # enough to tell smoothed from plain noise by ten standard errors

_SMOOTHED, _ZERO_FILLED = 1, 2
_CAUSES = {
    _SMOOTHED: "neighbouring probes are correlated, as in smoothed data, so haar underestimates "
    "the noise and finds false breakpoints; give the unsmoothed values, or use method refine",
    _ZERO_FILLED: "many values are exactly 0, as if missing ones were filled with zeros, so haar "
    "underestimates the noise and finds false breakpoints; mark them as missing (NA or NaN)",
}


@lru_cache(maxsize=8)
def _places(probes: int) -> Array:
    if probes <= _WINDOWS * _WIDTH:
        return np.arange(probes)
    starts = (2 * np.arange(_WINDOWS) + 1) * probes // (2 * _WINDOWS) - _WIDTH // 2
    return np.asarray(starts[:, None] + np.arange(_WIDTH)).ravel()


def excerpt(signal: Signal, first: int, probes: int) -> Array:
    """This read's share of the excerpt from samples of `probes` probes; NaN where missing."""
    places = _places(probes)
    if (width := signal.log2.shape[1]) < probes:
        places = places[slice(*places.searchsorted([first, first + width]))] - first
    values = signal.log2.take(places, axis=1)
    if signal.weight.size:
        taken = signal._replace(log2=values, weight=signal.weight.take(places, axis=1))
        values[~valid_probes(taken, slice(None))] = np.nan
    return values


def doubts(excerpts: list[Array]) -> list[str]:
    """For each sample, from the pieces of its excerpt: what misleads haar, or nothing."""
    if not excerpts:
        return []
    from streamhaar.method.haar.kernels.doubts import judge  # numba loads on first use

    values = excerpts[0] if len(excerpts) == 1 else np.concatenate(excerpts, axis=1)
    found = np.zeros(len(values), np.uint8)
    judge(values, found, _SMOOTHED, _ZERO_FILLED)
    return [_CAUSES.get(cause, "") for cause in found.tolist()]
