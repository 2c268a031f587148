"""One sample against a model. It depends on nothing else, so no chunking can change it."""

from functools import cached_property

import numpy as np

from streamhaar.method.normalise.model import Model, Stratum, freedom, identity
from streamhaar.method.normalise.passes import take_logarithms, variances
from streamhaar.method.normalise.ranks import median
from streamhaar.method.normalise.records import Fit, gathered
from streamhaar.method.normalise.regression import regress
from streamhaar.method.records import Array
from streamhaar.method.refine.segmenting import segment
from streamhaar.method.settings import Settings
from streamhaar.method.signal import as_signal
from streamhaar_storage.model.empty_bins import LOG2_FLOOR, find_dropouts, half_read_log2

_REFINE = Settings(method="refine")
_BLOCK = 100  # bins that are taken to share a copy number, before any segment is known
_NOWHERE = np.empty(0, np.int64)


def logarithms(values: Array, is_depth: bool) -> Array:
    """NaN where nothing was measured, and -inf where nothing was read."""
    with np.errstate(over="ignore"):
        logs = np.array(values, np.float32, order="C")
    take_logarithms(logs.reshape(-1), is_depth)
    return logs


def fit_sample(values: Array, model: Model, levels: bool = False) -> Fit:
    """Regress, segment, and regress again within the segments, which so keep their height."""
    bins, panel = model.bins, model.panel
    logs, left_out = logarithms(values, bins.is_depth), np.zeros(len(panel.means), bool)
    if len(left_out) > 1 and (group := panel.members.get(identity(values))) is not None:
        left_out[group] = True
    parts = [
        _Part(gathered(logs, s.bins), s, *freedom(panel, len(s.design), left_out))
        for s in model.strata
    ]
    parts = [part for part in parts if part.is_measured]
    strata = [part.stratum.bins for part in parts]

    def corrected(cuts: Array, level: Array | None) -> list[Array]:
        for part in parts:
            part.regress(cuts)
        tracks = _joined([part.ratios(bins.is_depth) for part in parts], strata, len(values))
        _align(tracks[0], strata, bins.bounds, level)
        return tracks

    blocks = np.sort(np.append(bins.bounds, np.arange(0, len(values), _BLOCK)))
    log2, variance, _ = corrected(blocks, None)
    cuts, level = segments_of(log2, variance, bins.bounds)
    log2, variance, expected = corrected(cuts, level)
    if levels:
        level = segments_of(log2, variance, bins.bounds)[1]
    if not len(panel.means):  # nothing says that reads were due
        log2[find_dropouts(np.where(logs == -np.inf, logs, log2), bins.bounds)] = np.nan
    centre = median(level[bins.autosomal & np.isfinite(log2)])
    log2 -= centre
    level -= centre
    return Fit(log2, variance, expected, level, median(variance) ** 0.5)


def _joined(parts: list[list[Array]], strata: list[Array], size: int) -> list[Array]:
    if len(strata) == 1 and len(strata[0]) == size:
        return parts[0]
    tracks = [np.full(size, np.nan, np.float32) for _ in range(3)]
    for part, index in zip(parts, strata, strict=True):
        for track, values in zip(tracks, part, strict=True):
            track[index] = values
    return tracks


def segments_of(log2: Array, variance: Array, bounds: Array) -> tuple[Array, Array]:
    """Where segments begin, and each bin's segment's mean."""
    found = segment(as_signal(log2, 1 / variance), bounds, _NOWHERE, _REFINE, None)
    firsts, means = found.segments["first"], found.segments["mean"].astype(np.float32)
    if not len(firsts):
        return bounds, np.zeros(len(log2), np.float32)
    cuts = np.concatenate([[0], firsts[1:], [len(log2)]])
    return cuts, np.repeat(means, np.diff(cuts))


class _Part:
    """A sample's bins in one stratum. `start` and `moves` are the model's `freedom`."""

    def __init__(self, logs: Array, stratum: Stratum, start: Array, moves: Array) -> None:
        self.stratum, self.logs, self.start, self.moves = stratum, logs, start, moves
        raw = logs[stratum.sampled] - stratum.about[0]
        used = np.flatnonzero(np.isfinite(raw))
        # What is mostly empty was not sequenced, such as an amplicon panel's off-target bins.
        self.is_measured = 2 * len(used) > np.count_nonzero(~np.isnan(raw))
        is_whole = len(used) == len(raw)
        self.design, self.about = (
            one if is_whole else one.take(used, 1) for one in (stratum.design, stratum.about)
        )
        at = gathered(stratum.sampled, used)
        self.bins, autosomal = stratum.bins[at], stratum.autosomal[at]
        self.usual = autosomal if autosomal.any() else ~autosomal
        self.size = median((raw := gathered(raw, used))[self.usual])
        self.y = self.residual = raw - np.float32(self.size)
        self.coefficients = start.astype(np.float32)
        self.noise_shares = np.array([1.0, 0, 0, 0], np.float32)

    def regress(self, cuts: Array) -> None:
        """With a free mean for each stretch between `cuts`, which begin with 0."""
        edges = np.append(np.searchsorted(self.bins, cuts), len(self.bins))
        known = self.design, self.y, self.about, edges, self.start, self.moves
        self.residual = regress(*known, self.coefficients, self.noise_shares)

    def ratios(self, is_depth: bool) -> list[Array]:
        """Log2 ratios, their variances, and what was expected."""
        stratum = self.stratum
        expected = stratum.curves.added(stratum.centre, stratum.rows, self.coefficients)
        ratios = self.logs - expected
        if is_depth or stratum.centre.any():
            ratios -= np.float32(size := self.size + median(self.residual[self.usual]))
        if is_depth and len(empty := np.flatnonzero(ratios < LOG2_FLOOR)):
            ratios[empty] = (self.half_a_read - expected[empty] - size).clip(LOG2_FLOOR, 0)
        variance = variances(expected, stratum.spread, stratum.length, self.noise_shares)
        return [ratios, variance, expected]

    @cached_property
    def half_a_read(self) -> float:
        return half_read_log2(self.logs)


def _align(log2: Array, strata: list[Array], bounds: Array, level: Array | None) -> None:
    """In a tumour, strata can differ in their median copy number. Neighbours do not."""
    if len(strata) < 2:
        return
    if level is not None:
        for index in strata:
            log2[index] -= median(log2[index] - level[index])
        return
    main = max(strata, key=len)
    for index in (index for index in strata if index is not main):
        beside = main[np.searchsorted(main, index).clip(max=len(main) - 1)]
        same = np.searchsorted(bounds, index, "right") == np.searchsorted(bounds, beside, "right")
        log2[index] -= median((log2[index] - log2[beside])[same])
