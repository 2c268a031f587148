"""Task graphs for methods that need whole chromosomes, on samples too long for one block.

Each block holds one or more whole chromosomes, and is read twice:

1. Survey: estimate the noise of each chromosome in the block.
2. Pool: combine each sample's estimates over all its chromosomes. This reads nothing.
3. Fit: segment the block's chromosomes, using the pooled estimates.

The three steps are the functions `survey`, `pooled` and `fit` of the method's `segmenting` module.
"""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from itertools import pairwise
from types import ModuleType
from typing import NamedTuple

import numpy as np

from streamhaar.execution.layout import ChromosomeGroup
from streamhaar.method.records import (
    SegmentationOutput,
    Segmented,
    concatenate_chromosomes,
    concatenate_samples,
)
from streamhaar.method.settings import Settings
from streamhaar.method.signal import signal_from_tracks
from streamhaar.stages.checksums import block_checksums, sum_arrays
from streamhaar.stages.segment.whole_samples import sample_gaps, split_samples
from streamhaar_storage.array_types import IntArray, RecordArray
from streamhaar_storage.model.blocks import UnloadedTracks, load_blocks
from streamhaar_storage.tasks import Task, compute_now, task

# For each sample, an array with a record of noise estimates for each chromosome.
_Surveys = list[RecordArray]


class _BlockFit(NamedTuple):
    segmented: Segmented  # with the probe numbers of the whole cohort
    checksums: IntArray


def by_chromosome_task(
    blocks: list[UnloadedTracks],
    group: ChromosomeGroup,
    settings: Settings,
    separate_passes: bool,
    family_ids: IntArray | None = None,
) -> Task[SegmentationOutput]:
    """Return a task that segments a batch of samples from blocks of whole chromosomes.

    Args:
        blocks: The samples' blocks, in order along the genome.
        group: The bounds of the chromosomes and of the blocks.
        settings: The method and its settings.
        separate_passes: Whether to run the first two steps now, so that Dask need not keep its
            input chunks in memory from one pass to the next.
        family_ids: A number for each sample. Samples with the same number are fitted jointly.
    """
    first_chromosomes = np.searchsorted(group.bounds, group.cuts)
    spans = [slice(first, stop) for first, stop in pairwise(first_chromosomes)]
    block_bounds = [group.bounds[span.start : span.stop + 1] for span in spans]

    surveys = [
        task(_survey, block, bounds=bounds, settings=settings)
        for block, bounds in zip(blocks, block_bounds, strict=True)
    ]
    pooled = task(_pool, surveys, settings=settings)
    if separate_passes:
        pooled = compute_now(pooled)
    fits = [
        task(
            _fit, block, pooled, span=span, family_ids=family_ids, bounds=bounds, settings=settings
        )
        for block, span, bounds in zip(blocks, spans, block_bounds, strict=True)
    ]
    return task(_join, fits)


def _method(settings: Settings) -> ModuleType:
    return import_module(f"streamhaar.method.{settings.method}.segmenting")


def _survey(block: UnloadedTracks, bounds: IntArray, settings: Settings) -> _Surveys:
    survey = _method(settings).survey
    samples = split_samples(signal_from_tracks(load_blocks(block)))
    return [survey(sample, bounds - bounds[0], settings) for sample in samples]


def _pool(surveys_by_block: Sequence[_Surveys], settings: Settings) -> _Surveys:
    pool = _method(settings).pooled
    surveys_by_sample = zip(*surveys_by_block, strict=True)
    return [pool(np.concatenate(surveys)) for surveys in surveys_by_sample]


def _fit(
    block: UnloadedTracks,
    pooled: _Surveys,
    span: slice,
    family_ids: IntArray | None,
    bounds: IntArray,
    settings: Settings,
) -> _BlockFit:
    """Segment one block. `span` selects its chromosomes from each sample's pooled survey."""
    tracks = load_blocks(block)
    signal = signal_from_tracks(tracks)
    first = int(bounds[0])
    local_bounds = bounds - first
    gaps_by_sample = sample_gaps(tracks, settings)
    surveys = [survey[span] for survey in pooled]
    if family_ids is None:
        fit = _method(settings).fit
        samples = zip(split_samples(signal), gaps_by_sample, surveys, strict=True)
        segmented = concatenate_samples(
            [fit(sample, local_bounds, gaps, survey, settings) for sample, gaps, survey in samples]
        )
    else:
        from streamhaar.method.joint.segmenting import fit as fit_jointly  # this loads numba

        segmented = fit_jointly(signal, local_bounds, gaps_by_sample, surveys, family_ids, settings)
    return _BlockFit(segmented.moved(first), block_checksums(tracks, first))


def _join(fits: Sequence[_BlockFit]) -> SegmentationOutput:
    segmented = concatenate_chromosomes([fit.segmented for fit in fits])
    return SegmentationOutput(segmented, sum_arrays([fit.checksums for fit in fits]), [])
