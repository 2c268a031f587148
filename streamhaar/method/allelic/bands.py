"""How likely each site is under each imbalance: two mirrored bands, homozygotes, and outliers.

The bands' width and the homozygotes' shape and share are learnt from blocks of sites.
"""

from typing import NamedTuple

import numpy as np

from streamhaar.method.allelic.passes import upper_sums
from streamhaar.method.allelic.shapes import counted, measured
from streamhaar.method.allelic.sites import Sites
from streamhaar.method.records import Array
from streamhaar.method.refine.evidence import POINTS, UNIT

BLOCK, BLOCKS = 150, 200  # the most sites in a block, and the most blocks
_STRAY = 0.004  # the share of sites that lie anywhere


class Bands(NamedTuple):
    cells: Array  # each site's row in the tables
    scores: Array  # (row, split): log-likelihoods, in whole units
    is_het: Array  # (row, split): the chance of it
    width: float  # of a band in the middle
    share: float  # of the sites that are heterozygous
    inward: float  # how far the homozygotes lie from the edge, on average


def _blocks(cells: Array, rows: int, breaks: Array | None) -> Array:
    """(block, row): how many sites, in blocks that are spread evenly."""
    edges = np.append(np.arange(0, len(cells), BLOCK), len(cells))
    edges = edges if breaks is None else np.union1d(edges, breaks)
    stride = len(cells) // (BLOCK * BLOCKS) + 1
    firsts, sizes = edges[:-1:stride], np.diff(edges)[::stride]
    block, blocks = np.arange(len(sizes)).repeat(sizes), max(len(sizes), 1)
    used = np.arange(len(block)) + (firsts - sizes.cumsum() + sizes)[block]
    counts = np.bincount(block * rows + cells[used], None, blocks * rows)
    return counts.reshape(blocks, rows).astype(float)


def bands_of(sites: Sites, breaks: Array | None = None) -> Bands:
    """No block of sites spans one of the `breaks`."""
    shapes = measured(sites) if sites.reads is None else counted(sites, sites.reads)
    cells, counts = shapes.cells, _blocks(shapes.cells, len(shapes.anywhere), breaks)
    share, homozygous, others = 0.99 if sites.has_normal else 0.4, shapes.homozygous(None), None

    def mixture(band: Array) -> tuple[Array, Array]:
        """The likelihood and the chance of a heterozygote, for one width or for all."""
        het, all_shown = share * band, np.ones(POINTS) - share * (1 - shapes.shown)
        if share < 0.9:  # with one allele left, a site is as if homozygous
            het[..., -1], all_shown[..., -1] = share * homozygous, 1
        density = het + ((1 - share) * homozygous + _STRAY * shapes.anywhere)[:, None]
        return density / all_shown, het / density

    for _ in range(1 if sites.has_normal else 4):
        densities, chances = mixture(shapes.bands)
        fits = np.log(densities).transpose(0, 2, 1) @ counts.T  # (width, split, block)
        fits[:, 1:] -= 2  # a split must earn its place, or it would stand in for the width
        best = int(fits.max(axis=1).sum(axis=1).argmax())
        split = fits[best].argmax(axis=0)
        clear = split <= max(np.quantile(split, 0.3), POINTS // 4)  # where the bands are apart
        is_het = chances[best][:, split[clear]].T
        if split[clear].max() < POINTS - 4:
            share = ((counts[clear] * is_het).sum() + share) / (counts[clear].sum() + 1)
            share = float(np.clip(share, 0.01, 0.999))
            if not sites.has_normal:
                homozygous = shapes.homozygous(others := (counts[clear] * (1 - is_het)).sum(axis=0))
    density, is_het = mixture(shapes.bands[best])
    scores = (UNIT * np.log(density / density.max(axis=1, keepdims=True))).round().astype(np.int32)
    inward = 0.0
    if others is not None:
        chances = others / counts.sum(axis=0).clip(1)
        total, weight = upper_sums(sites.offset, cells, chances)
        inward = total / max(weight, share * len(cells) / 4, 50)
    return Bands(cells, scores, is_het, float(shapes.widths[best]), share, inward)
