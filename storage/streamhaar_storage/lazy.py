"""Arrays that read their values only when sliced, and helpers that read long arrays in pieces.

A `LazyArray` is wrapped in a Dask array before it is handed to the user in an xarray Dataset. When
the Dataset comes back, `unwrap_dask` recovers the reader, so that each of our tasks can read for
itself and no Dask graph is needed.
"""

from __future__ import annotations

import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamhaar_storage.array_types import AnyArray, IntArray
from streamhaar_storage.deferred import da, is_instance

# Class names for `is_instance`. The second is the reader that xarray gives to Dask for a file.
DASK_ARRAY = "dask.array.Array"
XARRAY_READER = "xarray.core.indexing.ImplicitToExplicitIndexingAdapter"

_PIECE_LENGTH = 1 << 21  # values of a long vector to read at a time, before aligning with chunks

# The size of a tile that `copy_in_strips` copies at once, which is small enough to stay in cache.
_STRIP_ROWS = 256
_STRIP_VALUES = 1 << 16


class LazyArray(ABC):
    """A read-only array that reads its values when it is indexed with integers or slices.

    It is small when pickled, so a task can take it along and read for itself. Subclasses set the
    three attributes and implement `read`.
    """

    shape: tuple[int, ...]
    chunks: tuple[int, ...]  # the shape of the unit that is efficient to read
    dtype: np.dtype[Any]

    @abstractmethod
    def read(self, region: tuple[slice, ...]) -> AnyArray:
        """Return a region: one slice for each dimension, with a start and stop inside the array."""

    def read_into(self, region: tuple[slice, ...], target: AnyArray) -> bool:
        """Fill `target` with a region, a chunk at a time, and return whether that was possible.

        `target` may be a transposed view. If this returns False, the caller must use `read`.
        """
        return False

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> AnyArray:
        keys = key if isinstance(key, tuple) else (key,)
        keys += (slice(None),) * (self.ndim - len(keys))

        # Read the contiguous region that covers the selection, then apply any steps in memory.
        region: list[slice] = []
        within_region: list[int | slice] = []
        for axis_key, size in zip(keys, self.shape, strict=True):
            selected = range(size)[axis_key]
            if isinstance(selected, int):
                region.append(slice(selected, selected + 1))
                within_region.append(0)
                continue
            if selected:
                lowest, highest = sorted((selected[0], selected[-1]))
                region.append(slice(lowest, highest + 1))
            else:
                region.append(slice(0, 0))
            within_region.append(slice(None, None, selected.step))

        shape = tuple(span.stop - span.start for span in region)
        values = self.read(tuple(region)) if all(shape) else np.empty(shape, self.dtype)
        return np.asarray(values[tuple(within_region)])

    def to_dask(self) -> da.Array:
        """Wrap this in a Dask array with the same chunks."""
        meta = np.empty((0,) * self.ndim, self.dtype)
        name = f"streamhaar-{uuid.uuid4().hex}"
        array: da.Array = da.from_array(self, self.chunks, name=name, meta=meta, fancy=False)
        return array


def unwrap_dask(array: Any) -> Any:
    """Return the reader behind a Dask array that only reads, or otherwise `array` itself."""
    if not is_instance(array, DASK_ARRAY):
        return array
    layers = array.dask.layers
    key = f"original-{array.name}"  # where `dask.array.from_array` keeps its source
    if key not in layers:
        return array
    reader = layers[key][key]
    is_plain_xarray_read = len(layers) == 2 and is_instance(reader, XARRAY_READER)
    if isinstance(reader, LazyArray) or is_plain_xarray_read:
        return reader
    return array


def copy_in_strips(source: AnyArray, target: AnyArray) -> None:
    """Do `target[...] = source`, a cache-sized strip at a time.

    This is several times faster than a plain copy if the two matrices differ in memory order.
    """
    if target.ndim != 2 or not target.size:
        target[...] = source
        return
    if _is_column_major(target):
        source = source.T
        target = target.T
    height = min(len(source), _STRIP_ROWS)
    width = _STRIP_VALUES // height if _is_column_major(source) else source.shape[1]
    for row in range(0, len(source), height):
        for column in range(0, source.shape[1], width):
            strip = np.s_[row : row + height, column : column + width]
            target[strip] = source[strip]


def _is_column_major(matrix: AnyArray) -> bool:
    return matrix.strides[0] < matrix.strides[1]


def piece_length(vector: Any) -> int:
    """Return how many values to read at a time: whole chunks, so that none is decoded twice."""
    # Dask calls the chunk shape `chunksize`, Zarr and `LazyArray` call it `chunks`, and NumPy
    # has none.
    chunk_shape = getattr(vector, "chunksize", None) or getattr(vector, "chunks", None) or (1,)
    chunk_length = max(chunk_shape[0], 1)
    return int(max(_PIECE_LENGTH // chunk_length, 1) * chunk_length)


def iter_pieces(vector: Any) -> Iterator[tuple[int, AnyArray]]:
    """Read a long vector in bounded memory, yielding each piece's start index and its values."""
    step = piece_length(vector)
    for start in range(0, len(vector), step):
        yield start, np.asarray(vector[start : start + step])


def take(vector: Any, indices: IntArray) -> IntArray:
    """Return `vector[indices]` as int64, reading only the pieces that hold those indices."""
    if isinstance(vector, np.ndarray):
        return vector[indices].astype(np.int64)
    taken = np.empty(len(indices), np.int64)
    piece_numbers = indices // piece_length(vector)
    for number in np.flatnonzero(np.bincount(piece_numbers)):
        in_piece = piece_numbers == number
        wanted = indices[in_piece]
        first = int(wanted.min())
        stop = int(wanted.max()) + 1
        taken[in_piece] = np.asarray(vector[first:stop])[wanted - first]
    return taken
