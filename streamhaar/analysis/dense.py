"""Lazy arrays with a value for every sample and probe.

These are the segment means expanded back over their probes (`Result.fitted` and `Result.called`),
the input's log2 ratios (for `Result.residual`) and the Haar coefficients (`streamhaar.subbands`).
All are Dask arrays, because a large cohort's would not fit in memory.
"""

from functools import partial, reduce
from itertools import pairwise
from operator import and_
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from streamhaar.analysis.selection import SegmentRows
from streamhaar.execution.sources import SegmentSource
from streamhaar.method.settings import DEFAULT_LEVELS, Settings
from streamhaar.method.signal import as_signal
from streamhaar_storage.array_types import FloatArray, IntArray
from streamhaar_storage.lazy import LazyArray
from streamhaar_storage.model.cohort import Cohort, check_cohort
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.model.tracks import TRACKS, Track
from streamhaar_storage.stores.results import SegmentBlock

# The largest chunk of an array of segment means: its width in probes, and its size in cells.
_CHUNK_PROBES = 1 << 20
_CHUNK_CELLS = 1 << 22

_LOG2_AND_WEIGHT = ("log2", "weight")


def segment_mean_array(source: SegmentSource, rows: IntArray, called: bool) -> xr.DataArray:
    """Return each probe's segment mean as a lazy (sample, probe) array, NaN outside any segment.

    `rows` are the indices of the wanted samples. If `called` is true, neutral segments give 0.
    """
    probe_count = len(source.probes)
    width = min(probe_count, _CHUNK_PROBES)
    blocks = []
    for block_rows, job in source.jobs(rows, running=False):
        shape = (len(block_rows), probe_count)
        chunks = da.core.normalize_chunks((_CHUNK_CELLS // width, width), shape)
        meta = np.empty((0, 0))
        blocks.append(da.map_blocks(_expand_chunk, job.task, called, chunks=chunks, meta=meta))
    coords = {"sample": source.names[rows], **probe_coordinates(source.probes, width)}
    return xr.DataArray(da.concatenate(blocks), coords, ("sample", "probe"))


def _expand_chunk(block: SegmentBlock, called: bool, block_info: Any = None) -> FloatArray:
    """Compute one chunk of `segment_mean_array`. Dask supplies `block_info`, which locates it."""
    sample_range, probe_range = block_info[None]["array-location"]
    first, stop = np.searchsorted(block.segments["sample"], sample_range)
    segments = block.segments[first:stop]
    values = np.where(segments["call"], segments["mean"], 0) if called else segments["mean"]
    return _expand_segments(segments, values, slice(*sample_range), slice(*probe_range))


def _expand_segments(
    segments: SegmentRows, values: FloatArray, samples: slice, probes: slice
) -> FloatArray:
    """Return a (sample, probe) array with each segment's value at its probes, and NaN elsewhere."""
    height = samples.stop - samples.start
    width = probes.stop - probes.start
    edges = np.column_stack([segments["first"], segments["stop"]]).clip(probes.start, probes.stop)
    row_offsets = (segments["sample"] - samples.start) * width - probes.start
    edges += row_offsets[:, None]

    # The flattened array is a series of runs: a gap, a segment, a gap, and so on.
    run_values = np.full(2 * len(segments) + 1, np.nan)
    run_values[1::2] = values
    run_lengths = np.diff(edges.ravel(), prepend=0, append=height * width)
    return np.repeat(run_values, run_lengths).reshape(height, width)


def probe_coordinates(probes: Probes, width: int = _CHUNK_PROBES) -> dict[str, Any]:
    """Return the xarray coordinates of the `probe` dimension, such as `chrom` and `position`.

    `width` is the chunk size, in probes, of the coordinates that are generated on demand.
    """
    return {
        name: ("probe", vector.to_dask() if isinstance(vector, LazyArray) else vector)
        for name, vector in probes.vectors(width).items()
    }


def _track_to_dask(track: Track, sample_count: int) -> da.Array:
    """Return one variable of a cohort as a (sample, probe) Dask array, however it is stored."""
    data = track.data
    if isinstance(data, LazyArray):
        data = data.to_dask()
    elif not isinstance(data, da.Array):
        is_chunked = track.chunks["probe"] > 1
        chunks = tuple(track.chunks[dim] if is_chunked else "auto" for dim in track.dims)
        meta = np.empty((0,) * len(chunks), data.dtype)
        data = da.from_array(data, chunks, name=False, meta=meta)
    if track.is_shared:
        data = da.broadcast_to(data, (sample_count, len(data)))
    by_sample: da.Array = data.T if track.dims == ("probe", "sample") else data
    return by_sample


def valid_log2(cohort: Cohort) -> da.Array:
    """Return the (sample, probe) log2 ratios, with NaN where segmentation ignores a probe."""
    tracks = {
        name: _track_to_dask(track, len(cohort.samples))
        for name, track in cohort.only(_LOG2_AND_WEIGHT).tracks.items()
    }
    is_valid = reduce(and_, (TRACKS[name].is_valid(values) for name, values in tracks.items()))
    masked: da.Array = da.where(is_valid, tracks["log2"], np.nan)
    return masked


def subbands(cohort: xr.Dataset, levels: tuple[int, int] = DEFAULT_LEVELS) -> xr.DataArray:
    """Return a cohort's undecimated Haar wavelet coefficients, whose peaks suggest breakpoints.

    Args:
        cohort: A Dataset with `log2`. The coefficients are weighted if it also has `weight`.
        levels: The lowest and highest level. Level L compares 2^L probes with the next 2^L.

    Returns:
        A lazy (level, sample, probe) array, with NaN at missing probes. Each chunk is one
        chromosome of one sample.

    Examples:
        >>> import streamhaar as sh
        >>> cohort = sh.simulate(samples=2, probes=1000)
        >>> dict(sh.subbands(cohort, levels=(1, 3)).sizes)
        {'level': 3, 'sample': 2, 'probe': 1000}
    """
    checked = check_cohort(cohort)
    lowest, highest = Settings(levels=levels).levels
    bounds = checked.probes.bounds.tolist()
    chromosome_sizes = tuple(stop - first for first, stop in pairwise(bounds))
    tracks = [
        _track_to_dask(track, len(checked.samples)).rechunk((1, chromosome_sizes))
        for track in checked.only(_LOG2_AND_WEIGHT).tracks.values()
    ]
    chunks = ((highest - lowest + 1,), *tracks[0].chunks)
    transform = partial(_subbands_chunk, levels=(lowest, highest))
    values = da.map_blocks(transform, *tracks, new_axis=0, chunks=chunks, meta=np.empty((0, 0, 0)))
    coords: dict[str, Any] = {
        "level": np.arange(lowest, highest + 1),
        "sample": checked.samples,
        **probe_coordinates(checked.probes),
    }
    return xr.DataArray(values, coords, ("level", "sample", "probe"), name="subbands")


def _subbands_chunk(*tracks: FloatArray, levels: tuple[int, int]) -> FloatArray:
    """Transform one chromosome of one sample, giving an array of shape (level, 1, probe)."""
    from streamhaar.method.haar.inspection import compute_subbands

    return compute_subbands(as_signal(*tracks), levels)[:, None]
