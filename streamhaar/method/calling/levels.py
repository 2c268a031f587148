"""Levels from -2 to 2, from samples' segments alone."""

import numpy as np

from streamhaar.method.calling.settings import ERRORS, SCATTERS
from streamhaar.method.records import Array

# A smaller shift than both is an artefact or a rare clone.
_SHARE_OF_A_COPY, _NEVER_SLIGHT = 0.3, 0.15
_PURE = 0.5  # one copy's step in the ratio, with no normal cells
_AROUND_A_GENE = 100e6  # bases that a lone gene of a panel speaks for: about an arm
_SURE = 10  # probes, from which a segment's own scatter is believed


def variances(segments: Array, samples: Array) -> Array:
    """Of the segments' means, were their probes independent."""
    probes, noise = segments["probes"], np.nan_to_num(samples["noise"])
    usual, own = np.repeat(noise**2, samples["segments"]) / probes, np.fmax(segments["se"] ** 2, 0)
    own[(segments["mean"] < -2) & (probes > 1)] = 0  # the logarithm of next to nothing is wild
    return np.asarray(np.where((probes >= _SURE) & (own > 0), own, np.maximum(own, usual)))


def extents(segments: Array, is_panel: bool) -> Array:
    """By probes alone a tiled gene would outweigh a genome; by bases alone, a centromere would."""
    bases = segments["end"] - segments["start"] + _AROUND_A_GENE * is_panel
    return np.asarray(np.sqrt(segments["probes"] * bases))


def weighted_median(values: Array, weights: Array) -> float:
    from streamhaar.method.calling.baseline import weighted_medians  # numba loads on first use

    values, weights = np.array([values, weights], float)
    return float(weighted_medians(values, weights, np.array([0, len(values)]))[0])


def levels_of(shifts: Array, variance: Array, profiles: Array, counts: Array) -> Array:
    """`shifts` are from the level expected of each segment. Each sample has `counts` of them."""
    slight = np.minimum(
        _SHARE_OF_A_COPY * np.log2(1 + np.nan_to_num(profiles["step"])), _NEVER_SLIGHT
    )
    # Most of the way to no copies; and three copies more, within what is usually asked.
    step = np.nan_to_num(profiles["step"], nan=_PURE)
    deep = np.log2(np.maximum(1 - 1.6 * step, 0.01)).clip(-1.4, -0.7).repeat(counts)
    amplified = np.log2(1 + 3 * step).clip(0.7, 1.2).repeat(counts)
    margin = np.sqrt(ERRORS**2 * variance + ((SCATTERS * profiles["scatter"]) ** 2).repeat(counts))
    margin, doubt = np.maximum(margin, slight.repeat(counts)) + 1e-9, np.sqrt(variance)
    is_extreme = (shifts + doubt < deep) | (shifts - doubt > amplified)
    return np.asarray(((shifts > margin).astype(np.int8) - (shifts < -margin)) << is_extreme)


def levels_of_copies(copies: Array, fraction: Array, base: Array | int, normal: Array) -> Array:
    """Against the `base` copies. A normal cell has `normal`. NaN where the copies are unknown."""
    halved = np.clip(copies, np.maximum(base // 2, 1), -(-base // 2))
    usual = np.where(normal == 1, halved, base)
    levels = np.sign(copies - usual) * (1 + ((copies == 0) & (normal == 2) | (copies > 2 * usual)))
    return np.asarray(np.where(fraction < 0.5, np.sign(levels), levels))


def levels_by_threshold(shifts: Array, thresholds: tuple[float, ...]) -> Array:
    deep, loss, gain, amplified = thresholds
    above = (shifts > gain).astype(np.int8) + (shifts > amplified)
    return np.asarray(above - (shifts <= loss) - (shifts <= deep), np.int8)
