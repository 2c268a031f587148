"""Agilent Feature Extraction: three tables, of which the last has a row for each feature."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.batches import Columns, Places
from streamhaar_storage.readers.columns.choosing import as_named
from streamhaar_storage.readers.columns.obeying import LAYOUT, refuse_options
from streamhaar_storage.readers.columns.roles import chosen
from streamhaar_storage.readers.reading import Batch, Labels, Reading
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import find_header
from streamhaar_storage.readers.text.table import Rows

_PLACE = r"^(?P<chrom>[^:\s]+):(?P<one>\d{1,15})-(?P<other>\d{1,15})$"


def read(text: TextFile, options: ReadOptions) -> Reading | None:
    header = find_header(
        text,
        lambda keys: "logratio" in keys and not keys.isdisjoint(("features", "systematicname")),
    )
    if header is None:
        return None
    refuse_options(text, options, LAYOUT, "Agilent's files, without --format table", starts=1)
    if len(options.value_columns) > 1:
        raise text.error(header.line, "Agilent's files hold one sample; give one --value-column")
    if options.weight_column:
        refuse_options(text, options, ["error_column"], "a table with a --weight-column")
    if options.intensity_column:
        refuse_options(text, options, ["channel_columns"], "a table with values and intensities")
    value = chosen(header, next(iter(options.value_columns), None), ["logratio"]) or 0
    is_usual = header.keys[value] == "logratio"
    scale = "log10" if is_usual else as_named(header, [value], options)[1]
    usual_error = ["logratioerror"] if is_usual and not options.weight_column else []
    found = {
        "value": value,
        "error": chosen(header, options.error_column, usual_error),
        "weight": chosen(header, options.weight_column),
        "intensity": chosen(header, options.intensity_column),
        "control": header.find("controltype"),
    }
    names = options.channel_columns or (None, None)
    channels = [
        chosen(header, name, [f"{dye}processedsignal"])
        for name, dye in zip(names, "rg", strict=True)
    ]
    place = header.need("systematicname", "chrcoord", called="SystematicName")
    if not any(":" in cell for cell in header.cells(place)) and "chrcoord" in header.keys:
        place = header.need("chrcoord")  # some designs put an accession in SystematicName
    columns = Columns(
        chrom=place,
        tracks={track: [column] for track, column in found.items() if column is not None},
        channels=[] if None in channels else [column for column in channels if column is not None],
        locate=_locate,
        mend=_without_controls,
    )
    batches = columns.batches(header)
    notes = (f"values from {header.names[value]!r}",)
    return Reading(
        "Agilent Feature Extraction", [text.stem], scale, batches, header.first_row, notes=notes
    )


def _locate(rows: Rows, column: int) -> Places:
    parts = pc.extract_regex(rows.text(column), _PLACE).flatten()
    one, other = (pc.fill_null(pc.cast(part, pa.int64()), -1).to_numpy() for part in parts[1:])
    return Labels.of(parts[0]), np.minimum(one, other), np.maximum(one, other)


def _without_controls(batch: Batch) -> Batch:
    tracks = dict(batch.tracks)
    kinds = tracks.pop("control", np.zeros((1, len(batch.position))))[0]
    return replace(batch, tracks=tracks).without(np.abs(kinds) > 0, "controls")
