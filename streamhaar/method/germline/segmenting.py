"""Segment one person's read depth into integer copy numbers.

`refine` first finds the broad changes. Those that lie between integer copy numbers are mosaic, and
become the background from which short events are measured. The Viterbi algorithm then finds the
most probable copy number of each bin. A whole sample is seen at once, so no chunking can change
the answer.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamhaar.method.calling import parameters
from streamhaar.method.calling.likelihood import (
    MAX_LOG2,
    ExpectedRatios,
    expected_ratios,
    mixture_copies,
    ratio_likelihood,
    to_root_scale,
)
from streamhaar.method.calling.states import germline_copy_prior
from streamhaar.method.gaps import split_bounds_at_gaps
from streamhaar.method.germline.bins import bin_variances, modal_copies
from streamhaar.method.jit.decorators import kernel
from streamhaar.method.records import SEGMENT, Segmented, Signal
from streamhaar.method.refine import segmenting as refine
from streamhaar.method.settings import Settings
from streamhaar.method.signal import valid_probes
from streamhaar_storage.array_types import BoolArray, FloatArray, IntArray, RecordArray

# The probability that an event goes on into the next bin.
_EVENT_CONTINUES = 0.7

# A broad change is mosaic if it is between these shares of a copy. A fainter one is a wave.
_MIN_MOSAIC = 0.1
_MAX_MOSAIC = 0.75

# Residuals are clipped at this many standard deviations before their correlation is measured.
_CLIP_SDS = 3


def segment(
    signal: Signal,
    bounds: IntArray,
    gaps: IntArray,
    is_sex_chromosome: BoolArray,
    settings: Settings,
) -> Segmented:
    """Segment one sample.

    Args:
        signal: Its log2 ratios, with the precisions from normalising as weights.
        bounds: The first probe of each chromosome, and the end of the last.
        gaps: Further probes at which a segment must begin.
        is_sex_chromosome: Whether each chromosome is X or Y.
        settings: Its `penalty` scales the cost of beginning an event.
    """
    broad = refine.segment(signal, bounds, gaps, replace(settings, method="refine"), None)
    valid = np.flatnonzero(valid_probes(signal, slice(None))[0])
    if not len(valid):
        return broad
    log2 = signal.log2[0, valid].astype(float)
    weight = signal.weight[0, valid].astype(float)
    variance = bin_variances(log2, weight, are_precisions=True)

    begins_segment = np.zeros(len(valid), bool)
    begins_segment[np.searchsorted(valid, split_bounds_at_gaps(bounds, gaps)) % len(valid)] = True
    broad_firsts = np.searchsorted(valid, broad.segments["first"])
    chromosomes = pairwise(np.searchsorted(valid, bounds))
    for is_x_or_y, (first, stop) in zip(is_sex_chromosome, chromosomes, strict=True):
        if first == stop:
            continue
        bins = slice(first, stop)
        unchanged, offset = modal_copies(log2[bins], weight[bins]) if is_x_or_y else (2, 0.0)
        if not unchanged:  # A woman's Y has only misplaced reads.
            continue
        own_broad = broad.segments[slice(*np.searchsorted(broad_firsts, [first, stop]))]
        background = _background_copies(own_broad, unchanged, offset)
        path = _copy_path(log2[bins] - offset, variance[bins], background, unchanged, settings)
        copies = np.where(path == unchanged, background, path)
        begins_segment[first + 1 : stop] |= np.diff(copies) != 0
    return Segmented(_summarise(valid, log2, weight, variance, begins_segment), broad.sigmas)


def _background_copies(broad: RecordArray, unchanged: int, offset: float) -> FloatArray:
    """Return each bin's copies apart from short events: `unchanged`, or a mosaic change's."""
    change = 2 * np.exp2(np.minimum(broad["mean"] - offset, MAX_LOG2)) - unchanged
    is_long = broad["probes"] >= parameters.LONG_PROBES / 2
    change *= is_long & (np.abs(change) >= _MIN_MOSAIC) & (np.abs(change) < _MAX_MOSAIC)
    for before, after in pairwise(np.flatnonzero(is_long)):
        if change[before] * change[after] > 0:  # It goes on beneath a short event.
            change[before:after] = change[before]
    return np.repeat(unchanged + change, broad["probes"])


def _copy_path(
    log2: FloatArray,
    variance: FloatArray,
    background: FloatArray,
    unchanged: int,
    settings: Settings,
) -> IntArray:
    """Return the most probable copy number of each bin of one chromosome."""
    errors = parameters.GERMLINE_ERRORS
    compression = parameters.EXON_COMPRESSION
    copies = np.arange(parameters.MAX_COPIES + 1.0)

    # The unchanged level is where it ideally lies. Only the steps away from it are compressed.
    baseline = unchanged * (2 / unchanged) ** (1 / compression)
    changed = expected_ratios(
        mixture_copies(copies, 1), 0, unchanged, baseline, compression, errors
    )
    likelihood = ratio_likelihood(log2[:, None], variance[:, None], changed, errors)
    at_background = ExpectedRatios(to_root_scale(np.log2(background / 2)), np.zeros(1))
    likelihood[:, unchanged] = ratio_likelihood(log2, variance, at_background, errors)

    is_event = copies != unchanged
    begin = parameters.GERMLINE_EVENT_RATE * germline_copy_prior(copies, unchanged)
    log_begin = np.where(is_event, settings.penalty * np.log(begin), 0)
    log_stay = np.where(is_event, math.log(_EVENT_CONTINUES), 0)
    return viterbi(np.log(likelihood), log_begin, log_stay)


@kernel
def viterbi(log_likelihood: FloatArray, log_enter: FloatArray, log_stay: FloatArray) -> IntArray:
    """Return the most probable sequence of states, given likelihoods of the shape (bin, state).

    Entering a state has the same probability from every other, so a step takes linear time.
    """
    size, count = log_likelihood.shape
    came_from = np.empty((size, count), np.int8)
    scores = np.full(count, -np.inf)
    best_score = 0.0
    best_state = 0
    for i in range(size):
        for state in range(count):
            staying = scores[state] + log_stay[state]
            entering = best_score + log_enter[state]
            came_from[i, state] = state if staying >= entering else best_state
            scores[state] = max(staying, entering) + log_likelihood[i, state]
        best_score = -np.inf
        for state in range(count):
            if scores[state] > best_score:
                best_score = scores[state]
                best_state = state

    path = np.empty(size, np.int8)
    for i in range(size - 1, -1, -1):
        path[i] = best_state
        best_state = came_from[i, best_state]
    return path


def _summarise(
    valid: IntArray, log2: FloatArray, weight: FloatArray, variance: FloatArray, begins: BoolArray
) -> RecordArray:
    """Return the segments. Their `se` rests on the bins' known noise, so one bin has one too."""
    firsts = np.flatnonzero(begins)
    sizes = np.diff(firsts, append=len(valid))
    segments = np.zeros(len(firsts), SEGMENT)
    segments["first"] = valid[firsts]
    segments["stop"] = valid[firsts + sizes - 1] + 1
    segments["probes"] = sizes
    segments["weight"] = np.add.reduceat(weight, firsts)
    segments["mean"] = np.add.reduceat(weight * log2, firsts) / segments["weight"]

    # Neighbouring bins err together, which inflates a mean's variance as in an AR(1) process.
    fitted = np.repeat(to_root_scale(segments["mean"]), sizes)
    residuals = ((to_root_scale(log2) - fitted) / np.sqrt(variance)).clip(-_CLIP_SDS, _CLIP_SDS)
    correlation = np.clip(residuals[1:] @ residuals[:-1] / max(residuals @ residuals, 1), 0, 0.5)
    inflation = 1 + 2 * correlation / (1 - correlation) * (1 - 1 / sizes)
    segments["se"] = np.sqrt(inflation / np.add.reduceat(1 / variance, firsts))
    return segments
