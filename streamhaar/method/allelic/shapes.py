"""Where a site lies if it is heterozygous, at each imbalance, and where if it is homozygous."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, ndtr

from streamhaar.method.allelic.passes import CELLS, cells_of
from streamhaar.method.allelic.sites import Sites, fewest_shown
from streamhaar.method.records import Array
from streamhaar.method.refine.evidence import POINTS

SPLITS = np.linspace(0, 0.5, POINTS)  # of each band from the middle
_EDGES = np.append(np.arange(CELLS) / (2 * CELLS), np.inf)
_WIDTHS = np.geomspace(0.012, 0.16, 20)
_DISPERSIONS = np.array([1e-5, 0.002, 0.005, 0.012, 0.03])  # beyond the binomial's
# A homozygote's share of the variant: 1 less wrong reads, or 0 plus a paralogue's reads.
_ERRORS = np.append(1 - 0.001 * 4.0 ** np.arange(4), [0.05, 0.1, 0.2])
_WIDE = 0.05  # of an array's sites lie twice as far out


class Shapes(NamedTuple):
    """Sites that are alike share a row. Only the ratios within a row matter."""

    cells: Array  # each site's row
    bands: Array  # (width, row, split)
    widths: Array
    shown: Array  # (row, split): the chance that a heterozygote is among the sites at all
    anywhere: Array  # a stray's likelihood
    # The homozygotes' likelihood, from their expected number in each row, or at first from None.
    homozygous: Callable[[Array | None], Array]


@lru_cache(maxsize=256)  # most are the same for every sample
def _band(width: float, at_edge: float) -> Array:
    spread, edges = np.sqrt(width**2 + (at_edge**2 - width**2) * (2 * SPLITS) ** 2), _EDGES[:, None]
    narrow, wide = (
        np.diff(ndtr((edges - SPLITS) / sd) + ndtr((edges + SPLITS) / sd), axis=0)
        for sd in (spread, 2 * spread)
    )
    return np.asarray((1 - _WIDE) * narrow + _WIDE * wide)


def measured(sites: Sites) -> Shapes:
    """For an array: Gaussian, with tails."""
    cells = cells_of(sites.offset)

    def homozygous(counts: Array | None) -> Array:
        """From a histogram. It falls to nothing toward the middle."""
        seen = np.bincount(cells, None, CELLS) if counts is None else counts
        shape = np.minimum.accumulate(seen[::-1])[::-1]
        shape = shape - shape[0] + np.exp(np.arange(CELLS) - CELLS + 1.0)
        return np.asarray(shape / shape.sum())

    # Probes answer unequally to an imbalance, so a band widens toward the edge. Without a normal,
    # only the homozygotes can show how much.
    growths = (1, 1.5, 2.25) if sites.has_normal else (1,)
    widths, edges = np.array([(w, max(w * g, sites.edge)) for w in _WIDTHS for g in growths]).T
    bands = np.array(list(map(_band, widths.tolist(), edges.tolist())))
    return Shapes(cells, bands, widths, np.ones(1), np.full(CELLS, 1 / CELLS), homozygous)


def counted(sites: Sites, reads: Array) -> Shapes:
    """For reads: beta-binomial. The rates of wrong reads are learnt from the sample."""
    is_low = (sites.offset < 0) & (not sites.has_normal)
    rank = (2 * np.log2(reads)).astype(np.int64)
    _, cells = np.unique((2 * rank + is_low) * CELLS + cells_of(sites.offset), return_inverse=True)
    share = (0.5 + np.where(is_low, -sites.away, sites.away)).clip(0, 1)
    count = np.bincount(cells)
    depth, alt = (
        np.bincount(cells, one)[:, None] / count[:, None] for one in (reads, reads * share)
    )
    anywhere = betaln(alt + 1, depth - alt + 1)

    def likelihood(true: Array, dispersion: Array) -> Array:
        a, b = true / dispersion, (1 - true) / dispersion
        return np.asarray(np.exp(betaln(alt + a, depth - alt + b) - betaln(a, b) - anywhere))

    def shown(true: Array) -> Array:
        fewest = fewest_shown(depth)
        return np.ones(1) if sites.has_normal else betainc(fewest, depth - fewest + 1, true)

    upper = 0.5 + SPLITS * 0.99  # a read may be wrong
    bands = [(likelihood(upper, d) + likelihood(1 - upper, d)) / 2 for d in _DISPERSIONS]
    # A read is wrong by chance, but each paralogue has a share of its own.
    dispersions = np.where(_ERRORS < 0.5, _DISPERSIONS[-1], _DISPERSIONS[0])
    errors = likelihood(_ERRORS, dispersions) / shown(_ERRORS).clip(1e-3)
    weights = np.where(_ERRORS > 0.99, 1, 0.03)

    def homozygous(counts: Array | None) -> Array:
        for _ in range(0 if counts is None else 5):
            weights[:] = weights * (counts / (errors @ weights + 1e-30) @ errors) + 0.01
        return np.asarray(errors @ weights / weights.sum())

    worth = (reads[:, None] / (1 + reads[:, None] * _DISPERSIONS)).mean(axis=0)
    seen = (shown(upper) + shown(1 - upper)) / 2
    return Shapes(
        cells.astype(np.int32),
        np.array(bands),
        0.5 / np.sqrt(worth),
        seen,
        np.ones(len(count)),
        homozygous,
    )
