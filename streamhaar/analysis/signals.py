"""Dense signals, all lazy."""

from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from streamhaar_storage.cohort import TRACKS, Cohort, Track, checked_cohort
from streamhaar_storage.lazy import LazyArray

from ..graph.painting import probe_coordinates
from ..method.records import Array
from ..method.settings import DEFAULT_LEVELS, Settings
from ..method.signal import as_signal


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
    log2 = as_dask(cohort.tracks["log2"], len(cohort.samples))
    valid = da.isfinite(log2)
    if "weight" in cohort.tracks:
        weight = as_dask(cohort.tracks["weight"], len(cohort.samples))
        valid &= da.isfinite(weight) & (weight > 0)
    masked: da.Array = da.where(valid, log2, np.nan)
    return masked


def subbands(cohort: xr.Dataset, levels: tuple[int, int] = DEFAULT_LEVELS) -> xr.DataArray:
    """A cohort's Haar coefficients, as a lazy (level, sample, probe) array.

    They are weighted if the cohort has weights, and NaN at missing probes. A chunk is one
    chromosome of one sample.
    """
    checked, (lowest, highest) = checked_cohort(cohort), Settings(levels=levels).levels
    widths = tuple(stop - first for first, stop in pairwise(checked.probes.bounds.tolist()))
    tracks = [
        as_dask(checked.tracks[name], len(checked.samples)).rechunk((1, widths))
        for name in TRACKS[:2]
        if name in checked.tracks
    ]
    chunks = ((highest - lowest + 1,), *tracks[0].chunks)
    values = da.map_blocks(
        _subbands,
        *tracks,
        levels=(lowest, highest),
        new_axis=0,
        chunks=chunks,
        meta=np.empty((0, 0, 0)),
    )
    coords: dict[str, Any] = {"level": np.arange(lowest, highest + 1), "sample": checked.samples}
    coords |= probe_coordinates(checked.probes)
    return xr.DataArray(values, coords, ("level", "sample", "probe"), name="subbands")


def _subbands(*tracks: Array, levels: tuple[int, int]) -> Array:
    from ..method.subbands import subbands_of

    return subbands_of(as_signal(*tracks), levels)[:, None]
