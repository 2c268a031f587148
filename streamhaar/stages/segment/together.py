"""Related samples. A task holds whole groups, wherever their samples lie in the cohort."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamhaar.execution.layout import plan_layout
from streamhaar.execution.work import Work, jobs_for, task
from streamhaar.method.gaps import gaps_in
from streamhaar.method.records import Array, Found
from streamhaar.method.settings import Settings
from streamhaar.method.signal import signal_of
from streamhaar.stages.checksums import checksums
from streamhaar.stages.groups import labelled
from streamhaar.stages.segment.by_chromosome import by_chromosome
from streamhaar_storage.errors import InputError, warn
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.stores.results import SegmentBlock
from streamhaar_storage.tasks import Job


def check_method(method: str) -> None:
    if method != "refine":
        raise InputError(
            f"the method {method} cannot segment samples together; use the method refine, or "
            "leave out together"
        )


def related(cohort: Cohort, together: Any) -> list[Array]:
    """The rows of each group of two or more, in the cohort's order."""
    rows = np.arange(len(cohort.samples))
    numbers = labelled(cohort.samples, cohort.annotations, rows, together, "together")[0]
    order = np.argsort(numbers, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
    groups = [group for group in groups if len(group) > 1 and numbers[group[0]] >= 0]
    if not groups:
        warn("no two samples share a label, so together has no effect")
    return sorted(groups, key=lambda group: int(group[0]))


def summary(groups: list[list[str]]) -> str:
    """Short enough to show among the settings, and different for any other groups."""
    digest = hashlib.sha256(json.dumps(groups).encode()).hexdigest()[:12]
    return f"{len(groups)} group{'s' * (len(groups) > 1)} ({digest})"


def group_jobs(
    cohort: Cohort, groups: list[Array], rows: Array, ordered: bool, join: Any, **how: Any
) -> Iterator[tuple[Array, Job]]:
    """Jobs for `rows`, which read their relatives too. Only if `ordered` do the rows rise."""
    leaders = np.arange(len(cohort.samples))  # each sample's group, by its first row
    for group in groups:
        leaders[group] = group[0]
    layout = plan_layout(cohort, how["tile"], uncut=True, at_once=max(map(len, groups)))
    one_block = replace(layout, height=len(leaders), chunk_height=len(leaders), shares_reads=False)
    is_wanted = np.isin(np.arange(len(leaders)), rows)
    waiting: list[tuple[Array, Job]] = []
    done = count = last = 0
    for batch in _batches(leaders, rows, layout.height):
        whole = partial(_segment, groups=leaders[batch], settings=how["settings"])
        work = Work(whole, partial(by_chromosome, groups=leaders[batch], **how), join)
        ((_, job),) = jobs_for(work, cohort, one_block, batch)
        waiting.append((batch, job))
        count, last = count + int(is_wanted[batch].sum()), max(last, batch[is_wanted[batch]][-1])
        if not ordered or rows[count - 1] == last:  # no wanted row before the last is still out
            batches, jobs = zip(*waiting, strict=True)
            held = np.concatenate(batches)
            picks = np.flatnonzero(is_wanted[held])
            picks = picks[np.argsort(held[picks])]
            picked = task(_picked, [job.task for job in jobs], picks=picks)
            yield held[picks], Job(picked, count - done, 1 + sum(job.tasks for job in jobs))
            waiting, done = [], count


def _batches(leaders: Array, rows: Array, height: int) -> Iterator[Array]:
    """The groups that hold any of `rows`, as many at a time as fit one read."""
    needed = np.flatnonzero(np.isin(leaders, leaders[rows]))
    needed = needed[np.argsort(leaders[needed], kind="stable")]
    batch: list[int] = []
    for group in np.split(needed, np.flatnonzero(np.diff(leaders[needed])) + 1):
        if batch and len(batch) + len(group) > height:
            yield np.sort(batch)
            batch = []
        batch += group.tolist()
    if batch:
        yield np.sort(batch)


def _segment(tracks: dict[str, Array], bounds: Array, groups: Array, settings: Settings) -> Found:
    from streamhaar.method.joint.segmenting import segment  # numba loads on first use

    gaps = gaps_in(tracks, settings.max_gap) or [np.empty(0, np.int64)] * len(groups)
    segmented = segment(signal_of(tracks), bounds, gaps, groups, settings)
    return Found(segmented, checksums(tracks, 0), [])


def _picked(blocks: list[SegmentBlock], picks: Array) -> SegmentBlock:
    samples, segments = SegmentBlock.join(blocks)
    ends = samples["segments"].cumsum()
    picked = np.concatenate([segments[ends[i] - samples["segments"][i] : ends[i]] for i in picks])
    picked["sample"] = np.repeat(np.arange(len(picks)), samples["segments"][picks])
    return SegmentBlock(samples[picks], picked)
