"""Turning an alignment file's read counts into bins.

Reads have been counted in cells: short intervals of one width, which are numbered through all the
chromosomes in turn. A bin is a run of whole cells, or else a capture target. This module chooses
the bins' width, sums the cells, finds the bins that a file does not measure, and estimates
mappability from the reads themselves.

`depth.cells` is a (2, cell) array of the fragments that start in each cell. Its first row counts
those that are mapped with confidence, and its second those whose mapping is ambiguous.
"""

from typing import Any, NamedTuple

import numpy as np

from streamhaar_storage.array_types import BoolArray, FloatArray, IntArray, TextArray
from streamhaar_storage.ingest.alignments.counting import DepthCounts, cell_bounds
from streamhaar_storage.ingest.alignments.design import CountingDesign
from streamhaar_storage.model.genome.names import bare_name
from streamhaar_storage.readers.alignments.files import AlignmentInfo

# The rows of `depth.cells`.
CONFIDENT = 0
AMBIGUOUS = 1

# The bin widths to choose from, in bases: 1, 2, 5, 10, 20 kb and so on, up to 1 Mb.
_BIN_WIDTHS = (*(step * 10**power for power in (3, 4, 5) for step in (1, 2, 5)), 1_000_000)

# The reads wanted in a bin. Counting noise then adds 0.06 to its log2 ratio, or 0.1 off target.
_READS_PER_BIN = 500
_READS_PER_OFF_TARGET_BIN = 200

# The reads that the widest off-target bin must hold to be of any use.
_MIN_OFF_TARGET_READS = 50

# A small genome gets narrower bins, so that it has at least this many.
_MIN_BINS = 200

# The bases on each side of a target that its capture reaches.
_TARGET_MARGIN = 500

# An empty end of a file is not chance if this many reads were expected there, even with a
# capture's unevenness.
_MIN_EXPECTED_READS_IF_TRUNCATED = 100

# Likewise for an empty stretch in a whole genome, which is then a gap in the assembly.
_MIN_EXPECTED_READS_IN_GAP = 20

# Below this share of the typical depth, there is no Y chromosome. A man's has about a fifth.
_MAX_ABSENT_Y_DEPTH = 0.03

# The share of the bins that may be empty at one end of a whole file, since a telomere is empty too.
_MAX_TELOMERE_SHARE = 0.001

# Targets with no reads may be one deleted gene if they span no more bases than the longest genes.
_MAX_GENE_SPAN = 2_500_000

# The reads of a target start up to about a read's length from it, in bases.
_READ_REACH = 150

# A count under this share of another is no more than stray reads would give.
_STRAY_READ_SHARE = 0.1


class CountedBins(NamedTuple):
    """One file's bins, sorted by chromosome and then by start. They are 0-based and half-open."""

    chrom: IntArray  # indices in the file's `lengths`
    start: IntArray
    end: IntArray
    counts: IntArray  # fragments
    genes: TextArray
    is_target: BoolArray


class UnmeasuredBins(NamedTuple):
    """The bins that have no reads because the file does not cover them."""

    is_outside: BoolArray  # before the file's first read, or after its last
    on_empty_chromosome: BoolArray


class _CellSpans(NamedTuple):
    """For each bin, the number of its first cell, and of the cell after its last."""

    first: IntArray
    stop: IntArray

    def sum(self, per_cell: IntArray) -> IntArray:
        """Add up a value of the cells within each bin."""
        cumulative = np.append(0, per_cell.cumsum(dtype=np.int64))
        return np.asarray(cumulative[self.stop] - cumulative[self.first])


def bin_width_in(dataset: Any, has_targets: bool) -> int | None:
    """Return the `--bins` that reproduces the bins in a cohort's or a panel of normals' Dataset.

    With targets it is the width of the off-target bins, or 0 if there are none. It is None if the
    probes have no ends.
    """
    if "end" not in dataset.variables:
        return None
    widths = dataset["end"].values - dataset["position"].values + 1
    if not has_targets:
        return int(widths.max())
    if "stratum" not in dataset.variables:
        return 0
    return int(widths[dataset["stratum"].values == "antitarget"].max(initial=0))


