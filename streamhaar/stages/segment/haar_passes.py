"""The task graph for HaarSeg on samples that are too long for one block.

HaarSeg (Ben-Yaacov and Eldar, 2008) puts breakpoints at those peaks of a Haar wavelet transform
that pass a false discovery rate threshold. The threshold depends on the noise of the whole sample,
so the blocks are read twice. The result is exactly that of segmenting the sample in one piece.

1. Count (first pass): make a histogram of the differences between neighbouring probes.
2. Bracket: add up the histograms, and find a narrow interval that holds their median, from which
   the noise is estimated.
3. Scan (second pass): find each block's wavelet peaks that may pass the threshold, and the
   differences inside the bracket.
4. Reduce: find the exact noise, apply the threshold, and make the segments.

A very long sample has one more pass before the scan, a census. It counts the peaks, to bound the
threshold more tightly, so that the scan keeps fewer of the peaks that are only noise.

The steps themselves are in `method.haar`. They are imported late, because loading numba is slow.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from streamhaar.execution.layout import ChromosomeGroup
from streamhaar.method.gaps import find_block_gaps, join_gaps, split_bounds_at_gaps
from streamhaar.method.haar.census import count_peaks, raise_floors
from streamhaar.method.haar.input_checks import take_excerpt
from streamhaar.method.haar.plan import make_plan
from streamhaar.method.haar.records import ScanPlan
from streamhaar.method.records import SegmentationOutput, Signal, concatenate_samples
from streamhaar.method.settings import Settings
from streamhaar.method.signal import signal_from_tracks, slice_samples
from streamhaar.stages.checksums import block_checksums, sum_arrays
from streamhaar_storage.array_types import FloatArray, IntArray, RecordArray
from streamhaar_storage.model.blocks import UnloadedTracks, load_blocks
from streamhaar_storage.tasks import Task, compute_now, task

if TYPE_CHECKING:
    from streamhaar.method.haar.segmenting import ScannedBlock

_Result = TypeVar("_Result")

_FAN_IN = 4  # partial results that one task combines

# A sample with more probes than this gets a census. Without one, the peaks of its noise would take
# more memory than a block does.
_CENSUS_PROBES = 1 << 25


class _NoiseCounts(NamedTuple):
    """The result of step 1, for one block or for several consecutive ones."""

    histograms: IntArray
    block_gaps: list[Any]  # what `find_block_gaps` gives; empty without `max_gap`


class _NoiseBrackets(NamedTuple):
    """The result of step 2."""

    brackets: RecordArray  # its first axis is the sample
    sample_gaps: list[IntArray]  # the probes that follow a gap, by sample; empty without `max_gap`


class _SampleSet(NamedTuple):
    """Samples of a batch that are divided at the same probes, and so can be scanned together."""

    samples: slice
    bounds: IntArray


class _BlockScan(NamedTuple):
    """The result of step 3, for one block."""

    scans: list[ScannedBlock]  # one for each `_SampleSet`
    checksums: IntArray
    excerpt: FloatArray  # a few of the values, to check for data that would mislead HaarSeg


def haar_task(
    blocks: list[UnloadedTracks],
    group: ChromosomeGroup,
    settings: Settings,
    tile: int | None,
    separate_passes: bool,
    sample_length: int,
) -> Task[SegmentationOutput]:
    """Return a task that segments a batch of samples over one group of chromosomes.

    Args:
        blocks: The samples' blocks, in order along the genome.
        group: The bounds of the chromosomes and of the blocks.
        settings: HaarSeg's settings.
        tile: The number of probes to scan at a time, or None for the default.
        separate_passes: Whether to run the passes before the scan now, so that Dask need not keep
            its input chunks in memory from one pass to the next.
        sample_length: The number of probes in a whole sample, of which `group` may be a part.
    """
    group_bounds = group.bounds
    probe_count = int(group_bounds[-1] - group_bounds[0])
    plan = make_plan(settings, group_bounds, "weight" in blocks[0], "intensity" in blocks[0], tile)
    max_gap = settings.max_gap

    counts = [
        task(_count, block, first=first, probe_count=probe_count, plan=plan, max_gap=max_gap)
        for block, first in zip(blocks, group.cuts[:-1], strict=True)
    ]
    noise = task(
        _bracket,
        _tree_reduce(_add_counts, counts),
        probe_count=probe_count,
        block_count=len(blocks),
        plan=plan,
        max_gap=max_gap,
    )
    if separate_passes:
        noise = compute_now(noise)

    # A block's own bounds are its two ends, and the starts of any chromosomes inside it.
    block_bounds = [np.unique(group_bounds.clip(*span)) for span in pairwise(group.cuts)]
    censuses = None
    if probe_count > _CENSUS_PROBES:
        block_censuses = [
            task(_census, block, noise, bounds=bounds, group_bounds=group_bounds, plan=plan)
            for block, bounds in zip(blocks, block_bounds, strict=True)
        ]
        censuses = _tree_reduce(_add_censuses, block_censuses)
        if separate_passes:
            censuses = compute_now(censuses)

    scans = [
        task(
            _scan,
            block,
            noise,
            censuses,
            bounds=bounds,
            group_bounds=group_bounds,
            plan=plan,
            sample_length=sample_length,
        )
        for block, bounds in zip(blocks, block_bounds, strict=True)
    ]
    return task(_reduce, scans, noise, group_bounds=group_bounds, plan=plan)


def _tree_reduce(
    combine: Callable[[Sequence[_Result]], _Result], tasks: list[Task[_Result]]
) -> Task[_Result]:
    """Combine the tasks' results in order, a few at a time, until one is left."""
    while len(tasks) > 1:
        starts = range(0, len(tasks), _FAN_IN)
        tasks = [task(combine, tasks[start : start + _FAN_IN]) for start in starts]
    return tasks[0]


