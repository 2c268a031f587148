"""Illumina's FinalReport, a row for each sample and probe, and PennCNV's wide signal files."""

from dataclasses import replace

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.roles import (
    has_places,
    notes_on,
    place_columns,
    signal_columns,
)
from streamhaar_storage.readers.reading import Batch, Reading
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import Header, find_header, key


def read_final_report(text: TextFile, options: ReadOptions) -> Reading | None:
    marker = next(
        (line for line in text.head[:100] if "[" in line.text and key(line.text[:200]) == "data"),
        None,
    )
    header = find_header(text, {"snpname", "logrratio"}.issubset, marker.number if marker else 0)
    if (
        marker
        and not header
        and not find_header(text, lambda keys: has_places(keys, options), marker.number)
    ):
        message = (
            "this FinalReport has no Log R Ratio; export it in the standard layout, with that "
            "column"
        )
        raise text.error(marker.number + 1, message)
    return _read(header, options, "Illumina FinalReport") if header else None


def read_penncnv(text: TextFile, options: ReadOptions) -> Reading | None:
    header = find_header(
        text, lambda keys: "name" in keys and any(k.endswith("logrratio") for k in keys)
    )
    return _read(header, options, "PennCNV signal") if header else None


def _read(header: Header, options: ReadOptions, format: str) -> Reading:
    if not (
        options.chrom_column or options.position_column or has_places(set(header.keys), options)
    ):
        message = "its probes have names but no positions; give the array's map with --probe-map"
        raise header.text.error(header.line, message)
    columns, samples, scale = signal_columns(header, place_columns(header, options), options)
    batches = replace(columns, mend=_without_unmapped).batches(header)
    return Reading(
        format,
        samples,
        scale,
        batches,
        header.first_row,
        notes=notes_on(header, columns),
        has_no_replicates=True,
    )


def _without_unmapped(batch: Batch) -> Batch:
    return batch.without(batch.position == 0, "at position 0")
