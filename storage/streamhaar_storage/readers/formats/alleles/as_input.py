"""Allele counts as the input itself, whose depths give log2."""

import re
from collections.abc import Callable
from itertools import filterfalse

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.names import VALUE_KINDS, suffix_pattern
from streamhaar_storage.readers.columns.positions import has_position_columns
from streamhaar_storage.readers.formats.alleles import pileups
from streamhaar_storage.readers.formats.alleles.counts import Counts
from streamhaar_storage.readers.formats.alleles.files import read_counts
from streamhaar_storage.readers.formats.alleles.pairing import refuse_pair
from streamhaar_storage.readers.reading import (
    LAYOUT_OPTIONS,
    QUALITY_OPTIONS,
    Reading,
    refuse_options,
)
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import find_header

_COLUMNS = (*LAYOUT_OPTIONS, *QUALITY_OPTIONS, "value_columns")
_COUNT = "(count|counts|reads|depth|dp|ad|cov)"
_PAIRS = [  # a reference allele's column, and another's
    (r"file\d+r", r"file\d+a"),  # snp-pileup
    (rf".*ref(erence)?(allele)?{_COUNT}", rf".*(alt|var)(ernate|iant)?(allele)?{_COUNT}"),
    (rf"({_COUNT}|n)ref", rf"({_COUNT}|n)alt"),
    (rf"{_COUNT}a|a{_COUNT}", rf"{_COUNT}g|g{_COUNT}"),  # alleleCounter
    (r".*reads1", r".*varfreq"),  # VarScan
    (r".*refsupport", r".*altsupport"),  # AMBER
]
_SIGNAL = suffix_pattern((*VALUE_KINDS["log2"], *VALUE_KINDS["log ratio"], *VALUE_KINDS["linear"]))


def as_reading(counts: Counts, options: ReadOptions) -> Reading:
    refuse_options(counts.text, options, (*_COLUMNS, "scale", "reference"), counts.format, starts=1)
    return counts.reading()


def _reader(
    read: Callable[[TextFile, ReadOptions], Counts | None],
) -> Callable[[TextFile, ReadOptions], Reading | None]:
    def reading(text: TextFile, options: ReadOptions) -> Reading | None:
        if not options.format and (options.value_columns or options.channel_columns):
            return None  # the user reads it as a table
        counts = read(text, options)
        if counts and not (counts.can_choose or options.alleles):
            refuse_pair(text, options)
        return as_reading(counts, options) if counts else None

    return reading


read_pileup = _reader(pileups.read_pileup)
read_gatk = _reader(lambda text, _: pileups.read_gatk(text))
read_allele_counter = _reader(lambda text, _: pileups.read_allele_counter(text))
read_amber = _reader(lambda text, _: pileups.read_amber(text))


def read_seqz(text: TextFile, options: ReadOptions) -> Reading | None:
    """Unless the format is named, log2 is that of depth.ratio, as for any table with the column."""
    if options.format:
        return _reader(lambda text, _: pileups.read_seqz(text))(text, options)
    if options.starts is not None or any(getattr(options, name) for name in _COLUMNS):
        return None
    if (counts := pileups.read_seqz(text, with_ratio=True)) is None:
        return None
    notes = ("values from 'depth.ratio'", "--format seqz would centre, weight and thin them")
    return Reading("seqz", counts.samples, "linear", counts.batches, counts.first_row, notes=notes)


def refuse_unknown(text: TextFile, options: ReadOptions) -> None:
    """Other counts of alleles would pass for a table with a sample in each column."""
    if options.value_columns or options.channel_columns:
        return
    if options.format in (None, "pileup", "gatk", "allelecounter") and read_counts(text, options):
        return
    header = find_header(
        text, lambda keys: has_position_columns(keys, options) and _names_alleles(keys)
    )
    if header and not any(_SIGNAL.fullmatch(name[:1000]) for name in header.names):
        raise text.error(
            header.line,
            "it holds allele counts, not a copy-number signal; give log ratios or read depth, "
            "or name a column of them with --value-column. Counts are read from snp-pileup, seqz, "
            "GATK, alleleCounter, AMBER and VCF",
        )


def _names_alleles(keys: set[str]) -> bool:
    words = [key[:200] for key in filterfalse(str.isdigit, keys)]
    return any(
        all(any(map(re.compile(allele).fullmatch, words)) for allele in pair) for pair in _PAIRS
    )
