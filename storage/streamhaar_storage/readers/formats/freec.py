"""Control-FREEC's `_ratio.txt`. Its -1 for "unknown" has no logarithm, and so is missing."""

from dataclasses import replace

from ...options import ReadOptions
from ..header import find_header
from ..reading import Reading
from ..text import TextFile
from .table import read_table


def read(text: TextFile, options: ReadOptions) -> Reading | None:
    needed = {"chromosome", "start", "ratio"} | (set() if options.format else {"medianratio"})
    if (header := find_header(text, needed.issubset)) is None:
        return None
    options = replace(options, value_columns=options.value_columns or ("Ratio",))
    return replace(read_table(header, options, "Control-FREEC", zero_based=False), scale="linear")
