"""HaarSeg's intermediate results on one chromosome of one sample, for people to look at.

Segmentation never stores the wavelet coefficients or the thresholds. These functions compute them
again with the same kernels, for `streamhaar.subbands` and for the plot of the subbands.
"""

from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamhaar.method.haar.kernels.scan import scan_block
from streamhaar.method.haar.kernels.selection import significant_peak_ranks
from streamhaar.method.haar.kernels.transform import haar_coefficients
from streamhaar.method.haar.plan import make_plan
from streamhaar.method.haar.records import BRACKET, ScanPlan
from streamhaar.method.records import Signal
from streamhaar.method.settings import Settings
from streamhaar.method.signal import as_signal, valid_probes
from streamhaar_storage.array_types import FloatArray, IntArray


class LevelThreshold(NamedTuple):
    """The outcome of false discovery rate thresholding at one wavelet level."""

    level: int
    kept: IntArray  # the probe indices of the peaks that passed
    threshold: float  # the height that a peak needed, in standard deviations of the noise


def compute_subbands(signal: Signal, levels: tuple[int, int]) -> FloatArray:
    """Return the Haar coefficients as (level, probe), from the first of `levels` to the last.

    `signal` is one chromosome of one sample. The result is NaN at missing probes, and at levels
    for which the chromosome is too short.
    """
    indices, padded, plan = _pad_valid_probes(signal, Settings(levels=levels))
    n_levels = levels[1] - levels[0] + 1
    subbands = np.full((n_levels, signal.log2.shape[1]), np.nan)
    if len(indices) and plan.min_level <= plan.max_level:
        coefficients = haar_coefficients(padded, plan._replace(tile=len(indices)))
        subbands[: len(coefficients), indices] = coefficients
    return subbands


def level_thresholds(
    signal: Signal, settings: Settings, sigmas: FloatArray
) -> list[LevelThreshold]:
    """Return the significant peaks and the threshold at each level that the chromosome allows.

    `signal` is one chromosome of one sample, and `sigmas` holds the noise of its quiet and its
    noisy positions. HaarSeg's rule is applied whichever method `settings` names.
    """
    indices, padded, plan = _pad_valid_probes(signal, replace(settings, method="haar"))
    if not len(indices):
        return []
    # An infinite bracket collects no differences, and a floor of 0 keeps every peak.
    brackets = np.array([[(np.inf, np.inf, 0.0)] * 2], BRACKET)
    tables = scan_block(padded, np.array([[0, padded.log2.shape[1]]]), brackets, plan)

    thresholds = []
    for level, state in enumerate(tables.states[0, 0], plan.min_level):
        # Ranks leave out the padding, so they index the valid probes.
        ranks = significant_peak_ranks(tables.peaks, level, state["peaks"], sigmas, plan.q)
        # The Benjamini-Hochberg cut-off. If no peak passed, it is the one that the tallest missed.
        p_value = plan.q * max(len(ranks), 1) / max(state["peaks"], 1)
        height = -NormalDist().inv_cdf(p_value / 2)
        thresholds.append(LevelThreshold(level, indices[ranks], height))
    return thresholds


def _pad_valid_probes(signal: Signal, settings: Settings) -> tuple[IntArray, Signal, ScanPlan]:
    """Drop the missing probes and mirror both ends, so that one scan covers every valid probe.

    Returns the indices of the valid probes, the padded signal, and the plan for scanning it.
    """
    indices = np.flatnonzero(valid_probes(signal, slice(None))[0])
    bounds = np.array([0, max(len(indices), 1)])
    plan = make_plan(settings, bounds, signal.weight.size > 0, signal.intensity.size > 0)
    margin = plan.margin if len(indices) else 0

    def pad(track: FloatArray) -> FloatArray:
        return np.pad(track[0, indices], margin, "symmetric")

    weight = pad(signal.weight) if plan.weighted else None
    intensity = pad(signal.intensity) if plan.has_intensity else None
    return indices, as_signal(pad(signal.log2), weight, intensity), plan
