"""Tables with many rows for each sample, from frames whose text is categorical."""

from collections.abc import Container, Iterable
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array
from streamhaar_storage.writers.export import safe_names
from streamhaar_storage.writers.output import Outputs
from streamhaar_storage.writers.sample_table import separator_of

# Without Arrow's schema, labels are read back as plain text. Statistics would serve only `sample`.
PARQUET: dict[str, Any] = {"store_schema": False, "write_statistics": ["sample"]}


class LongText(NamedTuple):
    header: bytes
    separator: str
    is_quoted: bool
    renamed: dict[str, dict[str, str]]  # by column: the labels that were not safe

    @staticmethod
    def of(empty: pd.DataFrame, path: Location, **labels: Array) -> "LongText":
        """`labels` are all of a column's, where each frame knows only its own."""
        separator, is_quoted, renamed = separator_of(path), False, {}
        for column in empty.select_dtypes("category"):
            names = labels.get(column, empty[column].cat.categories).tolist()
            safe = safe_names(names)
            renamed[column] = {a: b for a, b in zip(names, safe, strict=True) if a != b}
            is_quoted |= any(separator in name for name in safe)
        header = separator.join(empty.columns) + "\n"
        return LongText(header.encode(), separator, is_quoted, renamed)

    def lines(self, frame: pd.DataFrame) -> bytes:
        table = pa.table({name: self._cells(column) for name, column in frame.items()})
        style, sink = "needed" if self.is_quoted else "none", pa.BufferOutputStream()
        how = csv.WriteOptions(include_header=False, delimiter=self.separator, quoting_style=style)
        csv.write_csv(table, sink, how)
        return bytes(sink.getvalue().to_pybytes())

    def _cells(self, column: pd.Series) -> pa.Array:
        if renamed := self.renamed.get(str(column.name)):
            column = column.cat.rename_categories(renamed)
        if column.dtype.kind != "f":
            return pc.cast(pa.array(column), pa.string()).fill_null("NA")
        # Neighbours share a segment's value, so each run of them is formatted once.
        runs = pc.run_end_encode(pa.array(column.astype(float).round(6) + 0.0))  # no negative zero
        words = pc.cast(runs.values, pa.string()).fill_null("NA")
        return pc.run_end_decode(pa.RunEndEncodedArray.from_arrays(runs.run_ends, words))


def as_arrow(frame: pd.DataFrame, complete: Container[str] = ()) -> pa.Table:
    """With one schema, however many labels a frame has.

    `complete` columns never lack a value, and are written faster for saying so.
    """
    columns, fields = [], []
    for name, column in frame.items():
        values = pa.array(column.values, from_pandas=name not in complete)
        if pa.types.is_dictionary(values.type):
            labels = values.dictionary.cast(pa.string())
            values = pa.DictionaryArray.from_arrays(
                values.indices.cast("int32"), labels, safe=False
            )
        columns.append(values)
        fields.append(pa.field(name, values.type, nullable=name not in complete))
    return pa.table(columns, schema=pa.schema(fields))


def write_arrow(
    tables: Iterable[pa.Table], empty: pd.DataFrame, path: Location, outputs: Outputs
) -> None:
    from pyarrow import parquet

    schema = as_arrow(empty).schema
    with outputs, parquet.ParquetWriter(outputs.stage(path), schema, **PARQUET) as writer:
        for table in tables:
            writer.write_table(table)
