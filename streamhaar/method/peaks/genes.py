"""Scoring a gene as a whole, since a loss of any part breaks it (after Mermel 2011)."""

import numpy as np

from streamhaar.method.jit.decorators import kernel
from streamhaar.method.peaks.chance import tail_of
from streamhaar.method.records import Array

_CLASSES, _WIDTH = 5, 3.0  # of length, each so many times the next; each has a null of its own
_LEAST_CHANCE = 1e-250  # beyond, the tails are no longer exact


class GeneScores:
    """Of one chromosome. It follows the pieces' heights as they are peeled."""

    def __init__(self, pieces: dict[str, Array], spans: Array, numbers: Array) -> None:
        self.heights, self.spans, self.numbers = pieces["height"], spans, numbers
        # A piece that spans a gene is in the score at the gene's start. Those that end inside
        # are few.
        count = len(self.heights)
        ends = np.append(pieces["first"], pieces["stop"]) if len(numbers) else np.empty(0, int)
        order = np.argsort(ends)
        low, high = ends[order].searchsorted(spans[0], "right"), ends[order].searchsorted(spans[1])
        sizes = high - low
        inside = order[np.arange(sizes.sum()) + (high - sizes.cumsum()).repeat(sizes)]
        pairs = np.unique(np.arange(len(sizes)).repeat(sizes) * count + inside % count)
        self.gene, self.piece = np.divmod(pairs, count)
        sample = pieces["sample"][self.piece]
        self.runs = np.flatnonzero(np.diff(self.gene, prepend=-1) | np.diff(sample, prepend=-1))
        self.at_start = pieces["first"][self.piece] <= spans[0, self.gene]

    def of(self, scores: Array) -> Array:
        """For each gene, the sum of every sample's tallest piece within it."""
        heights, count = self.heights[self.piece], len(self.numbers)
        tallest = np.bincount(self.gene[self.runs], np.maximum.reduceat(heights, self.runs), count)
        counted = np.bincount(self.gene, heights * self.at_start, count)
        return np.asarray(scores[self.spans[0]] + (tallest - counted).astype(np.int64))

    def raised(self, scores: Array, allowed: tuple[Array, Array]) -> tuple[Array, Array]:
        """The scores, with each gene's where that is higher; and which gene's, or -1."""
        (kinds, worth), owners, raised = allowed, np.full(len(scores), -1), scores.copy()
        if len(self.numbers):
            first, stop = np.ascontiguousarray(self.spans)
            _raise(raised, owners, first, stop, worth[kinds[self.numbers], self.of(scores)])
        return raised, owners


@kernel
def _raise(scores: Array, owners: Array, first: Array, stop: Array, values: Array) -> None:
    for gene in range(len(values)):
        for at in range(first[gene], stop[gene]):
            if values[gene] > scores[at]:
                scores[at], owners[at] = values[gene], gene


def allowances(
    pieces: Array, axis: Array, chance: Array, tail: Array, genes: Array
) -> tuple[Array, Array]:
    """Each gene's class; and by class and score, the score of a single place that is as rare.

    An event's tallest piece has as many more places to meet a gene as the gene is long.
    """
    lengths, scores = axis[genes[1]] - axis[genes[0]], np.arange(len(tail))
    worth = np.zeros((_CLASSES, len(tail)), np.int64)
    if not (len(lengths) and len(pieces)):
        return np.zeros(len(lengths), int), worth
    kinds = np.minimum(np.log(lengths.max() / lengths) // np.log(_WIDTH), _CLASSES - 1).astype(int)
    sample, heights = pieces["sample"].copy(), pieces["height"].copy()
    begins, count = np.flatnonzero(~pieces["joined"]), len(pieces)
    tallest = np.maximum.reduceat(heights * np.int64(count) + np.arange(count), begins) % count
    density = chance[tallest] / (axis[pieces["stop"][tallest]] - axis[pieces["first"][tallest]])
    rarity = -np.log(np.maximum(tail, _LEAST_CHANCE**1.1))
    for kind in np.unique(kinds):
        wider = chance.copy()
        wider[tallest] += density * lengths.max() / _WIDTH**kind
        own = tail_of(sample, heights, wider, len(tail) - 1)
        known = np.flatnonzero(own > _LEAST_CHANCE)
        luck = (known - np.interp(-np.log(own[known]), rarity, scores)).clip(0)
        worth[kind] = (scores - np.interp(scores, known, luck)).clip(0)
    return kinds, worth
