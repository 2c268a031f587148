"""Two arrays under one name, which would pass for one sample with every probe twice."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from streamhaar_storage.errors import format_names
from streamhaar_storage.ingest.scratch.scales import TELLING
from streamhaar_storage.ingest.scratch.sheets import Sheet
from streamhaar_storage.lazy import Array
from streamhaar_storage.readers.reading import Reading
from streamhaar_storage.readers.text.files import TextFile

_ENOUGH_ROWS, _MOST_CHROMOSOMES = 1000, 25  # to judge by, so that a large file costs no more


class _Repeats(NamedTuple):
    doubled: bool  # nearly every place comes more than once
    in_passes: bool  # and all come once before any comes again, unlike most replicate spots


def check_namesakes(text: TextFile, reading: Reading, sheets: list[Sheet]) -> None:
    repeats = [_repeats(sheet) for sheet in sheets]
    in_passes = any(one.in_passes for one in repeats)
    names = [sheet.samples[0] for sheet, one in zip(sheets, repeats, strict=True) if one.doubled]
    if reading.samples:  # not a long table
        if in_passes:
            text.doubts.add(
                "it lists its probes more than once, and the repeats were kept; if it is several "
                "samples' files joined, give them apart"
            )
    elif names:
        fault = f"nearly every probe of {format_names(names)} comes more than once"
        remedy = "give each a name of its own, or name a column that does with --sample-column"
        if in_passes or len(names) < len(sheets) or reading.has_no_replicates:
            raise text.error(reading.first_row, f"{fault}, so arrays share a name; {remedy}")
        text.doubts.add(f"{fault}; unless those are replicate spots of one array, {remedy}")


def _repeats(sheet: Sheet) -> _Repeats:
    rows = distinct = repeated = 0
    passes = []
    for chromosome in islice(sheet.pieces, _MOST_CHROMOSOMES):
        (position, _), order = sheet.places(chromosome)
        is_new = np.diff(position, prepend=-1) > 0
        firsts = np.flatnonzero(is_new)
        rows, distinct = rows + len(position), distinct + len(firsts)
        repeated += int((np.diff(firsts, append=len(position)) > 1).sum())
        if len(firsts) > 1:
            # An array may have a few probes at one place, so most is enough.
            passes.append(order is not None and _mostly_after(order[~is_new], order[firsts].max()))
        if rows >= _ENOUGH_ROWS:
            break
    doubled = distinct >= TELLING // 2 and repeated > 0.9 * distinct
    return _Repeats(doubled, doubled and bool(passes) and all(passes))


def _mostly_after(rows: Array, last: int) -> bool:
    return bool(np.count_nonzero(rows > last) >= 0.8 * len(rows))
