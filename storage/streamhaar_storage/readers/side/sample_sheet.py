"""A sheet with a row for each sample, whose other columns are annotations."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from streamhaar_storage.errors import some_of, warn
from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.probes import as_text
from streamhaar_storage.model.tracks import PROBE_VARIABLES, TRACKS
from streamhaar_storage.readers.text.cells import BadCellError, decimal_mark, is_missing, to_numbers
from streamhaar_storage.readers.text.frames import open_text
from streamhaar_storage.readers.text.header import Header, find_header, key
from streamhaar_storage.readers.text.table import Table

_NAMING = ("sample", "sampleid", "samplename", "tumorsamplebarcode", "samplebarcode", "name", "id")
_QUANTITIES = ("purity", "ploidy")
_UNDERSTOOD = ("sex", "patient", *_QUANTITIES)  # in any case
_TAKEN = ("sample", "probe", "chrom", "position", "end", *TRACKS, *PROBE_VARIABLES)
_MOST_TITLES = 5000  # each becomes an array of the store; clinical tables have hundreds
_CODE = re.compile(r"0[0-9]|[0-9]{16}")  # a float would drop the zero, or the last digits


def read_sample_sheet(
    location: Location, names: Iterable[object], encoding: str | None = None
) -> dict[str, Array]:
    """Each column in the order of `names`: floats with NaN where unknown, or text with ""."""
    text, wanted = open_text(location, encoding), [as_text(name) for name in names]
    header = find_header(text, lambda keys: not keys.isdisjoint(_NAMING))
    if header is None:
        message = "a sample sheet needs a column named sample, and others beside it; add a header"
        raise text.error_at_top(message)
    naming = header.need(*_NAMING)
    titles = _titles(header, naming)
    if len(titles) > _MOST_TITLES:
        message = f"it has more than a sheet's limit of {_MOST_TITLES:,} columns; keep those needed"
        raise text.error(header.line, message)
    table = Table(header, [naming, *titles], [], [])
    cells: dict[int, list[str]] = {column: [] for column in (naming, *titles)}
    for block in table.map(lambda rows: {c: rows.text(c).to_pylist() for c in cells}, 1):
        for column, more in block.items():
            cells[column] += _composed(more)
    rows = _rows_of(header, cells[naming], _composed(wanted))
    text.warn_of_doubts()
    return {
        title: _values(header, title, cells[column], cells[naming])[rows]
        for column, title in titles.items()
    }


def _composed(texts: list[str]) -> list[str]:
    """macOS writes an accent apart from its letter, as in the names that files give to samples."""
    return [unicodedata.normalize("NFC", text) for text in texts]


def _titles(header: Header, naming: int) -> dict[int, str]:
    titles = {
        column: key(name) if key(name) in _UNDERSTOOD else name
        for column, name in enumerate(header.names)
        if name and column != naming
    }
    if repeated := [title for title, count in Counter(titles.values()).items() if count > 1]:
        raise header.text.error(header.line, f"two columns are named {repeated[0]!r}; rename one")
    if taken := [title for title in titles.values() if title in _TAKEN]:
        message = f"a cohort has its own use for the name {some_of(taken)}; rename the column"
        raise header.text.error(header.line, message)
    return titles


def _rows_of(header: Header, listed: list[str], wanted: list[str]) -> Array:
    """-1 for a sample that has no row."""
    counts, rows = Counter(listed), {name: row for row, name in enumerate(listed)}
    if repeated := [name for name in wanted if counts[name] > 1]:
        raise header.text.error(None, f"{some_of(repeated)} has several rows; keep one for each")
    lacking = [name for name in wanted if name not in rows]
    if lacking and len(lacking) == len(wanted):
        raise header.text.error(
            header.first_row,
            f"it names none of the samples: it has {some_of(listed, 3) or 'no rows'}, and they "
            f"are {some_of(wanted, 3)}; spell them alike",
        )
    if lacking:
        warn(f"{header.text.name} has no row for {some_of(lacking)}, so their values are unknown")
    return np.array([rows.get(name, -1) for name in wanted], int)


def _values(header: Header, title: str, cells: list[str], samples: list[str]) -> Array:
    """With one more, which is unknown."""
    cells = [*cells, ""]
    if title in _QUANTITIES or not any(map(_CODE.match, cells)):
        try:
            numbers = to_numbers(pa.array(cells), decimal_mark(cells, header.delimiter))
            if title in _QUANTITIES or not np.isnan(numbers).all():
                return numbers
        except BadCellError as bad:
            if title in _QUANTITIES:
                message = f"in the {title} of {samples[bad.row]!r}, {bad.complaint}"
                raise header.text.error(None, message) from None
    # "None" may well be a treatment.
    return np.array(["" if is_missing(c) and c.lower() != "none" else c for c in cells], object)
