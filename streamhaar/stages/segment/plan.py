"""Segmenting a cohort."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamhaar.execution.layout import plan_layout, tile_width, whole_sample_layout
from streamhaar.execution.remarks import join_remarked, remarks_of, warn_of_remarks, with_remarks
from streamhaar.execution.sources import Source, warn_of_empty
from streamhaar.execution.work import Work, jobs_for
from streamhaar.method.calling.qc.pairs import FAULTS
from streamhaar.method.gaps import gaps_in
from streamhaar.method.haar.misleading import doubts, excerpt
from streamhaar.method.joining import side_by_side
from streamhaar.method.records import NOISY, QUIET, Array, Found
from streamhaar.method.samples import segment_samples
from streamhaar.method.settings import METHODS, Settings
from streamhaar.method.signal import signal_of
from streamhaar.stages.checksums import checksums, cohort_checksums, sample_stamps, total
from streamhaar.stages.segment.alleles import kinds_of_stretches, segment_alleles
from streamhaar.stages.segment.by_chromosome import by_chromosome
from streamhaar.stages.segment.germline import check_depth, segment_germline
from streamhaar.stages.segment.in_pieces import in_pieces
from streamhaar.stages.segment.islands import ISLANDS_REVISION, islands_of, segment_panel
from streamhaar.stages.segment.together import check_method, group_jobs, related, summary
from streamhaar.version import __version__
from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.tracks import Track
from streamhaar_storage.stores.results import (
    ALLELE_QC_COLUMNS,
    SAMPLE_ROW,
    SEGMENT_CHUNK,
    SEGMENT_ROW,
    SegmentBlock,
    with_coordinates,
)
from streamhaar_storage.stores.worker_access import check_readable
from streamhaar_storage.tasks import Job, run_jobs


class Pending(Source):
    """Segments that are yet to be found."""

    cohort: Cohort

    def __init__(
        self,
        cohort: Cohort,
        settings: Settings,
        chunk_width: int | None = None,
        together: Any = None,
    ) -> None:
        if together is not None:
            check_method(settings.method)
        self.groups = [] if together is None else related(cohort, together)
        if named := [cohort.samples[group].tolist() for group in self.groups]:
            settings = replace(settings, together=summary(named))
        self.settings, self._named_groups = settings, named
        if settings.method == "allelic" and "baf" not in cohort.tracks:
            raise InputError(
                "the method allelic needs baf, the B-allele fractions; add them with --alleles, "
                "or use the method refine"
            )
        if settings.method == "germline":
            check_depth(cohort)
        self.tile = tile_width(chunk_width, settings.tile_unit)
        self.read_from(cohort)

    def read_from(self, cohort: Cohort) -> None:
        """The cohort that was planned for, or a copy of it."""
        settings, named = self.settings, self._named_groups
        self.cohort = cohort.only(METHODS[settings.method].tracks)
        self.annotations, self.probe_variables = cohort.annotations, cohort.probe_variables
        self.names, self.probes, self.inputs = cohort.samples, cohort.probes, cohort.sources
        is_alone = settings.method == "refine" and not self.groups
        self.islands = islands_of(cohort.probes) if is_alone else None
        revision = METHODS[settings.method].revision
        self.provenance = {
            "streamhaar_version": __version__,
            "settings": settings.to_json(),
            "method_revision": revision if self.islands is None else ISLANDS_REVISION,
            "input": {
                "places": [Location(source).place for source in cohort.sources],
                "variables": list(self.cohort.tracks),
                "probes": cohort.probes.digest,
                "read_options": cohort.read_options,
                **({"normalised": cohort.normalised} if cohort.normalised else {}),
                **({"reference": cohort.reference} if settings.method == "germline" else {}),
                **({"groups": named} if named else {}),
            },
        }

    def jobs(self, rows: Array, running: bool, saving: bool = False) -> Iterator[tuple[Array, Job]]:
        cohort, settings, tile = self.cohort, self.settings, self.tile
        check_readable(cohort)
        join = partial(summarise, bounds=cohort.probes.bounds)
        if settings.method == "allelic":
            spans = cohort.probes.stretches, kinds_of_stretches(cohort.probes)
            work = Work(partial(segment_alleles, spans=spans, settings=settings), join=join)
            return jobs_for(work, _with_places(cohort), whole_sample_layout(cohort, True), rows)
        if self.islands is not None:
            work = Work(partial(segment_panel, islands=self.islands, settings=settings), join=join)
            return jobs_for(work, _with_places(cohort), whole_sample_layout(cohort, True), rows)
        # In one graph, Dask would keep every chunk in memory from one pass to the next.
        pause = running and cohort.comes_from_tasks
        read = _with_places(cohort) if settings.max_gap else cohort
        if settings.method == "germline":
            is_sexed = np.isin(cohort.probes.standard_names, ["X", "Y"])
            whole = partial(segment_germline, is_sexed=is_sexed, settings=settings)
            return jobs_for(Work(whole, join=join), read, whole_sample_layout(cohort, True), rows)
        if self.groups:
            how = {"settings": settings, "tile": tile, "pause": pause}
            return group_jobs(read, self.groups, rows, not saving, join, **how)
        # Made anew for each run, since it depends on the scheduler of the moment.
        uncut = METHODS[settings.method].whole_chromosomes
        layout = plan_layout(cohort, tile, settings.per_chromosome, uncut)
        work = Work(
            whole=partial(_segment, settings=settings, tile=tile, probes=len(cohort.probes)),
            in_pieces=partial(
                by_chromosome if uncut else partial(in_pieces, length=len(cohort.probes)),
                settings=settings,
                tile=tile,
                pause=pause,
            ),
            join=join,
            stack=join_remarked if saving else None,  # those blocks stay on the workers
        )
        return jobs_for(work, read, layout, rows)

    def blocks(self, rows: Array) -> Iterator[SegmentBlock]:
        jobs, seen, remarks = (job for _, job in self.jobs(rows, running=True)), [], []
        for block in _batched(run_jobs(jobs, len(rows), "Segmenting", "sample")):
            seen.append(block.samples)
            remarks += remarks_of(block)
            yield SegmentBlock(block.samples, with_coordinates(block.segments, self.probes))
        if seen:
            warn_of_empty(self.names[rows], np.concatenate(seen), self.probes)
            warn_of_remarks(self.names[rows], remarks)

    def checksums(self, rows: Array) -> Array:
        return cohort_checksums(self.cohort, rows)

    def stamps(self) -> Array:
        return sample_stamps(self.cohort)


def _with_places(cohort: Cohort) -> Cohort:
    position, end = cohort.probes.position, cohort.probes.end
    bases = {"position": position, "end": position if end is None else end}
    places = {name: Track(vector, ("probe",)) for name, vector in bases.items()}
    return replace(cohort, tracks=cohort.tracks | places)


def _segment(
    tracks: dict[str, Array], bounds: Array, settings: Settings, tile: int | None, probes: int
) -> Found:
    first, gaps = int(bounds[0]), gaps_in(tracks, settings.max_gap)
    segmented = segment_samples(signal := signal_of(tracks), bounds - first, settings, tile, gaps)
    excerpts = [excerpt(signal, first, probes)] if settings.method == "haar" else []
    return Found(segmented.moved(first), checksums(tracks, first), excerpts)


def summarise(scopes: Sequence[Found], bounds: Array) -> SegmentBlock:
    """One block of the result. Its segments are yet to be located in bases."""
    joined = side_by_side([scope.segmented for scope in scopes])
    segments = np.zeros(len(joined.segments), SEGMENT_ROW)
    for name in joined.segments.dtype.names or ():
        segments[name] = joined.segments[name]
    segments["chrom"] = np.searchsorted(bounds, segments["first"], side="right") - 1

    samples = np.zeros(len(joined.sigmas), SAMPLE_ROW)
    sigmas = joined.sigmas[:, 0]
    if joined.sigmas.shape[1] > 1:
        sigmas = np.ma.median(np.ma.masked_invalid(joined.sigmas), axis=1).filled(np.nan)
    samples["noise"], samples["dim_noise"] = sigmas[:, QUIET], sigmas[:, NOISY]
    samples["segments"] = np.bincount(segments["sample"], minlength=len(samples))
    samples["valid_probes"] = np.bincount(segments["sample"], segments["probes"], len(samples))
    empty = np.ones((len(samples), len(bounds) - 1), bool)
    empty[segments["sample"], segments["chrom"]] = False
    samples["empty_chromosomes"] = empty.sum(axis=1)
    samples["first_empty_chromosome"] = np.where(empty.any(axis=1), empty.argmax(axis=1), -1)
    samples["checksum"] = total([scope.checksums for scope in scopes])
    if (measures := scopes[0].measures) is not None:
        for name, values in zip(ALLELE_QC_COLUMNS, measures.T, strict=True):
            samples[name] = values
        return with_remarks(
            SegmentBlock(samples, segments), [FAULTS.get(f, "") for f in samples["pair"]]
        )
    excerpts = [piece for scope in scopes for piece in scope.excerpts]
    return with_remarks(SegmentBlock(samples, segments), doubts(excerpts))


def _batched(blocks: Iterable[SegmentBlock]) -> Iterator[SegmentBlock]:
    """Locating segments may read the positions, so do it for many at once."""
    batch, size = [], 0
    for block in blocks:
        batch.append(block)
        size += len(block.segments)
        if size >= SEGMENT_CHUNK:
            yield join_remarked(batch)
            batch, size = [], 0
    if batch:
        yield join_remarked(batch)
