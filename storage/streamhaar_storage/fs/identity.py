"""Whether something is what it was. A file, a sample's row and a store are known by their content.

A stamp, of sizes and times, only spares reading the content again. An empty one tells nothing.
"""

import hashlib
import json
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamhaar_storage.errors import InputError
from streamhaar_storage.file_tasks import over_files
from streamhaar_storage.fs.location import Location
from streamhaar_storage.lazy import Array, pieces
from streamhaar_storage.tasks import current_client


def digest(*facts: Any) -> str:
    """Of plain data, in which bytes, arrays and lazy vectors may stand."""

    def plain(value: Any) -> Any:
        if isinstance(value, bytes):
            return hashlib.sha256(value).hexdigest()
        parts = (part for _, part in pieces(value))
        return [part.tobytes() if part.dtype.kind in "biuf" else part.tolist() for part in parts]

    return hashlib.sha256(json.dumps(facts, default=plain).encode()).hexdigest()[:32]


def stamp_of(details: dict[str, Any]) -> str:
    marks = [details.get(mark) for mark in ("mtime", "created", "ETag", "etag")]
    return f"{details['size']}{marks}" if any(marks) else ""


class Known:
    """Identities, remembered by their stamps. `seen` are those that are worth keeping."""

    def __init__(self, earlier: dict[str, Any] | None = None) -> None:
        self._all, self.seen = dict(earlier or {}), dict[str, Any]()

    def of_file(self, file: Location) -> str:
        return self.of_files([file])[0]

    def of_files(self, files: Sequence[Location]) -> list[str]:
        """A cluster's workers read those that they see, if there are several."""
        files = [at if at.listed else at.looked_up() for at in files]
        for file in (at for at in files if not (at.listed or at.exists())):
            raise InputError(f"{file}: no such file; check the path")

        def read(numbers: Array) -> list[str]:
            some = [files[number] for number in numbers]
            if len(some) == 1 or current_client() is None:
                return _contents(some)
            return list(over_files(_contents, some, lambda at: [at], "Checking files"))

        stamps = [at.listed and stamp_of(at.listed) for at in files]
        pairs = zip(files, stamps, strict=True)
        return self._of([digest(at.place, stamp) if stamp else "" for at, stamp in pairs], read)

    def of_rows(self, rows: Array, stamps: Array, read: Callable[[Array], Array]) -> Array:
        """The checksums of these samples. `read` gives those of some rows."""
        found = self._of(_row_stamps(rows, stamps), lambda some: read(rows[some]).tolist())
        return np.array(found, np.uint64)

    def learn(self, rows: Array, stamps: Array, checksums: Array) -> None:
        self._all |= zip(_row_stamps(rows, stamps), checksums.tolist(), strict=True)

    def _of(self, stamps: Sequence[str], read: Callable[[Array], list[Any]]) -> list[Any]:
        found = np.array([self._all.get(stamp) if stamp else None for stamp in stamps], object)
        if len(unknown := np.flatnonzero([one is None for one in found])):
            found[unknown] = read(unknown)
        stamped = {stamp: one for stamp, one in zip(stamps, found, strict=True) if stamp}
        self._all |= stamped
        self.seen |= stamped
        return list(found)


def _contents(files: Sequence[Location]) -> list[str]:
    def content(file: Location) -> str:
        if not file.listed:
            return uuid.uuid4().hex  # a pipe, say, can be read only once
        with file.open() as opened:
            return hashlib.file_digest(opened, "sha256").hexdigest()

    return list(map(content, files))


def _row_stamps(rows: Array, stamps: Array) -> list[str]:
    pairs = zip(rows.tolist(), stamps.tolist(), strict=True)
    return [f"{row} {stamp}" if stamp else "" for row, stamp in pairs]
