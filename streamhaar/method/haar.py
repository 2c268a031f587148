"""HaarSeg in four steps: count, bracket, scan, reduce.

The Dask graph runs them as tasks on reads of a store. `segment_whole` runs them back to back on
samples that are in memory.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .kernels.bracket import count_differences, find_brackets
from .kernels.reduce import reduce_noise, reduce_segments
from .kernels.scan import scan_block
from .kernels.seams import lay_seams
from .records import Array, Plan, Scan, Segmented, Signal
from .settings import Settings
from .signal import as_signal

_TILE = 2048  # with its sums, it stays in the first-level cache
_SAMPLED_RUN = 64


class Scanned(NamedTuple):
    """One read's scan, and where its stretches begin and end among all the probes."""

    scan: Scan
    bounds: Array


def make_plan(
    settings: Settings, bounds: Array, weighted: bool, has_intensity: bool, tile: int | None = None
) -> Plan:
    longest = int(np.diff(bounds).max(initial=1))
    max_level = min(settings.levels[1], longest.bit_length() - 1)
    widest = max(_TILE // 2 if weighted else _TILE, 8 << max_level)
    return Plan(
        min_level=settings.levels[0],
        max_level=max_level,
        tile=min(tile or widest, widest),
        margin=(1 << max_level) + 1,  # the wavelet's reach, and a neighbour to compare with
        q=settings.q,
        critical=-NormalDist().inv_cdf(max(settings.q / 2, 1e-300)),
        dim_threshold=settings.dim_threshold,
        weighted=weighted,
        has_intensity=has_intensity,
    )


def histogram_precision(probes: int) -> int:
    """Finer bins leave fewer values in the bracket; this balances the two sizes."""
    return min(max((probes // 200).bit_length() // 2, 2), 10)


def count(signal: Signal, precision: int, plan: Plan) -> Array:
    """Histograms of one read. Those of a sample's reads add up."""
    return count_differences(signal, 0, signal.log2.shape[1], plan.tile, plan.tile, precision, plan)


def bracket(counts: Array, precision: int, reads: int, plan: Plan) -> Array:
    return find_brackets(counts, precision, reads, False, plan)


def scan(signal: Signal, first: int, bounds: Array, brackets: Array, plan: Plan) -> Scanned:
    """Scan between `bounds` in a read that begins at probe `first`."""
    found = scan_block(signal, np.tile(bounds - first, (len(brackets), 1)), brackets, plan)
    if first:
        found.edges["index"] += first
        found.parts["first"] += first
        found.parts["last"] += first
    return Scanned(found, bounds)


def reduce(reads: Sequence[Scanned], bounds: Array, brackets: Array, plan: Plan) -> Segmented:
    """Segments of the chromosomes between `bounds`, which `reads` cover in order."""
    found = _try_reduce(reads, bounds, brackets, plan)
    if found is None:
        raise RuntimeError("the signal changed between its two reads; run again on a quiet input")
    return found


def segment_whole(signal: Signal, bounds: Array, plan: Plan) -> Segmented:
    """Segment the chromosomes between `bounds`, with one noise estimate for them all."""
    first, stop = int(bounds[0]), int(bounds[-1])
    precision = histogram_precision(stop - first)
    # A few runs of probes nearly always bracket the median. If they fail, count every probe.
    run = min(_SAMPLED_RUN, plan.tile)
    stride = run * max(int(math.cbrt(stop - first) / 4), 1)
    for sampled in (stride > run, False):
        steps = (run, stride) if sampled else (plan.tile, plan.tile)
        counts = count_differences(signal, first, stop, *steps, precision, plan)
        brackets = find_brackets(counts, precision, 1, sampled, plan)
        found = _try_reduce([scan(signal, 0, bounds, brackets, plan)], bounds, brackets, plan)
        if found is not None:
            return found
    raise RuntimeError("the signal changed while it was being segmented")


def _try_reduce(
    reads: Sequence[Scanned], bounds: Array, brackets: Array, plan: Plan
) -> Segmented | None:
    whole = reads[0].scan if len(reads) == 1 else _concatenate([read.scan for read in reads])
    sigmas, held = reduce_noise(whole, brackets, plan)
    if not held:
        return None
    chromosomes = np.searchsorted(np.concatenate([read.bounds[:-1] for read in reads]), bounds)
    rows, seam_bounds = lay_seams(whole, chromosomes, plan)
    no_tally = brackets.copy()
    no_tally["low"] = np.inf
    edges = as_signal(rows["value"], rows["weight"], rows["intensity"])
    seams = scan_block(edges, seam_bounds, no_tally, plan)
    segments = reduce_segments(whole, seams, rows, chromosomes, sigmas, plan)
    return Segmented(segments, sigmas[:, None])


def _concatenate(scans: Sequence[Scan]) -> Scan:
    tables = [(one.edges, one.peaks, one.parts, one.ties) for one in scans]
    lengths = np.array([[len(table) for table in four] for four in tables])
    offsets = lengths.cumsum(axis=0) - lengths
    spans = [one.spans + offset[:, None] for one, offset in zip(scans, offsets, strict=True)]
    edges, peaks, parts, ties = (np.concatenate(same) for same in zip(*tables, strict=True))
    return Scan(
        np.concatenate([one.sizes for one in scans], axis=1),
        np.concatenate([one.trends for one in scans], axis=1),
        np.concatenate(spans, axis=1),
        edges,
        peaks,
        parts,
        ties,
        sum((one.tallies for one in scans[1:]), scans[0].tallies),
    )
