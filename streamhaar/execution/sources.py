"""Where a result's segments come from: a graph yet to run, or a table already made."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from streamhaar.execution.work import task
from streamhaar_storage.errors import some_of, warn
from streamhaar_storage.fs.identity import ChecksumCache
from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array, LazyArray
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.stores.metadata import Store
from streamhaar_storage.stores.results import (
    SEGMENT_CHUNK,
    ResultStore,
    SegmentBlock,
    StoredSegments,
)
from streamhaar_storage.tasks import Job, run_jobs, thread_count

_SHORTEST, _LONGEST = 1e-3, 2.0  # seconds: worth a task, and a bar's patience
_CHUNKS = 3  # in a block. Its last sample reaches into one more, which is then decoded twice.


class Source(ABC):
    """Methods take `rows`: sample numbers, rising."""

    names: Array
    probes: Probes
    provenance: dict[str, Any]  # what a result store records of its making
    inputs: tuple[str, ...]  # what no output may replace
    annotations: dict[str, Any]  # as a cohort's
    probe_variables: Mapping[str, LazyArray] = MappingProxyType({})  # likewise
    facts: Mapping[str, Array] = MappingProxyType({})  # of each sample, from calling
    cohort: Cohort | None = None  # the input, if it is at hand
    residual_noise: Any = None  # of each sample, if it was kept; read with `[:]`
    store: Store | None = None  # if this is a result store

    @property
    def location(self) -> Location | None:
        return self.store.location if self.store else None

    @abstractmethod
    def jobs(self, rows: Array, running: bool, saving: bool = False) -> Iterator[tuple[Array, Job]]:
        """Jobs that each give the `Block` for some of `rows`, perhaps not located in bases.

        They come in the order of `rows`, unless they are for `saving`.
        """

    @abstractmethod
    def blocks(self, rows: Array) -> Iterator[SegmentBlock]:
        """Successive blocks of bounded size, located in bases."""

    @abstractmethod
    def checksums(self, rows: Array) -> Array: ...

    def annotations_of(self, rows: Array) -> dict[str, Array]:
        return {name: np.asarray(values[:])[rows] for name, values in self.annotations.items()}

    def stamps(self) -> Array:
        return np.zeros(len(self.names), np.uint64)

    def changed(self, rows: Array, stamps: Array, recorded: Array) -> Array:
        """Which of these samples' values are not those of the `recorded` sample rows."""
        self._known.learn(rows, recorded["stamp"], recorded["checksum"])
        return np.asarray(self._known.of_rows(rows, stamps, self.checksums) != recorded["checksum"])

    @cached_property
    def _known(self) -> ChecksumCache:
        return ChecksumCache()


