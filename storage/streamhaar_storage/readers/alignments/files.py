"""Opening a file of alignments, and what can be known of it before its reads are counted."""

import gzip
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.fs.location import Location
from streamhaar_storage.readers.htslib import address, htslib

Region = tuple[str, int, int]  # 0-based and half-open
_CRAM_END = 38  # bytes: an empty container, whose place is spelt EOF
_CONTAINER_HEAD = 1000  # bytes at most, which an index does not count


class Fasta(NamedTuple):
    file: Location
    indexes: dict[str, bytes]  # by suffix


class Alignments(NamedTuple):
    file: Location
    format: str  # BAM, CRAM or SAM
    sample: str
    lengths: dict[str, int]
    checksums: dict[str, str]  # of a CRAM's chromosomes
    index_file: Location | None = None  # if one fits the file
    indexed: dict[str, int] | None = None  # each chromosome's mapped reads, by a BAM's index
    note: str = ""


def surveyed(file: Location) -> Alignments:
    if not (details := file.details()):
        raise InputError(f"{file}: no such file; check the path")
    index = _index_beside(file)
    with opened(file, index, remedy="check that it is BAM or CRAM, and copy it again") as source:
        header, format = source.header.to_dict(), str(source.format)
        lengths = dict(zip(source.references, source.lengths, strict=True))
        indexed = _indexed(source) if index and format == "BAM" else None
    if not lengths:
        raise InputError(f"{file} names no chromosome, so its reads are not aligned; align them")
    end = slice(max(details["size"] - _CRAM_END, 0), details["size"])
    if format == "CRAM" and b"EOF" not in (file.read(end) or b""):
        raise InputError(f"{file} is cut short, for it lacks CRAM's end marker; copy it again")
    samples = list(dict.fromkeys(str(g["SM"]) for g in header.get("RG", ()) if g.get("SM")))
    if len(samples) > 1:
        raise InputError(
            f"{file} holds several samples ({some_of(samples)}); give a file for each, as "
            "`samtools split` makes them"
        )
    checksums = {s["SN"]: s["M5"] for s in header.get("SQ", ()) if "M5" in s and format == "CRAM"}
    sample = samples[0] if samples else os.path.splitext(file.name)[0]
    found = Alignments(file, format, sample, lengths, checksums)
    if index is None or format == "SAM":
        return found._replace(note="it has no index")
    fits = _reaches_the_end(index, details["size"]) if format == "CRAM" else indexed is not None
    if not fits or (file.is_local and _is_older(index, file)):
        return found._replace(note=f"{index.name} is stale, and is not used")
    return found._replace(index_file=index, indexed=indexed)


def _index_beside(file: Location) -> Location | None:
    stem, suffix = os.path.splitext(file.name)
    endings = (".crai",) if suffix.lower() == ".cram" else (".bai", ".csi")
    places = (file.parent / (name + end) for end in endings for name in (file.name, stem))
    return next((at for at in places if at.details()), None)


def _is_older(index: Location, file: Location) -> bool:
    """By more than a copy of both would take."""
    return os.path.getmtime(index.url) < os.path.getmtime(file.url) - 3600


def _indexed(source: Any) -> dict[str, int] | None:
    """None unless the placed reads end just where the index says."""
    with suppress(OSError, ValueError):
        counts = {one.contig: int(one.mapped) for one in source.get_index_statistics()}
        following = next(source.fetch("*"), None)
        if following.reference_id < 0 if following is not None else not source.nocoordinate:
            return counts
    return None


def _reaches_the_end(index: Location, size: int) -> bool:
    """A CRAM's index lists each slice's container, its offset in that, and its size."""
    with suppress(OSError, ValueError, EOFError):
        lines = gzip.decompress(index.read() or b"").decode().splitlines() or [""]
        ends = np.loadtxt(lines, np.int64, usecols=(3, 4, 5), ndmin=2).sum(axis=1)
        return bool(0 <= size - _CRAM_END - ends.max() < _CONTAINER_HEAD)
    return False


@contextmanager
def opened(
    file: Location, index: Location | None, remedy: str, fasta: Fasta | None = None, **options: Any
) -> Iterator[Any]:
    """As pysam's AlignmentFile. Nothing is written beside the file or the genome."""
    with htslib(file, remedy) as pysam, tempfile.TemporaryDirectory(prefix="streamhaar-") as folder:
        if fasta:
            os.symlink(fasta.file.url, link := f"{folder}/genome")
            for suffix, data in fasta.indexes.items():
                Path(f"{link}.{suffix}").write_bytes(data)
            options["reference_filename"] = link
        source, place = None, address(file, folder)
        if index is not None:
            if not index.is_local:
                Path(folder, "index").write_bytes(index.read() or b"")
            path = index.url if index.is_local else f"{folder}/index"
            with suppress(OSError):  # without it, a fault of the file's own shows again
                source = pysam.AlignmentFile(place, check_sq=False, index_filename=path, **options)
        source = source or pysam.AlignmentFile(place, check_sq=False, **options)
        try:
            yield source
        finally:
            with suppress(OSError):  # it repeats an error of reading
                source.close()


def remedy_for(alignments: Alignments) -> str:
    fasta = "check that --fasta is the genome it was made with, " * (alignments.format == "CRAM")
    return f"{fasta}copy it again" + ", and index it again" * bool(alignments.index_file)
