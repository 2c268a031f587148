"""Zarr arrays that are never misread: every chunk is written, and carries a checksum."""

import itertools
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import LocalStore, MemoryStore, WrapperStore

from streamhaar_storage.errors import DamagedStoreError, InputError
from streamhaar_storage.fs.identity import stamp_of
from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array, LazyArray, chunk_step
from streamhaar_storage.stores.access import zarr_store
from streamhaar_storage.stores.direct import DirectChunks
from streamhaar_storage.stores.generations import Generation

__all__ = ["ArrayWriter", "StoredArray", "as_opened", "encoded_vector", "zarr_store"]


class _NoLostChunks(WrapperStore[Store]):
    """Zarr would read a lost chunk as the fill value."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await self._store.get(key, prototype, byte_range)
        if value is None:
            raise LookupError(key)
        return value


class StoredArray(LazyArray):
    def __init__(
        self,
        store: Location,
        array: "zarr.Array[Any]",
        ours: bool,
        generation: Generation | None = None,
    ) -> None:
        self.store, self.location, self._generation = store, store / array.path, generation
        self.shape, self.chunks = array.shape, array.chunks
        self.dtype = np.dtype(object) if array.dtype.kind == "T" else array.dtype
        self.dims = getattr(array.metadata, "dimension_names", None)
        self._on_disk = isinstance(array.store, LocalStore)
        if ours:
            path = zarr.storage.StorePath(_NoLostChunks(array.store), array.path)
            array = zarr.Array(zarr.AsyncArray(array.metadata, path))
        self._array = array

    @cached_property
    def _direct(self) -> DirectChunks | None:
        if not self._on_disk:
            return None
        return DirectChunks.of(self.location, self._array.metadata.to_dict(), self.dtype)

    def read_into(self, region: tuple[slice, ...], target: Array) -> bool:
        with as_opened(self):
            return self._direct is not None and self._direct.read_into(region, target)

    def read(self, region: tuple[slice, ...]) -> Array:
        with as_opened(self):
            return self.read_unchecked(region)

    def read_unchecked(self, region: tuple[slice, ...]) -> Array:
        if self._direct:
            values = np.empty([part.stop - part.start for part in region], self.dtype)
            if self._direct.read_into(region, values):
                return values
            del values
        try:
            return np.asarray(self._array[region]).astype(self.dtype, copy=False)
        except (OSError, MemoryError):
            raise
        except Exception:  # each codec fails in its own way, and none names the chunk
            self._name_bad_chunk(region)
            raise

    def _name_bad_chunk(self, region: tuple[slice, ...]) -> None:
        sizes = self._array.shards or self.chunks
        spans = (
            range(part.start // size, -(-part.stop // size))
            for part, size in zip(region, sizes, strict=True)
        )
        for chunk in itertools.product(*spans):
            try:
                self._array.blocks[chunk]
            except Exception as error:
                fault = "is missing" if isinstance(error, LookupError) else "is damaged"
                raise _damaged(
                    self.location / self._array.metadata.encode_chunk_key(chunk), fault
                ) from None

    def stamps(self, axis: int | None) -> Array:
        """For each index along `axis`, a number that changes when a file that holds it does."""
        sizes = self._array.shards or self.chunks
        size, length = (1, 1) if axis is None else (sizes[axis], self.shape[axis])
        stamps = np.ones(-(-length // size), np.uint64)
        for key, info in self.location.files().items():
            if re.fullmatch(r"(c[./])?\d+([./]\d+)*", key):
                if not (stamp := stamp_of(info)):
                    return np.zeros(length, np.uint64)
                row = 0 if axis is None else int(re.findall(r"\d+", key)[axis])
                stamps[row : row + 1] += np.uint64(zlib.crc32(f"{key}{stamp}".encode()))
        return np.repeat(stamps, size)[:length]

    def check_complete(self) -> None:
        """Find a lost chunk by listing, for readers that would not notice one."""
        if key := _first_missing(self.location, self._array):
            raise _damaged(self.location / key, "is missing")


@contextmanager
def as_opened(*arrays: StoredArray) -> Iterator[None]:
    """Around reads of one store's arrays. Its replacement explains any failure, too."""
    try:
        yield
    finally:
        if generation := arrays[0]._generation:
            generation.check(array._array.path for array in arrays)
        elif arrays[0]._on_disk and not arrays[0].location.exists():  # it would read as blank
            raise InputError(
                f"{arrays[0].store} is gone, or out of a worker's sight; put it where all can see"
            )


def _first_missing(location: Location, array: "zarr.Array[Any]") -> str | None:
    present = location.files()
    keys = map(array.metadata.encode_chunk_key, np.ndindex(*array.cdata_shape))
    return next((key for key in keys if key not in present and all(array.shape)), None)


