"""The one table reader. pyarrow parses; an untidy block is tidied and parsed again."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from streamhaar_storage.errors import InputError
from streamhaar_storage.lazy import Array
from streamhaar_storage.readers.text.cells import (
    COMMONLY_MISSING,
    TOTALS,
    BadCellError,
    cleaned,
    decimal_mark,
    is_total,
    to_numbers,
    to_positions,
)
from streamhaar_storage.readers.text.header import Header, key, split
from streamhaar_storage.readers.text.joined import Joins
from streamhaar_storage.readers.text.lines import Lines

T = TypeVar("T")

_NOT_A_ROW = re.compile(rb'[ \t\r,;|"]*$|"?#(?!N/A)|browser |"?!\w+_table_end')


class StrictHeader(Header):
    """Of a format with a specification: quotes are plain characters, and positions are digits."""


class Rows:
    """One block of a table. Columns are taken by number."""

    def __init__(self, table: "Table", block: Lines) -> None:
        self._table, self._header = table, table.header
        if self._header.delimiter == " ":
            data = re.sub(rb"[ \t]+", b" ", block.data)
            block = block._replace(data=re.sub(rb"(?m)^ | (?=\r*$)", b"", data))
        self._block = block
        last = block.data[block.data.rfind(b"\n", 0, -1) + 1 :]
        if is_total(re.split(rb"[\t,;]", last, maxsplit=1)[0].decode()):
            raise self._header.text.error(block.first + block.total - 1, TOTALS)
        self.comments = 0
        parsed = self._parse_as_it_is()
        self._cells = self._parse_tidied() if parsed is None else parsed

    def __len__(self) -> int:
        return int(self._cells.num_rows)

    def text(self, column: int) -> pa.Array:
        return cleaned(self.raw(column))

    def raw(self, column: int) -> pa.Array:
        cells = self._cells[str(column)]
        return cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()

    def positions(self, column: int) -> Array:
        cells = self.raw(column)
        if cells.type == pa.string():
            if self._table.is_strict:
                odd = pc.invert(pc.match_substring_regex(cells, "^[0-9]+$"))
                self.refuse(odd, f"{self._header.names[column]} is not plain digits; correct it")
            return self.convert(to_positions, cells, column)
        values: Array = (pc.fill_null(cells, -1) if cells.null_count else cells).to_numpy()
        if values.max(initial=0) >= 2**53:
            raise self.error(int(values.argmax()), "the position is too large; correct it")
        return values

    def numbers(self, columns: Sequence[int]) -> Array:
        """float32, a row for each of `columns`."""
        names = [str(column) for column in columns]
        if len(self) and all(self._cells.schema.field(n).type == pa.float32() for n in names):
            batch = self._cells.select(names).combine_chunks().to_batches()[0]
            return np.asarray(batch.to_tensor(null_to_nan=True, row_major=False)).T
        values = np.empty((len(columns), len(self)), np.float32)
        with np.errstate(over="ignore"):
            for row, column in zip(values, columns, strict=True):
                cells = self.raw(column)
                is_text = cells.type == pa.string()
                row[:] = (
                    self.convert(to_numbers, cells, column) if is_text else cells.to_numpy(False)
                )
        return values

    def convert(
        self, how: Callable[[pa.Array, str | None], Array], cells: pa.Array, column: int
    ) -> Array:
        try:
            return how(cells, self._table.decimal)
        except BadCellError as bad:
            if key(cells[bad.row].as_py()) == self._header.keys[column] != "":
                message = "the header is repeated, but written otherwise; remove this line"
                raise self.error(bad.row, message) from None
            raise self.error(
                bad.row, f"in {self._header.names[column]!r}, {bad.complaint}"
            ) from None

    def error(self, row: int, message: str) -> InputError:
        return self._header.text.error(self._numbered[row][0], message)

    def refuse(self, bad: Any, message: str) -> None:
        """The first of the rows that are marked, if any is."""
        if (bad := np.asarray(bad)).any():
            raise self.error(int(bad.argmax()), message)

    @cached_property
    def _numbered(self) -> list[tuple[int, bytes]]:
        lines = enumerate(self._block.data.split(b"\n")[:-1], self._block.first)
        return [(number, line) for number, line in lines if not _NOT_A_ROW.match(line)]

    def _parse_as_it_is(self) -> "_Parsed | None":
        data = self._block.data
        if (b"#" in data or b"!" in data) and re.search(rb'(?m)^"?[#!]', data):
            return None
        parsed = self._table.parse(data, self._block.total)
        # Rows of nothing but delimiters would put row numbers out of step with lines.
        return None if parsed is None or self._table.has_blank_rows(parsed) else parsed

    def _parse_tidied(self) -> "_Parsed":
        if track := re.search(rb"(?m)^track[ \t]", self._block.data):
            number = self._block.first + self._block.data.count(b"\n", 0, track.start())
            raise self._header.text.error(
                number, "a second track begins; put each in a file of its own"
            )
        self.comments = len(re.findall(rb'(?m)^"?#(?!N/A)', self._block.data))
        data = b"".join(line.replace(b"\r", b"") + b"\n" for _, line in self._numbered)
        parsed = self._table.parse(data, len(self._numbered))
        if parsed is not None:
            return parsed
        width = len(self._header.names)
        for row, (_, line) in enumerate(self._numbered):
            text, delimiter = line.decode(), self._header.delimiter
            cells = len(text.split(delimiter) if self._table.is_strict else split(text, delimiter))
            if (
                not self._table.is_strict
                and b'"' in line
                and self._table.parse(line + b"\n" + line + b"\n", 2) is None
                and line.count(b'"') % 2
            ):
                raise self.error(row, "a quote is not closed on its line; close or remove it")
            if cells != width:
                is_cut = row == len(self._numbered) - 1 and cells < width
                cause = "is cut short" if is_cut else "is ragged"
                raise self.error(
                    row,
                    f"the row {cause}, with {cells} cells where the table has {width}; "
                    "mend it, or copy the file again",
                )
        raise self.error(0, "from here on the quotes do not pair up; mend or remove them")


_Parsed = Any  # pyarrow.Table


class Table:
    def __init__(
        self, header: Header, text: Iterable[int], positions: Iterable[int], numbers: Iterable[int]
    ) -> None:
        self.header, self.is_strict = header, isinstance(header, StrictHeader)
        kinds = {pa.float32(): list(numbers), pa.int64(): list(positions), pa.string(): list(text)}
        self._types = {str(column): kind for kind, columns in kinds.items() for column in columns}
        self._first_text = str(kinds[pa.string()][0])
        values = (row[column] for row in header.rows for column in kinds[pa.float32()])
        self.decimal = decimal_mark(values, header.delimiter)
        self._position = next(iter(kinds[pa.int64()]), None)
        labels = kinds[pa.string()][: 1 if self.is_strict else None]
        has_values = self.is_strict or kinds[pa.float32()]
        self._places = labels + kinds[pa.int64()] if has_values else []

    def map(self, convert: Callable[[Rows], T], threads: int) -> Iterator[T]:
        """Convert each block, in order, with a few in hand at a time."""
        size = min(max(4 << 20, 4096 * len(self.header.names)), 48 << 20)
        pending: deque[Callable[[], T]] = deque()

        def converted(block: Lines) -> T:
            return convert(Rows(self, block))

        with ThreadPoolExecutor(threads) as pool:
            joins = Joins(self.header, self._places, self._position)
            for block in joins.mended(self.header.text.blocks(self.header.first_row, size)):
                task = partial(converted, block)
                pending.append(pool.submit(task).result if threads > 1 else task)
                if len(pending) > threads:
                    yield pending.popleft()()
            while pending:
                yield pending.popleft()()

    def parse(self, data: bytes, rows: int) -> "_Parsed | None":
        """Typed where pyarrow can, else as text. None unless every line made one row."""
        positions_as_text = {
            n: pa.string() if t == pa.int64() else t for n, t in self._types.items()
        }
        for types in (self._types, positions_as_text, dict.fromkeys(self._types, pa.string())):
            if not rows:
                return pa.schema(types).empty_table()
            try:
                parsed = self._read_csv(data, types)
            except pa.ArrowInvalid as error:
                if "conversion error" in str(error):
                    continue
                return None
            return parsed if parsed.num_rows == rows else None
        return None

    def has_blank_rows(self, parsed: _Parsed) -> bool:
        return bool(pc.min(pc.binary_length(parsed[self._first_text])).as_py() == 0)

    def _read_csv(self, data: bytes, types: dict[str, Any]) -> _Parsed:
        names = [str(column) for column in range(len(self.header.names))]
        return csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(
                delimiter=self.header.delimiter, quote_char=not self.is_strict and '"'
            ),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[] if self.is_strict else COMMONLY_MISSING,
                decimal_point=self.decimal or ".",
                check_utf8=False,
            ),
        )
