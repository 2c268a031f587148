"""Dense signals, all lazy."""

from functools import partial, reduce
from itertools import pairwise
from operator import and_
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from streamhaar.analysis.painting import probe_coordinates
from streamhaar.method.haar.settings import DEFAULT_LEVELS
from streamhaar.method.records import Array
from streamhaar.method.settings import Settings
from streamhaar.method.signal import as_signal
from streamhaar_storage.lazy import LazyArray
from streamhaar_storage.model.cohort import Cohort, check_cohort
from streamhaar_storage.model.tracks import TRACKS, Track

_WEIGHED = ("log2", "weight")


def as_dask(track: Track, samples: int) -> da.Array:
    """(sample, probe)."""
    data = track.data
    if isinstance(data, LazyArray):
        data = data.to_dask()
    elif not isinstance(data, da.Array):
        chunks = tuple(
            track.chunks[dim] if track.chunks["probe"] > 1 else "auto" for dim in track.dims
        )
        data = da.from_array(
            data, chunks, name=False, meta=np.empty((0,) * len(chunks), data.dtype)
        )
    if track.is_shared:
        data = da.broadcast_to(data, (samples, len(data)))
    lazy: da.Array = data.T if track.dims == ("probe", "sample") else data
    return lazy


def valid_log2(cohort: Cohort) -> da.Array:
    """NaN wherever the method takes a probe for missing."""
    tracks = {n: as_dask(t, len(cohort.samples)) for n, t in cohort.only(_WEIGHED).tracks.items()}
    valid = reduce(and_, (TRACKS[name].is_valid(values) for name, values in tracks.items()))
    masked: da.Array = da.where(valid, tracks["log2"], np.nan)
    return masked


def subbands(cohort: xr.Dataset, levels: tuple[int, int] = DEFAULT_LEVELS) -> xr.DataArray:
    """A cohort's Haar coefficients, as a lazy (level, sample, probe) array.

    They are weighted if the cohort has weights, and NaN at missing probes. A chunk is one
    chromosome of one sample.
    """
    checked, (lowest, highest) = check_cohort(cohort), Settings(levels=levels).levels
    widths = tuple(stop - first for first, stop in pairwise(checked.probes.bounds.tolist()))
    tracks = [
        as_dask(track, len(checked.samples)).rechunk((1, widths))
        for track in checked.only(_WEIGHED).tracks.values()
    ]
    chunks = ((highest - lowest + 1,), *tracks[0].chunks)
    work, meta = partial(_subbands, levels=(lowest, highest)), np.empty((0, 0, 0))
    values = da.map_blocks(work, *tracks, new_axis=0, chunks=chunks, meta=meta)
    coords: dict[str, Any] = {"level": np.arange(lowest, highest + 1), "sample": checked.samples}
    coords |= probe_coordinates(checked.probes)
    return xr.DataArray(values, coords, ("level", "sample", "probe"), name="subbands")


def _subbands(*tracks: Array, levels: tuple[int, int]) -> Array:
    from streamhaar.method.haar.subbands import subbands_of

    return subbands_of(as_signal(*tracks), levels)[:, None]
