"""Where a result's segments come from: a graph yet to run, or a table already made."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from streamhaar_storage.cohort import Cohort
from streamhaar_storage.errors import DataWarning, some_of
from streamhaar_storage.location import Location
from streamhaar_storage.probes import Probes
from streamhaar_storage.stores.identity import check_chunks_exist, sample_stamps
from streamhaar_storage.stores.results import (
    SEGMENT_CHUNK,
    Block,
    ResultStore,
    StoredSegments,
    located,
)
from streamhaar_storage.tasks import Job, run_jobs

from ..method.records import Array
from ..method.settings import Settings
from ..version import __version__
from .build import Builder, task


class Source(ABC):
    """Methods take `rows`: sample numbers, rising."""

    names: Array
    probes: Probes
    provenance: dict[str, Any]  # what a result store records of its making
    inputs: tuple[str, ...]  # what no output may replace
    cohort: Cohort | None = None  # the input, if it is at hand
    location: Location | None = None  # the result store, if this is one

    @abstractmethod
    def jobs(self, rows: Array, running: bool, saving: bool = False) -> Iterator[tuple[Array, Job]]:
        """Jobs that each give the `Block` for some of `rows`, perhaps not located in bases."""

    @abstractmethod
    def blocks(self, rows: Array) -> Iterator[Block]:
        """Successive blocks of bounded size, located in bases."""

    @abstractmethod
    def checksums(self, rows: Array) -> Array: ...

    def stamps(self) -> Array:
        return np.zeros(len(self.names), np.uint64)


class Pending(Source):
    cohort: Cohort

    def __init__(self, cohort: Cohort, settings: Settings, tile: int | None) -> None:
        self.cohort, self.settings, self.tile = cohort, settings, tile
        self.names, self.probes, self.inputs = cohort.samples, cohort.probes, cohort.sources
        self.provenance = {
            "streamhaar_version": __version__,
            "settings": settings.to_json(),
            "input": {
                "places": [Location(source).place for source in cohort.sources],
                "variables": list(cohort.tracks),
                "probes": cohort.probes.digest,
                "read_options": cohort.read_options,
            },
        }

    def builder(self) -> Builder:
        """Made anew for each run, since the layout depends on the scheduler of the moment."""
        return Builder(self.cohort, self.settings, self.tile)

    def jobs(self, rows: Array, running: bool, saving: bool = False) -> Iterator[tuple[Array, Job]]:
        check_chunks_exist(self.cohort)
        return self.builder().jobs(rows, running, saving)

    def blocks(self, rows: Array) -> Iterator[Block]:
        jobs = (job for _, job in self.jobs(rows, running=True))
        seen = []
        for block in _batched(run_jobs(jobs, len(rows), "Segmenting", "sample")):
            seen.append(block.samples)
            yield Block(block.samples, located(block.segments, self.probes))
        if seen:
            warn_of_empty(self.names[rows], np.concatenate(seen), self.probes)

    def checksums(self, rows: Array) -> Array:
        jobs = self.builder().checksum_jobs(rows)
        return np.concatenate(list(run_jobs(jobs, len(rows), "Checking the input", "sample")))

    def stamps(self) -> Array:
        return sample_stamps(self.cohort)


class Finished(Source):
    """`segments` is a table in memory, or one in a store that reads when sliced."""

    def __init__(
        self,
        names: Array,
        probes: Probes,
        provenance: dict[str, Any],
        inputs: tuple[str, ...],
        table: Block,
    ) -> None:
        self.names, self.probes, self.provenance, self.inputs = names, probes, provenance, inputs
        self.samples, self.segments = table
        self.offsets = np.append(0, self.samples["segments"].cumsum())

    @staticmethod
    def stored_at(location: Location) -> "Finished":
        stored = ResultStore(location)
        inputs = (location.place, *stored.provenance["input"]["places"])
        table = Block(stored.samples, stored.segments)
        made = Finished(stored.names, stored.probes, stored.provenance, inputs, table)
        made.location = location
        return made

    @staticmethod
    def like(source: Source, rows: Array, table: Block) -> "Finished":
        """`table` in memory, for some rows of a source."""
        made = Finished(source.names[rows], source.probes, source.provenance, source.inputs, table)
        made.cohort = source.cohort
        return made

    def jobs(
        self, rows: Array, running: bool, saving: bool = False, columns: tuple[str, ...] = ()
    ) -> Iterator[tuple[Array, Job]]:
        """With `columns`, a store need not read any others."""
        for own in self._groups(rows):
            share = self._share(own)
            if columns and isinstance(self.segments, StoredSegments):
                share["segments"] = self.segments.only(("sample", *columns))
            yield own, Job(task(_pick, **share), len(own))

    def blocks(self, rows: Array) -> Iterator[Block]:
        return (_pick(**self._share(own)) for own in self._groups(rows))

    def checksums(self, rows: Array) -> Array:
        return np.asarray(self.samples["checksum"][rows])

    def _groups(self, rows: Array) -> list[Array]:
        apart = np.flatnonzero(np.diff(self.offsets[rows] // SEGMENT_CHUNK)) + 1
        return np.split(rows, apart) if len(rows) else []

    def _share(self, rows: Array) -> dict[str, Any]:
        segments, span = self.segments, slice(self.offsets[rows[0]], self.offsets[rows[-1] + 1])
        if isinstance(segments, np.ndarray):  # a task gets its own share only
            segments, span = segments[span], slice(None)
        return {"segments": segments, "span": span, "rows": rows, "samples": self.samples[rows]}


def _pick(segments: Any, span: slice, rows: Array, samples: Array) -> Block:
    picked = segments[span]
    if rows[-1] - rows[0] >= len(rows):
        picked = picked[np.isin(picked["sample"], rows)]
    elif isinstance(segments, np.ndarray):
        picked = picked.copy()
    picked["sample"] = np.repeat(np.arange(len(rows)), samples["segments"])
    return Block(samples, picked)


def _batched(blocks: Iterable[Block]) -> Iterator[Block]:
    """Locating segments may read the positions, so do it for many at once."""
    batch, size = [], 0
    for block in blocks:
        batch.append(block)
        size += len(block.segments)
        if size >= SEGMENT_CHUNK:
            yield Block.join(batch)
            batch, size = [], 0
    if batch:
        yield Block.join(batch)


def warn_of_empty(names: Array, samples: Array, probes: Probes) -> None:
    blank = samples["valid_probes"] == 0
    gapped = (samples["empty_chromosomes"] > 0) & ~blank
    if blank.any():
        message = f"no valid probe, and so no segment, in sample {some_of(names[blank].tolist())}"
        warnings.warn(message, DataWarning, stacklevel=2)
    if gapped.any():
        chromosomes = probes.names[np.unique(samples["first_empty_chromosome"][gapped])].tolist()
        others = " and others" if samples["empty_chromosomes"][gapped].max() > 1 else ""
        message = (
            f"no valid probe, and so no segment, on chromosome {some_of(chromosomes)}{others} "
            f"in sample {some_of(names[gapped].tolist())}"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
