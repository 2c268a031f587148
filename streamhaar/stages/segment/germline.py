"""The method `germline`, which learns from all of a sample, and so reads it whole."""

import numpy as np

from streamhaar.method.gaps import gaps_in
from streamhaar.method.joining import stacked
from streamhaar.method.records import Array, Found
from streamhaar.method.settings import Settings
from streamhaar.method.signal import signal_of, some_samples
from streamhaar.method.threads import one_thread
from streamhaar.stages.checksums import checksums
from streamhaar_storage.errors import InputError
from streamhaar_storage.model.cohort import Cohort


def knows_noise(cohort: Cohort) -> bool:
    """Whether its weights say how far each bin's depth strays."""
    return cohort.normalised == "depth" and "weight" in cohort.tracks


def check_depth(cohort: Cohort) -> None:
    if not knows_noise(cohort):
        raise InputError(
            "the method germline needs each bin's noise; give it what `normalise` makes of read "
            "depth, or use the method refine"
        )


def segment_germline(
    tracks: dict[str, Array], bounds: Array, is_sexed: Array, settings: Settings
) -> Found:
    from streamhaar.method.calling.germline.segmenting import segment  # numba loads on first use

    signal = signal_of(tracks)
    gaps = gaps_in(tracks, settings.max_gap) or [np.empty(0, np.int64)] * len(signal.log2)
    with one_thread():
        samples = [
            segment(some_samples(signal, slice(row, row + 1)), bounds, own, is_sexed, settings)
            for row, own in enumerate(gaps)
        ]
    return Found(stacked(samples), checksums(tracks, 0), [])
