"""Moving breakpoints to their best probes, and dropping those that are not worth their cost."""

import math

import numpy as np

from streamhaar.method.jit.decorators import leaf, step
from streamhaar.method.records import Array
from streamhaar.method.refine.evidence import Evidence, gain_at, summit
from streamhaar.method.refine.noise import step_at
from streamhaar.method.refine.outliers import surprise
from streamhaar.method.refine.records import Costs, Sums

_SETTLED = 60.0  # a fit this much worse than the best so far will not be bettered further out


@step
def relocate(sums: Sums, cuts: Array, gains: Array, evidence: Evidence | None) -> None:
    """Move each inner cut in turn to where it most likely lies. `gains` is spare room."""
    weights, totals = sums.weights, sums.totals
    for i in range(1, len(cuts) - 1):
        first, start, stop = cuts[i - 1], cuts[i], cuts[i + 1]
        whole = weights[stop] - weights[first]
        mean, best, low, high = (totals[stop] - totals[first]) / whole, 0.0, start, start
        level = 0.0 if evidence is None else summit(evidence, first, stop)[0]
        for way in (-1, 1):
            for at in range(start, first if way < 0 else stop, way):
                left = weights[at] - weights[first]
                excess = totals[at] - totals[first] - mean * left
                gain = excess * excess * whole / (left * (whole - left))
                if evidence is not None:
                    gain += max(
                        summit(evidence, first, at)[0] + summit(evidence, at, stop)[0] - level, 0
                    )
                gains[at] = gain
                best, low, high = max(best, gain), min(low, at), max(high, at)
                if gain < best - _SETTLED:
                    break
        cuts[i] = posterior_median(gains, low, high + 1, best)


@leaf
def posterior_median(gains: Array, first: int, stop: int, best: float) -> int:
    """Of a faint step, it is nearer the truth than the best fit is. It overwrites `gains`."""
    total = 0.0
    for at in range(first, stop):
        total += math.exp((gains[at] - best) / 2) if gains[at] > best - 16 else 0.0
        gains[at] = total
    while 2 * gains[first] < total:
        first += 1
    return first


@leaf
def _variance(sums: Sums, first: int, stop: int, costs: Costs) -> float:
    """Of a segment's mean."""
    by_level, weight = costs.variances, sums.weights[stop] - sums.weights[first]
    level = min(math.log2(stop - first), len(by_level) - 1)
    below = int(level)
    above = min(below + 1, len(by_level) - 1)
    variance = by_level[below] + (level - below) * (by_level[above] - by_level[below])
    lasting = (variance - 1) * (((stop - first) / 2**level) ** costs.persistence - 1)
    variance += min(lasting, costs.highest * (stop - first))
    squares = sums.squares[stop] - sums.squares[first]
    squares -= (sums.totals[stop] - sums.totals[first]) ** 2 / weight
    scatter = (squares + 4) / (stop - first + 3)  # as if four more probes had the usual noise
    return float((variance + costs.scatter * max(scatter - 1, 0)) / weight)


@leaf
def worth(
    sums: Sums, first: int, cut: int, stop: int, costs: Costs, evidence: Evidence | None
) -> float:
    """A cut's gain in twice the log-likelihood."""
    rise, left, right = step_at(sums, first, cut, stop)
    gain = rise**2 / (_variance(sums, first, cut, costs) + _variance(sums, cut, stop, costs))
    # The shorter side may be a few probes that all lie in one tail.
    probes = min(cut - first, stop - cut)
    is_above = (rise > 0) == (right < left)
    gain = probes * surprise(gain / probes, costs.up if is_above else costs.down)
    if evidence is not None:
        # A probe that fails does so in both signals.
        gain += gain_at(evidence, first, cut, stop) * min(max(probes - 3, 0) / 8, 1.0)
    return gain


@step
def prune(sums: Sums, cuts: Array, costs: Costs, evidence: Evidence | None) -> Array:
    """Until all are worth the penalty, drop the cuts that are weaker than both neighbours."""
    cuts, count = cuts.copy(), len(cuts)
    gains = np.full(count, np.inf)
    for i in range(1, count - 1):
        gains[i] = worth(sums, cuts[i - 1], cuts[i], cuts[i + 1], costs, evidence)
    while True:
        kept, before, dropped = 1, np.inf, False
        for i in range(1, count):
            gain = gains[i]
            if gain < costs.penalty and gain < before and gain <= gains[i + 1]:
                gains[kept - 1], dropped = np.nan, True
            else:
                cuts[kept], gains[kept] = cuts[i], np.nan if dropped else gain
                kept, dropped = kept + 1, False
            before = gain
        if kept == count:
            return cuts[:count]
        count = kept
        gains[0] = gains[count - 1] = np.inf
        for i in range(1, count - 1):
            if np.isnan(gains[i]):
                gains[i] = worth(sums, cuts[i - 1], cuts[i], cuts[i + 1], costs, evidence)


@step
def polished(
    sums: Sums, cuts: Array, costs: Costs, spare: Array, evidence: Evidence | None
) -> Array:
    for _ in range(2):
        count, cuts = len(cuts), prune(sums, cuts, costs, evidence)
        if len(cuts) < count:
            relocate(sums, cuts, spare, evidence)
    return cuts
