"""Reads of a track, as arguments for Dask tasks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from streamhaar_storage.deferred import is_instance
from streamhaar_storage.lazy import DASK_ARRAY, Array, LazyArray, copy_in_strips
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.tracks import Track

Reads = dict[str, Any]  # by track: what becomes a (sample, probe) array inside a task

_PIECES: WeakKeyDictionary[Track, Any] = WeakKeyDictionary()
_DECODED = 1 << 23  # values decoded at once, where a read keeps only part of each chunk


class Read:
    """Some samples by a stretch of probes, read when NumPy asks for it."""

    def __init__(self, track: Track, samples: Array, first: int, stop: int) -> None:
        self.track, self.samples, self.first, self.stop = track, samples, first, stop

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        track, chunks = self.track, self.track.chunks
        if track.is_shared:
            return np.asarray(track.data[(slice(self.first, self.stop),)])[None]
        if len(skips := np.flatnonzero(np.diff(self.samples // chunks["sample"]) > 1)):
            runs = np.split(self.samples, skips + 1)  # decode none of the chunks between them
            return np.concatenate([np.asarray(Read(track, r, self.first, self.stop)) for r in runs])
        rows = slice(int(self.samples[0]), int(self.samples[-1]) + 1)
        every_row = len(self.samples) == rows.stop - rows.start
        picked = slice(None) if every_row else self.samples - rows.start
        if track.dims[0] == "sample" and every_row and 2 * len(self.samples) >= chunks["sample"]:
            return np.asarray(track.data[rows, self.first : self.stop])
        height = max(rows.stop - rows.start, chunks["sample"])
        step = max(_DECODED // (height * chunks["probe"]), 1) * chunks["probe"]
        cuts = [self.first, *range((self.first // step + 1) * step, self.stop, step), self.stop]
        values = np.empty((len(self.samples), self.stop - self.first), track.data.dtype)
        if every_row and isinstance(track.data, LazyArray):
            spans = {"sample": rows, "probe": slice(self.first, self.stop)}
            target = values if track.dims[0] == "sample" else values.T
            if track.data.read_into(tuple(spans[dim] for dim in track.dims), target):
                return values
        for first, stop in pairwise(cuts):
            region = {"sample": rows, "probe": slice(first, stop)}
            piece = np.asarray(track.data[tuple(region[dim] for dim in track.dims)])
            piece = piece if track.dims[0] == "sample" else piece.T
            copy_in_strips(piece[picked], values[:, first - self.first : stop - self.first])
        return values


def contiguous(read: Any) -> Array:
    values = np.asarray(read)
    if values.strides[0] >= values.strides[1] or len(values) == 1:
        return values
    copy_in_strips(values, copied := np.empty(values.shape, values.dtype))
    return copied


class Together:
    """Samples that one task reads, for several that each work on some of them."""

    def __init__(self, samples: Array) -> None:
        self.samples, self._tasks = samples, dict[tuple[Track, int, int], Any]()

    def share(self, track: Track, samples: Array, first: int, stop: int) -> Share:
        from dask.delayed import delayed

        if (key := (track, first, stop)) not in self._tasks:
            self._tasks[key] = delayed(contiguous)(Read(track, self.samples, first, stop))
        top = int(self.samples.searchsorted(samples[0]))
        return Share(self._tasks[key], top, top + len(samples))


@dataclass(eq=False)
class Share:
    values: Any
    top: int
    bottom: int

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.values[self.top : self.bottom])


@dataclass(eq=False)
class Computed:
    """A read of a derived track. Those with one `token` are computed together."""

    token: str
    function: Callable[..., dict[str, Array]]
    inputs: Reads
    samples: Array
    shared: Any
    name: str
    first: int
    stop: int

    def values(self, done: dict[str, dict[str, Array]]) -> Array:
        if self.token not in done:
            done[self.token] = self.function(loaded(self.inputs), self.samples, self.shared)
        return done[self.token][self.name][:, self.first : self.stop]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self.values({})


def reads_of(
    track: Track, samples: Array, cuts: Sequence[int], among: Together | None = None
) -> list[Any]:
    """For each stretch between `cuts`, what becomes a (sample, probe) array inside a task."""
    spans = list(pairwise(cuts))
    if track.is_derived:
        return list(track.data.reads(samples, cuts, among))
    if is_instance(track.data, DASK_ARRAY):
        rows = np.zeros(1, int) if track.is_shared else samples
        return [_pieces_of(track).piece(rows, *span) for span in spans]
    if not isinstance(track.data, np.ndarray):
        read = among.share if among and not track.is_shared else Read
        return [read(track, samples, *span) for span in spans]
    data = track.by_sample
    if not track.is_shared:
        data = data[int(samples[0]) : int(samples[-1]) + 1]
        data = data if len(samples) == len(data) else data[samples - samples[0]]
    return [data[:, first:stop] for first, stop in spans]  # a task is sent its own share only


def _pieces_of(track: Track) -> Any:
    from streamhaar_storage.model.pieces import (
        Pieces,  # Dask loads only where there is an array of its own
    )

    if track not in _PIECES:
        _PIECES[track] = Pieces(track.by_sample)
    return _PIECES[track]


def track_reads(
    cohort: Cohort, samples: Array, cuts: Sequence[int], among: Together | None = None
) -> list[Reads]:
    """For each stretch between `cuts`, a read of every track."""
    by_track = [reads_of(track, samples, cuts, among) for track in cohort.tracks.values()]
    return [dict(zip(cohort.tracks, reads, strict=True)) for reads in zip(*by_track, strict=True)]


def loaded(reads: Reads) -> dict[str, Array]:
    done: dict[str, dict[str, Array]] = {}
    return {
        name: contiguous(read.values(done) if isinstance(read, Computed) else read)
        for name, read in reads.items()
    }
