"""The probes of a batch on scratch. Files of one design share one copy, known by its digest."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.ingest.scratch.folder import Scratch, Spool
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.genome import chromosome_key
from streamhaar_storage.model.tracks import ProbeVariable
from streamhaar_storage.readers.reading import Batch

_FEW_CELLS = 100  # Python joins fewer sooner than Arrow starts


class Run(NamedTuple):
    """Rows of one chromosome. Their positions, then any ends, lie at `offset` in `file`."""

    key: str
    spelling: str
    rows: Array | slice  # of the batch
    size: int
    file: str
    offset: int


def runs_of(batch: Batch, spool: Spool) -> tuple[list[Run], dict[str, list[str]]]:
    """A run for each chromosome, and where each probe variable is parked for each run."""
    scratch = spool.scratch
    columns = [batch.position] if batch.end is None else [batch.position, batch.end]
    design = _digest(
        scratch, "places", (batch.chrom.names, len(columns)), batch.chrom.codes, *columns
    )
    if (runs := scratch.known.get(design)) is None:
        runs = _spooled(batch, columns, spool)
        if all(isinstance(run.rows, slice) for run in runs):  # others are too large to hold
            runs = scratch.known.setdefault(design, runs)
    variables = batch.probe_variables.items()
    return runs, {name: _parked(name, cells, design, runs, scratch) for name, cells in variables}


def _spooled(batch: Batch, columns: list[Array], spool: Spool) -> list[Run]:
    names, codes = batch.chrom.names, batch.chrom.codes
    keys = [chromosome_key(name) for name in names]
    first_with = {key: code for code, key in reversed(list(enumerate(keys)))}
    if len(first_with) < len(keys):
        codes = np.array([first_with[key] for key in keys], np.int32)[codes]
    runs, parts, offset = [], [], spool.size
    for code, rows in groups(codes):
        parts += [column[rows] for column in columns]
        runs.append(Run(keys[code], names[code], rows, len(parts[-1]), spool.name, offset))
        offset += len(columns) * parts[-1].nbytes
    spool.append(*parts)
    return runs


def _parked(
    name: str, cells: pa.Array, design: bytes, runs: list[Run], scratch: Scratch
) -> list[str]:
    if cells.get_total_buffer_size() > 2 * cells.nbytes:  # one sample's part of a long table
        cells = pa.concat_arrays([cells])
    buffers = [np.frombuffer(buffer or b"", np.uint8) for buffer in cells.buffers()]
    digest = _digest(scratch, name, (design, str(cells.type), cells.offset), *buffers)
    if digest not in scratch.known:
        scratch.known[digest] = [
            park(cells[run.rows] if isinstance(run.rows, slice) else cells.take(run.rows), scratch)
            for run in runs
        ]
    names: list[str] = scratch.known[digest]
    return names


def _digest(scratch: Scratch, kind: str, facts: object, *arrays: Array) -> bytes:
    """Most are as the last of their kind was, and comparing takes a tenth as long as hashing."""
    described = repr((facts, [array.nbytes for array in arrays])).encode()
    contents = [described, *(array.tobytes() for array in arrays)]
    if (last := scratch.last.get(kind)) is None or last[0] != contents:
        digest = hashlib.sha256()
        for part in contents:
            digest.update(part)
        last = scratch.last[kind] = contents, digest.digest()
    return last[1]


def groups(codes: Array) -> Iterator[tuple[int, Array | slice]]:
    """The rows of each code, in order of appearance: slices, unless they are interleaved."""
    if not len(codes):
        return
    starts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
    present, firsts = np.unique(codes[starts], return_index=True)
    if len(present) == len(starts):
        for start, stop in zip(starts, [*starts[1:], len(codes)], strict=True):
            yield int(codes[start]), slice(int(start), int(stop))
        return
    order = np.argsort(codes, kind="stable")
    rows = np.split(order, np.searchsorted(codes[order], present[1:]))
    for number in np.argsort(firsts):
        yield int(present[number]), rows[number]


def park(cells: pa.Array, scratch: Scratch) -> str:
    """Text goes a cell to a line, since no cell holds a line break."""
    if cells.type != pa.string():
        return scratch.keep(cells.to_numpy().tobytes())
    if len(cells) < _FEW_CELLS:
        return scratch.keep("\n".join(cells.to_pylist()).encode())
    lines = pc.binary_join(pa.ListArray.from_arrays([0, len(cells)], cells), "\n")
    return scratch.keep(lines[0].as_buffer())


def unpark(name: str, kind: ProbeVariable, scratch: Scratch) -> Array:
    data = scratch.fetch(name)
    if kind.is_text:
        return np.array(data.decode(errors="replace").split("\n"), object)
    return np.frombuffer(data, np.float32)
