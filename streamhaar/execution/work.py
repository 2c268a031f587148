"""Apply a function to every block of a cohort's tracks, in parallel.

A stage describes what to do with a block as a `CohortWork`, picks a `BlockLayout`, and calls
`run_work`. This module makes the jobs, in which each task reads its own block and works on it, and
hands them to `run_jobs`. For example, this yields an array of means for each batch of samples:

    work = CohortWork(lambda tracks, bounds: tracks["log2"].mean(axis=1))
    run_work(work, cohort, whole_sample_layout(cohort), rows, "Averaging")
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from streamhaar.execution.layout import BlockLayout, ChromosomeGroup
from streamhaar_storage.array_types import IntArray
from streamhaar_storage.model.blocks import SharedRead, UnloadedTracks, cohort_blocks, load_blocks
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.tasks import Job, Task, run_jobs, task, thread_count

# A task may work through several blocks. Aim for enough tasks to share out evenly, but for fewer
# on each thread of a large cluster, whose scheduler would otherwise be swamped.
_MAX_BLOCKS_PER_TASK = 32
_PREFERRED_TASKS_PER_THREAD = 32
_MIN_TASKS_PER_THREAD = 4
_MAX_PREFERRED_TASKS = 2048


def _only_result(results: list[Any]) -> Any:
    return results[0]


def _no_arguments(_: slice) -> tuple[Any, ...]:
    return ()


class CohortWork(NamedTuple):
    """What to do with each batch of samples. Only `process_block` is always needed.

    Attributes:
        process_block: Called in a task as `process_block(tracks, bounds, *extra)`, for a group of
            chromosomes that fits in one block. `tracks` holds (sample, probe) arrays by name,
            `bounds` is `ChromosomeGroup.bounds`, and `extra` comes from `extra_arguments`.
        multi_block_task: For a group that spans several blocks. It is called on the client with
            the unloaded blocks and the group, and returns a task that gives the same result.
        join_chromosomes: Combines the list of the groups' results into the batch's result.
        join_batches: Combines the results of successive batches. If it is given, one task may do
            several batches.
        extra_arguments: Returns more arguments for `process_block`, which may be tasks. It is
            given the batch's place in the `rows` that are being run, as a slice.
    """

    process_block: Callable[..., Any]
    multi_block_task: Callable[[list[UnloadedTracks], ChromosomeGroup], Task[Any]] | None = None
    join_chromosomes: Callable[[list[Any]], Any] = _only_result
    join_batches: Callable[[list[Any]], Any] | None = None
    extra_arguments: Callable[[slice], tuple[Any, ...]] = _no_arguments


def run_work(
    work: CohortWork,
    cohort: Cohort,
    layout: BlockLayout,
    rows: IntArray,
    title: str,
    at_once: int | None = None,
) -> Iterator[Any]:
    """Run `work` on the samples at `rows`, and yield the result of each batch of them, in order.

    `title` is the progress bar's, and `at_once` limits how many jobs are submitted together.
    """
    jobs = (job for _, job in work_jobs(work, cohort, layout, rows))
    return run_jobs(jobs, len(rows), title, unit="sample", at_once=at_once)


def work_jobs(
    work: CohortWork, cohort: Cohort, layout: BlockLayout, rows: IntArray
) -> Iterator[tuple[IntArray, Job[Any]]]:
    """Yield the jobs that `run_work` would run, each after the indices of its samples."""
    groups = layout.chromosome_groups
    is_one_block = len(groups) == 1 and groups[0].is_one_block
    batches_per_job = _batches_per_task(work, cohort, layout, len(rows)) if is_one_block else 1
    shared_read_for = _shared_read_finder(layout, rows)
    remaining = layout.sample_batches(rows)
    done = 0
    while batches := list(islice(remaining, batches_per_job)):
        samples = np.concatenate(batches)
        extra = work.extra_arguments(slice(done, done + len(samples)))
        done += len(samples)
        if is_one_block:
            blocks = [
                cohort_blocks(cohort, batch, groups[0].cuts, shared_read_for(batch))[0]
                for batch in batches
            ]
            result = task(
                _process_blocks,
                blocks,
                *extra,
                bounds=groups[0].bounds,
                process_block=work.process_block,
                join_chromosomes=work.join_chromosomes,
                join_batches=work.join_batches or _only_result,
            )
            task_count = 1
        else:
            group_tasks = [_group_task(work, cohort, samples, group, extra) for group in groups]
            result = task(work.join_chromosomes, group_tasks)
            # A group in n blocks takes about 2n - 1 tasks, since it is read in two passes.
            task_count = sum(2 * (len(group.cuts) - 1) - 1 for group in groups)
        yield samples, Job(result, len(samples), task_count + len(extra))


def _batches_per_task(
    work: CohortWork, cohort: Cohort, layout: BlockLayout, sample_count: int
) -> int:
    """Return how many batches of samples one task should do, if each is a single block."""
    if work.join_batches is None or cohort.comes_from_tasks or cohort.is_derived:
        return 1
    threads = thread_count()
    max_tasks = max(_MIN_TASKS_PER_THREAD * threads, _MAX_PREFERRED_TASKS)
    wanted_tasks = min(_PREFERRED_TASKS_PER_THREAD * threads, max_tasks)
    batches = sample_count // (layout.height * wanted_tasks)
    return min(max(batches, 1), _MAX_BLOCKS_PER_TASK)


def _shared_read_finder(
    layout: BlockLayout, rows: IntArray
) -> Callable[[IntArray], SharedRead | None]:
    """Return a function that gives the `SharedRead` for each batch in turn.

    Batches in the same row of chunks get the same one. A batch that is alone there gets None.
    """
    if not layout.shares_reads or (np.diff(rows) <= 0).any():
        return lambda _: None

    @lru_cache(1)
    def read_of_chunk_row(number: int) -> SharedRead:
        first, stop = rows.searchsorted(np.array([number, number + 1]) * layout.chunk_height)
        return SharedRead(rows[first:stop])

    def shared_read_for(batch: IntArray) -> SharedRead | None:
        shared_read = read_of_chunk_row(int(batch[0]) // layout.chunk_height)
        return shared_read if len(shared_read.samples) > len(batch) else None

    return shared_read_for


def _group_task(
    work: CohortWork,
    cohort: Cohort,
    samples: IntArray,
    group: ChromosomeGroup,
    extra: tuple[Any, ...],
) -> Task[Any]:
    """Return the task that gives one group of chromosomes' result for one batch of samples."""
    blocks = cohort_blocks(cohort, samples, group.cuts)
    if work.multi_block_task and not group.is_one_block:
        return work.multi_block_task(blocks, group)
    return task(
        _process_blocks, blocks, *extra, bounds=group.bounds, process_block=work.process_block
    )


def _process_blocks(
    blocks: list[UnloadedTracks],
    *extra: Any,
    bounds: IntArray,
    process_block: Callable[..., Any],
    join_chromosomes: Callable[[list[Any]], Any] = _only_result,
    join_batches: Callable[[list[Any]], Any] = _only_result,
) -> Any:
    """Load and process one block for each batch of samples, holding only one at a time."""
    results = []
    for block in blocks:
        result = process_block(load_blocks(block), bounds, *extra)
        results.append(join_chromosomes([result]))
    return join_batches(results)
