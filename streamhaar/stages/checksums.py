"""What a cohort is known by: a number for each sample's values, however they were read."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from streamhaar.execution.layout import Scope, plan_layout
from streamhaar.execution.work import Work, run, task
from streamhaar.method.records import Array
from streamhaar.method.signal import as_signal
from streamhaar_storage.fs.identity import ChecksumCache, digest
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.reads import Reads, loaded
from streamhaar_storage.model.tracks import TRACKS
from streamhaar_storage.stores.annotations import annotation_values

if TYPE_CHECKING:
    from dask.delayed import Delayed


def checksums(tracks: dict[str, Array], first: int) -> Array:
    """For a read that begins at probe `first`. Those of a sample's reads add up."""
    from streamhaar.method.checksum import row_checksums

    return total(
        [
            np.uint64(2 * place + 1) * row_checksums(as_signal(tracks[name]).log2, first)
            for place, name in enumerate(TRACKS)
            if name in tracks
        ]
    )


def total(arrays: Sequence[Array]) -> Array:
    return sum(arrays[1:], arrays[0])


def read_checksums(reads: Reads, first: int) -> Array:
    return checksums(loaded(reads), first)


def cohort_checksums(cohort: Cohort, rows: Array) -> Array:
    def in_pieces(reads: list[Reads], scope: Scope) -> Delayed:
        pieces = zip(reads, scope.cuts, strict=False)
        return task(total, [task(read_checksums, read, first=first) for read, first in pieces])

    work = Work(lambda tracks, bounds: checksums(tracks, 0), in_pieces)
    return np.concatenate(list(run(work, cohort, plan_layout(cohort), rows, "Checking the input")))


def sample_stamps(cohort: Cohort) -> Array:
    """For each sample, a number that changes when its files do; 0 if that cannot be known."""
    stamps = np.zeros(len(cohort.samples), np.uint64)
    for track in cohort.tracks.values():
        axis = None if track.is_shared else track.dims.index("sample")
        if not (hasattr(track.data, "stamps") and (some := track.data.stamps(axis)).all()):
            return np.zeros_like(stamps)
        stamps += some
    return stamps


def row_identities(cohort: Cohort, known: ChecksumCache) -> Array:
    rows = np.arange(len(cohort.samples))
    return known.of_rows(rows, sample_stamps(cohort), partial(cohort_checksums, cohort))


def outline_of(cohort: Cohort) -> str:
    """The identity of all but the samples' values."""
    about = {name: annotation_values(values) for name, values in cohort.annotations.items()}
    probes = cohort.probes.digest, cohort.probe_variables
    return digest(
        cohort.samples, list(cohort.tracks), probes, about, *filter(None, [cohort.probes.stated])
    )


def cohort_identity(cohort: Cohort, known: ChecksumCache) -> str:
    return digest(outline_of(cohort), row_identities(cohort, known))
