"""Staging the probes of a batch of rows: their coordinates, and variables such as gene names.

The files of a cohort usually have one *design*: the same probes in the same order. Each batch's
probes are therefore identified by a digest, and written to the scratch folder only the first
time they are seen. Later steps can tell that two files have the same probes just by comparing
where those are stored.
"""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.array_types import AnyArray, IntArray
from streamhaar_storage.ingest.scratch import Scratch, SpillFile
from streamhaar_storage.model.genome import chromosome_key
from streamhaar_storage.model.tracks import ProbeVariable
from streamhaar_storage.readers.reading import Batch

# Python joins fewer cells than this in less time than Arrow takes to start.
_MIN_CELLS_FOR_ARROW = 100


class CoordinatesRef(NamedTuple):
    """Where some probes' int64 positions are stored. Their ends, if any, follow directly."""

    file: str
    offset: int  # bytes


class ChromosomeRows(NamedTuple):
    """The rows of a batch that lie on one chromosome."""

    key: str  # The `chromosome_key`.
    spelling: str  # The name as the file writes it.
    rows: IntArray | slice  # A slice, unless the batch's chromosomes are interleaved.
    size: int  # The number of rows.
    coordinates: CoordinatesRef


def stage_probes(
    batch: Batch, spill: SpillFile
) -> tuple[list[ChromosomeRows], dict[str, list[str]]]:
    """Store a batch's coordinates and probe variables, unless the same ones are stored already.

    Returns:
        The batch's chromosomes in order of appearance; and for each probe variable, the name that
        its values are stored under for each of those chromosomes.
    """
    scratch = spill.scratch
    columns = [batch.position] if batch.end is None else [batch.position, batch.end]
    description = (batch.chrom.names, len(columns))
    design = _digest(scratch, "coordinates", description, batch.chrom.codes, *columns)
    chromosomes = scratch.design_cache.get(design)
    if chromosomes is None:
        chromosomes = _store_coordinates(batch, columns, spill)
        # Arrays of row numbers are too large to cache.
        if all(isinstance(chromosome.rows, slice) for chromosome in chromosomes):
            chromosomes = scratch.design_cache.setdefault(design, chromosomes)
    variables = {
        name: _store_variable_once(name, cells, design, chromosomes, scratch)
        for name, cells in batch.probe_variables.items()
    }
    return chromosomes, variables


def _store_coordinates(
    batch: Batch, columns: list[IntArray], spill: SpillFile
) -> list[ChromosomeRows]:
    spellings = batch.chrom.names
    codes = batch.chrom.codes
    keys = [chromosome_key(name) for name in spellings]
    first_code: dict[str, int] = {}
    for code, key in enumerate(keys):
        first_code.setdefault(key, code)
    if len(first_code) < len(keys):  # A chromosome is spelt in two ways, such as 1 and chr1.
        codes = np.array([first_code[key] for key in keys], np.int32)[codes]

    chromosomes = []
    to_write = []
    offset = spill.size
    for code, rows in group_rows(codes):
        coordinates = [column[rows] for column in columns]
        stored_at = CoordinatesRef(spill.name, offset)
        size = len(coordinates[0])
        chromosomes.append(ChromosomeRows(keys[code], spellings[code], rows, size, stored_at))
        to_write += coordinates
        offset += len(coordinates) * coordinates[0].nbytes
    spill.append(*to_write)
    return chromosomes


def _store_variable_once(
    name: str, cells: pa.Array, design: bytes, chromosomes: list[ChromosomeRows], scratch: Scratch
) -> list[str]:
    if cells.get_total_buffer_size() > 2 * cells.nbytes:
        # This is one sample's slice of a long table. Copying it leaves only its own bytes to hash.
        cells = pa.concat_arrays([cells])
    buffers = [np.frombuffer(buffer or b"", np.uint8) for buffer in cells.buffers()]
    digest = _digest(scratch, name, (design, str(cells.type), cells.offset), *buffers)
    stored_names: list[str] | None = scratch.design_cache.get(digest)
    if stored_names is None:
        stored_names = []
        for chromosome in chromosomes:
            rows = chromosome.rows
            part = cells[rows] if isinstance(rows, slice) else cells.take(rows)
            stored_names.append(store_variable(part, scratch))
        scratch.design_cache[digest] = stored_names
    return stored_names


def _digest(scratch: Scratch, kind: str, description: object, *arrays: AnyArray) -> bytes:
    """Return the SHA-256 digest of some arrays, together with the `repr` of their description.

    Most content is the same as the last of its `kind`, and comparing it with that takes a tenth
    as long as hashing it.
    """
    header = repr((description, [array.nbytes for array in arrays])).encode()
    content = [header, *(array.tobytes() for array in arrays)]
    last_content, last_digest = scratch.last_digests.get(kind, ([], b""))
    if content == last_content:
        return last_digest
    hasher = hashlib.sha256()
    for part in content:
        hasher.update(part)
    digest = hasher.digest()
    scratch.last_digests[kind] = (content, digest)
    return digest


def group_rows(codes: IntArray) -> Iterator[tuple[int, IntArray | slice]]:
    """Yield each distinct code with its rows, in order of first appearance.

    The rows are slices if every code's rows are contiguous, and otherwise arrays of row numbers.
    """
    if not len(codes):
        return
    run_starts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
    distinct, first_runs = np.unique(codes[run_starts], return_index=True)
    if len(distinct) == len(run_starts):
        run_stops = [*run_starts[1:], len(codes)]
        for start, stop in zip(run_starts, run_stops, strict=True):
            yield int(codes[start]), slice(int(start), int(stop))
        return
    order = np.argsort(codes, kind="stable")
    rows = np.split(order, np.searchsorted(codes[order], distinct[1:]))
    for index in np.argsort(first_runs):
        yield int(distinct[index]), rows[index]


def store_variable(cells: pa.Array, scratch: Scratch) -> str:
    """Store the text or float32 values of a probe variable, and return a name for `load_variable`.

    Text is stored one cell to a line, since no cell holds a line break.
    """
    if cells.type != pa.string():
        return scratch.store_bytes(cells.to_numpy().tobytes())
    if len(cells) < _MIN_CELLS_FOR_ARROW:
        return scratch.store_bytes("\n".join(cells.to_pylist()).encode())
    lines = pc.binary_join(pa.ListArray.from_arrays([0, len(cells)], cells), "\n")
    return scratch.store_bytes(lines[0].as_buffer())


def load_variable(stored_name: str, kind: ProbeVariable, scratch: Scratch) -> AnyArray:
    """Return the values that `store_variable` gave this name to."""
    data = scratch.load_bytes(stored_name)
    if kind.is_text:
        return np.array(data.decode(errors="replace").split("\n"), object)
    return np.frombuffer(data, np.float32)
