"""Correcting a panel of normals at genes that many people lack, such as GSTM1.

At such a gene the median depth is not that of two copies. The reference samples are genotyped
there, and the panel's centre is taken from those that have the gene, scaled to two copies.
"""

import math

import numpy as np
from scipy.ndimage import binary_closing, find_objects, label

from streamhaar.method.normalise.order_statistics import (
    column_medians,
    nth_highest,
    sampled_median,
)
from streamhaar.method.normalise.records import Bins
from streamhaar_storage.array_types import BoolArray, FloatArray

_ABSENT_FRACTION = 1 / 16  # of the expected depth; less than this is stray reads
_ABSENT_LOG2 = math.log2(_ABSENT_FRACTION)
_MIN_EXPECTED_READS = 8  # with fewer, a bin can be empty by chance
_MIN_GENE_BINS = 2  # one bin alone is a failed bait
_MAX_GENE_BINS = 100  # more are a failed pool of baits
_COPY_NUMBER_SD = 0.3  # of a measured copy number about its integer
_GAIN_FREQUENCY = 0.01  # of people with more than two copies
_MIN_NULL_FREQUENCY = 0.08  # if fewer people have no copy, most have two, and the median is right


def correct_for_null_alleles(
    centre: FloatArray, logs: FloatArray, depths: FloatArray, bins: Bins
) -> FloatArray:
    """Return the (bin,) `centre`, moved to two copies at the genes that many samples lack.

    `depths` is the reference's (sample, bin) depth, and `logs` its log2, with each sample centred
    on 0. The arguments are not changed.
    """
    if len(logs) < 3:
        return centre
    is_absent = _absent_in_any_sample(logs, depths) & bins.autosomal
    if not is_absent.any():
        return centre
    is_absent |= binary_closing(is_absent, np.ones(3))  # bridge short gaps
    run_labels, _ = label(is_absent)

    centre = centre.copy()
    for (run,) in find_objects(run_labels):
        if not _MIN_GENE_BINS <= run.stop - run.start <= _MAX_GENE_BINS:
            continue
        copies = _genotype(np.nan_to_num(np.exp2(logs[:, run])).sum(axis=1))
        if copies is not None:
            has_gene = copies > 0
            at_two_copies = logs[has_gene, run] - np.log2(copies[has_gene, None] / 2)
            centre[run] = column_medians(at_two_copies)
    return centre


def _absent_in_any_sample(logs: FloatArray, depths: FloatArray) -> BoolArray:
    """Mark the bins in which some sample has almost none of the reads that the deeper ones have."""
    bin_count = logs.shape[1]
    rank = max(len(logs) // 10, 1)  # not the highest, so that no single amplification counts
    high = nth_highest(logs, np.full((1, bin_count), rank, np.int32))[0]
    relative_depth = np.exp2(high)
    threshold = np.minimum(high, 0) + _ABSENT_LOG2
    is_absent = np.zeros(bin_count, bool)
    for sample_logs, sample_depths in zip(logs, depths, strict=True):
        low = np.flatnonzero(sample_logs < threshold)
        expected_reads = relative_depth[low] * sampled_median(sample_depths)
        is_absent[low[expected_reads >= _MIN_EXPECTED_READS]] = True
    return is_absent


def _genotype(depths: FloatArray) -> FloatArray | None:
    """Return each sample's copy number from its depth, or None if it is not an inherited deletion.

    Each sample's depth is tried as that of two copies. The best trial has the highest likelihood,
    with Gaussian errors and Hardy-Weinberg proportions. Those settle a tie, because where many
    people have no copy, many more have one.
    """
    measured = 2 * depths / depths[depths > 0, None]  # (trial, sample)
    if not len(measured):
        return None
    copies = measured.round().clip(np.where(measured < 2 * _ABSENT_FRACTION, 0, 1), 4)
    null = 1 - copies.clip(max=2).mean(axis=1, keepdims=True) / 2  # the allele's frequency
    hardy_weinberg = [null**2, 2 * null * (1 - null), (1 - null) ** 2]
    prior = np.select([copies == count for count in range(3)], hardy_weinberg, _GAIN_FREQUENCY)
    misfit = ((measured - copies) / _COPY_NUMBER_SD) ** 2 / 2
    best = (misfit - np.log(prior)).sum(axis=1).argmin()

    has_gene = copies[best] > 0
    fits_integers = 2 <= has_gene.sum() < len(depths) and misfit[best, has_gene].mean() < 1
    # A few tumours may lack a gene, or a bait may fail, without the other samples having one copy.
    is_common = (~has_gene).mean() >= _MIN_NULL_FREQUENCY
    has_plausible_heterozygotes = (copies[best] == 1).mean() <= 0.5 + len(has_gene) ** -0.5
    if fits_integers and is_common and has_plausible_heterozygotes:
        return np.asarray(copies[best])
    return None
