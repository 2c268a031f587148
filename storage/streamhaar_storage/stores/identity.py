"""What a cohort's files say about it, short of reading them."""

import numpy as np

from ..lazy import Array
from ..location import Location
from ..model.cohort import Cohort
from .metadata import is_finished, kind_of, open_store


def sample_stamps(cohort: Cohort) -> Array:
    """For each sample, a number that changes when its files do; 0 if that cannot be known."""
    from .arrays import StoredArray

    stamps = np.zeros(len(cohort.samples), np.uint64)
    for track in cohort.tracks.values():
        if not isinstance(track.data, StoredArray):
            return np.zeros_like(stamps)
        track_stamps = track.data.stamps(None if track.is_shared else track.dims.index("sample"))
        if not track_stamps.all():
            return np.zeros_like(stamps)
        stamps += track_stamps
    return stamps


def check_chunks_exist(cohort: Cohort) -> None:
    """A store of ours that was opened with plain xarray would hide a lost chunk, so look first."""
    if not (cohort.from_xarray and len(cohort.sources) == 1):
        return
    from .arrays import StoredArray

    guarded = StoredArray | np.ndarray
    unguarded = [name for name, t in cohort.tracks.items() if not isinstance(t.data, guarded)]
    if not unguarded:
        return
    location = Location(cohort.sources[0])
    if location.is_local and kind_of(location) == "cohort" and is_finished(location):
        arrays = open_store(location, "cohort").arrays
        for name in set(unguarded) & set(arrays):
            arrays[name].check_complete()
