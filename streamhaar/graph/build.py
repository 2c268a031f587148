"""The Dask graph that segments a cohort."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, pairwise
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import Delayed, delayed

from streamhaar_storage.blocks import reads_of, signal_reads
from streamhaar_storage.cohort import Cohort, Track
from streamhaar_storage.tasks import Job, thread_count

from ..method.plan import make_plan
from ..method.records import Array
from ..method.settings import Settings
from . import steps
from .layout import Scope, plan_layout

_MOST_READS_IN_A_TASK = 32
_FAN_IN = 4


def task(function: Callable[..., Any], *inputs: Any, **constants: Any) -> Delayed:
    """Dask searches `inputs` for other tasks, and leaves `constants` alone."""
    made: Delayed = delayed(partial(function, **constants))(*inputs)
    return made


class Builder:
    def __init__(self, cohort: Cohort, settings: Settings, tile: int | None) -> None:
        self.cohort, self.settings, self.tile = cohort, settings, tile
        self.layout = plan_layout(cohort, settings, tile)
        # Tasks read a store for themselves. A Dask array's chunks come from other tasks.
        self.from_tasks = any(isinstance(t.data, da.Array) for t in cohort.tracks.values())

    def jobs(self, rows: Array, running: bool, saving: bool = False) -> Iterator[tuple[Array, Job]]:
        """Jobs that each give the `Block` for some of `rows`.

        They are `running` if they are about to be computed, and `saving` if their blocks will
        stay on the workers, and so can be large.
        """
        scopes, bounds = self.layout.scopes, self.cohort.probes.bounds
        blocks = self.layout.blocks(rows)
        if len(scopes) > 1 or not scopes[0].is_one_read:
            for block in blocks:
                found = [self._scope(block, scope, running) for scope in scopes]
                tasks = sum(2 * len(scope.cuts) - 3 for scope in scopes)
                yield block, Job(task(steps.summarise, found, bounds=bounds), len(block), tasks)
            return
        # Enough tasks to share out evenly, but fewer each where the scheduler would be swamped.
        threads = thread_count()
        spare = len(rows) // (self.layout.height * min(32 * threads, max(4 * threads, 2048)))
        together = (
            min(max(spare, 1), _MOST_READS_IN_A_TASK) if saving and not self.from_tasks else 1
        )
        constants = {"bounds": bounds, "settings": self.settings, "tile": self.tile}
        while group := list(islice(blocks, together)):
            reads = [self.reads(block, scopes[0].cuts)[0] for block in group]
            own = np.concatenate(group)
            yield own, Job(task(steps.segment_blocks, reads, **constants), len(own))

    def checksum_jobs(self, rows: Array) -> Iterator[Job]:
        for block in self.layout.blocks(rows):
            sums = [
                task(steps.read_checksums, reads, first=first)
                for scope in self.layout.scopes
                for reads, first in zip(self.reads(block, scope.cuts), scope.cuts, strict=False)
            ]
            yield Job(task(steps.total, sums), len(block), len(sums))

    def reads(self, block: Array, cuts: list[int]) -> list[list[Any]]:
        reads = signal_reads(self.cohort, block, cuts)
        if self.settings.max_gap:
            probes = self.cohort.probes
            for bases in (probes.position, probes.position if probes.end is None else probes.end):
                places = reads_of(Track(bases, ("probe",), {"probe": 1}), block, cuts)
                reads = [[*read, place] for read, place in zip(reads, places, strict=True)]
        return reads

    def _scope(self, block: Array, scope: Scope, running: bool) -> Delayed:
        reads, bounds = self.reads(block, scope.cuts), scope.bounds
        if scope.is_one_read:
            return task(
                steps.segment, reads[0], bounds=bounds, settings=self.settings, tile=self.tile
            )
        tracks, probes = self.cohort.tracks, int(bounds[-1] - bounds[0])
        plan = make_plan(
            self.settings, bounds, "weight" in tracks, "intensity" in tracks, self.tile
        )

        shared = {"probes": probes, "plan": plan, "max_gap": self.settings.max_gap}
        firsts = zip(reads, scope.cuts, strict=False)
        counts = [task(steps.count, read, first=first, **shared) for read, first in firsts]
        while len(counts) > 1:
            starts = range(0, len(counts), _FAN_IN)
            counts = [task(steps.combine, counts[i : i + _FAN_IN]) for i in starts]
        brackets = task(steps.bracket, counts[0], reads=len(reads), **shared)
        if self.from_tasks and running:
            # In one graph, Dask would keep every chunk in memory from one pass to the next.
            brackets = delayed(brackets.compute(), traverse=False)

        scans = []
        for read, (first, stop) in zip(reads, pairwise(scope.cuts), strict=True):
            inner = np.concatenate([[first], bounds[(bounds > first) & (bounds < stop)], [stop]])
            scans.append(task(steps.scan, read, brackets, bounds=inner, plan=plan))
        return task(steps.reduce, scans, brackets, bounds=bounds, plan=plan)
