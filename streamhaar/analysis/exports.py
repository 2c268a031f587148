"""The segments as a table, and as files for other tools."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from streamhaar.analysis.selection import Selection, overlapping
from streamhaar.analysis.tables import (
    MAX_TABLE_ROWS,
    PartitionedTable,
    TablePartition,
    should_write_parts,
)
from streamhaar.execution.sources import ComputedSegments
from streamhaar.method.records import Array
from streamhaar.version import code_identity
from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.identity import digest
from streamhaar_storage.fs.location import Location
from streamhaar_storage.model.regions import Region
from streamhaar_storage.stores.results import SEGMENT_CHUNK
from streamhaar_storage.writers import Outputs, choose_format, write_export
from streamhaar_storage.writers.export import frame_to_arrow, segments_to_frame


def segment_table(selection: Selection) -> PartitionedTable:
    columns = selection.call_columns + selection.allele_columns
    frame = partial(segments_to_frame, chromosomes=selection.source.probes.names, columns=columns)
    return _table(selection, frame)


def export(
    selection: Selection, path: Location, format: str | None, force: bool, **options: Any
) -> int:
    """Returns the number of segments written."""
    source, format = selection.source, choose_format(path, format)
    outputs, segmentation = Outputs(force, source.inputs), selection.segmentation()
    if format == "gistic" and selection.region is not None:
        raise InputError(f"{path}: GISTIC2 needs whole samples; leave out the region")
    if format == "cnv48":
        options["first_base"] = source.provenance["input"].get("first_base", 1)
    if isinstance(source, ComputedSegments) and selection.region is None:
        count = int(source.samples["segments"][selection.rows].sum())
        if format == "parquet" and should_write_parts(path, count > MAX_TABLE_ROWS, outputs):
            write_segment_parts(selection, path)
            return count
        if count > SEGMENT_CHUNK:  # fewer would be one task
            segmentation = replace(segmentation, mapped=partial(_mapped, selection))
    return write_export([segmentation], path, format, outputs, **options)


def write_segment_parts(selection: Selection, folder: Location) -> None:
    """Parts whose samples have the same segments and calls as before are kept."""
    columns = selection.call_columns + selection.allele_columns
    recipe = digest(code_identity(), selection.source.probes.names, columns)
    segment_table(selection).write_parts(0, folder, frame_to_arrow, recipe)


def _mapped(
    selection: Selection, function: Callable[[Array, Array], Any], names: Array
) -> Iterator[Any]:
    return _table(selection, function).answers(0, None, names)


def _table(selection: Selection, function: Callable[[Array, Array], Any]) -> PartitionedTable:
    make = partial(_of_segments, function=function, region=selection.region)
    return PartitionedTable(selection, make, chromosomes=selection.chromosomes)


def _of_segments(
    piece: TablePartition, function: Callable[[Array, Array], pd.DataFrame], region: Region | None
) -> pd.DataFrame:
    return function(overlapping(piece.block.segments, region), piece.names)
