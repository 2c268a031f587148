"""Readers for BED files that carry a value: bedGraph, mosdepth's depths and QDNAseq's export.

These files usually have no header, and their starts are 0-based. After the chromosome, start and
end, the value is either the fourth column, as in bedGraph, or the fifth, which is BED's score.
Each public reader returns None if the file is not of its format.
"""

import re
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.names import find_column
from streamhaar_storage.readers.columns.positions import has_position_columns, holds_loci
from streamhaar_storage.readers.columns.values import (
    ambiguous_values_error,
    column_stats,
    first_values,
    holds_numbers,
)
from streamhaar_storage.readers.formats.table import read_table
from streamhaar_storage.readers.reading import Reading
from streamhaar_storage.readers.text.cells import is_missing, is_number
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import Header, find_header, find_headerless_table

# BED's columns, counted from 0. bedGraph has its value in the place of the name.
_CHROM, _START, _END, _NAME, _SCORE, _STRAND = range(6)
_BEDGRAPH_WIDTH = 4

_MOSDEPTH_SUFFIXES = (".regions.bed", ".per-base.bed")
# A fourth column in mosdepth's style is taken for read depth if its median is at least this.
_MIN_MEDIAN_DEPTH = 10


class _BedTable(NamedTuple):
    """A BED table without a header line, and the column that holds its values."""

    header: Header
    value_column: int


def read_bedgraph(text: TextFile, options: ReadOptions) -> Reading | None:
    """Read bedGraph, or BED with its values in the score column."""
    if header := _find_named_header(text, options):
        # With a header this is an ordinary table, unless the user says that it is bedGraph.
        if options.format:
            return read_table(header, options, "bedGraph", zero_based=True)
        return None
    table = _find_bed_table(text, options)
    if table is None:
        return None
    return _read_bed_table(table, options, "bedGraph" if table.value_column == _NAME else "BED")


def read_mosdepth(text: TextFile, options: ReadOptions) -> Reading | None:
    """Read mosdepth's regions, which have an optional name and then a mean depth."""
    has_suffix = text.plain_name.endswith(_MOSDEPTH_SUFFIXES)
    if header := _find_named_header(text, options):
        if options.format or (has_suffix and len(header.names) == _BEDGRAPH_WIDTH):
            reading = read_table(header, options, "mosdepth", zero_based=True)
            return _name_by_mosdepth_prefix(text, replace(reading, scale="depth"))
        return None
    table = _find_bed_table(text, options)
    if table is None:
        return None

    cells = table.header.cells(table.value_column)
    cells = [cell.replace(",", ".") for cell in cells if not is_missing(cell)]
    # mosdepth always writes two decimal places, and no track line.
    has_style = bool(cells) and all(re.fullmatch(r"[0-9]+\.[0-9]{2}", cell) for cell in cells)
    looks_like_depth = False
    if has_style and not _find_track_line(text):
        follows_name = table.value_column == _SCORE and not options.value_columns
        looks_like_depth = follows_name or median(map(float, cells)) >= _MIN_MEDIAN_DEPTH
    has_negative = any(cell.startswith("-") for cell in cells)
    if options.format or looks_like_depth or (has_suffix and not has_negative):
        reading = _read_bed_table(table, options, "mosdepth")
        return _name_by_mosdepth_prefix(text, replace(reading, scale=reading.scale or "depth"))
    return None


def read_qdnaseq_bed(text: TextFile, options: ReadOptions) -> Reading | None:
    """Read QDNAseq's BED export, which has values as scores and the sample in its track line."""
    track_name = re.search(r'name=(?:"(?P<quoted>[^"]+)"|(?P<bare>\S+))', _find_track_line(text))
    if not (track_name or options.format) or _find_named_header(text, options):
        return None
    table = _find_bed_table(text, options)
    if table is None or table.value_column != _SCORE:
        return None
    reading = _read_bed_table(table, options, "QDNAseq BED")
    if track_name and len(reading.samples) == 1:
        return replace(reading, samples=[track_name["quoted"] or track_name["bare"]])
    return reading


def _name_by_mosdepth_prefix(text: TextFile, reading: Reading) -> Reading:
    """Rename a sample that is named after its file, from "T1.regions" to "T1"."""
    if reading.samples != [text.stem] or not text.plain_name.endswith(_MOSDEPTH_SUFFIXES):
        return reading
    prefix, _, _ = text.stem.rpartition(".")
    return replace(reading, samples=[prefix or text.stem])


def _find_track_line(text: TextFile) -> str:
    return next((line.text for line in text.head[:100] if line.text.startswith("track")), "")


