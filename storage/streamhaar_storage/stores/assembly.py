"""Gathering parts into a result store's arrays."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import zarr
from dask.delayed import delayed

from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.stores.arrays import ArrayWriter, StoredArray, zarr_store
from streamhaar_storage.stores.generations import GENERATION
from streamhaar_storage.stores.loci import INDEX, LOCUS_ARRAYS, ZONES, zone_chromosomes, zones_of
from streamhaar_storage.stores.metadata import commit, new_generation
from streamhaar_storage.stores.parts import Part, Place, part_segments
from streamhaar_storage.stores.results import (
    MEASURES,
    RESULT_ARRAYS,
    SAMPLE_ARRAYS,
    SAMPLE_CHUNK,
    SEGMENT_ARRAYS,
    SEGMENT_CHUNK,
    SEGMENT_ROW,
    ResultStore,
    StoredSegments,
    allele_columns,
    called_arrays,
    joined_rows,
    locate,
)
from streamhaar_storage.tasks import Job, run_jobs


def assemble(
    location: Location,
    old: ResultStore | None,
    folder: Location,
    parts: list[Part],
    probes: Probes,
    provenance: dict[str, Any],
) -> None:
    """Add `parts`, in order, to what is there. Stored rows keep their values throughout."""
    bases = ["position"] if probes.end is None else ["position", "end"]
    if old is None:
        vectors: list[tuple[Any, ...]] = [
            (location / "chromosome", "chromosome", probes.names),
            (location / "chromosome_stop", "chromosome", probes.bounds[1:]),
            *((location / name, "probe", getattr(probes, name), np.int64) for name in bases),
        ]
        location.each(lambda vector: _write_vector(*vector), vectors)
    # Workers take positions from this copy, since they may be unable to reach the original.
    store = zarr_store(location, read_only=True)
    copies = {
        n: StoredArray(location, zarr.open_array(store, path=n, mode="r"), True) for n in bases
    }
    probes = replace(probes, position=copies["position"], end=copies.get("end"))

    def writer(name: str, dim: str, length: int, chunk: int, dtype: Any) -> ArrayWriter:
        if old is not None:
            return ArrayWriter.grown(location / name, length)
        return ArrayWriter.create(location / name, {dim: length}, (chunk,), dtype)

    kept = len(old.segments) if old else 0
    offsets = np.cumsum([kept, *(part.samples["segments"].sum() for part in parts)])
    total = int(offsets[-1])
    columns = SEGMENT_ARRAYS | {f"segment_{name}": name for name in allele_columns(provenance)}
    begun = location.each(
        lambda n: writer(n, "segment", total, SEGMENT_CHUNK, SEGMENT_ROW[columns[n]]), columns
    )
    writers = dict(zip(columns.values(), begun, strict=True))
    starts = range(kept // SEGMENT_CHUNK * SEGMENT_CHUNK, total, SEGMENT_CHUNK)

    index = _index_writer(location, old, total, len(columns))

    def jobs() -> Iterator[Job]:
        for start in starts:
            first = max(int(np.searchsorted(offsets, start, "right")) - 1, 0)
            stop = int(np.searchsorted(offsets, start + SEGMENT_CHUNK))
            places = [part.place for part in parts[first:stop]]
            stored = old.segments if old and start < kept else None
            skip = max(start - int(offsets[first]), 0)
            write = partial(
                _write_chunk, writers, index, start, stored, folder, places, skip, probes
            )
            yield Job(delayed(write)(), 1)

    zoned = list(run_jobs(jobs(), len(starts), "Writing segments", "chunk"))
    location.each(ArrayWriter.check_written, filter(None, [*writers.values(), index]))
    if index:
        _write_zone_bounds(location, old, np.hstack([np.empty((2, 0), np.int64), *zoned]))

    earlier = [Part(0, old.names.tolist(), old.samples)] if old else []
    names = np.array([name for part in earlier + parts for name in part.names], object)
    samples = np.concatenate([part.samples for part in earlier + parts])
    has_measures = MEASURES[0] in old.store.arrays if old else allele_columns(provenance)
    by_sample = {n: samples[n] for n in (*SAMPLE_ARRAYS, *(MEASURES if has_measures else ()))}
    facts = {"sample": names, **by_sample}
    location.each(
        lambda n: writer(n, "sample", len(names), SAMPLE_CHUNK, facts[n].dtype).copy(facts[n]),
        facts,
    )
    attrs = {key: provenance[key] for key in provenance if key != "calls"}
    attrs |= {GENERATION: old.store.generation.name} if old else new_generation()
    arrays = {*RESULT_ARRAYS, *by_sample, *columns, *bases, *(LOCUS_ARRAYS if index else ())}
    commit(location, "result", attrs, arrays)
    if old and "calls" in old.provenance:
        for name in called_arrays(old.store.arrays):
            (location / name).remove()


def _index_writer(
    location: Location, old: ResultStore | None, total: int, columns: int
) -> ArrayWriter | None:
    """None until a chunk is full, and where an earlier release has filled one."""
    zones = total // SEGMENT_CHUNK * ZONES
    if old and len(old.segments) >= SEGMENT_CHUNK:
        return ArrayWriter.grown(location / INDEX, zones) if INDEX in old.store.arrays else None
    dims = {"zone": zones, "zone_field": columns + 1, "zone_row": SEGMENT_CHUNK // ZONES}
    chunks = (1, dims["zone_field"], dims["zone_row"])
    return ArrayWriter.create(location / INDEX, dims, chunks, np.float64) if zones else None


def _write_zone_bounds(location: Location, old: ResultStore | None, bounds: Array) -> None:
    for name, values in zip(LOCUS_ARRAYS[1:], bounds, strict=True):
        if old and name in old.store.arrays:
            values = np.append(old.store.arrays[name][:], values)
            writer = ArrayWriter.grown(location / name, len(values))
        else:
            writer = ArrayWriter.create(location / name, {"zone": len(values)}, (1 << 14,), "i8")
        writer.copy(values)


def _write_vector(location: Location, dim: str, vector: Any, dtype: Any = None) -> None:
    chunks = (min(len(vector), 1 << 20),)
    ArrayWriter.create(location, {dim: len(vector)}, chunks, dtype or vector.dtype).copy(vector)


def _write_chunk(
    writers: dict[str, ArrayWriter],
    index: ArrayWriter | None,
    start: int,
    stored: StoredSegments | None,
    folder: Location,
    places: list[Place],
    skip: int,
    probes: Probes,
) -> Array:
    """Returns the chromosomes of its zones in the index."""
    pieces = [np.empty(0, SEGMENT_ROW), *part_segments(folder, places)]
    rows = locate(joined_rows(pieces), probes)[skip:]
    if stored is not None:
        rows = np.concatenate([stored[start:], rows])
    for column, writer in writers.items():
        writer.write((start,), rows[column][:SEGMENT_CHUNK])
    if index is None or len(rows := rows[:SEGMENT_CHUNK]) < SEGMENT_CHUNK:
        return np.empty((2, 0), np.int64)
    index.write((start // SEGMENT_CHUNK * ZONES, 0, 0), zones_of(rows, list(writers)))
    return zone_chromosomes(rows)
