"""What the tasks do. Each is a thin coat on `method`, and loads its kernels on first use."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamhaar_storage.blocks import contiguous
from streamhaar_storage.stores.results import SAMPLE_ROW, SEGMENT_ROW, Block

from ..method.gaps import Reach, find_gaps, join_gaps, with_gaps
from ..method.joining import side_by_side, stacked
from ..method.records import NOISY, QUIET, Array, Plan, Segmented, Signal
from ..method.samples import segment_samples
from ..method.settings import Settings
from ..method.signal import as_signal, some_samples

if TYPE_CHECKING:
    from ..method.haar import Scanned

# log2, weight and intensity, then for gaps position and end: each None, or about to be an array.
Reads = Sequence[Any]
Checked = tuple[Segmented, Array]  # with each sample's checksum


def load(reads: Reads) -> Signal:
    log2, weight, intensity = (None if read is None else contiguous(read) for read in reads[:3])
    assert log2 is not None
    return as_signal(log2, weight, intensity)


def checksums(signal: Signal, first: int) -> Array:
    from ..method.kernels.checksum import row_checksums

    sums = np.zeros(len(signal.log2), np.uint64)
    for factor, values in zip((1, 3, 5), signal, strict=True):
        sums += np.uint64(factor) * row_checksums(values, first)
    return sums


def read_checksums(reads: Reads, first: int) -> Array:
    return checksums(load(reads), first)


def _gaps(signal: Signal, reads: Reads, first: int, width: int) -> list[Reach | None]:
    position, end = (np.asarray(read)[0] for read in reads[3:])
    return find_gaps(signal, first, position, end, width)


def segment(reads: Reads, bounds: Array, settings: Settings, tile: int | None) -> Checked:
    signal, first = load(reads), int(bounds[0])
    gaps = None
    if settings.max_gap:
        gaps = join_gaps([_gaps(signal, reads, 0, settings.max_gap)], settings.max_gap)
    found = segment_samples(signal, bounds - first, settings, tile, gaps)
    found.segments["first"] += first
    found.segments["stop"] += first
    return found, checksums(signal, first)


class Survey(NamedTuple):
    """What the first pass learns."""

    noise: Array  # histograms, and in the end brackets
    gaps: list[Any]  # for each read, and in the end for each sample; empty without max_gap


def count(reads: Reads, first: int, probes: int, plan: Plan, max_gap: int | None) -> Survey:
    from ..method import haar

    signal = load(reads)
    gaps = [_gaps(signal, reads, first, max_gap)] if max_gap else []
    return Survey(haar.count(signal, probes, plan), gaps)


def combine(surveys: Sequence[Survey]) -> Survey:
    return Survey(
        total([one.noise for one in surveys]), [read for one in surveys for read in one.gaps]
    )


def bracket(survey: Survey, probes: int, reads: int, plan: Plan, max_gap: int | None) -> Survey:
    from ..method import haar

    gaps = join_gaps(survey.gaps, max_gap) if max_gap else []
    return Survey(haar.bracket(survey.noise, probes, reads, plan), gaps)


def _alike(survey: Survey, bounds: Array) -> list[tuple[slice, Array]]:
    """Samples that share their bounds: all of them, unless each has gaps of its own."""
    own = [(slice(i, i + 1), with_gaps(bounds, gaps)) for i, gaps in enumerate(survey.gaps)]
    return own or [(slice(None), bounds)]


def scan(reads: Reads, survey: Survey, bounds: Array, plan: Plan) -> "tuple[list[Scanned], Array]":
    from ..method import haar

    signal, first = load(reads), int(bounds[0])
    scans = [
        haar.scan(some_samples(signal, samples), first, own, survey.noise[samples], plan)
        for samples, own in _alike(survey, bounds)
    ]
    return scans, checksums(signal, first)


def reduce(
    reads: "Sequence[tuple[list[Scanned], Array]]", survey: Survey, bounds: Array, plan: Plan
) -> Checked:
    from ..method import haar

    found = [
        haar.reduce([scans[number] for scans, _ in reads], own, survey.noise[samples], plan)
        for number, (samples, own) in enumerate(_alike(survey, bounds))
    ]
    return stacked(found), total([sums for _, sums in reads])


def total(arrays: Sequence[Array]) -> Array:
    return sum(arrays[1:], arrays[0])


def summarise(scopes: Sequence[Checked], bounds: Array) -> Block:
    """One block of the result. Its segments are yet to be located in bases."""
    found = side_by_side([segmented for segmented, _ in scopes])
    segments = np.zeros(len(found.segments), SEGMENT_ROW)
    for name in found.segments.dtype.names or ():
        segments[name] = found.segments[name]
    segments["chrom"] = np.searchsorted(bounds, segments["first"], side="right") - 1

    samples = np.zeros(len(found.sigmas), SAMPLE_ROW)
    sigmas = found.sigmas[:, 0]
    if found.sigmas.shape[1] > 1:
        sigmas = np.ma.median(np.ma.masked_invalid(found.sigmas), axis=1).filled(np.nan)
    samples["noise"], samples["dim_noise"] = sigmas[:, QUIET], sigmas[:, NOISY]
    samples["segments"] = np.bincount(segments["sample"], minlength=len(samples))
    samples["valid_probes"] = np.bincount(segments["sample"], segments["probes"], len(samples))
    empty = np.ones((len(samples), len(bounds) - 1), bool)
    empty[segments["sample"], segments["chrom"]] = False
    samples["empty_chromosomes"] = empty.sum(axis=1)
    samples["first_empty_chromosome"] = np.where(empty.any(axis=1), empty.argmax(axis=1), -1)
    samples["checksum"] = total([sums for _, sums in scopes])
    return Block(samples, segments)


def segment_blocks(
    blocks: Sequence[Reads], bounds: Array, settings: Settings, tile: int | None
) -> Block:
    """The fused task: whole samples, read once, a few at a time."""
    return Block.join([summarise([segment(r, bounds, settings, tile)], bounds) for r in blocks])
