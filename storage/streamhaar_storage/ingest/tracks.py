"""Lined-up sheets as arrays that read from scratch when sliced."""

from typing import Any

import numpy as np
import pyarrow as pa

from streamhaar_storage.ingest.lining_up import Lineup
from streamhaar_storage.ingest.scratch.designs import park, unpark
from streamhaar_storage.ingest.scratch.folder import read_at
from streamhaar_storage.ingest.scratch.sheets import Piece, Sheet
from streamhaar_storage.lazy import Array, LazyArray
from streamhaar_storage.model.probes import PROBE_VARIABLE_CHUNK
from streamhaar_storage.model.tracks import PROBE_VARIABLES, TRACKS
from streamhaar_storage.readers.text.cells import COMMONLY_MISSING


class SpooledTrack(LazyArray):
    def __init__(
        self, track: str, sheets: list[Sheet], lineup: Lineup, rows: Array, height: int
    ) -> None:
        """`rows` are those of each sheet's samples in turn, or -1 for one that is not wanted."""
        self.track, self.sheets, self.lineup, self.rows = track, sheets, lineup, rows
        self.tops = np.cumsum([0, *(len(sheet.samples) for sheet in sheets)])
        # Neighbours in a sheet that are neighbours in the cohort too are read as one.
        edges = np.union1d(np.flatnonzero(np.diff(rows) != 1) + 1, self.tops)
        edges = np.union1d(edges, np.flatnonzero(rows < 0) + 1)
        self.runs = np.array([rows[edges[:-1]], np.diff(edges), edges[:-1]])
        self.runs = self.runs[:, self.runs[0] >= 0]
        probes = len(lineup.probes)
        self.shape, self.dtype = (height, probes), np.dtype(TRACKS[track].dtype)
        self.chunks = (max((1 << 21) // probes, 1), min(probes, 1 << 21))

    def read(self, region: tuple[slice, ...]) -> Array:
        rows, columns = region
        values = np.full(
            (rows.stop - rows.start, columns.stop - columns.start),
            TRACKS[self.track].absent,
            self.dtype,
        )
        is_met = (self.runs[0] < rows.stop) & (self.runs[0] + self.runs[1] > rows.start)
        for top, count, column in self.runs[:, is_met].T.tolist():
            number = int(self.tops.searchsorted(column, "right")) - 1
            if self.track in self.sheets[number].tracks:
                first, stop = max(top, rows.start), min(top + count, rows.stop)
                shift = column - int(self.tops[number]) - top
                target = values[first - rows.start : stop - rows.start]
                self._fill(target, number, slice(first + shift, stop + shift), columns)
        return values

    def _fill(self, target: Array, number: int, samples: slice, columns: slice) -> None:
        sheet, moves = self.sheets[number], self.lineup.moves[number]
        bounds, width = self.lineup.probes.bounds, target.shape[1]
        is_inside = width == self.shape[1] and not self.lineup.is_thinned
        found: list[tuple[Piece, Array | int]] = []  # with their columns in `target`, or the first
        with self.lineup.spool.open() as moved:
            for chromosome in _overlapping(bounds, columns):
                key, row = self.lineup.keys[chromosome], 0
                shift = int(bounds[chromosome]) - columns.start
                for piece in sheet.pieces.get(key, []):
                    if key in moves:
                        places = read_at(moved, moves[key] + 8 * row, piece.rows, "i8") + shift
                        if is_inside or ((places >= 0) & (places < width)).any():
                            found.append((piece, places))
                    elif -piece.rows < shift + row < width:
                        found.append((piece, shift + row))
                    row += piece.rows
        with sheet.spool.open() as file:
            for piece, parts in _joined(found):
                values = sheet.read(file, self.track, piece, samples)
                if isinstance(at := parts[0], int):
                    first, stop = max(at, 0), min(at + piece.rows, width)
                    target[:, first:stop] = values[:, first - at : stop - at]
                elif is_inside:
                    target[:, np.concatenate(parts)] = values
                else:
                    places = np.concatenate(parts)
                    inside = (places >= 0) & (places < width)
                    target[:, places[inside]] = values[:, inside]


def _joined(found: list[tuple[Piece, Array | int]]) -> list[tuple[Piece, list[Any]]]:
    """Pieces that are neighbours on scratch are read as one, if they are also placed as one."""
    joined: list[tuple[Piece, list[Any]]] = []
    for piece, at in sorted(found, key=lambda pair: pair[0].offset):
        if joined:
            (offset, rows, stride, places), parts = joined[-1]
            if isinstance(parts[0], int):
                follows = isinstance(at, int) and at == parts[0] + rows
            else:
                follows = not isinstance(at, int)
            if follows and (offset + 4 * rows, stride) == (piece.offset, piece.stride):
                parts.append(at)
                joined[-1] = Piece(offset, rows + piece.rows, stride, places), parts
                continue
        joined.append((piece, [at]))
    return joined


def _overlapping(bounds: Array, span: slice) -> range:
    return range(
        int(np.searchsorted(bounds, span.start, "right")) - 1,
        int(np.searchsorted(bounds, span.stop)),
    )


class SpooledVariable(LazyArray):
    """One value of a probe variable for each probe, from the first file that knows it."""

    def __init__(self, name: str, sheets: list[Sheet], lineup: Lineup) -> None:
        self.kind, self.scratch = PROBE_VARIABLES[name], lineup.spool.scratch
        self.bounds, self.dtype = lineup.probes.bounds, np.dtype(self.kind.dtype)
        self.shape, self.chunks = (len(lineup.probes),), (PROBE_VARIABLE_CHUNK,)
        with lineup.spool.open() as file:
            self.parked = [
                self._merge(name, sheets, lineup, n, file) for n in range(len(lineup.keys))
            ]

    def read(self, region: tuple[slice, ...]) -> Array:
        chromosomes = _overlapping(self.bounds, span := region[0])
        first = self.bounds[chromosomes.start]
        values = self._unparked(self.parked[chromosomes.start : chromosomes.stop])
        return values[span.start - first : span.stop - first]

    def _unparked(self, names: list[str]) -> Array:
        return np.concatenate([unpark(name, self.kind, self.scratch) for name in names])

    def _merge(
        self, name: str, sheets: list[Sheet], lineup: Lineup, chromosome: int, file: Any
    ) -> str:
        key, size = lineup.keys[chromosome], self.bounds[chromosome + 1] - self.bounds[chromosome]
        copies = {tuple(sheet.probe_variables.get(name, {}).get(key, ())) for sheet in sheets}
        is_in_place = not any(key in moves for moves in lineup.moves)
        if self.kind.is_text and is_in_place and [*map(len, copies)] == [1]:
            return copies.pop()[0]  # parked already
        merged, seen = np.full(size, self.kind.unknown, self.dtype), set()
        is_open = np.ones(size, bool)
        for sheet, moves in zip(sheets, lineup.moves, strict=True):
            if not (parked := sheet.probe_variables.get(name, {}).get(key)):
                continue
            design = (*parked, moves.get(key))  # sheets of one design share their moves
            if design not in seen and is_open.any():
                seen.add(design)
                rows = sum(piece.rows for piece in sheet.pieces[key])
                is_moved = key in moves
                places = read_at(file, moves[key], rows, "i8") if is_moved else np.arange(rows)
                taken = (places >= 0) & is_open[places.clip(0)]
                merged[places[taken]] = values = sheet.variable(name, key)[taken]
                is_open[places[taken]] = self._is_unknown(values)
        return park(pa.array(merged), self.scratch)

    def _is_unknown(self, values: Array) -> Array:
        if self.kind.is_text:
            return np.fromiter(
                map({*COMMONLY_MISSING, "-"}.__contains__, values), bool, len(values)
            )
        return np.asarray(np.isnan(values))
