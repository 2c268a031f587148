"""Counting a file in pieces. Each piece's counts are kept, so that no work is done twice."""

import hashlib
import pickle
import uuid
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numcodecs
import numpy as np

from streamhaar_storage.errors import InputError
from streamhaar_storage.file_tasks import over_files
from streamhaar_storage.fs.identity import digest, stamp_of
from streamhaar_storage.fs.location import Location
from streamhaar_storage.ingest.alignments.design import Design
from streamhaar_storage.ingest.scratch.sharing import loaded_from
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.genome.names import bare_name
from streamhaar_storage.readers.alignments.files import Alignments, Region
from streamhaar_storage.readers.alignments.pileup import LEAST_QUALITY, Sites, allele_counts
from streamhaar_storage.readers.alignments.reads import (
    LEAST_MAPQ,
    LEFT_OUT,
    PROPER,
    SECOND,
    UNMAPPED,
    reads_in,
)

PIECE_BYTES, _MOST_PIECES = 128 << 20, 200
_MOST_CHROMOSOMES = 200  # beyond, to look each up would cost more than it saves
_LONGEST_FRAGMENT = 1000  # bases; a longer one's middle is not what was captured
_CODEC = numcodecs.Zstd(1, checksum=True)
_RULES = 1, LEFT_OUT, LEAST_MAPQ, LEAST_QUALITY, _LONGEST_FRAGMENT  # the first is their revision


class Depth(NamedTuple):
    """Of a file's chromosomes, end to end."""

    cells: Array  # (2, cell): fragments that start there; and ambiguous ones, which do not count
    targets: Array  # fragments that overlap each
    mapped: Array  # each chromosome's reads of any kind


class Tally(NamedTuple):
    """The place where counts are kept, which the workers can see. The design waits there too."""

    place: Location
    design_name: str
    keys: tuple[str, str]
    fasta: Location | None

    @staticmethod
    def of(design: Design, place: Location) -> "Tally":
        name = hashlib.sha256(data := pickle.dumps(design)).hexdigest()
        (place / name).write(data)
        return Tally(place, name, design.keys(), design.fasta.file if design.fasta else None)

    @property
    def design(self) -> Design:
        design: Design = loaded_from(self.place, self.design_name)
        return design


class Piece(NamedTuple):
    file: Alignments
    region: Region | None  # or else the whole file
    is_alleles: bool
    kept: Location


