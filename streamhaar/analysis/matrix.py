"""Samples by regions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from streamhaar.analysis.selection import Selection
from streamhaar.analysis.tables import (
    MAX_TABLE_ROWS,
    PartitionedTable,
    TablePartition,
    should_write_parts,
)
from streamhaar.method.records import Array
from streamhaar_storage.errors import InputError, format_names, warn
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.genome.agreeing import check_same_build
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.model.regions import fixed_bins, reassign_pseudoautosomal
from streamhaar_storage.writers import Outputs
from streamhaar_storage.writers.result_tables import (
    WideTableFormatter,
    check_table_path,
    write_sample_table,
    write_text_pieces,
)
from streamhaar_storage.writers.text import make_distinct

_CELLS, _TEXT_CELLS = 1 << 22, 1 << 20  # in a piece
_PART_CELLS = 1 << 24  # Parquet describes each column in each part, so they must be tall


def region_matrix(
    selection: Selection, regions: Any, value: str, encoding: str | None = None
) -> pd.DataFrame:
    return _frame(*_table(selection, regions, value, encoding))


def lazy_matrix(
    selection: Selection, regions: Any, value: str, encoding: str | None
) -> xr.DataArray:
    table, labels = _table(selection, regions, value, encoding)
    bands = [
        da.from_delayed(job.task, (job.size, len(labels)), np.float32) for job in table.jobs(_CELLS)
    ]
    coords = {"sample": selection.names, "region": labels.to_numpy(object)}
    return xr.DataArray(da.concatenate(bands), coords, ("sample", "region"), name=value)


def write_matrix(
    selection: Selection,
    location: Location,
    force: bool,
    regions: Any,
    value: str,
    encoding: str | None,
) -> int:
    """Returns the number of regions."""
    outputs = Outputs(force, [*selection.source.inputs, *gene_files(regions)])
    is_parquet = location.name.lower().endswith(".parquet")
    if not (is_parquet and should_write_parts(location, False, outputs)):
        check_table_path(location, outputs)
    table, labels = _table(selection := selection.computed(), regions, value, encoding)
    if not is_parquet:
        text = WideTableFormatter.of(selection.names, labels.tolist(), location)
        finish = partial(_lines, make=table.make, separator=text.separator)
        write_text_pieces(
            text.header, table.answers(_TEXT_CELLS, finish, text.names), location, outputs
        )
    elif should_write_parts(
        location, len(selection.rows) * len(labels) > 10 * MAX_TABLE_ROWS, outputs
    ):
        framed = replace(table, make=partial(_labelled, make=table.make, labels=labels))
        framed.write_parts(_PART_CELLS, location, pa.Table.from_pandas)
    else:
        write_sample_table(_frame(table, labels), location, outputs)
    return len(labels)


def _frame(table: PartitionedTable, labels: pd.Index) -> pd.DataFrame:
    names, done = table.selection.names, 0
    values = np.empty((len(names), len(labels)), np.float32)
    for means in table.answers(_CELLS):
        values[done : done + len(means)], done = means, done + len(means)
    return pd.DataFrame(values, pd.Index(names, name="sample"), labels, copy=False)


def _labelled(
    piece: TablePartition, make: Callable[[TablePartition], Array], labels: pd.Index
) -> pd.DataFrame:
    return pd.DataFrame(make(piece), pd.Index(piece.names, name="sample"), labels, copy=False)


def _lines(piece: TablePartition, make: Callable[[TablePartition], Array], separator: str) -> bytes:
    return WideTableFormatter.lines(piece.names, make(piece), separator)


def _table(
    selection: Selection, regions: Any, value: str, encoding: str | None
) -> tuple[PartitionedTable, pd.Index]:
    """Its pieces are arrays. With it come the regions' names."""
    column = matrix_column(selection, value)
    probes = selection.source.probes
    if isinstance(regions, int | np.integer):
        check_encoding(None, encoding)
        regions = fixed_bins(probes, int(regions), selection.region)
    else:
        check_build(probes, regions := region_table(regions, encoding))
    regions, first, stop = probe_spans(probes, regions, selection)
    chromosomes = np.unique(probes.chromosome_of(first))
    if "name" in regions:
        names = regions["name"].astype(str).tolist()
    else:
        names = [f"{c}:{s + 1}-{e}" for c, s, e in regions[["chrom", "start", "end"]].values]
    scale = None
    if selection.is_imported:
        scale, first, stop = _in_bases(probes, regions, first, stop)
    order = np.argsort(first)
    make = partial(_means, column=column, spans=(order, first[order], stop[order]), scale=scale)
    table = PartitionedTable(selection, make, len(names), ("first", "stop", column), chromosomes)
    return table, pd.Index(make_distinct(names, names), name="region")


def matrix_column(selection: Selection, value: str) -> str:
    if value not in ("mean", "call"):
        raise InputError(f"value must be mean or call; got {value!r}")
    return selection.call_column(None) if value == "call" else value


def gene_files(regions: Any) -> list[str]:
    """The place of `regions`, if they are a file."""
    is_file = regions is not None and not isinstance(regions, pd.DataFrame | int | np.integer)
    return [Location(regions).place] if is_file else []


