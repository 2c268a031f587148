"""Writing a cohort store, and adding samples to one."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from dask.delayed import delayed

from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.reads import Read, reads_of
from streamhaar_storage.model.tracks import TRACKS, Track
from streamhaar_storage.stores.annotations import ANNOTATIONS, array_names, extended, plain_values
from streamhaar_storage.stores.arrays import ArrayWriter
from streamhaar_storage.stores.cohorts import RUNS, chrom_digest
from streamhaar_storage.stores.metadata import Store, commit, new_generation, write_claim
from streamhaar_storage.stores.ownership import (
    check_not_input,
    check_replaceable,
    clear,
    sole_writer,
)
from streamhaar_storage.stores.sight import check_workers_see
from streamhaar_storage.tasks import Job, run_jobs

_CHUNK = 1 << 21  # values
_LARGEST_CHUNK = 15 << 19  # 30 MiB: above 32, the allocator maps fresh pages for every read
_MOST_FILES = 1 << 15
_ROW_OF_CHUNKS = 1 << 23  # values: what one task reads, to segment whole samples in one pass
_MOST_AT_ONCE = 64  # chunks in one job
_NARROWEST = 1 << 18


def chunk_shape(samples: int, probes: int) -> tuple[int, int]:
    size = min(max(samples * probes // _MOST_FILES, _CHUNK), _LARGEST_CHUNK)
    height = min(_ROW_OF_CHUNKS // probes, size // min(probes, _NARROWEST))
    height = max(min(height, max(samples, min(_NARROWEST // probes, 64))), 1)
    across = -(-probes * height // size)
    return height, -(-probes // across)


def write_cohort(
    cohort: Cohort,
    location: Location,
    force: bool,
    attrs: dict[str, Any] | None = None,
    before_commit: Callable[[], object] = lambda: None,
    kind: str = "cohort",
) -> None:
    check_not_input(location, cohort.sources)
    check_replaceable(location, force)
    dims = {"sample": len(cohort.samples), "probe": len(cohort.probes)}
    chunks = chunk_shape(*dims.values())
    with sole_writer(location):
        check_replaceable(location, force)
        check_workers_see(cohort, location)
        clear(location)
        write_claim(location, kind)
        writers = {name: new_track(location, name, dims, chunks) for name in cohort.tracks}
        _write_together(
            {writers[n]: _chunk_jobs(writers[n], None, t, dims) for n, t in cohort.tracks.items()},
            -(-dims["sample"] // chunks[0]),
        )
        before_commit()
        finish_cohort(cohort, location, chunks[1], attrs or {}, kind)


def finish_cohort(
    cohort: Cohort, location: Location, chunk: int, attrs: dict[str, Any], kind: str = "cohort"
) -> None:
    """Write all but the tracks, which are there, and commit."""
    probes = cohort.probes
    vectors = probes.vectors(chunk)
    by_probe, whole = vectors | dict(cohort.probe_variables), {"position": "i8", "end": "i8"}
    location.each(
        lambda n: _write_probe_variable(location / n, by_probe[n], chunk, whole.get(n)), by_probe
    )
    coordinates, dims = [*vectors, *cohort.probe_variables], {"sample": len(cohort.samples)}
    ArrayWriter.create(location / "sample", dims, (1 << 14,), object).copy(cohort.samples)
    annotations = _write_annotations(location, cohort)
    runs = {"names": probes.names.tolist(), "bounds": probes.bounds.tolist()}
    recorded: dict[str, Any] = {
        "coordinates": " ".join(coordinates),
        RUNS: runs | {"digest": chrom_digest(location)},
    }
    if annotations:
        recorded[ANNOTATIONS] = annotations
    arrays = ["sample", *coordinates, *cohort.tracks, *annotations.values()]
    commit(location, kind, attrs | probes.genome_attrs | recorded | new_generation(), arrays)


def append_samples(cohort: Cohort, store: Store) -> None:
    """Add samples that are on the store's probes. The caller is the store's sole writer.

    Stored rows keep their values throughout, and readers see the new ones only after the commit.
    """
    location, stored = store.location, store.arrays["sample"][:]
    known = set(stored)
    if repeated := [name for name in cohort.samples if name in known]:
        raise InputError(f"{location} already has {some_of(repeated)}; leave out or rename them")
    by_sample = [name for name, array in store.arrays.items() if "sample" in (array.dims or ())]
    annotations = extended(store, cohort.annotations, len(cohort.samples))
    ours = (*TRACKS, "sample", *store.attrs.get(ANNOTATIONS, {}).values())
    if extra := [name for name in by_sample if name not in ours]:
        raise InputError(
            f"{location} has {some_of(extra)} for each sample, which the new samples lack; "
            "import into a new store"
        )
    before, width = len(stored), len(cohort.probes)
    dims = {"sample": before + len(cohort.samples), "probe": width}
    tracks = [name for name in TRACKS if name in store.arrays or name in cohort.tracks]
    for name in tracks:
        old, new = _constant(name, before, width), _constant(name, len(cohort.samples), width)
        if name in store.arrays:
            writer = ArrayWriter.grown(location / name, dims["sample"])
            old = Track(store.arrays[name])
        else:
            chunks = store.arrays["log2"].chunks
            writer = new_track(location, name, dims, chunks)
        kept = before // writer.chunks[0] * writer.chunks[0] if name in store.arrays else 0
        jobs = _chunk_jobs(writer, old, cohort.tracks.get(name, new), dims, kept)
        _write_together({writer: jobs}, -(-(dims["sample"] - kept) // writer.chunks[0]))
    ArrayWriter.grown(location / "sample", dims["sample"]).copy(np.append(stored, cohort.samples))
    added = [name for name in cohort.probe_variables if name not in store.arrays]
    for name in added:
        chunk = store.arrays["log2"].chunks[1]
        _write_probe_variable(location / name, cohort.probe_variables[name], chunk)
    coordinates = " ".join([*store.attrs.get("coordinates", "").split(), *added])
    attrs = store.attrs | {"coordinates": coordinates}
    arrays = array_names(annotations) | store.attrs.get(ANNOTATIONS, {})
    for name, values in annotations.items():
        at, size = location / arrays[name], {"sample": len(values)}
        if arrays[name] in store.arrays:
            ArrayWriter.grown(at, len(values)).copy(values)
        else:
            ArrayWriter.create(at, size, (1 << 14,), values.dtype).copy(values)
    attrs |= {ANNOTATIONS: arrays} if arrays else {}
    commit(location, "cohort", attrs, {*store.arrays, *tracks, *added, *arrays.values()})


def _write_probe_variable(location: Location, values: Any, chunk: int, dtype: Any = None) -> None:
    dtype = np.dtype(dtype or values.dtype)
    writer = ArrayWriter.create(location, {"probe": len(values)}, (chunk,), dtype)
    if dtype.kind == "O":
        writer.copy_names(values, location)
    else:
        writer.copy(values)


def new_track(
    store: Location, name: str, dims: dict[str, int], chunks: Any, keep: bool = False
) -> ArrayWriter:
    return ArrayWriter.create(store / name, dims, chunks, TRACKS[name].dtype, False, keep)


def _constant(name: str, samples: int, probes: int) -> Track:
    values = np.broadcast_to(TRACKS[name].dtype(TRACKS[name].absent), (samples, probes))
    return Track(values)


def _write_annotations(store: Location, cohort: Cohort) -> dict[str, str]:
    names = array_names(cohort.annotations)
    for name, annotation in cohort.annotations.items():
        values = plain_values(annotation)
        dims = {"sample": len(values)}
        ArrayWriter.create(store / names[name], dims, (1 << 14,), values.dtype).copy(values)
    return names


def _chunk_jobs(
    writer: ArrayWriter, old: Track | None, new: Track, dims: dict[str, int], kept: int = 0
) -> Iterator[list[Job]]:
    """To write rows `kept` onward of `old` followed by `new`: each row of chunks' jobs."""
    (height, width), before = writer.chunks, 0 if old is None else len(old.data)
    cuts = [*range(0, dims["probe"], width), dims["probe"]]
    for top in range(kept, dims["sample"], height):
        rows = np.arange(top, min(top + height, dims["sample"]))
        layers = [(old, rows[rows < before]), (new, rows[rows >= before] - before)]
        reads = [_reads(track, some, cuts) for track, some in layers if track and len(some)]
        heights = [len(some) for _, some in layers if len(some)]
        yield [
            Job(delayed(_write_chunk)(writer, (top, column), parts, heights), 1)
            for column, *parts in zip(cuts, *reads, strict=False)
        ]


