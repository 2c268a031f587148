"""Jobs for the joint segmentation of related samples, such as the biopsies of one patient.

The user's `together` option labels the samples, and those with the same label form a family. (The
user's messages call it a group.) A family is segmented in one task, wherever its members lie in
the cohort, so the jobs here cannot follow the usual batches of consecutive samples.
"""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamhaar.execution.layout import plan_layout
from streamhaar.execution.work import CohortWork, work_jobs
from streamhaar.method.records import SegmentationOutput
from streamhaar.method.settings import Settings
from streamhaar.method.signal import signal_from_tracks
from streamhaar.stages.checksums import block_checksums
from streamhaar.stages.groups import group_samples
from streamhaar.stages.segment.by_chromosome import by_chromosome_task
from streamhaar.stages.segment.metrics import segment_and_measure
from streamhaar.stages.segment.whole_samples import sample_gaps
from streamhaar_storage.array_types import IntArray
from streamhaar_storage.errors import InputError, warn
from streamhaar_storage.model.blocks import LoadedTracks
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.stores.results import SegmentBlock
from streamhaar_storage.tasks import Job, task


def check_joint_method(method: str) -> None:
    """Raise `InputError` unless the method can segment samples jointly."""
    if method != "refine":
        raise InputError(
            f"the method {method} cannot segment samples together; use the method refine, or "
            "leave out together"
        )


def find_families(cohort: Cohort, together: Any) -> list[IntArray]:
    """Return the sample indices of each family of two or more, in order of their first members.

    `together` is an annotation's name, or labels in any form that `group_samples` takes.
    """
    rows = np.arange(len(cohort.samples))
    labels = group_samples(
        cohort.samples, cohort.annotations, rows, together, argument="together"
    ).numbers
    families = [
        members
        for members in _split_by_label(rows, labels)
        if len(members) > 1 and labels[members[0]] >= 0
    ]
    if not families:
        warn("no two samples share a label, so together has no effect")
    return sorted(families, key=lambda members: int(members[0]))


def summarise_families(families: list[list[str]]) -> str:
    """Return a count and a hash of the families' sample names, to be shown among the settings."""
    digest = hashlib.sha256(json.dumps(families).encode()).hexdigest()[:12]
    noun = "groups" if len(families) > 1 else "group"
    return f"{len(families)} {noun} ({digest})"


def family_jobs(
    cohort: Cohort,
    families: list[IntArray],
    rows: IntArray,
    *,
    ordered: bool,
    make_block: Callable[[list[SegmentationOutput]], SegmentBlock],
    settings: Settings,
    tile: int | None,
    separate_passes: bool,
) -> Iterator[tuple[IntArray, Job[SegmentBlock]]]:
    """Yield pairs of some of `rows` and a job that gives those samples' segments.

    Args:
        cohort: The cohort.
        families: The result of `find_families`.
        rows: The wanted samples, ascending. Their relatives are segmented too, and then dropped.
        ordered: Whether the jobs must give the samples in the order of `rows`.
        make_block: Converts a batch's segmentation to a `SegmentBlock`.
        settings: The method's settings.
        tile: The block width that the user asked for, in probes, or None.
        separate_passes: See `by_chromosome_task`.
    """
    sample_count = len(cohort.samples)
    # A family's id is the index of its first member. Any other sample is a family of one.
    family_ids = np.arange(sample_count)
    for members in families:
        family_ids[members] = members[0]
    is_wanted = np.isin(np.arange(sample_count), rows)

    largest_family = max(map(len, families))
    layout = plan_layout(cohort, tile, whole_chromosomes=True, min_samples=largest_family)
    # The batches are chosen here, so `work_jobs` gets a layout that never splits one.
    unsplit = replace(layout, height=sample_count, chunk_height=sample_count, shares_reads=False)

    waiting: list[tuple[IntArray, Job[SegmentBlock]]] = []
    wanted_so_far = 0
    last_wanted_row = 0
    for batch in _family_batches(family_ids, rows, layout.height):
        segment = partial(_segment_jointly, groups=family_ids[batch], settings=settings)
        work = CohortWork(
            process_block=partial(segment_and_measure, segment),
            multi_block_task=partial(
                by_chromosome_task,
                settings=settings,
                separate_passes=separate_passes,
                family_ids=family_ids[batch],
            ),
            join_chromosomes=make_block,
        )
        ((_, job),) = work_jobs(work, cohort, unsplit, batch)
        waiting.append((batch, job))

        # Families interleave. To keep the order, batches wait until their wanted samples, with
        # those already yielded, are exactly the first so many of `rows`.
        wanted_in_batch = batch[is_wanted[batch]]
        wanted_so_far += len(wanted_in_batch)
        last_wanted_row = max(last_wanted_row, wanted_in_batch[-1])
        if ordered and rows[wanted_so_far - 1] != last_wanted_row:
            continue

        waiting_rows = np.concatenate([samples for samples, _ in waiting])
        picks = np.flatnonzero(is_wanted[waiting_rows])
        picks = picks[np.argsort(waiting_rows[picks])]
        picked = task(_pick_samples, [job.task for _, job in waiting], picks=picks)
        task_count = 1 + sum(job.tasks for _, job in waiting)
        yield waiting_rows[picks], Job(picked, len(picks), task_count)
        waiting = []


def _split_by_label(rows: IntArray, labels: IntArray) -> list[IntArray]:
    """Split `rows` into groups with equal `labels[row]`, in order of the labels."""
    by_label = rows[np.argsort(labels[rows], kind="stable")]
    return np.split(by_label, np.flatnonzero(np.diff(labels[by_label])) + 1)


def _family_batches(family_ids: IntArray, rows: IntArray, height: int) -> Iterator[IntArray]:
    """Yield the families that include any of `rows`, packed into batches of sorted indices.

    A batch has at most `height` samples, unless one family is larger than that.
    """
    needed = np.flatnonzero(np.isin(family_ids, family_ids[rows]))
    batch: list[int] = []
    for members in _split_by_label(needed, family_ids):
        if batch and len(batch) + len(members) > height:
            yield np.sort(batch)
            batch = []
        batch += members.tolist()
    if batch:
        yield np.sort(batch)


def _segment_jointly(
    tracks: LoadedTracks, bounds: IntArray, groups: IntArray, settings: Settings
) -> SegmentationOutput:
    """Segment a block of whole samples. `groups` holds the family id of each."""
    from streamhaar.method.joint.segmenting import segment  # numba loads on first use

    gaps = sample_gaps(tracks, settings)
    segmented = segment(signal_from_tracks(tracks), bounds, gaps, groups, settings)
    return SegmentationOutput(segmented, block_checksums(tracks, 0), [])


def _pick_samples(blocks: list[SegmentBlock], picks: IntArray) -> SegmentBlock:
    """Concatenate the blocks, and return the samples at the indices `picks`, in that order."""
    samples, segments = SegmentBlock.join(blocks)
    counts = samples["segments"]
    stops = counts.cumsum()
    starts = stops - counts
    picked = np.concatenate([segments[starts[pick] : stops[pick]] for pick in picks])
    picked["sample"] = np.repeat(np.arange(len(picks)), counts[picks])
    return SegmentBlock(samples[picks], picked)
