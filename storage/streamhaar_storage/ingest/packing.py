"""Joining staged tables that have the same probes into one compact table.

A packed table is an ordinary `StagedTable` with one piece for each chromosome, whose values are
stored sample by sample, so that a block of samples is one read. Packing copies every value, so it
is done only where that pays. A cluster's worker packs the files of each task, so that the client's
memory and work follow the number of tasks, not of files. A wide matrix is packed because it
arrives in many small batches of rows.
"""

import hashlib
from collections.abc import Hashable, Iterator
from copy import copy
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from streamhaar_storage.array_types import FloatArray
from streamhaar_storage.ingest.probe_designs import CoordinatesRef
from streamhaar_storage.ingest.scratch import Scratch, SpillFile
from streamhaar_storage.ingest.staging import (
    INDEX_BYTES,
    VALUE_BYTES,
    StagedFile,
    StagedPiece,
    StagedTable,
    all_tables,
)
from streamhaar_storage.model.tracks import PROBE_VARIABLES
from streamhaar_storage.readers.scale_detection import ValueCounts

# The number of values that are copied at a time.
_BLOCK_VALUES = 1 << 23


class TableSignature(NamedTuple):
    """Everything about a table but its samples. Tables with equal signatures can be packed as one.

    It does not depend on how the file was cut into batches.
    """

    coordinates_file: str  # The scratch file with all the positions and ends.
    variables: tuple[tuple[str, tuple[str, ...]], ...]  # Each one's stored names, by chromosome.
    properties: Hashable  # Whatever else must be equal, such as the scale and the tracks.

    @property
    def scratch_files(self) -> set[str]:
        """The names of the scratch files that hold the probes."""
        names = {self.coordinates_file}
        for _, stored_names in self.variables:
            names.update(stored_names)
        return names


def pack_files(files: list[StagedFile], scratch: Scratch) -> tuple[list[StagedFile], set[str]]:
    """Pack every file, and join neighbouring files that differ only in their samples.

    Returns:
        The packed files, in order, and the names of the scratch files that they need.
    """
    coordinate_files: dict[Hashable, str] = {}
    signatures = {table: table_signature(table, coordinate_files) for table in all_tables(files)}
    spill = SpillFile(scratch)

    def joining_key(file: StagedFile) -> object:
        distinct = {signatures[table] for table in file.tables}
        if len(distinct) != 1:
            return object()  # This equals nothing else, so the file stays on its own.
        return distinct, file.build

    packed = []
    for _, group in groupby(files, joining_key):
        alike = list(group)
        tables = [
            pack_tables(list(neighbours), signature, spill)
            for signature, neighbours in groupby(all_tables(alike), signatures.__getitem__)
        ]
        joined = replace(
            alike[0],
            sources=[source for file in alike for source in file.sources],
            paths=[path for file in alike for path in file.paths],
            tables=tables,
            warnings=[message for file in alike for message in file.warnings],
        )
        packed.append(joined)
    needed = {spill.name}
    for signature in set(signatures.values()):
        needed |= signature.scratch_files
    return packed, needed


def table_signature(table: StagedTable, coordinate_files: dict[Hashable, str]) -> TableSignature:
    """Return a table's signature. Its probes are stored again, joined by chromosome, to get it.

    `coordinate_files` is a cache, which spares reading the coordinates of one design twice.
    """
    scratch = table.spill.scratch
    design = tuple((key, table.design_key(key)) for key in table.pieces)
    if design not in coordinate_files:
        coordinate_files[design] = _store_all_coordinates(table, scratch)
    variables = []
    for name, stored in table.probe_variables.items():
        joined = tuple(_join_variable(name, stored[key], scratch) for key in table.pieces)
        variables.append((name, joined))
    properties = (
        table.has_end,
        table.is_grouped,
        table.scale,
        tuple(table.track_heights),
        tuple(fraction_range.divisor for fraction_range in table.fractions.values()),
        tuple(table.spellings.items()),
        tuple(map(table.row_count, table.pieces)),
    )
    return TableSignature(coordinate_files[design], tuple(variables), properties)


def _store_all_coordinates(table: StagedTable, scratch: Scratch) -> str:
    """Write a table's coordinates to a file that is named by their digest, and return the name."""
    digest = hashlib.sha256()
    for key in table.pieces:
        digest.update(table.coordinates(key).data)
    path = scratch.folder / digest.hexdigest()
    if not path.exists():
        with path.open("wb") as file:
            file.writelines(table.coordinates(key).data for key in table.pieces)
    return path.name


def _join_variable(variable: str, stored_names: list[str], scratch: Scratch) -> str:
    """Store several parts of a probe variable as one, and return its name."""
    if len(stored_names) == 1:
        return stored_names[0]
    separator = b"\n" if PROBE_VARIABLES[variable].is_text else b""
    return scratch.store_bytes(separator.join(map(scratch.load_bytes, stored_names)))


def pack_tables(
    tables: list[StagedTable], signature: TableSignature, spill: SpillFile
) -> StagedTable:
    """Copy tables that all have this signature to `spill`, as one table with all their samples."""
    first = tables[0]
    packed = copy(first)
    packed.spill = spill
    packed.samples = [name for table in tables for name in table.samples]
    packed.track_heights = dict.fromkeys(first.track_heights, len(packed.samples))
    # The scale is settled by now, so only the minima are still needed.
    packed.value_counts = ValueCounts(len(packed.samples))
    packed.value_counts.minimum = np.concatenate([table.value_counts.minimum for table in tables])
    packed.probe_variables = {}
    for name, stored_names in signature.variables:
        by_chromosome = zip(first.pieces, stored_names, strict=True)
        packed.probe_variables[name] = {key: [stored] for key, stored in by_chromosome}

    packed.pieces = {}
    first_row = 0
    for key in first.pieces:
        rows = first.row_count(key)
        coordinates_offset = INDEX_BYTES * first.coordinate_columns * first_row
        coordinates = CoordinatesRef(signature.coordinates_file, coordinates_offset)
        offset = spill.size + VALUE_BYTES * first_row
        packed.pieces[key] = [StagedPiece(offset, rows, first.rows, coordinates)]
        first_row += rows

    for track in first.track_heights:
        for table in tables:
            for block in _sample_blocks(table, track):
                spill.append(block)
    return packed


def _sample_blocks(table: StagedTable, track: str) -> Iterator[FloatArray]:
    """Yield a raw track in blocks of shape (some samples, all rows)."""
    samples_per_block = max(_BLOCK_VALUES // table.rows, 1)
    pieces = [piece for own in table.pieces.values() for piece in own]
    with table.spill.open() as file:
        for start in range(0, len(table.samples), samples_per_block):
            stop = min(start + samples_per_block, len(table.samples))
            parts = [table.read_raw(file, track, piece, slice(start, stop)) for piece in pieces]
            yield np.broadcast_to(np.hstack(parts), (stop - start, table.rows))
