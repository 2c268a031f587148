"""Segment samples that are wholly in memory, by any method."""

from collections.abc import Sequence
from importlib import import_module

import numpy as np

from streamhaar.method.joining import stacked
from streamhaar.method.records import Array, Segmented, Signal
from streamhaar.method.settings import METHODS, Settings
from streamhaar.method.signal import some_samples
from streamhaar_storage.allocator import keep_freed_memory

_BATCH = 1 << 20  # values in one call of the kernels: enough to hide the call, few enough for cache


def segment_samples(
    signal: Signal,
    bounds: Array,
    settings: Settings,
    tile: int | None = None,
    gaps: Sequence[Array] | None = None,
) -> Segmented:
    """`gaps` are, for each sample, the probes that follow a gap."""
    # numba loads on first use.
    segment = import_module(f"{__package__}.{settings.method}.segmenting").segment
    margins = 4 * min(settings.tile_unit, 2 * int(np.diff(bounds).max())) * len(bounds)
    height = max(_BATCH // int(bounds[-1] - bounds[0] + margins), 1)
    height = 1 if METHODS[settings.method].whole_chromosomes or gaps is not None else height
    if len(signal.log2) > height:
        keep_freed_memory()
    batches = []
    for first in range(0, len(signal.log2), height):
        batch = some_samples(signal, slice(first, first + height))
        apart = np.empty(0, np.int64) if gaps is None else gaps[first]
        batches.append(segment(batch, bounds, apart, settings, tile))
    return stacked(batches)
