"""The columns of `segments()`, with names exactly as they are."""

from contextlib import ExitStack
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from streamhaar_storage.writers.export import Export, as_frame


def write(export: Export) -> None:
    with export.open() as file, ExitStack() as stack:
        writer = None
        for cohort in export.cohorts:
            columns = cohort.call_columns + cohort.allele_columns
            framed = partial(as_frame, chromosomes=cohort.probes.names, columns=columns)
            for table in map(as_arrow, cohort.answers(framed, cohort.names)):
                writer = writer or stack.enter_context(pq.ParquetWriter(file, table.schema))
                writer.write_table(table)
                export.written += len(table)


def as_arrow(frame: pd.DataFrame) -> pa.Table:
    return pa.Table.from_pandas(frame, preserve_index=False)
