"""Scoring each gene as a whole, since a loss of any part breaks it (after Mermel et al. 2011).

A gene's score is the sum over the samples of the tallest focal piece anywhere in the gene (see
`focal`). A long gene scores more by chance, so its score is converted to the score of a single
position that would be equally significant.
"""

from typing import NamedTuple

import numpy as np

from streamhaar.method.jit.decorators import kernel
from streamhaar.method.peaks.focal import FIRST, STOP, Pieces
from streamhaar.method.peaks.null_distribution import tail_probabilities
from streamhaar_storage.array_types import AnyArray, FloatArray, IntArray

# Genes are put in classes by length, and each class has a null distribution of its own.
_LENGTH_CLASSES = 5
_CLASS_LENGTH_RATIO = 3.0  # between one class and the next
_MIN_EXACT_TAIL = 1e-250  # smaller tail probabilities are no longer exact


class LengthCorrection(NamedTuple):
    """The conversion from a gene's score to the equally significant score of one position."""

    length_class: IntArray  # (gene,), from 0 for the longest
    equivalent_score: IntArray  # (class, gene's score)


class GeneScores:
    """The scores of one chromosome's genes.

    Args:
        pieces: The columns `sample`, `first`, `stop` and `height` of the chromosome's pieces,
            sorted by sample. The heights are not copied, so the scores follow them as peaks are
            peeled off.
        spans: (2, gene), each gene's first position and stop, in the units of the pieces.
        numbers: Each gene's index among the genes of the whole genome.
    """

    def __init__(self, pieces: dict[str, AnyArray], spans: IntArray, numbers: IntArray) -> None:
        self.heights = pieces["height"]
        self.spans = spans
        self.numbers = numbers

        # A piece that spans a whole gene is already in the score at the gene's start. So only the
        # few pieces with an edge inside a gene are listed, as sorted pairs of gene and piece.
        piece_count = len(self.heights)
        edges = np.append(pieces["first"], pieces["stop"]) if len(numbers) else np.empty(0, int)
        order = np.argsort(edges)
        sorted_edges = edges[order]
        low = sorted_edges.searchsorted(spans[FIRST], "right")
        high = sorted_edges.searchsorted(spans[STOP])
        edge_counts = high - low
        ranks = np.arange(edge_counts.sum()) + (high - edge_counts.cumsum()).repeat(edge_counts)
        gene = np.arange(len(edge_counts)).repeat(edge_counts)
        pairs = np.unique(gene * piece_count + order[ranks] % piece_count)
        self.gene, self.piece = np.divmod(pairs, piece_count)

        is_new_gene = np.diff(self.gene, prepend=-1) != 0
        is_new_sample = np.diff(pieces["sample"][self.piece], prepend=-1) != 0
        self.group_starts = np.flatnonzero(is_new_gene | is_new_sample)
        self.covers_start = pieces["first"][self.piece] <= spans[FIRST, self.gene]

    def of(self, scores: IntArray) -> IntArray:
        """Return each gene's score, given the current score of each position."""
        heights = self.heights[self.piece]
        gene_count = len(self.numbers)
        tallest_by_sample = np.maximum.reduceat(heights, self.group_starts)
        tallest = np.bincount(self.gene[self.group_starts], tallest_by_sample, gene_count)
        already_counted = np.bincount(self.gene, heights * self.covers_start, gene_count)
        return np.asarray(scores[self.spans[FIRST]] + (tallest - already_counted).astype(np.int64))

    def raise_scores(
        self, scores: IntArray, correction: LengthCorrection
    ) -> tuple[IntArray, IntArray]:
        """Give each position the corrected score of a gene that covers it, if that is higher.

        Returns:
            The new scores, and for each position the gene that raised it, or -1.
        """
        raised = scores.copy()
        raised_by = np.full(len(scores), -1)
        if len(self.numbers):
            first, stop = np.ascontiguousarray(self.spans)
            length_class = correction.length_class[self.numbers]
            corrected = correction.equivalent_score[length_class, self.of(scores)]
            _raise_to_genes(raised, raised_by, first, stop, corrected)
        return raised, raised_by


@kernel
def _raise_to_genes(
    scores: IntArray, raised_by: IntArray, first: IntArray, stop: IntArray, gene_scores: IntArray
) -> None:
    for gene in range(len(gene_scores)):
        for position in range(first[gene], stop[gene]):
            if gene_scores[gene] > scores[position]:
                scores[position] = gene_scores[gene]
                raised_by[position] = gene


def length_correction(
    pieces: Pieces, axis: FloatArray, probability: FloatArray, tail: FloatArray, genes: IntArray
) -> LengthCorrection:
    """Work out how much of a gene's score is due to its length alone.

    An event's tallest piece has more places at which to meet a gene than to meet one position, by
    the length of the gene.

    Args:
        pieces: The cohort's focal pieces of one sign.
        axis: Each probe's position on the axis of lengths, and then the end.
        probability: The null probability that each piece covers a single position.
        tail: The null probability that a single position reaches each score.
        genes: (2, gene), each gene's first probe and stop.
    """
    lengths = axis[genes[STOP]] - axis[genes[FIRST]]
    scores = np.arange(len(tail))
    equivalent_score = np.zeros((_LENGTH_CLASSES, len(tail)), np.int64)
    if not (len(lengths) and len(pieces)):
        return LengthCorrection(np.zeros(len(lengths), int), equivalent_score)
    classes = np.log(lengths.max() / lengths) // np.log(_CLASS_LENGTH_RATIO)
    classes = np.minimum(classes, _LENGTH_CLASSES - 1).astype(int)

    sample = pieces["sample"].copy()
    heights = pieces["height"].copy()
    # Each key holds a height and then an index, so an event's greatest key names its tallest piece.
    keys = heights * np.int64(len(pieces)) + np.arange(len(pieces))
    tallest = np.maximum.reduceat(keys, np.flatnonzero(~pieces["joined"])) % len(pieces)
    tallest_lengths = axis[pieces["stop"][tallest]] - axis[pieces["first"][tallest]]
    probability_per_length = probability[tallest] / tallest_lengths

    significance = -np.log(np.maximum(tail, _MIN_EXACT_TAIL**1.1))
    for length_class in np.unique(classes):
        gene_probability = probability.copy()
        gene_probability[tallest] += (
            probability_per_length * lengths.max() / _CLASS_LENGTH_RATIO**length_class
        )
        gene_tail = tail_probabilities(sample, heights, gene_probability, len(tail) - 1)
        exact = np.flatnonzero(gene_tail > _MIN_EXACT_TAIL)
        equally_significant = np.interp(-np.log(gene_tail[exact]), significance, scores)
        excess = (exact - equally_significant).clip(0)
        equivalent_score[length_class] = (scores - np.interp(scores, exact, excess)).clip(0)
    return LengthCorrection(classes, equivalent_score)
