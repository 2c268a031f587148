"""A table with a row for each sample."""

import pandas as pd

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
