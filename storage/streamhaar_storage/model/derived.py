"""Tracks that are computed from whole samples of other tracks, in the very task that reads them."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from operator import itemgetter
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute
from dask.highlevelgraph import HighLevelGraph

from streamhaar_storage.lazy import Array, LazyArray
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.reads import Computed, Read, Together, track_reads
from streamhaar_storage.model.tracks import Track
from streamhaar_storage.tasks import Shared

_META = np.empty((0, 0), np.float32)


@dataclass(frozen=True, eq=False)
class Derivation:
    source: Cohort
    # Tracks by name, from some samples' tracks, those samples' numbers, and what is shared.
    function: Callable[[dict[str, Array], Array, Any], dict[str, Array]]
    shared: Shared
    height: int  # samples in a chunk of the Dask arrays
    read_height: int
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @cached_property
    def blocks(self) -> Any:
        """A Dask array whose every chunk stands for what `function` gives."""
        source = self.source
        shape = len(source.samples), len(source.probes)
        inputs = [_whole_rows(track, shape, self.read_height) for track in source.tracks.values()]
        inputs = [array.rechunk((self.height, -1), method="tasks") for array in inputs]
        return da.blockwise(
            partial(_block, self.function, tuple(source.tracks)),
            "sp",
            *(da.arange(shape[0], chunks=(inputs[0].chunks[0],)), "s", self.shared.task(), None),
            *(part for array in inputs for part in (array, "sp")),
            name=f"derived-{self.token}",
            meta=_META,
        )


class Derived(LazyArray):
    is_derived = True

    def __init__(self, derivation: Derivation, name: str) -> None:
        self.derivation, self.name, source = derivation, name, derivation.source
        self.shape, self.dtype = (len(source.samples), len(source.probes)), np.dtype(np.float32)
        self.chunks = source.chunks["sample"], self.shape[1]

    def to_dask(self) -> da.Array:
        """It is marked, so that `unwrapped` finds this again."""
        made = self.derivation.blocks.map_blocks(itemgetter(self.name), meta=_META)
        key, graph = f"original-{made.name}", made.dask
        marked = HighLevelGraph(
            {**graph.layers, key: {key: self}}, graph.dependencies | {key: set()}
        )
        return da.Array(marked, made.name, made.chunks, meta=_META)

    def reads(self, samples: Array, cuts: Sequence[int], among: Together | None) -> list[Computed]:
        how = self.derivation
        (inputs,) = track_reads(how.source, samples, [0, self.shape[1]], among)
        arguments = how.token, how.function, inputs, samples, how.shared.task()
        return [Computed(*arguments, self.name, first, stop) for first, stop in pairwise(cuts)]

    def read(self, region: tuple[slice, ...]) -> Array:
        rows, probes = region
        reads = self.reads(np.arange(rows.start, rows.stop), [probes.start, probes.stop], None)
        return np.asarray(compute(*reads, scheduler="sync")[0])


class _Rows(LazyArray):
    def __init__(self, track: Track, shape: tuple[int, int], height: int) -> None:
        self.track, self.shape, self.dtype = track, shape, track.data.dtype
        self.chunks = height, shape[1]

    def read(self, region: tuple[slice, ...]) -> Array:
        rows, probes = np.arange(region[0].start, region[0].stop), region[1]
        values = np.asarray(Read(self.track, rows, probes.start, probes.stop))
        return np.broadcast_to(values, (len(rows), values.shape[1]))


def _whole_rows(track: Track, shape: tuple[int, int], height: int) -> Any:
    if not isinstance(track.data, da.Array):
        return _Rows(track, shape, height).to_dask()
    return da.broadcast_to(track.by_sample, shape)


def _block(function: Any, names: tuple[str, ...], rows: Array, shared: Any, *values: Array) -> Any:
    return function(dict(zip(names, values, strict=True)), rows, shared)
