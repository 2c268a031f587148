"""From counts in small cells to bins: their width, and which of them a file does not measure."""

from typing import Any, NamedTuple

import numpy as np

from streamhaar_storage.ingest.alignments.counting import DepthCounts, cell_bounds
from streamhaar_storage.ingest.alignments.design import Design
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.genome.names import bare_name
from streamhaar_storage.readers.alignments.files import Alignments

_WIDTHS = (*(step * 10**power for power in (3, 4, 5) for step in (1, 2, 5)), 1_000_000)
_READS, _OFF_TARGET_READS = 500, 200  # in a bin: counting then adds 0.06 and 0.1 to its log2
_FEWEST_OFF_TARGET = 50  # in the widest bin, for it to be of any use
_FEWEST_BINS = 200
_MARGIN = 500  # bases beside a target, which its capture reaches
_IMPOSSIBLE = 100  # reads that were due where none lies, even with a capture's unevenness
_GAP = 20  # likewise, in a genome
_NO_Y = 0.03  # of the usual depth; a man's Y has about a fifth
_TIP = 0.001  # of the bins: a telomere is empty too


class Bins(NamedTuple):
    """By chromosome, and then by start."""

    chrom: Array  # numbers among the file's `lengths`
    start: Array
    end: Array
    counts: Array
    genes: Array
    is_target: Array


def width_in(dataset: Any, has_targets: bool) -> int | None:
    """That which gives a cohort's or a panel's own bins again."""
    if "end" not in dataset.variables:
        return None
    widths = dataset["end"].values - dataset["position"].values + 1
    if not has_targets:
        return int(widths.max())
    is_off = dataset["stratum"].values == "antitarget" if "stratum" in dataset.variables else []
    return int(widths[is_off].max(initial=0))


def chosen_width(file: Alignments, depth: DepthCounts, design: Design) -> int:
    """Of the bins; or of those off target, where 0 means none."""
    is_open = _off_target(file, design)
    if len(reached := np.flatnonzero(depth.cells[0])) and not design.targets:
        bounds = cell_bounds(file, design.cell)
        is_open &= np.repeat(depth.mapped > 0, np.diff(bounds))
        is_open[: reached[0]] = is_open[reached[-1] + 1 :] = False
    bases = max(int(is_open.sum()), 1) * design.cell
    density = depth.cells[0, is_open].sum() / bases
    if design.targets and density * _WIDTHS[-1] < _FEWEST_OFF_TARGET:
        return 0
    wanted = _OFF_TARGET_READS if design.targets else _READS
    narrow = [width for width in _WIDTHS if width * _FEWEST_BINS <= bases] or _WIDTHS[:1]
    allowed = _WIDTHS if design.targets else narrow
    return next((width for width in allowed if width * density >= wanted), allowed[-1])


