"""The working buffers of HaarSeg's scan, which hold one tile of a sample's valid probes.

The scan copies a tile of probes into a `ScanWindow`, leaving out the missing ones, and works on it
there. The window is small enough to stay in the processor's cache. The last probes of each tile
are kept as the first of the next, so that the wavelets can reach across.

The number of probes in the window is passed around as `size`. Only compiled code can call these
functions. See `jit.simd` for vectors and masks.
"""

from typing import NamedTuple

import numpy as np

from streamhaar.method.haar.records import ScanPlan
from streamhaar.method.jit.arrays import zeros
from streamhaar.method.jit.decorators import inline_helper, kernel_helper
from streamhaar.method.jit.simd import (
    LANES,
    count_bits,
    first_lanes,
    lane_numbers,
    load,
    lowest_bit,
    magnitude,
    prefetch,
    splat,
    store,
)
from streamhaar.method.records import NOISY, QUIET, Signal
from streamhaar_storage.array_types import FloatArray, IntArray

HASH_SLOTS = 256  # the length of `ScanWindow.recent_differences`

# The entries of `ScanWindow.next_tile`: its address in each track, and the bytes in a step.
_LOG2_ADDRESS, _WEIGHT_ADDRESS, _INTENSITY_ADDRESS, _STEP_BYTES = range(4)


class ScanWindow(NamedTuple):
    """One tile of valid probes, and work buffers of matching length.

    The buffers for weights and intensities are empty if the signal has none. A bit set is an array
    of uint64 words, with one bit for each probe.
    """

    value: FloatArray  # log2 ratios
    weight: FloatArray
    intensity: FloatArray
    origin: FloatArray  # probe indices in the block; floats, so that they move like the above
    sums: FloatArray  # at each position, the (weighted) sum of the next 2^level values
    weight_sums: FloatArray  # the sum of the next 2^level weights
    means: FloatArray  # sums / weight_sums
    coefficient_keys: FloatArray  # `simd.high_words` of one subband's coefficients
    dim: IntArray  # the bit set of dim probes: those with an intensity below the threshold
    dim_before: IntArray  # the number of dim probes before each word of `dim`
    boundaries: IntArray  # the bit set of probes that may start a segment
    recent_differences: IntArray  # a hash table, with which `kernels.noise` finds repeated values
    next_tile: IntArray  # where the next tile lies in memory, for prefetching


@kernel_helper
def new_window(plan: ScanPlan) -> ScanWindow:
    """Allocate a window for one tile and its overlap with the tile before."""
    capacity = plan.tile + 2 * plan.margin + 2 * LANES  # Vectors run past the last probe.
    words = capacity // LANES + 1
    weight_capacity = capacity if plan.weighted else 0
    intensity_capacity = capacity if plan.has_intensity else 0
    return ScanWindow(
        value=zeros(capacity, np.float64),
        weight=zeros(weight_capacity, np.float64),
        intensity=zeros(intensity_capacity, np.float64),
        origin=zeros(capacity, np.float64),
        sums=zeros(capacity, np.float64),
        weight_sums=zeros(weight_capacity, np.float64),
        means=zeros(weight_capacity, np.float64),
        coefficient_keys=zeros(capacity, np.float32),
        dim=zeros(words, np.uint64),
        dim_before=zeros(words, np.int64),
        boundaries=zeros(words, np.uint64),
        recent_differences=zeros(HASH_SLOTS, np.int64),
        next_tile=zeros(4, np.int64),
    )


@kernel_helper
def sample_row(signal: Signal, sample: int) -> Signal:
    """Return one sample's tracks as vectors. A track with a single row serves every sample."""
    return Signal(
        signal.log2[sample],
        signal.weight[min(sample, len(signal.weight) - 1)],
        signal.intensity[min(sample, len(signal.intensity) - 1)],
    )


