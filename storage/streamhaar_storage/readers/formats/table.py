"""Any wide or long table with a header."""

import re
from dataclasses import replace

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns import loci
from streamhaar_storage.readers.columns.choosing import ambiguous
from streamhaar_storage.readers.columns.roles import (
    has_places,
    maybe_samples,
    notes_on,
    place_columns,
    signal_columns,
)
from streamhaar_storage.readers.reading import Reading
from streamhaar_storage.readers.text.cells import is_missing, is_number
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import Header, find_header, table_from


def read(text: TextFile, options: ReadOptions) -> Reading | None:
    header = find_header(text, lambda keys: has_places(keys, options))
    header = header or table_from(text, lambda cells: _is_row(cells, options))
    if header and not header.is_named and not options.value_columns:
        numeric = (
            [c for c, cell in enumerate(header.rows[0]) if is_number(cell)] if header.rows else []
        )
        places = place_columns(header, options).used()
        if len(free := [column for column in numeric if column not in places]) == 1:
            options = replace(options, value_columns=(str(free[0] + 1),))
        elif free and not options.channel_columns:
            raise ambiguous(header, free)
    return read_table(header, options, "table") if header else None


def _is_row(cells: list[str], options: ReadOptions) -> bool:
    """Whether it has a number where the user says that positions are, or else a locus."""
    if options.chrom_column and re.fullmatch("[1-9][0-9]{0,5}", options.position_column or ""):
        column = int(options.position_column or 0) - 1
        if column < len(cells) and is_number(cells[column]):
            return True
    has_locus = any(map(loci.parse, cells[:20]))
    return has_locus and any(is_number(cell) or is_missing(cell) for cell in cells)


def _check_geo_scale(header: Header, options: ReadOptions) -> None:
    """GEO describes its values in prose, and Agilent's are often log10."""
    described = r'"?(#VALUE|!Sample_data_processing)\b.*log[ _(]*(base[ _]*)?10'
    for line in header.text.head:
        if options.scale is None and re.match(described, line.text[:5000], re.IGNORECASE):
            message = "the values may be log10; say which with --scale log10 or --scale log2"
            raise header.text.error(line.number, message)


def read_table(
    header: Header, options: ReadOptions, format: str, zero_based: bool | None = None
) -> Reading:
    places = place_columns(header, options, zero_based)
    columns, samples, scale = signal_columns(header, places, options)
    if scale is None:
        _check_geo_scale(header, options)
    if format == "table":
        format = "table" if samples else "long table"
    notes = notes_on(header, columns)
    batches, doubted = columns.batches(header), maybe_samples(header, columns)
    return Reading(format, samples, scale, batches, header.first_row, None, notes, doubted)
