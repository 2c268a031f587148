"""Where a cluster's workers leave what they have parsed, for as long as a command runs."""

import hashlib
import pickle
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, Generic, TypeVar

from streamhaar_storage.errors import InputError
from streamhaar_storage.fs.location import Location
from streamhaar_storage.ingest.scratch.folder import Scratch
from streamhaar_storage.lazy import Array, LazyArray
from streamhaar_storage.stores.metadata import OWN_FOLDER
from streamhaar_storage.tasks import current_client

_Lazy = TypeVar("_Lazy", bound=LazyArray)


@contextmanager
def shared_scratch(owned: Location) -> Iterator[Location | None]:
    """None without a cluster. The caller is the sole writer of `owned`, which the workers see."""
    folder = owned / OWN_FOLDER / "parsed"
    folder.remove()  # what a killed run left
    if current_client() is None:
        yield None
        return
    place = folder / uuid.uuid4().hex
    place.guard = None  # no other run has this name
    try:
        yield place
    finally:
        folder.remove()


def lent(array: LazyArray, scratch: Scratch) -> LazyArray:
    """The array, for tasks to read. All that it rests on must be on `scratch` by now."""
    return array if scratch.shared is None else Lent(array, scratch)


class Lent(LazyArray, Generic[_Lazy]):
    """An array that describes every file is stored once, and a task carries only its name."""

    def __init__(self, array: _Lazy, scratch: Scratch) -> None:
        assert scratch.shared is not None
        self.shape, self.chunks, self.dtype = array.shape, array.chunks, array.dtype
        self._name, self._shared = scratch.keep(pickle.dumps(array)), scratch.shared
        self._array: _Lazy | None = array
        scratch.publish()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_array": None}

    @property
    def array(self) -> _Lazy:
        if self._array is None:
            self._array = loaded_from(self._shared, self._name)
        return self._array

    def read(self, region: tuple[slice, ...]) -> Array:
        return self.array.read(region)


def loaded_from(shared: Location, name: str) -> Any:
    """What the client pickled there. Each process reads it once."""
    return _loaded(name, pickle.dumps(shared))


@lru_cache(maxsize=8)
def _loaded(name: str, shared: bytes) -> Any:
    """The name is the digest of the bytes, so nothing is unpickled that the client did not send."""
    data = (file := pickle.loads(shared) / name).read() or b""
    if hashlib.sha256(data).hexdigest() != name:
        raise InputError(f"{file} is gone or changed; run the command again")
    return pickle.loads(data)
