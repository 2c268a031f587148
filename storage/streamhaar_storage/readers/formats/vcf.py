"""VCF with a log R ratio in FORMAT/LRR."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...lazy import Array
from ...options import ReadOptions
from ..cells import BadCellError, to_numbers
from ..columns import Columns
from ..header import find_header
from ..obeying import LAYOUT, SIDES, refuse_options
from ..reading import Labels, Reading
from ..roles import chosen
from ..table import Rows
from ..text import TextFile

_FORMAT = 8  # the column; the samples follow it


def read(text: TextFile, options: ReadOptions) -> Reading | None:
    if not (options.format or text.head[0].text.strip('" ').lower().startswith("##fileformat=vcf")):
        return None
    header = find_header(text, {"chrom", "pos", "ref", "alt", "info"}.issubset)
    if header is None:
        raise text.error(
            (text.body or text.head[-1:])[0].number, "the #CHROM line is missing; restore it"
        )
    samples = [column for column, name in enumerate(header.names) if column > _FORMAT and name]
    declared = any(line.text.startswith("##FORMAT=<ID=LRR,") for line in text.head)
    if not samples or not (
        declared or any("LRR" in keys.split(":") for keys in header.cells(_FORMAT))
    ):
        raise text.error(header.line, "this VCF has no FORMAT/LRR; export one with log R ratios")
    refuse_options(text, options, (*LAYOUT, *SIDES), "VCF", starts=1)
    wanted = [chosen(header, name) or 0 for name in options.value_columns]
    if not set(wanted) <= set(samples):
        raise text.error(header.line, "in a VCF, --value-column chooses samples; name one of them")
    samples = list(dict.fromkeys(wanted)) or samples
    columns = Columns(0, 1, text=[_FORMAT, *samples], extract=partial(_ratios, samples=samples))
    names = [header.names[column] for column in samples]
    return Reading("VCF", names, "log2", columns.batches(header), header.first_row)


def _ratios(rows: Rows, samples: list[int]) -> Array:
    layouts = Labels.of(rows.raw(_FORMAT))
    fields = [layout.split(":") for layout in layouts.names]
    places = np.array([keys.index("LRR") if "LRR" in keys else -1 for keys in fields], int)[
        layouts.codes
    ]
    calls = pc.split_pattern(pa.concat_arrays([rows.raw(column) for column in samples]), ":")
    offsets, place = calls.offsets.to_numpy(), np.tile(places, len(samples))
    absent = (place < 0) | (place >= np.diff(offsets))  # a call may drop its last fields
    cells = calls.values.take(pa.array(offsets[:-1] + place, mask=absent))
    try:
        with np.errstate(over="ignore"):
            return to_numbers(cells, ".").astype(np.float32).reshape(len(samples), len(rows))
    except BadCellError as bad:
        raise rows.error(bad.row % len(rows), f"in LRR, {bad.complaint}") from None
