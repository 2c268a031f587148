"""Telling a file of somatic calls from one of inherited SNPs, when there is no matched normal.

Somatic variants would pass for SNPs that have all lost an allele. But errors, contamination and
reference bias also lower the B-allele frequency (BAF) of valid files. So a low BAF raises only a
suspicion, and the verdict is certain only if the inherited genotypes are missing too.
"""

from enum import IntEnum

import numpy as np

from streamhaar_storage.array_types import FloatArray
from streamhaar_storage.readers.formats.alleles.counts import MIN_GENOTYPE_DEPTH

# An allele with fewer reads than this, or a smaller share of them, is a sequencing error.
MIN_VARIANT_READS = 3
MAX_ERROR_RATE = 0.02

# Noisy reads and contamination move a homozygous site's BAF up to this far from 0 or 1.
_HOMOZYGOUS_BAF_TOLERANCE = 0.15

# About a third of a person's variants are homozygous, and hardly any of an impure tumour's somatic
# ones. A share between these two limits could be either.
_MIN_INHERITED_HOMOZYGOUS_SHARE = 0.2
_MAX_SOMATIC_HOMOZYGOUS_SHARE = 0.05

# So many homozygous variants may be inherited, even if errors at other sites far outnumber them.
_ENOUGH_HOMOZYGOUS_SITES = 20

# Mapping favours the reference allele, but usually leaves the mean BAF of SNPs above this.
_MIN_USUAL_MEAN_BAF = 0.44

# A biased capture can lower the median BAF of heterozygous sites to this.
_MIN_BIASED_MEDIAN_BAF = 0.42

# Sites may be heterozygous down to this mean BAF if they form a single mode, which is to say that
# their variance is at most this multiple of the expected variance.
_MIN_SINGLE_MODE_BAF = 0.37
_MAX_SINGLE_MODE_DISPERSION = 3

# The spread of a mode's BAF from capture and contamination, which more reads do not lessen.
_BAF_VARIANCE_FLOOR = 0.04**2

# The standard errors by which low BAFs must outnumber high ones. This takes nine sites at least.
_MIN_SKEW_Z_SCORE = 3


class Origin(IntEnum):
    """What a set of variants appears to be, from the most usable to the least."""

    INHERITED = 0
    UNCERTAIN = 1
    SOMATIC = 2


def judge_origin(ref: FloatArray, alt: FloatArray, passed_as_somatic: bool = False) -> Origin:
    """Return the most favourable verdict among the samples that carry any variant.

    Args:
        ref: The reads of the reference allele, with shape (sample, site).
        alt: The reads of the other allele.
        passed_as_somatic: Whether the variants passed a caller that has a germline filter.
    """
    depth = ref + alt
    has_variant = (alt >= MIN_VARIANT_READS) & (alt >= MAX_ERROR_RATE * depth)
    is_carried = has_variant & (depth >= MIN_GENOTYPE_DEPTH)
    verdicts = [
        _judge_sample(sample_alt[carried], sample_depth[carried], passed_as_somatic)
        for sample_alt, sample_depth, carried in zip(alt, depth, is_carried, strict=True)
        if carried.any()
    ]
    return min(verdicts, default=Origin.INHERITED)


def _homozygous_share(baf: FloatArray) -> float:
    """Return the share of the variants that are homozygous, leaving out those that may be noise."""
    homozygous = np.count_nonzero(baf > 1 - _HOMOZYGOUS_BAF_TOLERANCE)
    return float(homozygous / max(int(np.count_nonzero(baf >= _HOMOZYGOUS_BAF_TOLERANCE)), 1))


def lacks_homozygous_variants(ref: FloatArray, alt: FloatArray) -> bool:
    """Return whether no sample has more homozygous variants than somatic calls would."""
    depth = ref + alt
    baf = np.where(depth >= MIN_GENOTYPE_DEPTH, alt / np.maximum(depth, 1), 0)
    return all(_homozygous_share(row) < _MAX_SOMATIC_HOMOZYGOUS_SHARE for row in baf)


def _judge_sample(alt: FloatArray, depth: FloatArray, passed_as_somatic: bool) -> Origin:
    baf = alt / depth
    is_skewed = _is_skewed_low(baf)
    share = _homozygous_share(baf)
    if share >= _MIN_INHERITED_HOMOZYGOUS_SHARE:
        return Origin.UNCERTAIN if is_skewed and passed_as_somatic else Origin.INHERITED
    if not (is_skewed or passed_as_somatic):
        return Origin.INHERITED
    homozygous = np.count_nonzero(baf > 1 - _HOMOZYGOUS_BAF_TOLERANCE)
    has_homozygous = (
        share >= _MAX_SOMATIC_HOMOZYGOUS_SHARE or homozygous >= _ENOUGH_HOMOZYGOUS_SITES
    )
    if has_homozygous or _may_be_heterozygous(baf, depth):
        return Origin.UNCERTAIN
    return Origin.SOMATIC


def _is_skewed_low(baf: FloatArray) -> bool:
    """Return whether low BAFs clearly outnumber high ones, by a sign test.

    A tumour loses either inherited allele equally often, so the BAF of SNPs is symmetric. Normal
    cells dilute only the new allele of a somatic variant.
    """
    low = int((baf < 0.4).sum())
    high = int((baf > 0.6).sum())
    is_significant = low - high >= _MIN_SKEW_Z_SCORE * (low + high) ** 0.5
    return bool(is_significant and low > 2 * high and baf.mean() < _MIN_USUAL_MEAN_BAF)


def _may_be_heterozygous(baf: FloatArray, depth: FloatArray) -> bool:
    """Return whether the variants that stand clear of noise centre near enough to 0.5."""
    is_clear = baf >= _HOMOZYGOUS_BAF_TOLERANCE
    if not is_clear.any():
        return False
    clear = baf[is_clear]
    if np.median(clear) >= _MIN_BIASED_MEDIAN_BAF:
        return True
    mean = clear.mean()
    expected_variance = np.mean(mean * (1 - mean) / depth[is_clear]) + _BAF_VARIANCE_FLOOR
    is_single_mode = clear.var() <= _MAX_SINGLE_MODE_DISPERSION * expected_variance
    return bool(is_single_mode and mean >= _MIN_SINGLE_MODE_BAF)
