"""A file on scratch. A sheet is the samples that share rows: all of a wide table, one of a long."""

import hashlib
from typing import IO, Any, NamedTuple

import numpy as np

from streamhaar_storage.ingest.scratch.designs import runs_of, unpark
from streamhaar_storage.ingest.scratch.folder import Spool, read_at
from streamhaar_storage.ingest.scratch.scales import Fractions, Signs, to_log2, to_weight
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.genome import chromosome_key
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.model.tracks import PROBE_VARIABLES
from streamhaar_storage.readers.reading import Batch


class Piece(NamedTuple):
    """Rows of one chromosome: each track sample by sample, `stride` values apart."""

    offset: int
    rows: int
    stride: int
    places: tuple[str, int]  # the file and offset of their positions and any ends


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
        runs, parked = runs_of(batch, self.spool)
        tracks, offset, parts = list(batch.tracks.values()), self.spool.size, []
        # One sample's rows go as they came, so that many chromosomes can be read at once.
        as_they_came = len(self.samples) == 1 and all(isinstance(r.rows, slice) for r in runs)
        for key, spelling, rows, size, file, at in runs:
            if not isinstance(rows, slice) or (key in self.pieces and key != self._last):
                self.is_grouped = False
            self._last: str = key
            self.spellings.setdefault(key, spelling)
            stride = len(batch.position) if as_they_came else size
            self.pieces.setdefault(key, []).append(Piece(offset, size, stride, (file, at)))
            offset += 4 * size * (1 if as_they_came else sum(map(len, tracks)))
            if not as_they_came:
                parts += [track[:, rows] for track in tracks]
        self.spool.append(*(tracks if as_they_came else parts))
        for name, files in parked.items():
            for run, file in zip(runs, files, strict=True):
                self.probe_variables[name].setdefault(run.key, []).append(file)

    def respell(self, spellings: dict[str, str]) -> None:
        """Give these chromosomes, by key, other names. Two that get one name become one."""
        if self.pieces.keys().isdisjoint(spellings):
            return
        names = {key: spellings.get(key, name) for key, name in self.spellings.items()}

        def rekeyed(lists: dict[str, list[Any]]) -> dict[str, list[Any]]:
            joined: dict[str, list[Any]] = {}
            for key, items in lists.items():
                joined.setdefault(chromosome_key(names[key]), []).extend(items)
            return joined

        self.pieces = rekeyed(self.pieces)
        self.probe_variables = {n: rekeyed(lists) for n, lists in self.probe_variables.items()}
        self.spellings = {chromosome_key(name): name for name in names.values()}

    def respell_as(self, probes: Probes) -> None:
        """With their names for the chromosomes that they have."""
        numbers = zip(self.pieces, probes.numbers_of(self.pieces), strict=True)
        self.respell({key: str(probes.names[number]) for key, number in numbers if number >= 0})

    def design(self, chromosome: str) -> tuple[tuple[str, int], ...]:
        """Sheets for which this is equal have the same probes there, in the same order."""
        return tuple([piece.places for piece in self.pieces[chromosome]])

    def columns(self, chromosome: str) -> Array:
        """The positions, and any ends, in the file's order."""
        pieces = self.pieces.get(chromosome, [])
        columns = np.empty((1 + self.has_end, sum(piece.rows for piece in pieces)), np.int64)
        at = 0
        for _, rows, _, (name, offset) in pieces:
            with self.spool.scratch.open(name, often=True) as file:
                read = read_at(file, offset, len(columns) * rows, "i8")
            columns[:, at : at + rows] = read.reshape(-1, rows)
            at += rows
        return columns

    def places(self, chromosome: str) -> tuple[Places, Array | None]:
        """Sorted by position, stably, with the order that sorted them if they needed it."""
        columns = self.columns(chromosome)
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
            return np.concatenate([self.raw(file, "value", piece, rows)[0] for piece in firsts])

    def depths(self, chromosome: str) -> Array:
        """The first sample's values as the file has them, in the order of `places`."""
        with self.spool.open() as file:
            pieces = self.pieces[chromosome]
            values = np.concatenate([self.raw(file, "value", p, slice(0, 1))[0] for p in pieces])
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
            return to_log2(self.raw(file, "value", piece, samples), self.scale)
        if track == "depth":
            depth = self.raw(file, "value", piece, samples)
            return np.where(np.isfinite(depth) & (depth >= 0), depth, np.float32(np.nan))
        if track in self.heights:
            return self.raw(file, track, piece, samples)
        errors, values = (self.raw(file, name, piece, samples) for name in ("error", "value"))
        return to_weight(errors, values, self.scale)

    def raw(self, file: IO[bytes], name: str, piece: Piece, samples: slice) -> Array:
        samples = slice(0, 1) if self.heights[name] == 1 else samples
        above = sum(list(self.heights.values())[: list(self.heights).index(name)]) + samples.start
        offset = piece.offset + 4 * piece.stride * above
        height = samples.stop - samples.start
        if height == 1 or piece.stride == piece.rows:
            return read_at(file, offset, height * piece.rows, np.float32).reshape(-1, piece.rows)
        starts = range(offset, offset + 4 * piece.stride * height, 4 * piece.stride)
        return np.stack([read_at(file, start, piece.rows, np.float32) for start in starts])
