"""Dense (sample, probe) arrays, rebuilt from segments a block at a time."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from streamhaar.execution.sources import SegmentSource
from streamhaar.method.records import Array
from streamhaar_storage.lazy import LazyArray
from streamhaar_storage.model.probes import Probes
from streamhaar_storage.stores.results import SegmentBlock

_WIDTH, _CHUNK = 1 << 20, 1 << 22


def paint(source: SegmentSource, rows: Array, called: bool) -> xr.DataArray:
    width = min(len(source.probes), _WIDTH)
    bands = []
    for band, job in source.jobs(rows, running=False):
        chunks = da.core.normalize_chunks((_CHUNK // width, width), (len(band), len(source.probes)))
        meta = np.empty((0, 0))
        bands.append(da.map_blocks(_paint_chunk, job.task, called, chunks=chunks, meta=meta))
    coords = {"sample": source.names[rows], **probe_coordinates(source.probes, width)}
    return xr.DataArray(da.concatenate(bands), coords, ("sample", "probe"))


def _paint_chunk(block: SegmentBlock, called: bool, block_info: Any = None) -> Array:
    (top, bottom), (left, right) = block_info[None]["array-location"]
    segments = block.segments[slice(*np.searchsorted(block.segments["sample"], [top, bottom]))]
    values = np.where(segments["call"], segments["mean"], 0) if called else segments["mean"]
    return painted(segments, values, slice(top, bottom), slice(left, right))


def painted(segments: Array, values: Array, samples: slice, probes: slice) -> Array:
    """Each segment's value over its probes, and NaN between segments."""
    height, width = samples.stop - samples.start, probes.stop - probes.start
    edges = np.column_stack([segments["first"], segments["stop"]]).clip(probes.start, probes.stop)
    edges += ((segments["sample"] - samples.start) * width - probes.start)[:, None]
    levels = np.full(2 * len(segments) + 1, np.nan)
    levels[1::2] = values
    lengths = np.diff(edges.ravel(), prepend=0, append=height * width)
    return np.repeat(levels, lengths).reshape(height, width)


def probe_coordinates(probes: Probes, width: int = _WIDTH) -> dict[str, Any]:
    return {
        name: ("probe", vector.to_dask() if isinstance(vector, LazyArray) else vector)
        for name, vector in probes.vectors(width).items()
    }
