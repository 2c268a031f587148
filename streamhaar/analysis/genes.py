"""A row for each sample and gene."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from streamhaar.analysis.gene_means import OWN, own_means
from streamhaar.analysis.gene_probes import Genes, find_genes, names_in
from streamhaar.analysis.matrix import gene_files
from streamhaar.analysis.selection import Selection
from streamhaar.analysis.tables import (
    MAX_TABLE_ROWS,
    PartitionedTable,
    TablePartition,
    should_write_parts,
)
from streamhaar.method.records import Array
from streamhaar.stages.source_cohort import CohortLike
from streamhaar.version import code_identity
from streamhaar_storage.fs.identity import digest
from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import iter_pieces
from streamhaar_storage.model.segments import COPY_COLUMNS, EVIDENCE, SECOND_STATE, has_loh
from streamhaar_storage.writers import Outputs
from streamhaar_storage.writers.result_tables import (
    LONG_PARQUET_OPTIONS,
    LongTableFormatter,
    check_table_path,
    long_frame_to_arrow,
    write_arrow_pieces,
    write_text_pieces,
)

_ROWS = 1 << 18  # in a piece that comes to the client
_PART_ROWS = 1 << 20  # in one that stays with the workers
_ALTERED_ROWS = 1 << 22  # before the neutral are left out
_PLACES = ("chrom", "start", "end", "first", "stop")
_CALLS = ("loss", "neutral", "gain")


def knows_genes(selection: Selection) -> bool:
    """Whether any of its probes names a gene."""
    column = selection.source.probe_variables.get("gene")
    return column is not None and any(
        names_in(label) for _, labels in iter_pieces(column) for label in pd.unique(labels)
    )


def gene_table(
    selection: Selection, regions: Any, cohort: CohortLike | None, encoding: str | None
) -> pd.DataFrame:
    return _table(selection, find_genes(selection, regions, encoding), cohort).frame(_ROWS)


def lazy_genes(
    selection: Selection, regions: Any, cohort: CohortLike | None, encoding: str | None
) -> Any:
    return _table(selection, find_genes(selection, regions, encoding), cohort).lazy(_PART_ROWS)


def write_genes(
    selection: Selection,
    location: Location,
    force: bool,
    regions: Any = None,
    cohort: CohortLike | None = None,
    encoding: str | None = None,
) -> int:
    """Streams the table. Returns the number of rows."""
    outputs = Outputs(force, [*selection.source.inputs, *gene_files(regions)])
    is_parquet = location.name.lower().endswith(".parquet")
    if not (is_parquet and should_write_parts(location, False, outputs)):
        check_table_path(location, outputs)
    genes = find_genes(selection, regions, encoding)
    table = _table(selection := selection.computed(), genes, cohort)
    rows, empty = len(selection.rows) * table.width, table.empty()
    if not is_parquet:
        text = LongTableFormatter.of(empty, location, sample=selection.names)
        lines = table.answers(_ROWS, partial(_then, table.make, text.lines))
        write_text_pieces(text.header, lines, location, outputs)
    elif should_write_parts(location, rows > MAX_TABLE_ROWS, outputs):
        table.write_parts(_PART_ROWS, location, long_frame_to_arrow, **LONG_PARQUET_OPTIONS)
    else:
        tables = table.answers(_ROWS, partial(_then, table.make, long_frame_to_arrow))
        write_arrow_pieces(tables, empty, location, outputs)
    return rows


def write_altered_genes(selection: Selection, genes: Genes, folder: Location) -> None:
    """The rows with a gain, a loss or LOH, as Parquet parts. It reads no signal.

    Parts whose samples have the same segments and calls as before are kept.
    """
    table, probes = _from_segments(selection, genes, only_altered=True), selection.source.probes
    about = (
        genes.spans.to_json(orient="values"),
        genes[1:],
        probes.sex_chromosomes,
        selection.call_columns,
    )
    complete = {*table.empty().columns} - {*COPY_COLUMNS, "loh", EVIDENCE}
    arrow, recipe = partial(long_frame_to_arrow, complete=complete), digest(code_identity(), *about)
    table.write_parts(_ALTERED_ROWS, folder, arrow, recipe, **LONG_PARQUET_OPTIONS)


def _table(selection: Selection, genes: Genes, cohort: CohortLike | None) -> PartitionedTable:
    table = _from_segments(selection, genes, only_altered=False)
    return replace(table, more=own_means(selection, genes, cohort))


def _from_segments(selection: Selection, genes: Genes, only_altered: bool) -> PartitionedTable:
    columns = (*_PLACES, "mean", *selection.call_columns)
    rows = _Rows(selection, genes, only_altered)
    chromosomes = np.unique(genes.chrom[genes.chrom >= 0])
    return PartitionedTable(selection, rows.of, len(genes.spans), columns, chromosomes)


def _then(first: Any, second: Any, piece: TablePartition) -> Any:
    return second(first(piece))


class _Rows:
    """What a worker needs to make the table's rows. Their text is categorical."""

    def __init__(self, selection: Selection, genes: Genes, only_altered: bool) -> None:
        probes = selection.source.probes
        self.call_columns = tuple(n for n in selection.call_columns if n not in SECOND_STATE)
        self.finder, self.sizes = SegmentFinder(genes, len(probes), self.call_columns), genes.sizes
        text = genes.spans.select_dtypes(exclude="number")
        spans = genes.spans.astype(dict.fromkeys(text, "category"))
        self.spans = {name: column.values for name, column in spans.items()}
        self.is_imported, self.only_altered = selection.is_imported, only_altered
        self.probes = probes if "copies" in self.call_columns else None  # for LOH
        self.sex_chromosomes = probes.sex_chromosomes  # found here, where the positions are

    def of(self, piece: TablePartition) -> pd.DataFrame:
        samples, segments = piece.block
        loh = np.zeros(len(segments), bool)
        if self.probes is not None:
            loh = has_loh(segments, piece.sexes[segments["sample"]], self.probes)
        wanted = np.append((segments["call"] != 0) | loh, False) if self.only_altered else None
        found = self.finder.place(segments, samples["segments"], loh, wanted)
        sample, gene, count, chosen, lowest, highest = found.astype(np.intp)
        unmeasured, means = count == 0, np.append(segments["mean"], np.nan)
        calls = {n: _call_column(n, segments[n], chosen, unmeasured) for n in self.call_columns}
        copies = {name: calls.pop(name) for name in COPY_COLUMNS if name in calls}
        if copies:
            is_unknown = np.isnan(copies["minor"])
            copies["loh"] = pd.arrays.BooleanArray(np.append(loh, False)[chosen], is_unknown)
        evidence = {name: calls.pop(name) for name in [EVIDENCE] if name in calls}
        own = {} if self.only_altered else self._own(piece, unmeasured)
        columns = {
            "sample": pd.Categorical.from_codes(
                sample, pd.Index(piece.names, dtype="str"), validate=False
            ),
            **{name: values.take(gene) for name, values in self.spans.items()},
            **{name: own.pop(name) for name in ("probes", "mean") if name in own},
            **calls,
            "segment_mean": means[chosen],
            "segments": count,
            "lowest": means[lowest],
            "highest": means[highest],
        }
        return pd.DataFrame(columns | copies | own | evidence, copy=False)

    def _own(self, piece: TablePartition, unmeasured: Array) -> dict[str, Any]:
        if piece.more:
            own = np.concatenate(piece.more).ravel()
        else:
            own = np.empty(len(unmeasured), OWN)
            own["probes"], own["mean"] = np.tile(self.sizes, len(piece.names)), np.nan
            own["blind"] = -1
        counts = np.where(unmeasured, 0, own["probes"]).astype(np.int64)
        return {
            # Imported segments do not say where their probes lay.
            "probes": pd.arrays.IntegerArray(counts, ~unmeasured) if self.is_imported else counts,
            "mean": np.where(unmeasured, np.nan, own["mean"]),
            "blind": pd.arrays.IntegerArray(own["blind"].astype(np.int64), own["blind"] < 0),
        }


