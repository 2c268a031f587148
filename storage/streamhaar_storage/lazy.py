"""Arrays that read when they are sliced, and their passage into and out of Dask."""

from __future__ import annotations

import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamhaar_storage.deferred import da, is_instance

Array = NDArray[Any]

DASK_ARRAY = "dask.array.Array"
XARRAY_READER = "xarray.core.indexing.ImplicitToExplicitIndexingAdapter"
_STEP = 1 << 21


class LazyArray(ABC):
    """Small to pickle, so a task can take it along and read for itself."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]

    @abstractmethod
    def read(self, region: tuple[slice, ...]) -> Array:
        """One slice for each dimension, with a start and a stop inside the array."""

    def read_into(self, region: tuple[slice, ...], target: Array) -> bool:
        """Fill `target`, which may be transposed, if that can be done a chunk at a time."""
        return False

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        keys = key if isinstance(key, tuple) else (key,)
        keys += (slice(None),) * (self.ndim - len(keys))
        region: list[slice] = []
        within: list[Any] = []
        for one, size in zip(keys, self.shape, strict=True):
            picked = range(size)[one]
            if isinstance(picked, int):
                region.append(slice(picked, picked + 1))
                within.append(0)
            else:
                ends = (picked[0], picked[-1]) if picked else (0, -1)
                region.append(slice(min(ends), max(ends) + 1) if picked else slice(0, 0))
                within.append(slice(None, None, picked.step))
        shape = tuple(part.stop - part.start for part in region)
        values = self.read(tuple(region)) if all(shape) else np.empty(shape, self.dtype)
        return np.asarray(values[tuple(within)])

    def to_dask(self) -> da.Array:
        meta = np.empty((0,) * self.ndim, self.dtype)
        name = f"streamhaar-{uuid.uuid4().hex}"
        array: da.Array = da.from_array(self, self.chunks, name=name, meta=meta, fancy=False)
        return array


def unwrapped(array: Any) -> Any:
    """The reader behind a Dask array that does nothing but read; otherwise the array itself."""
    if is_instance(array, DASK_ARRAY):
        layers, key = array.dask.layers, f"original-{array.name}"
        if key in layers:
            reader = layers[key][key]
            if isinstance(reader, LazyArray) or (
                len(layers) == 2 and is_instance(reader, XARRAY_READER)
            ):
                return reader
    return array


def copy_in_strips(source: Array, target: Array) -> None:
    """Several times faster than a plain copy where it transposes, since a strip stays in cache."""
    if target.ndim != 2 or not target.size:
        target[...] = source
        return
    if target.strides[0] < target.strides[1]:
        source, target = source.T, target.T
    height = min(len(source), 256)
    width = (1 << 16) // height if source.strides[0] < source.strides[1] else source.shape[1]
    for row in range(0, len(source), height):
        for column in range(0, source.shape[1], width):
            strip = np.s_[row : row + height, column : column + width]
            target[strip] = source[strip]


def chunk_step(vector: Any) -> int:
    """A length to read at a time that decodes no chunk twice."""
    chunks = getattr(vector, "chunksize", None) or getattr(vector, "chunks", None) or (1,)
    return int(max(_STEP // max(chunks[0], 1), 1) * max(chunks[0], 1))


def pieces(vector: Any) -> Iterator[tuple[int, Array]]:
    """A long vector in bounded memory: each piece with the index at which it starts."""
    step = chunk_step(vector)
    for start in range(0, len(vector), step):
        yield start, np.asarray(vector[start : start + step])


def take(vector: Any, indices: Array) -> Array:
    """vector[indices] as int64, reading only the pieces concerned."""
    if isinstance(vector, np.ndarray):
        return vector[indices].astype(np.int64)
    step, taken = chunk_step(vector), np.empty(len(indices), np.int64)
    numbers = indices // step
    for number in np.flatnonzero(np.bincount(numbers)):
        mine = numbers == number
        wanted = indices[mine]
        first = int(wanted.min())
        taken[mine] = np.asarray(vector[first : int(wanted.max()) + 1])[wanted - first]
    return taken
