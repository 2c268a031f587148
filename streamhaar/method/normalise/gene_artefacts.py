"""Artefacts that shift whole genes of a targeted panel without any change in copy number.

Degraded DNA loses its GC-rich genes, and so looks like a tumour with deletions. But it also loses
the GC-rich amplicons within each gene, which a change in copy number cannot do. So the principal
components of the contrasts within genes measure each sample's artefacts, and the genes' means are
regressed on those.

An island is a cluster of bins, usually one gene. `islands` holds each island's first bin, and then
the number of bins.
"""

import numpy as np

from streamhaar.method.target_clusters import cluster_means
from streamhaar_storage.array_types import FloatArray, IntArray

_MAX_PATTERNS = 8
_SAMPLES_PER_PATTERN = 8
_REWEIGHTING_ROUNDS = 10
_DEGREES_OF_FREEDOM = 4  # of the Student's t distribution that gives the robust weights
_MAD_TO_SD = 1.48  # for Gaussian noise
_ONE_SD_QUANTILE = 0.68  # of the absolute values of Gaussian noise
_MAX_LOG2 = 8  # values are clipped here, since an empty bin is at -inf
_MAX_CONTRAST = 6.0  # in units of a bin's median contrast
_MIN_SPREAD = 0.02  # log2; no estimate of spread is believed to be smaller

# At least this fraction of the samples is unchanged, even at a driver of their one tumour type.
_UNCHANGED_FRACTION = 0.25
# In units of the unchanged samples' scatter. A larger residual is plainly a real change, and its
# height says no more about the sample.
_CLEAR_CHANGE = 8.0
_MIN_SAMPLES_FOR_ERROR = 3
_PRIOR_SAMPLES = 4  # the weight of the median island's error, since few samples can agree by chance


def fit_artefacts(logs: FloatArray, islands: IntArray) -> tuple[FloatArray, FloatArray]:
    """Find the artefacts in (sample, bin) log2 values that are centred on each bin's median.

    Returns:
        A (bin,) correction to add to those medians, and the (pattern, bin) artefacts.
    """
    sizes = np.diff(islands)
    logs = np.nan_to_num(logs).clip(-_MAX_LOG2, _MAX_LOG2)
    weight = np.ones(logs.shape[1])
    for _ in range(2):
        within = logs - np.repeat(cluster_means(logs, weight, islands), sizes, axis=1)
        weight = np.maximum(np.median(np.abs(within), axis=0), 2 * _MIN_SPREAD) ** -2.0
    weight[~logs.any(axis=0)] = 0

    contrasts = (within * np.sqrt(weight)).clip(-_MAX_CONTRAST, _MAX_CONTRAST)
    contrasts -= contrasts.mean(axis=0)
    pattern_count = min(len(logs) // _SAMPLES_PER_PATTERN, _MAX_PATTERNS)
    _, eigenvectors = np.linalg.eigh(contrasts @ contrasts.T)
    scores = eigenvectors[:, ::-1][:, :pattern_count] * np.sqrt(len(logs))
    design = np.column_stack([np.ones(len(logs)), scores])

    means = np.nan_to_num(cluster_means(logs, weight, islands))
    slopes = np.repeat(_island_slopes(means, design), sizes, axis=1)
    slopes += _bin_slopes(logs - np.repeat(means, sizes, axis=1), design)
    return slopes[0].astype(np.float32), slopes[1:].astype(np.float32)


def _ridge_slopes(
    values: FloatArray, design: FloatArray, weight: FloatArray, ridge: FloatArray
) -> FloatArray:
    """Regress each column of `values` on `design` by weighted ridge regression.

    `values` and `weight` are (sample, column), `design` is (sample, term), and the penalties
    `ridge` are (column, term). The result is (term, column).
    """
    terms = design.shape[1]
    weight = weight / weight.mean(axis=0)
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    gram = (weight.T @ products).reshape(-1, terms, terms) + ridge[..., None] * np.eye(terms)
    targets = (weight * values).T @ design
    return np.asarray(np.linalg.solve(gram, targets[..., None])[..., 0].T)


def _bin_slopes(contrasts: FloatArray, design: FloatArray) -> FloatArray:
    """Return the (term, bin) slopes of the contrasts within islands, with Student's t weights."""
    weight = np.ones_like(contrasts)
    for _ in range(_REWEIGHTING_ROUNDS):
        slopes = _ridge_slopes(contrasts, design, weight, np.ones((1, design.shape[1])))
        residuals = np.abs(contrasts - design @ slopes)
        residuals /= np.maximum(np.median(residuals, axis=0), _MIN_SPREAD)
        sample_scale = np.maximum(np.median(residuals, axis=1, keepdims=True), 0.5)
        weight = 1 / (_DEGREES_OF_FREEDOM * sample_scale**2 + residuals**2)
    return slopes


def _island_slopes(means: FloatArray, design: FloatArray) -> FloatArray:
    """Return the (term, island) slopes of the islands' means, by robust regression.

    Real changes are treated as outliers however common they are, and the samples with the fewest
    count most. Where a driver scatters an island, its slopes are shrunk, since they would follow
    the driver by chance.
    """
    weight = np.ones_like(means)
    ridge = np.ones((means.shape[1], design.shape[1]))
    for _ in range(_REWEIGHTING_ROUNDS):
        slopes = _ridge_slopes(means, design, weight, ridge)
        residuals = np.abs(means - design @ slopes)
        slope_sd = _MAD_TO_SD * np.maximum(np.median(np.abs(slopes[1:]), axis=1), _MIN_SPREAD / 2)
        ridge[:, 1:] = np.mean(residuals.clip(max=1) ** 2, axis=0)[:, None] / slope_sd**2
        residuals /= np.maximum(np.quantile(residuals, _UNCHANGED_FRACTION, axis=0), _MIN_SPREAD)
        burden = np.mean(residuals.clip(max=_CLEAR_CHANGE) ** 2, axis=1, keepdims=True)
        burden = np.maximum(burden, np.quantile(burden, 0.1) + 1e-6)
        weight = 1 / (_DEGREES_OF_FREEDOM + residuals**2) / burden
    return slopes


def island_errors(means: FloatArray) -> FloatArray:
    """Estimate the standard deviation of each island's mean, from (sample, island) log2 means.

    The estimates are shrunk towards their median. All are 0 if there are too few samples.
    """
    errors = np.full(means.shape[1], np.nan, np.float32)
    for island, column in enumerate(means.T):
        known = column[np.isfinite(column)]
        if len(known) >= _MIN_SAMPLES_FOR_ERROR:
            errors[island] = _quieter_side_spread(known)
    if np.isnan(errors).all():
        return np.zeros_like(errors)
    typical = float(np.nanmedian(errors))
    errors = np.nan_to_num(errors, nan=typical)
    own_weight = len(means) / (len(means) + _PRIOR_SAMPLES)
    return np.asarray(np.sqrt(own_weight * errors**2 + (1 - own_weight) * typical**2))


def _quieter_side_spread(values: FloatArray) -> float:
    """Return the spread about 0 of all values, or of the positive or negative ones if that is less.

    A driver recurs in one direction, so the quieter side is the one that shows the error.
    """
    spreads = [np.quantile(np.abs(values), _ONE_SD_QUANTILE)]
    for side in (values[values >= 0], -values[values < 0]):
        if 5 * len(side) >= len(values):
            # The estimate is raised by what sampling error could have taken from it.
            spreads.append(np.quantile(side, _ONE_SD_QUANTILE) * (1 + len(side) ** -0.5))
    return max(float(min(spreads)), _MIN_SPREAD)
