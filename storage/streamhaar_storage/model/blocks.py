"""Reading a block of a cohort, which is some samples over a range of probes, inside a Dask task.

A track is one kind of value, such as `log2` or `baf`, for every sample and probe.

The client calls `cohort_blocks` to describe what a task needs, and passes the description to the
task, which calls `load_blocks` to get NumPy arrays. The description of one track's block depends
on where the track's values are:

- In a store or a file: a `LazyBlock`, with which the task reads for itself. If several tasks need
  rows of the same chunks, a `SharedRead` reads them once, and each task gets `SharedRows`.
- In memory: a slice of the array.
- In a Dask array: a task that computes the slice.
- Computed from other tracks: a `DerivedBlock`.

Samples are always given as indices in ascending order.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from streamhaar_storage.array_types import AnyArray, FloatArray, IntArray
from streamhaar_storage.deferred import is_instance
from streamhaar_storage.lazy import DASK_ARRAY, LazyArray, copy_in_strips
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.tracks import Track
from streamhaar_storage.tasks import Task, TaskContainer, task

if TYPE_CHECKING:
    from streamhaar_storage.model.dask_blocks import DaskSlicer

# One block of every track, by the track's name. Before loading, each value is one of the
# descriptions above. Afterwards it is a (sample, probe) array, with a single row if the samples
# share the track.
UnloadedTracks = dict[str, Any]
LoadedTracks = dict[str, AnyArray]

# The last argument of a function that derives tracks. Only that function knows its type.
SharedArgument: TypeAlias = Any

# Values to decode at once, where a block keeps only a part of each chunk.
_MAX_DECODED_VALUES = 1 << 23

# The most values in a chunk of a `ReindexedTrack`, which is 8 MiB of float32. The view has no
# stored chunks of its own, and a chunk holds as many whole samples as fit.
_REINDEXED_CHUNK_VALUES = 1 << 21

# Building a slicer goes through a whole Dask graph, so each track's is kept while the track lives.
_SLICERS: WeakKeyDictionary[Track, DaskSlicer] = WeakKeyDictionary()


def cohort_blocks(
    cohort: Cohort, samples: IntArray, cuts: Sequence[int], shared_read: SharedRead | None = None
) -> list[UnloadedTracks]:
    """Describe the blocks of every track, for `samples` and each range between successive `cuts`.

    `cuts` are probe numbers. With `shared_read`, stored values are taken from it.
    """
    by_track = [track_blocks(track, samples, cuts, shared_read) for track in cohort.tracks.values()]
    by_range = zip(*by_track, strict=True)
    return [dict(zip(cohort.tracks, blocks, strict=True)) for blocks in by_range]


def track_blocks(
    track: Track, samples: IntArray, cuts: Sequence[int], shared_read: SharedRead | None = None
) -> list[Any]:
    """Describe one track's blocks, as `cohort_blocks` does. In a task, each is array-like."""
    if track.is_derived:
        return list(track.data.blocks(samples, cuts, shared_read))

    ranges = list(pairwise(cuts))
    if is_instance(track.data, DASK_ARRAY):
        rows = np.zeros(1, int) if track.is_shared else samples
        return [_slicer(track).block(rows, first, stop) for first, stop in ranges]

    if not isinstance(track.data, np.ndarray):
        if shared_read and not track.is_shared:
            return [shared_read.rows(track, samples, first, stop) for first, stop in ranges]
        return [LazyBlock(track, samples, first, stop) for first, stop in ranges]

    # Slice here, so that a task is sent only its own values.
    data = track.by_sample
    if not track.is_shared:
        data = data[int(samples[0]) : int(samples[-1]) + 1]
        if len(samples) != len(data):
            data = data[samples - samples[0]]
    return [data[:, first:stop] for first, stop in ranges]


def load_blocks(blocks: UnloadedTracks) -> LoadedTracks:
    """Read or compute each track's block, and return them as row-major arrays."""
    derived: dict[str, LoadedTracks] = {}
    tracks = {}
    for name, block in blocks.items():
        values = block.values(derived) if isinstance(block, DerivedBlock) else block
        tracks[name] = _load_row_major(values)
    return tracks


def _load_row_major(block: Any) -> AnyArray:
    values = np.asarray(block)
    if values.strides[0] >= values.strides[1] or len(values) == 1:
        return values
    row_major = np.empty(values.shape, values.dtype)
    copy_in_strips(values, row_major)
    return row_major


def _slicer(track: Track) -> DaskSlicer:
    # This imports Dask, which is needed only if the user has passed a Dask array.
    from streamhaar_storage.model.dask_blocks import DaskSlicer

    if track not in _SLICERS:
        _SLICERS[track] = DaskSlicer(track.by_sample)
    return _SLICERS[track]


