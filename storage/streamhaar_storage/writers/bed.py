"""BED6, then the log2 ratio and the number of probes. The score is 1000 times the ratio's size."""

import numpy as np

from .export import Export, six_decimals, write_rows


def write(export: Export) -> None:
    with export.open() as file:
        for _, rows, frame in export.frames():
            score = np.rint(1000 * np.fmin(np.abs(rows["mean"]), 1)).astype(int)
            six = frame["chrom"], rows["start"], rows["end"], frame["sample"], score, "."
            write_rows(file, *six, six_decimals(rows["mean"]), rows["probes"])
