"""HaarSeg's scan: one pass over a block of probes that keeps only what the reduce stage needs.

`scan_block` walks each *stretch* (the portion of one chromosome in the block) tile by tile. It
cannot cover the positions near a stretch's ends, where the wavelet would reach outside, so it
keeps the probes there as the stretch's *edges*.

`build_seams` later lays the edges of neighbouring stretches end to end, and mirrors the ends of
each chromosome. These *seams* form a short signal that goes through the same scan. So no block
needs its neighbours, however many probes are missing in between.

`haar.records` describes the tables.
"""

import numpy as np

from streamhaar.method.haar.kernels.means import append_parts
from streamhaar.method.haar.kernels.noise import TALLY_SIZE, tally_differences
from streamhaar.method.haar.kernels.transform import build_totals, find_peaks
from streamhaar.method.haar.kernels.window import (
    ScanWindow,
    append_valid_probes,
    keep_last_probes,
    locate_next_tile,
    mark_dim_probes,
    new_window,
    sample_row,
)
from streamhaar.method.haar.records import (
    DIFFERENCE,
    DIFFERENCES,
    EDGE,
    EDGES,
    PART,
    PARTS,
    PEAK,
    PEAKS,
    START,
    STOP,
    SUBBAND_STATE,
    BracketArray,
    EdgeArray,
    PeakArray,
    ScanPlan,
    ScanTables,
    StretchTables,
    SubbandStateArray,
)
from streamhaar.method.jit.arrays import append_rows, empty, ensure_capacity, zeros
from streamhaar.method.jit.decorators import inline_helper, kernel, kernel_helper
from streamhaar.method.records import Signal
from streamhaar_storage.array_types import IntArray


@kernel
def scan_block(
    signal: Signal, bounds: IntArray, brackets: BracketArray, plan: ScanPlan
) -> ScanTables:
    """Scan every stretch of every sample in a block.

    Args:
        signal: The block.
        bounds: A row for each sample, of the probe indices at which its stretches begin and end.
        brackets: For each (sample, group), the range of differences and the peaks to keep.
        plan: The plan of the scan.
    """
    n_samples = len(bounds)
    n_stretches = bounds.shape[1] - 1
    n_levels = max(plan.max_level - plan.min_level + 1, 0)
    overlap = 2 * plan.margin
    sizes = zeros((n_samples, n_stretches), np.int64)
    states = zeros((n_samples, n_stretches, n_levels), SUBBAND_STATE)
    spans = zeros((n_samples, n_stretches, 4, 2), np.int64)
    tallies = zeros((n_samples, 2, TALLY_SIZE), np.int64)
    edges = empty(0, EDGE)
    peaks = empty(0, PEAK)
    parts = empty(0, PART)
    differences = empty(0, DIFFERENCE)
    n_edges = n_peaks = n_parts = n_differences = 0
    window = new_window(plan)

    for sample in range(n_samples):
        row = sample_row(signal, sample)
        bracket = brackets[sample]
        tally = tallies[sample]
        for stretch in range(n_stretches):
            first = bounds[sample, stretch]
            stop = bounds[sample, stretch + 1]
            stretch_states = states[sample, stretch]
            span = spans[sample, stretch]
            span[EDGES, START] = n_edges
            span[PEAKS, START] = n_peaks
            span[PARTS, START] = n_parts
            span[DIFFERENCES, START] = n_differences
            edges = ensure_capacity(edges, n_edges, 2 * overlap)

            n_carried = 0  # the probes that stay in the window from the previous tile
            n_valid = 0  # the stretch's valid probes in all previous tiles
            for start in range(first, stop, plan.tile):
                tile_stop = min(start + plan.tile, stop)
                size = append_valid_probes(row, start, tile_stop, plan, window, n_carried)
                if size == n_carried:
                    continue
                if n_differences + size > len(differences):
                    differences = ensure_capacity(differences, n_differences, size)
                n_differences = tally_differences(
                    window,
                    max(n_carried, 1),
                    size,
                    plan,
                    bracket,
                    tally,
                    differences,
                    span[DIFFERENCES, START],
                    n_differences,
                )
                if size > overlap:  # The window has an interior.
                    if n_valid <= overlap:  # It is the first that does, so keep the leading edge.
                        n_edges = _append_edge(window, overlap, plan, edges, n_edges)
                    if n_peaks + size * n_levels > len(peaks):
                        peaks = ensure_capacity(peaks, n_peaks, size * n_levels)
                    if n_parts + size > len(parts):
                        parts = ensure_capacity(parts, n_parts, size)
                    rank_offset = n_valid - n_carried - plan.margin
                    locate_next_tile(row, start + plan.tile, plan, window)
                    n_peaks = _scan_levels(
                        window, size, rank_offset, plan, bracket, stretch_states, peaks, n_peaks
                    )
                    n_parts = append_parts(window, size, plan, parts, n_parts)
                n_valid += size - n_carried
                n_carried = keep_last_probes(window, size, overlap)

            # What is left in the window is the trailing edge.
            n_edges = _append_edge(window, n_carried, plan, edges, n_edges)
            sizes[sample, stretch] = n_valid
            span[EDGES, STOP] = n_edges
            span[PEAKS, STOP] = n_peaks
            span[PARTS, STOP] = n_parts
            span[DIFFERENCES, STOP] = n_differences

    return ScanTables(
        sizes,
        states,
        spans,
        edges[:n_edges],
        peaks[:n_peaks],
        parts[:n_parts],
        differences[:n_differences],
        tallies,
    )