def _count(
    block: UnloadedTracks, first: int, probe_count: int, plan: ScanPlan, max_gap: int | None
) -> _NoiseCounts:
    from streamhaar.method.haar.segmenting import count

    tracks = load_blocks(block)
    block_gaps = [find_block_gaps(tracks, first, max_gap)] if max_gap else []
    return _NoiseCounts(count(signal_from_tracks(tracks), probe_count, plan), block_gaps)


def _add_counts(parts: Sequence[_NoiseCounts]) -> _NoiseCounts:
    block_gaps = [gaps for part in parts for gaps in part.block_gaps]
    return _NoiseCounts(sum_arrays([part.histograms for part in parts]), block_gaps)


def _bracket(
    counts: _NoiseCounts, probe_count: int, block_count: int, plan: ScanPlan, max_gap: int | None
) -> _NoiseBrackets:
    from streamhaar.method.haar.segmenting import bracket

    sample_gaps = join_gaps(counts.block_gaps, max_gap) if max_gap else []
    return _NoiseBrackets(bracket(counts.histograms, probe_count, block_count, plan), sample_gaps)


def _sample_sets(noise: _NoiseBrackets, bounds: IntArray) -> list[_SampleSet]:
    """Return one set of all the samples, or one for each if they have gaps of their own."""
    if not noise.sample_gaps:
        return [_SampleSet(slice(None), bounds)]
    return [
        _SampleSet(slice(row, row + 1), split_bounds_at_gaps(bounds, gaps))
        for row, gaps in enumerate(noise.sample_gaps)
    ]


def _scan_sample_sets(
    signal: Signal,
    noise: _NoiseBrackets,
    censuses: list[IntArray] | None,
    bounds: IntArray,
    group_bounds: IntArray,
    plan: ScanPlan,
) -> list[ScannedBlock]:
    """Scan one block for each `_SampleSet`. With `censuses`, only taller peaks are kept."""
    from streamhaar.method.haar.segmenting import scan

    first = int(bounds[0])
    sets_in_group = _sample_sets(noise, group_bounds) if censuses else []
    scans = []
    for number, (samples, set_bounds) in enumerate(_sample_sets(noise, bounds)):
        brackets = noise.brackets[samples]
        if censuses:
            chromosome_bounds = sets_in_group[number].bounds
            brackets = raise_floors(brackets, censuses[number], set_bounds, chromosome_bounds, plan)
        scans.append(scan(slice_samples(signal, samples), first, set_bounds, brackets, plan))
    return scans


def _census(
    block: UnloadedTracks,
    noise: _NoiseBrackets,
    bounds: IntArray,
    group_bounds: IntArray,
    plan: ScanPlan,
) -> list[IntArray]:
    """Scan one block, and return only the counts of its peaks, for each `_SampleSet`."""
    signal = signal_from_tracks(load_blocks(block))
    scans = _scan_sample_sets(signal, noise, None, bounds, group_bounds, plan)
    return [
        count_peaks(scanned.scan, scanned.bounds, sample_set.bounds, plan)
        for scanned, sample_set in zip(scans, _sample_sets(noise, group_bounds), strict=True)
    ]


def _add_censuses(parts: Sequence[list[IntArray]]) -> list[IntArray]:
    return [sum_arrays(counts_of_set) for counts_of_set in zip(*parts, strict=True)]


def _scan(
    block: UnloadedTracks,
    noise: _NoiseBrackets,
    censuses: list[IntArray] | None,
    bounds: IntArray,
    group_bounds: IntArray,
    plan: ScanPlan,
    sample_length: int,
) -> _BlockScan:
    tracks = load_blocks(block)
    signal = signal_from_tracks(tracks)
    first = int(bounds[0])
    scans = _scan_sample_sets(signal, noise, censuses, bounds, group_bounds, plan)
    return _BlockScan(
        scans, block_checksums(tracks, first), take_excerpt(signal, first, sample_length)
    )


def _reduce(
    blocks: Sequence[_BlockScan], noise: _NoiseBrackets, group_bounds: IntArray, plan: ScanPlan
) -> SegmentationOutput:
    from streamhaar.method.haar.segmenting import reduce

    segmented = []
    for number, (samples, set_bounds) in enumerate(_sample_sets(noise, group_bounds)):
        scans = [block.scans[number] for block in blocks]
        segmented.append(reduce(scans, set_bounds, noise.brackets[samples], plan))
    checksums = sum_arrays([block.checksums for block in blocks])
    return SegmentationOutput(
        concatenate_samples(segmented), checksums, [block.excerpt for block in blocks]
    )
