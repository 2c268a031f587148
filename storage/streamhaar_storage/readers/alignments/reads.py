"""Where a file's reads lie, in batches. oxbow reads BAM twice as fast as a loop over pysam."""

from collections.abc import Iterator
from itertools import chain, islice, repeat
from operator import attrgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.lazy import Array
from streamhaar_storage.readers.alignments.files import (
    Alignments,
    Fasta,
    Region,
    opened,
    remedy_for,
)
from streamhaar_storage.readers.htslib import as_damage, check_installed

PROPER, UNMAPPED, SECOND = 0x2, 0x4, 0x80
LEFT_OUT = 0xF04  # unmapped, secondary, failed, duplicate and supplementary
LEAST_MAPQ = 20  # one in a hundred belongs elsewhere

_BATCH, _LAST_OFFSET = 1 << 15, (1 << 63) - 1
_OF_PYSAM = {
    "rname": "reference_id",
    "flag": "flag",
    "pos": "reference_start",
    "mapq": "mapping_quality",
    "end": "reference_end",
    "pnext": "next_reference_start",
    "tlen": "template_length",
}
_NO_BASES = b"required_fields=0x1FE"  # so a CRAM's sequences and qualities are not decoded


def reads_in(
    alignments: Alignments, region: Region | None, with_spans: bool, fasta: Fasta | None
) -> Iterator[dict[str, Array]]:
    """SAM's columns, from 0. `rname` counts among `alignments.lengths`, and is -1 for others."""
    fields = [*_OF_PYSAM][: None if with_spans else 4]
    if alignments.format == "BAM":
        return _by_oxbow(alignments, region, fields)
    return _by_pysam(alignments, region, fields, fasta)


def _by_oxbow(
    alignments: Alignments, region: Region | None, fields: list[str]
) -> Iterator[dict[str, Array]]:
    """pyarrow draws on oxbow's streams without the GIL."""
    check_installed(file := alignments.file)
    import oxbow

    def batches(stream: object) -> Iterator[tuple[pa.RecordBatch, dict[str, Array]]]:
        for batch in pa.RecordBatchReader.from_stream(stream):
            yield batch, {name: _numbers(batch[name], name) for name in fields[1:]}

    source, names = file.url if file.is_local else file.open, list(alignments.lengths)
    with as_damage(file, remedy_for(alignments)):
        if alignments.index_file is None:
            scanner = oxbow.from_bam(source, fields=fields).scanner()
            for batch, reads in batches(scanner.scan(batch_size=_BATCH)):
                known = pc.index_in(batch["rname"].dictionary, pa.array(names)).fill_null(-1)
                codes = _numbers(batch["rname"].indices, "rname")
                yield reads | {"rname": np.append(known.to_numpy(), -1)[codes]}
            return
        scanner = oxbow.from_bam(source, fields=fields[1:]).scanner()
        for name, reads, begin, end in list(_stretches(alignments, region, fields[1:])):
            number, span = names.index(name), (begin, end or _LAST_OFFSET)
            for _, more in batches(scanner.scan_virtual_ranges([span], batch_size=_BATCH)):
                yield reads | {"rname": np.full(len(reads["flag"]), number)}
                reads = more
            reads = {field: values[: -1 if end else None] for field, values in reads.items()}
            yield reads | {"rname": np.full(len(reads["flag"]), number)}


def _stretches(
    alignments: Alignments, region: Region | None, fields: list[str]
) -> Iterator[tuple[str, dict[str, Array], int, int | None]]:
    """Each chromosome's first read, and the offsets just after it and after the first read beyond.

    Between offsets, oxbow takes a sixth less time than for a region, or for chromosomes' names.
    """
    whole = [(name, 0, length) for name, length in alignments.lengths.items()]
    with opened(alignments.file, alignments.index_file, remedy_for(alignments)) as source:
        for name, start, stop in [region] if region else whole:
            if (read := next(source.fetch(name, start, stop), None)) is None:
                continue
            first = {field: np.array([getattr(read, _OF_PYSAM[field]) or 0]) for field in fields}
            begin, later = source.tell(), islice(source.references, read.reference_id + 1, None)
            beyond = (
                source.tell()
                for chrom, base in chain([(name, stop)], zip(later, repeat(0)))
                for read in source.fetch(chrom, base)
                if read.reference_start >= base
            )
            yield name, first, begin, next(beyond, None)


def _numbers(column: pa.Array, name: str) -> Array:
    absent = {"mapq": 255, "rname": -1}.get(name, 0)
    values = (column.fill_null(absent) if column.null_count else column).to_numpy()
    return np.asarray(values - 1 if name in ("pos", "pnext") else values)


def _by_pysam(
    alignments: Alignments, region: Region | None, fields: list[str], fasta: Fasta | None
) -> Iterator[dict[str, Array]]:
    row = attrgetter(*(_OF_PYSAM[name] for name in fields))
    options = {"format_options": [_NO_BASES]} if alignments.format == "CRAM" else {}
    remedy = remedy_for(alignments)
    with opened(alignments.file, alignments.index_file, remedy, fasta, **options) as source:
        numbers = {name: number for number, name in enumerate(alignments.lengths)}
        known = np.array([*(numbers.get(name, -1) for name in source.references), -1])
        records = source.fetch(*region) if region else source
        mapped = (row(read) for read in records if read.reference_end is not None)
        while len(values := np.fromiter(chain.from_iterable(islice(mapped, _BATCH)), np.int64)):
            reads = dict(zip(fields, values.reshape(-1, len(fields)).T, strict=True))
            yield reads | {"rname": known[reads["rname"]]}
