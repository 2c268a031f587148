"""Places written in one cell, as `chr1:100-200` or `chr1:100`."""

import re
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from streamhaar_storage.readers.columns.batches import Columns, Places
from streamhaar_storage.readers.reading import Labels
from streamhaar_storage.readers.text.cells import is_missing, to_positions
from streamhaar_storage.readers.text.header import Header
from streamhaar_storage.readers.text.table import Rows

_LOCUS = (
    r"^(?P<chrom>[^:\s,;|]+): ?(?P<start>\d[\d,]*(?:\.?\d*e\+\d+)?)"
    "(?: ?(?:-|\u2013|\\.\\.) ?"
    r"(?P<end>\d[\d,]*(?:\.?\d*e\+\d+)?))?(?::[-+*])?$"
)
_JOINED = r"^(chr[0-9A-Za-z]+)[_-](\d+)[_-](\d+)$", r"\1:\2-\3"


def parse(cell: str) -> re.Match[str] | None:
    return re.match(_LOCUS, re.sub(*_JOINED, cell[:300]))


def holds_loci(header: Header, column: int) -> bool:
    cells = header.cells(column)[:200]
    if ":" not in (whole := "".join(cells)) and "chr" not in whole:
        return False
    cells = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(parse(cell) is not None for cell in cells) > len(cells)


def locus_columns(header: Header, column: int, starts: int | None) -> Columns:
    loci = [match for cell in header.cells(column) if (match := parse(cell))]
    if starts is None:
        touching = sum(a["end"] == b["start"] != b["end"] for a, b in pairwise(loci))
        starts = int(touching <= len(loci) / 4 and all(one["start"] != "0" for one in loci))
    has_end = any(one["end"] for one in loci)
    return Columns(
        column, zero_based=not starts, locate=partial(_locate, shift=1 - starts, has_end=has_end)
    )


def _locate(rows: Rows, column: int, shift: int, has_end: bool) -> Places:
    cells = pc.replace_substring_regex(rows.text(column), *_JOINED)
    parts = pc.extract_regex(cells, _LOCUS)
    # Controls have a plain name there, and are counted as without a position.
    broken = pc.and_(pc.is_null(parts), pc.match_substring(cells, ":"))
    if (row := pc.index(broken, True).as_py()) >= 0:
        raise rows.error(row, f"{cells[row].as_py()[:40]!r} is no place; write it as chr1:100-200")
    chrom, *bounds = parts.flatten()
    start, end = (rows.convert(to_positions, bound, column) for bound in bounds)
    rows.refuse((end >= 0) & (end < start), "the end lies before the start; correct it")
    position = np.where(start < 0, -1, start + shift)
    return Labels.of(chrom), position, np.maximum(end, position) if has_end else None