@inline_helper
def append_valid_probes(
    row: Signal, start: int, stop: int, plan: ScanPlan, window: ScanWindow, size: int
) -> int:
    """Append the valid probes of `row[start:stop]` to the window, and return its new size.

    A probe is valid if its value is finite, and its weight, if any, is finite and positive.
    """
    infinity = splat(np.inf)
    while start < stop and start + LANES <= len(row.log2):
        # Copy a whole vector, then keep it only as far as its first missing probe.
        values = load(row.log2, start)
        valid = magnitude(values) < infinity
        store(window.value, size, values)
        store(window.origin, size, splat(start) + lane_numbers())
        if plan.weighted:
            weights = load(row.weight, start)
            valid &= (weights > splat(0.0)) & (weights < infinity)
            store(window.weight, size, weights)
        if plan.has_intensity:
            store(window.intensity, size, load(row.intensity, start))
        valid &= first_lanes(stop - start)
        if valid == first_lanes(LANES):
            size += LANES
            start += LANES
        else:
            kept = lowest_bit(~valid)
            size += kept
            start += lowest_bit(valid & ~first_lanes(kept))  # Skip to the next valid probe.

    # Near the end of the row a vector would read too far, so go probe by probe.
    for probe in range(start, stop):
        if np.isfinite(row.log2[probe]) and (not plan.weighted or 0 < row.weight[probe] < np.inf):
            window.value[size] = row.log2[probe]
            window.origin[size] = probe
            if plan.weighted:
                window.weight[size] = row.weight[probe]
            if plan.has_intensity:
                window.intensity[size] = row.intensity[probe]
            size += 1
    return size


@inline_helper
def keep_last_probes(window: ScanWindow, size: int, count: int) -> int:
    """Keep only the last `count` probes, as the overlap with the next tile. Return the new size."""
    if size <= count:
        return size
    _move_to_front(window.value, size - count, count)
    _move_to_front(window.weight, size - count, count)
    _move_to_front(window.intensity, size - count, count)
    _move_to_front(window.origin, size - count, count)
    return count


@inline_helper
def _move_to_front(buffer: FloatArray, source: int, count: int) -> None:
    if len(buffer):
        tail = buffer[source:]
        for i in range(count):
            buffer[i] = tail[i]


@inline_helper
def locate_next_tile(row: Signal, start: int, plan: ScanPlan, window: ScanWindow) -> None:
    """Record the addresses of the tile that begins at probe `start`, for `prefetch_next_tile`."""
    log2_address = np.int64(row.log2.ctypes.data)
    weight_address = np.int64(row.weight.ctypes.data) if plan.weighted else log2_address
    intensity_address = np.int64(row.intensity.ctypes.data) if plan.has_intensity else log2_address
    offset = start * row.log2.itemsize
    window.next_tile[_LOG2_ADDRESS] = log2_address + offset
    window.next_tile[_WEIGHT_ADDRESS] = weight_address + offset
    window.next_tile[_INTENSITY_ADDRESS] = intensity_address + offset
    window.next_tile[_STEP_BYTES] = LANES * row.log2.itemsize // 4


@inline_helper
def prefetch_next_tile(window: ScanWindow, step: int, plan: ScanPlan) -> None:
    """Ask for one small piece of the next tile to be fetched while this tile is being scanned.

    Four successive values of `step` cover 64 probes. The requests are spread out like this because
    the processor drops a burst of them.
    """
    for cache_line in (0, 64):
        offset = step * window.next_tile[_STEP_BYTES] + cache_line
        prefetch(window.next_tile[_LOG2_ADDRESS] + offset)
        if plan.weighted or plan.has_intensity:
            prefetch(window.next_tile[_WEIGHT_ADDRESS] + offset)
            prefetch(window.next_tile[_INTENSITY_ADDRESS] + offset)


@inline_helper
def mark_dim_probes(window: ScanWindow, size: int, plan: ScanPlan) -> None:
    """Fill in the window's `dim` and `dim_before`, which the functions below rely on."""
    total = 0
    if plan.has_intensity:
        for word in range(size // LANES + 1):
            dim = load(window.intensity, word * LANES) < splat(plan.dim_threshold)
            window.dim[word] = dim & first_lanes(size - word * LANES)
            window.dim_before[word] = total
            total += count_bits(window.dim[word])


@inline_helper
def _count_dim_before(window: ScanWindow, position: int) -> int:
    earlier_in_word = window.dim[position // LANES] & first_lanes(position % LANES)
    return int(window.dim_before[position // LANES] + count_bits(earlier_in_word))


@inline_helper
def count_dim_probes(window: ScanWindow, start: int, stop: int) -> int:
    """Return the number of dim probes at positions `start:stop` of the window."""
    return _count_dim_before(window, stop) - _count_dim_before(window, start)


@inline_helper
def noise_group_at(window: ScanWindow, position: int, half_width: int) -> int:
    """Return NOISY if at least half of the probes under a position's wavelet are dim, or QUIET."""
    n_dim = count_dim_probes(window, position - half_width, position + half_width)
    return NOISY if n_dim >= half_width else QUIET
