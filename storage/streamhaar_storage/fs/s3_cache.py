"""What the sole writer of a place on S3 knows of it, and so need not ask again.

It knows what it has listed, read and written. Its workers write too, so whenever tasks end it
forgets all but the stores that are at rest.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from streamhaar_storage.fs.object_store import list_folder

Entries = dict[str, dict[str, Any]]  # details by name; a folder's name ends in a slash

_SMALL, _ROOM = 1 << 18, 1 << 25  # bytes: an object that is kept, and all of them
_VIEWS: list["View"] = []


def _within(path: str, folder: str) -> bool:
    return path == folder or path.startswith(f"{folder}/")


class View:
    def __init__(self, fs: Any, root: str, stores: Iterable[str]) -> None:
        self.fs, self.root = fs, root
        self.at_rest = {f"{root}/{name}" for name in stores}  # none is written without its lease
        self._listings: dict[str, Entries] = {}
        self._contents: dict[str, bytes] = {}
        self._size, self._lock = 0, threading.RLock()

    def _steps(self, path: str) -> Iterator[tuple[str, str]]:
        """From the root down: each folder, and the name in it that leads to the path."""
        folder = self.root
        for name in path[len(folder) + 1 :].split("/") if path != folder else ():
            yield folder, name
            folder = f"{folder}/{name}"

    def is_absent(self, path: str) -> bool:
        """False if that is not known."""
        with self._lock:
            return any(
                (entries := self._listings.get(folder)) is not None
                and name not in entries
                and f"{name}/" not in entries
                for folder, name in self._steps(path)
            )

    def listing(self, folder: str) -> Entries:
        with self._lock:
            if folder not in self._listings:
                parent, _, name = folder.rpartition("/")
                is_no_folder = f"{name}/" not in self._listings.get(parent, [f"{name}/"])
                if is_no_folder or self.is_absent(folder):
                    return {}
                self._listings[folder] = list_folder(self.fs, folder)
            return dict(self._listings[folder])

    def details(self, path: str, ask: bool = True) -> dict[str, Any] | None:
        folder, _, name = path.rpartition("/")
        if path == self.root or self.is_absent(path):
            return None
        return (self.listing(folder) if ask else self._listings.get(folder, {})).get(name)

    def files(self, folder: str) -> Entries | None:
        """All below it. None unless that is known, since one request lists them all."""
        with self._lock:
            if self.is_absent(folder):
                return {}
            if folder not in self._listings:
                return None
            found: Entries = {}
            for name, details in self._listings[folder].items():
                below = self.files(f"{folder}/{name[:-1]}") if name[-1:] == "/" else {"": details}
                if below is None:
                    return None
                found |= {name + rest: one for rest, one in below.items()}
            return found

    def content(self, path: str) -> bytes | None:
        return self._contents.get(path)

    def keep(self, path: str, data: bytes) -> None:
        with self._lock:
            if len(data) > _SMALL:
                self._contents.pop(path, None)
                return
            if self._size > _ROOM:
                self._contents, self._size = {}, 0
            self._contents[path], self._size = data, self._size + len(data)

    def wrote(self, path: str, data: bytes, version: str) -> None:
        with self._lock:
            self.keep(path, data)
            for folder, name in self._steps(path):
                if (entries := self._listings.get(folder)) is None:
                    continue
                if (child := f"{folder}/{name}") == path:
                    entries[name] = {"type": "file", "size": len(data), "ETag": version}
                elif f"{name}/" not in entries:
                    entries[f"{name}/"], self._listings[child] = {"type": "directory"}, {}

    def removed(self, path: str) -> None:
        with self._lock:
            self._drop(path)
            for folder, name in reversed([*self._steps(path)]):
                if (entries := self._listings.get(folder)) is None:
                    break
                entries.pop(f"{name}/", None)
                if f"{folder}/{name}" == path:
                    entries.pop(name, None)
                if entries:
                    break

    def forget(self, path: str) -> None:
        """It has changed in a way that is not known."""
        with self._lock:
            self._drop(path)
            for folder, _ in self._steps(path):
                self._listings.pop(folder, None)

    def forget_work(self) -> None:
        """Only the client writes a store's documents, so those are kept too."""

        def holds(at: str) -> bool:
            return at.endswith("/zarr.json") or any(_within(at, one) for one in self.at_rest)

        with self._lock:
            self._keep_only(holds)

    def _drop(self, path: str) -> None:
        self._keep_only(lambda at: not _within(at, path))

    def _keep_only(self, holds: Callable[[str], bool]) -> None:
        self._listings = {at: one for at, one in self._listings.items() if holds(at)}
        self._contents = {at: one for at, one in self._contents.items() if holds(at)}


def view_of(fs: Any, path: str) -> View | None:
    return next((v for v in _VIEWS[:] if v.fs is fs and _within(path, v.root)), None)


@contextmanager
def viewing(fs: Any, path: str, stores: Iterable[str]) -> Iterator[None]:
    """For as long as nobody else changes what is there."""
    if is_new := (view := view_of(fs, path)) is None:
        _VIEWS.append(view := View(fs, path, stores))
    assert view is not None
    view.forget(path)
    woken = view.at_rest & {path}
    view.at_rest -= woken
    try:
        yield
    finally:
        view.at_rest |= woken
        if is_new:
            _VIEWS.remove(view)


def tasks_ended() -> None:
    for view in _VIEWS[:]:
        view.forget_work()
