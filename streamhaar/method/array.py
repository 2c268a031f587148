"""`segment_array`: one sample, NumPy in and NumPy out."""

import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamhaar.method.haar.misleading import doubts, excerpt
from streamhaar.method.haar.settings import DEFAULT_LEVELS, levels_for
from streamhaar.method.records import SEGMENT, Array
from streamhaar.method.samples import segment_samples
from streamhaar.method.settings import Settings
from streamhaar.method.signal import as_signal
from streamhaar_storage.errors import InputError, explain_unknown_options, warn


@dataclass(frozen=True)
class Segments:
    """One sample's segments, in order.

    Attributes:
        start: Index of each segment's first valid probe.
        stop: One past the index of its last valid probe.
        mean: Mean of its valid probes, weighted if there are weights.
        probes: How many of its probes are valid.
        se: Standard error of the mean.
    """

    start: NDArray[np.int64]
    stop: NDArray[np.int64]
    mean: NDArray[np.float64]
    probes: NDArray[np.int64]
    se: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.start)


@explain_unknown_options
def segment_array(
    y: ArrayLike,
    bounds: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    intensity: ArrayLike | None = None,
    *,
    q: float = 0.001,
    levels: tuple[int, int] = DEFAULT_LEVELS,
    method: str = "haar",
    min_probes: int | None = None,
    noise: str = "sample",
    dim_threshold: float = 50.0,
    penalty: float = 1.0,
) -> Segments:
    """Segment one sample's log2 ratios. The keyword settings are those of `segment`.

    Args:
        y: Log2 ratios in genome order. NaN, infinite and masked values are missing.
        bounds: The chromosomes' edges, `[0, ..., len(y)]`. By default `y` is one chromosome.
        weight: `1 / error**2` for each probe. A probe without a positive weight is missing.
        intensity: The smaller of each probe's two raw channels.
    """
    settings = Settings(q, levels_for(levels, min_probes), method, noise, dim_threshold, penalty)
    if method == "allelic":
        raise InputError("allelic needs baf beside log2; give a cohort to streamhaar.segment")
    if method == "germline":
        raise InputError("germline needs normalised read depth; give that to streamhaar.segment")
    values = _vector("y", y)
    sides = [
        None if given is None else _vector(name, given, len(values))
        for name, given in (("weight", weight), ("intensity", intensity))
    ]
    edges = _checked_bounds(bounds, len(values))
    segments = np.empty(0, SEGMENT)
    if len(values):
        segments = segment_samples(signal := as_signal(values, *sides), edges, settings).segments
        if method == "haar" and (doubt := doubts([excerpt(signal, 0, len(values))])[0]):
            warn(doubt)
    bare = np.count_nonzero(np.diff(np.searchsorted(segments["first"], edges)) == 0)
    if bare:
        warn(f"{bare} of {len(edges) - 1} chromosomes have no valid probe, and so no segment")
    return Segments(*(segments[name].copy() for name in ("first", "stop", "mean", "probes", "se")))


def _vector(name: str, given: ArrayLike, length: int | None = None) -> Array:
    if (
        isinstance(given, str | os.PathLike)
        or hasattr(given, "columns")
        or hasattr(given, "data_vars")
    ):
        raise InputError(
            f"{name} must be one row of numbers, not a {type(given).__name__}; open files with "
            "streamhaar.open_cohort, and give cohorts and tables to streamhaar.segment"
        )
    array = np.asarray(given)
    if array.ndim != 1 or array.dtype.kind not in "fiub":
        raise InputError(
            f"{name} must be one row of numbers; got shape {array.shape} and type {array.dtype}. "
            "For several samples use streamhaar.segment"
        )
    if length is not None and len(array) != length:
        raise InputError(f"{name} has {len(array):,} values but y has {length:,}; give one a probe")
    return np.where(given.mask, np.nan, array) if isinstance(given, np.ma.MaskedArray) else array


def _checked_bounds(bounds: ArrayLike | None, length: int) -> Array:
    edges = np.asarray([0, length] if bounds is None else bounds)
    whole = edges.ndim == 1 and edges.dtype.kind in "fiu" and len(edges) and not (edges % 1).any()
    if not whole or edges[0] != 0 or edges[-1] != length or (edges[1:] < edges[:-1]).any():
        raise InputError(f"bounds must be whole numbers that rise from 0 to len(y) = {length:,}")
    return np.unique(edges).astype(np.int64)
