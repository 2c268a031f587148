"""The columns of `segments()`, with names exactly as they are."""

from contextlib import ExitStack

import pyarrow as pa
import pyarrow.parquet as pq

from .export import Export, as_frame


def write(export: Export) -> None:
    with export.open() as file, ExitStack() as stack:
        writer = None
        for cohort, rows, _ in export.frames(safe_samples=False, safe_chromosomes=False):
            columns = cohort.call_columns + cohort.allele_columns
            frame = as_frame(rows, cohort.names, cohort.probes.names, columns)
            table = pa.Table.from_pandas(frame, preserve_index=False)
            writer = writer or stack.enter_context(pq.ParquetWriter(file, table.schema))
            writer.write_table(table)
