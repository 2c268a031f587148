"""Tracks that are computed from whole samples of other tracks, such as ratios from read depth.

A derived track can be evaluated in two ways. The user sees an ordinary Dask array, from
`DerivedTrack.to_dask`. Our own stages recover the `DerivedTrack` from that array, and compute each
block inside the very task that uses it, so that the values never pass between tasks.
"""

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

from streamhaar_storage.array_types import AnyArray, FloatArray, IntArray
from streamhaar_storage.lazy import LazyArray
from streamhaar_storage.model.blocks import (
    DerivedBlock,
    LazyBlock,
    LoadedTracks,
    SharedArgument,
    SharedRead,
    cohort_blocks,
)
from streamhaar_storage.model.cohort import Cohort
from streamhaar_storage.model.tracks import Track
from streamhaar_storage.tasks import SharedValue

# Takes the source's tracks for some whole samples, the indices of those samples, and the shared
# value. Returns the derived (sample, probe) float32 tracks, by name.
DeriveFunction = Callable[[LoadedTracks, IntArray, SharedArgument], LoadedTracks]

_META = np.empty((0, 0), np.float32)  # tells Dask the type of a chunk, without computing one


@dataclass(frozen=True, eq=False)
class Derivation:
    """A recipe that computes one or more tracks from a source cohort."""

    source: Cohort
    function: DeriveFunction
    shared: SharedValue[Any]  # the function's last argument, such as a panel of normals
    height: int  # samples in a chunk of the derived Dask arrays
    read_height: int  # samples of the source that one Dask task reads
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @cached_property
    def outputs(self) -> Any:
        """A Dask array in which each "chunk" is really the dictionary that `function` returns."""
        shape = (len(self.source.samples), len(self.source.probes))
        inputs = []
        for track in self.source.tracks.values():
            array = _as_dask_array(track, shape, self.read_height)
            inputs.append(array.rechunk((self.height, -1), method="tasks"))
        sample_indices = da.arange(shape[0], chunks=(inputs[0].chunks[0],))

        # `blockwise` takes each argument followed by its axes: s is sample, and p is probe.
        arguments = [sample_indices, "s", self.shared.task(), None]
        for array in inputs:
            arguments += [array, "sp"]
        derive = partial(_derive_chunk, self.function, tuple(self.source.tracks))
        return da.blockwise(derive, "sp", *arguments, name=f"derived-{self.token}", meta=_META)

    def per_sample(self, name: str) -> da.Array:
        """Return a (sample,) Dask array of an output that is constant along each sample."""
        chunks = (self.outputs.chunks[0], (1,))
        first_column = partial(_first_column, name)
        column = self.outputs.map_blocks(first_column, chunks=chunks, meta=_META)
        values: da.Array = column[:, 0]
        return values


class DerivedTrack(LazyArray):
    """The track called `name` among those that a `Derivation` computes."""

    is_derived = True  # `Track.is_derived` looks for this

    def __init__(self, derivation: Derivation, name: str) -> None:
        source = derivation.source
        self.derivation = derivation
        self.name = name
        self.shape = (len(source.samples), len(source.probes))
        self.dtype = np.dtype(np.float32)
        self.chunks = (source.chunks["sample"], len(source.probes))

    def to_dask(self) -> da.Array:
        """Return a Dask array of the track, from which `unwrap_dask` can recover this object."""
        array = self.derivation.outputs.map_blocks(itemgetter(self.name), meta=_META)
        key = f"original-{array.name}"
        layers = {**array.dask.layers, key: {key: self}}
        dependencies = array.dask.dependencies | {key: set()}
        return da.Array(HighLevelGraph(layers, dependencies), array.name, array.chunks, meta=_META)

    def sibling(self, name: str) -> DerivedTrack:
        """Return another track of the same derivation. A task that reads both computes once."""
        return DerivedTrack(self.derivation, name)

    def blocks(
        self, samples: IntArray, cuts: Sequence[int], shared_read: SharedRead | None
    ) -> list[DerivedBlock]:
        """Describe the blocks for `samples` and each range of probes between successive `cuts`."""
        derivation = self.derivation
        (inputs,) = cohort_blocks(derivation.source, samples, [0, self.shape[1]], shared_read)
        shared = derivation.shared.task()
        return [
            DerivedBlock(
                derivation.token, derivation.function, inputs, samples, shared, self.name, *span
            )
            for span in pairwise(cuts)
        ]

    def read(self, region: tuple[slice, ...]) -> FloatArray:
        rows, probes = region
        (block,) = self.blocks(np.arange(rows.start, rows.stop), [probes.start, probes.stop], None)
        (resolved,) = compute(block, scheduler="sync")  # runs the tasks among its fields
        return np.asarray(resolved)


class _WholeSampleReader(LazyArray):
    """A track as (sample, probe), whatever its own dimensions, in chunks of whole samples."""

    def __init__(self, track: Track, shape: tuple[int, int], height: int) -> None:
        self.track = track
        self.shape = shape
        self.dtype = track.data.dtype
        self.chunks = (height, shape[1])

    def read(self, region: tuple[slice, ...]) -> AnyArray:
        rows, probes = region
        samples = np.arange(rows.start, rows.stop)
        values = np.asarray(LazyBlock(self.track, samples, probes.start, probes.stop))
        return np.broadcast_to(values, (len(samples), values.shape[1]))


def _as_dask_array(track: Track, shape: tuple[int, int], height: int) -> Any:
    if isinstance(track.data, da.Array):
        return da.broadcast_to(track.by_sample, shape)
    return _WholeSampleReader(track, shape, height).to_dask()


def _first_column(name: str, outputs: LoadedTracks) -> AnyArray:
    return outputs[name][:, :1].copy()


def _derive_chunk(
    function: DeriveFunction,
    names: tuple[str, ...],
    rows: IntArray,
    shared: SharedArgument,
    *values: AnyArray,
) -> Any:
    return function(dict(zip(names, values, strict=True)), rows, shared)
