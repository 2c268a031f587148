"""`refine` in two steps: survey each chromosome's noise, then fit each in the light of them all.

A chromosome is always seen whole, so no chunking can change the answer.
"""

import math
from itertools import pairwise

import numpy as np

from streamhaar.method.records import Array, Segmented, Signal
from streamhaar.method.refine.fitting import fit_sample, survey_sample
from streamhaar.method.refine.records import Tuning
from streamhaar.method.settings import Settings
from streamhaar.method.signal import as_signal, valid_probes

TUNING = Tuning()
_BORROWED = 100  # probes' worth of the sample's noise, in each chromosome's estimate


def segment(
    signal: Signal, bounds: Array, gaps: Array, settings: Settings, tile: int | None
) -> Segmented:
    """One whole sample."""
    return fit(signal, bounds, gaps, pooled(survey(signal, bounds, settings)), settings)


def survey(signal: Signal, bounds: Array, settings: Settings) -> Array:
    return survey_sample(signal.log2[0], trust_of(signal, bounds, settings)[0], bounds)


def pooled(surveys: Array) -> Array:
    """A short chromosome says little about its noise, and none says much about the tails."""
    steps = np.maximum(surveys["probes"] - 1, 0)
    if not steps.any():
        return surveys
    shared = surveys.copy()
    for name in ("sigma", "plain"):
        each, order = surveys[name], np.argsort(surveys[name])
        usual = each[order[np.searchsorted(steps[order].cumsum(), steps.sum() / 2)]]
        shared[name] = usual + (each - usual) * steps / (steps + _BORROWED)
        if name == "sigma":  # floors and fills make a chromosome look quieter than it is
            shared[name] = np.maximum(shared[name], usual / 2)
    for name in ("down", "up"):
        shared[name] = (surveys[name] * steps).sum() / steps.sum()
    return shared


def fit(
    signal: Signal, bounds: Array, gaps: Array, surveys: Array, settings: Settings
) -> Segmented:
    trust, dimmer = trust_of(signal, bounds, settings)
    tracks = signal.log2[0], signal.weight[0], trust
    segments = fit_sample(*tracks, bounds, gaps, surveys, settings.penalty, TUNING)
    sigmas = np.where(surveys["probes"] > 0, surveys["plain"], np.nan)[:, None] * dimmer
    return Segmented(segments, sigmas[None])


@np.errstate(over="ignore", invalid="ignore")  # from huge values, which medians do not mind
def trust_of(signal: Signal, bounds: Array, settings: Settings) -> tuple[Array, Array]:
    """One weight for each probe, from all the side information.

    And for each chromosome, its quiet and dim probes' noise as shares of the whole's.
    """
    shares = np.ones((len(bounds) - 1, 2))
    if not signal.intensity.size:
        return signal.weight[0], shares
    valid = valid_probes(signal, slice(None))[0]
    trust = signal.weight[0].copy() if signal.weight.size else np.ones_like(signal.log2[0])
    for number, (first, stop) in enumerate(pairwise(bounds)):
        index = first + np.flatnonzero(valid[first:stop])
        dim, weight = signal.intensity[0, index] < settings.dim_threshold, trust[index]
        if not 10 <= (noisy := dim[1:] | dim[:-1]).sum() <= len(index) - 11:
            continue
        steps = np.abs(np.diff(signal.log2[0, index])) / np.sqrt(1 / weight[1:] + 1 / weight[:-1])
        quiet, loud = np.median(steps[~noisy]), np.median(steps[noisy])
        if 0 < quiet < loud < math.inf:
            # Only the steps between two dim probes show their noise undiluted.
            both = (dim[1:] & dim[:-1]).sum() / noisy.sum()
            trust[index[dim]] *= max(1 / (1 + ((loud / quiet) ** 2 - 1) * 2 / (1 + both)), 1e-3)
            shares[number] = np.array([quiet, loud]) / np.median(steps)
    return as_signal(trust).log2[0], shares
