"""Tables without a header, in BED's 0-based coordinates: bedGraph, mosdepth, and QDNAseq's BED."""

import re
from statistics import median

from ...options import ReadOptions
from ..cells import is_missing, is_number
from ..columns import Columns
from ..header import Header, headerless
from ..reading import Reading
from ..text import TextFile


def read_bedgraph(text: TextFile, options: ReadOptions) -> Reading | None:
    found = _find(text)
    return _reading(*found, "bedGraph" if found[1] == 3 else "BED", None) if found else None


def read_mosdepth(text: TextFile, options: ReadOptions) -> Reading | None:
    """Its regions have a mean depth, with two decimals, after an optional name."""
    if (found := _find(text)) is None:
        return None
    header, value = found
    cells = [cell.replace(",", ".") for cell in header.cells(value) if not is_missing(cell)]
    styled = bool(cells) and all(re.fullmatch(r"[0-9]+\.[0-9]{2}", cell) for cell in cells)
    deep = styled and (value == 4 or median(map(float, cells)) >= 10) and not _track_line(text)
    named = text.plain_name.endswith((".regions.bed", ".per-base.bed"))
    if options.format or deep or (named and not any(cell.startswith("-") for cell in cells)):
        return _reading(header, value, "mosdepth", "depth")
    return None


def read_scored(text: TextFile, options: ReadOptions) -> Reading | None:
    """QDNAseq puts the value in the score column, and the sample's name in the track line."""
    found = _find(text)
    named = re.search(r'name=(?:"([^"]+)"|(\S+))', _track_line(text))
    if not found or found[1] != 4 or not (named or options.format):
        return None
    return _reading(*found, "QDNAseq BED", None, named[1] or named[2] if named else None)


def _track_line(text: TextFile) -> str:
    return next((line.text for line in text.head[:100] if line.text.startswith("track")), "")


def _is_row(cells: list[str]) -> bool:
    cells = cells[: max((i + 1 for i, cell in enumerate(cells) if cell or i == 3), default=0)]
    if not 4 <= len(cells) <= 6 or not (is_number(cells[1]) and is_number(cells[2])):
        return False
    value = cells[min(len(cells) - 1, 4)]
    return (is_number(value) or is_missing(value)) and (len(cells) < 6 or cells[5] in "+-.")


def _find(text: TextFile) -> tuple[Header, int] | None:
    """The table, and its column of values."""
    header = headerless(text, _is_row)
    if header is None or len(header.names) < 4:
        return None
    return header, 4 if len(header.names) > 4 and any(header.cells(4)) else 3


def _reading(
    header: Header, value: int, format: str, scale: str | None, sample: str | None = None
) -> Reading:
    batches = Columns(0, 1, 2, zero_based=True, tracks={"value": [value]}).batches(header)
    return Reading(format, [sample or header.text.stem], scale, batches, header.first_row)
