"""Lined-up sheets as (sample, probe) arrays that read from scratch when sliced."""

import numpy as np

from ..lazy import Array, LazyArray
from ..model.tracks import TRACKS
from .lining_up import Lineup
from .scratch import read_at
from .sheets import Piece, Sheet


class SpooledTrack(LazyArray):
    def __init__(self, track: str, sheets: list[Sheet], lineup: Lineup) -> None:
        self.track, self.sheets, self.lineup = track, sheets, lineup
        self.tops = np.cumsum([0, *(len(sheet.samples) for sheet in sheets)])
        probes = len(lineup.probes)
        self.shape, self.dtype = (int(self.tops[-1]), probes), np.dtype(TRACKS[track].dtype)
        self.chunks = (max((1 << 21) // probes, 1), min(probes, 1 << 21))

    def read(self, region: tuple[slice, ...]) -> Array:
        rows, columns = region
        values = np.full(
            (rows.stop - rows.start, columns.stop - columns.start),
            TRACKS[self.track].absent,
            self.dtype,
        )
        for number in overlapping(self.tops, rows):
            top, sheet = self.tops[number], self.sheets[number]
            in_sheet = slice(max(rows.start - top, 0), min(rows.stop - top, len(sheet.samples)))
            if self.track in sheet.tracks:
                target = values[
                    top + in_sheet.start - rows.start : top + in_sheet.stop - rows.start
                ]
                self._fill(target, number, in_sheet, columns)
        return values

    def _fill(self, target: Array, number: int, samples: slice, columns: slice) -> None:
        sheet, moves = self.sheets[number], self.lineup.moves[number]
        bounds = self.lineup.probes.bounds
        in_place: list[tuple[int, Piece]] = []  # each with its first column in `target`
        with sheet.spool.open() as file, self.lineup.spool.open() as moved:
            for chromosome in overlapping(bounds, columns):
                key, row = self.lineup.keys[chromosome], 0
                shift = int(bounds[chromosome]) - columns.start
                for piece in sheet.pieces.get(key, []):
                    if key in moves:
                        places = read_at(moved, moves[key] + 8 * row, piece.rows, "i8") + shift
                        if (inside := (places >= 0) & (places < target.shape[1])).any():
                            values = sheet.read(file, self.track, piece, samples)
                            target[:, places[inside]] = values[:, inside]
                    elif -piece.rows < shift + row < target.shape[1]:
                        _extend(in_place, shift + row, piece)
                    row += piece.rows
            for at, piece in in_place:
                first, stop = max(at, 0), min(at + piece.rows, target.shape[1])
                values = sheet.read(file, self.track, piece, samples)
                target[:, first:stop] = values[:, first - at : stop - at]


def _extend(pieces: list[tuple[int, Piece]], at: int, piece: Piece) -> None:
    """Pieces that are neighbours both on scratch and in the cohort are read as one."""
    if pieces:
        start, (offset, rows, stride, places) = pieces[-1]
        if (start + rows, offset + 4 * rows, stride) == (at, piece.offset, piece.stride):
            at, piece = start, Piece(offset, rows + piece.rows, stride, places)
            pieces.pop()
    pieces.append((at, piece))


def overlapping(bounds: Array, span: slice) -> range:
    return range(
        int(np.searchsorted(bounds, span.start, "right")) - 1,
        int(np.searchsorted(bounds, span.stop)),
    )
