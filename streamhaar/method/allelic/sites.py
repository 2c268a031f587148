"""Choosing the SNP sites that may be heterozygous, and centring their B-allele frequencies (BAF).

A site's *offset* is its BAF rescaled so that the platform's AB cluster lies at 0, and its AA and
BB clusters at -0.5 and 0.5. With a matched normal, only the sites that are heterozygous in the
normal are kept. Without one, the homozygous sites stay, and `mixture` allows for them.
"""

from typing import NamedTuple

import numpy as np

from streamhaar.method.allelic.constants import (
    FIT_ROUNDS,
    MAX_FITTED_SITES,
    MAX_HETEROZYGOUS_OFFSET,
    MIN_SAMPLE_SITES,
    SIGNIFICANT_Z,
)
from streamhaar.method.allelic.pair_checks import (
    MATCHED,
    MISMATCHED,
    check_pair,
    measure_homozygous_shift,
)
from streamhaar.method.records import NORMAL_MAD
from streamhaar_storage.array_types import BoolArray, FloatArray, IntArray

_MIN_READS = 8  # with fewer, a heterozygous site too often shows only one allele

# Without a normal, a site needs this fraction and number of variant reads. The number is three,
# less a margin for the rounding of a stored BAF.
MIN_VARIANT_FRACTION = 0.1
_MIN_VARIANT_READS = 2.5

_MAPPING_BIAS_SD = 0.02  # how far a true heterozygote's BAF is from 0.5, however deep the site
_MAX_PLATFORM_BIAS = 0.08  # how far from a BAF of 0.5 a platform may put the whole AB cluster
_CLUSTER_RADIUS = 0.25  # in BAF: half of the way from one genotype's cluster to the next
_MIN_CLUSTER_FRACTION = 0.15  # a genotype's cluster is measured only if it has more of the sites


class Sites(NamedTuple):
    """The informative sites of one sample. The arrays are (site,)."""

    probes: IntArray  # the index of each site among all probes
    offset: FloatArray
    reads: FloatArray | None  # the read depth, or None for an array
    has_normal: bool
    homozygous_sd: float  # the width of an array's homozygous clusters; 0 if unknown
    pair_status: int  # whether the tumour and normal are matched, swapped or unrelated
    homozygous_shift: float  # how far the sample has moved inwards where its normal is homozygous


class _GenotypeClusters(NamedTuple):
    """The BAF at which a platform puts each genotype."""

    aa: float
    ab: float
    bb: float


def min_variant_reads(reads: FloatArray) -> FloatArray:
    """Return how many variant reads a site of each depth needs, to be used without a normal.

    Most sites of a pileup have the reference allele in everyone, and their sequencing errors would
    outnumber true loss of heterozygosity (LOH). LOH still shows at the sites that have mostly the
    variant allele.
    """
    return np.asarray(np.maximum(MIN_VARIANT_FRACTION * reads, _MIN_VARIANT_READS))