def _call_column(name: str, values: Array, chosen: Array, unmeasured: Array) -> Any:
    if name == "call":
        return pd.Categorical.from_codes(np.append(values + 1, np.int8(-1))[chosen], _CALLS)
    if values.dtype.kind == "f":
        return np.append(values, values.dtype.type(np.nan))[chosen]
    return pd.arrays.IntegerArray(
        np.append(values, values.dtype.type(0))[chosen], unmeasured.copy()
    )


class SegmentFinder:
    """Which of a sample's segments each gene lies in."""

    def __init__(self, genes: Genes, probes: int, call_columns: tuple[str, ...]) -> None:
        start, end = (genes.spans[name].to_numpy(np.int64) for name in ("start", "end"))
        sizes, self.call_columns = genes.sizes, call_columns
        self.genes = np.column_stack(
            [genes.chrom, start, end, sizes.cumsum() - sizes, sizes.cumsum()]
        )
        self.order, self.probe = np.lexsort([start, genes.chrom]), genes.probe.astype(np.int64)

    def place(
        self, segments: Array, counts: Array, loh: Array, wanted: Array | None = None
    ) -> Array:
        """See `place_genes`. The samples have `counts` of the segments each."""
        from streamhaar.method.spans import place_genes

        # The most altered wins: a gene that has lost a part is broken, however small the part.
        calls = [np.abs(segments[name]) for name in ("level", "call") if name in self.call_columns]
        means = np.array(segments["mean"])
        strength = np.argsort(np.lexsort([np.abs(means), loh, *calls]))
        wanted = np.ones(len(segments) + 1, bool) if wanted is None else wanted
        places = np.column_stack([segments[name] for name in _PLACES])
        found = np.empty((6, len(counts) * len(self.genes)), np.int32)
        about = np.append(0, counts.cumsum()), places, means, strength, wanted
        # Arrays that have travelled may be read-only, which would compile the kernel again.
        genes, order, probe = (
            np.require(one, None, "W") for one in (self.genes, self.order, self.probe)
        )
        return found[:, : place_genes(*about, genes, order, probe, found)]

    def of(self, segments: Array, loh: Array | None = None) -> Array:
        """For one sample: each gene's `segments`, and its chosen one's mean and call columns."""
        loh = np.zeros(len(segments), bool) if loh is None else loh
        _, _, count, chosen, _, _ = self.place(segments, np.array([len(segments)]), loh)
        calls = [(name, segments.dtype[name]) for name in self.call_columns]
        held = np.zeros(len(count), [("segments", "i8"), ("segment_mean", "f8"), *calls])
        held["segments"], held["segment_mean"] = count, np.append(segments["mean"], np.nan)[chosen]
        for name in self.call_columns:
            held[name] = np.append(segments[name], 0)[chosen]
        return held
