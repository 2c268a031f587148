"""A cohort's arrays, as lazy views of staged tables that have been put on common probes.

`StagedTrack` has a value for each sample and probe, and `StagedVariable` one for each probe. Both
read from the scratch folder when they are sliced. A table's *row map*, from `merge_probes`, gives
the probe of each of its rows on one chromosome. Without one, the rows are the probes in order.
"""

from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa

from streamhaar_storage.array_types import AnyArray, BoolArray, FloatArray, IntArray
from streamhaar_storage.ingest.merge_probes import MergedProbes
from streamhaar_storage.ingest.probe_designs import load_variable, store_variable
from streamhaar_storage.ingest.scratch import read_array
from streamhaar_storage.ingest.staging import INDEX_BYTES, VALUE_BYTES, StagedPiece, StagedTable
from streamhaar_storage.lazy import LazyArray
from streamhaar_storage.model.probes import PROBE_VARIABLE_CHUNK
from streamhaar_storage.model.tracks import PROBE_VARIABLES, TRACKS
from streamhaar_storage.readers.text.cells import COMMONLY_MISSING

# The number of values in a chunk of a track.
_CHUNK_VALUES = 1 << 21

_UNKNOWN_TEXT = frozenset({*COMMONLY_MISSING, "-"})


class _PlacedPiece(NamedTuple):
    """Staged rows, and their columns in the output block. Some columns may lie outside it."""

    piece: StagedPiece
    # The first column if the rows go to consecutive ones, or else every row's column, in parts.
    columns: int | list[IntArray]


