"""The three genomic scars of homologous recombination deficiency (HRD).

- HRD-LOH counts long runs of loss of heterozygosity (LOH) (Abkevich et al. 2012).
- TAI counts allelic imbalances that reach a telomere but not the centromere (Birkbak et al. 2012).
- LST counts large-scale transitions: breaks between long segments of an arm (Popova et al. 2012).

`rows` is an integer table of segments in order, with the columns named below. Except in
`count_scars`, it holds one chromosome of one sample. A centromere is its start and end, in bases.
"""

import numpy as np

from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import inline_helper, kernel, kernel_helper
from streamhaar_storage.array_types import FloatArray, IntArray

_COLUMN_COUNT = 4
START, END, MAJOR, MINOR = range(_COLUMN_COUNT)  # in bases, and in copies of each allele

# The columns of what `count_scars` returns.
HRD_LOH, TAI, LST = range(3)

# Lengths in bases, from the papers above.
_MIN_LOH_RUN = 15_000_000
_MIN_TAI_SEGMENT = 1_000_000
_MIN_LST_SEGMENT = 10_000_000
_LST_SMOOTHING = 3_000_000  # shorter segments are removed, and shorter gaps are ignored


@inline_helper
def _smooth(rows: IntArray, min_length: int, merges_short: bool) -> int:
    """Drop short segments and merge equal neighbours, in place. Return how many rows are left.

    With `merges_short`, a short segment extends an equal one before it, and is not just dropped.
    """
    kept = 0
    for i in range(len(rows)):
        is_long = rows[i, END] - rows[i, START] >= min_length
        last = rows[max(kept - 1, 0)]
        is_equal = kept > 0 and last[MAJOR] == rows[i, MAJOR] and last[MINOR] == rows[i, MINOR]
        if is_equal and (is_long or merges_short):
            last[END] = rows[i, END]
        elif is_long:
            for column in range(_COLUMN_COUNT):
                rows[kept, column] = rows[i, column]
            kept += 1
    return kept


@inline_helper
def _count_hrd_loh(rows: IntArray) -> int:
    """Count the long runs of LOH, or return 0 if no segment of the chromosome has both alleles."""
    count = 0
    run_start = -1
    has_both_alleles = False
    for i in range(len(rows)):
        has_both_alleles |= rows[i, MINOR] > 0
        if rows[i, MINOR] == 0 and rows[i, MAJOR] > 0:
            if run_start < 0:
                run_start = rows[i, START]
            ends_run = i + 1 == len(rows) or rows[i + 1, MINOR] > 0 or rows[i + 1, MAJOR] == 0
            if ends_run:
                if rows[i, END] - run_start > _MIN_LOH_RUN:
                    count += 1
                run_start = -1
    return count if has_both_alleles else 0


@inline_helper
def _modal_copy_number(rows: IntArray) -> int:
    """Return the total copy number above 0 that covers the most bases, or 0 if there is none."""
    modal = 0
    most_bases = 0
    for row in rows:
        total = row[MAJOR] + row[MINOR]
        bases = 0
        for other in rows:
            if total > 0 and other[MAJOR] + other[MINOR] == total:
                bases += other[END] - other[START]
        if bases > most_bases:
            modal = total
            most_bases = bases
    return modal


@inline_helper
def _is_imbalanced(row: IntArray, modal_copies: int) -> bool:
    if modal_copies > 1 and modal_copies % 2:
        # An odd total cannot be balanced, so the chromosome's prevailing state is not a scar.
        return bool(row[MAJOR] + row[MINOR] != modal_copies or row[MINOR] == 0)
    return bool(row[MAJOR] != row[MINOR])


@kernel_helper
def _copy_overlapping(rows: IntArray, start: int, end: int) -> IntArray:
    """Return a copy of the segments that overlap the bases from `start` to `end`."""
    copy = empty((len(rows), _COLUMN_COUNT), np.int64)
    count = 0
    for row in rows:
        if row[END] > start and row[START] < end:
            for column in range(_COLUMN_COUNT):
                copy[count, column] = row[column]
            count += 1
    return copy[:count]


@kernel_helper
def _count_tai(rows: IntArray, centromere: IntArray) -> int:
    copy = _copy_overlapping(rows, -1, rows[-1, END])
    smoothed = copy[: _smooth(copy, _MIN_TAI_SEGMENT, False)]
    if len(smoothed) < 2:
        return 0
    modal_copies = _modal_copy_number(smoothed)
    on_p = _is_imbalanced(smoothed[0], modal_copies) and smoothed[0, END] < centromere[START]
    on_q = _is_imbalanced(smoothed[-1], modal_copies) and smoothed[-1, START] > centromere[END]
    return int(on_p) + int(on_q)


@kernel_helper
def _count_lst(rows: IntArray, centromere: IntArray) -> int:
    p_arm = _copy_overlapping(rows, -1, centromere[START])
    q_arm = _copy_overlapping(rows, centromere[END], rows[-1, END])
    if len(p_arm):
        p_arm[-1, END] = centromere[START]
    if len(q_arm):
        q_arm[0, START] = centromere[END]
    count = 0
    for unmerged in (p_arm, q_arm):
        arm = unmerged[: _smooth(unmerged, 0, True)]
        segment_count = _smooth(arm, _LST_SMOOTHING, True)
        for i in range(1, segment_count):
            shorter = min(arm[i - 1, END] - arm[i - 1, START], arm[i, END] - arm[i, START])
            gap = arm[i, START] - arm[i - 1, END]
            if shorter >= _MIN_LST_SEGMENT and gap < _LST_SMOOTHING:
                count += 1
    return count


@kernel
def count_scars(
    sample: IntArray, chrom: IntArray, rows: IntArray, centromeres: IntArray, sample_count: int
) -> FloatArray:
    """Return the (sample, 3) counts of HRD-LOH, TAI and LST.

    `sample` and `chrom` give the numbers of each row's sample and chromosome, by which the rows are
    sorted. `centromeres` is (chromosome, 2).
    """
    scars = zeros((sample_count, 3), np.float64)
    first = 0
    while first < len(rows):
        stop = first
        while stop < len(rows) and sample[stop] == sample[first] and chrom[stop] == chrom[first]:
            stop += 1
        chromosome = rows[first:stop]
        centromere = centromeres[chrom[first]]
        counts = scars[sample[first]]
        counts[HRD_LOH] += _count_hrd_loh(chromosome)
        counts[TAI] += _count_tai(chromosome, centromere)
        counts[LST] += _count_lst(chromosome, centromere)
        first = stop
    return scars