def _reads(track: Track, samples: Array, cuts: list[int]) -> list[Any]:
    if not track.is_derived:
        return reads_of(track, samples, cuts)
    whole = delayed(np.asarray)(*reads_of(track, samples, [0, cuts[-1]]))
    return [whole[:, first:stop] for first, stop in pairwise(cuts)]


def _write_together(tracks: dict[ArrayWriter, Iterator[list[Job]]], rows: int) -> None:
    """Tracks that are computed together are computed once."""

    def jobs() -> Iterator[Job]:
        for row in zip(*tracks.values(), strict=True):
            tasks = [job.task for track in row for job in track]
            for first in range(0, len(tasks), _MOST_AT_ONCE):
                some = tasks[first : first + _MOST_AT_ONCE]
                yield Job(delayed(len)(some), int(first == 0), len(some))

    for _ in run_jobs(jobs(), rows, "Writing", "block"):
        pass
    for writer in tracks:
        writer.check_written()


def _write_chunk(
    writer: ArrayWriter, corner: tuple[int, int], parts: list[Read], heights: list[int]
) -> None:
    arrays = [np.asarray(part) for part in parts]
    arrays = [np.broadcast_to(a, (h, a.shape[1])) for a, h in zip(arrays, heights, strict=True)]
    writer.write(corner, arrays[0] if len(arrays) == 1 else np.concatenate(arrays))
