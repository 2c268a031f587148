"""The distribution of a site's B-allele frequency (BAF), if heterozygous and if homozygous.

At an allelic imbalance d, heterozygous sites form two mirrored modes at 0.5 - d and 0.5 + d. Their
likelihood is tabulated for a grid of imbalances and several candidate widths of the modes. Similar
sites share a *cell*, which is one row of those tables. `mixture` fits the tables to a sample.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, ndtr

from streamhaar.method.allelic.constants import FIT_ROUNDS
from streamhaar.method.allelic.site_kernels import OFFSET_BINS, bin_offsets
from streamhaar.method.allelic.sites import MIN_VARIANT_FRACTION, Sites, min_variant_reads
from streamhaar.method.refine.allelic_likelihood import GRID_POINTS
from streamhaar_storage.array_types import FloatArray, IntArray

# The grid of imbalances: the distance of each mode from a BAF of 0.5.
IMBALANCES = np.linspace(0, 0.5, GRID_POINTS)
IMBALANCE_STEP = IMBALANCES[1]

_OFFSET_BIN_WIDTH = IMBALANCES[-1] / OFFSET_BINS
_OFFSET_BIN_EDGES = np.append(np.arange(OFFSET_BINS) * _OFFSET_BIN_WIDTH, np.inf)

# For arrays, the candidate standard deviations of a mode. They are about 15% apart, and span the
# quietest platforms and the noisiest.
_MODE_WIDTHS = np.geomspace(0.012, 0.16, 20)
_WIDE_FRACTION = 0.05  # of the sites, which have twice the standard deviation
_WIDENING_STEP = 1.5  # the ratio between candidates for a mode's width at a BAF of 0 or 1

# For sequencing, overdispersion is 1 / (alpha + beta). The greatest adds about 0.09 to the standard
# deviation of a BAF. There are few candidates, because read sampling gives most of the width.
_MAX_OVERDISPERSION = 0.03
_OVERDISPERSION_CANDIDATES = 6

# The candidate rates of wrong reads at a homozygous site, from clean DNA to contaminated DNA.
_ERROR_RATES = np.geomspace(0.001, 0.064, 4)
_TYPICAL_ERROR_RATE = _ERROR_RATES[1]

# The binomial chance of selection is far too low for a deep, overdispersed site. It has this floor.
_MIN_ASCERTAINMENT = 1e-3


class BafDistributions(NamedTuple):
    """The likelihoods of each cell of sites. Only the ratios within one cell are meaningful."""

    cells: IntArray  # (site,) the cell of each site
    heterozygous: FloatArray  # (width, cell, imbalance)
    widths: FloatArray  # (width,) the standard deviation of a mode at a BAF of 0.5
    # (cell, imbalance), or a single 1: the probability that a heterozygous site is selected at all.
    ascertainment: FloatArray
    outlier: FloatArray  # (cell,) the likelihood of a site whose BAF is uniform
    # Returns the (cell,) likelihood of a homozygous site. It takes the expected number of such
    # sites in each cell, or None for a first guess.
    fit_homozygous: Callable[[FloatArray | None], FloatArray]


@lru_cache(maxsize=256)  # most of the tables are the same for every sample
def _gaussian_modes(central_sd: float, edge_sd: float) -> FloatArray:
    """Return the (offset bin, imbalance) probabilities of two mirrored modes with heavy tails.

    A mode's width goes from `central_sd` at a BAF of 0.5 to `edge_sd` at 0 and 1.
    """
    sd = np.sqrt(central_sd**2 + (edge_sd**2 - central_sd**2) * (2 * IMBALANCES) ** 2)
    edges = _OFFSET_BIN_EDGES[:, None]

    def bin_probabilities(scale: FloatArray) -> FloatArray:
        cumulative = ndtr((edges - IMBALANCES) / scale) + ndtr((edges + IMBALANCES) / scale)
        return np.asarray(np.diff(cumulative, axis=0))

    narrow = bin_probabilities(sd)
    wide = bin_probabilities(2 * sd)
    return np.asarray((1 - _WIDE_FRACTION) * narrow + _WIDE_FRACTION * wide)


def array_distributions(sites: Sites) -> BafDistributions:
    """Return the distributions for a SNP array, whose modes are Gaussian with heavier tails."""
    cells = bin_offsets(sites.offset)

    def fit_homozygous(counts: FloatArray | None) -> FloatArray:
        """Use the histogram, made to fall steadily to almost nothing at a BAF of 0.5."""
        histogram = np.bincount(cells, minlength=OFFSET_BINS) if counts is None else counts
        monotone = np.minimum.accumulate(histogram[::-1])[::-1]
        shape = monotone - monotone[0] + np.exp(np.arange(OFFSET_BINS) - OFFSET_BINS + 1.0)
        return np.asarray(shape / shape.sum())

    # Probes respond unequally to an imbalance, so a mode widens towards 0 and 1. Without a normal,
    # only the homozygous sites can show by how much.
    widenings = (1, _WIDENING_STEP, _WIDENING_STEP**2) if sites.has_normal else (1,)
    widths = []
    tables = []
    for width in _MODE_WIDTHS.tolist():
        for widening in widenings:
            widths.append(width)
            tables.append(_gaussian_modes(width, max(width * widening, sites.homozygous_sd)))
    return BafDistributions(
        cells=cells,
        heterozygous=np.array(tables),
        widths=np.array(widths),
        ascertainment=np.ones(1),
        outlier=np.full(OFFSET_BINS, 1 / OFFSET_BINS),
        fit_homozygous=fit_homozygous,
    )


def sequencing_distributions(sites: Sites, reads: FloatArray) -> BafDistributions:
    """Return the distributions for read counts, which are beta-binomial.

    A cell holds the sites of one offset bin and half an octave of depth. The rates of sequencing
    errors and of paralogues are learnt from the sample.
    """
    # With a normal the two sides of 0.5 are alike, and are folded together.
    is_below_half = (sites.offset < 0) & (not sites.has_normal)
    depth_bin = (2 * np.log2(reads)).astype(np.int64)
    keys = (2 * depth_bin + is_below_half.astype(np.int64)) * OFFSET_BINS
    _, cells = np.unique(keys + bin_offsets(sites.offset), return_inverse=True)
    distance = np.abs(sites.offset)
    baf = (0.5 + np.where(is_below_half, -distance, distance)).clip(0, 1)

    # Each cell is represented by its mean counts, as (cell, 1).
    cell_sizes = np.bincount(cells)
    depth = np.bincount(cells, reads)[:, None] / cell_sizes[:, None]
    alt = np.bincount(cells, reads * baf)[:, None] / cell_sizes[:, None]
    log_uniform = betaln(alt + 1, depth - alt + 1)

    def likelihood(true_baf: FloatArray, overdispersion: FloatArray) -> FloatArray:
        """The beta-binomial likelihood, relative to that of a uniform BAF."""
        alpha = true_baf / overdispersion
        beta = (1 - true_baf) / overdispersion
        log_likelihood = betaln(alt + alpha, depth - alt + beta) - betaln(alpha, beta)
        return np.asarray(np.exp(log_likelihood - log_uniform))

    def ascertainment(true_baf: FloatArray) -> FloatArray:
        """The binomial probability that a site has enough variant reads to be selected."""
        if sites.has_normal:
            return np.ones(1)
        needed = min_variant_reads(depth)
        return np.asarray(betainc(needed, depth - needed + 1, true_baf))

    # The least overdispersion spreads the true BAF over one bin, which is as good as binomial.
    min_overdispersion = (2 * _OFFSET_BIN_WIDTH) ** 2
    overdispersions = np.geomspace(
        min_overdispersion, _MAX_OVERDISPERSION, _OVERDISPERSION_CANDIDATES
    )
    upper_mode = 0.5 + IMBALANCES * (1 - 2 * _TYPICAL_ERROR_RATE)
    heterozygous = [
        (likelihood(upper_mode, overdispersion) + likelihood(1 - upper_mode, overdispersion)) / 2
        for overdispersion in overdispersions
    ]

    # A selected homozygous site has the variant allele, less some wrong reads, or the reference
    # allele with just enough of a paralogue's reads to be selected. Wrong reads are nearly
    # binomial, but each paralogue has a BAF of its own.
    paralogue_rates = MIN_VARIANT_FRACTION * np.array([0.5, 1, 2])
    homozygous_bafs = np.append(1 - _ERROR_RATES, paralogue_rates)
    is_paralogue = homozygous_bafs < 0.5
    components = likelihood(
        homozygous_bafs, np.where(is_paralogue, _MAX_OVERDISPERSION, min_overdispersion)
    )
    components = components / ascertainment(homozygous_bafs).clip(_MIN_ASCERTAINMENT)
    weights = 1 / np.append(_ERROR_RATES, paralogue_rates)  # at first, higher rates are rarer

    def fit_homozygous(counts: FloatArray | None) -> FloatArray:
        """Refine the components' weights by expectation-maximisation, from their last values."""
        if counts is not None:
            for _ in range(FIT_ROUNDS):
                counts_per_likelihood = counts / (components @ weights + 1e-30)
                # One more site is shared among the components, so that none of them dies out.
                weights[:] = weights * (counts_per_likelihood @ components) + 1 / len(weights)
        return np.asarray(components @ weights / weights.sum())

    effective_depth = (reads[:, None] / (1 + reads[:, None] * overdispersions)).mean(axis=0)
    return BafDistributions(
        cells=cells.astype(np.int32),
        heterozygous=np.array(heterozygous),
        widths=0.5 / np.sqrt(effective_depth),
        ascertainment=(ascertainment(upper_mode) + ascertainment(1 - upper_mode)) / 2,
        outlier=np.ones(len(cell_sizes)),
        fit_homozygous=fit_homozygous,
    )