def choose_bin_width(file: AlignmentInfo, depth: DepthCounts, design: CountingDesign) -> int:
    """Return the narrowest bin width, in bases, that gives a bin enough of this file's reads.

    With targets it is the width of the off-target bins, and 0 means that there should be none.
    """
    counts = depth.cells[CONFIDENT]
    is_included = _off_target_cells(file, design)
    occupied = np.flatnonzero(counts)
    if len(occupied) and not design.targets:
        # The file may hold only a part of the genome.
        cells_per_chromosome = np.diff(cell_bounds(file, design.cell))
        is_included &= np.repeat(depth.mapped > 0, cells_per_chromosome)
        is_included[: occupied[0]] = False
        is_included[occupied[-1] + 1 :] = False
    bases = max(int(is_included.sum()), 1) * design.cell
    reads_per_base = counts[is_included].sum() / bases

    if design.targets:
        if reads_per_base * _BIN_WIDTHS[-1] < _MIN_OFF_TARGET_READS:
            return 0
        wanted_reads = _READS_PER_OFF_TARGET_BIN
        widths = list(_BIN_WIDTHS)
    else:
        wanted_reads = _READS_PER_BIN
        widths = [width for width in _BIN_WIDTHS if width * _MIN_BINS <= bases] or [_BIN_WIDTHS[0]]
    return next((width for width in widths if width * reads_per_base >= wanted_reads), widths[-1])


