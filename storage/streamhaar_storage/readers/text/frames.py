"""Tables that are not text, shown to the readers as text, so that one set of rules applies."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from streamhaar_storage.deferred import pd
from streamhaar_storage.errors import InputError, some_of
from streamhaar_storage.fs.location import Input, Location
from streamhaar_storage.readers.text.bcf import BcfText, is_bcf
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.workbooks import WorkbookText, is_workbook


def open_text(source: Input, encoding: str | None = None) -> TextFile:
    """Any table as text, by its content."""
    text: TextFile
    if not isinstance(source, Location):
        text = FrameText(source)
    elif (text := TextFile(source, encoding)).magic.startswith(b"PAR1\x15"):
        text = ParquetText(source)
    elif is_bcf(text):
        return BcfText(source)
    elif is_workbook(text):
        text = WorkbookText(source)
    else:
        return text
    if encoding:
        text.doubts.add("it is no text file and has its own encoding, so --encoding was not used")
    return text


class _ArrowText(TextFile):
    def error(self, line: int | None, message: str) -> InputError:
        row = f", row {line - 2}" if line and line > 1 else ""  # as `iloc` counts
        return InputError(f"{self.name}{row}: {message}")


class FrameText(_ArrowText):
    def __init__(self, frame: pd.DataFrame) -> None:
        self.name, self.file_name, self.magic = "the DataFrame", "sample", b""
        self.doubts = set()
        frame = frame.reset_index([n for n in frame.index.names if n and n not in frame.columns])
        columns = [
            pa.array(column if column.dtype.kind in "iuf" else column.astype("string"))
            for _, column in frame.items()
        ]
        self._table = pa.table(columns, names=[str(name) for name in frame.columns])

    def _pieces(self, size: int) -> Iterator[bytes]:
        step = _rows_in(size, self._table.num_columns)
        for first in range(0, max(len(self._table), 1), step):
            yield _as_text(self._table.slice(first, step), header=not first)


class ParquetText(_ArrowText):
    def _pieces(self, size: int) -> Iterator[bytes]:
        from pyarrow import parquet

        with ExitStack() as stack:
            try:
                file = parquet.ParquetFile(
                    self._open_raw(stack), buffer_size=1 << 16, pre_buffer=False
                )
                schema, done = file.schema_arrow, 0
                yield _as_text(self._plain(schema.empty_table(), schema, 0), header=True)
                for batch in file.iter_batches(_rows_in(size, len(schema)), use_threads=False):
                    yield _as_text(self._plain(batch, schema, done), header=False)
                    done += len(batch)
            except pa.ArrowException as error:
                message = f"this Parquet file cannot be read ({error}); copy or write it again"
                raise self.error(None, message) from None

    def _plain(self, batch: pa.RecordBatch, schema: pa.Schema, first_row: int) -> pa.Table:
        """As the DataFrame would be shown: a named index first, and no unnamed one."""
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        # pandas stores an evenly spaced index as its start and step alone.
        rows = first_row + np.arange(len(batch))
        columns = [
            (spaced["name"], pa.array(spaced["start"] + spaced["step"] * rows))
            for spaced in index
            if isinstance(spaced, dict) and spaced["name"]
        ]
        if nested := [field.name for field in schema if pa.types.is_nested(field.type)]:
            self.doubts.add(f"the columns {some_of(nested)} hold lists or records, and are unused")
        stored = zip(schema.names, batch.columns, strict=True)
        for name, cells in sorted(stored, key=lambda column: column[0] not in index):
            if name not in nested and not name.startswith("__index_level_"):
                is_number = pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)
                columns.append((name, cells if is_number else cells.cast(pa.string())))
        return pa.table([cells for _, cells in columns], names=[str(name) for name, _ in columns])


def _rows_in(size: int, columns: int) -> int:
    return max(size // (12 * columns + 1), 1)


def _as_text(table: pa.Table, header: bool) -> bytes:
    for number, field in enumerate(table.schema):
        if pa.types.is_string(field.type) or pa.types.is_large_string(field.type):
            one_line = pc.replace_substring_regex(table[number], r"[\r\n]+", " ")
            table = table.set_column(number, field, one_line)
    text = pa.BufferOutputStream()
    csv.write_csv(table, text, csv.WriteOptions(include_header=header, delimiter="\t"))
    return bytes(text.getvalue().to_pybytes())