def pieces_of(file: Alignments, tally: Tally, is_alleles: bool) -> list[Piece]:
    details, cell = file.file.details() or {}, tally.design.cell
    regions: list[Region | None] = [None]
    if len(file.lengths) > _MOST_CHROMOSOMES:
        file = file._replace(index_file=None)
    if file.index_file and (count := min(-(-details["size"] // PIECE_BYTES), _MOST_PIECES)) > 1:
        step = -(-sum(file.lengths.values()) // (count * cell)) * cell
        regions = [
            (name, start, min(start + step, length))
            for name, length in file.lengths.items()
            for start in range(0, length, step)
        ]
    index = file.index_file and stamp_of(file.index_file.details() or {"size": 0})
    stamp = file.file.place, stamp_of(details) or uuid.uuid4().hex, index
    key = digest(stamp, file.lengths, tally.keys[is_alleles], _RULES)
    return [Piece(file, at, is_alleles, tally.place / f"{key}.{digest(at)[:12]}") for at in regions]


def count(pieces: Sequence[Piece], tally: Tally) -> int:
    """On the current scheduler. Returns how many were counted before."""
    there = set(tally.place.children())
    left = [piece for piece in pieces if piece.kept.name not in there]
    helpers = [tally.fasta.looked_up()] if tally.fasta else []
    work = partial(_count, tally=tally)
    list(over_files(work, left, lambda piece: [piece.file.file, *helpers], "Counting", "piece"))
    return len(pieces) - len(left)


def _count(pieces: Sequence[Piece], tally: Tally) -> list[None]:
    for piece in pieces:
        parts = (_alleles if piece.is_alleles else _depth)(piece, tally.design)
        numbers = np.concatenate(
            [part.ravel() for part in parts], dtype=np.uint32, casting="unsafe"
        )
        piece.kept.write(bytes(_CODEC.encode(np.append(numbers, np.uint32(0)))))
    return []


def _kept(piece: Piece) -> Array:
    try:
        return np.frombuffer(_CODEC.decode(piece.kept.read() or b"?"), np.uint32)[:-1]
    except RuntimeError:
        piece.kept.remove()
        raise InputError(
            f"{piece.kept} was damaged, and is removed; run the command again"
        ) from None


def cell_bounds(file: Alignments, cell: int) -> Array:
    return np.cumsum([0, *(-(-length // cell) for length in file.lengths.values())])


def _cells_of(piece: Piece, cell: int) -> slice:
    bounds = cell_bounds(piece.file, cell)
    if piece.region is None:
        return slice(0, int(bounds[-1]))
    name, start, stop = piece.region
    first = int(bounds[list(piece.file.lengths).index(name)])
    return slice(first + start // cell, first - (-stop // cell))


def _depth(piece: Piece, design: Design) -> Depth:
    """A read belongs to the piece in which it starts."""
    file, cell, span = piece.file, design.cell, _cells_of(piece, design.cell)
    lengths, offsets = np.array([*file.lengths.values()]), cell_bounds(file, cell)[:-1] * cell
    own = [design.targets.get(bare_name(name)) for name in file.lengths]
    edges = [np.array(one[:2]) + offset for one, offset in zip(own, offsets, strict=True) if one]
    starts, ends = np.hstack([np.empty((2, 0), np.int64), *edges])
    rising_ends = np.sort(ends)
    cells, mapped = np.zeros(2 * (span.stop - span.start), np.uint32), np.zeros_like(lengths)
    begun, ended = np.zeros((2, len(starts) + 1), np.int64)
    for reads in reads_in(file, piece.region, bool(design.targets), design.fasta):
        chrom, flag = reads["rname"], reads["flag"]
        is_ours = (chrom >= 0) & (flag & UNMAPPED == 0)
        is_ours &= reads["pos"] >= (piece.region[1] if piece.region else 0)
        mapped += np.bincount(chrom[is_ours], minlength=len(mapped))
        rows = np.flatnonzero(is_ours & (flag & (LEFT_OUT | SECOND) == 0))
        offset, length = offsets[chrom[rows]], lengths[chrom[rows]]
        start, is_ambiguous = (
            np.minimum(reads["pos"][rows], length - 1),
            reads["mapq"][rows] < LEAST_MAPQ,
        )
        at = (offset + start) // cell - span.start + is_ambiguous * (len(cells) // 2)
        np.add.at(cells, at, np.uint32(1))
        if len(starts):
            size = np.abs(reads["tlen"][rows])
            is_pair = (flag[rows] & PROPER > 0) & (size > 0) & (size <= _LONGEST_FRAGMENT)
            start = np.where(is_pair, np.minimum(start, reads["pnext"][rows]), start)
            end = np.minimum(np.where(is_pair, start + size, reads["end"][rows]), length)
            np.add.at(begun, rising_ends.searchsorted((offset + start)[~is_ambiguous], "right"), 1)
            np.add.at(ended, starts.searchsorted((offset + end)[~is_ambiguous]), 1)
    # Those that begin before a target's end, less those that end by its start.
    overlaps = begun.cumsum()[rising_ends.searchsorted(ends)] - ended.cumsum()[:-1]
    return Depth(cells.reshape(2, -1), overlaps, mapped)


def depth_in(pieces: Sequence[Piece], cell: int) -> Depth:
    """Of one file."""
    file = pieces[0].file
    cells, rest = np.zeros((2, cell_bounds(file, cell)[-1]), np.uint32), np.zeros(1, np.int64)
    for piece in pieces:
        span = _cells_of(piece, cell)
        own, others = np.split(_kept(piece), [2 * (span.stop - span.start)])
        cells[:, span], rest = own.reshape(2, -1), rest + others
    depth = Depth(cells, *np.split(rest, [len(rest) - len(file.lengths)]))
    for name, found in zip(file.lengths, depth.mapped.tolist(), strict=True):
        listed = found if file.indexed is None else file.indexed.get(name, 0)
        if found != listed:
            raise InputError(
                f"{file.file} has {found:,} reads on {name}, but its index lists {listed:,}; if "
                "it is whole, make the index again with `samtools index`, or else copy it again"
            )
    return depth


def _sites_of(piece: Piece, design: Design) -> Iterator[tuple[str, slice, Sites]]:
    for name, length in piece.file.lengths.items():
        chromosome, start, stop = piece.region or (name, 0, length)
        if name == chromosome and (sites := design.sites.get(bare_name(name))):
            span = slice(*sites.places.searchsorted([start, stop]))
            yield name, span, Sites(sites.places[span], sites.alleles[:, span])


def _alleles(piece: Piece, design: Design) -> list[Array]:
    """A site belongs to the piece in which it lies."""
    sites = {name: own for name, _, own in _sites_of(piece, design) if len(own.places)}
    counts = allele_counts(piece.file, piece.region, sites, design.fasta) if sites else {}
    return [np.empty(0), *counts.values()]


def alleles_in(pieces: Sequence[Piece], design: Design) -> dict[str, Array]:
    """Of one file, as `allele_counts` gives them, by bare name."""
    counts = {name: np.zeros((3, len(own.places)), "f4") for name, own in design.sites.items()}
    for piece in pieces:
        rest = _kept(piece)
        for name, span, sites in _sites_of(piece, design):
            own, rest = np.split(rest, [3 * len(sites.places)])
            counts[bare_name(name)][:, span] = own.reshape(3, -1)
    return counts
