"""Control-FREEC's `_ratio.txt` and GC profile. Its -1 means "unknown", and has no logarithm."""

import re
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.batches import Columns, Places
from streamhaar_storage.readers.columns.roles import notes_on, place_columns, signal_columns
from streamhaar_storage.readers.reading import Labels, Reading
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import Header, find_header, headerless
from streamhaar_storage.readers.text.table import Rows

_SHARE = re.compile(r"-?1([.,]0*)?|0([.,][0-9]*)?|[0-9]([.,][0-9]*)?[eE]-[0-9]+")


def read(text: TextFile, options: ReadOptions) -> Reading | None:
    needed = {"chromosome", "start", "ratio"} | (set() if options.format else {"medianratio"})
    if (header := find_header(text, needed.issubset)) is None:
        return None
    options = replace(options, value_columns=options.value_columns or ("Ratio",))
    places = place_columns(header, options, zero_based=False)
    columns, samples, scale = signal_columns(header, places, options)
    kept = {name: at for name, at in columns.probe_variables.items() if header.keys[at] != "gene"}
    columns = replace(columns, probe_variables=kept)  # its `Gene` holds places
    notes = notes_on(header, columns)
    if columns.end is None and columns.locate is None:
        target = header.find("gene")
        locate = partial(_windows, places=columns, target=target, width=_step(header, columns))
        columns = replace(columns, locate=locate, text=[] if target is None else [target])
    named = {header.keys[column] for column in columns.tracks["value"]}
    scale = "linear" if named <= {"ratio", "medianratio"} else scale
    batches = columns.batches(header)
    return Reading("Control-FREEC", samples, scale, batches, header.first_row, notes=notes)


def gc_profile(text: TextFile) -> tuple[Header, Columns] | None:
    """No header: chromosome, start, GC, the share that is not N, and perhaps mappability."""
    header = headerless(text, _is_gc_row)
    if header is None or not all(map(_is_gc_row, header.rows)):
        return None
    places = Columns(0, 1, zero_based=True)
    locate = partial(_windows, places=places, target=None, width=_step(header, places))
    variables = {"gc": 2} | ({"mappability": 4} if len(header.names) == 5 else {})
    return header, replace(places, locate=locate, probe_variables=variables)


def _is_gc_row(cells: list[str]) -> bool:
    """A bedGraph has an end where this has a share."""
    return len(cells) in (4, 5) and cells[1].isdecimal() and all(map(_SHARE.fullmatch, cells[2:]))


def _step(header: Header, places: Columns) -> int:
    """The file gives only starts, so a window is as wide as their usual step, if they have one."""
    starts = [int(cell) for cell in header.cells(places.position or 0) if cell.isdecimal()]
    steps = Counter(b - a for a, b in pairwise(starts) if b > a).most_common(1)
    return steps[0][0] if steps and 2 * steps[0][1] >= len(starts) > 2 else 1


def _windows(rows: Rows, chrom: int, places: Columns, target: int | None, width: int) -> Places:
    """For an exome, `Gene` holds each target, as 1:50000-50180."""
    start = rows.positions(places.position or 0)
    position = np.where(start < 0, -1, start + places.zero_based)
    end = position + width - 1
    if target is not None:
        (ends,) = pc.extract_regex(rows.text(target), r":\d+-(?P<end>\d{1,15})$").flatten()
        stated = pc.fill_null(pc.cast(ends, pa.int64()), -1).to_numpy()
        end = np.where(stated >= position, stated, end)
    return Labels.of(rows.raw(chrom)), position, end
