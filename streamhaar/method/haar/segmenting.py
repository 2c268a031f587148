"""HaarSeg in four steps: count, bracket, scan, reduce.

The Dask graph runs them as tasks on reads of a store. `segment` runs them back to back on
samples that are in memory.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamhaar.method.gaps import with_gaps
from streamhaar.method.haar.kernels.bracket import count_differences, find_brackets
from streamhaar.method.haar.kernels.reduce import reduce_noise, reduce_segments
from streamhaar.method.haar.kernels.scan import scan_block
from streamhaar.method.haar.kernels.seams import lay_seams
from streamhaar.method.haar.plan import make_plan
from streamhaar.method.haar.records import BRACKET, Plan, Scan
from streamhaar.method.joining import side_by_side, stacked
from streamhaar.method.records import Array, Segmented, Signal
from streamhaar.method.settings import Settings
from streamhaar.method.signal import as_signal
from streamhaar_storage.errors import InputError

_SAMPLED_RUN = 64
_REDUCED_AT_ONCE = 128  # samples


class Scanned(NamedTuple):
    """One read's scan, and where its stretches begin and end among all the probes."""

    scan: Scan
    bounds: Array


def _precision(probes: int) -> int:
    """Finer bins leave fewer values in the bracket; this balances the two sizes."""
    return min(max((probes // 200).bit_length() // 2, 2), 10)


def count(signal: Signal, probes: int, plan: Plan) -> Array:
    """Histograms of one read, of `probes` in all. Those of a sample's reads add up."""
    stop = signal.log2.shape[1]
    counts = count_differences(signal, 0, stop, plan.tile, plan.tile, _precision(probes), plan)
    return counts if probes < 1 << 32 else counts.astype(np.int64)


def bracket(counts: Array, probes: int, reads: int, plan: Plan) -> Array:
    """Each read's first difference went uncounted, since it reaches into the read before."""
    return find_brackets(counts, _precision(probes), reads, False, plan)


def scan(signal: Signal, first: int, bounds: Array, brackets: Array, plan: Plan) -> Scanned:
    """Scan between `bounds` in a read that begins at probe `first`."""
    scanned = scan_block(signal, np.tile(bounds - first, (len(brackets), 1)), brackets, plan)
    if first:
        scanned.edges["index"] += first
        scanned.parts["first"] += first
        scanned.parts["last"] += first
    return Scanned(scanned, bounds)


def scan_mirrored(padded: Signal, floor: float, plan: Plan) -> Scan:
    """The peaks above a floor, in what `signal.mirrored` gives. Ranks leave out the margin."""
    no_tally = np.array([[(np.inf, np.inf, floor)] * 2], BRACKET)
    return scan_block(padded, np.array([[0, padded.log2.shape[1]]]), no_tally, plan)


def reduce(reads: Sequence[Scanned], bounds: Array, brackets: Array, plan: Plan) -> Segmented:
    """Segments of the chromosomes between `bounds`, which `reads` cover in order."""
    batches = []
    for first in range(0, len(brackets), _REDUCED_AT_ONCE):
        samples = slice(first, first + _REDUCED_AT_ONCE)
        shares = [Scanned(_some_samples(read.scan, samples), read.bounds) for read in reads]
        batches.append(_try_reduce(shares, bounds, brackets[samples], plan))
    return stacked([_held(batch) for batch in batches])


def segment(
    signal: Signal, bounds: Array, gaps: Array, settings: Settings, tile: int | None
) -> Segmented:
    scopes = [np.array(two) for two in pairwise(bounds)] if settings.per_chromosome else [bounds]
    edges = (with_gaps(scope, gaps) if len(gaps) else scope for scope in scopes)
    return side_by_side([_segment(signal, one, settings, tile) for one in edges])


def _segment(signal: Signal, bounds: Array, settings: Settings, tile: int | None) -> Segmented:
    """Segment the chromosomes between `bounds`, with one noise estimate for them all."""
    plan = make_plan(settings, bounds, signal.weight.size > 0, signal.intensity.size > 0, tile)
    first, stop = int(bounds[0]), int(bounds[-1])
    precision = _precision(stop - first)
    # A few runs of probes nearly always bracket the median. If they fail, count every probe.
    run = min(_SAMPLED_RUN, plan.tile)
    stride = run * max(int(math.cbrt(stop - first) / 6), 1)
    for sampled in (stride > run, False):
        steps = (run, stride) if sampled else (plan.tile, plan.tile)
        counts = count_differences(signal, first, stop, *steps, precision, plan)
        brackets = find_brackets(counts, precision, 1, sampled, plan)
        segmented = _try_reduce([scan(signal, 0, bounds, brackets, plan)], bounds, brackets, plan)
        if segmented is not None:
            break
    return _held(segmented)


def _held(segmented: Segmented | None) -> Segmented:
    if (
        segmented is None
    ):  # a bracket from a full count fails only if the values are no longer those
        raise InputError("the signal changed while it was being segmented; run again when it rests")
    return segmented


def _try_reduce(
    reads: Sequence[Scanned], bounds: Array, brackets: Array, plan: Plan
) -> Segmented | None:
    whole = reads[0].scan if len(reads) == 1 else _concatenate([read.scan for read in reads])
    sigmas, held = reduce_noise(whole, brackets, plan)
    if not held:
        return None
    chromosomes = np.searchsorted(np.concatenate([read.bounds[:-1] for read in reads]), bounds)
    seam_rows, seam_bounds = lay_seams(whole, chromosomes, plan)
    no_tally = brackets.copy()
    no_tally["low"] = np.inf
    seams = scan_block(_seam_signal(seam_rows), seam_bounds, no_tally, plan)
    segments = reduce_segments(whole, seams, seam_rows, chromosomes, sigmas, plan)
    return Segmented(segments, sigmas[:, None])


def _seam_signal(rows: Array) -> Signal:
    """In float32 where that loses nothing, so that float32 input compiles the scan only once."""
    wide = np.stack([rows["value"], rows["weight"], rows["intensity"]])
    with np.errstate(over="ignore", under="ignore"):
        narrow = wide.astype(np.float32)
    return as_signal(*(narrow if ((narrow == wide) | (wide != wide)).all() else wide))


def _some_samples(whole: Scan, samples: slice) -> Scan:
    spans = whole.spans[samples]
    spanned = map(slice, spans[0, 0, :, 0], spans[-1, -1, :, 1])
    tables = (whole.edges, whole.peaks, whole.parts, whole.ties)
    edges, peaks, parts, ties = (table[span] for table, span in zip(tables, spanned, strict=True))
    sizes, trends, tallies = whole.sizes[samples], whole.trends[samples], whole.tallies[samples]
    return Scan(sizes, trends, spans - spans[0, 0, :, :1], edges, peaks, parts, ties, tallies)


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
