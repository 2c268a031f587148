"""The entry points of the `refine` method, which segments one sample at a time.

1. `survey` measures the noise of each chromosome.
2. `pooled` lets the sample's chromosomes share what they show about the noise.
3. `fit` segments each chromosome.

`segment` runs all three. For long samples, the pipeline runs `survey` and `fit` as separate tasks
on a few chromosomes each. A chromosome is always seen whole, so chunking cannot change the result.

Throughout, `bounds` holds the index of each chromosome's first probe and then the end of the last,
and `gaps` holds the indices of the probes that follow a gap, which no segment may span.
"""

import math
from itertools import pairwise

import numpy as np

from streamhaar.method.records import Segmented, Signal
from streamhaar.method.refine.fitting import fit_sample, survey_sample
from streamhaar.method.refine.records import RefineTuning, SurveyArray
from streamhaar.method.settings import Settings
from streamhaar.method.signal import as_signal, valid_probes
from streamhaar_storage.array_types import FloatArray, IntArray

TUNING = RefineTuning()

# Each chromosome's noise is shrunk towards the sample's, which counts as this many probes.
_PRIOR_PROBES = 100

# Dim probes are weighted down only if each noise group has this many pairs of neighbouring probes.
_MIN_PAIRS_PER_GROUP = 10

# A dim probe keeps at least this fraction of its weight.
_MIN_DIM_WEIGHT = 1e-3


def segment(
    signal: Signal, bounds: IntArray, gaps: IntArray, settings: Settings, tile: int | None
) -> Segmented:
    """Segment one whole sample. `tile` is ignored; every method's `segment` accepts it."""
    surveys = pooled(survey(signal, bounds, settings))
    return fit(signal, bounds, gaps, surveys, settings)


def survey(signal: Signal, bounds: IntArray, settings: Settings) -> SurveyArray:
    """Return a SURVEY record of the noise on each chromosome of one sample."""
    weights, _ = fit_weights(signal, bounds, settings)
    return survey_sample(signal.log2[0], weights, bounds)


def pooled(surveys: SurveyArray) -> SurveyArray:
    """Return the surveys of all of a sample's chromosomes, after sharing information between them.

    A short chromosome says little about its noise, so each is shrunk towards the sample's median.
    No single chromosome says much about the tails, so all get the sample's mean.
    """
    n_pairs = np.maximum(surveys["probes"] - 1, 0)
    if not n_pairs.any():
        return surveys
    result = surveys.copy()
    for field in ("sigma", "plain"):
        noise = surveys[field]
        order = np.argsort(noise)
        middle = np.searchsorted(n_pairs[order].cumsum(), n_pairs.sum() / 2)
        weighted_median = noise[order[middle]]
        shift = (noise - weighted_median) * n_pairs / (n_pairs + _PRIOR_PROBES)
        result[field] = weighted_median + shift
        if field == "sigma":
            # Values that were floored or filled in make a chromosome look quieter than it is.
            result[field] = np.maximum(result[field], weighted_median / 2)
    for field in ("down", "up"):
        result[field] = (surveys[field] * n_pairs).sum() / n_pairs.sum()
    return result


def fit(
    signal: Signal, bounds: IntArray, gaps: IntArray, surveys: SurveyArray, settings: Settings
) -> Segmented:
    """Segment chromosomes of one sample, given the pooled survey of each."""
    weights, noise_ratios = fit_weights(signal, bounds, settings)
    segments = fit_sample(
        signal.log2[0], signal.weight[0], weights, bounds, gaps, surveys, settings.penalty, TUNING
    )
    noise = np.where(surveys["probes"] > 0, surveys["plain"], np.nan)
    sigmas = noise[:, None] * noise_ratios
    return Segmented(segments, sigmas[None])


@np.errstate(over="ignore", invalid="ignore")  # Huge values overflow, but do not sway a median.
def fit_weights(
    signal: Signal, bounds: IntArray, settings: Settings
) -> tuple[FloatArray, FloatArray]:
    """Combine one sample's weights and intensities into a single precision weight for each probe.

    On each chromosome, the dim probes are weighted down by how much noisier they prove to be.

    Returns:
        The weights, which are empty if the signal has neither weights nor intensities. Then an
        array of shape (chromosome, 2): the noise away from dim probes, and the noise next to
        them, as ratios to the noise of the whole chromosome.
    """
    noise_ratios = np.ones((len(bounds) - 1, 2))
    if not signal.intensity.size:
        return signal.weight[0], noise_ratios
    is_valid = valid_probes(signal, slice(None))[0]
    weights = signal.weight[0].copy() if signal.weight.size else np.ones_like(signal.log2[0])
    for chromosome, (first, stop) in enumerate(pairwise(bounds)):
        probes = first + np.flatnonzero(is_valid[first:stop])
        is_dim = signal.intensity[0, probes] < settings.dim_threshold
        is_noisy_pair = is_dim[1:] | is_dim[:-1]
        n_noisy_pairs = is_noisy_pair.sum()
        n_quiet_pairs = len(is_noisy_pair) - n_noisy_pairs
        if min(n_noisy_pairs, n_quiet_pairs) < _MIN_PAIRS_PER_GROUP:
            continue

        probe_weights = weights[probes]
        pair_errors = np.sqrt(1 / probe_weights[1:] + 1 / probe_weights[:-1])
        differences = np.abs(np.diff(signal.log2[0, probes])) / pair_errors
        quiet = np.median(differences[~is_noisy_pair])
        noisy = np.median(differences[is_noisy_pair])
        if 0 < quiet < noisy < math.inf:
            # Only a pair of two dim probes shows their extra variance in full. A pair with one
            # shows half of it.
            both_dim_fraction = (is_dim[1:] & is_dim[:-1]).sum() / n_noisy_pairs
            extra_variance = ((noisy / quiet) ** 2 - 1) * 2 / (1 + both_dim_fraction)
            weights[probes[is_dim]] *= max(1 / (1 + extra_variance), _MIN_DIM_WEIGHT)
            noise_ratios[chromosome] = np.array([quiet, noisy]) / np.median(differences)
    # Read-only like the signal's own tracks, so that the kernels are not compiled again.
    return as_signal(weights).log2[0], noise_ratios