def _divide_rounding_up(values: IntArray, divisor: int) -> IntArray:
    return -(-values // divisor)


def _off_target_cells(file: AlignmentInfo, design: CountingDesign) -> BoolArray:
    """Return whether each cell is clear of every target and its margins."""
    bounds = cell_bounds(file, design.cell)
    # +1 where a target begins and -1 where it ends, so the running sum counts the targets there.
    changes = np.zeros(bounds[-1] + 1, np.int32)
    for number, name in enumerate(file.lengths):
        if targets := design.targets.get(bare_name(name)):
            first = (targets.start - _TARGET_MARGIN).clip(0) // design.cell
            stop = _divide_rounding_up(targets.end + _TARGET_MARGIN, design.cell)
            np.add.at(changes, bounds[number] + first, 1)
            np.add.at(changes, np.minimum(bounds[number] + stop, bounds[number + 1]), -1)
    return np.asarray(changes.cumsum()[:-1] == 0)


def _cell_spans(file: AlignmentInfo, design: CountingDesign, width: int) -> _CellSpans:
    """Cut each chromosome, or each stretch between targets, into bins of `width` from its start.

    Between targets, a last bin of under half the width is dropped. A width of 0 gives no bins.
    """
    if not width:
        return _CellSpans(np.empty(0, np.int64), np.empty(0, np.int64))
    bounds = cell_bounds(file, design.cell)
    stretch_first = bounds[:-1]
    stretch_stop = bounds[1:]
    if design.targets:
        is_off_target = _off_target_cells(file, design)
        edges = np.union1d(np.flatnonzero(np.diff(is_off_target)) + 1, bounds)
        is_between_targets = is_off_target[edges[:-1]]
        stretch_first = edges[:-1][is_between_targets]
        stretch_stop = edges[1:][is_between_targets]

    cells_per_bin = max(round(width / design.cell), 1)
    bin_counts = _divide_rounding_up(stretch_stop - stretch_first, cells_per_bin)
    bins_before_stretch = bin_counts.cumsum() - bin_counts
    rank_in_stretch = np.arange(bin_counts.sum()) - bins_before_stretch.repeat(bin_counts)
    first = stretch_first.repeat(bin_counts) + cells_per_bin * rank_in_stretch
    stop = np.minimum(first + cells_per_bin, stretch_stop.repeat(bin_counts))
    if not design.targets:
        return _CellSpans(first, stop)
    is_wide_enough = 2 * (stop - first) >= cells_per_bin
    return _CellSpans(first[is_wide_enough], stop[is_wide_enough])


def make_bins(
    file: AlignmentInfo, depth: DepthCounts, design: CountingDesign, width: int
) -> CountedBins:
    """Return a file's counts in bins of `width` bases, together with those in any targets."""
    spans = _cell_spans(file, design, width)
    bounds = cell_bounds(file, design.cell)
    chrom = bounds.searchsorted(spans.first, "right") - 1
    regular_bins = CountedBins(
        chrom=chrom,
        start=(spans.first - bounds[chrom]) * design.cell,
        end=(spans.stop - bounds[chrom]) * design.cell,
        counts=spans.sum(depth.cells[CONFIDENT]),
        genes=np.full(len(chrom), "", object),
        is_target=np.zeros(len(chrom), bool),
    )

    parts = [regular_bins]
    offset = 0  # in `depth.targets`, which runs through the chromosomes in the file's order
    for number, name in enumerate(file.lengths):
        if targets := design.targets.get(bare_name(name)):
            count = len(targets.start)
            target_bins = CountedBins(
                chrom=np.full(count, number),
                start=targets.start,
                end=targets.end,
                counts=depth.targets[offset : offset + count],
                genes=targets.genes,
                is_target=np.ones(count, bool),
            )
            parts.append(target_bins)
            offset += count

    bins = CountedBins._make(np.concatenate(column) for column in zip(*parts, strict=True))
    lengths = np.array(list(file.lengths.values()))
    bins = bins._replace(end=np.minimum(bins.end, lengths[bins.chrom]))
    order = np.lexsort([bins.start, bins.chrom])
    return CountedBins._make(column[order] for column in bins)


def find_unmeasured_bins(
    file: AlignmentInfo, depth: DepthCounts, bins: CountedBins, cell: int
) -> UnmeasuredBins:
    """Find the bins whose lack of reads does not mean a deletion. `cell` is the cells' width.

    A file may have been cut short and closed again, or may hold some regions only. A woman's Y is
    empty too, but that is a measurement.
    """
    names = np.array([bare_name(name) for name in file.lengths])
    is_not_y = (names != "Y")[bins.chrom]
    on_empty_chromosome = (depth.mapped == 0)[bins.chrom]

    first_cell, last_cell = np.flatnonzero(depth.cells.any(axis=0))[[0, -1]]
    chromosome_offset = cell_bounds(file, cell)[bins.chrom]
    start = chromosome_offset + bins.start / cell  # in cells
    end = chromosome_offset + bins.end / cell
    mean_count = bins.counts[bins.counts > 0].mean()
    has_profile = np.count_nonzero(bins.counts) >= _MIN_BINS // 10

    is_outside = np.zeros(len(bins.counts), bool)
    before_first_read = (end <= first_cell, start < first_cell + 1)
    after_last_read = (start >= last_cell + 1, end > last_cell)
    for wholly_beyond, partly_beyond in (before_first_read, after_last_read):
        is_missed = wholly_beyond & (bins.counts == 0)  # a target's reads may start some way off
        expected_reads = np.count_nonzero(is_missed & is_not_y & ~on_empty_chromosome) * mean_count
        is_more_than_telomere = (is_missed & is_not_y).mean() > _MAX_TELOMERE_SHARE
        if expected_reads >= _MIN_EXPECTED_READS_IF_TRUNCATED and is_more_than_telomere:
            is_outside |= is_missed
            # The bin that the file ends in has only some of its reads, which matters once there
            # are enough bins for a copy-number profile.
            if has_profile:
                is_outside |= partly_beyond & ~bins.is_target

    is_x = names == "X"
    y_is_measured = depth.mapped[is_x].any() and depth.mapped[~is_x].any()
    if y_is_measured:
        on_empty_chromosome &= is_not_y
    return UnmeasuredBins(is_outside, on_empty_chromosome)


def lacks_only_deleted_genes(
    file: AlignmentInfo, bins: CountedBins, unmeasured: UnmeasuredBins
) -> bool:
    """Return whether the targets that seem unmeasured are better explained as deleted genes.

    With no reads off target, the loss of a panel's first or last gene, or of its only gene on a
    chromosome, looks like a missing part of the file. The index tells them apart, unless it was
    made from a part. So each empty run must also be as short as a gene, and most targets must have
    reads.
    """
    has_fitting_index = file.index_file is not None or file.indexed is not None
    off_target_counts = bins.counts[~bins.is_target]
    has_off_target_reads = len(off_target_counts) and np.median(off_target_counts) > 0
    if not has_fitting_index or has_off_target_reads:
        return False

    is_y = np.array([bare_name(name) == "Y" for name in file.lengths])[bins.chrom]
    targets = np.flatnonzero(bins.is_target & ~is_y)
    is_empty = (unmeasured.is_outside | unmeasured.on_empty_chromosome)[targets]
    if not 0 < 2 * is_empty.sum() < len(targets):
        return False
    edges = np.flatnonzero(np.diff(is_empty, prepend=False, append=False))
    first = targets[edges[::2]]
    last = targets[edges[1::2] - 1]
    on_one_chromosome = bins.chrom[first] == bins.chrom[last]
    is_short = bins.end[last] - bins.start[first] <= _MAX_GENE_SPAN
    return bool((on_one_chromosome & is_short).all())


def find_ambiguous_targets(
    file: AlignmentInfo, depth: DepthCounts, bins: CountedBins, cell: int
) -> BoolArray:
    """Return whether each bin is a target that has reads, but hardly any that map with confidence.

    Such a target has a copy elsewhere in the reference, and is not callable. A deleted target
    differs in that its ambiguous reads are few too. `cell` is the cells' width.
    """
    if not bins.is_target.any():
        return np.zeros(len(bins.counts), bool)
    bounds = cell_bounds(file, cell)
    first = bounds[bins.chrom] + (bins.start - _READ_REACH).clip(0) // cell
    stop = bounds[bins.chrom] + _divide_rounding_up(bins.end + _READ_REACH, cell)
    spans = _CellSpans(first, np.minimum(stop, bounds[bins.chrom + 1]))
    ambiguous = spans.sum(depth.cells[AMBIGUOUS])

    covered_counts = bins.counts[bins.is_target & (bins.counts > 0)]
    typical_count = np.median(covered_counts) if len(covered_counts) else 0
    has_reads = ambiguous > _STRAY_READ_SHARE * typical_count
    return np.asarray(bins.is_target & has_reads & (bins.counts < _STRAY_READ_SHARE * ambiguous))


def capture_peak_depth(depth: DepthCounts) -> float | None:
    """Return the median count of the cells where reads pile up, as they do after a capture.

    It is None if such cells do not hold a large share of the reads, as in a whole genome.
    """
    counts = depth.cells[CONFIDENT]
    peaks = counts[counts >= max(10 * counts.mean(), 10)]
    return float(np.median(peaks)) if peaks.sum() > 0.3 * counts.sum() else None


def estimate_mappability(
    file: AlignmentInfo, cells: IntArray, design: CountingDesign, width: int, has_gaps: bool
) -> FloatArray:
    """Return the share of each bin's reads that can be mapped with confidence.

    `cells` is the sum of `depth.cells` over some files with the chromosomes of `file`. The share is
    scaled down for a chromosome's last bin, which is short. With `has_gaps`, it is also scaled down
    by the part of the bin that appears to be a gap in the assembly.
    """
    spans = _cell_spans(file, design, width)
    sizes = spans.stop - spans.first
    totals = spans.sum(cells.sum(axis=0))
    typical_cell_count = np.median((totals / sizes)[totals > 0])
    # A deletion keeps its stray ambiguous reads, and is not hard to map for that. So they are
    # compared with no less than the typical total.
    shares = 1 - spans.sum(cells[AMBIGUOUS]) / np.maximum(totals, typical_cell_count * sizes)
    if has_gaps:
        shares *= 1 - spans.sum(_gap_cells(file, cells, design.cell, typical_cell_count)) / sizes
    return np.asarray(shares * sizes / sizes.max(), np.float32)


def _gap_cells(file: AlignmentInfo, cells: IntArray, cell: int, typical_count: float) -> IntArray:
    """Return 1 for each cell in a long stretch with no read of any kind, and 0 for the others."""
    has_reads = cells.sum(axis=0) > 0
    edges = np.flatnonzero(np.diff(has_reads, prepend=True, append=True))
    empty_first = edges[::2]
    empty_stop = edges[1::2]
    is_long = (empty_stop - empty_first) * typical_count >= _MIN_EXPECTED_READS_IN_GAP
    changes = np.zeros(len(has_reads) + 1, np.int8)
    changes[empty_first[is_long]] = 1
    changes[empty_stop[is_long]] = -1
    in_gap = changes.cumsum()[:-1]

    bounds = cell_bounds(file, cell)
    for number, name in enumerate(file.lengths):
        span = slice(bounds[number], bounds[number + 1])
        is_y = bare_name(name) == "Y"
        if is_y and cells[CONFIDENT, span].mean() < _MAX_ABSENT_Y_DEPTH * typical_count:
            in_gap[span] = 0  # an empty Y is no gap: it is what shows a woman
    return in_gap
