"""A cache of listings and small objects, for the run that is the only writer of an S3 folder.

While nobody else may change a folder, whatever this process has listed, read or written there
stays true, and need not be requested again. `Location` consults the cache inside its
`caching_requests` context.

The run's Dask workers write to the folder too, without this cache. So whenever tasks finish,
everything that they could have changed is forgotten.

Paths here have the form "bucket/key", with no scheme and no final slash.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from streamhaar_storage.fs import FileDetails
from streamhaar_storage.fs.object_store import list_s3_folder

# The details of a folder's entries, by name. A sub-folder's name ends in a slash.
Listing = dict[str, FileDetails]

_MAX_OBJECT_BYTES = 1 << 18  # larger objects are not cached
_MAX_TOTAL_BYTES = 1 << 25  # once this much has been stored, all cached content is dropped

_ACTIVE_CACHES: list["S3Cache"] = []


class S3Cache:
    """What this process knows of the objects below one folder on S3. Threads may share it.

    Attributes:
        fs: The s3fs file system.
        root: The path of the folder.
        idle_stores: The paths of stores below the root that are not being written at present.
            A store is written only under its own lease, so tasks cannot have changed these.
    """

    def __init__(self, fs: Any, root: str, stores: Iterable[str]) -> None:
        self.fs = fs
        self.root = root
        self.idle_stores = {f"{root}/{name}" for name in stores}
        self._listings: dict[str, Listing] = {}
        self._contents: dict[str, bytes] = {}
        self._stored_bytes = 0
        self._lock = threading.RLock()

    def is_known_absent(self, path: str) -> bool:
        """Return whether a cached listing shows that nothing exists at a path."""
        with self._lock:
            for folder, name in self._route_to(path):
                listing = self._listings.get(folder)
                if listing is not None and name not in listing and f"{name}/" not in listing:
                    return True
            return False

    def listing(self, folder: str) -> Listing:
        """Return a folder's entries, requesting them only if they are not known."""
        with self._lock:
            if folder not in self._listings:
                parent, _, name = folder.rpartition("/")
                siblings = self._listings.get(parent)
                is_not_folder = siblings is not None and f"{name}/" not in siblings
                if is_not_folder or self.is_known_absent(folder):
                    return {}
                self._listings[folder] = list_s3_folder(self.fs, folder)
            return dict(self._listings[folder])

    def details(self, path: str, fetch: bool = True) -> FileDetails | None:
        """Return an object's details, or None if there is no object.

        Without `fetch`, no request is made, so None may also mean that they are not cached.
        """
        if path == self.root or self.is_known_absent(path):
            return None
        folder, _, name = path.rpartition("/")
        listing = self.listing(folder) if fetch else self._listings.get(folder, {})
        return listing.get(name)

    def files(self, folder: str) -> dict[str, FileDetails] | None:
        """Return every object below a folder by relative path, or None unless all are cached.

        Missing listings are not fetched, because the caller can list everything in one request.
        """
        with self._lock:
            if self.is_known_absent(folder):
                return {}
            if folder not in self._listings:
                return None
            files = {}
            for name, details in self._listings[folder].items():
                if not name.endswith("/"):
                    files[name] = details
                    continue
                below = self.files(f"{folder}/{name.removesuffix('/')}")
                if below is None:
                    return None
                for relative_path, file_details in below.items():
                    files[name + relative_path] = file_details
            return files

    def content(self, path: str) -> bytes | None:
        """Return an object's bytes, or None if they are not cached."""
        return self._contents.get(path)

    def store_content(self, path: str, data: bytes) -> None:
        """Cache an object's bytes if it is small."""
        with self._lock:
            if len(data) > _MAX_OBJECT_BYTES:
                self._contents.pop(path, None)
                return
            if self._stored_bytes > _MAX_TOTAL_BYTES:
                self._contents = {}
                self._stored_bytes = 0
            self._contents[path] = data
            self._stored_bytes += len(data)

    def record_write(self, path: str, data: bytes, version: str) -> None:
        """Update the cache after this process has written an object, whose ETag is `version`."""
        with self._lock:
            self.store_content(path, data)
            for folder, name in self._route_to(path):
                listing = self._listings.get(folder)
                if listing is None:
                    continue
                child = f"{folder}/{name}"
                if child == path:
                    listing[name] = {"type": "file", "size": len(data), "ETag": version}
                elif f"{name}/" not in listing:
                    # The write has created this folder, so it holds nothing else.
                    listing[f"{name}/"] = {"type": "directory"}
                    self._listings[child] = {}

    def record_removal(self, path: str) -> None:
        """Update the cache after this process has removed everything at or below a path."""
        with self._lock:
            self._drop_tree(path)
            # On S3 a folder vanishes with its last object, so climb while folders become empty.
            for folder, name in reversed(list(self._route_to(path))):
                listing = self._listings.get(folder)
                if listing is None:
                    break
                listing.pop(f"{name}/", None)
                if f"{folder}/{name}" == path:
                    listing.pop(name, None)
                if listing:
                    break

    def invalidate(self, path: str) -> None:
        """Forget a path that has changed in an unknown way, and the listings that lead to it."""
        with self._lock:
            self._drop_tree(path)
            for folder, _ in self._route_to(path):
                self._listings.pop(folder, None)

    def invalidate_worker_output(self) -> None:
        """Forget everything that a Dask task could have changed."""

        def is_unaffected(path: str) -> bool:
            # Only the client writes a store's metadata documents.
            if path.endswith("/zarr.json"):
                return True
            return any(_is_within(path, store) for store in self.idle_stores)

        with self._lock:
            self._keep_only(is_unaffected)

    def _route_to(self, path: str) -> Iterator[tuple[str, str]]:
        """Yield each folder from the root down to a path, with the name in it that leads on."""
        if path == self.root:
            return
        folder = self.root
        for name in path[len(folder) + 1 :].split("/"):
            yield folder, name
            folder = f"{folder}/{name}"

    def _drop_tree(self, top: str) -> None:
        self._keep_only(lambda path: not _is_within(path, top))

    def _keep_only(self, keep: Callable[[str], bool]) -> None:
        self._listings = {path: listing for path, listing in self._listings.items() if keep(path)}
        self._contents = {path: data for path, data in self._contents.items() if keep(path)}


