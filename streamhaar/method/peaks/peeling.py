"""Taking the peaks off a chromosome, the highest first."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamhaar.method.jit.arrays import zeros
from streamhaar.method.jit.decorators import kernel
from streamhaar.method.peaks.chance import chances, q_values, tail_of
from streamhaar.method.peaks.focal import STEP
from streamhaar.method.peaks.genes import GeneScores, allowances
from streamhaar.method.records import Array

_UNEVEN = 0.25  # of a score: neighbouring probes show the same change by more or less
_FEWEST = 3  # samples; two tall events meet by chance more often than the null says


class Peak(NamedTuple):
    first: int  # probes
    stop: int
    summit: int
    score: float  # the sum of log2 heights, less the events that higher peaks explain
    q: float
    edges: Array  # probes, from `first` to `stop`
    scores: Array  # between them


class Recurrence(NamedTuple):
    peaks: list[Peak]
    edges: Array  # probes
    q: Array  # between them


@kernel
def _summed(firsts: Array, stops: Array, heights: Array, size: int) -> Array:
    changes = zeros(size + 1, np.int64)
    for i in range(len(heights)):
        changes[firsts[i]] += heights[i]
        changes[stops[i]] -= heights[i]
    return np.cumsum(changes)[:size]


@kernel
def _peel(covering: Array, joined: Array, heights: Array) -> None:
    """Of each event, take away the part that reaches the summit. A second bump stays."""
    for at in covering:
        level, i = heights[at], at + 1
        while i < len(heights) and joined[i]:
            level = min(level, heights[i])
            heights[i], i = heights[i] - level, i + 1
        level, heights[at], i = heights[at], 0, at
        while joined[i]:
            level = min(level, heights[i - 1])
            heights[i - 1], i = heights[i - 1] - level, i - 1


def recurrence(
    pieces: Array, axis: Array, bounds: Array, masked: Array, cut: float, genes: Array
) -> Recurrence:
    """For gains, or for losses. `axis` is each probe's place, and no summit is `masked`.

    `genes` are (2, gene): the first and stop probes of those to score as wholes.
    """
    is_edge, turns = np.zeros(len(axis), bool), np.flatnonzero(np.diff(masked)) + 1
    for probes in (bounds, pieces["first"], pieces["stop"], turns, genes):
        is_edge[probes] = True
    edges, rank = np.flatnonzero(is_edge), np.cumsum(is_edge) - 1
    places, is_open, heights = axis[edges], ~masked[edges[:-1]], pieces["height"].copy()
    chance, chromosomes = chances(pieces, axis, bounds), []
    home, gene_home = (bounds.searchsorted(at, "right") - 1 for at in (pieces["first"], genes[0]))
    order = np.argsort(home, kind="stable")
    for number, on in enumerate(np.split(order, np.bincount(home, None, len(bounds)).cumsum())):
        if len(on):
            low, high = rank[bounds[number : number + 2]]
            own = {name: rank[pieces[name][on]] - low for name in ("first", "stop")}
            own |= {name: pieces[name][on] for name in ("sample", "height", "joined")}
            mine = np.flatnonzero(gene_home == number)
            scorer = GeneScores(own, rank[genes[:, mine]] - low, mine)
            chromosomes.append(_Chromosome(slice(low, high), own, scorer))

    top = max((one.highest() for one in chromosomes), default=0)
    tail = tail_of(pieces["sample"].copy(), heights, chance, top)
    allowed = allowances(pieces, axis, chance, tail, genes)
    scores = np.zeros(len(is_open), np.int64)
    for one in chromosomes:
        scores[one.span] = one.genes.raised(one.summed(), allowed)[0] * is_open[one.span]
    q = q_values(tail[: scores.max() + 1], np.bincount(scores, np.diff(places)))
    # How fast two places' scores drift apart by chance, and the most that they can: variances.
    drift = 2 * (heights**2.0).sum() / places[-1], 2 * float(chance @ heights**2.0)

    peaks = []
    for one in chromosomes:
        own_edges, own_places = (at[one.span.start : one.span.stop + 1] for at in (edges, places))
        for first, summit, track in _peeled(one, allowed, own_places, is_open, q < cut, drift):
            spanned, score = own_edges[first : first + len(track) + 1], track[summit - first]
            middle = (own_edges[summit] + own_edges[summit + 1] - 1) // 2
            found = spanned[0], spanned[-1], middle, score * STEP, q[score]
            peaks.append(Peak(*found, spanned, track))
    return Recurrence(peaks, edges, q[scores])


class _Chromosome(NamedTuple):
    span: slice  # of the stretches between edges
    pieces: dict[str, Array]  # placed on those
    genes: GeneScores

    def summed(self) -> Array:
        own = self.pieces
        return _summed(own["first"], own["stop"], own["height"], self.span.stop - self.span.start)

    def highest(self) -> int:
        return int(max((scores := self.summed()).max(), self.genes.of(scores).max(initial=0)))


def _peeled(
    chromosome: _Chromosome,
    allowed: tuple[Array, Array],
    places: Array,
    is_open: Array,
    is_significant: Array,
    drift: tuple[float, float],
) -> Iterator[tuple[int, int, Array]]:
    """Each peak's first stretch, its summit, and the scores within its bounds."""
    pieces, is_open = chromosome.pieces, is_open[chromosome.span]
    while True:
        scores, owners = chromosome.genes.raised(plain := chromosome.summed(), allowed)
        summit = int((scores * is_open).argmax())
        if not (score := int(scores[summit] * is_open[summit])) or not is_significant[score]:
            return
        low, high = summit, summit + 1
        if owners[summit] >= 0:  # a whole gene is the target
            low, high = chromosome.genes.spans[:, owners[summit]]
            summit = low + int(np.where(is_open[low:high], plain[low:high], -1).argmax())
        is_over = (pieces["first"] < high) & (pieces["stop"] > low) & (pieces["height"] > 0)
        covering = np.flatnonzero(is_over)
        samples = np.flatnonzero(np.diff(pieces["sample"][covering], prepend=-1))
        carried = np.sort(np.maximum.reduceat(pieces["height"][covering], samples))
        # The target may be wherever passengers, two samples or uneven probes cost it the summit.
        away = np.maximum(places[:-1] - places[high], places[low] - places[1:]).clip(0)
        variance = np.minimum(drift[0] * away, drift[1]) + carried[-2:].sum() ** 2.0
        slack = np.sqrt(variance + (_UNEVEN * score) ** 2).clip(max=score / 2)
        outside = np.flatnonzero(scores < score - slack)
        if len(carried) >= _FEWEST:
            first = outside[outside < summit].max(initial=-1) + 1
            yield first, summit, scores[first : outside[outside > summit].min(initial=len(scores))]
        _peel(covering, pieces["joined"], pieces["height"])
