"""`.seg`, in DNAcopy's convention: 1-based and inclusive."""

from .export import Export, six_decimals, write_line, write_rows

HEADER = ("ID", "chrom", "loc.start", "loc.end", "num.mark", "seg.mean")


def write(export: Export) -> None:
    with export.open() as file:
        write_line(file, *HEADER)
        for _, rows, frame in export.frames():
            places = rows["start"] + 1, rows["end"], rows["probes"]
            write_rows(file, frame["sample"], frame["chrom"], *places, six_decimals(rows["mean"]))
