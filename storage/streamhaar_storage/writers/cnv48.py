"""Each sample's segments in the 48 classes of Steele et al. 2022, as SigProfiler reads them."""

import numpy as np

from streamhaar_storage.errors import InputError
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.segment_columns import SECOND_STATE
from streamhaar_storage.writers.export import Export, safe_names, write_line

_CUTS = (100_000, 1_000_000, 10_000_000, 40_000_000)  # bases; each belongs to the class below it
_LENGTHS = ("0-100kb", "100kb-1Mb", "1Mb-10Mb", "10Mb-40Mb", ">40Mb")
_FEWEST_COPIES, _TOTALS = (1, 2, 3, 5, 9), ("1", "2", "3-4", "5-8", "9+")
CLASSES = (
    *(f"0:homdel:{length}" for length in (*_LENGTHS[:2], ">1Mb")),
    *(f"{total}:LOH:{length}" for total in _TOTALS for length in _LENGTHS),
    *(f"{total}:het:{length}" for total in _TOTALS[1:] for length in _LENGTHS),
)


def write(export: Export) -> None:
    names = safe_names([name for cohort in export.cohorts for name in cohort.names])
    counts, places = np.zeros((len(CLASSES), len(names)), np.int64), {}
    if all("minor" in cohort.call_columns for cohort in export.cohorts):
        places = {name: number for number, name in enumerate(names)}
        for some, found in export.answers(_counts, first_base=export.options.get("first_base", 1)):
            counts[:, [places[name] for name in some]] += found
    if not counts[3:].any():
        raise InputError(
            f"{export.path}: cnv48 counts major and minor copies, and this result has none; call "
            "it by copies with alleles, or give another tool's table of them"
        )
    with export.open() as file:
        write_line(file, "MutationType", *names)
        for name, row in zip(CLASSES, counts.tolist(), strict=True):
            write_line(file, name, *map(str, row))


def _counts(rows: Array, frame: dict[str, Array], first_base: int) -> tuple[Array, Array]:
    """The samples that have segments, and (class, sample)."""
    _, firsts, sample = np.unique(rows["sample"], return_index=True, return_inverse=True)
    counts = np.zeros((len(CLASSES), len(firsts)), np.int64)
    length = np.searchsorted(_CUTS, rows["end"] - rows["start"] - first_base)
    for major, minor in (("major", "minor"), SECOND_STATE):
        if major in frame:
            is_told = np.isfinite(total := frame[major] + frame[minor])
            state = np.searchsorted(_FEWEST_COPIES, total, "right") - 1 + 4 * (frame[minor] > 0)
            kind = np.where(total == 0, length.clip(max=2), 3 + len(_LENGTHS) * state + length)
            np.add.at(counts, (kind[is_told], sample[is_told]), 1)
    return frame["sample"][firsts], counts
