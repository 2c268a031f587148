"""A Zarr store inside a zip file, to be read where it lies."""

import os
import zipfile
import zlib
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from streamhaar_storage.errors import DamagedStoreError, InputError, some_of

STORE_MARKS = ("zarr.json", ".zgroup", "_streamhaar/zarr.json")  # any of them makes a store


@dataclass(frozen=True)
class Archive:
    """Pickles by value. Each process opens the file once for each version of it."""

    fs: Any
    path: str
    version: str
    shown: str = field(compare=False)

    @property
    def _zip(self) -> zipfile.ZipFile:
        return _opened(self, os.getpid())

    def store_folder(self) -> str | None:
        """The store's path in the zip, with its last slash. None for any other kind of file."""
        try:
            names = self._zip.namelist()
        except zipfile.BadZipFile:
            if self.path.lower().endswith(".zarr.zip"):
                raise DamagedStoreError(
                    f"{self.shown} is no whole zip file; copy it again"
                ) from None
            return None
        folders = {
            name.removesuffix(mark)
            for name in names
            for mark in STORE_MARKS
            if f"/{name}".endswith(f"/{mark}")
        }
        top = min((folder.count("/") for folder in folders), default=0)
        stores = sorted(folder for folder in folders if folder.count("/") == top)
        if len(stores) > 1:
            raise InputError(f"{self.shown} holds several stores, {some_of(stores)}; unzip it")
        return stores[0] if stores else None

    def files(self, folder: str) -> dict[str, dict[str, Any]]:
        return {
            one.filename.removeprefix(folder): {
                "size": one.file_size,
                "etag": f"{one.CRC}{self.version}",
            }
            for one in self._zip.infolist()
            if one.filename.startswith(folder) and not one.is_dir()
        }

    def size(self, name: str) -> int | None:
        try:
            return self._zip.getinfo(name).file_size
        except KeyError:
            return None

    def read(self, name: str, span: slice) -> bytes | None:
        if (size := self.size(name)) is None:
            return None
        start, stop, _ = span.indices(size)
        try:
            with self._zip.open(name) as member:
                member.seek(start)
                return member.read(stop - start)
        except (zipfile.BadZipFile, zlib.error, EOFError):
            raise DamagedStoreError(
                f"{self.shown}/{name} is damaged; restore the zip from a copy"
            ) from None
        except RuntimeError:
            raise InputError(
                f"{self.shown} is encrypted, or compressed in a rare way; unzip it"
            ) from None


@lru_cache(maxsize=8)
def _opened(archive: Archive, process: int) -> zipfile.ZipFile:
    """Not shared with a forked process, which would move our place in the file."""
    if "file" in archive.fs.protocol:
        return zipfile.ZipFile(archive.path)
    return zipfile.ZipFile(archive.fs.open(archive.path, "rb", block_size=1 << 18))
