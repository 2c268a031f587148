"""The method `germline`: `refine` for faint, broad changes, and whole copies upon those.

It sees a whole sample at once, so no chunking can change the answer.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamhaar.method.calling.germline.model import (
    FEWEST_FOR_MOSAIC,
    GOES_ON,
    WHOLE,
    bin_variances,
    likelihood,
    rooted,
    states,
    usual_copies,
)
from streamhaar.method.calling.germline.path import likeliest_path
from streamhaar.method.gaps import split_bounds_at_gaps
from streamhaar.method.records import SEGMENT, Array, Segmented, Signal
from streamhaar.method.refine import segmenting as refine
from streamhaar.method.settings import Settings
from streamhaar.method.signal import valid_probes

_FAINTEST = 0.1  # of a copy; a broad change that is fainter is a wave
_MOST_ALIKE = 0.5  # the correlation of neighbours' errors


def segment(
    signal: Signal, bounds: Array, gaps: Array, is_sexed: Array, settings: Settings
) -> Segmented:
    """One sample. `is_sexed` says which chromosomes are X or Y."""
    broad = refine.segment(signal, bounds, gaps, replace(settings, method="refine"), None)
    index = np.flatnonzero(valid_probes(signal, slice(None))[0])
    if not len(index):
        return broad
    log2, weight = signal.log2[0, index].astype(float), signal.weight[0, index].astype(float)
    variance, begins = bin_variances(log2, weight, True), np.zeros(len(index), bool)
    begins[np.searchsorted(index, split_bounds_at_gaps(bounds, gaps)) % len(index)] = True
    firsts = np.searchsorted(index, broad.segments["first"])
    for sexed, (a, b) in zip(is_sexed, pairwise(np.searchsorted(index, bounds)), strict=True):
        if a == b:
            continue
        usual, offset = usual_copies(log2[a:b], weight[a:b]) if sexed else (2, 0.0)
        offset = offset or 0.0
        own = slice(*np.searchsorted(firsts, [a, b]))
        ground = _ground(broad.segments[own], usual, offset)
        path = _copies(log2[a:b] - offset, variance[a:b], ground, usual, settings.penalty)
        begins[a + 1 : b] |= np.diff(np.where(path == usual, ground, path)) != 0
    return Segmented(_segments(index, log2, weight, variance, begins), broad.sigmas)


def _ground(broad: Array, usual: int, offset: float) -> Array:
    """Each bin's copies, short events apart: the usual, or those of a mosaic change."""
    change = 2 * np.exp2(np.minimum(broad["mean"] - offset, 20)) - usual
    is_long = broad["probes"] >= FEWEST_FOR_MOSAIC
    change *= is_long & (np.abs(change) >= _FAINTEST) & (np.abs(change) < WHOLE) & (usual > 0)
    for before, after in pairwise(np.flatnonzero(is_long)):
        if change[before] * change[after] > 0:  # it goes on beneath a short event
            change[before:after] = change[before]
    return np.repeat(usual + change, broad["probes"])


def _copies(log2: Array, variance: Array, ground: Array, usual: int, penalty: float) -> Array:
    if not usual:  # a woman's Y has only stray reads
        return np.zeros(len(log2), np.int8)
    level, slack, prior = states(usual)
    values = rooted(log2)
    fits = likelihood(values[:, None] - level, variance[:, None] + slack**2)
    fits[:, usual] = likelihood(values - np.sqrt(ground / 2) * rooted(0.0), variance)
    return likeliest_path(fits, penalty * prior, np.where(prior, math.log(GOES_ON), 0))


def _segments(index: Array, log2: Array, weight: Array, variance: Array, begins: Array) -> Array:
    """A mean's `se` rests on its bins' known noise, so that one bin has one too."""
    firsts = np.flatnonzero(begins)
    sizes, found = np.diff(firsts, append=len(index)), np.zeros(len(firsts), SEGMENT)
    found["first"], found["stop"] = index[firsts], index[firsts + sizes - 1] + 1
    found["probes"], found["weight"] = sizes, np.add.reduceat(weight, firsts)
    found["mean"] = np.add.reduceat(weight * log2, firsts) / found["weight"]
    errors = (rooted(log2) - np.repeat(rooted(found["mean"]), sizes)) / np.sqrt(variance)
    errors = errors.clip(-3, 3)
    alike = np.clip(errors[1:] @ errors[:-1] / max(errors @ errors, 1), 0, _MOST_ALIKE)
    shared = 1 + 2 * alike / (1 - alike) * (1 - 1 / sizes)
    found["se"] = np.sqrt(shared / np.add.reduceat(1 / variance, firsts))
    return found
