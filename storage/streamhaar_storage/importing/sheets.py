"""A file on scratch. A sheet is the samples that share rows: all of a wide table, one of a long."""

import hashlib
import sys
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from ..lazy import Array
from ..model.genome import chromosome_key
from ..model.tracks import PROBE_VARIABLES
from ..readers.reading import Batch
from .fractions import Fractions
from .parked import park, unpark
from .plausibility import Signs
from .scales import to_log2, to_weight
from .scratch import Spool, read_at


class Piece(NamedTuple):
    """Rows of one chromosome: their positions, any ends, then each track sample by sample."""

    offset: int
    rows: int


class Places(NamedTuple):
    position: Array
    end: Array


class Sheet:
    def __init__(self, spool: Spool, samples: list[str], first: Batch) -> None:
        self.spool, self.samples, self.has_end = spool, samples, first.end is not None
        self.heights = {name: len(values) for name, values in first.tracks.items()}
        self.pieces: dict[str, list[Piece]] = {}  # by chromosome key, in order of appearance
        self.spellings: dict[str, str] = {}
        # For each variable and chromosome, where each piece's values are parked.
        self.probe_variables: dict[str, dict[str, list[str]]] = {
            n: {} for n in first.probe_variables
        }
        self.fractions = {
            n: Fractions() for n in first.probe_variables if PROBE_VARIABLES[n].is_fraction
        }
        self.is_grouped, self.rows, self.scale = True, 0, "log2"
        self.signs = Signs(len(samples))

    def add(self, batch: Batch) -> None:
        if "value" in batch.tracks:  # a file of alleles has none
            self.signs.add(batch.tracks["value"])
        for name, fractions in self.fractions.items():
            fractions.add(batch.probe_variables[name].to_numpy())
        self.rows += len(batch.position)
        keys = [chromosome_key(name) for name in batch.chrom.names]
        first_with = {key: code for code, key in reversed(list(enumerate(keys)))}
        codes = batch.chrom.codes
        if len(first_with) < len(keys):
            codes = np.array([first_with[key] for key in keys], np.int32)[codes]
        for code, rows in groups(codes):
            key, chromosome = keys[code], batch.take(rows)
            if not isinstance(rows, slice) or (key in self.pieces and key != self._last):
                self.is_grouped = False
            self._last: str = key
            self.spellings.setdefault(key, batch.chrom.names[code])
            places = (
                [chromosome.position]
                if chromosome.end is None
                else [chromosome.position, chromosome.end]
            )
            offset = self.spool.append(*places, *chromosome.tracks.values())
            self.pieces.setdefault(key, []).append(Piece(offset, len(chromosome.position)))
            for name, cells in chromosome.probe_variables.items():
                parked = sys.intern(park(cells, self.spool.scratch))
                self.probe_variables[name].setdefault(key, []).append(parked)

    def places(self, chromosome: str) -> tuple[Places, Array | None]:
        """Sorted by position, stably, with the order that sorted them if they needed it."""
        pieces = self.pieces.get(chromosome, [])
        columns = np.empty((1 + self.has_end, sum(piece.rows for piece in pieces)), np.int64)
        with self.spool.open() as file:
            at = 0
            for offset, rows in pieces:
                columns[:, at : at + rows] = read_at(
                    file, offset, len(columns) * rows, "i8"
                ).reshape(-1, rows)
                at += rows
        order = None
        if (columns[0, 1:] < columns[0, :-1]).any():
            order = np.argsort(columns[0], kind="stable")
            columns = columns[:, order]
        return Places(columns[0], columns[-1]), order

    def rises(self) -> bool:
        """Whether the rows came in order of position, and most positions come once."""
        sorted_places = map(self.places, self.pieces)
        return all(
            order is None
            and 2 * np.count_nonzero(np.diff(places.position)) + 2 > len(places.position)
            for places, order in sorted_places
        )

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for chromosome in sorted(self.pieces):
            digest.update(chromosome.encode())
            for column in self.places(chromosome)[0]:
                digest.update(np.ascontiguousarray(column).data)
        return digest.hexdigest()

    def some_values(self, sample: int) -> Array:
        """As the file has them: the start of each chromosome."""
        with self.spool.open() as file:
            firsts = (pieces[0] for pieces in self.pieces.values())
            rows = slice(sample, sample + 1)
            return np.concatenate([self._raw(file, "value", piece, rows)[0] for piece in firsts])

    def depths(self, chromosome: str) -> Array:
        """The first sample's values as the file has them, in the order of `places`."""
        with self.spool.open() as file:
            pieces = self.pieces[chromosome]
            values = np.concatenate([self._raw(file, "value", p, slice(0, 1))[0] for p in pieces])
        order = self.places(chromosome)[1]
        return values if order is None else values[order]

    def variable(self, name: str, chromosome: str) -> Array:
        """A probe variable, in the file's order."""
        kind, parked = PROBE_VARIABLES[name], self.probe_variables[name][chromosome]
        values = np.concatenate([unpark(one, kind, self.spool.scratch) for one in parked])
        return self.fractions[name].of(values) if name in self.fractions else values

    def drop_false_fractions(self) -> list[str]:
        """Returns what was wrong with each."""
        faults = {name: one.fault for name, one in self.fractions.items() if one.fault}
        for name in faults:
            del self.probe_variables[name]
        return [f"its {name} {fault}, so it is not used" for name, fault in faults.items()]

    @property
    def tracks(self) -> set[str]:
        held = {{"value": "log2", "error": "weight"}.get(name, name) for name in self.heights}
        return held | {"depth"} if self.scale == "depth" else held

    def read(self, file: IO[bytes], track: str, piece: Piece, samples: slice) -> Array:
        if track == "log2":
            return to_log2(self._raw(file, "value", piece, samples), self.scale)
        if track == "depth":
            depth = self._raw(file, "value", piece, samples)
            return np.where(np.isfinite(depth) & (depth >= 0), depth, np.float32(np.nan))
        if track in self.heights:
            return self._raw(file, track, piece, samples)
        errors, values = (self._raw(file, name, piece, samples) for name in ("error", "value"))
        return to_weight(errors, values, self.scale)

    def _raw(self, file: IO[bytes], name: str, piece: Piece, samples: slice) -> Array:
        samples = slice(0, 1) if self.heights[name] == 1 else samples
        above = sum(list(self.heights.values())[: list(self.heights).index(name)]) + samples.start
        offset = piece.offset + piece.rows * (8 * (1 + self.has_end) + 4 * above)
        count = (samples.stop - samples.start) * piece.rows
        return read_at(file, offset, count, np.float32).reshape(-1, piece.rows)


def groups(codes: Array) -> Iterator[tuple[int, Array | slice]]:
    """The rows of each code, in order of appearance: slices, unless they are interleaved."""
    if not len(codes):
        return
    starts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
    present, firsts = np.unique(codes[starts], return_index=True)
    if len(present) == len(starts):
        for start, stop in zip(starts, [*starts[1:], len(codes)], strict=True):
            yield int(codes[start]), slice(start, stop)
        return
    order = np.argsort(codes, kind="stable")
    rows = np.split(order, np.searchsorted(codes[order], present[1:]))
    for number in np.argsort(firsts):
        yield int(present[number]), rows[number]
