"""A VCF's header, and the fields of its calls, read as its specification has them."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.lazy import Array
from streamhaar_storage.readers.reading import Labels
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import Header
from streamhaar_storage.readers.text.lines import Grid
from streamhaar_storage.readers.text.table import Rows, StrictHeader

_FIXED = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
REF, ALT, FILTER, INFO, FORMAT = 3, 4, 6, 7, 8  # columns; the samples follow them
_NUMBER = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d{1,9})?|inf|infinity|nan)$"
_AS_WRITTEN = "give the VCF as its caller wrote it, and not as a spreadsheet saves it"


def is_vcf(text: TextFile) -> bool:
    """Also one that was spoilt, so that it is refused as a VCF."""
    lines = text.head[:10]  # past any title
    return any(line.text[:40].lstrip('" ').lower().startswith("##fileformat=vcf") for line in lines)


def vcf_header(text: TextFile) -> tuple[Header, list[int]]:
    """With the samples' columns."""
    number, line = next((one for one in text.head if not one.text.startswith("##")), text.head[-1])
    names = line.split("\t")
    if len(names) <= INFO or names[: len(_FIXED)] != _FIXED[: len(names)]:
        fault = f"{line[:30]!r} is neither a ## line nor the #CHROM line, with tabs between names"
        raise text.error(number, f"{fault}; {_AS_WRITTEN}")
    if "" in names:
        raise text.error(number, "a sample has no name; name it, or remove the spare tab")
    rows = (one.text.split("\t") for one in text.body)
    cells = Grid([cell for row in rows if len(row) == len(names) for cell in row], len(names))
    header = StrictHeader(text, number, number + 1, "\t", names, cells)
    return header, list(range(FORMAT + 1, len(names)))


def has_field(header: Header, field: str) -> bool:
    if len(header.names) <= FORMAT + 1:
        return False
    declared = declares(header, f"FORMAT=<ID={field},")
    return bool(declared) or any(field in keys.split(":") for keys in header.cells(FORMAT))


def has_info(header: Header, field: str) -> bool:
    declared = declares(header, f"INFO=<ID={field},")
    return bool(declared) or any(f";{field}=" in f";{info}" for info in header.cells(INFO))


def declares(header: Header, pattern: str) -> list[re.Match[str]]:
    """The meta-information lines that start so."""
    starts = re.compile(f"##(?:{pattern})").match
    return [match for line in header.text.head if (match := starts(line.text))]


class Calls:
    def __init__(self, rows: Rows, samples: list[int]) -> None:
        self._rows, self._shape = rows, (len(samples), len(rows))
        self._layouts = Labels.of(rows.raw(FORMAT))
        self._calls = pc.split_pattern(pa.concat_arrays([rows.raw(c) for c in samples]), ":")

    def numbers(self, field: str, item: int | None = None) -> Array:
        """(sample, row) float32: the whole field, or one item of its list."""
        layouts = [layout.split(":") for layout in self._layouts.names]
        places = np.array([keys.index(field) if field in keys else -1 for keys in layouts], int)
        cells = _items(self._calls, np.tile(places[self._layouts.codes], self._shape[0]))
        return _numbers(self._rows, field, cells, item).reshape(self._shape)


def info_numbers(rows: Rows, field: str, item: int) -> Array:
    """(1, row) float32."""
    found = pc.extract_regex(rows.raw(INFO), f"(?:^|;){field}=(?P<value>[^;]*)")
    return _numbers(rows, field, pc.struct_field(found, "value"), item)[None]


def _numbers(rows: Rows, field: str, cells: pa.Array, item: int | None) -> Array:
    if item is not None:
        cells = _items(pc.split_pattern(cells.fill_null("."), ","), np.full(len(cells), item))
    cells = pc.if_else(pc.is_in(cells, pa.array([".", ""])), None, cells)
    if (bad := pc.index(pc.match_substring_regex(cells, _NUMBER), False).as_py()) >= 0:
        fault = f"in {field}, {cells[bad].as_py()[:40]!r} is not a number, nor a dot for none"
        raise rows.error(bad % len(rows), f"{fault}; {_AS_WRITTEN}")
    with np.errstate(over="ignore"):
        return np.asarray(pc.cast(cells, pa.float64()).to_numpy(False).astype(np.float32))


def _items(lists: pa.Array, place: Array) -> pa.Array:
    offsets = lists.offsets.to_numpy()
    absent = (place < 0) | (place >= np.diff(offsets))  # a call may drop its last fields
    return lists.values.take(pa.array(offsets[:-1] + place, mask=absent))
