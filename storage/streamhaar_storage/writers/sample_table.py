"""Tables with a row for each sample, or with many rows for each."""

from collections.abc import Iterable, Iterator
from itertools import chain

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ..errors import InputError
from ..location import Location
from .export import safe_names
from .output import Outputs


def check_table_path(path: Location, outputs: Outputs) -> None:
    if not path.name.lower().endswith((".tsv", ".csv", ".parquet")):
        raise InputError(f"{path}: its suffix names no format; use .tsv, .csv or .parquet")
    outputs.check(path)


def write_sample_table(table: pd.DataFrame, path: Location, outputs: Outputs) -> None:
    with outputs:
        if (name := path.name.lower()).endswith(".parquet"):
            table.to_parquet(outputs.stage(path))
            return
        table = table.set_axis(safe_names(list(table.index))).set_axis(
            safe_names(list(table.columns)), axis=1
        )
        separator = "," if name.endswith(".csv") else "\t"
        staged = outputs.stage(path)
        table.to_csv(staged, sep=separator, index_label="sample", na_rep="NA", float_format="%.6g")


def stage_table(table: pd.DataFrame, path: Location, outputs: Outputs) -> None:
    """A small table with no index."""
    if (name := path.name.lower()).endswith(".parquet"):
        table.to_parquet(outputs.stage(path), index=False)
        return
    table = table.copy()
    for column in table.select_dtypes(exclude="number"):
        cells = table[column].astype(str)
        distinct = [cell for cell in cells.unique().tolist() if cell]
        table[column] = cells.map({"": ""} | dict(zip(distinct, safe_names(distinct), strict=True)))
    separator = "," if name.endswith(".csv") else "\t"
    table.to_csv(outputs.stage(path), sep=separator, index=False, float_format="%.6g")


def write_long_table(frames: Iterable[pd.DataFrame], path: Location, outputs: Outputs) -> int:
    """Stream one frame or more, and count the rows. Text is categorical, alike in every frame."""
    from pyarrow import parquet

    frames, name, rows = iter(frames), path.name.lower(), 0
    first = next(frames)
    labels = {c: first[c].cat.categories.tolist() for c in first.select_dtypes("category")}
    is_text, separator = not name.endswith(".parquet"), "," if name.endswith(".csv") else "\t"
    if is_text:
        labels = {column: safe_names(names) for column, names in labels.items()}
    tables = _as_tables(chain([first], frames), labels, is_text)
    with outputs, outputs.stage(path).open("wb") as file:
        head = next(tables)
        if is_text:
            file.write((separator.join(first.columns) + "\n").encode())
            quote = any(separator in label for names in labels.values() for label in names)
            style = "needed" if quote else "none"
            how = csv.WriteOptions(include_header=False, delimiter=separator, quoting_style=style)
            writer = csv.CSVWriter(file, head.schema, write_options=how)
        else:
            writer = parquet.ParquetWriter(file, head.schema)
        with writer:
            for table in chain([head], tables):
                writer.write_table(table)
                rows += len(table)
    return rows


def _as_tables(
    frames: Iterable[pd.DataFrame], labels: dict[str, list[str]], is_text: bool
) -> Iterator[pa.Table]:
    words = {column: pa.array(names, pa.string()) for column, names in labels.items()}

    def cells(column: pd.Series) -> pa.Array:
        values = pa.array(column)
        if column.name in words:
            values = words[column.name].take(values.indices)
        elif is_text and pa.types.is_floating(values.type):
            values = pa.array(column.astype(float).round(6) + 0.0)  # and no negative zero
        return pc.cast(values, pa.string()).fill_null("NA") if is_text else values

    return (pa.table({name: cells(column) for name, column in f.items()}) for f in frames)
