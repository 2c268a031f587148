"""The working set of a scan: one tile of valid probes, small enough to stay in cache."""

from typing import NamedTuple

import numpy as np

from streamhaar.method.haar.records import Plan
from streamhaar.method.jit.arrays import zeros
from streamhaar.method.jit.decorators import leaf, step
from streamhaar.method.jit.lanes import (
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
from streamhaar.method.records import NOISY, QUIET, Array, Signal


class Window(NamedTuple):
    value: Array
    weight: Array
    intensity: Array
    origin: Array  # where each probe came from; floats, so that it moves like the other three
    sums: Array
    weight_sums: Array
    means: Array
    halves: Array  # of one subband's coefficients
    dim: Array  # a bit for each probe
    dim_before: Array  # dim probes before each word of `dim`
    cuts: Array  # a bit for each probe that may start a segment
    recent_ties: Array
    ahead: Array  # the next tile's three addresses, and the bytes to fetch at a step


@step
def new_window(plan: Plan) -> Window:
    size = plan.tile + 2 * plan.margin + 2 * LANES  # vectors run past the last probe
    words = size // LANES + 1
    weighted = size if plan.weighted else 0
    return Window(
        zeros(size, np.float64),
        zeros(weighted, np.float64),
        zeros(size if plan.has_intensity else 0, np.float64),
        zeros(size, np.float64),
        zeros(size, np.float64),
        zeros(weighted, np.float64),
        zeros(weighted, np.float64),
        zeros(size, np.float32),
        zeros(words, np.uint64),
        zeros(words, np.int64),
        zeros(words, np.uint64),
        zeros(256, np.int64),
        zeros(4, np.int64),
    )


@step
def sample_row(signal: Signal, sample: int) -> Signal:
    return Signal(
        signal.log2[sample],
        signal.weight[min(sample, len(signal.weight) - 1)],
        signal.intensity[min(sample, len(signal.intensity) - 1)],
    )


@leaf
def gather(row: Signal, start: int, stop: int, plan: Plan, window: Window, size: int) -> int:
    """Append the valid probes of row[start:stop] to the window's `size`. Returns the new size."""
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
            start += lowest_bit(valid & ~first_lanes(kept))
    for probe in range(start, stop):  # the row's end, where a vector would read too far
        if np.isfinite(row.log2[probe]) and (not plan.weighted or 0 < row.weight[probe] < np.inf):
            window.value[size] = row.log2[probe]
            window.origin[size] = probe
            if plan.weighted:
                window.weight[size] = row.weight[probe]
            if plan.has_intensity:
                window.intensity[size] = row.intensity[probe]
            size += 1
    return size


@leaf
def aim_ahead(row: Signal, start: int, plan: Plan, window: Window) -> None:
    """Note where the next tile lies, so that `fetch_ahead` can have it delivered meanwhile."""
    value, skip = np.int64(row.log2.ctypes.data), start * row.log2.itemsize
    window.ahead[0] = value + skip
    window.ahead[1] = (np.int64(row.weight.ctypes.data) if plan.weighted else value) + skip
    window.ahead[2] = (np.int64(row.intensity.ctypes.data) if plan.has_intensity else value) + skip
    window.ahead[3] = LANES * row.log2.itemsize // 4


@leaf
def fetch_ahead(window: Window, step: int, plan: Plan) -> None:
    """The next tile in small steps, four for each 64 probes. A burst of requests is dropped."""
    for line in (0, 64):
        offset = step * window.ahead[3] + line
        prefetch(window.ahead[0] + offset)
        if plan.weighted or plan.has_intensity:
            prefetch(window.ahead[1] + offset)
            prefetch(window.ahead[2] + offset)


@leaf
def _move_to_front(channel: Array, source: int, count: int) -> None:
    if len(channel):
        last = channel[source:]
        for i in range(count):
            channel[i] = last[i]


@leaf
def keep_last(window: Window, size: int, count: int) -> int:
    """Keep `count` probes as the overlap with the next tile. Returns the new size."""
    if size <= count:
        return size
    _move_to_front(window.value, size - count, count)
    _move_to_front(window.weight, size - count, count)
    _move_to_front(window.intensity, size - count, count)
    _move_to_front(window.origin, size - count, count)
    return count


@leaf
def mark_dim(window: Window, size: int, plan: Plan) -> None:
    """Fill in `dim` and `dim_before`."""
    total = 0
    if plan.has_intensity:
        for word in range(size // LANES + 1):
            dim = load(window.intensity, word * LANES) < splat(plan.dim_threshold)
            window.dim[word] = dim & first_lanes(size - word * LANES)
            window.dim_before[word] = total
            total += count_bits(window.dim[word])


@leaf
def _dim_before(window: Window, at: int) -> int:
    partial = window.dim[at // LANES] & first_lanes(at % LANES)
    return int(window.dim_before[at // LANES] + count_bits(partial))


@leaf
def dim_between(window: Window, start: int, stop: int) -> int:
    return _dim_before(window, stop) - _dim_before(window, start)


@leaf
def group_at(window: Window, at: int, half: int) -> int:
    """A position is noisy when at least half of the probes under its wavelet are dim."""
    return NOISY if dim_between(window, at - half, at + half) >= half else QUIET
