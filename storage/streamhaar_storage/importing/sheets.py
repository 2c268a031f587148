"""A file on scratch. A sheet is the samples that share rows: all of a wide table, one of a long."""

import hashlib
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, NamedTuple

import numpy as np

from ..errors import some_of
from ..lazy import Array
from ..location import Input
from ..model.genome import chromosome_key
from ..model.tracks import SIDES
from ..options import ReadOptions
from ..readers.formats import read_file
from ..readers.frames import open_text
from ..readers.reading import Batch, Labels, Reading
from .parked import park
from .plausibility import Signs, scale_of
from .scales import to_log2, to_weight
from .scratch import Scratch, Spool, read_at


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
        self.is_grouped, self.rows, self.scale = True, 0, "log2"
        self.signs = Signs(len(samples))

    def add(self, batch: Batch) -> None:
        self.signs.add(batch.tracks["value"])
        self.rows += len(batch.position)
        keys = [chromosome_key(name) for name in batch.chrom.names]
        first_with = {key: code for code, key in reversed(list(enumerate(keys)))}
        codes = batch.chrom.codes
        if len(first_with) < len(keys):
            codes = np.array([first_with[key] for key in keys], np.int32)[codes]
        for code, rows in _groups(codes):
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

    @property
    def tracks(self) -> set[str]:
        return {{"value": "log2", "error": "weight"}.get(name, name) for name in self.heights}

    def read(self, file: IO[bytes], track: str, piece: Piece, samples: slice) -> Array:
        if track == "log2":
            return to_log2(self._raw(file, "value", piece, samples), self.scale)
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


def _groups(codes: Array) -> Iterator[tuple[int, Array | slice]]:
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


@dataclass(frozen=True)
class Spooled:
    name: str
    place: str | None  # None for a table in memory
    sheets: list[Sheet]
    summary: str  # what was understood
    doubts: list[str]


def spool_file(source: Input, options: ReadOptions, scratch: Scratch, threads: int) -> Spooled:
    text = open_text(source, options.encoding)
    reading, spool = read_file(text, options), Spool(scratch)
    if len(set(reading.samples)) < len(reading.samples):
        repeated = [name for name, count in Counter(reading.samples).items() if count > 1]
        line = (reading.first_row or 2) - 1
        raise text.error(line, f"the sample names {some_of(repeated)} are repeated; rename them")
    sheets: dict[str | None, Sheet] = {}
    left_out: Counter[str] = Counter()
    for batch in reading.batches(threads):
        left_out += batch.left_out
        labels = batch.sample or Labels.same("", len(batch.position))
        for code, rows in _groups(labels.codes):
            name = labels.names[code] if batch.sample else None
            if name not in sheets:
                sheets[name] = Sheet(spool, reading.samples if name is None else [name], batch)
            sheets[name].add(batch.take(rows))
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())
    if not any(sheet.signs.finite.any() for sheet in sheets.values()):
        no_rows = f"rows left out: {reasons}" if reasons else "there are no rows"
        cause = "every value is missing" if sheets else no_rows
        message = f"no usable probe from here on ({cause}); check the export"
        raise text.error(reading.first_row, message)
    if reading.maybe_samples and not all(sheet.rises() for sheet in sheets.values()):
        text.doubts.add(
            f"its positions fall or repeat; if {reading.maybe_samples!r} names samples, say "
            "so with --sample-column"
        )
    scale = scale_of(text, reading, options, list(sheets.values()))
    for sheet in sheets.values():
        sheet.scale = scale
    doubts = [f"{text.name}: {doubt}" for doubt in sorted(text.doubts)]
    summary = _summary(reading, list(sheets.values()), reasons)
    return Spooled(
        text.name, getattr(source, "place", None), list(sheets.values()), summary, doubts
    )


def _summary(reading: Reading, sheets: list[Sheet], reasons: str) -> str:
    samples = [name for sheet in sheets for name in sheet.samples]
    sides = [kind.called for track, kind in SIDES.items() if track in sheets[0].tracks]
    facts = [
        reading.format,
        f"{len(samples):,} sample{'s' * (len(samples) > 1)} ({some_of(samples, 3)})",
        f"{max(sheet.rows for sheet in sheets):,} probes",
        f"{sheets[0].scale} scale",
        *([f"with {' and '.join(sides)}"] if sides else []),
    ]
    return "; ".join([", ".join(facts), f"rows left out: {reasons or 'none'}", *reading.notes])
