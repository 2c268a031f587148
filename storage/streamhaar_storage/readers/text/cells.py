"""Cells as people write them: padded, quoted, with decimal commas, or `NA` in some spelling."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.lazy import Array

MISSING = (
    *("", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "+nan", "<na>", "null", "none", "nil", "nd"),
    *("n.d.", "missing", ".", "-", "--", "---", "\u2013", "\u2014", "?", "\\n", "#n/a", "#na"),
    *("#num!", "#div/0!", "#value!", "#null!", "#nv", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind"),
    *("1.#inf", "-1.#inf", "-nan(ind)", "\u221e", "-\u221e"),
)
COMMONLY_MISSING = ["", "NA", "NaN", "nan", "N/A", "null", "NULL", ".", "---"]

TOTALS = "this is a row of totals, and no probe; remove it"

_PADDING = " \t\r\u00a0\u202f\ufeff"
_NUMBER = r"^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d{1,9})?|inf|infinity)$"
_GROUPED = r"^[-+]?[1-9]\d{{0,2}}([{mark} '_\x{{a0}}\x{{202f}}]\d{{3}})+({point}\d*)?$"


class BadCellError(Exception):
    def __init__(self, row: int, complaint: str) -> None:
        self.row, self.complaint = row, complaint


def clean(cell: str) -> str:
    cell = cell.strip(_PADDING)
    return cell[1:-1].strip(_PADDING) if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def cleaned(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim(cells, _PADDING + '"')


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_total(cell: str) -> bool:
    """Whether it labels a spreadsheet's footer."""
    return bool(re.match(r'(?i)"?(grand )?totals?:?"?( |$)', cell))


def is_number(cell: str) -> bool:
    return bool(
        re.fullmatch(r"[-+\u2212]?([\d.,' \u00a0]*\d\.?(e[-+]?\d+)?|inf(inity)?)", cell.lower())
    )


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that some values use for decimals, or None where 1,234 could mean either."""
    commas = points = False
    for cell in cells:
        if ("," in cell or "." in cell) and is_number(cell):
            mark = "," if cell.rfind(",") > cell.rfind(".") else "."
            if not re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+", cell):
                return mark
            commas, points = commas or mark == ",", points or mark == "."
    if commas:
        return "," if delimiter == ";" and not points else None
    return "."


def to_numbers(cells: pa.Array, decimal: str | None) -> Array:
    """float64, with NaN for what is missing."""
    text = pc.replace_substring(pc.utf8_lower(cleaned(cells)), "\u2212", "-")
    text = pc.if_else(pc.is_in(text, pa.array(MISSING)), None, text)
    if decimal is not None:
        mark = "." if decimal == "," else ","
        grouped = pc.match_substring_regex(text, _GROUPED.format(mark=mark, point=f"[{decimal}]"))
        if pc.any(grouped).as_py():
            digits = pc.replace_substring_regex(text, rf"[{mark} '_\x{{a0}}\x{{202f}}]", "")
            text = pc.if_else(grouped, digits, text)
    if decimal == ",":
        _refuse(
            pc.match_substring(text, "."),
            cells,
            "has a decimal point, among decimal commas; use one",
        )
        text = pc.replace_substring(text, ",", ".")
    _refuse(
        pc.match_substring_regex(text, r"^[-+]?\d*,\d+$"),
        cells,
        "has a comma that may be a decimal mark or not; write numbers like 1234.5",
    )
    _refuse(
        pc.invert(pc.match_substring_regex(text, _NUMBER)),
        cells,
        "is not a number; correct it, or write NA",
    )
    return np.asarray(pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False))


def to_positions(cells: pa.Array, decimal: str | None) -> Array:
    """int64, with -1 for what is missing. A midpoint's half base is dropped."""
    text = cleaned(cells)
    thousands = r"^[1-9]\d{0,2}((,\d{3})+|(\.\d{3}){2,})$"
    text = pc.if_else(
        pc.match_substring_regex(text, thousands),
        pc.replace_substring_regex(text, "[.,]", ""),
        text,
    )
    if decimal != ",":
        doubtful = pc.match_substring_regex(text, r"^[1-9]\d{0,2}\.\d{3}$")
        _refuse(doubtful, cells, "may be in megabases or have a thousands mark; write plain bases")
    values = to_numbers(text, decimal or ".")
    known = np.isfinite(values)
    values = np.where(known, values, -1)
    _refuse(pa.array(values >= 2**53), cells, "is too large for a position; correct it")
    _refuse(
        pa.array(np.abs(values * 2 - np.round(values * 2)) > 1e-6),
        cells,
        "is no whole number; give positions in bases",
    )
    return np.asarray(np.floor(values.clip(min=-1) + 1e-6), np.int64)


def _refuse(bad: pa.Array, cells: pa.Array, complaint: str) -> None:
    if (row := pc.index(bad, True).as_py()) >= 0:
        raise BadCellError(row, f"{cells[row].as_py()[:40]!r} {complaint}")