def check_encoding(regions: Any, encoding: str | None) -> None:
    if encoding and not gene_files(regions):
        raise InputError("--encoding is for a file of genes; leave it out")


def region_table(regions: Any, encoding: str | None) -> pd.DataFrame:
    """From a file or a DataFrame."""
    check_encoding(regions, encoding)
    if not isinstance(regions, pd.DataFrame):
        from streamhaar_storage.ingest.genomes import regions_from

        regions = regions_from(Location(regions), encoding)
    if not {"chrom", "start", "end"} <= set(regions.columns):
        raise InputError("regions need the columns chrom, start and end (0-based); add them")
    return regions


def _in_bases(
    probes: Probes, regions: pd.DataFrame, first: Array, stop: Array
) -> tuple[Array, Array, Array]:
    """The bases before each probe, and the regions on that scale.

    Imported segments count by length, or a sample's mean would depend on the others' edges.
    """
    assert probes.end is not None
    starts, ends = np.asarray(probes.position[:]) - 1, np.asarray(probes.end[:])
    scale = np.append(0, np.cumsum(ends - starts))
    low = scale[first] + (regions["start"].to_numpy(np.int64) - starts[first]).clip(min=0)
    high = scale[stop] - (ends[stop - 1] - regions["end"].to_numpy(np.int64)).clip(min=0)
    low = np.minimum(low, scale[stop] - 1)
    return scale, low, np.maximum(high, low + 1)


def probe_spans(
    probes: Probes, regions: pd.DataFrame, selection: Selection
) -> tuple[pd.DataFrame, Array, Array]:
    """The regions in the selection, and the probes in each: the nearest one, if there is none."""
    start, end = (regions[name].to_numpy(np.int64) for name in ("start", "end"))
    chrom = reassign_pseudoautosomal(
        probes, chromosome_numbers(probes, regions["chrom"]), start, end
    )
    kept = chrom >= 0
    if (within := selection.region) is not None:
        kept = (chrom == within.chrom) & (end > within.start) & (start < within.end)
    if not kept.any():
        raise no_region_within(probes)
    if within is None and not kept.all():
        lacking = regions["chrom"][~kept].astype(str)
        warn(
            f"{len(lacking):,} of {len(kept):,} regions are left out, for they lie on chromosomes "
            f"that the result lacks: {format_names(lacking.unique().tolist())}"
        )
    first, stop, nearest = probes_under(probes, chrom[kept], start[kept], end[kept])
    empty = first >= stop
    return regions[kept], np.where(empty, nearest, first), np.where(empty, nearest + 1, stop)


def chromosome_numbers(probes: Probes, names: pd.Series) -> Array:
    """However they are spelled; -1 for one that has no probes."""
    codes, spellings = pd.factorize(names, use_na_sentinel=False)
    return np.asarray(np.array(probes.numbers_of(spellings), int)[codes])


def check_build(probes: Probes, regions: pd.DataFrame) -> None:
    from streamhaar_storage.ingest.genomes import regions_witness

    check_same_build(probes.witness("the samples"), regions_witness(regions))


def no_region_within(probes: Probes) -> InputError:
    return InputError(
        "no region lies in this result, whose chromosomes are "
        f"{format_names(probes.names.tolist())}; check the names"
    )


def by_chromosome(chrom: Array) -> dict[int, Array]:
    """The rows on each, leaving out those on none."""
    rows = pd.Series(chrom).groupby(chrom).indices
    return {int(number): here for number, here in rows.items() if number >= 0}


def probes_under(
    probes: Probes, chrom: Array, start: Array, end: Array
) -> tuple[Array, Array, Array]:
    """Each region's first probe, the one after its last, and the nearest in case it has none."""
    first, stop, nearest = np.zeros((3, len(chrom)), np.int64)
    positions, ends = probes.bases()
    for number, here in by_chromosome(chrom).items():
        offset, limit = probes.bounds[number : number + 2]
        position = np.asarray(positions[offset:limit])
        reach = position if ends is None else np.maximum.accumulate(np.asarray(ends[offset:limit]))
        left = np.searchsorted(reach, start[here], "right")
        right = np.searchsorted(position, end[here], "right")
        before, after = (left - 1).clip(0), left.clip(max=len(position) - 1)
        nearest[here] = offset + np.where(
            start[here] + 1 - reach[before] <= position[after] - end[here], before, after
        )
        first[here], stop[here] = offset + left, offset + right
    return first, stop, nearest


def _means(
    piece: TablePartition, column: str, spans: tuple[Array, Array, Array], scale: Array | None
) -> Array:
    from streamhaar.method.spans import average_over_spans

    samples, segments = piece.block
    firsts, stops = (np.ascontiguousarray(segments[name]) for name in ("first", "stop"))
    if scale is not None:
        firsts, stops = scale[firsts], scale[stops]
    offsets, values = np.append(0, samples["segments"].cumsum()), segments[column].astype(float)
    means = np.empty((len(samples), len(spans[0])), np.float32)
    average_over_spans(offsets, firsts, stops, values, *spans, means)
    return means
