"""Choosing the Zarr storage class through which a `Location` is read or written."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore, LocalStore

from streamhaar_storage.fs.location import Location


def zarr_store(location: Location, read_only: bool) -> Store:
    """Return a Zarr store whose root is a location.

    Zarr's own classes are used for local files and for plain remote reads. Everything else goes
    through `Location`: zipped stores, guarded or remote writes, and reads that the S3 cache covers.
    """
    if location.zipped is None:
        if location.is_local and (read_only or location.guard is None):
            return LocalStore(location.url, read_only=read_only)
        if read_only and location.s3_cache is None:
            fs, path = location.filesystem(asynchronous=True)
            if fs.async_impl:
                return FsspecStore(fs, read_only=True, path=path)
    return _LocationStore(location, read_only)


class _LocationStore(Store):
    """Zarr's store interface, implemented by calling a `Location` in threads.

    Zarr's own stores expand glob patterns when they delete, and do not call the location's guard.
    """

    supports_writes = True
    supports_deletes = True
    supports_listing = True

    def __init__(self, location: Location, read_only: bool) -> None:
        super().__init__(read_only=read_only)
        self.location = location

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _LocationStore) and self.location.url == other.location.url

    def __str__(self) -> str:
        return str(self.location)

    def with_read_only(self, read_only: bool = False) -> "_LocationStore":
        return _LocationStore(self.location, read_only)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        data = await asyncio.to_thread((self.location / key).read, _byte_slice(byte_range))
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, Any]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self.location / key).exists)

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread((self.location / key).write, value.to_bytes())

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread((self.location / key).remove)

    async def delete_dir(self, prefix: str) -> None:
        await self.delete(prefix)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread((self.location / prefix).children):
            yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        # Joining "" enters a zipped store, so that its members are listed.
        for name in await asyncio.to_thread((self.location / "").files):
            if name.startswith(prefix):
                yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")


def _byte_slice(request: ByteRequest | None) -> slice:
    if request is None:
        return slice(None)
    if isinstance(request, RangeByteRequest):
        return slice(request.start, request.end)
    if isinstance(request, OffsetByteRequest):
        return slice(request.offset, None)
    return slice(-request.suffix, None)