def _damaged(chunk: Location, fault: str) -> DamagedStoreError:
    return DamagedStoreError(
        f"{chunk}: this chunk {fault}; restore it from a copy, or make the store again"
    )


class ArrayWriter:
    """One array of a store being written. Give each chunk to one `write` only."""

    def __init__(self, location: Location | MemoryStore, document: dict[str, Any]) -> None:
        self.chunks = tuple(document["chunk_grid"]["configuration"]["chunk_shape"])
        self._location, self._document, self._direct = location, document, None
        if isinstance(location, Location) and str(document["data_type"]) in np.sctypeDict:
            self._direct = DirectChunks.of(location, document, np.dtype(document["data_type"]))

    @cached_property
    def _array(self) -> "zarr.Array[Any]":
        at = self._location
        store = zarr_store(at, read_only=False) if isinstance(at, Location) else at
        document: Any = dict(self._document)
        return zarr.Array(zarr.AsyncArray(document, zarr.storage.StorePath(store)))

    @classmethod
    def create(
        cls,
        location: Location | dict[str, Any],
        dims: dict[str, int],
        chunks: tuple[int, ...],
        dtype: Any,
        compress: bool = True,
        keep: bool = False,
    ) -> "ArrayWriter":
        """The array is the root of its own store, so no group appears until the commit.

        In place of a location, a dictionary takes the files. With `keep`, its chunks stay.
        """
        document = json.loads(_template(np.dtype(dtype), compress))
        document |= {"shape": list(map(int, dims.values())), "dimension_names": list(dims)}
        document["chunk_grid"]["configuration"]["chunk_shape"] = list(map(int, chunks))
        text = json.dumps(document).encode()
        if isinstance(location, dict):
            location["zarr.json"] = default_buffer_prototype().buffer.from_bytes(text)
            return cls(MemoryStore(location), document)
        if not keep:
            location.remove()
        (location / "zarr.json").write(text)
        return cls(location, document)

    @classmethod
    def grown(cls, location: Location, length: int) -> "ArrayWriter":
        array = zarr.open_array(zarr_store(location, read_only=False), mode="r+")
        array.resize((length, *array.shape[1:]))
        return cls(location, array.metadata.to_dict())

    def write(self, corner: tuple[int, ...], values: Any) -> None:
        values = np.asarray(values)
        region = tuple(slice(at, at + size) for at, size in zip(corner, values.shape, strict=True))
        if self._direct and self._direct.covers_chunks(region):
            self._direct.write(region, values, self._document["fill_value"])
            return
        self._array.with_config({"write_empty_chunks": True})[region] = values

    def check_written(self) -> None:
        """Before a commit: a worker may have written to a disk of its own."""
        assert isinstance(self._location, Location)
        if key := _first_missing(self._location, self._array):
            raise InputError(
                f"{self._location / key} never arrived from the workers; write to a place that "
                "they all share with this machine"
            )

    def copy_names(self, names: Any, location: Location) -> None:
        """`copy` for long vectors of text, through the same codecs.

        Zarr would convert every name twice on the way, which takes longer than a whole import.
        """
        codecs = (numcodecs.VLenUTF8(), numcodecs.Blosc("lz4", 1, shuffle=0), numcodecs.CRC32C())
        for number, start in enumerate(range(0, len(names), self.chunks[0])):
            data = names[start : start + self.chunks[0]]
            if spare := self.chunks[0] - len(data):
                data = np.append(data, np.full(spare, "", object))
            for codec in codecs:
                data = codec.encode(data)
            (location / self._array.metadata.encode_chunk_key((number,))).write(bytes(data))

    def copy(self, vector: Any) -> None:
        step = max(chunk_step(vector) // self.chunks[0], 1) * self.chunks[0]
        for start in range(0, len(vector), step):
            self.write((start,), vector[start : start + step])


@cache
def _template(dtype: np.dtype[Any], compress: bool) -> bytes:
    """An array's `zarr.json`, but for its shape. Zarr takes milliseconds to make each."""
    files: dict[str, Any] = {}
    kind = dtype.kind
    codec = BloscCodec(cname="lz4", clevel=1, shuffle="noshuffle" if kind == "O" else "shuffle")
    zarr.create_array(
        MemoryStore(files),
        shape=(1,),
        chunks=(1,),
        dtype=str if kind == "O" else dtype,
        compressors=[codec, Crc32cCodec()] if compress else [Crc32cCodec()],
        fill_value={"f": np.nan, "O": ""}.get(kind, 0),
    )
    return bytes(files["zarr.json"].to_bytes())


def encoded_vector(values: Any, dim: str, chunk: int) -> dict[str, bytes]:
    """The files of an array, by key. Only a piece at a time is held uncompressed."""
    files: dict[str, Any] = {}
    ArrayWriter.create(files, {dim: len(values)}, (chunk,), values.dtype).copy(values)
    return {key: data.to_bytes() for key, data in files.items()}