class LazyBlock:
    """Some samples over the probes `first:stop` of a stored track. `np.asarray` reads them."""

    def __init__(self, track: Track, samples: IntArray, first: int, stop: int) -> None:
        self.track = track
        self.samples = samples
        self.first = first
        self.stop = stop

    def __array__(self, dtype: Any = None, copy: Any = None) -> AnyArray:
        track = self.track
        probes = slice(self.first, self.stop)
        if track.is_shared:
            return np.asarray(track.data[(probes,)])[None]

        # If whole rows of chunks lie between the samples, read around them.
        chunk_height = track.chunks["sample"]
        skips = np.flatnonzero(np.diff(self.samples // chunk_height) > 1)
        if len(skips):
            runs = np.split(self.samples, skips + 1)
            blocks = [np.asarray(LazyBlock(track, run, self.first, self.stop)) for run in runs]
            return np.concatenate(blocks)

        rows = slice(int(self.samples[0]), int(self.samples[-1]) + 1)
        is_consecutive = len(self.samples) == rows.stop - rows.start
        is_sample_major = track.dims[0] == "sample"
        # Chunks are decoded whole. If under half of their rows are wanted, one read would decode
        # far more than it keeps, so the code below reads into place or in bounded pieces.
        fills_half_a_chunk = 2 * len(self.samples) >= chunk_height
        if is_sample_major and is_consecutive and fills_half_a_chunk:
            return np.asarray(track.data[rows, probes])

        values = np.empty((len(self.samples), self.stop - self.first), track.data.dtype)
        if is_consecutive and isinstance(track.data, LazyArray):
            target = values if is_sample_major else values.T
            if track.data.read_into(self._region(rows, probes), target):
                return values
        wanted_rows = slice(None) if is_consecutive else self.samples - rows.start
        self._read_in_pieces(rows, wanted_rows, values)
        return values

    def _read_in_pieces(self, rows: slice, wanted_rows: slice | IntArray, values: AnyArray) -> None:
        """Fill `values` with the wanted ones of `rows`, a few columns of chunks at a time."""
        track = self.track
        chunk_width = track.chunks["probe"]
        decoded_height = max(rows.stop - rows.start, track.chunks["sample"])
        step = max(_MAX_DECODED_VALUES // (decoded_height * chunk_width), 1) * chunk_width
        inner_cuts = range((self.first // step + 1) * step, self.stop, step)
        for first, stop in pairwise([self.first, *inner_cuts, self.stop]):
            piece = np.asarray(track.data[self._region(rows, slice(first, stop))])
            if track.dims[0] != "sample":
                piece = piece.T
            copy_in_strips(piece[wanted_rows], values[:, first - self.first : stop - self.first])

    def _region(self, rows: slice, probes: slice) -> tuple[slice, slice]:
        """Return the two slices in the order of the track's dimensions."""
        return (rows, probes) if self.track.dims[0] == "sample" else (probes, rows)


class SharedRead:
    """Samples that one task reads, on behalf of several tasks that each need some of them."""

    def __init__(self, samples: IntArray) -> None:
        self.samples = samples
        self._tasks: dict[tuple[Track, int, int], Task[AnyArray]] = {}

    def rows(self, track: Track, samples: IntArray, first: int, stop: int) -> SharedRows:
        """Describe the block for `samples`, which are consecutive among those that are read."""
        key = (track, first, stop)
        if key not in self._tasks:
            self._tasks[key] = task(_load_row_major, LazyBlock(track, self.samples, first, stop))
        top = int(self.samples.searchsorted(samples[0]))
        return SharedRows(self._tasks[key], top, top + len(samples))


@dataclass(eq=False)
class SharedRows(TaskContainer):
    """The rows `top:bottom` of what a `SharedRead` has read."""

    values: Any  # a task on the client, and its resulting array inside a task
    top: int
    bottom: int

    def __array__(self, dtype: Any = None, copy: Any = None) -> AnyArray:
        return np.asarray(self.values[self.top : self.bottom])


@dataclass(eq=False)
class DerivedBlock(TaskContainer):
    """A block of a track that is computed from whole samples of other tracks.

    Its values are `function(inputs, samples, shared)[name][:, first:stop]`.
    """

    token: str  # the same for all the tracks that one call of `function` returns
    function: Callable[..., LoadedTracks]
    inputs: UnloadedTracks
    samples: IntArray
    # What `function` needs for every block, such as a panel of normals. It is a task on the client,
    # and that task's result inside a task.
    shared: SharedArgument
    name: str
    first: int
    stop: int

    def values(self, cache: dict[str, LoadedTracks]) -> AnyArray:
        """Compute the block. `cache` holds the function's results for these samples, by token."""
        if self.token not in cache:
            cache[self.token] = self.function(load_blocks(self.inputs), self.samples, self.shared)
        return cache[self.token][self.name][:, self.first : self.stop]

    def __array__(self, dtype: Any = None, copy: Any = None) -> AnyArray:
        return self.values({})


class ReindexedTrack(LazyArray):
    """A lazy (sample, probe) view of a stored track, on other samples or probes than its own.

    Element `[i, j]` is the track's value for sample `rows[i]` and probe `columns[j]`. Where either
    index is -1, it is `absent`.
    """

    def __init__(
        self, track: Track, rows: IntArray, columns: IntArray, absent: float = np.nan
    ) -> None:
        self.track = track
        self.rows = rows
        self.columns = columns
        self.absent = absent
        self.shape = (len(rows), len(columns))
        self.dtype = np.result_type(track.data.dtype, np.float32)
        chunk_height = max(_REINDEXED_CHUNK_VALUES // len(columns), 1)
        self.chunks = (chunk_height, min(len(columns), _REINDEXED_CHUNK_VALUES))

    def read(self, region: tuple[slice, ...]) -> FloatArray:
        rows = self.rows[region[0]]
        columns = self.columns[region[1]]
        values = np.full((len(rows), len(columns)), self.absent, self.dtype)
        present_rows = np.flatnonzero(rows >= 0)
        present_columns = np.flatnonzero(columns >= 0)
        if not len(present_rows) or not len(present_columns):
            return values

        samples, block_rows = np.unique(rows[present_rows], return_inverse=True)
        if self.track.is_shared:
            block_rows = np.zeros_like(block_rows)
        probes = columns[present_columns]
        first = int(probes.min())
        block = np.asarray(LazyBlock(self.track, samples, first, int(probes.max()) + 1))
        values[np.ix_(present_rows, present_columns)] = block[np.ix_(block_rows, probes - first)]
        return values
