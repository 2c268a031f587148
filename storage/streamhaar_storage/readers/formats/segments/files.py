"""One file of segments, as a table: 0-based and half-open, with log2 ratios."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array
from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.batches import plain_chromosome
from streamhaar_storage.readers.formats.segments.copies import states_of
from streamhaar_storage.readers.formats.segments.layouts import Layout, segment_layout
from streamhaar_storage.readers.formats.segments.scales import as_log2
from streamhaar_storage.readers.text.cells import is_missing, to_numbers
from streamhaar_storage.readers.text.containers import open_text
from streamhaar_storage.readers.text.table import Rows, TableParser

_CALLS = ("loss", "neutral", "gain")


def read_segments(location: Location, options: ReadOptions) -> pd.DataFrame:
    """`sample`, `chrom`, `start`, `end`, `mean`, and whatever else of a result the file has."""
    layout = segment_layout(text := open_text(location, options.encoding))
    values = [*layout.copies.values(), *([] if layout.value is None else [layout.value])]
    numbers = [*values, *(at for name, at in layout.more.items() if name != "call")]
    texts = [layout.chrom, *values, *layout.more.values()]  # as text, for full precision
    texts += [layout.sample] if isinstance(layout.sample, int) else []
    table = TableParser(layout.header, texts, [layout.start, layout.end], numbers)
    frames = list(table.map(partial(_frame, layout=layout), 2))
    if not any(frame.filter(["mean", "total"]).notna().any(axis=None) for frame in frames):
        raise text.error(layout.header.first_row, "no segment has a value; check the file")
    found = pd.concat(frames, ignore_index=True)
    found["mean"] = as_log2(found, layout, options.scale)
    if blank := int(found["mean"].isna().sum()):
        text.doubts.add(f"segments left out for want of a value or of probes: {blank:,}")
    if layout.copies and (is_reversed := found["end"] < found["start"]).any():
        chrom, start, end = found.loc[is_reversed.idxmax(), ["chrom", "start", "end"]]
        count = f"{is_reversed.sum():,}, such as {chrom}:{start}-{end}"
        text.doubts.add(f"segments left out since they start after their end: {count}")
        found.loc[is_reversed, "mean"] = np.nan
    first_base = _first_base(found, layout) if options.starts is None else options.starts
    found["start"] = (found["start"] - first_base).clip(lower=0)
    found.attrs["first_base"] = first_base
    text.warn_of_doubts()
    return found


def _frame(rows: Rows, layout: Layout) -> pd.DataFrame:
    start, end = rows.positions(layout.start), rows.positions(layout.end)
    mean, states = np.full(len(start), np.nan), {}
    if layout.value is not None:
        mean[:] = rows.convert(_floats, rows.raw(layout.value), layout.value)
    if layout.copies:
        given = {n: rows.convert(_floats, rows.raw(at), at) for n, at in layout.copies.items()}
        states = states_of(given, rows.refuse)
    if (counted := layout.more.get("probes")) is not None and (end < start).any():
        # CNVkit leaves such husks where it cuts a segment.
        mean[(end < start) & (rows.convert(_floats, rows.raw(counted), counted) == 0)] = np.nan
    has_value = ~np.isnan(mean) | ~np.isnan(states.get("total", np.nan))
    spelt = rows.text(layout.chrom).to_pandas()
    chrom = spelt.map({name: plain_chromosome(name) for name in spelt.unique()})
    sample: Any = layout.sample
    if isinstance(sample, int):
        sample = rows.text(sample).to_pandas()
        rows.refuse(has_value & (sample == ""), "the segment has no sample; name it on every row")
    rows.refuse(
        has_value & chrom.isin(list(filter(is_missing, chrom.unique()))),
        "the segment has no chromosome; correct it",
    )
    # Sequenza leaves a reversed segment now and then.
    misplaced = has_value & ((start < 0) | (end < (0 if layout.copies else start)))
    rows.refuse(
        misplaced, "the start or end is missing, or the start lies after the end; correct it"
    )
    rows.refuse(mean == np.inf, "the segment's value is infinite; correct it, or write NA")
    columns = {"sample": sample, "chrom": chrom, "start": start, "end": end, "mean": mean}
    for name, at in layout.more.items():
        if name == "call":
            codes = pc.index_in(pc.utf8_lower(rows.text(at)), pa.array(_CALLS))
            rows.refuse(codes.is_null(), "the call must be loss, neutral or gain; correct it")
            columns[name] = codes.to_numpy() - 1
        else:
            columns[name] = rows.convert(_floats, rows.raw(at), at)
    if "level" in columns:
        rows.refuse(
            ~np.isin(columns["level"], range(-2, 3)), "the level must be -2 to 2; correct it"
        )
    if (count := columns.get("probes")) is not None:
        # Some programs weigh their probes, but only swapped columns give those rows whole values.
        is_fraction = np.nan_to_num(count, posinf=0, neginf=0) % 1 != 0
        is_swapped = np.all(
            (mean[is_fraction] >= 1) & (mean[is_fraction] == mean[is_fraction].round())
        )
        is_odd = (count < 0) | (count > 2**40) | (is_fraction & is_swapped)
        rows.refuse(is_odd, "the number of probes is no count; check the columns' order")
        columns["probes"] = count.round()
    return pd.DataFrame(columns | states)


def _floats(cells: pa.Array, decimal: str | None) -> Array:
    """Plain numbers need none of the tolerant reader's passes."""
    try:
        if decimal == ".":
            return np.asarray(pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        pass
    return to_numbers(cells, decimal)


def _first_base(found: pd.DataFrame, layout: Layout) -> int:
    """cBioPortal's files have DNAcopy's header, but count from 0, and have a meta file."""
    if layout.first_base is not None:
        return layout.first_base
    text = layout.header.text
    meta = text.location.parent / f"meta_{text.stem.removeprefix('data_')}.txt"
    is_portal = text.location.is_local and text.plain_name.encode() in (meta.read() or b"")
    return 0 if is_portal or (found["start"] == 0).any() else 1
