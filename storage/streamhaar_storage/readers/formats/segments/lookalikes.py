"""Files of segments, which would pass for tables of very wide probes."""

from streamhaar_storage.options import ReadOptions
from streamhaar_storage.readers.columns.positions import has_position_columns
from streamhaar_storage.readers.formats.segments.copies import is_ascat_ngs_row, names_copies
from streamhaar_storage.readers.text.cells import is_number
from streamhaar_storage.readers.text.files import TextFile
from streamhaar_storage.readers.text.header import find_header, find_headerless_table

_MEANS = {
    "segmean",
    "segmentmean",
    "log2ratiomean",
    "segcn",
    "meanlog2copyratio",
    "segmedianlogr",
    "cnlrmedian",
}
_COUNTS = {
    "nummark",
    "nummarkers",
    "numprobes",
    "probes",
    "nprobes",
    "numpointscopyratio",
    "nratio",
    "lengthsnp",
}
_STARTS = {
    "start",
    "locstart",
    "startbp",
    "startposition",
    "chromstart",
    "startpos",
    "startpositionbp",
}


def refuse(text: TextFile) -> None:
    if (line := segments_line(text)) is not None:
        raise text.error(
            line,
            "it holds segments, not a signal; give only such files to `streamhaar run`, `call`, "
            "`genes`, `report` or open_result (or use --format table, if it holds probes)",
        )


def segments_line(text: TextFile) -> int | None:
    """The line that shows the file to hold segments, if it does."""
    found = find_header(text, _names_segments)
    if not found and ".caveman" in text.plain_name:
        found = find_headerless_table(text, is_ascat_ngs_row)
    if not found and (rows := find_headerless_table(text, _is_gistic_row)):
        named = find_header(text, lambda keys: has_position_columns(keys, ReadOptions()))
        found = None if named and named.names[0] == "" else rows  # R's row names, and no samples
    if found:
        return found.line
    is_named_so = text.suffix in (".seg", ".cns") and not find_header(text, names_bins)
    return text.head[0].number if is_named_so else None


def names_bins(keys: set[str]) -> bool:
    """ichorCNA's `.cna.seg` has a row for each bin, with `NAME.event` and `NAME.logR`."""
    return any(f"{key[:-4]}event" in keys for key in keys if key.endswith("logr") and key != "logr")


def _names_segments(keys: set[str]) -> bool:
    says_so = keys & (_MEANS | _COUNTS) or names_copies(keys)
    return bool(keys & _STARTS and says_so) or {"locstart", "locend"} <= keys


def _is_gistic_row(cells: list[str]) -> bool:
    """Sample, chromosome, start, end, markers and value."""
    if len(cells) != 6 or not all(
        cell.isascii() and cell.isdigit() and len(cell) < 20 for cell in cells[2:5]
    ):
        return False
    return (
        is_number(cells[5])
        and int(cells[2]) <= int(cells[3])
        and not (cells[1].isdigit() and len(cells[1]) > 2)
    )