class StagedTrack(LazyArray):
    """One track of a cohort, such as `log2` or `weight`, with shape (samples, probes).

    Where a sample lacks a probe, or the whole track, it has the track's `absent` value.

    Args:
        track: The track's name in `TRACKS`.
        tables: The staged tables.
        merged: The result of `merge_probes` on those tables.
        rows: The cohort's row for each *staged sample*, or -1 if it is not wanted. The staged
            samples are those of each table in turn.
        sample_count: The number of rows of the cohort.
    """

    def __init__(
        self,
        track: str,
        tables: list[StagedTable],
        merged: MergedProbes,
        rows: IntArray,
        sample_count: int,
    ) -> None:
        self.track = track
        self.tables = tables
        self.merged = merged
        self.rows = rows
        # The index of each table's first staged sample, and lastly the number of them all.
        self.table_starts = np.cumsum([0, *(len(table.samples) for table in tables)])

        # A run is some neighbouring samples of one table that are neighbours in the cohort too,
        # and so can be read together.
        edges = np.union1d(np.flatnonzero(np.diff(rows) != 1) + 1, self.table_starts)
        edges = np.union1d(edges, np.flatnonzero(rows < 0) + 1)
        is_wanted = rows[edges[:-1]] >= 0
        self._run_starts = edges[:-1][is_wanted]
        self._run_lengths = np.diff(edges)[is_wanted]
        self._run_rows = rows[self._run_starts]

        probe_count = len(merged.probes)
        self.shape = (sample_count, probe_count)
        self.dtype = np.dtype(TRACKS[track].dtype)
        self.chunks = (max(_CHUNK_VALUES // probe_count, 1), min(probe_count, _CHUNK_VALUES))

    def read(self, region: tuple[slice, ...]) -> FloatArray:
        rows, probes = region
        shape = (rows.stop - rows.start, probes.stop - probes.start)
        block = np.full(shape, TRACKS[self.track].absent, self.dtype)
        overlaps = (self._run_rows < rows.stop) & (self._run_rows + self._run_lengths > rows.start)
        runs = zip(
            self._run_starts[overlaps].tolist(),
            self._run_lengths[overlaps].tolist(),
            self._run_rows[overlaps].tolist(),
            strict=True,
        )
        for run_start, run_length, run_row in runs:
            table_index = int(self.table_starts.searchsorted(run_start, "right")) - 1
            if self.track not in self.tables[table_index].tracks:
                continue
            first_row = max(run_row, rows.start)
            stop_row = min(run_row + run_length, rows.stop)
            row_to_sample = run_start - int(self.table_starts[table_index]) - run_row
            samples = slice(first_row + row_to_sample, stop_row + row_to_sample)
            target = block[first_row - rows.start : stop_row - rows.start]
            self._fill(target, table_index, samples, probes)
        return block

    def _fill(self, target: FloatArray, table_index: int, samples: slice, probes: slice) -> None:
        """Copy some samples of one table into `target`, whose columns are these probes."""
        table = self.tables[table_index]
        width = target.shape[1]
        has_every_row = width == self.shape[1] and not self.merged.has_dropped_rows
        placed = self._place_pieces(table_index, probes, has_every_row)
        with table.spill.open() as file:
            for piece, destination in _join_adjacent(placed):
                values = table.read(file, self.track, piece, samples)
                if isinstance(destination, int):
                    start = max(destination, 0)
                    stop = min(destination + piece.rows, width)
                    target[:, start:stop] = values[:, start - destination : stop - destination]
                    continue
                columns = np.concatenate(destination)
                if has_every_row:
                    target[:, columns] = values
                else:
                    is_inside = (columns >= 0) & (columns < width)
                    target[:, columns[is_inside]] = values[:, is_inside]

    def _place_pieces(
        self, table_index: int, probes: slice, has_every_row: bool
    ) -> list[_PlacedPiece]:
        """Return the pieces of a table that have rows among these probes."""
        table = self.tables[table_index]
        row_maps = self.merged.row_maps[table_index]
        bounds = self.merged.probes.bounds
        width = probes.stop - probes.start
        placed = []
        with self.merged.spill.open() as file:
            for chromosome in _overlapping_chromosomes(bounds, probes):
                key = self.merged.keys[chromosome]
                first_column = int(bounds[chromosome]) - probes.start
                row = 0
                for piece in table.pieces.get(key, []):
                    if key in row_maps:
                        offset = row_maps[key] + INDEX_BYTES * row
                        columns = read_array(file, offset, piece.rows, np.int64) + first_column
                        if has_every_row or ((columns >= 0) & (columns < width)).any():
                            placed.append(_PlacedPiece(piece, [columns]))
                    elif -piece.rows < first_column + row < width:
                        placed.append(_PlacedPiece(piece, first_column + row))
                    row += piece.rows
        return placed


def _join_adjacent(placed: list[_PlacedPiece]) -> list[_PlacedPiece]:
    """Join pieces that are adjacent on disk and can be copied together, to make fewer reads."""
    joined: list[_PlacedPiece] = []
    for current in sorted(placed, key=lambda one: one.piece.offset):
        if not (joined and _can_join(joined[-1], current)):
            joined.append(current)
            continue
        (offset, rows, stride, coordinates), columns = joined[-1]
        if isinstance(columns, list) and isinstance(current.columns, list):
            columns.extend(current.columns)
        longer = StagedPiece(offset, rows + current.piece.rows, stride, coordinates)
        joined[-1] = _PlacedPiece(longer, columns)
    return joined


def _can_join(first: _PlacedPiece, second: _PlacedPiece) -> bool:
    end_offset = first.piece.offset + VALUE_BYTES * first.piece.rows
    if end_offset != second.piece.offset or first.piece.stride != second.piece.stride:
        return False
    if isinstance(first.columns, int):
        return second.columns == first.columns + first.piece.rows
    return isinstance(second.columns, list)


def _overlapping_chromosomes(bounds: IntArray, probes: slice) -> range:
    """Return the chromosomes that these probes lie on, given each chromosome's first probe."""
    first = int(np.searchsorted(bounds, probes.start, "right")) - 1
    return range(first, int(np.searchsorted(bounds, probes.stop)))


class StagedVariable(LazyArray):
    """A probe variable, such as the gene or GC content, with shape (probes,).

    Each probe's value comes from the first table that knows it. The constructor merges the tables
    a chromosome at a time, and stores the results in the scratch folder.
    """

    def __init__(self, name: str, tables: list[StagedTable], merged: MergedProbes) -> None:
        self.kind = PROBE_VARIABLES[name]
        self.scratch = merged.spill.scratch
        self.bounds = merged.probes.bounds
        self.shape = (len(merged.probes),)
        self.dtype = np.dtype(self.kind.dtype)
        self.chunks = (PROBE_VARIABLE_CHUNK,)
        with merged.spill.open() as row_map_file:
            self._stored_names = [
                self._merge_chromosome(name, tables, merged, chromosome, row_map_file)
                for chromosome in range(len(merged.keys))
            ]

    def read(self, region: tuple[slice, ...]) -> AnyArray:
        (probes,) = region
        chromosomes = _overlapping_chromosomes(self.bounds, probes)
        stored_names = self._stored_names[chromosomes.start : chromosomes.stop]
        values = np.concatenate(
            [load_variable(name, self.kind, self.scratch) for name in stored_names]
        )
        first_probe = self.bounds[chromosomes.start]
        return values[probes.start - first_probe : probes.stop - first_probe]

    def _merge_chromosome(
        self,
        name: str,
        tables: list[StagedTable],
        merged: MergedProbes,
        chromosome: int,
        row_map_file: IO[bytes],
    ) -> str:
        """Merge the tables' values on one chromosome, and return the name they are stored under."""
        key = merged.keys[chromosome]
        stored_by_table = [tuple(t.probe_variables.get(name, {}).get(key, ())) for t in tables]
        is_shared_whole = len(set(stored_by_table)) == 1 and len(stored_by_table[0]) == 1
        has_row_map = any(key in row_maps for row_maps in merged.row_maps)
        if self.kind.is_text and is_shared_whole and not has_row_map:
            return stored_by_table[0][0]  # What is stored already is the answer.

        size = self.bounds[chromosome + 1] - self.bounds[chromosome]
        result = np.full(size, self.kind.unknown, self.dtype)
        is_unknown = np.ones(size, bool)
        seen = set()
        for table, stored, row_maps in zip(tables, stored_by_table, merged.row_maps, strict=True):
            source = (stored, row_maps.get(key))  # Tables of one design share their row map.
            if not stored or source in seen or not is_unknown.any():
                continue
            seen.add(source)
            if key in row_maps:
                probes = read_array(row_map_file, row_maps[key], table.row_count(key), np.int64)
            else:
                probes = np.arange(table.row_count(key))
            is_used = (probes >= 0) & is_unknown[probes.clip(0)]
            values = table.variable(name, key)[is_used]
            result[probes[is_used]] = values
            is_unknown[probes[is_used]] = self._are_unknown(values)
        return store_variable(pa.array(result), self.scratch)

    def _are_unknown(self, values: AnyArray) -> BoolArray:
        if self.kind.is_text:
            return np.fromiter(map(_UNKNOWN_TEXT.__contains__, values), bool, len(values))
        return np.asarray(np.isnan(values))
