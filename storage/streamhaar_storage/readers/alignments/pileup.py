"""The bases that reads show at SNP sites, in one pass. They are those of `samtools mpileup`."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from streamhaar_storage.errors import InputError
from streamhaar_storage.lazy import Array
from streamhaar_storage.readers.alignments.files import (
    Alignments,
    Fasta,
    Region,
    opened,
    remedy_for,
)
from streamhaar_storage.readers.alignments.reads import LEAST_MAPQ, LEFT_OUT, PROPER

LEAST_QUALITY = 20
_DISPUTED = 0.8  # of its quality is left to the better of two mates' bases that differ
# By a CIGAR operation's number, for MIDNSHP=X
_ON_GENOME, _IN_READ = (1, 0, 1, 1, 0, 0, 0, 1, 1), (1, 1, 0, 0, 1, 0, 0, 1, 1)


class Sites(NamedTuple):
    """Of one chromosome."""

    places: Array  # from 0, and rising
    alleles: Array  # (2, site): the letters of REF and ALT, as bytes


class _UnsortedError(Exception):
    pass


def allele_counts(
    alignments: Alignments, region: Region | None, sites: Mapping[str, Sites], fasta: Fasta | None
) -> dict[str, Array]:
    """By chromosome, (3, site): reads of REF, of ALT, and of any other base."""
    counts = {name: np.zeros((3, len(own.places)), np.uint32) for name, own in sites.items()}
    remedy, seen = remedy_for(alignments), set()
    with opened(alignments.file, alignments.index_file, remedy, fasta) as source:
        records = source.fetch(*region) if region else source
        try:
            for number, reads in groupby(records, attrgetter("reference_id")):
                if number in seen:
                    raise _UnsortedError
                seen.add(number)
                if number >= 0 and (name := source.get_reference_name(number)) in sites:
                    counts[name][:] = _counted(reads, sites[name])
        except _UnsortedError:
            raise InputError(
                f"{alignments.file} is not sorted, as --sites needs; use `samtools sort`"
            ) from None
    return counts


def _counted(reads: Iterable[Any], sites: Sites) -> list[list[int]]:
    ref, alt = (letters.tobytes().decode() for letters in sites.alleles)
    counts = [[0] * len(ref) for _ in range(3)]
    for site, base, quality in _once_a_pair(reads, sites.places.tolist()):
        if quality >= LEAST_QUALITY:
            counts[0 if base in (ref[site], "=") else 1 if base == alt[site] else 2][site] += 1
    return counts


def _once_a_pair(reads: Iterable[Any], places: list[int]) -> Iterator[tuple[int, str, float]]:
    """Each site's number, with a base and its quality. Two mates there are one molecule."""
    waiting: dict[tuple[str, int], tuple[str, int]] = {}
    first = last = 0
    places.append(1 << 62)
    for read in reads:
        if (start := read.reference_start) < last:
            raise _UnsortedError
        last = start
        while places[first] < start:
            first += 1
        if places[first] >= (read.reference_end or 0):
            continue
        if read.flag & LEFT_OUT or read.mapping_quality < LEAST_MAPQ:
            continue
        for site, base, quality in _bases(read, places, first):
            if mate := waiting.pop(key := (read.query_name, site), None):
                if base == mate[0]:
                    yield site, base, quality + mate[1]
                else:
                    best = base if quality > mate[1] else mate[0]
                    yield site, best, _DISPUTED * max(quality, mate[1])
            elif read.flag & PROPER and start <= read.next_reference_start <= places[site]:
                waiting[key] = base, quality
            else:
                yield site, base, quality
    for (_, site), (base, quality) in waiting.items():
        yield site, base, quality


def _bases(read: Any, places: list[int], site: int) -> Iterator[tuple[int, str, int]]:
    letters, qualities = read.query_sequence, read.query_qualities
    on_genome, in_read = read.reference_start, 0
    for operation, length in read.cigartuples if letters else ():
        stop = on_genome + length * _ON_GENOME[operation]
        while places[site] < stop:
            if _IN_READ[operation]:
                at = in_read + places[site] - on_genome
                yield site, letters[at], qualities[at] if qualities else 255
            site += 1
        on_genome, in_read = stop, in_read + length * _IN_READ[operation]
