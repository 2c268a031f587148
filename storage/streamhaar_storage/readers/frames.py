"""A table in memory, shown to the readers as text, so that it follows the rules for any table."""

from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from ..errors import InputError
from ..location import Input, Location
from .text import TextFile


class FrameText(TextFile):
    def __init__(self, frame: pd.DataFrame) -> None:
        self.name, self.file_name, self.magic = "the DataFrame", "sample", b""
        self.doubts, self.split_lines = set(), {}
        frame = frame.reset_index([n for n in frame.index.names if n and n not in frame.columns])
        columns = [
            pa.array(column if column.dtype.kind in "iuf" else column.astype("string"))
            for _, column in frame.items()
        ]
        self._table = pa.table(columns, names=[str(name) for name in frame.columns])

    def error(self, line: int | None, message: str) -> InputError:
        row = f", row {line - 2}" if line and line > 1 else ""  # as `iloc` counts
        return InputError(f"{self.name}{row}: {message}")

    def _pieces(self, size: int) -> Iterator[bytes]:
        step = max(size // (12 * self._table.num_columns + 1), 1)
        for first in range(0, max(len(self._table), 1), step):
            text, style = (
                pa.BufferOutputStream(),
                csv.WriteOptions(include_header=not first, delimiter="\t"),
            )
            csv.write_csv(self._table.slice(first, step), text, style)
            yield text.getvalue().to_pybytes()


def open_text(source: Input, encoding: str | None = None) -> TextFile:
    """Any table as text, by its content."""
    return TextFile(source, encoding) if isinstance(source, Location) else FrameText(source)
