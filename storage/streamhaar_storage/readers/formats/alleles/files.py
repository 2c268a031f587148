"""Recognising a file of alleles."""

import re
from collections.abc import Iterator
from dataclasses import replace

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.names import is_annotation
from streamhaar_storage.readers.columns.positions import find_position_columns, has_position_columns
from streamhaar_storage.readers.columns.values import holds_numbers
from streamhaar_storage.readers.formats.alleles.counts import Counts
from streamhaar_storage.readers.formats.alleles.pileups import (
    read_allele_counter,
    read_amber,
    read_gatk,
    read_pileup,
    read_seqz,
)
from streamhaar_storage.readers.formats.alleles.vcf import lone_vcf_sample, read_vcf
from streamhaar_storage.readers.formats.vcf_fields import is_vcf
from streamhaar_storage.readers.formats.wig import is_bigwig
from streamhaar_storage.readers.reading import Batch, usable_baf
from streamhaar_storage.readers.text.cells import is_number
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import Header, find_header

FRACTIONS = "B-allele fractions"


def read_counts(text: TextFile, options: ReadOptions) -> Counts | None:
    """The options name samples within a file; those that name whole files are for the caller."""
    if is_vcf(text):
        return read_vcf(text, ReadOptions() if lone_vcf_sample(text) else options)
    tables = (read(text) for read in (read_seqz, read_gatk, read_allele_counter, read_amber))
    return read_pileup(text, options) or next(filter(None, tables), None)


def lone_sample(text: TextFile) -> str | None:
    """Its name, if the file counts one sample's alleles. Only the head is read."""
    if is_bigwig(text):
        return None
    if is_vcf(text):
        return lone_vcf_sample(text)
    counts = read_counts(text, ReadOptions())
    return counts.samples[0] if counts and counts.is_lone else None


def read_alleles(text: TextFile, options: ReadOptions) -> Counts:
    if counts := read_counts(text, options) or read_fractions(text):
        return counts
    raise text.error(
        None,
        "no alleles were found; --alleles takes a table of B-allele fractions with a column for "
        "each sample, a VCF with AD, DP4 or RO and AO, a snp-pileup, a seqz, or the counts of "
        "GATK, alleleCounter or AMBER",
    )


def read_fractions(text: TextFile) -> Counts | None:
    """ASCAT's table, with a column for each sample; or a table with `baf` columns."""
    if is_vcf(text):
        return None
    header = find_header(text, lambda keys: has_position_columns(keys, ReadOptions()))
    if header is None:
        return None
    places = find_position_columns(header, ReadOptions())
    free = [c for c, name in enumerate(header.names) if name and c not in places.used()]
    free = [column for column in free if holds_numbers(header, column)]
    named = {c: re.fullmatch(r"(?i)(?:(.+)[ ._-])?baf", header.names[c]) for c in free}
    samples = {column: match[1] or text.stem for column, match in named.items() if match} or {
        c: header.names[c] for c in free if not is_annotation(header.names[c], header.keys[c])
    }
    if places.end is not None or not samples or not _are_fractions(header, list(samples)):
        return None
    tracks = {"baf": list(samples)}
    if len(samples) == 1:
        for track, key in (("baf_normal", "bafnormal"), ("allele_depth", "alleledepth")):
            tracks |= {} if (column := header.find(key)) is None else {track: [column]}

    def batches(threads: int) -> Iterator[Batch]:
        for batch in replace(places, tracks=tracks).batches(header)(threads):
            yield replace(batch, tracks=batch.tracks | {"baf": usable_baf(batch.tracks["baf"])})

    return Counts(text, FRACTIONS, list(samples.values()), batches, header.first_row)


def _are_fractions(header: Header, columns: list[int]) -> bool:
    """Raw fractions stray a little outside 0 to 1, but log ratios and counts do so often."""
    cells = [cell for column in columns for cell in header.cells(column) if is_number(cell)]
    outside = sum(
        bool(re.match(r"[-\u2212](?!0?[.,]0[0-4])|[3-9](?![.,0-9]*[eE]-)|[1-9][0-9]", c))
        for c in cells
    )
    return bool(cells) and 20 * outside <= len(cells)