def active_cache(fs: Any, path: str) -> S3Cache | None:
    """Return the cache in use that covers a path, if there is one."""
    for cache in _ACTIVE_CACHES.copy():  # another thread may change the list
        if cache.fs is fs and _is_within(path, cache.root):
            return cache
    return None


@contextmanager
def caching(fs: Any, path: str, stores: Iterable[str]) -> Iterator[None]:
    """Cache requests about a folder inside this context. Nobody else may change it meanwhile.

    `stores` names the folder's idle stores (see `S3Cache`). If an enclosing folder has a cache
    already, that one is used, and `path` does not count as idle until the context ends.
    """
    enclosing_cache = active_cache(fs, path)
    cache = enclosing_cache or S3Cache(fs, path, stores)
    if enclosing_cache is None:
        _ACTIVE_CACHES.append(cache)
    cache.invalidate(path)
    was_idle = path in cache.idle_stores
    cache.idle_stores.discard(path)
    try:
        yield
    finally:
        if was_idle:
            cache.idle_stores.add(path)
        if enclosing_cache is None:
            _ACTIVE_CACHES.remove(cache)


def invalidate_after_tasks() -> None:
    """Make every cache forget what workers could have changed. Call it whenever tasks finish."""
    for cache in _ACTIVE_CACHES.copy():
        cache.invalidate_worker_output()


def _is_within(path: str, folder: str) -> bool:
    return path == folder or path.startswith(f"{folder}/")
