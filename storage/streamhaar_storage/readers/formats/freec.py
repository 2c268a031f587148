"""Readers for Control-FREEC's copy ratios (`_ratio.txt`) and its GC profile.

Both give only the start of each window, so the ends are inferred. The ratios are linear. FREEC
writes -1 for an unknown ratio, which needs no handling here because it has no logarithm.
"""

import re
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.batches import Columns, RowCoordinates
from streamhaar_storage.readers.columns.positions import find_position_columns
from streamhaar_storage.readers.columns.roles import assign_roles, describe_roles
from streamhaar_storage.readers.reading import Labels, Reading
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import Header, find_header, find_headerless_table
from streamhaar_storage.readers.text.table import Rows

# The columns of a GC profile, which has no header. Mappability is optional.
_CHROM, _START, _GC, _FRACTION_NOT_N, _MAPPABILITY = range(5)
# A number from 0 to 1, or FREEC's -1.
_FRACTION = re.compile(r"-?1([.,]0*)?|0([.,][0-9]*)?|[0-9]([.,][0-9]*)?[eE]-[0-9]+")


def read_freec_ratios(text: TextFile, options: ReadOptions) -> Reading | None:
    """Read Control-FREEC's `_ratio.txt`, or return None for any other file."""
    required = {"chromosome", "start", "ratio"}
    if not options.format:
        required.add("medianratio")
    header = find_header(text, required.issubset)
    if header is None:
        return None
    options = replace(options, value_columns=options.value_columns or ("Ratio",))
    coordinates = find_position_columns(header, options, zero_based=False)
    columns, samples, scale = assign_roles(header, coordinates, options)
    # For an exome, the Gene column holds the locus of each target, and no gene.
    variables = {
        name: column
        for name, column in columns.probe_variables.items()
        if header.keys[column] != "gene"
    }
    columns = replace(columns, probe_variables=variables)
    notes = describe_roles(header, columns)

    if columns.end is None and columns.locate is None:
        target_column = header.find("gene")
        columns = _with_window_ends(header, columns, target_column)
    value_keys = {header.keys[column] for column in columns.tracks["value"]}
    if value_keys <= {"ratio", "medianratio"}:
        scale = "linear"
    batches = columns.batches(header)
    return Reading("Control-FREEC", samples, scale, batches, header.first_row, notes=notes)


def find_gc_profile(text: TextFile) -> tuple[Header, Columns] | None:
    """Return the table of a GC profile and the roles of its columns, or None for any other file."""
    header = find_headerless_table(text, _is_gc_profile_row)
    if header is None or not all(map(_is_gc_profile_row, header.rows)):
        return None
    variables = {"gc": _GC}
    if len(header.names) == _MAPPABILITY + 1:
        variables["mappability"] = _MAPPABILITY
    columns = Columns(_CHROM, _START, zero_based=True, probe_variables=variables)
    return header, _with_window_ends(header, columns, target_column=None)


def _is_gc_profile_row(cells: list[str]) -> bool:
    """Return whether a row has only fractions after its start, where bedGraph would have an end."""
    if len(cells) - 1 not in (_FRACTION_NOT_N, _MAPPABILITY):
        return False
    return cells[_START].isdecimal() and all(map(_FRACTION.fullmatch, cells[_GC:]))


def _with_window_ends(header: Header, columns: Columns, target_column: int | None) -> Columns:
    """Return `columns`, changed so as to give each row an end."""
    start_column = columns.position or 0
    locate = partial(
        _read_windows,
        start_column=start_column,
        zero_based=columns.zero_based,
        width=_infer_window_width(header, start_column),
        target_column=target_column,
    )
    return replace(columns, locate=locate, text=[] if target_column is None else [target_column])


def _infer_window_width(header: Header, start_column: int) -> int:
    """Return the step between starts that at least half of the first rows share, or else 1."""
    starts = [int(cell) for cell in header.cells(start_column) if cell.isdecimal()]
    steps = Counter(later - earlier for earlier, later in pairwise(starts) if later > earlier)
    if not steps or len(starts) <= 2:
        return 1
    step, count = steps.most_common(1)[0]
    return step if 2 * count >= len(starts) else 1


def _read_windows(
    rows: Rows,
    chrom_column: int,
    start_column: int,
    zero_based: bool,
    width: int,
    target_column: int | None,
) -> RowCoordinates:
    """Return windows of `width` bases, except where a target such as 1:50000-50180 gives an end."""
    start = rows.positions(start_column)
    shift = 1 if zero_based else 0
    position = np.where(start < 0, -1, start + shift)
    end = position + width - 1
    if target_column is not None:
        matches = pc.extract_regex(rows.text(target_column), r":\d+-(?P<end>\d{1,15})$")
        (end_cells,) = matches.flatten()
        target_end = pc.fill_null(pc.cast(end_cells, pa.int64()), -1).to_numpy()
        end = np.where(target_end >= position, target_end, end)
    return RowCoordinates(Labels.from_cells(rows.raw(chrom_column)), position, end)
