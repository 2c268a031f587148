"""Tables without a header, in BED's 0-based coordinates: bedGraph, mosdepth, and QDNAseq's BED."""

import re
from dataclasses import replace
from statistics import median

import numpy as np

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.choosing import ambiguous, holds_numbers
from streamhaar_storage.readers.columns.evidence import first_values, look
from streamhaar_storage.readers.columns.loci import holds_loci
from streamhaar_storage.readers.columns.roles import chosen, has_places
from streamhaar_storage.readers.formats.table import read_table
from streamhaar_storage.readers.reading import Reading
from streamhaar_storage.readers.text.cells import is_missing, is_number
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import Header, find_header, headerless

_MOSDEPTH = (".regions.bed", ".per-base.bed")


def read_bedgraph(text: TextFile, options: ReadOptions) -> Reading | None:
    if header := _named(text, options):
        return read_table(header, options, "bedGraph", zero_based=True) if options.format else None
    found = _find(text, options)
    return _reading(*found, options, "bedGraph" if found[1] == 3 else "BED") if found else None


def read_mosdepth(text: TextFile, options: ReadOptions) -> Reading | None:
    """Its regions have a mean depth, with two decimals, after an optional name."""
    if header := _named(text, options):
        if options.format or (text.plain_name.endswith(_MOSDEPTH) and len(header.names) == 4):
            return _plainly_named(
                text,
                replace(read_table(header, options, "mosdepth", zero_based=True), scale="depth"),
            )
        return None
    if (found := _find(text, options)) is None:
        return None
    header, value = found
    cells = [cell.replace(",", ".") for cell in header.cells(value) if not is_missing(cell)]
    styled = bool(cells) and all(re.fullmatch(r"[0-9]+\.[0-9]{2}", cell) for cell in cells)
    after_name = value == 4 and not options.value_columns
    deep = styled and (after_name or median(map(float, cells)) >= 10) and not _track_line(text)
    named = text.plain_name.endswith(_MOSDEPTH)
    if options.format or deep or (named and not any(cell.startswith("-") for cell in cells)):
        reading = _reading(header, value, options, "mosdepth")
        return _plainly_named(text, replace(reading, scale=reading.scale or "depth"))
    return None


def _plainly_named(text: TextFile, reading: Reading) -> Reading:
    """By the prefix that mosdepth was given."""
    is_its = reading.samples == [text.stem] and text.plain_name.endswith(_MOSDEPTH)
    return (
        replace(reading, samples=[text.stem.rpartition(".")[0] or text.stem]) if is_its else reading
    )


def read_scored(text: TextFile, options: ReadOptions) -> Reading | None:
    """QDNAseq puts the value in the score column, and the sample's name in the track line."""
    named = re.search(r'name=(?:"([^"]+)"|(\S+))', _track_line(text))
    found = (named or options.format) and not _named(text, options) and _find(text, options)
    if not found or found[1] != 4:
        return None
    reading = _reading(*found, options, "QDNAseq BED")
    is_one = len(reading.samples) == 1
    return replace(reading, samples=[named[1] or named[2]]) if named and is_one else reading


def _track_line(text: TextFile) -> str:
    return next((line.text for line in text.head[:100] if line.text.startswith("track")), "")


def _is_row(cells: list[str]) -> bool:
    cells = cells[: max((i + 1 for i, cell in enumerate(cells) if cell or i == 3), default=0)]
    if not 4 <= len(cells) <= 6 or not (is_number(cells[1]) and is_number(cells[2])):
        return False
    value = cells[min(len(cells) - 1, 4)]
    return (is_number(value) or is_missing(value)) and (len(cells) < 6 or cells[5] in "+-.")


def _named(text: TextFile, options: ReadOptions) -> Header | None:
    """A header that fits the rows, which makes this a table like any other."""
    header = find_header(
        text, lambda keys: has_places(keys, options) or has_places(keys, ReadOptions())
    )
    return header if header and header.rows else None


def _find(text: TextFile, options: ReadOptions) -> tuple[Header, int] | None:
    """The table, and its column of values."""
    if not all((n or "1").isdigit() for n in (options.chrom_column, options.position_column)):
        return None  # the user knows of a header
    told = options.value_columns or options.channel_columns
    header = headerless(text, lambda cells: _is_row(cells) or (bool(told) and _has_bounds(cells)))
    if header is None or len(header.names) < 4 or holds_loci(header, 0):
        return None
    if (options.position_column or "2") != "2" and not options.format:
        return None
    if _are_row_numbers(header.cells(0)) or (options.position_column and not _has_ends(header)):
        return None
    if told:
        return header, chosen(header, told[0]) or 0
    sides = (options.weight_column, options.error_column, options.intensity_column)
    taken = {chosen(header, name) for name in (*sides, options.sample_column)}
    if len(header.names) == 4 or not any(header.cells(4)) or 4 in taken:
        return header, 3
    if 3 not in taken and holds_numbers(header, 3) and not _are_names(header):
        raise ambiguous(header, (3, 4))
    return header, 4


def _has_bounds(cells: list[str]) -> bool:
    return len(cells) > 3 and is_number(cells[1]) and is_number(cells[2])


def _has_ends(header: Header) -> bool:
    return look(header, 2).whole


def _are_row_numbers(cells: list[str]) -> bool:
    """R's, under a header that was not understood. No genome has a bin on each of so many."""
    return len(cells) > 50 and cells == [str(row + 1) for row in range(len(cells))]


def _are_names(header: Header) -> bool:
    """Whether the numbers in column 4 only label the rows."""
    labels = first_values(header, 3)
    serial = bool((np.diff(labels) > 0).all())
    known = look(header, 4).signed or header.text.plain_name.endswith(_MOSDEPTH)
    return look(header, 3).whole and bool((labels >= 0).all()) and (serial or known)


def _reading(header: Header, value: int, options: ReadOptions, format: str) -> Reading:
    options = replace(
        options,
        chrom_column=options.chrom_column or "1",
        position_column=options.position_column or "2",
        end_column=options.end_column or "3",
        value_columns=options.value_columns
        or (() if options.channel_columns else (str(value + 1),)),
    )
    named = format == "mosdepth" and value == 4 and not holds_numbers(header, 3)
    if named and not holds_loci(header, 3) and set(header.cells(3)) != {"unknown"}:
        names = [*header.names[:3], "gene", *header.names[4:]]
        header = replace(header, names=names)
    return replace(read_table(header, options, format, zero_based=True), maybe_samples=None)
