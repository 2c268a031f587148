"""CNVkit's copy ratios."""

from ...options import ReadOptions
from ..header import find_header
from ..reading import Reading
from ..text import TextFile
from .table import read_table


def read(text: TextFile, options: ReadOptions) -> Reading | None:
    needed = {"chromosome", "start", "end", "log2"}
    if options.format is None and text.suffix != ".cnr":
        needed.add("gene")
    header = find_header(text, needed.issubset)
    return read_table(header, options, "CNVkit copy ratios", zero_based=True) if header else None
