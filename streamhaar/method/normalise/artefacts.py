"""What moves a gene panel's islands as wholes, and is no change of copies.

Poor DNA loses its GC-rich genes, and looks like a tumour that has. But it also loses the GC-rich
amplicons within each gene, which copies cannot do. So contrasts within genes tell the artefacts.
"""

import numpy as np

from streamhaar.method.islands import island_means
from streamhaar.method.records import Array

_MOST_PATTERNS, _SAMPLES_EACH = 8, 8
_ROUNDS = 10
_FARTHEST = 6.0  # times a bin's median contrast
_LEAST = 0.02  # log2; no spread is believed to be smaller
_UNCHANGED = 0.25  # of the samples, at the least, even at a driver of their one kind of tumour
_PLAIN = 8.0  # times their scatter: a change, whose height says no more about the sample
_FEWEST = 3  # samples that give a spread


def artefacts(logs: Array, islands: Array) -> tuple[Array, Array]:
    """From (sample, bin) log2 values about their medians: a better centre, and (pattern, bin)."""
    sizes = np.diff(islands)
    logs = np.nan_to_num(logs).clip(-8, 8)
    weight = np.ones(logs.shape[1])
    for _ in range(2):
        within = logs - np.repeat(island_means(logs, weight, islands), sizes, axis=1)
        weight = np.maximum(np.median(np.abs(within), axis=0), 2 * _LEAST) ** -2.0
    weight[~logs.any(axis=0)] = 0
    contrasts = (within * np.sqrt(weight)).clip(-_FARTHEST, _FARTHEST)
    contrasts -= contrasts.mean(axis=0)
    count = min(len(logs) // _SAMPLES_EACH, _MOST_PATTERNS)
    scores = np.linalg.eigh(contrasts @ contrasts.T)[1][:, ::-1][:, :count] * np.sqrt(len(logs))
    design = np.column_stack([np.ones(len(logs)), scores])
    means = np.nan_to_num(island_means(logs, weight, islands))
    rows = np.repeat(_of_islands(means, design), sizes, axis=1)
    rows += _of_bins(logs - np.repeat(means, sizes, axis=1), design)
    return rows[0].astype(np.float32), rows[1:].astype(np.float32)


def _slopes(values: Array, design: Array, weight: Array, ridge: Array) -> Array:
    """(term, column), by weighted least squares. `ridge` is (column, term)."""
    terms, weight = design.shape[1], weight / weight.mean(axis=0)
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    normal = (weight.T @ products).reshape(-1, terms, terms) + ridge[..., None] * np.eye(terms)
    return np.asarray(np.linalg.solve(normal, ((weight * values).T @ design)[..., None])[..., 0].T)


def _of_bins(contrasts: Array, design: Array) -> Array:
    """Robust slopes, as for Student's t."""
    weight = np.ones_like(contrasts)
    for _ in range(_ROUNDS):
        slopes = _slopes(contrasts, design, weight, np.ones((1, design.shape[1])))
        away = np.abs(contrasts - design @ slopes)
        away /= np.maximum(np.median(away, axis=0), _LEAST)
        usual = np.maximum(np.median(away, axis=1, keepdims=True), 0.5)
        weight = 1 / (4 * usual**2 + away**2)
    return slopes


def _of_islands(means: Array, design: Array) -> Array:
    """Real changes are outliers, however common, and the samples with the fewest count most.

    Where a driver scatters an island, its slopes are shrunk: they would follow it by chance.
    """
    weight, ridge = np.ones_like(means), np.ones((means.shape[1], design.shape[1]))
    for _ in range(_ROUNDS):
        slopes = _slopes(means, design, weight, ridge)
        away = np.abs(means - design @ slopes)
        usual = 1.48 * np.maximum(np.median(np.abs(slopes[1:]), axis=1), _LEAST / 2)
        ridge[:, 1:] = np.mean(away.clip(max=1) ** 2, axis=0)[:, None] / usual**2
        away /= np.maximum(np.quantile(away, _UNCHANGED, axis=0), _LEAST)
        altered = np.mean(away.clip(max=_PLAIN) ** 2, axis=1, keepdims=True)
        weight = 1 / (4 + away**2) / np.maximum(altered, np.quantile(altered, 0.1) + 1e-6)
    return slopes


def shared_errors(means: Array) -> Array:
    """How each island's mean varies among (sample, island); 0 if too few samples tell.

    A driver recurs in one direction, so the quieter side of 0 is the one that shows the error.
    """
    errors = np.full(means.shape[1], np.nan, np.float32)
    for island, column in enumerate(means.T):
        if len(known := column[np.isfinite(column)]) >= _FEWEST:
            sides = [s for s in (known[known >= 0], -known[known < 0]) if 5 * len(s) >= len(known)]
            # Each side is given what chance could have taken from it.
            spreads = [np.quantile(side, 0.68) * (1 + len(side) ** -0.5) for side in sides]
            errors[island] = max(min(np.quantile(np.abs(known), 0.68), *spreads), _LEAST)
    if np.isnan(errors).all():
        return np.zeros_like(errors)
    usual = float(np.nanmedian(errors))
    trust = len(means) / (len(means) + 4)  # a few can agree by chance
    return np.asarray(
        np.sqrt(trust * np.nan_to_num(errors, nan=usual) ** 2 + (1 - trust) * usual**2)
    )
