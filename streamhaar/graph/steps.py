"""What the tasks do. Each is a thin coat on `method`, and loads its kernels on first use."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from streamhaar_storage.blocks import contiguous
from streamhaar_storage.stores.results import SAMPLE_ROW, SEGMENT_ROW, Block

from ..method.joining import side_by_side
from ..method.records import NOISY, QUIET, Array, Plan, Segmented, Signal
from ..method.samples import segment_samples
from ..method.settings import Settings
from ..method.signal import as_signal

if TYPE_CHECKING:
    from ..method.haar import Scanned

Reads = Sequence[Any]  # log2, weight and intensity: each None, an array, or about to become one
Checked = tuple[Segmented, Array]  # with each sample's checksum


def load(reads: Reads) -> Signal:
    log2, weight, intensity = (None if read is None else contiguous(read) for read in reads)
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


def segment(reads: Reads, bounds: Array, settings: Settings, tile: int | None) -> Checked:
    signal, first = load(reads), int(bounds[0])
    found = segment_samples(signal, bounds - first, settings, tile)
    found.segments["first"] += first
    found.segments["stop"] += first
    return found, checksums(signal, first)


def count(reads: Reads, probes: int, plan: Plan) -> Array:
    from ..method import haar

    return haar.count(load(reads), probes, plan)


def bracket(counts: Array, probes: int, reads: int, plan: Plan) -> Array:
    from ..method import haar

    return haar.bracket(counts, probes, reads, plan)


def scan(reads: Reads, brackets: Array, bounds: Array, plan: Plan) -> "tuple[Scanned, Array]":
    from ..method import haar

    signal, first = load(reads), int(bounds[0])
    return haar.scan(signal, first, bounds, brackets, plan), checksums(signal, first)


def reduce(
    scans: "Sequence[tuple[Scanned, Array]]", brackets: Array, bounds: Array, plan: Plan
) -> Checked:
    from ..method import haar

    found = haar.reduce([scanned for scanned, _ in scans], bounds, brackets, plan)
    return found, total([sums for _, sums in scans])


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
