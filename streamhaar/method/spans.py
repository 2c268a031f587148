"""Averages of segments over spans of probes."""

import numpy as np

from streamhaar.method.jit.decorators import kernel
from streamhaar.method.records import Array


@kernel
def average_over_spans(
    offsets: Array,
    firsts: Array,
    stops: Array,
    values: Array,
    order: Array,
    first: Array,
    stop: Array,
    means: Array,
) -> None:
    """Fill means[sample, order[span]], for rising spans. `offsets` part the samples' segments."""
    for sample in range(len(means)):
        at, limit, row = offsets[sample], offsets[sample + 1], means[sample]
        for span in range(len(order)):
            while at < limit and stops[at] <= first[span]:
                at += 1
            if at < limit and firsts[at] <= first[span] and stop[span] <= stops[at]:
                row[order[span]] = values[at]
                continue
            total, probes, segment = 0.0, 0, at
            while segment < limit and firsts[segment] < stop[span]:
                shared = min(stops[segment], stop[span]) - max(firsts[segment], first[span])
                total, probes = total + shared * values[segment], probes + shared
                segment += 1
            row[order[span]] = total / probes if probes else np.nan


# The rows of what `place_genes` finds. The last three are segments' numbers, or -1.
SAMPLE, GENE, COUNT, CHOSEN, LOWEST, HIGHEST = range(6)


@kernel
def place_genes(
    offsets: Array,
    segments: Array,
    means: Array,
    strength: Array,
    wanted: Array,
    genes: Array,
    order: Array,
    probe: Array,
    found: Array,
) -> int:
    """Fill a column of `found` for each sample and gene whose chosen segment is `wanted`.

    A row of `segments` is chrom, start, end, first and stop. So is one of `genes`, whose last two
    index `probe`; `order` sorts them. The last of `wanted` is for a gene in no segment.
    """
    firsts, filled = np.empty(len(genes), np.int64), 0
    for sample in range(len(offsets) - 1):
        at, limit = offsets[sample], offsets[sample + 1]
        reach = on = -1  # a gene on this chromosome that ends by here is in an unwanted segment
        for gene in order:
            chrom, start = genes[gene, 0], genes[gene, 1]
            if chrom == on and genes[gene, 2] <= reach:
                firsts[gene] = -1
                continue
            while at < limit and (
                segments[at, 0] < chrom or (segments[at, 0] == chrom and segments[at, 2] <= start)
            ):
                at += 1
            firsts[gene] = at
            if at < limit and not (wanted[at] or wanted[-1]):
                on, reach = segments[at, 0], segments[at, 2]
        for gene in range(len(genes)):
            if firsts[gene] < 0:
                continue
            first = stop = firsts[gene]
            chrom, end = genes[gene, 0], genes[gene, 2]
            while stop < limit and segments[stop, 0] == chrom and segments[stop, 1] < end:
                stop += 1
            count = stop - first
            chosen = lowest = highest = first if count else -1
            if count > 1:  # those count that hold the gene's own probes, if any does
                count, own, any_holds = 0, genes[gene, 3], False
                for at in range(first, stop):
                    while own < genes[gene, 4] and probe[own] < segments[at, 3]:
                        own += 1
                    holds = own < genes[gene, 4] and probe[own] < segments[at, 4]
                    if holds and not any_holds:
                        count, any_holds, chosen, lowest, highest = 0, True, at, at, at
                    if holds or not any_holds:
                        count += 1
                        chosen = at if strength[at] > strength[chosen] else chosen
                        lowest = at if means[at] < means[lowest] else lowest
                        highest = at if means[at] > means[highest] else highest
            if wanted[chosen]:
                found[SAMPLE, filled], found[GENE, filled] = sample, gene
                found[COUNT, filled], found[CHOSEN, filled] = count, chosen
                found[LOWEST, filled], found[HIGHEST, filled] = lowest, highest
                filled += 1
    return filled
