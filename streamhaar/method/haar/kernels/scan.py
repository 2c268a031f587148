"""One pass over the signal, tile by tile, that leaves only what the reduction needs."""

import numpy as np

from streamhaar.method.haar.kernels.noise import TALLY_SIZE, tally_differences
from streamhaar.method.haar.kernels.parts import sum_parts
from streamhaar.method.haar.kernels.subbands import build_totals, find_peaks
from streamhaar.method.haar.kernels.window import (
    Window,
    aim_ahead,
    gather,
    keep_last,
    mark_dim,
    new_window,
    sample_row,
)
from streamhaar.method.haar.records import (
    EDGE,
    EDGES,
    PART,
    PARTS,
    PEAK,
    PEAKS,
    TIE,
    TIES,
    TREND,
    Plan,
    Scan,
    Stretch,
)
from streamhaar.method.jit.arrays import empty, zeros
from streamhaar.method.jit.decorators import kernel, leaf, step
from streamhaar.method.jit.tables import with_room
from streamhaar.method.records import Array, Signal


@leaf
def _copy_edge(window: Window, count: int, plan: Plan, edges: Array, used: int) -> int:
    for i in range(count):
        edge = edges[used + i]
        edge["value"], edge["index"] = window.value[i], np.int64(window.origin[i])
        edge["weight"] = window.weight[i] if plan.weighted else 1.0
        edge["intensity"] = window.intensity[i] if plan.has_intensity else np.nan
    return used + count


@leaf
def _scan_levels(
    window: Window,
    size: int,
    offset: int,
    plan: Plan,
    bracket: Array,
    trends: Array,
    peaks: Array,
    used: int,
) -> int:
    mark_dim(window, size, plan)
    for level in range(plan.max_level + 1):
        build_totals(window, size, level, plan)
        if level >= plan.min_level:
            trend = trends[level - plan.min_level]
            used = find_peaks(window, size, offset, level, plan, bracket, trend, peaks, used)
    return used


@kernel
def scan_block(signal: Signal, bounds: Array, brackets: Array, plan: Plan) -> Scan:
    """Scan each sample's stretches: the probes between neighbours in its row of `bounds`."""
    samples, stretches = len(bounds), bounds.shape[1] - 1
    levels, overlap = max(plan.max_level - plan.min_level + 1, 0), 2 * plan.margin
    sizes = zeros((samples, stretches), np.int64)
    trends = zeros((samples, stretches, levels), TREND)
    spans = zeros((samples, stretches, 4, 2), np.int64)
    tallies = zeros((samples, 2, TALLY_SIZE), np.int64)
    edges, peaks = empty(0, EDGE), empty(0, PEAK)
    parts, ties = empty(0, PART), empty(0, TIE)
    window = new_window(plan)
    n_edges = n_peaks = n_parts = n_ties = 0
    for sample in range(samples):
        row, bracket, tally = sample_row(signal, sample), brackets[sample], tallies[sample]
        for stretch in range(stretches):
            first, stop = bounds[sample, stretch], bounds[sample, stretch + 1]
            span, trend = spans[sample, stretch], trends[sample, stretch]
            span[EDGES, 0], span[PEAKS, 0], span[PARTS, 0] = n_edges, n_peaks, n_parts
            span[TIES, 0] = n_ties
            edges = with_room(edges, n_edges, 2 * overlap)
            held = valid = 0
            for start in range(first, stop, plan.tile):
                size = gather(row, start, min(start + plan.tile, stop), plan, window, held)
                if size == held:
                    continue
                if n_ties + size > len(ties):
                    ties = with_room(ties, n_ties, size)
                n_ties = tally_differences(
                    window, max(held, 1), size, plan, bracket, tally, ties, span[TIES, 0], n_ties
                )
                if size > overlap:
                    if valid <= overlap:
                        n_edges = _copy_edge(window, overlap, plan, edges, n_edges)
                    if n_peaks + size * levels > len(peaks):
                        peaks = with_room(peaks, n_peaks, size * levels)
                    if n_parts + size > len(parts):
                        parts = with_room(parts, n_parts, size)
                    offset = valid - held - plan.margin
                    aim_ahead(row, start + plan.tile, plan, window)
                    n_peaks = _scan_levels(
                        window, size, offset, plan, bracket, trend, peaks, n_peaks
                    )
                    n_parts = sum_parts(window, size, plan, parts, n_parts)
                valid += size - held
                held = keep_last(window, size, overlap)
            n_edges = _copy_edge(window, held, plan, edges, n_edges)
            sizes[sample, stretch] = valid
            span[EDGES, 1], span[PEAKS, 1], span[PARTS, 1] = n_edges, n_peaks, n_parts
            span[TIES, 1] = n_ties
    edges, peaks, parts, ties = edges[:n_edges], peaks[:n_peaks], parts[:n_parts], ties[:n_ties]
    return Scan(sizes, trends, spans, edges, peaks, parts, ties, tallies)


@step
def unpack(scan: Scan, sample: int, stretch: int) -> Stretch:
    span = scan.spans[sample, stretch]
    return Stretch(
        scan.sizes[sample, stretch],
        scan.edges[span[EDGES, 0] : span[EDGES, 1]],
        scan.trends[sample, stretch],
        scan.peaks[span[PEAKS, 0] : span[PEAKS, 1]],
        scan.parts[span[PARTS, 0] : span[PARTS, 1]],
    )
