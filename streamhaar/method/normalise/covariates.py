"""Smooth functions of GC, mappability, repeats and length, for a sample to be regressed on."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import uniform_filter1d

from ..records import Array
from .records import Bins

_KNOTS = {"gc": 7, "mappability": 4, "repeats": 3, "length": 4}
_WINDOWS = (5, 21, 101)  # bins; waves follow the GC of a bin's surroundings


def covariates(bins: Bins, index: Array) -> Array:
    """(covariate, bin), for some bins."""
    facts = {name: values[index] for name, values in bins.facts.items()}
    facts["length"] = np.log2(bins.length[index])
    rows = [row for name, values in facts.items() for row in _splines(values, _KNOTS[name])]
    if "gc" in facts and np.isfinite(gc := facts["gc"]).any():
        gc = np.nan_to_num(gc - np.nanmedian(gc))
        for width in _WINDOWS:
            rows += _splines(uniform_filter1d(gc, width), 2)
    return np.array(rows, np.float32).reshape(-1, len(index))


def _splines(values: Array, knots: int) -> list[Array]:
    known = np.isfinite(values)
    if not known.any():
        return []
    edges = np.unique(np.quantile(values[known], np.linspace(0.001, 0.999, knots)).round(6))
    if len(edges) < 2:
        return []
    held = np.where(known, values, np.median(values[known])).clip(edges[0], edges[-1])
    basis = BSpline.design_matrix(held, np.pad(edges, 2, "edge"), 2).toarray().T
    return [row - row.mean() for row in (*basis, *([] if known.all() else [1.0 * known]))]
