"""Arrays parked on disk while files are read and lined up."""

import hashlib
import io
import os
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.disk import write_atomically
from streamhaar_storage.fs.location import Location
from streamhaar_storage.fs.object_store import map_in_threads
from streamhaar_storage.lazy import Array, LazyArray

_FEW_BYTES = 32  # are their own name: a draft genome would need a file for each of its contigs


class Scratch:
    """A temporary folder that lasts as long as anything in this process refers to it.

    Machines that share no disk pass its files to each other through the place that is `shared`.
    """

    def __init__(self, shared: Location | None = None) -> None:
        self.folder, self.shared = Path(tempfile.mkdtemp(prefix="streamhaar-")), shared
        self.known: dict[bytes, Any] = {}  # where things lie, by a digest of what they are
        self.last: dict[str, tuple[list[bytes], bytes]] = {}  # of each kind, with its digest
        self._published: dict[str, int] = {}  # with its size at the time
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"known": {}, "last": {}, "_published": {}}

    def keep(self, data: Any) -> str:
        """Returns a name to `fetch` these bytes by. Equal bytes are kept once."""
        if len(data) <= _FEW_BYTES:
            return "=" + bytes(data).decode("latin-1")
        name = hashlib.sha256(data).hexdigest()
        with suppress(FileExistsError), (self.folder / name).open("xb") as file:
            file.write(data)
        return name

    def fetch(self, name: str) -> bytes:
        if name[0] == "=":
            return name[1:].encode("latin-1")
        with self.open(name, often=True) as file:
            return file.read()

    def open(self, name: str, often: bool = False) -> IO[bytes]:
        """Another machine's file is read in place, unless the client will read it `often`."""
        try:
            return open(f"{self.folder}/{name}", "rb")
        except FileNotFoundError:
            if self.shared is None:
                raise
        if (there := self.shared / name).is_local:
            return open(there.url, "rb")
        if not (often and self.folder.is_dir()):
            return cast("IO[bytes]", _Remote(there))
        write_atomically(f"{self.folder}/{name}", data := _Remote(there).read(), None)
        self._published[name] = len(data)
        return io.BytesIO(data)

    def publish(self, names: Iterable[str] | None = None) -> None:
        """Put these files, or all, where the other machines find them."""
        shared = self.shared
        assert shared is not None
        names = os.listdir(self.folder) if names is None else names
        sizes = {name: (self.folder / name).stat().st_size for name in names if name[0] != "="}
        new = [name for name, size in sizes.items() if size and self._published.get(name) != size]
        map_in_threads(lambda name: (shared / name).copy_from(self.folder / name), new)
        self._published |= sizes


class _Remote(io.RawIOBase):
    """Each read is one request, and opening is none."""

    def __init__(self, location: Location) -> None:
        self.name, self._at = location, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset
        return offset

    def readall(self) -> bytes:
        if (data := self.name.read()) is None:
            raise InputError(f"{self.name} is gone; run the command again")
        return data

    def readinto(self, target: Any) -> int:
        view = memoryview(target).cast("B")
        data = self.name.read(slice(self._at, self._at + len(view))) or b""
        view[: len(data)] = data
        return len(data)


class Spool:
    """A scratch file that arrays are appended to."""

    def __init__(self, scratch: Scratch) -> None:
        self.scratch, self.name, self.size = scratch, uuid.uuid4().hex, 0

    def append(self, *arrays: Array) -> int:
        """Returns the offset of the first."""
        offset = self.size
        with open(f"{self.scratch.folder}/{self.name}", "ab") as file:
            for array in arrays:
                self.size += file.write(np.ascontiguousarray(array).data)
        return offset

    def open(self) -> IO[bytes]:
        return self.scratch.open(self.name) if self.size else io.BytesIO()


def read_at(file: Any, offset: int, count: int, dtype: Any) -> Array:
    values = np.empty(count, dtype)
    file.seek(offset)
    if file.readinto(values) != values.nbytes:
        raise OSError(f"{file.name} was cut short; leave the temporary folder alone during a run")
    return values


@dataclass
class Gathering:
    """Appends to a spool, but many small arrays at once."""

    spool: Spool
    held: list[Array] = field(default_factory=list)
    size: int = 0

    def append(self, values: Array) -> None:
        self.held.append(values)
        self.size += len(values)
        if self.size > 1 << 16:
            self._flush()

    def vector(self) -> "SpooledVector":
        self._flush()
        return SpooledVector(self.spool)

    def _flush(self) -> None:
        self.spool.append(*self.held)
        self.held, self.size = [], 0


class SpooledVector(LazyArray):
    def __init__(self, spool: Spool, dtype: Any = np.int64) -> None:
        self.spool, self.dtype = spool, np.dtype(dtype)
        self.shape, self.chunks = (spool.size // self.dtype.itemsize,), (1 << 20,)

    def read(self, region: tuple[slice, ...]) -> Array:
        with self.spool.open() as file:
            first, stop = region[0].start, region[0].stop
            return read_at(file, self.dtype.itemsize * first, stop - first, self.dtype)