class Finished(Source):
    """`segments` is a table in memory, or one in a store that reads when sliced."""

    def __init__(self, table: SegmentBlock) -> None:
        self.samples, self.segments = table
        self.offsets = np.append(0, self.samples["segments"].cumsum())

    @staticmethod
    def stored_at(location: Location) -> "Finished":
        stored = ResultStore(location)
        made = Finished(SegmentBlock(stored.samples, stored.segments))
        made.names, made.probes, made.provenance = stored.names, stored.probes, stored.provenance
        made.inputs = (location.place, *stored.provenance["input"]["places"])
        made.store, made.annotations, made.facts = stored.store, stored.annotations, stored.facts
        made.probe_variables = stored.probe_variables
        made.residual_noise = stored.residual_noise
        return made

    @staticmethod
    def like(source: Source, rows: Array, table: SegmentBlock) -> "Finished":
        """`table` in memory, for some rows of a source."""
        made = Finished(table)
        made.names, made.annotations = source.names[rows], source.annotations_of(rows)
        made.probes, made.provenance = source.probes, source.provenance
        made.inputs, made.cohort = source.inputs, source.cohort
        made.probe_variables = source.probe_variables
        made.facts = {name: values[rows] for name, values in source.facts.items()}
        if source.residual_noise is not None:
            made.residual_noise = source.residual_noise[:][rows]
        return made

    def jobs(
        self, rows: Array, running: bool, saving: bool = False, columns: tuple[str, ...] = ()
    ) -> Iterator[tuple[Array, Job]]:
        """With `columns`, a store need not read any others."""
        for group in self._groups(rows):
            share = self._share(group)
            if columns and isinstance(self.segments, StoredSegments):
                share["segments"] = self.segments.only(("sample", *columns))
            yield group, Job(task(_pick, **share), len(group))

    def map(
        self,
        function: Callable[..., Any],
        rows: Array,
        title: str,
        columns: tuple[str, ...] = (),
        beside: Sequence[Array] = (),
        cost: float = 0.0,
    ) -> Iterator[Any]:
        """Run a function of a `Block`, and of its samples' share of each of `beside`.

        With a sample's `cost` in seconds, a block that is read once feeds several tasks.
        """
        most = len(rows)
        if cost:
            seconds = np.clip(cost * len(rows) / (4 * thread_count()), _SHORTEST, _LONGEST)
            most = int(seconds / cost) + 1

        def jobs() -> Iterator[Job]:
            done = 0
            for group, job in self.jobs(rows, running=True, columns=columns):
                for part in np.array_split(np.arange(len(group)), -(-len(group) // most)):
                    shares, block = [values[done + part] for values in beside], job.task
                    if len(part) < len(group):
                        block = task(_part, block, first=part[0], stop=part[-1] + 1)
                    yield Job(task(function, block, *shares), len(part))
                done += len(group)

        return run_jobs(jobs(), len(rows), title, "sample")

    def blocks(self, rows: Array) -> Iterator[SegmentBlock]:
        return (_pick(**self._share(group)) for group in self._groups(rows))

    def checksums(self, rows: Array) -> Array:
        return np.asarray(self.samples["checksum"][rows])

    def _groups(self, rows: Array) -> list[Array]:
        apart = np.flatnonzero(np.diff(self.offsets[rows] // (_CHUNKS * SEGMENT_CHUNK))) + 1
        return np.split(rows, apart) if len(rows) else []

    def _share(self, rows: Array) -> dict[str, Any]:
        segments, span = self.segments, slice(self.offsets[rows[0]], self.offsets[rows[-1] + 1])
        if isinstance(segments, np.ndarray):  # a task gets its own share only
            segments, span = segments[span], slice(None)
        return {"segments": segments, "span": span, "rows": rows, "samples": self.samples[rows]}


def _pick(segments: Any, span: slice, rows: Array, samples: Array) -> SegmentBlock:
    picked = segments[span]
    if rows[-1] - rows[0] >= len(rows):
        picked = picked[np.isin(picked["sample"], rows)]
    elif isinstance(segments, np.ndarray):
        picked = picked.copy()
    picked["sample"] = np.repeat(np.arange(len(rows)), samples["segments"])
    return SegmentBlock(samples, picked)


def _part(block: SegmentBlock, first: int, stop: int) -> SegmentBlock:
    counts = block.samples["segments"]
    span = slice(counts[:first].sum(), counts[:stop].sum())
    return _pick(block.segments, span, np.arange(first, stop), block.samples[first:stop])


def warn_of_empty(names: Array, samples: Array, probes: Probes) -> None:
    blank = samples["valid_probes"] == 0
    gapped = (samples["empty_chromosomes"] > 0) & ~blank
    if blank.any():
        warn(f"no valid probe, and so no segment, in sample {some_of(names[blank].tolist())}")
    if gapped.any():
        chromosomes = probes.names[np.unique(samples["first_empty_chromosome"][gapped])].tolist()
        others = " and others" if samples["empty_chromosomes"][gapped].max() > 1 else ""
        warn(
            f"no valid probe, and so no segment, on chromosome {some_of(chromosomes)}{others} "
            f"in sample {some_of(names[gapped].tolist())}"
        )
