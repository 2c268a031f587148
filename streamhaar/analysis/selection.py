"""What a `Result` stands for: some samples of a source, and perhaps one region."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from streamhaar.execution.sources import ComputedSegments, SegmentSource
from streamhaar.execution.work import task
from streamhaar.method.records import Array
from streamhaar_storage.errors import InputError
from streamhaar_storage.model.cohort import find_sample_rows
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.model.regions import Region, parse_region, probes_in
from streamhaar_storage.model.segments import has_loh, sample_sexes
from streamhaar_storage.stores.provenance import allele_columns, call_columns, is_imported
from streamhaar_storage.stores.results import (
    SEGMENT_CHUNK,
    SegmentBlock,
    StoredSegments,
    with_coordinates,
)
from streamhaar_storage.tasks import Job
from streamhaar_storage.writers.export import Segmentation

_Answer = TypeVar("_Answer")
_CHUNKS_FOR_A_LOCUS = 8  # in one task, since it keeps little of each


@dataclass(frozen=True, eq=False)
class Selection:
    source: SegmentSource
    rows: Array
    region: Region | None = None
    _answers: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    @staticmethod
    def of(source: SegmentSource) -> "Selection":
        return Selection(source, np.arange(len(source.names)))

    @property
    def names(self) -> Array:
        return np.asarray(self.source.names[self.rows])

    @property
    def window(self) -> slice:
        probes = self.source.probes
        return slice(0, len(probes)) if self.region is None else probes_in(probes, self.region)

    @property
    def chromosomes(self) -> Array | None:
        """The region's; None for all."""
        return None if self.region is None else np.array([self.region.chrom])

    @property
    def is_called(self) -> bool:
        return "calls" in self.source.provenance

    @property
    def is_imported(self) -> bool:
        return is_imported(self.source.provenance)

    @property
    def call_columns(self) -> tuple[str, ...]:
        return call_columns(self.source.provenance)

    @property
    def allele_columns(self) -> tuple[str, ...]:
        return allele_columns(self.source.provenance)

    @property
    def finished(self) -> ComputedSegments:
        assert isinstance(self.source, ComputedSegments)
        return self.source

    def kept(self, question: Callable[..., _Answer], *arguments: Any) -> _Answer:
        """A small answer that several tables share. It must not be changed."""
        if (key := (question, *arguments)) not in self._answers:
            self._answers[key] = question(self, *arguments)
        return cast(_Answer, self._answers[key])

    def computed(self) -> "Selection":
        if isinstance(self.source, ComputedSegments):
            return self
        return self.holding(SegmentBlock.join(list(self.source.blocks(self.rows))))

    def holding(self, table: SegmentBlock) -> "Selection":
        finished = ComputedSegments.like(self.source, self.rows, table)
        return Selection(finished, np.arange(len(self.rows)), self.region)

    def narrowed(self, samples: Any = None, region: str | None = None) -> "Selection":
        rows = self.rows if samples is None else self.rows[find_sample_rows(self.names, samples)]
        within = self.region if region is None else parse_region(region, self.source.probes)
        return Selection(self.source, rows, within)

    def batches(self) -> Iterator[Array]:
        """The segments that overlap the region, whole. `sample` counts within the selection."""
        done = 0
        readers = self._readers((), self.chromosomes)
        blocks = (read() for _, read in readers) if readers else self.source.blocks(self.rows)
        for samples, segments in blocks:
            segments["sample"] += done
            done += len(samples)
            yield overlapping(segments, self.region)

    def block_jobs(
        self, columns: tuple[str, ...] = (), chromosomes: Array | None = None
    ) -> Iterator[Job]:
        """Successive blocks, located in bases. Other columns and chromosomes may be left out."""
        source = self.source
        if readers := self._readers(columns, chromosomes):
            return (Job(task(read), size) for size, read in readers)
        if isinstance(source, ComputedSegments):
            return (job for _, job in source.jobs(self.rows, True, columns=columns))
        jobs = (job for _, job in source.jobs(self.rows, running=False))
        return (job._replace(task=task(_located, job.task, probes=source.probes)) for job in jobs)

    def _readers(
        self, columns: tuple[str, ...], chromosomes: Array | None
    ) -> list[tuple[int, Callable[[], SegmentBlock]]]:
        """Each reads a few chromosomes of so many samples. None serve unless from a store."""
        source, rows = self.source, self.rows
        if not (
            isinstance(source, ComputedSegments) and isinstance(source.segments, StoredSegments)
        ):
            return []
        if chromosomes is None or 4 * len(chromosomes) > max(len(source.probes.names), 4):
            return []
        stored, index = source.segments, source.segments.index()
        stored = (
            stored.only((*dict.fromkeys(["sample", "chrom", *columns]),)) if columns else stored
        )
        chunks = min(len(source.probes.names) // max(len(chromosomes), 1), _CHUNKS_FOR_A_LOCUS)
        step = SEGMENT_CHUNK * chunks
        readers: list[tuple[int, Callable[[], SegmentBlock]]] = []
        for some in np.split(rows, np.flatnonzero(np.diff(source.offsets[rows] // step)) + 1):
            about = some, source.offsets[[some, some + 1]], source.samples[some]
            readers.append((len(some), partial(stored.on, chromosomes, index, *about)))
        return readers

    def each_sample(self) -> Iterator[tuple[Array, Array | None]]:
        """All of a sample's segments, in or out of the region; and with copies, which are LOH."""
        sexes, probes = iter(sample_sexes(self.source.facts, self.rows)), self.source.probes
        has_copies = "copies" in self.call_columns
        for block in self.source.blocks(self.rows):
            for segments, _ in block.each_sample():
                yield segments, has_loh(segments, next(sexes), probes) if has_copies else None

    def segmentation(self) -> Segmentation:
        columns = self.call_columns, self.allele_columns
        sexes = sample_sexes(self.source.facts, self.rows)
        return Segmentation(
            self.names, self.source.probes, self.batches(), *columns, sexes, self.is_imported
        )

    def map(
        self, function: Callable[..., Any], columns: tuple[str, ...], title: str, **constants: Any
    ) -> Iterator[Any]:
        """Run a function of a `Block` on the scheduler, for each block of a computed selection."""
        return self.finished.map(partial(function, **constants), self.rows, title, columns)

    def call_column(self, threshold: float | None) -> str:
        if threshold is None and not self.is_called:
            raise InputError("this result has no calls; call it first, or give a threshold")
        if threshold is not None and not threshold >= 0:
            raise InputError(f"the threshold must be 0 or more, such as 0.2; got {threshold!r}")
        return "call" if threshold is None else "mean"


def _located(block: SegmentBlock, probes: Probes) -> SegmentBlock:
    return SegmentBlock(block.samples, with_coordinates(block.segments, probes))


def overlapping(segments: Array, region: Region | None) -> Array:
    if region is None:
        return segments
    inside = (segments["end"] > region.start) & (segments["start"] < region.end)
    return np.asarray(segments[inside & (segments["chrom"] == region.chrom)])


def calls_of(segments: Array, threshold: float | None) -> Array:
    """The stored calls, or else the sign of each mean that lies beyond the threshold."""
    if threshold is None:
        return segments["call"]
    return (segments["mean"] > threshold).astype(np.int8) - (segments["mean"] < -threshold)
