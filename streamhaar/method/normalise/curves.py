"""Smooth functions of the bins' GC, mappability, repeats and length: quadratic splines.

Each covariate is kept as one row of places among its knots, not as a row for each spline. Between
knots k and k + 1 a spline rises by `a t + b t²`, where t is `place - k`, held between 0 and 1.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag
from scipy.ndimage import uniform_filter1d

from streamhaar.method.normalise.passes import expectation, places_among, ramp_means
from streamhaar.method.normalise.records import Bins, gathered
from streamhaar.method.records import Array

_KNOTS = {"gc": 7, "mappability": 4, "repeats": 3, "length": 4}
_WINDOWS = (5, 21, 101)  # bins; waves follow the GC of a bin's surroundings


class Curves(NamedTuple):
    places: Array  # (covariate, bin)
    ramps: Array  # (ramp, 2): its covariate, and its k
    rises: Array  # (spline, 2 * ramp): each ramp's a and b
    means: Array  # of the splines, over the bins

    def at(self, index: Array) -> Array:
        """(spline, bin), each about its mean."""
        t = (self.places[:, index][self.ramps[:, 0]] - self.ramps[:, 1:]).clip(0, 1)
        powers = np.stack([t, t * t], axis=1).reshape(-1, len(index))
        return np.asarray(self.rises @ powers - self.means[:, None])

    def added(self, centre: Array, rows: Array, coefficients: Array) -> Array:
        """`centre + coefficients @ (the rows, and then the splines)`, at every bin."""
        plain, own = coefficients[: len(rows)], coefficients[len(rows) :]
        terms = np.concatenate([plain, own @ self.rises, [-own @ self.means]], dtype=np.float32)
        return expectation(centre, rows, self.places, self.ramps, terms)


def curves_of(bins: Bins, index: Array) -> Curves:
    facts = {name: gathered(values, index) for name, values in bins.facts.items()}
    if np.ptp(length := gathered(bins.length, index)):
        facts["length"] = np.log2(length)
    found = [one for name, values in facts.items() for one in _splines(values, _KNOTS[name])]
    if "gc" in facts and len(known := _known_in_order(gc := facts["gc"])):
        gc = np.where(np.isnan(gc), 0, gc - gc.dtype.type(_quantiles(known, 0.5)))
        found += [one for width in _WINDOWS for one in _splines(uniform_filter1d(gc, width), 2)]
    places = np.array([place for place, _ in found], np.float32).reshape(-1, len(index))
    pairs = [(n, k) for n, (_, rises) in enumerate(found) for k in range(rises.shape[1] // 2)]
    ramps = np.array(pairs, np.int64).reshape(-1, 2)
    rises = block_diag(np.empty((0, 0)), *(rises for _, rises in found))
    return Curves(places, ramps, rises, rises @ ramp_means(places, ramps))


def _splines(values: Array, knots: int) -> list[tuple[Array, Array]]:
    """Places and rises: of the values, and if some are unknown, of whether they are."""
    if not len(known := _known_in_order(values)):
        return []
    edges = np.unique(_quantiles(known, np.linspace(0.001, 0.999, knots)).round(6))
    if len(edges) < 2:
        return []
    basis = BSpline(np.pad(edges, 2, "edge"), np.eye(len(edges) + 1), 2)
    whole = basis(edges[1:]) - basis(edges[:-1])
    slopes = basis(edges[:-1], nu=1) * np.diff(edges)[:, None]
    rises = np.stack([slopes, whole - slopes], axis=1).reshape(-1, len(edges) + 1).T
    if len(known) == len(values):
        return [(places_among(values.astype(float, copy=False), edges), rises)]
    is_known = np.isfinite(values)
    held = np.where(is_known, values, _quantiles(known, 0.5)).astype(float, copy=False)
    return [(places_among(held, edges), rises), (is_known, np.array([[1.0, 0]]))]


def _known_in_order(values: Array) -> Array:
    ordered = np.sort(values)
    return ordered[: np.searchsorted(ordered, ordered.dtype.type(np.inf))]


def _quantiles(ordered: Array, shares: Array | float) -> Array:
    place = np.multiply(shares, len(ordered) - 1)
    low, high = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)]
    return np.asarray(low + (high - low) * (place % 1))
