"""Tables with a row for each sample."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array
from streamhaar_storage.writers.export import joined_lines, safe_names
from streamhaar_storage.writers.output import Outputs


def check_table_path(path: Location, outputs: Outputs) -> None:
    if not path.name.lower().endswith((".tsv", ".csv", ".parquet")):
        raise InputError(f"{path}: its suffix names no format; use .tsv, .csv or .parquet")
    outputs.check(path)


def write_sample_table(table: pd.DataFrame, path: Location, outputs: Outputs) -> None:
    with outputs:
        if path.name.lower().endswith(".parquet"):
            table.to_parquet(outputs.stage(path))
            return
        table = table.set_axis(safe_names(list(table.index))).set_axis(
            safe_names(list(table.columns)), axis=1
        )
        staged, separator = outputs.stage(path), separator_of(path)
        table.to_csv(staged, sep=separator, index_label="sample", na_rep="NA", float_format="%.6g")


def stage_table(table: pd.DataFrame, path: Location, outputs: Outputs) -> None:
    """A small table with no index."""
    if path.name.lower().endswith(".parquet"):
        table.to_parquet(outputs.stage(path), index=False)
        return
    table = table.copy()
    for column in table.select_dtypes(exclude="number"):
        cells = table[column].astype(str)
        distinct = [cell for cell in cells.unique().tolist() if cell]
        table[column] = cells.map({"": ""} | dict(zip(distinct, safe_names(distinct), strict=True)))
    table.to_csv(outputs.stage(path), sep=separator_of(path), index=False, float_format="%.6g")


def separator_of(path: Location) -> str:
    return "," if path.name.lower().endswith(".csv") else "\t"


def write_text(header: bytes, pieces: Iterable[bytes], path: Location, outputs: Outputs) -> None:
    with outputs, outputs.stage(path).open("wb") as file:
        file.write(header)
        file.writelines(pieces)


class WideText(NamedTuple):
    """A table of numbers as `write_sample_table` writes it, but in pieces."""

    header: bytes
    names: Array  # as cells
    separator: str

    @staticmethod
    def of(names: Array, columns: list[str], path: Location) -> "WideText":
        separator = separator_of(path)
        rows, heads = (
            [f'"{name}"' if separator in name else name for name in safe_names(labels)]
            for labels in (names.tolist(), columns)
        )
        header = separator.join(["sample", *heads]) + "\n"
        return WideText(header.encode(), np.array(rows, object), separator)

    @staticmethod
    def lines(names: Array, values: Array, separator: str) -> bytes:
        """Neighbours share a segment's value, so each run of them is formatted once."""
        flat = values.ravel()
        bits = flat.view(f"u{flat.itemsize}")
        begins = np.append(True, bits[1:] != bits[:-1])
        words = ["NA" if value != value else f"{value:.6g}" for value in flat[begins].tolist()]
        cells = pa.array(words, pa.string()).take(begins.cumsum() - 1)
        rows = pa.ListArray.from_arrays(np.arange(0, flat.size + 1, values.shape[1]), cells)
        numbers = pc.binary_join(rows, separator)
        return joined_lines(
            pc.binary_join_element_wise(pa.array(names, pa.string()), numbers, separator)
        )
