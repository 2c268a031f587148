"""Lined-up sheets as (sample, probe) arrays that read from scratch when sliced."""

import numpy as np

from ..lazy import Array, LazyArray
from ..model.tracks import TRACKS
from .lining_up import Lineup
from .scratch import read_at
from .sheets import Sheet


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
                    else:
                        at = shift + row
                        first, stop = max(at, 0), min(at + piece.rows, target.shape[1])
                        if first < stop:
                            values = sheet.read(file, self.track, piece, samples)
                            target[:, first:stop] = values[:, first - at : stop - at]
                    row += piece.rows


def overlapping(bounds: Array, span: slice) -> range:
    return range(
        int(np.searchsorted(bounds, span.start, "right")) - 1,
        int(np.searchsorted(bounds, span.stop)),
    )