def select_sites(
    baf: FloatArray, normal: FloatArray | None, depths: FloatArray | None, is_autosomal: BoolArray
) -> Sites:
    """Select a sample's informative sites. All arguments are (probe,).

    `normal` is the matched normal's BAF. It is ignored if it lacks half of the sites or more, or
    if it is from another person. `depths` is the sample's read depth, if it was sequenced.
    """
    is_usable = np.abs(baf - 0.5) < 1  # an array's BAF may lie somewhat beyond 0 and 1
    reads = None
    if depths is not None and (depths[is_usable] > 0).any():
        reads = depths
        is_usable &= (depths >= _MIN_READS) & (depths < np.inf)
    if normal is not None and 2 * np.isfinite(normal[is_usable]).sum() > is_usable.sum():
        is_usable &= np.isfinite(normal)
    else:
        normal = None
        if reads is not None:
            variant_reads = baf[is_usable] * reads[is_usable]
            is_usable[is_usable] = variant_reads >= min_variant_reads(reads[is_usable])

    probes = np.flatnonzero(is_usable)
    sample_baf = baf if len(probes) == len(baf) else baf[probes]
    genotype_baf = sample_baf if normal is None else normal[probes]
    subsample = genotype_baf[:: len(genotype_baf) // MAX_FITTED_SITES + 1]
    clusters = _locate_clusters(subsample, is_sequenced=reads is not None)
    offset = _offsets(sample_baf, clusters)
    homozygous_sd = _homozygous_sd(_offsets(subsample, clusters))

    pair_status = MATCHED
    homozygous_shift = 0.0
    if normal is not None:
        normal_offset = _offsets(genotype_baf, clusters)
        on_autosome = is_autosomal[probes]
        pair_status = check_pair(offset[on_autosome], normal_offset[on_autosome])
        if pair_status == MISMATCHED:
            return select_sites(baf, None, depths, is_autosomal)._replace(pair_status=pair_status)
        homozygous_shift = measure_homozygous_shift(offset[on_autosome], normal_offset[on_autosome])
        is_het = _is_heterozygous(normal_offset, None if reads is None else reads[probes])
        probes = probes[is_het]
        offset = _remove_probe_bias(offset[is_het], normal_offset[is_het])

    site_reads = None if reads is None or not len(probes) else reads[probes]
    has_normal = normal is not None
    return Sites(
        probes, offset, site_reads, has_normal, homozygous_sd, pair_status, homozygous_shift
    )


def _locate_clusters(baf: FloatArray, is_sequenced: bool) -> _GenotypeClusters:
    """Estimate where the genotypes lie. For sequencing, AA and BB are at exactly 0 and 1."""
    low = baf[baf < _CLUSTER_RADIUS]
    high = baf[baf > 1 - _CLUSTER_RADIUS]
    aa = 0.0
    bb = 1.0
    if not is_sequenced and _is_enough(min(len(low), len(high)), len(baf)):
        aa = float(np.median(low))
        bb = float(np.median(high))
    ab = (aa + bb) / 2
    for _ in range(FIT_ROUNDS):
        inner = baf[np.abs(baf - ab) < _CLUSTER_RADIUS * (bb - aa)]
        smaller_side = min((inner < ab).sum(), (inner > ab).sum())
        if _is_enough(smaller_side, len(inner)):  # otherwise they are few, or the BAF is mirrored
            ab = float(inner.mean())
    ab = float(np.clip(ab, 0.5 - _MAX_PLATFORM_BIAS, 0.5 + _MAX_PLATFORM_BIAS))
    return _GenotypeClusters(aa, ab, bb)


def _is_enough(count: int, total: int) -> bool:
    return count > max(_MIN_CLUSTER_FRACTION * total, MIN_SAMPLE_SITES)


def _offsets(baf: FloatArray, clusters: _GenotypeClusters) -> FloatArray:
    from streamhaar.method.allelic.site_kernels import centre_baf  # numba loads on first use

    offset = baf.astype(np.float64)
    centre_baf(offset, *clusters)
    return offset


def _homozygous_sd(offset: FloatArray) -> float:
    """Estimate the width of the homozygous clusters from their inner halves, or return 0.

    The outer halves are not used, because BAF may be clipped at 0 and 1.
    """
    beyond_edge = np.abs(offset) - 0.5
    inner_half = -beyond_edge[(beyond_edge < 0) & (beyond_edge > -MAX_HETEROZYGOUS_OFFSET)]
    if len(inner_half) and (beyond_edge >= 0).mean() > _MIN_CLUSTER_FRACTION:
        return float(np.median(inner_half) / NORMAL_MAD)
    return 0.0


def _is_heterozygous(normal_offset: FloatArray, reads: FloatArray | None) -> BoolArray:
    """Mark the sites at which the normal is heterozygous."""
    is_het = np.abs(normal_offset) < MAX_HETEROZYGOUS_OFFSET
    if reads is not None and is_het.any():
        # A deep site that is uneven in the normal has a paralogue.
        binomial_sd = 0.5 / np.sqrt(reads)
        z_scores = np.abs(normal_offset) / np.hypot(binomial_sd, _MAPPING_BIAS_SD)
        is_het &= z_scores < SIGNIFICANT_Z * max(np.median(z_scores[is_het]) / NORMAL_MAD, 1)
    return is_het


def _remove_probe_bias(offset: FloatArray, normal_offset: FloatArray) -> FloatArray:
    """Subtract the part of each site's offset that the normal shares, if it is significant.

    A probe's bias shows in the normal too, and fades towards the homozygous clusters.
    """
    bias = normal_offset * (1 - (2 * offset) ** 2).clip(0)
    slope = (bias * offset).sum() / max((bias * normal_offset).sum(), 1e-9)
    if (
        len(bias) > 1
        and SIGNIFICANT_Z * offset.std() < slope * normal_offset.std() * len(bias) ** 0.5
    ):
        return np.asarray(offset - min(slope, 1) * bias)
    return offset
