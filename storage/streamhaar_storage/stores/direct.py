"""Local chunks of plain numbers, without Zarr's event loop and its copies.

Only the usual codecs are known here. Anything else, and anything amiss, is left to Zarr.
"""

import itertools
import math
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numcodecs
import numpy as np

from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array, copy_in_strips

Region = tuple[slice, ...]

_SHUFFLES = ("noshuffle", "shuffle", "bitshuffle")
_UNTOUCHED = 0x7E  # as the top byte of a number, it is rare
_LONG_ROW = 1 << 16  # bytes; worth a system call of its own


class _Room(dict[str, Array]):
    """Bytes that serve one chunk after another, since fresh pages cost more than reading."""

    def take(self, purpose: str, size: int) -> Array:
        if len(self.get(purpose, ())) <= size:
            self[purpose] = np.empty(size + size // 8 + 1, np.uint8)  # the next may be longer
        return self[purpose][:size]


@dataclass(frozen=True)
class DirectChunks:
    folder: Location
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]
    separator: str
    compressor: Any
    checked: bool

    @classmethod
    def of(cls, folder: Location, document: Any, dtype: np.dtype[Any]) -> "DirectChunks | None":
        """For the array that this `zarr.json` describes, if it is of the usual kind."""
        if not folder.is_local or document["zarr_format"] != 3 or dtype.kind not in "iuf":
            return None
        codecs = {codec["name"]: codec.get("configuration", {}) for codec in document["codecs"]}
        names = [codec["name"] for codec in document["codecs"]]
        checked, keys = names[-1] == "crc32c", document["chunk_key_encoding"]
        if (
            names[: len(names) - checked] not in (["bytes"], ["bytes", "blosc"], ["bytes", "zstd"])
            or codecs["bytes"].get("endian", sys.byteorder) != sys.byteorder
            or not (dtype.isnative and document["shape"] and keys["name"] == "default")
        ):
            return None
        compressor = numcodecs.Zstd(**codecs["zstd"]) if "zstd" in codecs else None
        if blosc := codecs.get("blosc"):
            shuffle = _SHUFFLES.index(blosc["shuffle"])
            compressor = numcodecs.Blosc(blosc["cname"], blosc["clevel"], shuffle)
        chunks = tuple(document["chunk_grid"]["configuration"]["chunk_shape"])
        separator = keys["configuration"]["separator"]
        return cls(folder, tuple(document["shape"]), chunks, dtype, separator, compressor, checked)

    def read_into(self, region: Region, values: Array) -> bool:
        """False if a chunk is missing or damaged."""
        room = _Room()
        for key, in_chunk, in_region in self._pieces(region):
            try:
                self._read_chunk(f"{self.folder.url}/{key}", in_chunk, values[in_region], room)
            except (OSError, ValueError, RuntimeError):
                return False
        return True

    def covers_chunks(self, region: Region) -> bool:
        return all(
            part.start % size == 0
            and (part.stop == length or (part.stop < length and part.stop % size == 0))
            for part, size, length in zip(region, self.chunks, self.shape, strict=True)
        )

    def write(self, region: Region, values: Array, fill: Any) -> None:
        """The region must cover its chunks."""
        for key, in_chunk, in_region in self._pieces(region):
            chunk = values[in_region]
            if chunk.shape != self.chunks:
                chunk = np.full(self.chunks, float(fill), self.dtype)
                chunk[in_chunk] = values[in_region]
            chunk = np.ascontiguousarray(chunk, self.dtype).ravel()
            data: Any = self.compressor.encode(chunk) if self.compressor else chunk.view(np.uint8)
            ending = _as_stored(google_crc32c.value(data)) if self.checked else b""
            (self.folder / key).write(b"".join([data, ending]))

    def _pieces(self, region: Region) -> Iterator[tuple[str, Region, Region]]:
        """Each chunk's key, and where it meets the region: within it, and within the region."""
        axes = []
        for part, size in zip(region, self.chunks, strict=True):
            axis = []
            for at in range(part.start // size * size, part.stop, size):
                first, stop = max(at, part.start), min(at + size, part.stop)
                within = (slice(first - origin, stop - origin) for origin in (at, part.start))
                axis.append((str(at // size), *within))
            axes.append(axis)
        for piece in itertools.product(*axes):
            numbers, in_chunk, in_region = zip(*piece, strict=True)
            yield self.separator.join(("c", *numbers)), in_chunk, in_region

    def _read_chunk(self, path: str, in_chunk: Region, target: Array, room: _Room) -> None:
        whole = target.shape == self.chunks
        with open(path, "rb", buffering=0) as file:
            if self.compressor is None and whole and _has_long_rows(target):
                # Straight into place, and checked while each row is still in cache.
                crc = 0
                for row in target.view(np.uint8):
                    if file.readinto(row) != len(row):
                        raise ValueError(path)
                    crc = google_crc32c.extend(crc, row) if self.checked else 0
                if file.read() != (_as_stored(crc) if self.checked else b""):
                    raise ValueError(path)
                return
            data = room.take("file", os.fstat(file.fileno()).st_size)
            if file.readinto(data.data) != len(data):
                raise ValueError(path)
        if self.checked:
            data, ending = data[:-4], data[-4:]
            if ending.tobytes() != _as_stored(google_crc32c.value(data)):
                raise ValueError(path)
        if self.compressor and whole and target.flags.c_contiguous:
            self._decode(data, target.reshape(-1).view(np.uint8))
            return
        if self.compressor:
            size = math.prod(self.chunks) * self.dtype.itemsize
            self._decode(data, data := room.take("chunk", size))
        copy_in_strips(data.view(self.dtype).reshape(self.chunks)[in_chunk], target)

    def _decode(self, data: Array, room: Array) -> None:
        room[-1:] = _UNTOUCHED
        self.compressor.decode(data, room)
        # The codecs do not say whether they filled it.
        if room[-1] == _UNTOUCHED and len(self.compressor.decode(data)) != len(room):
            raise ValueError("the chunk is too short")


def _has_long_rows(values: Array) -> bool:
    return values.ndim == 2 and values[0].nbytes >= _LONG_ROW and values[0].flags.c_contiguous


def _as_stored(crc: int) -> bytes:
    return crc.to_bytes(4, "little")
