"""How likely each site is under each imbalance: two mirrored bands, homozygotes, and outliers.

The bands' width and the homozygotes' shape and share are learnt from blocks of sites.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..records import Array
from ..refine.evidence import POINTS, UNIT
from .sites import Sites

SPLITS = np.linspace(0, 0.5, POINTS)  # of each band from the middle
_CELLS = 64
_EDGES = np.append(np.arange(_CELLS) / (2 * _CELLS), np.inf)
_WIDTHS = np.geomspace(0.012, 0.16, 20)
_DISPERSIONS = np.array([0, 0.002, 0.005, 0.012, 0.03])  # beyond the binomial's
_DEEPEST, _DEPTH_STEP = 12, 1.5  # classes of reads, from 8 up
_BLOCK, _BLOCKS = 150, 200  # sites in a block, and blocks
_ROUNDS = 4
_STRAY, _WIDE = 0.004, 0.05  # the shares of sites that lie anywhere, and twice as far out


class Bands(NamedTuple):
    cells: Array  # each site's row in the tables
    scores: Array  # (row, split): log-likelihoods, in whole units
    is_het: Array  # (row, split): the chance of it
    width: float  # of a band in the middle
    share: float  # of the sites that are heterozygous
    edge: float  # how far from the middle nearly all homozygotes lie


def bands_of(sites: Sites) -> Bands:
    cells = np.minimum(sites.away * 2 * _CELLS, _CELLS - 1).astype(np.int64)
    if sites.reads is None:
        classes, widths = 1, _WIDTHS
        shapes = [_measured(width) for width in widths]
    else:
        rank = (np.log(sites.reads / 8) / np.log(_DEPTH_STEP)).clip(0, _DEEPEST).astype(np.int64)
        cells, classes = cells + _CELLS * rank, int(rank.max(initial=0)) + 1
        depths = np.bincount(rank, sites.reads, classes) / np.bincount(rank, None, classes).clip(1)
        worth = [np.maximum(depths, 8) / (1 + depths * extra) for extra in _DISPERSIONS]
        shapes = [_counted(reads) for reads in worth]
        widths = np.array(
            [0.5 / np.sqrt(reads[rank].mean() if len(rank) else 8) for reads in worth]
        )
    rows = classes * _CELLS
    block = np.arange(len(cells)) // _BLOCK
    stride = len(cells) // (_BLOCK * _BLOCKS) + 1
    used = block % stride == 0
    blocks = int(block.max(initial=0)) // stride + 1
    counts = np.bincount(block[used] // stride * rows + cells[used], None, blocks * rows)
    counts = counts.reshape(blocks, rows).astype(float)

    share = 0.99 if sites.has_normal else 0.33
    is_counted = sites.reads is not None
    homozygous = (
        _misread(shapes[0][:, -1], counts.sum(axis=0)) if is_counted else _tail(counts.sum(axis=0))
    )
    for _ in range(1 if sites.has_normal else _ROUNDS):
        mixed = [_mixture(shape, homozygous, share) for shape in shapes]
        # A split must earn its place, or it would stand in for the width.
        fits = [counts @ np.log(one[0]) - 2 * (SPLITS > 0) for one in mixed]
        best = int(np.argmax([fit.max(axis=1).sum() for fit in fits]))
        split = fits[best].argmax(axis=1)
        clear = split <= max(np.quantile(split, 0.3), POINTS // 4)  # where the bands are apart
        is_het = mixed[best][1][:, split[clear]].T
        if split[clear].max() < POINTS - 4:
            share = ((counts[clear] * is_het).sum() + share) / (counts[clear].sum() + 1)
            share = float(np.clip(share, 0.01, 0.999))
            if not is_counted and not sites.has_normal:
                homozygous = _tail((counts[clear] * (1 - is_het)).sum(axis=0))
    density, is_het = _mixture(shapes[best], homozygous, share)
    scores = np.log(density / density.max(axis=1, keepdims=True))
    tail = np.cumsum(homozygous.reshape(-1, _CELLS).T @ np.bincount(cells // _CELLS, None, classes))
    edge = float(np.clip(_EDGES[np.searchsorted(tail, 0.005 * tail[-1])], 0.3, 0.44))
    scores = (UNIT * scores).round().astype(np.int32)
    return Bands(cells, scores, is_het, float(widths[best]), share, edge)


def _measured(width: float) -> Array:
    """(cell, split), for an array."""

    def band(spread: float) -> Array:
        edges = _EDGES[:, None]
        return np.asarray(
            np.diff(ndtr((edges - SPLITS) / spread) + ndtr((edges + SPLITS) / spread), axis=0)
        )

    return np.asarray((1 - _WIDE) * band(width) + _WIDE * band(2 * width))


def _counted(reads: Array) -> Array:
    """(class and cell, split), binomial for so many independent reads."""
    seen = (0.5 + (np.arange(_CELLS) + 0.5) / (2 * _CELLS))[:, None]
    true, reads = 0.5 + SPLITS * 0.99, reads[:, None, None]  # a read may be wrong
    sides = [
        np.exp(reads * (seen * np.log(f / seen) + (1 - seen) * np.log((1 - f) / (1 - seen))))
        for f in (true, 1 - true)
    ]
    density = (sides[0] + sides[1]) / np.sqrt(seen * (1 - seen))
    return np.asarray((density / density.sum(axis=1, keepdims=True)).reshape(-1, POINTS))


def _misread(shape: Array, counts: Array) -> Array:
    """The homozygotes' shape among reads: as many as seen have no wrong read at all."""
    shape, seen = shape.reshape(-1, _CELLS).copy(), counts.reshape(-1, _CELLS)
    wrong = (seen[:, -8:-1].sum(axis=1) + 0.5) / (seen[:, -8:].sum(axis=1) + 5)
    shape[:, :-1] *= (wrong.clip(max=0.9) / shape[:, :-1].sum(axis=1).clip(1e-300))[:, None]
    shape[:, -1] = 1 - shape[:, :-1].sum(axis=1)
    return shape.ravel()


def _tail(counts: Array) -> Array:
    """The homozygotes' shape, from a histogram. It falls to nothing toward the middle."""
    shape = np.minimum.accumulate(counts[::-1])[::-1]
    shape = shape - shape[0]
    shape = shape + np.exp(np.arange(_CELLS) - _CELLS + 1.0)
    return np.asarray(shape / shape.sum())


def _mixture(shape: Array, homozygous: Array, share: float) -> tuple[Array, Array]:
    shape = shape.copy()
    if share < 0.9:  # with one allele left, a site is as if homozygous
        shape[:, -1] = homozygous
    density = share * shape + (1 - share) * homozygous[:, None] + _STRAY / _CELLS
    return density, share * shape / density
