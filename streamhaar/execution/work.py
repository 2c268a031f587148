"""From what a stage does with some samples, to the Dask tasks that do it for a cohort."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import islice
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from streamhaar.execution.layout import Layout, Scope
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.reads import Computed, Reads, Share, Together, loaded, track_reads
from streamhaar_storage.tasks import Job, is_direct, run_jobs, thread_count

if TYPE_CHECKING:
    from dask.delayed import Delayed


_MOST_READS_IN_A_TASK = 32
_only = itemgetter(0)


class Work(NamedTuple):
    """What to do with a block of samples. The layout decides which of the first two is used."""

    # A scope's answer, from its tracks by name, its `bounds`, and whatever `beside` gives.
    whole: Callable[..., Any]
    # The task that gives the same answer, for a scope that takes several reads.
    in_pieces: Callable[[list[Reads], Scope], Delayed] | None = None
    join: Callable[[list[Any]], Any] = _only  # a block's answer, from its scopes'
    # Blocks' answers as one. With it, a task may do several blocks.
    stack: Callable[[list[Any]], Any] | None = None
    beside: Callable[[slice], tuple[Any, ...]] = lambda _: ()  # for that slice of the rows


def task(function: Callable[..., Any], *inputs: Any, **constants: Any) -> Delayed:
    """Other tasks may stand among the `inputs`, in their lists, dictionaries and reads too."""
    if is_direct():
        return cast("Delayed", function(*inputs, **constants))
    from dask.delayed import Delayed
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import Task

    # `delayed` would optimise the whole graph of every task that it finds inside another input.
    key, needed = f"{_name_of(function)}-{uuid.uuid4().hex}", list[Any]()
    made = Task(key, partial(function, **constants), *(_spec(one, needed) for one in inputs))
    return Delayed(key, HighLevelGraph.from_collections(key, {key: made}, needed))


def _name_of(function: Any) -> str:
    return str(getattr(getattr(function, "func", function), "__name__", "task"))


def _spec(value: Any, needed: list[Delayed]) -> Any:
    """What puts `value` together from the answers of the tasks in it, which join `needed`."""
    from dask.delayed import Delayed
    from dask.task_spec import Task, TaskRef

    if isinstance(value, Delayed):
        needed.append(value)
        return TaskRef(value.key)
    if type(value) in (list, tuple):
        parts, rebuild = value, partial(_sequence, type(value))
    elif type(value) is dict:
        parts, rebuild = value.values(), partial(_mapping, tuple(value))
    elif isinstance(value, Computed | Share):
        parts, rebuild = vars(value).values(), partial(type(value))
    else:
        return value
    before, specs = len(needed), [_spec(part, needed) for part in parts]
    return value if len(needed) == before else Task(None, rebuild, *specs)


def _sequence(kind: type, *parts: Any) -> Any:
    return kind(parts)


def _mapping(keys: tuple[Any, ...], *parts: Any) -> Any:
    return dict(zip(keys, parts, strict=True))


def jobs_for(
    work: Work, cohort: Cohort, layout: Layout, rows: Array
) -> Iterator[tuple[Array, Job]]:
    """Each job, with the rows that it answers for."""
    blocks, done, scopes = layout.blocks(rows), 0, layout.scopes
    fused = len(scopes) == 1 and scopes[0].is_one_read
    # Enough tasks to share out evenly, but fewer each where the scheduler would be swamped.
    threads = thread_count()
    spare = len(rows) // (layout.height * min(32 * threads, max(4 * threads, 2048)))
    may_stack = fused and work.stack and not (cohort.comes_from_tasks or cohort.is_derived)
    among = _read_together(layout, rows)
    while group := list(islice(blocks, np.clip(spare * bool(may_stack), 1, _MOST_READS_IN_A_TASK))):
        samples = np.concatenate(group)
        beside, done = work.beside(slice(done, done + len(samples))), done + len(samples)
        if fused:
            reads = [track_reads(cohort, block, scopes[0].cuts, among(block))[0] for block in group]
            steps = {"whole": work.whole, "join": work.join, "stack": work.stack}
            answer, size = task(_fused, reads, *beside, bounds=scopes[0].bounds, **steps), 1
        else:
            answer = task(work.join, [_scope(work, cohort, samples, s, beside) for s in scopes])
            size = sum(2 * len(scope.cuts) - 3 for scope in scopes)
        yield samples, Job(answer, len(samples), size + len(beside))


def run(
    work: Work, cohort: Cohort, layout: Layout, rows: Array, title: str, at_once: int | None = None
) -> Iterator[Any]:
    """Each block's answer, in order."""
    jobs = (job for _, job in jobs_for(work, cohort, layout, rows))
    return run_jobs(jobs, len(rows), title, "sample", at_once)


def _read_together(layout: Layout, rows: Array) -> Callable[[Array], Together | None]:
    """For each block in turn, the samples of its row of chunks, if other blocks have some too."""
    if not layout.shares_reads or (np.diff(rows) <= 0).any():
        return lambda _: None

    @lru_cache(1)
    def row_of_chunks(number: int) -> Together:
        ends = rows.searchsorted(np.array([number, number + 1]) * layout.chunk_height)
        return Together(rows[slice(*ends)])

    def among(block: Array) -> Together | None:
        together = row_of_chunks(int(block[0]) // layout.chunk_height)
        return together if len(together.samples) > len(block) else None

    return among


def _scope(work: Work, cohort: Cohort, samples: Array, scope: Scope, beside: Any) -> Delayed:
    reads = track_reads(cohort, samples, scope.cuts)
    if work.in_pieces and not scope.is_one_read:
        return work.in_pieces(reads, scope)
    return task(_fused, reads, *beside, bounds=scope.bounds, whole=work.whole, join=_only)


def _fused(
    blocks: list[Reads], *beside: Any, bounds: Array, whole: Any, join: Any, stack: Any = None
) -> Any:
    """Whole scopes, read once, a block at a time."""
    return (stack or _only)([join([whole(loaded(reads), bounds, *beside)]) for reads in blocks])
