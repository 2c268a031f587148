"""GISTIC2's segments and markers.

GISTIC2 drops a marker for the whole cohort if one sample does not cover it. So each sample's
segments are stretched over its missing probes, to cover every marker exactly once.
"""

from collections import Counter
from functools import partial

import numpy as np

from streamhaar_storage.errors import some_of, warn
from streamhaar_storage.lazy import Array
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.writers.export import (
    Export,
    safe_names,
    six_decimals,
    text_rows,
    write_line,
)
from streamhaar_storage.writers.human import human_names, write_human_seg
from streamhaar_storage.writers.seg import HEADER

_MOST_SEGMENTS = 2500  # GISTIC2's default for -maxseg


class _Markers:
    """The distinct positions on the chromosomes that GISTIC2 knows."""

    def __init__(self, probes: Probes) -> None:
        self.names = human_names(probes, "GISTIC2")
        position = np.maximum(np.asarray(probes.position[:]), 1).astype(np.int64)
        chrom = np.repeat(np.arange(len(self.names)), np.diff(probes.bounds))
        new = (np.diff(position, prepend=-1) != 0) | (np.diff(chrom, prepend=-1) != 0)
        new &= (self.names != "")[chrom]
        self.of_probe, self.position, self.chrom = new.cumsum() - 1, position[new], chrom[new]
        self.firsts = np.flatnonzero(np.diff(self.chrom, prepend=-1))


def write(export: Export) -> None:
    cohort = export.cohorts[0]
    if cohort.is_imported:  # segments' edges would be poor markers: they crowd at changes
        human = human_names(cohort.probes, "GISTIC2")
        with export.open() as file:
            write_human_seg(export, file, human, first_base=1)
        warn("imported segments have no markers; give GISTIC2 the platform's markers file, or none")
        return
    markers, samples = _Markers(cohort.probes), np.array(safe_names(cohort.names.tolist()), object)
    counts, filled = dict.fromkeys(samples, 0), dict.fromkeys(samples, 0)
    with export.open() as file, export.open(export.beside(f"{export.stem}.markers.txt")) as listing:
        for start in range(0, len(markers.position), 1 << 18):
            span = slice(start, start + (1 << 18))
            names = [f"m{start + i + 1}" for i in range(len(markers.position[span]))]
            listing.write(
                text_rows(names, markers.names[markers.chrom[span]], markers.position[span])
            )
        write_line(file, *HEADER)
        for lines, written, made_up in cohort.answers(partial(_lines, markers), samples):
            file.write(lines)
            counts |= written
            filled |= made_up
    export.written = sum(counts.values())
    too_many = f"have over {_MOST_SEGMENTS:,} segments, so GISTIC2 will drop them"
    count, blank = np.array([[*counts.values()], [*filled.values()]])
    for chosen, message in (
        (count > _MOST_SEGMENTS, f"{too_many} unless -maxseg is raised"),
        (blank > 0, "have a chromosome with no valid probe, which is written as neutral"),
        (count == 0, "have no segment, and are left out"),
    ):
        if chosen.any():
            warn(f"the samples {some_of(samples[chosen].tolist())} {message}")


def _lines(
    markers: _Markers, rows: Array, names: Array
) -> tuple[bytes, Counter[str], Counter[str]]:
    """With them, each sample's number of segments, and of those that stand for no probes."""
    sample, first, stop, mean = _cover(rows[markers.names[rows["chrom"]] != ""], markers)
    places = markers.position[first], markers.position[stop - 1], stop - first
    chrom, name = markers.names[markers.chrom[first]], names[sample]
    lines = text_rows(name, chrom, *places, six_decimals(np.nan_to_num(mean)))
    return lines, Counter(name), Counter(name[np.isnan(mean)])


def _cover(rows: Array, markers: _Markers) -> tuple[Array, Array, Array, Array]:
    """Sample, first marker, stop and mean. The mean is NaN for a chromosome with no segment."""
    total = len(markers.position)
    # On one line through all the samples, a segment lasts until the next begins.
    starts = rows["sample"] * total + markers.of_probe[rows["first"]]
    chromosomes = (np.unique(rows["sample"])[:, None] * total + markers.firsts).ravel()
    chromosome = np.searchsorted(chromosomes, starts, "right") - 1
    leading = np.diff(chromosome, prepend=-1) != 0
    starts[leading] = chromosomes[chromosome[leading]]
    starts = np.append(chromosomes, starts)
    means = np.append(np.full(len(chromosomes), np.nan), rows["mean"])
    # Where several begin at one marker, the last of them reaches furthest, and is kept.
    starts, last = np.unique(starts[::-1], return_index=True)
    sample, first = np.divmod(starts, total)
    following = np.append(first[1:], 0)[: len(first)]
    return sample, first, np.where(following == 0, total, following), means[::-1][last]
