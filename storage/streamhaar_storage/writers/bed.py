"""BED6, then the log2 ratio and the number of probes. The score is 1000 times the ratio's size."""

import numpy as np

from streamhaar_storage.lazy import Array
from streamhaar_storage.writers.export import Export, six_decimals, text_rows


def write(export: Export) -> None:
    with export.open() as file:
        file.writelines(export.answers(_lines))


def _lines(rows: Array, frame: dict[str, Array]) -> bytes:
    score = np.rint(1000 * np.fmin(np.abs(rows["mean"]), 1)).astype(int)
    six = frame["chrom"], rows["start"], rows["end"], frame["sample"], score, "."
    return text_rows(*six, six_decimals(rows["mean"]), rows["probes"])
