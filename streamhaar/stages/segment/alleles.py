"""The method `allelic`, which learns from all of a sample, and so reads it whole."""

import numpy as np

from streamhaar.method.gaps import gaps_in
from streamhaar.method.joining import stacked
from streamhaar.method.records import Array, Found
from streamhaar.method.settings import Settings
from streamhaar.method.threads import one_thread
from streamhaar.stages.call.levels import karyotype
from streamhaar.stages.checksums import checksums
from streamhaar_storage.allocator import keep_freed_memory
from streamhaar_storage.model.probes import Probes


def kinds_of_stretches(probes: Probes) -> Array:
    """`A` for an autosome, `X`, `Y`, or nothing."""
    genome = karyotype(probes)
    kinds = np.select([genome.autosome, genome.x, genome.y], ["A", "X", "Y"], "")
    return np.asarray(kinds[probes.chromosome_of(probes.stretches[:-1])])


def segment_alleles(
    tracks: dict[str, Array], _: Array, spans: tuple[Array, Array], settings: Settings
) -> Found:
    from streamhaar.method.allelic.segmenting import segment  # numba loads on first use

    count = len(tracks["log2"])
    gaps = gaps_in(tracks, settings.max_gap) or [np.empty(0, np.int64)] * count
    each = (
        {n: rows[min(row, len(rows) - 1)][None] for n, rows in tracks.items()}
        for row in range(count)
    )
    keep_freed_memory()
    with one_thread():
        found = [segment(one, *spans, own, settings) for one, own in zip(each, gaps, strict=True)]
    samples, measures = zip(*found, strict=True)
    return Found(stacked(samples), checksums(tracks, 0), [], np.array(measures))
