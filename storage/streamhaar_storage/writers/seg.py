"""`.seg`, in DNAcopy's convention: 1-based and inclusive."""

from streamhaar_storage.lazy import Array
from streamhaar_storage.writers.export import Export, six_decimals, text_rows, write_line

HEADER = ("ID", "chrom", "loc.start", "loc.end", "num.mark", "seg.mean")


def write(export: Export) -> None:
    with export.open() as file:
        write_line(file, *HEADER)
        file.writelines(export.answers(_lines))


def _lines(rows: Array, frame: dict[str, Array]) -> bytes:
    places = rows["start"] + 1, rows["end"], rows["probes"]
    return text_rows(frame["sample"], frame["chrom"], *places, six_decimals(rows["mean"]))