def _off_target(file: Alignments, design: Design) -> Array:
    """For each cell."""
    bounds, cell = cell_bounds(file, design.cell), design.cell
    changes = np.zeros(bounds[-1] + 1, np.int32)
    for first, stop, name in zip(bounds, bounds[1:], file.lengths, strict=False):
        if targets := design.targets.get(bare_name(name)):
            np.add.at(changes, first + (targets.start - _MARGIN).clip(0) // cell, 1)
            np.add.at(changes, np.minimum(first - (-(targets.end + _MARGIN) // cell), stop), -1)
    return np.asarray(changes.cumsum()[:-1] == 0)


def _spans(file: Alignments, design: Design, width: int) -> Array:
    """(2, bin), in cells. Each stretch between targets is cut from its start."""
    if not width:
        return np.empty((2, 0), np.int64)
    bounds, step = cell_bounds(file, design.cell), max(round(width / design.cell), 1)
    firsts, stops = bounds[:-1], bounds[1:]
    if design.targets:
        is_open = _off_target(file, design)
        edges = np.union1d(np.flatnonzero(np.diff(is_open)) + 1, bounds)
        firsts, stops = edges[:-1][is_open[edges[:-1]]], edges[1:][is_open[edges[:-1]]]
    counts = -(-(stops - firsts) // step)
    first = firsts.repeat(counts) + step * (
        np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
    )
    spans = np.array([first, np.minimum(first + step, stops.repeat(counts))])
    return spans[:, 2 * (spans[1] - spans[0]) >= step] if design.targets else spans


def _sums(cells: Array, spans: Array) -> Array:
    return np.asarray(np.diff(np.append(0, cells.cumsum(dtype=np.int64))[spans], axis=0)[0])


def bins_of(file: Alignments, depth: DepthCounts, design: Design, width: int) -> Bins:
    spans, bounds = _spans(file, design, width), cell_bounds(file, design.cell)
    chrom, lengths = bounds.searchsorted(spans[0], "right") - 1, np.array([*file.lengths.values()])
    start, end = (spans - bounds[chrom]) * design.cell
    blank = np.full(len(chrom), "", object), np.zeros(len(chrom), bool)
    parts, done = [(chrom, start, end, _sums(depth.cells[0], spans), *blank)], 0
    for number, name in enumerate(file.lengths):
        if targets := design.targets.get(bare_name(name)):
            counts = depth.targets[done : (done := done + len(targets.start))]
            marks = targets.genes, np.ones(len(counts), bool)
            parts.append((np.full(len(counts), number), *targets[:2], counts, *marks))
    bins = Bins(*map(np.concatenate, zip(*parts, strict=True)))
    bins, order = (
        bins._replace(end=np.minimum(bins.end, lengths[bins.chrom])),
        np.lexsort([bins.start, bins.chrom]),
    )
    return Bins(*(column[order] for column in bins))


def unmeasured(file: Alignments, depth: DepthCounts, bins: Bins, cell: int) -> tuple[Array, Array]:
    """The bins before the file's first read or after its last; and those of empty chromosomes.

    A file that was cut and closed again, or that holds some regions only, has no deletion there.
    A woman's Y is empty, and is measured.
    """
    bounds, names = cell_bounds(file, cell), [bare_name(name) for name in file.lengths]
    is_y, is_x = (np.array(names) == name for name in "YX")
    is_empty = (depth.mapped == 0)[bins.chrom]
    first, last = np.flatnonzero(depth.cells.any(axis=0))[[0, -1]]
    outside, elsewhere = np.zeros(len(is_empty), bool), ~is_y[bins.chrom]
    start, end = (bounds[bins.chrom] + edge / cell for edge in (bins.start, bins.end))
    usual = bins.counts[bins.counts > 0].mean()
    # A bin that the file ends in has only some of its reads, which matters once there is a profile.
    is_profile = np.count_nonzero(bins.counts) >= _FEWEST_BINS // 10
    head, tail = (end <= first, start < first + 1), (start >= last + 1, end > last)
    for beyond, partly in (head, tail):
        beyond &= bins.counts == 0  # a target's reads may start some way off
        is_due = np.count_nonzero(beyond & elsewhere & ~is_empty) * usual >= _IMPOSSIBLE
        if is_due and (beyond & elsewhere).mean() > _TIP:
            outside |= beyond | (partly & ~bins.is_target & is_profile)
    has_y = depth.mapped[is_x].any() and depth.mapped[~is_x].any()
    return outside, is_empty & (elsewhere | (not has_y))


def capture_depth(depth: DepthCounts) -> float | None:
    """The usual count of the cells where reads pile up, if they hold many of them."""
    cells = depth.cells[0]
    piles = cells[cells >= max(10 * cells.mean(), 10)]
    return float(np.median(piles)) if piles.sum() > 0.3 * cells.sum() else None


def mappability(
    file: Alignments, cells: Array, design: Design, width: int, has_gaps: bool
) -> Array:
    """The share of each bin's reads that can be placed, by some files' `cells` together.

    A chromosome's last bin holds only its share of them. With `has_gaps`, a stretch with no read of
    any kind is a gap in the assembly.
    """
    spans, every = _spans(file, design, width), cells.sum(axis=0)
    sizes, total = spans[1] - spans[0], _sums(every, spans)
    usual = np.median((total / sizes)[total > 0])  # for each cell
    # A deletion keeps its stray reads, and is not hard to map for that.
    share = 1 - _sums(cells[1], spans) / np.maximum(total, usual * sizes)
    if has_gaps:
        edges = np.flatnonzero(np.diff(every > 0, prepend=True, append=True)).reshape(-1, 2)
        changes = np.zeros(len(every) + 1, np.int8)
        changes[edges[np.diff(edges)[:, 0] * usual >= _GAP]] = 1, -1
        is_gap, bounds = changes.cumsum()[:-1], cell_bounds(file, design.cell)
        for name, own in zip(file.lengths, map(slice, bounds, bounds[1:]), strict=False):
            if bare_name(name) == "Y" and cells[0, own].mean() < _NO_Y * usual:
                is_gap[own] = 0  # that is what shows a woman
        share *= 1 - _sums(is_gap, spans) / sizes
    return np.asarray(share * sizes / sizes.max(), np.float32)