def _find_named_header(text: TextFile, options: ReadOptions) -> Header | None:
    """Return a line of column names that fits the rows under it, or None."""

    def accepts(keys: set[str]) -> bool:
        return has_position_columns(keys, options) or has_position_columns(keys, ReadOptions())

    header = find_header(text, accepts)
    return header if header and header.rows else None


def _find_bed_table(text: TextFile, options: ReadOptions) -> _BedTable | None:
    """Return the file's table if it has BED's layout and the options allow that, or else None."""
    for requested in (options.chrom_column, options.position_column):
        if requested and not requested.isdigit():
            return None  # The user named a column, so the file has a header.
    requested_values = options.value_columns or options.channel_columns

    def accepts(cells: list[str]) -> bool:
        return _is_bed_row(cells) or (bool(requested_values) and _has_interval(cells))

    header = find_headerless_table(text, accepts)
    if header is None or len(header.names) < _BEDGRAPH_WIDTH or holds_loci(header, _CHROM):
        return None
    if (options.position_column or "2") != "2" and not options.format:
        return None
    if _are_row_numbers(header.cells(_CHROM)):
        return None
    if options.position_column and not column_stats(header, _END).is_integer:
        return None  # The third column holds values, not ends.
    if requested_values:
        return _BedTable(header, find_column(header, requested_values[0]) or 0)
    return _BedTable(header, _choose_value_column(header, options))


def _choose_value_column(header: Header, options: ReadOptions) -> int:
    """Choose between the fourth and fifth columns, or raise InputError if both could be values."""
    other_roles = (
        options.weight_column,
        options.error_column,
        options.intensity_column,
        options.sample_column,
    )
    taken = {find_column(header, name) for name in other_roles}
    if len(header.names) == _BEDGRAPH_WIDTH or not any(header.cells(_SCORE)) or _SCORE in taken:
        return _NAME
    if _NAME not in taken and holds_numbers(header, _NAME) and not _has_numeric_names(header):
        raise ambiguous_values_error(header, (_NAME, _SCORE))
    return _SCORE


def _has_interval(cells: list[str]) -> bool:
    """Return whether a row has a start, an end and at least one more cell."""
    return len(cells) > _NAME and is_number(cells[_START]) and is_number(cells[_END])


def _is_bed_row(cells: list[str]) -> bool:
    """Return whether a row is bedGraph, or BED with a score and perhaps a strand."""
    # Empty cells at the end are padding, except that the fourth may be a missing value.
    cells = list(cells)
    while len(cells) > _BEDGRAPH_WIDTH and not cells[-1]:
        cells.pop()
    last_column = len(cells) - 1
    if last_column > _STRAND or not _has_interval(cells):
        return False
    if last_column == _STRAND and cells[_STRAND] not in "+-.":
        return False
    value = cells[min(last_column, _SCORE)]
    return is_number(value) or is_missing(value)


def _are_row_numbers(cells: list[str]) -> bool:
    """Return whether the first column is R's row numbers, under a header that was not understood.

    They cannot be chromosomes, since no genome has a single bin on each of so many.
    """
    return len(cells) > 50 and cells == [str(row + 1) for row in range(len(cells))]


def _has_numeric_names(header: Header) -> bool:
    """Return whether the numbers in the fourth column only label the rows."""
    labels = first_values(header, _NAME)
    if not column_stats(header, _NAME).is_integer or not (labels >= 0).all():
        return False
    is_increasing = bool((np.diff(labels) > 0).all())
    is_mosdepth = header.text.plain_name.endswith(_MOSDEPTH_SUFFIXES)
    return is_increasing or is_mosdepth or column_stats(header, _SCORE).is_signed


def _read_bed_table(table: _BedTable, options: ReadOptions, format: str) -> Reading:
    """Read the table as if the user had given its columns by number, counted from 1."""
    header, value_column = table
    value_columns = options.value_columns
    if not value_columns and not options.channel_columns:
        value_columns = (str(value_column + 1),)
    options = replace(
        options,
        chrom_column=options.chrom_column or "1",
        position_column=options.position_column or "2",
        end_column=options.end_column or "3",
        value_columns=value_columns,
    )
    if format == "mosdepth" and value_column == _SCORE and _names_genes(header):
        names = list(header.names)
        names[_NAME] = "gene"
        header = replace(header, names=names)
    reading = read_table(header, options, format, zero_based=True)
    return replace(reading, possible_sample_column=None)


def _names_genes(header: Header) -> bool:
    """Return whether the name column holds more than numbers, loci or mosdepth's "unknown"."""
    if holds_numbers(header, _NAME) or holds_loci(header, _NAME):
        return False
    return set(header.cells(_NAME)) != {"unknown"}
