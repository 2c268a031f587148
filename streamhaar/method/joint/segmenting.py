"""The entry points of joint segmentation, which fits each group of related samples together.

Each sample's noise is surveyed on its own, as by `refine`. A sample that is alone in its group gets
exactly the result of `refine`.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from streamhaar.method.joint.fitting import JointTuning, fit_group
from streamhaar.method.records import Segmented, Signal, concatenate_samples
from streamhaar.method.refine import segmenting as refine
from streamhaar.method.refine.records import SurveyArray
from streamhaar.method.settings import Settings
from streamhaar.method.signal import as_signal, slice_samples
from streamhaar_storage.array_types import IntArray

JOINT_TUNING = JointTuning()


def segment(
    signal: Signal, bounds: IntArray, gaps: Sequence[IntArray], groups: IntArray, settings: Settings
) -> Segmented:
    """Survey the noise of whole samples, and segment them. The arguments are those of `fit`."""
    surveys = [
        refine.pooled(refine.survey(sample, bounds, settings)) for sample in _split_samples(signal)
    ]
    return fit(signal, bounds, gaps, surveys, groups, settings)


def fit(
    signal: Signal,
    bounds: IntArray,
    gaps: Sequence[IntArray],
    surveys: Sequence[SurveyArray],
    groups: IntArray,
    settings: Settings,
) -> Segmented:
    """Segment samples group by group, and return the results in the samples' original order.

    Args:
        signal: The samples.
        bounds: The index of each chromosome's first probe, and then the end of the last.
        gaps: For each sample, the indices of the probes that follow a gap.
        surveys: For each sample, the pooled noise survey of each chromosome.
        groups: Each sample's group number.
        settings: The segmentation settings.
    """
    order = np.argsort(groups, kind="stable")
    group_starts = np.flatnonzero(np.diff(groups[order])) + 1
    results = []
    for rows in np.split(order, group_starts):
        if len(rows) == 1:
            row = rows[0]
            sample = slice_samples(signal, slice(row, row + 1))
            results.append(refine.fit(sample, bounds, gaps[row], surveys[row], settings))
        else:
            # A track with a single row is shared by all samples.
            group = as_signal(*(track[rows] if len(track) > 1 else track for track in signal))
            group_gaps = [gaps[row] for row in rows]
            group_surveys = np.stack([surveys[row] for row in rows], axis=1)
            results.append(_fit_one_group(group, bounds, group_gaps, group_surveys, settings))

    segments, sigmas = concatenate_samples(results)
    segments["sample"] = order[segments["sample"]]
    by_sample = np.argsort(segments["sample"], kind="stable")
    return Segmented(segments[by_sample], sigmas[np.argsort(order)])


def _split_samples(signal: Signal) -> list[Signal]:
    return [slice_samples(signal, slice(row, row + 1)) for row in range(len(signal.log2))]


def _fit_one_group(
    signal: Signal, bounds: IntArray, gaps: list[IntArray], surveys: SurveyArray, settings: Settings
) -> Segmented:
    """Segment one group, given its surveys as (chromosome, sample).

    The segments are sorted by chromosome and then by sample, which the caller must correct.
    """
    sample_weights = []
    noise_ratios = []
    for sample in _split_samples(signal):
        weights, ratios = refine.fit_weights(sample, bounds, settings)
        sample_weights.append(weights)
        noise_ratios.append(ratios)
    # Without intensities, the weights for the fit are just the signal's own.
    has_intensity = signal.intensity.size > 0
    fit_weights = as_signal(np.stack(sample_weights)).log2 if has_intensity else signal.weight
    tracks = (signal.log2, signal.weight, fit_weights)

    # The kernel needs a rectangular array. It ignores the padding, which is in no chromosome.
    padded_gaps = np.full((len(gaps), max(map(len, gaps))), -1, np.int64)
    for row, sample_gaps in zip(padded_gaps, gaps, strict=True):
        row[: len(sample_gaps)] = sample_gaps

    segments = []
    for probe_range, survey in zip(pairwise(bounds.tolist()), surveys, strict=True):
        found = fit_group(
            tracks, probe_range, padded_gaps, survey, settings.penalty, refine.TUNING, JOINT_TUNING
        )
        segments.append(found)
    noise = np.where(surveys["probes"] > 0, surveys["plain"], np.nan).T
    return Segmented(np.concatenate(segments), noise[..., None] * np.stack(noise_ratios))
