"""The one table in an .xlsx workbook, as text whose line numbers are the sheet's row numbers."""

import csv
import datetime
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from typing import Any

from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.readers.text.cells import is_number
from streamhaar_storage.readers.text.files import TextFile

_MOST_ROWS = 1 << 20  # Excel drops the rest of a longer table
_MOST_EMPTY = 20_000_000  # cells, which take no room in the file, but time and memory to read

_Sheet = list[list[str]]


def is_workbook(text: TextFile) -> bool:
    if not text.magic.startswith(b"PK\x03\x04"):
        return False
    with ExitStack() as stack:
        try:
            return "xl/workbook.xml" in zipfile.ZipFile(text._open_raw(stack)).namelist()
        except zipfile.BadZipFile:
            if text.suffix == ".xlsx":
                raise text.error(None, "the workbook is truncated; copy it again") from None
            return False


class WorkbookText(TextFile):
    def _pieces(self, size: int) -> Iterator[bytes]:
        for first in range(0, len(self._text), size):
            yield self._text[first : first + size]

    @cached_property
    def _text(self) -> bytes:
        """Kept, since a sheet is slow to parse and cannot be very long."""
        rows = self._table(self._sheets())
        width, text = max(map(len, rows), default=0), io.StringIO()
        if width * len(rows) - sum(len(row) - row.count("") for row in rows) > _MOST_EMPTY:
            raise self._too_empty(len(rows), width)
        if len(rows) == _MOST_ROWS and rows[-2]:
            self.doubts.add("its sheet is full to the last row, so check that it was not cut short")
        margin = min((_indent(row) for row in rows if row), default=0)
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
            (row + [""] * (width - len(row)))[margin:] for row in rows
        )
        return text.getvalue().encode()

    def _sheets(self) -> dict[str, _Sheet]:
        try:
            import openpyxl
        except ImportError:
            message = "reading .xlsx needs `pip install 'streamhaar[xlsx]'`; or save it as CSV"
            raise self.error(None, message) from None
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we do not read
        sheets: dict[str, _Sheet] = {}
        empty = 0
        with ExitStack() as stack:
            try:
                book = openpyxl.load_workbook(self._open_raw(stack), read_only=True, data_only=True)
                for sheet in book.worksheets:
                    sheet.reset_dimensions()  # some programs state them wrongly
                    rows = sheets[sheet.title] = []
                    for row in sheet.iter_rows(values_only=True):
                        # A row costs about as much as ten cells.
                        empty += row.count(None) if row else 10
                        if empty > _MOST_EMPTY:
                            raise self._too_empty(len(rows) + 1, len(row))
                        rows.append(self._cells(row) if row else [])
                    while rows and not rows[-1]:
                        rows.pop()
            except InputError:
                raise
            except (zipfile.BadZipFile, zlib.error, KeyError, SyntaxError, ValueError):
                raise self.error(None, "the workbook is damaged; copy or save it again") from None
        return {title: rows for title, rows in sheets.items() if any(rows)}

    def _too_empty(self, rows: int, columns: int) -> InputError:
        return self.error(
            None,
            f"it reaches row {rows:,}"
            + f" and column {columns:,}" * (columns > 0)
            + ", with more than the limit of "
            f"{_MOST_EMPTY:,} empty cells; copy the table alone to a new workbook",
        )

    def _table(self, sheets: dict[str, _Sheet]) -> _Sheet:
        titles = [title for title, rows in sheets.items() if _is_table(rows)] or list(sheets)
        if len(titles) > 1:
            message = f"the sheets {some_of(titles)} could each be the table; save each on its own"
            raise self.error(None, message)
        if unused := [title for title in sheets if title not in titles]:
            self.doubts.add(f"the sheet {titles[0]!r} was read, and not {some_of(unused)}")
        return sheets[titles[0]] if titles else []

    def _cells(self, row: tuple[Any, ...]) -> list[str]:
        if any(issubclass(kind, datetime.date) for kind in set(map(type, row))):
            self.doubts.add("some cells are dates, which Excel makes of names such as SEPT2")
        cells = ["" if cell is None else " ".join(str(cell).splitlines()) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        return cells


def _indent(row: list[str]) -> int:
    return next(number for number, cell in enumerate(row) if cell)


def _is_table(rows: _Sheet) -> bool:
    """Notes have no two rows with a number beside another cell."""
    return sum(sum(map(bool, row)) > 1 and any(map(is_number, row)) for row in rows[:1000]) > 1
