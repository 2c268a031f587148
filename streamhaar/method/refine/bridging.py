"""`refine` on a gene panel: each island is segmented alone, and the gaps are then bridged.

An island's probes share an error, so it counts as one measurement however many they are.
"""

from itertools import pairwise

import numpy as np

from streamhaar.method.islands import GAP
from streamhaar.method.records import Array, Segmented, Signal
from streamhaar.method.refine.segmenting import segment
from streamhaar.method.settings import Settings

_USUAL_ERROR = 0.05  # log2; what an island's probes share, where no reference has measured it
_BORROWED = 5  # neighbouring islands' worth of that error, in the sample's own estimate
_BETWEEN_BREAKS = 100e6  # bases, in a tumour
_NEW_LEVEL = 4.0  # what a free mean costs, in twice the log-likelihood
_CLOSE, _HALF_A_COPY = 0.1, 0.3


def segment_islands(
    signal: Signal,
    shared_error: Array,
    places: tuple[Array, Array],
    bounds: Array,
    islands: Array,
    gaps: Array,
    settings: Settings,
) -> Segmented:
    """One whole sample. `places` are the probes' starts and ends. None of `gaps` is bridged.

    `shared_error` is NaN where no reference has measured it.
    """
    pieces, sigmas = segment(signal, bounds, np.union1d(islands, gaps), settings, None)
    if not len(pieces):
        return Segmented(pieces, sigmas)
    walls, is_known = np.union1d(bounds, gaps), shared_error > 0
    error = np.where(is_known, shared_error, _USUAL_ERROR)
    apart = _apart(pieces, places, walls)
    error *= _unruliness(pieces["mean"], error[pieces["first"]], apart >= GAP)

    # The parts of a gene stray as whole genes do, and a breakpoint inside one is rare.
    is_inside = (apart < GAP) & is_known[pieces["first"]]
    parts = _with_errors(pieces, error)
    pieces = _bridged(pieces, parts, np.where(is_inside, apart, np.nan), settings, _HALF_A_COPY)

    pieces, apart = _with_errors(pieces, error), _apart(pieces, places, walls)
    # A lone amplicon fails for a variant under its primer, so its depth alone proves no loss.
    # Its faults are its own, too, and no smaller in a quiet sample.
    lone, least = pieces["probes"] == 1, np.fmax(-pieces["mean"] / 2, shared_error[pieces["first"]])
    pieces["se"][lone] = np.maximum(pieces["se"], least)[lone]
    across = np.where(apart >= GAP, apart, np.nan)
    return Segmented(_bridged(pieces, pieces, across, settings, _CLOSE), sigmas)


def _apart(pieces: Array, places: tuple[Array, Array], walls: Array) -> Array:
    """Each piece's distance from the one before; NaN where a wall stands between them."""
    first, last = pieces["first"], pieces["stop"] - 1
    apart = np.append(0, places[0][first[1:]].astype(np.int64) - places[1][last[:-1]])
    is_open = np.diff(np.searchsorted(walls, first, "right"), prepend=-1) == 0
    return np.where(is_open, apart, np.nan)


def _with_errors(pieces: Array, error: Array) -> Array:
    pieces = pieces.copy()
    pieces["se"] = np.fmax(pieces["se"], error[pieces["first"]])
    return pieces


def _unruliness(means: Array, error: Array, is_open: Array) -> float:
    """This sample's errors against the usual ones. Most neighbours have the same copies."""
    steps = (np.abs(np.diff(means)) / np.hypot(error[1:], error[:-1]))[is_open[1:]]
    return max(float(np.median(np.append(steps / 0.6745, np.ones(_BORROWED)))), 0.25)


def _bridged(pieces: Array, judged: Array, apart: Array, settings: Settings, close: float) -> Array:
    """Joins `pieces` as `judged` fit best, but never across a NaN of `apart`."""
    odds = np.expm1(np.clip(np.nan_to_num(apart) / _BETWEEN_BREAKS, 1e-9, 1))
    costs = settings.penalty * (_NEW_LEVEL - 2 * np.log(odds))
    joined = [
        _joined(pieces[a:b][c:d])
        for a, b in pairwise([*np.flatnonzero(np.isnan(apart)), len(pieces)])
        for c, d in pairwise(best_cuts(judged[a:b], costs[a:b], close))
    ]
    return np.concatenate(joined)


def _misfits(pieces: Array, close: float) -> Array:
    """Of one level for the pieces from each one on, as chi squared.

    It is infinite if any piece would contradict that level: however noisy, a gene is never given
    a change that its own probes do not show. Means within `close` never contradict it.
    """
    back = pieces[::-1]
    means, trust, weight = back["mean"], back["se"] ** -2.0, back["weight"]
    level = np.cumsum(means * weight) / np.cumsum(weight)
    away = np.maximum(np.maximum.accumulate(means) - level, level - np.minimum.accumulate(means))
    shifts = means - means[0]
    misfits = np.cumsum(trust * shifts**2) - np.cumsum(trust * shifts) ** 2 / np.cumsum(trust)
    misfits[away > np.clip(np.abs(level) * 2 / 3, close, _HALF_A_COPY)] = np.inf
    misfits[0] = 0
    return np.asarray(misfits[::-1])


def best_cuts(pieces: Array, costs: Array, close: float) -> list[int]:
    """The partition with the least misfit and cost. `costs` are of a cut before each piece."""
    best, firsts = np.zeros(len(pieces) + 1), [0, 0]
    best[1] = costs[0]
    for stop in range(2, len(pieces) + 1):
        totals = best[:stop] + costs[:stop] + _misfits(pieces[:stop], close)
        firsts.append(int(totals.argmin()))
        best[stop] = totals.min()
    cuts = [len(pieces)]
    while cuts[-1]:
        cuts.append(firsts[cuts[-1]])
    return cuts[::-1]


def _joined(pieces: Array) -> Array:
    if len(pieces) == 1:
        return pieces
    whole, shares = pieces[:1].copy(), pieces["weight"] / pieces["weight"].sum()
    whole["stop"], whole["probes"] = pieces["stop"][-1], pieces["probes"].sum()
    whole["weight"], whole["mean"] = pieces["weight"].sum(), shares @ pieces["mean"]
    whole["se"] = np.linalg.norm(shares * pieces["se"])
    return whole
