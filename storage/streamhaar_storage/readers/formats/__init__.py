"""One module for each format. Its `read` returns None for a file that is not of that format."""

from collections.abc import Callable

from ...options import ReadOptions
from ..reading import Reading
from ..text import TextFile
from . import cnr, segments, table

# The most particular come first, since most are also tables.
READERS: dict[str, Callable[[TextFile, ReadOptions], Reading | None]] = {
    "cnr": cnr.read,
    "table": table.read,
}


def read_file(text: TextFile, options: ReadOptions) -> Reading:
    if options.format is None:
        segments.refuse(text)
    for name, read in READERS.items():
        if options.format in (None, name) and (reading := read(text, options)):
            return reading
    line = (text.body or text.head)[0]
    if options.format not in (None, "table"):
        raise text.error(
            line.number, f"this is not the {options.format} format; leave out --format"
        )
    raise text.error(
        line.number,
        f"no chromosome and position columns were found, from {line.text[:60]!r} on; "
        "add a header line, or name them with --chrom-column and --position-column",
    )
