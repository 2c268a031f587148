"""Any wide or long table with a header."""

from ...options import ReadOptions
from ..header import Header, find_header
from ..reading import Reading
from ..roles import has_places, maybe_samples, notes_on, place_columns, signal_columns
from ..text import TextFile


def read(text: TextFile, options: ReadOptions) -> Reading | None:
    header = find_header(text, lambda keys: has_places(keys, options))
    return read_table(header, options, "table") if header else None


def read_table(
    header: Header, options: ReadOptions, format: str, zero_based: bool | None = None
) -> Reading:
    places = place_columns(header, options, zero_based)
    columns, samples, scale = signal_columns(header, places, options)
    if format == "table":
        format = "table" if samples else "long table"
    notes = notes_on(header, columns)
    batches, doubted = columns.batches(header), maybe_samples(header, columns)
    return Reading(format, samples, scale, batches, header.first_row, None, notes, doubted)