@inline_helper
def _append_edge(
    window: ScanWindow, count: int, plan: ScanPlan, edges: EdgeArray, n_edges: int
) -> int:
    """Append the window's first `count` probes to `edges`, and return the new `n_edges`."""
    for i in range(count):
        edge = edges[n_edges + i]
        edge["value"] = window.value[i]
        edge["index"] = np.int64(window.origin[i])
        edge["weight"] = window.weight[i] if plan.weighted else 1.0
        edge["intensity"] = window.intensity[i] if plan.has_intensity else np.nan
    return n_edges + count


@inline_helper
def _scan_levels(
    window: ScanWindow,
    size: int,
    rank_offset: int,
    plan: ScanPlan,
    bracket: BracketArray,
    states: SubbandStateArray,
    peaks: PeakArray,
    n_peaks: int,
) -> int:
    """Transform the window and run `find_peaks` at every level. Return the new `n_peaks`."""
    mark_dim_probes(window, size, plan)
    for level in range(plan.max_level + 1):
        build_totals(window, size, level, plan)
        if level >= plan.min_level:
            state = states[level - plan.min_level]
            n_peaks = find_peaks(
                window, size, rank_offset, level, plan, bracket, state, peaks, n_peaks
            )
    return n_peaks


@kernel_helper
def unpack_stretch(tables: ScanTables, sample: int, stretch: int) -> StretchTables:
    """Return views of the rows of `tables` that belong to one stretch of one sample."""
    span = tables.spans[sample, stretch]
    return StretchTables(
        tables.sizes[sample, stretch],
        tables.edges[span[EDGES, START] : span[EDGES, STOP]],
        tables.states[sample, stretch],
        tables.peaks[span[PEAKS, START] : span[PEAKS, STOP]],
        tables.parts[span[PARTS, START] : span[PARTS, STOP]],
    )


@kernel
def build_seams(
    tables: ScanTables, chromosome_stretches: IntArray, plan: ScanPlan
) -> tuple[EdgeArray, IntArray]:
    """Lay out the probes at the ends of the stretches, so that `scan_block` can scan them.

    Chromosome c consists of the stretches `chromosome_stretches[c] : chromosome_stretches[c + 1]`.
    It has a seam before each stretch and one after the last, so the seam before stretch s is number
    s + c. A stretch with no interior goes wholly into a later seam, and the one before it is empty.

    Returns:
        The seams' probes as (sample, position), and for each sample the positions at which its
        seams begin and end.
    """
    n_samples, n_stretches = tables.sizes.shape
    n_chromosomes = len(chromosome_stretches) - 1
    margin = plan.margin
    width = 0
    for sample in range(n_samples):
        n_edges = 0
        for s in range(n_stretches):
            n_edges += tables.spans[sample, s, EDGES, STOP] - tables.spans[sample, s, EDGES, START]
        width = max(width, n_edges + 2 * margin * n_chromosomes)
    seam_probes = zeros((n_samples, width), EDGE)
    seam_bounds = zeros((n_samples, n_stretches + n_chromosomes + 1), np.int64)

    for sample in range(n_samples):
        row = seam_probes[sample]
        seam_end = 0
        for c in range(n_chromosomes):
            # The chromosome's edges go in row[start:stop], with room for a margin before them.
            start = stop = seam_end + margin
            for s in range(chromosome_stretches[c], chromosome_stretches[c + 1]):
                stretch = unpack_stretch(tables, sample, s)
                if stretch.size > 2 * margin:  # The seam ends with this stretch's leading edge.
                    seam_end = stop + 2 * margin
                seam_bounds[sample, s + c + 1] = seam_end
                _, stop = append_rows(row, stop, stretch.edges)
            if stop > start:
                for i in range(margin):
                    row[start - 1 - i] = row[start + _reflect_index(i, stop - start)]
                    row[stop + i] = row[stop - 1 - _reflect_index(i, stop - start)]
                seam_end = stop + margin
            seam_bounds[sample, chromosome_stretches[c + 1] + c + 1] = seam_end
    return seam_probes, seam_bounds


@inline_helper
def _reflect_index(index: int, size: int) -> int:
    """Map an index into `range(size)`, by mirroring at the ends with the end value repeated."""
    index %= 2 * size
    return index if index < size else 2 * size - 1 - index
