"""Fit samples group by group. Each sample's noise is surveyed as by `refine`, alone."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from streamhaar.method.joining import stacked
from streamhaar.method.joint.evidence import Sharing
from streamhaar.method.joint.fitting import fit_group
from streamhaar.method.records import Array, Segmented, Signal
from streamhaar.method.refine import segmenting as refine
from streamhaar.method.settings import Settings
from streamhaar.method.signal import as_signal, some_samples

SHARING = Sharing()


def segment(
    signal: Signal, bounds: Array, gaps: Sequence[Array], groups: Array, settings: Settings
) -> Segmented:
    """Whole samples. `groups` has a number for each."""
    surveys = [refine.pooled(refine.survey(one, bounds, settings)) for one in _each(signal)]
    return fit(signal, bounds, gaps, surveys, groups, settings)


def fit(
    signal: Signal,
    bounds: Array,
    gaps: Sequence[Array],
    surveys: Sequence[Array],
    groups: Array,
    settings: Settings,
) -> Segmented:
    order, fits = np.argsort(groups, kind="stable"), []
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        if len(rows) == 1:
            one = some_samples(signal, slice(rows[0], rows[0] + 1))
            fits.append(refine.fit(one, bounds, gaps[rows[0]], surveys[rows[0]], settings))
        else:
            group = as_signal(*(track[rows] if len(track) > 1 else track for track in signal))
            surveyed = np.stack([surveys[row] for row in rows], axis=1)
            fits.append(_fit_jointly(group, bounds, [gaps[r] for r in rows], surveyed, settings))
    segments, sigmas = stacked(fits)
    segments["sample"] = order[segments["sample"]]
    by_sample = np.argsort(segments["sample"], kind="stable")
    return Segmented(segments[by_sample], sigmas[np.argsort(order)])


def _each(signal: Signal) -> list[Signal]:
    return [some_samples(signal, slice(row, row + 1)) for row in range(len(signal.log2))]


def _fit_jointly(
    signal: Signal, bounds: Array, gaps: list[Array], surveys: Array, settings: Settings
) -> Segmented:
    """`surveys` are (chromosome, sample)."""
    trusts, dimmer = zip(
        *(refine.trust_of(s, bounds, settings) for s in _each(signal)), strict=True
    )
    trust = as_signal(np.stack(trusts)).log2 if signal.intensity.size else signal.weight
    padded = np.full((len(gaps), max(map(len, gaps))), -1, np.int64)
    for row, own in zip(padded, gaps, strict=True):
        row[: len(own)] = own
    tracks, constants = (signal.log2, signal.weight, trust), (refine.TUNING, SHARING)
    segments = [
        fit_group(tracks, span, padded, survey, settings.penalty, *constants)
        for span, survey in zip(pairwise(bounds.tolist()), surveys, strict=True)
    ]
    plain = np.where(surveys["probes"] > 0, surveys["plain"], np.nan).T
    return Segmented(np.concatenate(segments), plain[..., None] * np.stack(dimmer))
