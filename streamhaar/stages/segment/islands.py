"""`refine` on a gene panel, whose samples are small enough to be seen whole."""

import numpy as np

from streamhaar.method.gaps import gaps_in
from streamhaar.method.islands import MOST_PROBES, find_islands
from streamhaar.method.joining import stacked
from streamhaar.method.records import Array, Found
from streamhaar.method.settings import Settings
from streamhaar.method.signal import signal_of, some_samples
from streamhaar.stages.checksums import checksums
from streamhaar_storage.model.probes import Probes

ISLANDS_REVISION = 3  # of `refine` here; results on other probes stay good when it is raised


def islands_of(probes: Probes) -> Array | None:
    if len(probes) > MOST_PROBES:  # so that their places are not read for nothing
        return None
    position = np.asarray(probes.position[:])
    end = position if probes.end is None else np.asarray(probes.end[:])
    return find_islands(position, end, probes.bounds)


def segment_panel(
    tracks: dict[str, Array], bounds: Array, islands: Array, settings: Settings
) -> Found:
    from streamhaar.method.refine.bridging import segment_islands  # numba loads on first use

    signal, places = signal_of(tracks), (tracks["position"][0], tracks["end"][0])
    gaps = gaps_in(tracks, settings.max_gap) or [np.empty(0, np.int64)] * len(signal.log2)
    errors = np.broadcast_to(tracks.get("shared_error", np.nan), signal.log2.shape)
    samples = (some_samples(signal, slice(row, row + 1)) for row in range(len(signal.log2)))
    found = [
        segment_islands(one, error, places, bounds, islands, apart, settings)
        for one, error, apart in zip(samples, errors, gaps, strict=True)
    ]
    return Found(stacked(found), checksums(tracks, 0), [])
